"""Evaluate a model with NumPy, with no compiler: for `check`, and to explain a failure."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from almdsl.ir.columns import Array
from almdsl.ir.duals import on_duals
from almdsl.ir.newton import find_roots
from almdsl.ir.operations import ON_NUMBERS
from almdsl.ir.special import forgiving_acos
from almdsl.lower.model import Formula, Model
from almdsl.lower.stable.formulas import stable_form

# Lowering adds these forms of operators: a product whose first factor is constant, a sum that one
# kernel computes whole instead of term by term, and a choice whose branches both have derivatives.
LOWERED = {"scale": "mul", "whole": "add", "where": "select"}
ON_STEPS = ON_NUMBERS | {form: ON_NUMBERS[name] for form, name in LOWERED.items()}
_NEAR_TIP = 1e-100  # A cone's row has no value at zero.


def run_formula(
    formula: Formula,
    tables: Mapping[str, Sequence[Any]],
    operations: Mapping[str, Callable[..., Any]],
) -> list[Any]:
    values: list[Any] = []
    for name, operands, literal in formula.steps:
        if name == "literal":
            values.append(literal)
        elif name in tables:
            values.append(tables[name][operands[0]])
        else:
            values.append(operations[name](*(values[operand] for operand in operands)))
    return [values[result] for result in formula.results]


def slot_values(model: Model, variables: Array, inputs: Array) -> Array:
    slots = model.offsets.copy()
    slots[: len(variables) + len(inputs)] = np.concatenate([variables, inputs])
    operations: dict[str, Any] = ON_STEPS | {
        "fetch": lambda first, place: slots[(first + place).astype(np.intp)],
        "acos": forgiving_acos,
    }
    with np.errstate(all="ignore"):
        for stage in model.stages:
            rows, columns, coefficients = model.linear.of_rows(stage.first, stage.end)
            np.add.at(slots, rows, coefficients * slots[columns])
            for family in stage.families:
                tables: Any = {
                    "variable": slots[family.variables.T],
                    "input": slots[family.inputs.T],
                    "constant": family.constants.T,
                }
                if family.inverses is not None:
                    equations = partial(_residuals, family.formula, tables, operations)
                    slots[family.targets], inverses = find_roots(equations, slots[family.targets])
                    slots[family.inverses] = inverses.reshape(family.inverses.shape)
                    continue
                results = run_formula(stable_form(family.formula), tables, operations)
                for targets, result in zip(family.targets.T, results):
                    np.add.at(slots, targets, result)
    return slots


def _residuals(
    formula: Formula,
    tables: Mapping[str, Sequence[Any]],
    operations: Mapping[str, Callable[..., Any]],
    unknowns: Sequence[Any],
) -> list[Any]:
    lifted = {
        name: partial(on_duals, LOWERED.get(name, name), operation)
        for name, operation in operations.items()
    }
    return run_formula(formula, {**tables, "variable": unknowns}, lifted)


def bounds_and_start(model: Model, inputs: Array) -> tuple[Array, Array, Array]:
    """The lower bounds, upper bounds and start for these inputs."""
    slots = slot_values(model, np.zeros(model.variable_count), inputs)
    return model.lower.given(slots), model.upper.given(slots), model.start.given(slots)


def with_auxiliaries(model: Model, point: Array, inputs: Array) -> Array:
    """The point with its auxiliaries computed, as runtime/session/auxiliaries.c does it."""
    recovery, point = model.recovery, point.copy()
    floors = bounds_and_start(model, inputs)[0]
    (maxima, pieces), (cones, cone_rows) = (
        table.reshape(-1, 2).T for table in (recovery.maxima, recovery.cones)
    )
    point[cones] = _NEAR_TIP
    for _ in range(recovery.lifted_sum_depth + recovery.kink_depth):
        bodies = slot_values(model, point, inputs)[model.first_constraint :]
        sums, candidates, squares = (
            np.nan_to_num(point[auxiliaries] + bodies[rows], posinf=0, neginf=0)
            for auxiliaries, rows in (
                (recovery.lifted_sums, recovery.lifted_sum_rows),
                (maxima, pieces),
                (cones, cone_rows),
            )
        )
        point[recovery.lifted_sums], point[maxima] = sums, floors[maxima]
        np.maximum.at(point, maxima, candidates)
        point[cones] = np.sqrt((point[cones] * squares).clip(_NEAR_TIP**2))
    return point


def violations(model: Model, slots: Array) -> Array:
    """How far each constraint is outside its limits."""
    bodies, first = slots[model.first_constraint : -1], model.variable_count
    lower, upper = model.lower.given(slots)[first:], model.upper.given(slots)[first:]
    with np.errstate(invalid="ignore"):
        return np.asarray(np.maximum(np.maximum(lower - bodies, bodies - upper), 0))
