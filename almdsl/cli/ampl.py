"""`almdsl STUB -AMPL`, which is how AMPL, Pyomo and JuMP call a solver."""

from pathlib import Path

import click
import numpy as np

from almdsl.api.nl_files import nl_model
from almdsl.api.problem import Problem
from almdsl.api.solver import Solver
from almdsl.api.stand_ins.ipopt_reply import Request, reply_to
from almdsl.api.stand_ins.ipopt_settings import command_line_settings
from almdsl.cli import faults
from almdsl.cli.terminal import echo
from almdsl.errors import ModelError, printable
from almdsl.front.nl.conventions import IPOPT_INFINITY
from almdsl.present.files import write_whole
from almdsl.present.sol import sol_text


class _Call(faults.Command):
    """Its words follow AMPL's rules, not those of the other commands."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        program = "ipopt" if (ctx.info_name or "").startswith("ipopt") else "almdsl"
        ctx.params = {"words": [word for word in args if word != "-AMPL"], "program": program}
        return []


@click.command(cls=_Call)
def ampl(words: list[str], program: str) -> int:
    """The exit status is 0 whenever there is an answer, since callers read none otherwise."""
    if not words:
        raise ModelError("no model is named", remedy="write `almdsl model.nl -AMPL`")
    stub, settings = words[0].removesuffix(".nl"), command_line_settings(words[1:], program)
    model = nl_model(
        Path(f"{stub}.nl"),
        settings.relax_integers,
        uses_duals=settings.uses_duals,
        uses_scaling=settings.uses_scaling,
        infinity=IPOPT_INFINITY,
    )
    result = Solver(Problem(model), settings.options, lazy=True).solve()
    contents, positions = model.contents, (model.variables.positions, model.constraints.positions)
    request = Request(
        *positions, np.isfinite(contents.variable_bounds), contents.suffixes, contents.row_suffixes
    )
    reply = reply_to(request, result, settings)
    write_whole(Path(f"{stub}.sol"), sol_text(contents.header, reply).encode("ascii", "replace"))
    if not settings.is_quiet:
        echo("\n".join(map(printable, reply.message)))
    return 0
