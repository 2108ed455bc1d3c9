"""Linear interpolation as one line, plus a multiple of max(x - knot, 0) for each inner knot."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from almdsl.errors import Span
from almdsl.ir.algebra import add, apply, divide, fetch, multiply, named, subtract, take, total
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Expression, Operand, varies
from almdsl.ir.interpolation import Stored
from almdsl.ir.polynomials import cancelled

_Values = Callable[[Array, Any], Any]  # Of some lines of a grid, at these places along them.


def hinge(value: Operand, span: Span | None) -> Any:
    result = apply("hinge", value, 0.0)
    if isinstance(result, Expression):
        result.span = span
    return result


def with_hinges(
    tables: Sequence[Stored], point: Sequence[Operand], count: int, span: Span | None
) -> Any:
    """`tables` has the knots of each of one or two axes, and then the values."""
    *knots, values = tables
    axes = [_Axis(*along, count, span) for along in zip(knots, point)]
    every = np.arange(count)
    if len(axes) == 1:
        return axes[0].interpolated(lambda rows, place: _entry(values, rows, place), every)
    # The inner axis is done first. If only the other one varies, that leaves a table of numbers.
    order = 1 if varies(point[0]) else -1
    (outer, inner), (outer_stride, inner_stride) = axes[::order], (axes[1].length, 1)[::order]
    owners, across = np.divmod(np.arange(count * outer.length), outer.length)

    def on_grid(lines: Array, place: Any) -> Any:
        return _entry(values, owners[lines], across[lines] * outer_stride + place * inner_stride)

    section = named("", inner.interpolated(on_grid, owners))
    return outer.interpolated(lambda rows, place: take(section, rows * outer.length + place), every)


def _entry(stored: Stored, rows: Array, place: Any) -> Any:
    first = stored.first[rows] if np.size(stored.first) > 1 else stored.first + 0 * rows
    return fetch(stored.table, first + place)


def _at(value: Any, rows: Array) -> Any:
    is_single = (value.count if isinstance(value, Expression) else np.size(value)) <= 1
    return take(value, 0 * rows if is_single else rows)


class _Axis:
    def __init__(self, knots: Stored, point: Operand, count: int, span: Span | None) -> None:
        self._knots, self._point, self.length = knots, named("", point), knots.length
        rows, places = self._inner_knots(count)
        self._hinges = hinge(self._beyond(rows, places), span) if len(rows) else 0.0

    def _inner_knots(self, count: int) -> tuple[Array, Array]:
        """The line and the place of each, on so many lines."""
        places = np.arange(1, self.length - 1)
        return np.arange(count).repeat(len(places)), np.tile(places, count)

    def _beyond(self, rows: Array, place: Any) -> Any:
        return subtract(_at(self._point, rows), _entry(self._knots, rows, place))

    def interpolated(self, values: _Values, owners: Array) -> Any:
        """Along each line, at the coordinate of the row that owns it."""

        def slope(lines: Array, place: Any) -> Any:
            start, end = (_entry(self._knots, owners[lines], place + k) for k in (0, 1))
            rise = subtract(values(lines, place + 1), values(lines, place))
            return divide(rise, subtract(end, start))

        every = np.arange(len(owners))
        terms = [values(every, 0), multiply(slope(every, 0), self._beyond(owners, 0))]
        lines, places = self._inner_knots(len(owners))
        if len(lines):
            after, before = slope(lines, places), slope(lines, places - 1)
            is_known = not isinstance(after, Expression)
            changes = cancelled(after, -before) if is_known else subtract(after, before)
            hinges = _at(self._hinges, owners[lines] * (self.length - 2) + places - 1)
            terms.append(total(multiply(changes, hinges), lines, len(owners)))
        return add(terms)
