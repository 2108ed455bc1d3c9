"""What each of the engine's heuristics is worth: python -m benchmarks.ablation FOLDER [NAME...]

Each is switched off in turn, or with `--together` all those named at once. A cell has the change in
the number of models that end as they should, and the ratio of iterations on those that still do.
Nothing is timed, so a busy machine does no harm. Models that take more than `--work` are left out.
"""

import argparse
import csv
import ctypes
import re
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import almdsl
from almdsl.emit.engine import engine_source
from almdsl.native.compiler import find_compiler
from almdsl.native.library import engine_at
from benchmarks.control import closed_loop
from benchmarks.control_models import PROBLEMS
from benchmarks.heuristics import HEURISTICS
from benchmarks.measure import EXAMPLES, corpus_rows, geometric_mean, isolated, print_table
from benchmarks.units import in_units, random_units

MOST_ITERATIONS = 2000
LARGEST_GRID = 500_000  # Bytes of data.
SINGLE_MODELS = "hs0[0-9][05].mod"
_SINGLE_SOLVE = """
int solve(int *iterations) {
    static model_workspace workspace;
    static model_solution solution;
    const model_status status = model_solve(NULL, NULL, &workspace, &solution);
    *iterations = solution.inner_iterations;
    return status == MODEL_SOLVED;
}
"""
Outcome = tuple[bool, int]  # Whether it ended as it should, and its iterations.
Suite = dict[str, partial[Outcome]]


