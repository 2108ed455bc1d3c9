"""The `%%alm` cell, for IPython and Jupyter. `%load_ext almdsl` provides it."""

import os
import shlex
import sys
from pathlib import Path
from typing import Any

import click

from almdsl.api.loading import origin_of_text
from almdsl.api.problem import Problem
from almdsl.api.scripts import Run
from almdsl.cli import common
from almdsl.errors import AlmdslError, Diagnostic, ModelError
from almdsl.native.options import OPTION_RULES


@click.command("%%alm", add_help_option=False)
@click.argument("data", nargs=-1, type=common.FILE)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME[=EXPRESSION]",
    help="Give a param, input or set a value from Python; by default, the variable of that name.",
)
@click.option("--into", metavar="NAME", help="Keep the result in this Python variable.")
@click.option("--no-solve", is_flag=True, help="Give the Problem, for `almdsl.compile`.")
@click.option("--relax-integers", is_flag=True, help="Treat integer variables as continuous.")
@common.option_flags(OPTION_RULES)
def _first_line() -> None:
    """Solve the model in this cell, or run its script, and show the result."""


class _Run(Run):
    def tell(self, notes: list[Diagnostic]) -> None:
        for note in notes:
            print(note, file=sys.stderr)


def load_ipython_extension(shell: Any) -> None:
    """Provide the `%%alm` cell. IPython calls this on `%load_ext almdsl`."""
    from IPython.core.error import UsageError

    def alm(line: str, cell: str) -> Any:
        try:
            return _run_cell(line, cell, shell.user_ns)
        except click.ClickException as error:
            raise UsageError(error.format_message()) from None
        except AlmdslError as error:  # IPython shows this kind with no traceback.
            raise UsageError(str(error)) from None

    alm.__doc__ = _first_line.get_help(click.Context(_first_line, info_name="%%alm"))
    shell.register_magic_function(alm, "cell")


def _run_cell(line: str, cell: str, variables: dict[str, Any]) -> Any:
    try:
        words = shlex.split(line.replace("\\", "\\\\") if os.name == "nt" else line)
    except ValueError:
        raise ModelError("a quote in the first line is never closed") from None
    flags = _first_line.make_context("%%alm", words).params
    into, only_loads = flags.pop("into"), flags.pop("no_solve")
    if into is not None and not into.isidentifier():
        raise ModelError(f"`--into {into}` is not the name of a Python variable")
    values = dict(_value(setting, variables) for setting in flags.pop("settings"))
    data: tuple[Path, ...] = flags.pop("data")
    # The first line is counted too, so that messages have the cell's own line numbers.
    origin = origin_of_text("cell", "\n" + cell, data, values, flags.pop("relax_integers"))
    run = _Run(origin, {name: value for name, value in flags.items() if value is not None})
    if only_loads:
        outcome: Any = Problem(origin)
        run.tell(list(outcome.program.notes))
    else:
        outcome = run.to_end()
    if into is not None:
        variables[into] = outcome
    return outcome


def _value(setting: str, variables: dict[str, Any]) -> tuple[str, Any]:
    """The expression is the user's own Python, as any other in the notebook is."""
    name, _, expression = setting.partition("=")
    try:
        return name.strip(), eval(expression or name, variables)
    except Exception as error:
        remedy = "the value is a Python expression; put quotes round one that has spaces"
        raise ModelError(
            f"`--set {setting}`: {type(error).__name__}: {error}", None, remedy
        ) from None
