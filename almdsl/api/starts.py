"""Fill a solution array with the start of a solve: a guess, multipliers, or an earlier result."""

import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.errors import ModelError
from almdsl.front.alm.data.files import parse_json_object
from almdsl.front.alm.data.values import array_for
from almdsl.front.alm.syntax.files import read_source
from almdsl.ir.blocks import block_at
from almdsl.ir.columns import Array, as_number, first_true, show_member
from almdsl.ir.program import Duals
from almdsl.lower.interpret import bounds_and_start
from almdsl.native.structures import STARTS, STATUSES, SUMMARY
from almdsl.results.layout import Layout
from almdsl.results.named import Names
from almdsl.results.outcome import CARRIED_SECTIONS, FORMAT_VERSION

_USABLE = ("solved", "iteration_limit", "time_limit")


def place_start(
    problem: Problem,
    layout: Layout,
    solution: Array,
    inputs: Array,
    warm_start: Any,
    guess: Any,
    multipliers: Any,
) -> int:
    """Returns the kind of start, for the engine."""
    is_own = isinstance(warm_start, Result) and warm_start.problem is problem
    if is_own and len(warm_start.solution) == len(solution):
        solution[:] = warm_start.solution
    else:
        place_model_start(problem, layout, solution, inputs)
        if warm_start is not None:
            _place_by_labels(problem, layout, solution, as_document(warm_start))
    if guess is None and multipliers is None:
        return STARTS["warm"]
    if STATUSES[int(solution[SUMMARY["status"]])] not in _USABLE:
        # The engine would drop the failed start, and with it what is given below.
        warm_start = None
        place_model_start(problem, layout, solution, inputs)
    if guess is not None:
        variables = solution[layout.written["variables"]]
        was_finite = np.isfinite(variables).all()
        problem.variables.assign(variables, guess.variables if isinstance(guess, Result) else guess)
        if was_finite and not np.isfinite(variables).all():
            raise ModelError("the guess is not finite", remedy="give a number for each variable")
    if multipliers is not None:
        _place_multipliers(problem, solution[layout.written["multipliers"]], inputs, multipliers)
    has_multipliers = warm_start is not None or multipliers is not None or problem.program.duals
    return STARTS["warm" if has_multipliers else "guess"]


def place_model_start(
    problem: Problem, layout: Layout, solution: Array, inputs: Array, duals: Duals | None = None
) -> int:
    """With these multipliers or the model's own, but for those that point at no limit."""
    lower, upper, start = bounds_and_start(problem.model, inputs)
    solution[:] = 0
    solution[layout.written["variables"]] = start
    if duals := duals or problem.program.duals:
        rates = np.append(duals.of_bounds, duals.of_constraints)
        rates[np.isinf(_limits_pointed_at(problem, rates, lower, upper))] = 0
        solution[layout.written["bound_multipliers"]] = rates[: len(start)]
        solution[layout.written["multipliers"]] = rates[len(start) :]
    return STARTS["warm"]


def _limits_pointed_at(problem: Problem, rates: Array, lower: Array, upper: Array) -> Array:
    return np.where((rates > 0) != problem.model.maximize, lower, upper)


def as_document(warm_start: Any) -> Mapping[str, Any]:
    document = warm_start.to_dict() if isinstance(warm_start, Result) else warm_start
    where = "the warm start"
    if isinstance(warm_start, str | os.PathLike):
        document, where = parse_json_object(read_source(Path(warm_start))), str(warm_start)
    if not isinstance(document, Mapping) or not isinstance(document.get("variables"), Mapping):
        remedy = (
            "give a result, or the .json file that one was saved to; values alone are a `guess`"
        )
        raise ModelError(f"{where} is not a result", remedy=remedy)
    if document.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        message = f"{where} has format version {document['format_version']}, not {FORMAT_VERSION}"
        raise ModelError(message, remedy="upgrade almdsl")
    return document


def _place_by_labels(
    problem: Problem, layout: Layout, solution: Array, document: Mapping[str, Any]
) -> None:
    """Members that the earlier result lacks, as after lengthening a horizon, keep their start."""
    variables = _labels_as_saved(problem.variables, document["variables"])
    constraints = _labels_as_saved(problem.constraints, document.get("multipliers"))
    if document["variables"].keys().isdisjoint(variables):
        raise ModelError(
            "the warm start has none of the model's variables", remedy="check the file"
        )
    for name in ("variables", "bound_multipliers", "typical_sizes", "multipliers"):
        labels = constraints if name == "multipliers" else variables
        stored, section = document.get(name), solution[layout.written[name]]
        for position, label in enumerate(labels if isinstance(stored, Mapping) else ()):
            section[position] = _number(stored, label, section[position])  # type: ignore[arg-type]
    _place_auxiliaries(layout, solution, document.get("warm_start_state"))
    for name in ("penalty", "barrier"):
        solution[SUMMARY[name]] = _number(document, name, 0.0)
    if isinstance(residuals := document.get("residuals"), Mapping):
        solution[SUMMARY["feasibility"]] = _number(residuals, "feasibility", 0.0)
    solution[-1] = _number(document, "typical_objective", 0.0)
    if document.get("status") in STATUSES:
        solution[SUMMARY["status"]] = STATUSES.index(document["status"])


def _labels_as_saved(names: Names, stored: Any) -> list[str]:
    """Earlier versions saved a numeral as its number: x[501] for x[00501]."""
    labels = names.labels()
    if not isinstance(stored, Mapping) or all(label in stored for label in labels):
        return labels
    blocks, own = names.blocks.values(), set(labels)
    numeric = (show_member(b.name, list(map(as_number, key))) for b in blocks for key in b.keys())  # noqa: SIM118
    return [label if label in stored or old in own else old for label, old in zip(labels, numeric)]


def _place_auxiliaries(layout: Layout, solution: Array, state: Any) -> None:
    """Without their multipliers, the engine takes the variables alone, as a guess."""
    sections: Any = tuple(layout.auxiliaries[name] for name in CARRIED_SECTIONS)
    places = np.r_[sections]
    if isinstance(state, list) and len(state) == len(places) and None not in state:
        solution[places] = array_for(state, places.shape, "warm_start_state", None)
    else:
        solution[layout.auxiliaries["multipliers"]] = np.nan


def _number(stored: Mapping[str, Any], label: str, otherwise: float) -> float:
    value = stored.get(label)
    return otherwise if value is None else float(array_for(value, (), label, None)[0])


def _place_multipliers(problem: Problem, multipliers: Array, inputs: Array, given: Any) -> None:
    model = problem.model
    lower, upper = (side[model.variable_count :] for side in bounds_and_start(model, inputs)[:2])
    sign = -1 if model.maximize else 1
    if isinstance(given, Real):
        # One number is the paper's lambda for every constraint, whichever way that faces.
        multipliers[:] = sign * np.where(np.isfinite(lower), 1, -1) * float(given)
    else:
        problem.constraints.assign(multipliers, given)
    points_at = _limits_pointed_at(problem, multipliers, lower, upper)
    row = first_true(((multipliers != 0) & np.isinf(points_at)) | ~np.isfinite(multipliers))
    if row is not None:
        block = block_at(model.constraints, row)
        raise ModelError(
            f"the starting multiplier of {block.label(row)} cannot be {multipliers[row]:g}",
            block.span,
            "when minimising, it is at least 0 for `>=` and at most 0 for `<=`",
        )
