"""Take over a `casadi.interpolant` as a table of our own."""

import math
import struct
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi
import numpy as np

from almdsl.errors import ModelError
from almdsl.ir import algebra
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Operand, Table
from almdsl.ir.interpolation import Stored, as_call, interpolated, with_curvatures

INTERPOLANTS = ("LinearInterpolant", "BSplineInterpolant")
_SUPPORTED = (
    'use "linear", or "bspline" with its default degree and algorithm, in one or two dimensions,'
    " with numbers for its grid and values"
)
_AGREEMENT = 1e-9  # As a share of the largest value.


def operations_of(function: casadi.Function) -> list[Callable[..., Any]]:
    """For each of its outputs, what makes an expression of its coordinates."""
    if function.n_in() > 1:
        raise _refusal(function, "takes its grid or values as arguments")
    grid = _grid_of(function)
    if len(grid) > 2:
        raise _refusal(function, f"has {len(grid)} dimensions")
    if function.nnz_in(0) != len(grid):
        raise _refusal(function, "takes several points at once")
    all_values = function(_points(grid)).full()
    if not np.isfinite(all_values).all():
        raise _refusal(function, "has values that are not finite")
    axes = [Stored(Table(knots, len(knots)), len(knots)) for knots in grid]
    is_cubic = function.class_name() == "BSplineInterpolant"
    operations: list[Callable[..., Any]] = []
    for values in all_values:
        stored = Stored(Table(values, len(values)), len(values))
        curvatures = with_curvatures(axes, stored, 1) if is_cubic else []
        coefficients = [stored, *(stored._replace(table=table) for table in curvatures)]
        operations.append(partial(_value_at, function.name(), axes, coefficients))
    probes = _points([_probes(knots) for knots in grid])
    for operation, values, expected in zip(operations, all_values, function(probes).full()):
        tolerance = _AGREEMENT * np.abs(values).max()
        if not np.allclose(operation(*probes), expected, _AGREEMENT, tolerance):
            raise _refusal(function, "is neither linear nor a not-a-knot cubic spline")
    return operations


def _refusal(function: casadi.Function, reason: str) -> ModelError:
    return ModelError(f"the interpolant `{function.name()}` {reason}", remedy=_SUPPORTED)


def _value_at(name: str, axes: list[Stored], coefficients: list[Stored], *point: Operand) -> Any:
    value = interpolated(axes, coefficients, point)
    if len(coefficients) > 1:  # CasADi's B-splines are zero outside their grid.
        tests = [
            algebra.apply(relation, coordinate, axis.at(0.0, place))
            for axis, coordinate in zip(axes, point)
            for relation, place in (("<", 0), (">", axis.length - 1))
        ]
        value = algebra.multiply(algebra.apply("not", algebra.add(tests)), value)
    return as_call(f"interpolant({name}", axes, coefficients, point, value)


def _points(grid: list[Array]) -> Array:
    """A column for each point, with the last coordinate changing fastest."""
    return np.reshape(np.meshgrid(*grid, indexing="ij"), (len(grid), math.prod(map(len, grid))))


def _probes(knots: Array) -> Array:
    """A point in each interval, and one beyond each end."""
    widths = np.diff(knots)
    return np.array([knots[0] - widths[0], *(knots[:-1] + 0.37 * widths), knots[-1] + widths[-1]])


def _grid_of(function: casadi.Function) -> list[Array]:
    """CasADi shows it only by serialising: two letters a byte, and a name before each field."""
    letters = np.frombuffer(function.serialize({"debug": True}).encode(), np.uint8) - ord("a")
    stream = (letters[::2] + 16 * letters[1::2]).astype(np.uint8).tobytes()

    def vector(name: str, kind: str) -> Array:
        """Its length, and then each entry after a letter for its type."""
        rest = stream.partition(f"Interpolant::{name}VJ".encode())[2]
        (length,) = struct.unpack_from("<q", rest)
        return np.frombuffer(rest, [("type", "S1"), ("entry", kind)], length, 8)["entry"].copy()

    try:
        return np.split(vector("grid", "<f8"), vector("offset", "<i8")[1:-1])
    except (struct.error, ValueError):
        raise _refusal(function, "has a grid that this version of CasADi does not show") from None
