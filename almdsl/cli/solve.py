"""`almdsl solve`."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from almdsl import limits
from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.api.scripts import Run
from almdsl.api.solver import Solver
from almdsl.api.uncertainty import Uncertainty
from almdsl.cli import common, faults
from almdsl.cli.terminal import echo
from almdsl.errors import AlmdslError, Diagnostic, ModelError, counted
from almdsl.native.options import OPTION_RULES
from almdsl.present.curves import curves_of
from almdsl.present.extras import require
from almdsl.present.files import RESULT_SUFFIXES, check_destination, document_of
from almdsl.present.summary import minima_summary, summary
from almdsl.present.uncertainty import is_modest_fit
from almdsl.results.fits.estimate import check_problem
from almdsl.results.labels import labels_in
from almdsl.results.selection import select
from almdsl.results.series import Minimum
from almdsl.workload import activity

if TYPE_CHECKING:
    from almdsl.front.alm.script.session import Session, Solve


@click.command(cls=faults.Command, short_help="Solve a model.")
@common.option_flags(OPTION_RULES)
@click.option("--multipliers", multiple=True, metavar="[NAME=]VALUE", help="Starting multipliers.")
@click.option("--warm-start", type=common.FILE, help="Start from a saved .json result.")
@click.option(
    "--multistart",
    type=click.IntRange(1, 10**6),
    metavar="K",
    help="List the minima from K starts.",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="Seed of the random starts.")
@click.option(
    "--show", multiple=True, metavar="NAME", help="Print only these, in full: x, 'x[:,1]'."
)
@click.option("--uncertainty", is_flag=True, help="Give the standard errors of a fit.")
@click.option(
    "--absolute-weights", is_flag=True, help="The same, where each weight is 1 / variance."
)
@click.option(
    "--likelihood", is_flag=True, help="The same, where the objective is a log-likelihood."
)
@click.option("--save", "-o", type=common.FILE, help="Write the result to a .json or .csv file.")
@click.option("--plot", type=common.FILE, help="Draw the result in a .png, .svg or .pdf file.")
@click.option(
    "--xy", nargs=2, multiple=True, metavar="X Y", help="Make the plot one of Y against X."
)
@click.option("--report", type=common.FILE, help="Write the model and result as one .html page.")
@common.model_arguments()
def solve(
    as_json: bool, save: Path | None, plot: Path | None, report: Path | None, **arguments: Any
) -> int:
    """Solve MODEL, with values from any DATA files (.dat, .json, .csv, .xlsx, .npy, .npz).

    NAME=FILE gives a file to one parameter. A script is run, and its last solve is the result.

    \b
    Examples:
      almdsl solve fit.alm points.csv --uncertainty --plot fit.png
      almdsl solve cartpole.alm --set N=80 --set 'start=[0,0.3,0,0]' --json
      almdsl solve cartpole.alm --show u --show 'x[:,2]'
      almdsl solve car.alm --plot path.png --xy 'x[:,1]' 'x[:,2]'
      almdsl solve sphere.alm --method paper --order 4 --f-low 0
    """
    _check_outputs(save, plot, report, [arguments["model"], *map(_file_in, arguments["data"])])
    xy = arguments.pop("xy")
    if xy and not plot:
        raise ModelError("`--xy` says what `--plot` draws", remedy="add `--plot path.png`")
    shown = [label for text in arguments.pop("show") for label in labels_in(text)]
    if shown and as_json:
        remedy = "leave one out; the JSON document has every value"
        raise ModelError("`--show` chooses what is printed without `--json`", remedy=remedy)
    noise = _noise_model(arguments)
    check_names = partial(_check_names, xy=xy, shown=shown, noise=noise)
    run = _CommandRun(arguments, as_json, check_names, is_drawn=bool(plot or report))
    drawn = run.to_end()
    result = drawn if run.keeps_history or not (plot or report) else _without_history(drawn)
    uncertainty, refusals = _uncertainty_of(result, noise)

    # Files come first, since a reader such as `head` may close the pipe.
    draw = partial(drawn.plot, xy=xy)
    keep, tell = (partial(write, uncertainty=uncertainty) for write in (result.save, drawn.report))
    unwritten = _write_each([(save, keep), (plot, draw), (report, tell)])
    failures = refusals + unwritten
    if as_json:
        document = document_of(result, uncertainty)
        document["messages"] += [note.to_dict() for note in (*run.notes, *failures)]
        document |= _minima_document(run.minima, run.statuses) if run.minima else {}
        faults.print_json(
            document | ({"printed": run.printed.getvalue()} if run.printed.tell() else {})
        )
    else:
        minima = f"{minima_summary(run.minima, run.statuses)}\n\n" if run.minima else ""
        echo("\n" * run.has_printed + minima + summary(result, shown, "--show {!r}"))
        if uncertainty:
            echo(f"\n{uncertainty}")
        elif noise is None and not shown and is_modest_fit(result):
            echo("\n`--uncertainty` gives the standard errors of this fit")
    common.print_notes(result.diagnostics + failures)
    if unwritten or (refusals and result.solved) or result.status == "invalid_input":
        return faults.BAD_INPUT
    return 0 if result.solved else faults.NOT_SOLVED


class _CommandRun(Run):
    """The flags apply to each solve of a script, but a given start only to the first."""

    def __init__(
        self,
        arguments: dict[str, Any],
        as_json: bool,
        check_names: Callable[[Problem], None],
        is_drawn: bool,
    ) -> None:
        self._count = arguments.pop("multistart")
        self._sampling = {"seed": arguments.pop("seed")}
        self._start = {
            "warm_start": arguments.pop("warm_start"),
            "multipliers": _multipliers(arguments.pop("multipliers")),
        }
        if self._count and any(value is not None for value in self._start.values()):
            remedy = "leave out `--warm-start` and `--multipliers`"
            raise ModelError("`--multistart` chooses its own starts", remedy=remedy)
        self._name, self._as_json = arguments["model"], as_json
        self._check_names, self._is_drawn = check_names, is_drawn
        self.minima: list[Minimum[Result]] = []
        self.statuses: Counter[str] = Counter()
        self.printed, self.has_printed, self.keeps_history = StringIO(), False, False
        super().__init__(common.take_origin(arguments), arguments, reuses=not self._count)

    def waiting(self) -> AbstractContextManager[None]:
        return activity(f"reading {self._name}")

    def answer(self, session: "Session", solve: "Solve") -> "Solve | None":
        is_alone = solve.is_last and not self.solves
        with nullcontext() if is_alone else activity(f"solve {self.solves + 1:,}"):
            return super().answer(session, solve)

    def write(self, text: str) -> None:
        self.has_printed = True
        if not self._as_json:
            echo(text, end="")
        elif self.printed.tell() + self.printed.write(text) > limits.FILE_BYTES:
            message = f"the script prints more than the limit of {limits.FILE_BYTES:,} characters"
            raise AlmdslError(message)

    def tell(self, notes: list[Diagnostic]) -> None:
        common.print_notes(notes)

    def solver_for(self, problem: Problem) -> Solver:
        if self.is_last:  # A slip in a name must not cost a solve.
            self._check_names(problem.meshed_for(problem.options.updated(self.flags)))
        solver = (
            super().solver_for(problem) if self.solves else common.build_solver(problem, self.flags)
        )
        self.keeps_history = solver.options.history
        return solver

    def solve(self, solver: Solver, **start: Any) -> Result:
        history: dict[str, Any] = {"history": True} if self._is_drawn else {}
        if not self._count:
            return solver.solve(**(start if self.solves else self._start), **history)
        self.minima, self.statuses = _multistart(solver, self._count, **self._sampling, **history)
        return self.minima[0].result


def _noise_model(arguments: dict[str, Any]) -> dict[str, bool] | None:
    """The arguments for `Result.uncertainty`, if it is asked for."""
    noise = {name: arguments.pop(name) for name in ("likelihood", "absolute_weights")}
    if all(noise.values()):
        message = "`--likelihood` and `--absolute-weights` are two accounts of the noise"
        raise ModelError(message, remedy="leave one out")
    return noise if arguments.pop("uncertainty") or any(noise.values()) else None


def _uncertainty_of(
    result: Result, noise: dict[str, bool] | None
) -> tuple[Uncertainty | None, list[Diagnostic]]:
    """A refusal must not cost the answer."""
    try:
        with activity("estimating the uncertainty"):
            return None if noise is None else result.uncertainty(**noise), []
    except ModelError as error:
        return None, error.diagnostics


def _check_names(
    problem: Problem, xy: Any, shown: list[str], noise: dict[str, bool] | None
) -> None:
    if noise is not None:
        check_problem(problem, noise["likelihood"])
    model = problem.model
    point = model.start.constants, model.input_defaults
    curves_of(problem, *point, xy)
    for label in shown:
        if not (model.objective and label == model.objective.name):
            select(problem, label, *point, np.zeros(model.constraint_count))


def _check_outputs(
    save: Path | None, plot: Path | None, report: Path | None, sources: list[Path]
) -> None:
    if not (save or plot or report):
        return
    from almdsl.present.plot import PICTURE_SUFFIXES
    from almdsl.present.report import REPORT_SUFFIXES

    outputs = (save, RESULT_SUFFIXES), (plot, PICTURE_SUFFIXES), (report, REPORT_SUFFIXES)
    for path, suffixes in outputs:
        if path is not None:
            check_destination(path, suffixes)
            if path.exists() and any(s.exists() and s.samefile(path) for s in sources):
                remedy = "choose another name"
                raise ModelError(f"{path} is one of the files to read", remedy=remedy)
    if plot or report:
        require("matplotlib", "drawing")


def _file_in(given: Path) -> Path:
    """A data file may be given as NAME=FILE."""
    return given if given.exists() else Path(str(given).partition("=")[2] or given)


def _write_each(outputs: Iterable[tuple[Path | None, Callable[[Path], Any]]]) -> list[Diagnostic]:
    """Returns what went wrong. A file that fails must not cost the others, nor the answer."""
    failures = []
    for path, write in outputs:
        try:
            if path is not None:
                with activity(f"writing {path}"):
                    write(path)
        except ModelError as error:
            failures += error.diagnostics
    return failures


def _multistart(
    solver: Solver, count: int, **settings: Any
) -> tuple[list[Minimum[Result]], Counter[str]]:
    statuses: Counter[str] = Counter()
    with activity(lambda: f"{sum(statuses.copy().values()):,} of {counted(count, 'start')}"):

        def record(_: int, result: Result) -> None:
            statuses[result.status] += 1

        minima = solver.multistart(count, on_result=record, **settings)
    return minima, Counter(dict(sorted(statuses.items())))


def _minima_document(minima: list[Minimum[Result]], statuses: Counter[str]) -> dict[str, Any]:
    found = [
        {"objective": result.objective, "starts": starts, "variables": result.variables.by_label()}
        for result, starts in minima
        if result.solved
    ]
    return {"minima": found, "statuses": dict(statuses)}


def _without_history(result: Result) -> Result:
    options = result.options.updated({"history": False})
    plain = Result(result.problem, options, result.solution, result.inputs.flat)
    plain.refined = result.refined
    plain.records = None if options.f_low is None else result.records
    return plain


def _multipliers(given: tuple[str, ...]) -> Any:
    if len(given) == 1 and isinstance(
        number := common.parse_value(given[0], "--multipliers"), float
    ):
        return number
    return common.named_values(given, "--multipliers") or None
