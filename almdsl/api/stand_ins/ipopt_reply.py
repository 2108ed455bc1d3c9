"""What Ipopt and sIPOPT tell their callers, from a result. All arrays are in the caller's order."""

from collections.abc import Callable, Mapping
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from almdsl.api.result import Result
from almdsl.api.stand_ins.ipopt_settings import Settings
from almdsl.errors import Diagnostic, ModelError, SolveError, counted, printable, show_choices
from almdsl.ir.columns import Array
from almdsl.lower.interpret import bounds_and_start
from almdsl.present.files import write_whole
from almdsl.present.sol import Reply
from almdsl.results.explain import undefined_rows
from almdsl.version import __version__

_COLUMNS = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"


class Request(NamedTuple):
    """Where the caller's variables and constraints are in the result, and its suffixes of each."""

    columns: Array
    rows: Array
    is_bounded: Array  # Whether each variable has a lower bound, and then an upper one.
    suffixes: Mapping[str, Array]
    row_suffixes: Mapping[str, Array]
    rename: Callable[[str], str] = str  # Puts the caller's names into a message.


def reply_to(request: Request, result: Result, settings: Settings) -> Reply:
    status, problem = result.status, result.problem
    if settings.halts_on_error and "moved_start" in result.events:
        lower, upper, start = bounds_and_start(problem.model, result.inputs.flat)
        inside = np.clip(start, lower[: len(start)], upper[: len(start)])
        status, notes = "evaluation_error", undefined_rows(problem, inside, result.inputs.flat, "")
    else:
        notes = [*problem.program.notes, *result.diagnostics]
    if names := settings.passed_over:
        text = f"{show_choices(names, 'and')} {'have' if names[1:] else 'has'} no meaning here"
        notes.append(Diagnostic(text, severity="note"))
    headline = headline_of(status, result.inner_iterations)
    headline += f", objective {result.objective:.10g}" * (status == "solved")
    reply = Reply(
        status=status,
        message=[headline, *(request.rename(_in_one_line(note)) for note in notes)],
        values=result.variables.flat[request.columns],
        duals=result.multipliers.flat[request.rows],
        suffixes={},
        row_suffixes={},
    )

    def by_side(rates: Array, of_upper: str, of_lower: str) -> dict[str, Array]:
        """With a number for each bound that there is, since a script may look up any of them."""
        is_of_lower = (result.bound_multipliers.flat > 0) != problem.model.maximize
        sides = np.array([rates * is_of_lower, rates * ~is_of_lower])[:, request.columns]
        lower, upper = np.where(request.is_bounded, sides, np.nan)
        return {of_upper: upper, of_lower: lower}

    reply.suffixes.update(by_side(result.bound_multipliers.flat, "ipopt_zU_out", "ipopt_zL_out"))
    if status == "solved" and (settings.runs_sens or settings.gives_reduced_hessian):
        try:
            _add_sensitivities(reply, request, result, settings, by_side)
        except SolveError as error:
            reply.message.append(f"- {error}")
    if settings.output_file:
        write_whole(settings.output_file, _output_text(reply, result).encode())
    return reply


def headline_of(status: str, iterations: int) -> str:
    effort = counted(iterations, "iteration")
    return f"almdsl {__version__}, {status.replace('_', ' ')} after {effort}"


def _in_one_line(note: Diagnostic) -> str:
    """Pyomo garbles colons."""
    remedy = f" ({note.remedy})" if note.remedy else ""
    return f"- {note.message}{remedy}".replace(": ", ", ")


def _add_sensitivities(
    reply: Reply,
    request: Request,
    result: Result,
    settings: Settings,
    by_side: Callable[[Array, str, str], dict[str, Array]],
) -> None:
    from almdsl.api.stand_ins.linearised import Linearised

    conditions, suffixes, size = Linearised(result), request.suffixes, len(request.columns)
    released = request.rows[np.flatnonzero(request.row_suffixes.get("sens_init_constr", []))]
    steps = takewhile(lambda k: settings.runs_sens and f"sens_state_{k}" in suffixes, count(1))
    for step in steps:
        moved = np.flatnonzero(suffixes[f"sens_state_{step}"])
        if len(moved) != len(released):
            message = f"`sens_state_{step}` marks {counted(len(moved), 'variable')}"
            message += f", but `sens_init_constr` {counted(len(released), 'constraint')}"
            raise ModelError(message, remedy="mark the equality that fixes each parameter")
        wanted = suffixes.get(f"sens_state_value_{step}", np.zeros(size))
        change = conditions.step(released, request.columns[moved], (wanted - reply.values)[moved])
        point, duals, rates = np.split(conditions.point + change, [size, -size])
        duals *= 1 if result.problem.model.maximize else -1  # These have Ipopt's inner sign.
        name = f"sens_sol_state_{step}"
        reply.suffixes[name], reply.row_suffixes[name] = point[request.columns], duals[request.rows]
        reply.suffixes.update(by_side(rates, f"{name}_z_U", f"{name}_z_L"))
    if settings.gives_reduced_hessian:
        ranks = suffixes.get("red_hessian", np.zeros(size))
        chosen = np.argsort(ranks, kind="stable")[np.count_nonzero(ranks <= 0) :]
        matrix = conditions.inverse_reduced_hessian(request.columns[chosen])
        for (i, j), entry in np.ndenumerate(matrix):
            reply.message.append(f"RedHessian unscaled[{i:5},{j:5}]={entry:23.16e}")


def _output_text(reply: Reply, result: Result) -> str:
    """The lines of Ipopt's log that parmest and IDAES read, in its columns."""
    residuals, iterations = result.residuals, result.inner_iterations
    errors = f"{residuals['feasibility']:.2e} {residuals['stationarity']:.2e}"
    lines = [
        _COLUMNS,
        f"{iterations:4} {result.objective:14.7e} {errors}" + "       -" * 6,
        "",
        f"Number of Iterations....: {iterations}",
        "",
        f"Total seconds in IPOPT                               = {result.solve_seconds:.3f}",
        "",
        *map(printable, reply.message),
    ]
    return "\n".join([*lines, ""])
