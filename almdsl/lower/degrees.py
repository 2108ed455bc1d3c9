"""The polynomial degree of each row of a model."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from almdsl.ir.columns import Array
from almdsl.lower.interpret import run_formula
from almdsl.lower.model import Model

_NOT_POLYNOMIAL = 1e9
_known: WeakKeyDictionary[Model, Array] = WeakKeyDictionary()


class _Degree(NamedTuple):
    """The degree of a step of a formula, for each member."""

    of: Any


def _degree(operand: Any) -> Any:
    return operand.of if isinstance(operand, _Degree) else 0.0


def _of_function(*operands: Any) -> _Degree:
    return _Degree(np.where(sum(map(_degree, operands)) > 0, _NOT_POLYNOMIAL, 0.0))


def _largest(*operands: Any) -> _Degree:
    return _Degree(np.max(np.broadcast_arrays(*map(_degree, operands)), axis=0))


def _power(base: Any, exponent: Any) -> _Degree:
    if isinstance(exponent, _Degree):
        return _of_function(base, exponent)
    return _Degree(
        _degree(base) * np.where((exponent >= 0) & (exponent % 1 == 0), exponent, _NOT_POLYNOMIAL)
    )


_ON_DEGREES: dict[str, Callable[..., _Degree]] = defaultdict(
    lambda: _of_function,
    dict.fromkeys(("add", "neg", "scale", "whole"), _largest),
    mul=lambda left, right: _Degree(_degree(left) + _degree(right)),
    div=lambda left, right: _largest(left, _of_function(right)),
    select=lambda condition, *branches: _largest(_of_function(condition), *branches),
    pow=_power,
)


def degrees(model: Model) -> Array:
    """The degree in the variables of each constraint and the objective, as it is written."""
    if model not in _known:
        _known[model] = _computed(model)
        _known[model].flags.writeable = False
    return _known[model]


def has_constant_hessian(model: Model) -> bool:
    degree = degrees(model)
    return bool(degree[-1] <= 2 and degree[:-1].max(initial=0) <= 1)


def _computed(model: Model) -> Array:
    slots = np.zeros(model.slot_count)
    slots[: model.variable_count] = 1
    for stage in model.stages:
        rows, columns, _ = model.linear.of_rows(stage.first, stage.end)
        np.maximum.at(slots, rows, slots[columns])
        for family in stage.families:
            if family.inverses is not None:
                slots[family.targets] = _NOT_POLYNOMIAL * stage.varies
                continue
            tables: Any = {
                "variable": [_Degree(slots[column]) for column in family.variables.T],
                "input": [_Degree(0.0)] * family.inputs.shape[1],
                "constant": family.constants.T,
            }
            with np.errstate(all="ignore"):
                results = run_formula(family.formula, tables, _ON_DEGREES)
            for targets, result in zip(family.targets.T, results):
                np.maximum.at(slots, targets, np.fmin(_degree(result), _NOT_POLYNOMIAL))
    return slots[model.first_constraint :]
