"""Numbers that carry their gradient, for a Jacobian with no compiler."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from almdsl.ir.columns import Array
from almdsl.ir.operations import NUMBERS, OPERATORS


class Dual(NamedTuple):
    value: Any
    gradient: Array  # A line for each unknown.


def value_of(operand: Any) -> Any:
    return operand.value if isinstance(operand, Dual) else operand


def _times(left: Any, right: Any) -> Array:
    """Zero times anything is zero, which keeps out the NaN of a branch that is not taken."""
    return np.where((left == 0) | (right == 0), 0.0, left * right)


def on_duals(name: str, operation: Callable[..., Any], *operands: Any) -> Any:
    values = [value_of(operand) for operand in operands]
    result = operation(*values)
    entry = OPERATORS.get(name)
    places = [place for place, operand in enumerate(operands) if isinstance(operand, Dual)]
    if not (places and entry and entry.slopes):
        return result
    numbers = [np.asarray(value, float) for value in (result, *values)]
    shares = [_times(entry.slope(k, NUMBERS, *numbers), operands[k].gradient) for k in places]
    return Dual(result, sum(shares[1:], shares[0]))
