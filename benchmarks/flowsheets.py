"""IDAES's flowsheets, beside Ipopt: python -m benchmarks.flowsheets CORPUS [files] [idaes]

`files` solves each .nl file of CORPUS/process with the options that Ipopt was given. `idaes` runs
IDAES's own tests twice, and needs `pip install idaes-pse` and the `ipopt` program.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import almdsl
from almdsl.cli import main
from almdsl.lower.interpret import slot_values, violations
from benchmarks.measure import corpus_rows, geometric_mean, print_table, run_parts
from benchmarks.pyomo_files import IPOPT, ROOT

UNITS = {
    "Flash": "models/unit_models/tests/test_flash.py",
    "CSTR": "models/unit_models/tests/test_cstr.py",
    "PFR": "models/unit_models/tests/test_pfr.py",
    "Gibbs reactor": "models/unit_models/tests/test_gibbs.py",
    "Heat exchanger": "models/unit_models/tests/test_heat_exchanger.py",
    "Tray column": "models_extra/column_models/tests/test_tray_column.py",
}
LARGEST_VIOLATION = 1e-4


def answer(file: Path, options: str) -> tuple[bool, int]:
    """Whether the .sol file has a solution, and the iterations."""
    with suppress(SystemExit):
        main([str(file), "-AMPL", *options.split(), "print_level=0"])
    lines, model = file.with_suffix(".sol").read_text().splitlines(), almdsl.load(file).model
    end = next(k for k, line in enumerate(lines) if line.startswith("objno"))
    point = np.array(lines[end - model.variable_count : end], dtype=float)
    violation = violations(model, slot_values(model, point, np.zeros(0))).max()
    is_solved = lines[end] == "objno 0 0" and violation <= LARGEST_VIOLATION
    return is_solved, int(re.search(r"after ([\d,]+)", lines[0])[1].replace(",", ""))


def files(corpus: Path) -> None:
    listed, ratios = [["file", "Ipopt", "iterations", "solved here", "iterations"]], []
    rows = corpus_rows(corpus / "process")
    with tempfile.TemporaryDirectory() as folder:
        for row in rows:
            file = Path(shutil.copy(corpus / "process" / f"{row['name']}.nl", folder))
            is_solved, ours = answer(file, row["options"])
            status, theirs = row["ipopt_status"], int(row["ipopt_iterations"])
            if is_solved and status == "solved":
                ratios.append(max(ours, 1) / max(theirs, 1))
            if is_solved != (status == "solved") or (is_solved and ours > 2 * theirs + 10):
                listed.append([row["name"], status, str(theirs), str(is_solved), str(ours)])
    print_table(listed)
    wanted = sum(row["ipopt_status"] == "solved" for row in rows)
    print(f"solved {len(ratios)} of Ipopt's {wanted}", end=", ")
    print(f"in {geometric_mean(ratios):.2f} times its iterations\n")


def idaes_tests(*plugins: str) -> dict[str, dict[str, float]]:
    home = Path(find_spec("idaes").origin).parent
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "record.json")
        path = f"{Path(IPOPT).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"IDAES_RECORD": str(record), "PATH": path}
        environment["PYTHONPATH"] = str(ROOT)
        command = [sys.executable, "-m", "pytest", "--tb=no", "-p", "benchmarks.idaes_plugin"]
        command += [*(f"-p{name}" for name in plugins), *(str(home / f) for f in UNITS.values())]
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=False)
        return json.loads(record.read_text())


def idaes(_corpus: Path) -> None:
    if not (find_spec("idaes") and IPOPT):
        sys.exit("this needs `pip install idaes-pse`, and the `ipopt` program")
    almdsl.compile(almdsl.loads("var x; minimize f: x^2;"), lazy=True)  # It builds the engine.
    theirs, ours = idaes_tests(), idaes_tests("almdsl.pyomo.as_ipopt")
    passed = [name for name, test in theirs.items() if test["passed"]]
    table = [["", "pass with Ipopt", "and here", "solves", "Ipopt, s", "here, s", "by processor"]]
    for unit, file in (UNITS | {"All": ""}).items():
        wanted = [name for name in passed if name.startswith(Path(file).name)]
        both = [name for name in wanted if ours[name]["passed"]]
        solves, wall, processor = (
            [sum(run[name][key] for name in both) for run in (theirs, ours)]
            for key in ("solves", "wall", "processor")
        )
        times = [f"{seconds:.2f}" for seconds in (*wall, processor[0] / processor[1])]
        table.append([unit, *map(str, (len(wanted), len(both), solves[1])), *times])
    print_table(table)
    if lost := [name for name in passed if not ours[name]["passed"]]:
        sys.exit("\n".join(["these pass only with Ipopt:", *lost]))


if __name__ == "__main__":
    run_parts(__doc__, files, idaes)
