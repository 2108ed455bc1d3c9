"""`almdsl sweep`."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

from almdsl.api.result import Result
from almdsl.cli import common, faults
from almdsl.cli.sweep_files import SweepOutput, read_input_table
from almdsl.cli.terminal import echo
from almdsl.errors import ModelError, counted, printable
from almdsl.native.options import OPTION_RULES
from almdsl.results.jumps import misled_by_jumps
from almdsl.workload import activity

_LISTED_FAILURES = 5


@click.command(cls=faults.Command, short_help="Solve for each row of a table of inputs.")
@click.option("--output", "-o", type=common.FILE, required=True, help="The .csv file of results.")
@common.option_flags(name for name in OPTION_RULES if name not in ("f_low", "history", "log"))
@common.model_arguments(click.argument("table", type=common.FILE))
def sweep(as_json: bool, table: Path, output: Path, **arguments: Any) -> int:
    """Solve MODEL for each row of TABLE, with columns such as `force_max` or `start[2]`.

    TABLE is a CSV file or a workbook. Its other columns are copied to the results.
    Each result is written as it comes, so the same command resumes an interrupted sweep.

    \b
    Example:
      almdsl sweep cartpole.alm starts.csv -o results.csv
    """
    problem = common.load_problem(arguments)
    if problem.earlier_solves:
        remedy = "keep one `solve`, or loop over the rows in the script"
        raise ModelError("a sweep cannot run a script that solves more than once", remedy=remedy)
    with activity(f"reading {table}"):
        inputs = read_input_table(table, problem)
    rows = inputs.rows
    solver = common.build_solver(problem, arguments)
    failures: dict[int, Result] = {}
    with SweepOutput(output, solver, inputs) as results:
        pending, kept = results.pending(), len(results.statuses)
        with activity(lambda: f"{len(results.statuses):,} of {counted(len(rows), 'row')}"):

            def record(place: int, result: Result) -> None:
                results.add(pending[place], result)
                if not result.solved and len(failures) < _LISTED_FAILURES:
                    failures[pending[place]] = result

            solver.solve_batch([rows[row] for row in pending], on_result=record)
    for row, result in sorted(failures.items()):
        echo(f"row {row + 1}: {result.status}\n{result.message}".rstrip(), err=True)
    counts = Counter(results.statuses.values())
    places = problem.jump_places(solver.options) if counts["solved"] else ()
    common.print_notes(misled_by_jumps(places, "solved", [], solver.options.method))
    if as_json:
        faults.print_json(
            {"rows": len(rows), "kept": kept, "statuses": dict(counts), "output": str(output)}
        )
    else:
        outcome = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
        earlier = f" ({kept:,} kept from before)" if kept else ""
        echo(printable(f"wrote {counted(len(rows), 'row')} to {output}{earlier}: {outcome}"))
    return 0 if counts["solved"] == len(rows) else faults.NOT_SOLVED
