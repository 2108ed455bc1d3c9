"""Say in the model's own terms why a solve ended as it did."""

from collections.abc import Sequence

import numpy as np

from almdsl.derive.singular import rows_without_derivative
from almdsl.errors import Diagnostic, counted
from almdsl.ir.blocks import Block, block_at
from almdsl.ir.columns import Array, show_atom
from almdsl.lower.interpret import bounds_and_start, slot_values, violations
from almdsl.lower.model import Model
from almdsl.results.conflict import Conflict
from almdsl.results.culprits import OVERFLOW, Culprits
from almdsl.results.structure import Structure
from almdsl.results.subject import Subject

_LISTED = 5
_LISTED_DECLARATIONS = 20
_KINDS = {
    "constraints": "the constraint{s}",
    "lower_bounds": "the lower bound{s} of",
    "upper_bounds": "the upper bound{s} of",
}
_NOTES = {
    "found_feasible_start": "the start is not feasible, so a feasible x_0 was found first",
    "multipliers_diverge": "the multipliers grow without limit: the constraints that hold here are"
    " degenerate, and the multipliers mean little",
    "left_saddle": "a saddle point or maximum was left along a direction of negative curvature",
    "moved_start": "the model has no value or no derivative at the start, which was moved",
    "restarted": "the first attempt failed, and the solver started again with other settings",
    "depends_on_units": "this point meets the paper's conditions, which are absolute, but beside"
    " the model's own sizes it is not a solution; lower `tolerance`, or use `--method auto`",
    "weakly_stationary": "both members of some complementarity pairs are zero here, and not all"
    " choices between them could be tested; one of those may lead further down",
    "on_plateau": "the fit ended where a variable has all but no effect on it, as when a peak lies"
    " outside the data or a rate is far too large; start that variable elsewhere, or bound it",
    "real_time_step": "this is one real-time step, whose point has not been tested",
    "smooth_rewrite": "the paper's method solved a smooth rewrite of the model, and its residuals"
    " and bounds are those of that; `almdsl check --explain --method paper` shows it",
    "penalty_too_small": "a subproblem has no minimum; raise the first penalty with `--penalty`",
}
_INTO_DOMAIN = "give a start and bounds that keep logs, roots and divisors in their domains"
_AGAINST_OVERFLOW = "give a start and bounds that keep it smaller, or rescale the formula"
_ADVICE = {
    "unbounded": (
        "the objective improves without limit",
        "look for a missing bound or a wrong sign",
    ),
    "iteration_limit": (
        "the iteration limit was reached",
        "raise `max_iterations`, or start nearer",
    ),
    "time_limit": ("the time limit was reached", "raise `time_limit`, or start nearer"),
    "stalled": (
        "no further progress is possible in floating point",
        "start nearer, give the variables' sizes with `typical`, or loosen `tolerance`",
    ),
}


def explain(
    problem: Subject,
    status: str,
    events: list[str],
    point: Array,
    inputs: Array,
    conflict: Conflict | None,
    is_feasible: bool,
) -> list[Diagnostic]:
    model = problem.model
    found = [Diagnostic(_NOTES[name], severity="note") for name in events if name in _NOTES]
    if status == "invalid_input":
        return invalid_inputs(model, inputs)
    if status == "evaluation_error":
        return [*undefined_rows(problem, point, inputs), *problem.program.suspects[:_LISTED]]
    if status == "infeasible":
        if conflict:
            return found + _conflicting(conflict)
        remedy = "relax the constraints below, or try another start: this test is a local one"
        found.append(Diagnostic("no nearby point violates the constraints less", None, remedy))
        return found + _violated_rows(model, point, inputs)
    if (status, events) == ("iteration_limit", ["real_time_step"]) or (
        status == "stalled" and "weakly_stationary" in events
    ):
        return found
    if status in _ADVICE:
        found.append(Diagnostic(_ADVICE[status][0], None, _ADVICE[status][1]))
        if status == "stalled":
            found += () if is_feasible else _violated_rows(model, point, inputs)
            found += _overflow(problem, point, inputs)
        found += problem.program.kinks[:_LISTED] if status != "unbounded" else ()
    return found


