"""The derivative that the table gives for an operator, as an expression."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from almdsl.ir import algebra
from almdsl.ir.expressions import Expression, Operand
from almdsl.ir.operator import Functions, Operator


def slope_of(entry: Operator, place: int, values: Sequence[Operand]) -> Any:
    """By the operand at this place. The values are the result and then the operands."""
    return _plain(entry.slope(place, _EXPRESSIONS, *map(_overloaded, values)))


def _overloaded(value: Any) -> Any:
    """NumPy's numbers can be divided by zero, and Python's cannot."""
    return _Overloaded(value) if isinstance(value, Expression) else np.asarray(value, float)


def _plain(value: Any) -> Any:
    if isinstance(value, _Overloaded):
        return value.expression
    return np.asarray(value, float) if np.ndim(value) else float(value)


def _method(build: Callable[..., Any], order: int = 1) -> Callable[..., Any]:
    return lambda *operands: _overloaded(build(*map(_plain, operands[::order])))


def _sum(*addends: Any) -> Any:
    return algebra.add(addends)


class _Overloaded:
    """An expression with Python's arithmetic."""

    __array_ufunc__ = None  # An array leaves the operation to this class.

    def __init__(self, expression: Expression) -> None:
        self.expression = expression

    __add__, __radd__ = _method(_sum), _method(_sum, -1)
    __sub__, __rsub__ = _method(algebra.subtract), _method(algebra.subtract, -1)
    __mul__, __rmul__ = _method(algebra.multiply), _method(algebra.multiply, -1)
    __truediv__, __rtruediv__ = _method(algebra.divide), _method(algebra.divide, -1)
    __pow__, __rpow__ = _method(algebra.power), _method(algebra.power, -1)
    __neg__ = _method(algebra.negate)
    __lt__, __le__ = _method(partial(algebra.apply, "<")), _method(partial(algebra.apply, "<="))
    __gt__, __ge__ = _method(partial(algebra.apply, ">")), _method(partial(algebra.apply, ">="))


def _applied(name: str, *operands: Any) -> Any:
    first, *others = map(_plain, operands)
    if name == "select":  # A derivative has branches only for accuracy, so they meet.
        first = algebra.seam(first)
    return _overloaded(algebra.apply(name, first, *others))


_EXPRESSIONS = Functions(_applied)