class Switchboard:
    """Builds C in which a variable switches heuristics off, and sets that in all it has built."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._built = folder, list[Any]()
        self.engine = engine_at(self.build(engine_source(), "-O2", "-march=native", "-pthread"))

    def build(self, text: str, *flags: str) -> Path:
        for bit, (function, statement) in enumerate(HEURISTICS.values()):
            switch = f" if (switched_off >> {bit} & 1) {{ {statement} }}"
            head = rf"^(?:static|ALM_API) [^;(]*\b{function}\([^;{{]*\{{"
            text, count = re.subn(head, rf"\g<0>{switch}", text, flags=re.MULTILINE)
            assert count or self._built, f"the engine has no {function}"
        path = self.folder / f"{len(self._built)}.so"
        path.with_suffix(".c").write_text(f"unsigned long long switched_off;\n{text}")
        command = [*find_compiler(), "-w", "-shared", "-fPIC", *flags, path.with_suffix(".c")]
        subprocess.run([*command, "-o", path, "-lm"], check=True)
        self._built.append(ctypes.CDLL(str(path)))
        return path

    def switch_off(self, names: list[str]) -> None:
        mask = sum(1 << list(HEURISTICS).index(name) for name in names)
        for library in self._built:
            ctypes.c_ulonglong.in_dll(library, "switched_off").value = mask

    def solver(self, problem: Any, **options: Any) -> almdsl.Solver:
        options |= {"lazy": True, "threads": 1, "max_iterations": MOST_ITERATIONS}
        solver = almdsl.compile(problem, **options)
        solver.library.engine, solver.library.iterations_until_compiled = self.engine, None
        return solver


def _solve(solver: almdsl.Solver, wanted: str = "solved") -> Outcome:
    result = solver.solve()
    return result.status in wanted, result.inner_iterations


def _replay(solver: almdsl.Solver, states: list[Any]) -> Outcome:
    results = [solver.solve({"start": states[0]})]
    for state in states[1:]:
        results.append(solver.solve({"start": state}, results[-1].shifted()))
    return all(r.solved for r in results), sum(r.inner_iterations for r in results)


def _solve_bundle(library: Any) -> Outcome:
    iterations = ctypes.c_int()
    return bool(library.solve(ctypes.byref(iterations))), iterations.value


def _lines(folder: Path) -> list[dict[str, str]]:
    with (folder / "reference.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def suites(board: Switchboard, folder: Path, size: int) -> Iterator[tuple[str, str, Any]]:
    """The suite, the name and the run of each model."""
    for row in corpus_rows(folder):
        if int(row["variables"]) + int(row["constraints"]) <= size:
            name, problem = Path(row["file"]).stem, almdsl.load(folder / row["file"])
            units = random_units(problem, zlib.crc32(row["file"].encode()), 6)
            yield "corpus", name, partial(_solve, board.solver(problem))
            yield "random units", name, partial(_solve, board.solver(in_units(problem, units)))
    for row in _lines(folder / "mpec"):
        data = [folder / "mpec" / row["data"]] if row["data"] else []
        problem = almdsl.load(folder / "mpec" / row["model"], data, relax_integers=True)
        yield "pairs", row["name"] + row["data"], partial(_solve, board.solver(problem))
    for data in (folder / "grids" / row["data"] for row in _lines(folder / "grids")):
        if data.stat().st_size <= LARGEST_GRID:
            problem = almdsl.load(folder / "grids" / "grid.alm", data)
            yield "grids", data.stem, partial(_solve, board.solver(problem))
    for row in corpus_rows(folder, [SINGLE_MODELS]):
        almdsl.compile(folder / row["file"], lazy=True).export(board.folder, "model", "single")
        built = board.build((board.folder / "model.c").read_text() + _SINGLE_SOLVE, "-O0")
        yield "single", Path(row["file"]).stem, partial(_solve_bundle, ctypes.CDLL(str(built)))
    for control in PROBLEMS[:4]:
        solver = board.solver(EXAMPLES / f"{control.name}.alm", tolerance=1e-6)
        states = closed_loop(control, lambda x, guess, s=solver: s.solve({"start": x}, guess))[0]
        yield "control", control.name, partial(_replay, solver, states)
    for path in sorted((EXAMPLES.parent / "tests" / "status").glob("*.alm")):
        (wanted,) = re.findall(r"^# expect: (.*)", path.read_text(), re.MULTILINE)
        if "refused" not in wanted:
            yield "hard cases", path.stem, partial(_solve, board.solver(path), wanted)


def run_all(board: Switchboard, runs: dict[str, Suite], names: list[str]) -> Any:
    board.switch_off(names)
    return {title: {name: run() for name, run in suite.items()} for title, suite in runs.items()}


def compare(before: dict[str, Outcome], after: dict[str, Outcome]) -> tuple[str, list[str]]:
    both = [name for name in before if before[name][0] and after[name][0]]
    effort = geometric_mean((after[name][1] + 1) / (before[name][1] + 1) for name in both)
    change = sum(after[name][0] - before[name][0] for name in before)
    return f"{change:+d} {effort:.3f}", [
        name for name in before if before[name][0] > after[name][0]
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help=", ".join(HEURISTICS))
    parser.add_argument("--size", type=int, default=1500, help="most variables and constraints")
    parser.add_argument("--work", type=float, default=5e6, help="iterations times workspace")
    parser.add_argument("--together", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(HEURISTICS):
        parser.error(f"no such heuristic: {', '.join(sorted(unknown))}")
    chosen = arguments.names or list(HEURISTICS)
    with tempfile.TemporaryDirectory() as scratch:
        board, runs = Switchboard(Path(scratch)), dict[str, Suite]()
        for title, name, run in suites(board, arguments.folder, arguments.size):
            runs.setdefault(title, {})[name] = run
        whole = run_all(board, runs, [])
        for title in ("corpus", "random units", "pairs"):
            for name, run in list(runs[title].items()):
                if whole[title][name][1] * run.args[0].library.real_count > arguments.work:
                    del runs[title][name], whole[title][name]
        counts = (f"{sum(o[0] for o in own.values())} of {len(own)}" for own in whole.values())
        rows = [["without", *runs, "lost"], ["nothing", *counts, ""]]
        for names in [chosen] if arguments.together else [[name] for name in chosen]:
            found = isolated(run_all, board, runs, names)
            cells, lost = zip(*(compare(whole[title], found[title]) for title in runs))
            print(*names, *cells, *sorted(set().union(*lost)), file=sys.stderr, flush=True)
            rows.append([", ".join(names), *cells, " ".join(sorted(set().union(*lost))[:6])])
    print_table(rows)


if __name__ == "__main__":
    main()