def _row(model: Model, position: int) -> tuple[Block | None, str]:
    """The block and label of a constraint, or of the objective after the last of them."""
    if position == model.constraint_count:
        return model.objective, f"the objective {model.objective.name if model.objective else ''}"
    block = block_at(model.constraints, position)
    return block, f"the constraint {block.label(position)}"


def invalid_inputs(model: Model, inputs: Array) -> list[Diagnostic]:
    found = []
    for position in np.flatnonzero(np.isnan(inputs))[:_LISTED].tolist():
        block = block_at(model.inputs, position)
        found.append(
            Diagnostic(f"the input {block.label(position)} is NaN", block.span, "give a number")
        )
    if found:
        return found
    slots = slot_values(model, np.zeros(model.variable_count), inputs)
    for block, required, span, fault in model.requirements:
        for position in (block.first + np.flatnonzero(~(np.abs(slots[required]) > 0))[:1]).tolist():
            message = "this check fails for these inputs"
            if block.name:
                value = show_atom(inputs.item(position))
                message = (
                    f"the input {block.label(position)} is {value}, which is not `{span.text}`"
                )
            found.append(fault or Diagnostic(message, span, "correct the input, or the condition"))
    lower, upper, start = bounds_and_start(model, inputs)
    is_crossed = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    for position in np.flatnonzero(is_crossed)[: 0 if found else _LISTED].tolist():
        bounds = f">= {show_atom(lower[position])} and <= {show_atom(upper[position])}"
        is_variable = position < model.variable_count
        position -= 0 if is_variable else model.variable_count
        block = block_at(model.variables if is_variable else model.constraints, position)
        message = f"the bounds of {block.label(position)} cross: it must be {bounds}"
        found.append(Diagnostic(message, block.span, "check the inputs that they depend on"))
    for position in np.flatnonzero(~np.isfinite(start))[:1].tolist():
        block = block_at(model.variables, position)
        message = f"the start of {block.label(position)} is not finite"
        found.append(Diagnostic(message, block.span, "check the inputs that it depends on"))
    return found


def inputs_without_default(model: Model) -> list[Block]:
    return [b for b in model.inputs if np.isnan(model.input_defaults[b.positions]).any()]


def _overflow(problem: Subject, point: Array, inputs: Array) -> list[Diagnostic]:
    culprit = Culprits(problem.program, point, inputs).overflow()
    return [Diagnostic(culprit.text, culprit.span, _AGAINST_OVERFLOW, "note")] if culprit else []


def undefined_rows(
    problem: Subject,
    point: Array,
    inputs: Array,
    elsewhere: str = ", nor at the points tried near it",
) -> list[Diagnostic]:
    model, culprits = problem.model, Culprits(problem.program, point, inputs)
    slots = slot_values(model, point, inputs)
    what, rows = "value", np.flatnonzero(~np.isfinite(slots[model.first_constraint :]))
    if len(rows) == 0:
        what, rows = "derivative", rows_without_derivative(model, slots)
    remedy = _INTO_DOMAIN
    if _has_failed_step(model, slots):
        remedy = (
            "a step of `radau` has no solution near its state: raise its `steps`, start nearer, or"
            " see that the residuals determine the algebraic elements"
        )
    found = []
    for row in rows[:_LISTED].tolist():
        block, label = _row(model, row)
        message = f"{label} has no finite {what} at the start{elsewhere}"
        span, advice = block.span if block else None, remedy
        if culprit := culprits.of_row(row, lacks_value=what == "value"):
            message, span = f"{message}: {culprit.text}", culprit.span or span
            advice = _AGAINST_OVERFLOW if culprit.kind == OVERFLOW else _INTO_DOMAIN
        found.append(Diagnostic(message, span, advice))
    return found or [Diagnostic("the model has no finite derivatives at the start", None, remedy)]


def _has_failed_step(model: Model, slots: Array) -> bool:
    """An implicit step has no value, though all that it reads has one."""
    return any(
        (np.isnan(slots[f.targets[:, 0]]) & np.isfinite(slots[f.inputs]).all(axis=1)).any()
        for f in model.families
        if f.inverses is not None
    )


