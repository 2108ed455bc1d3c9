"""Linear and cubic interpolation on a grid, which goes on in a straight line outside it."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from almdsl.ir.algebra import add, apply, divide, fetch, multiply, named, power, subtract, take
from almdsl.ir.columns import Array
from almdsl.ir.curvatures import curvatures
from almdsl.ir.expressions import Abbreviated, Expression, Operand, Table


class Stored(NamedTuple):
    """Arrays of one length, end to end in a table, and where the one for each row begins."""

    table: Table
    length: int
    first: Any = 0.0

    def at(self, place: Operand, shift: int = 0) -> Any:
        return named("entry", fetch(self.table, add([place, self.first + shift])))


def with_curvatures(axes: Sequence[Stored], values: Stored, grids: int) -> list[Table]:
    """Table k has the second derivatives along each axis whose bit is set in k + 1.

    The rows of `axes` and `values` are the grids, and the tables hold them in that order.
    """
    shape = (grids, *(axis.length for axis in axes))
    in_order = Stored(values.table, values.length, values.length * np.arange(grids, dtype=float))
    sources = [values]
    for number, axis in enumerate(axes, 1):
        tables = [_along(number, shape, axis, source) for source in sources]
        sources += [in_order._replace(table=table) for table in tables]
    return [source.table for source in sources[1:]]


def _along(number: int, shape: tuple[int, ...], axis: Stored, values: Stored) -> Table:
    size = math.prod(shape)
    lines = np.moveaxis(np.arange(size).reshape(shape), number, -1).reshape(-1, axis.length)
    grid, within = np.divmod(lines, values.length)
    knot_firsts, value_firsts = (np.broadcast_to(s.first, shape[0])[grid] for s in (axis, values))

    def knots_at(line: Array, place: Array) -> Any:
        return fetch(axis.table, knot_firsts[line, place] + place)

    def values_at(line: Array, place: Array) -> Any:
        return fetch(values.table, value_firsts[line, place] + within[line, place])

    by_line = curvatures(knots_at, values_at, len(lines), axis.length)
    return Table(take(by_line, np.argsort(lines.ravel())), size)


def interpolated(
    axes: Sequence[Stored], coefficients: Sequence[Stored], point: Sequence[Operand]
) -> Any:
    """`coefficients` are the values, by rows, and for a spline then those of `with_curvatures`."""
    is_cubic = len(coefficients) > 1
    strides = [math.prod(axis.length for axis in axes[k + 1 :]) for k in range(len(axes))]
    point = [named("point", coordinate) for coordinate in point]
    intervals = [_interval(axis, coordinate) for axis, coordinate in zip(axes, point)]
    weights = [_weights(*along, is_cubic) for along in zip(axes, intervals, point)]
    corner = named("corner", add([multiply(float(s), i) for s, i in zip(strides, intervals)]))

    def summed(axis: int, kind: int, shift: int) -> Any:
        if axis == len(axes):
            return coefficients[kind].at(corner, shift)
        terms = [
            multiply(weight, summed(axis + 1, kind | curved << axis, shift + end * strides[axis]))
            for weight, (curved, end) in zip(weights[axis], product((0, 1), (0, 1)))
        ]
        return add(terms)

    return summed(0, 0, 0)


def as_call(
    head: str,
    axes: Sequence[Stored],
    coefficients: Sequence[Stored],
    point: Sequence[Operand],
    value: Operand,
) -> Operand:
    """The interpolated value, in a node that prints as a call, and that a pass can recognise."""
    if not isinstance(value, Expression):
        return value
    polyline = (*axes, *coefficients) if len(coefficients) == 1 else None
    return Abbreviated(head, (value, *point), polyline)


def _interval(axis: Stored, coordinate: Operand) -> Any:
    """A binary search with no branch. It ends inside the table whatever the comparisons give."""
    interval: Any = 0.0
    length = axis.length - 1
    while length > 1:
        half = length // 2
        is_beyond = apply(">=", coordinate, axis.at(interval, half))
        interval = named("interval", add([interval, multiply(float(half), is_beyond)]))
        length -= half
    return interval


def _weights(axis: Stored, interval: Operand, coordinate: Operand, is_cubic: bool) -> list[Any]:
    """Of the values at both ends of the interval, and then of the second derivatives there."""
    start = axis.at(interval)
    width = named("width", subtract(axis.at(interval, 1), start))
    later = named("later", apply("quotient", subtract(coordinate, start), width))
    earlier = named("earlier", subtract(1.0, later))
    if not is_cubic:
        return [earlier, later]
    is_past = named("past", apply(">", later, 1.0))
    is_inside = subtract(apply(">=", later, 0.0), is_past)
    clipped = named("clipped", add([multiply(is_inside, later), is_past]))
    scale = named("scale", divide(power(width, 2.0), 6.0))

    def cubic(b: Operand, c: Operand) -> Any:
        """c^2 (3b - 2c) - b is b^3 - b in the interval, where c = b, and its tangent outside."""
        bend = multiply(power(c, 2.0), subtract(multiply(3.0, b), multiply(2.0, c)))
        return named("weight", multiply(scale, subtract(bend, b)))

    rest = named("clipped", subtract(1.0, clipped))
    return [earlier, later, cubic(earlier, rest), cubic(later, clipped)]