def members_at(block: Block, positions: Array) -> str:
    """The members at these positions, with each run of neighbours given by its ends."""
    runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
    shown = [
        (" to " if len(run) > 2 else ", ").join(map(block.label, sorted({run[0], run[-1]})))
        for run in map(np.ndarray.tolist, runs[:_LISTED])
    ]
    rest = sum(map(len, runs[_LISTED:]))
    return ", ".join(shown) + f" and {rest:,} more" * (rest > 0)


def structure_notes(model: Model, structure: Structure | None, where: str) -> list[Diagnostic]:
    """`where` names the point at which the derivatives were taken."""
    if structure is None:
        return []
    found = []

    def note(message: str, rows: Array, remedy: str) -> None:
        span = block_at(model.constraints, rows[0]).span if len(rows) else None
        found.append(Diagnostic(message, span, remedy, "note"))

    rows, columns = structure.overdetermined
    if surplus := len(rows) - len(columns):
        among, read = _listed(model.constraints, rows), _listed(model.variables, columns)
        message = f"{counted(surplus, 'equation')} too many among {among}, which "
        message += f"can only set {read}" if read else "no free variable takes part in"
        note(message, rows, "drop as many of these, or free as many quantities in them")
    rows, columns = structure.underdetermined
    if surplus := len(columns) - len(rows):
        among, read = _listed(model.variables, columns), _listed(model.constraints, rows)
        message = f"{counted(surplus, 'variable')} left free among {among}, for which "
        message += f"there is only {read}" if read else "there is no equation"
        note(message, rows, "for a single answer, fix as many of these, or add equations")
    for rows in [rows for rows in structure.dependent if len(rows) > 1][:_LISTED]:
        message = f"the equations {_listed(model.constraints, rows)} are nearly dependent {where}"
        note(message, rows, "if one follows from the others, replace it; if not, start elsewhere")
    if flat := [rows.item() for rows in structure.dependent if len(rows) == 1]:
        message = f"no variable has an effect on {_listed(model.constraints, np.array(flat))}"
        note(f"{message} {where}", np.array(flat), "start elsewhere, as away from zero")
    return found


def _listed(blocks: Sequence[Block], positions: Array) -> str:
    owners = np.searchsorted([block.first for block in blocks], positions, "right") - 1
    shown = np.unique(owners)[: 2 * _LISTED]
    rest = np.count_nonzero(~np.isin(owners, shown))
    names = ", ".join(members_at(blocks[k], positions[owners == k]) for k in shown.tolist())
    return names + f" and {rest:,} more" * int(rest > 0)


def _conflicting(conflict: Conflict) -> list[Diagnostic]:
    message, remedy = "the following cannot all hold", "relax or correct one of them"
    if conflict.is_local:
        message += " anywhere near the points tried"
        remedy += ", or try another start: some are nonlinear, so this finding is local"
    if not conflict.is_minimal:
        remedy += "; the search for fewer was cut short, so some may play no part"
    found = [Diagnostic(message, None, remedy)]
    for kind, block, positions in conflict.by_block():
        named = _KINDS[kind].format(s="s" * (len(positions) > 1))
        found.append(
            Diagnostic(f"{named} {members_at(block, positions)}", block.span, severity="note")
        )
    if (rest := len(found) - 1 - _LISTED_DECLARATIONS) > 0:
        more = f"and those of {counted(rest, 'more declaration')}, which `conflict` lists"
        found[-rest:] = [Diagnostic(more, severity="note")]
    return found


def _violated_rows(model: Model, point: Array, inputs: Array) -> list[Diagnostic]:
    amounts = np.nan_to_num(violations(model, slot_values(model, point, inputs)))
    found = []
    for row in np.argsort(-amounts, kind="stable")[:_LISTED].tolist():
        if amounts[row] > 1e-6 * amounts.max():
            block, label = _row(model, row)
            message = f"{label} is violated by {amounts[row]:.6g}"
            found.append(Diagnostic(message, block.span if block else None, severity="note"))
    return found
