"""Solve a small linear system of expressions, or find its determinant, with no branch.

Rows are swapped by weights that are exactly 0 or 1, and whose derivatives are zero.
"""

from collections.abc import Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

from almdsl.ir import algebra
from almdsl.ir.algebra import add, divide, multiply, named, subtract
from almdsl.ir.expressions import Operand

Matrix = Sequence[Sequence[Operand]]
# A pivot is lost if it is within about this many rounding errors of zero.
_ROUNDINGS = 16
# Up to this many rows a determinant needs no division, so a singular matrix has one too.
_MOST_EXPANDED = 6


class Solution(NamedTuple):
    unknowns: Matrix
    is_regular: Any  # 1 or 0. Where it is 0, the unknowns are NaN.


class _Row(NamedTuple):
    entries: list[Operand]  # Of the matrix, then of the right side.
    sizes: list[Operand]  # For each entry of the matrix, the sum of the magnitudes that made it.
    scale: Operand  # Of the equation as it was given. Pivots are compared in these units.


def solve_linear(matrix: Matrix, right: Matrix) -> Solution:
    """X with `matrix` X = `right`."""
    matrix, right = (
        [[named("entry", entry) for entry in line] for line in lines] for lines in (matrix, right)
    )
    return _by_determinants(matrix, right) if len(matrix) == 2 else _by_elimination(matrix, right)


def determinant(matrix: Matrix) -> Any:
    matrix = [[named("entry", entry) for entry in line] for line in matrix]
    if len(matrix) > _MOST_EXPANDED:
        return reduce(multiply, _triangular(matrix, [[]] * len(matrix)).pivots)

    @cache
    def minor(columns: tuple[int, ...]) -> Any:
        """Of the last rows."""
        terms = [
            multiply(
                multiply((-1.0) ** k, matrix[-len(columns)][column]),
                minor(columns[:k] + columns[k + 1 :]),
            )
            for k, column in enumerate(columns)
        ]
        return named("minor", add(terms)) if columns else 1.0

    return minor(tuple(range(len(matrix))))


def log_determinant(matrix: Matrix) -> Any:
    """The sum of the pivots' logarithms, which cannot overflow. NaN for a negative determinant."""
    matrix = [[named("entry", entry) for entry in line] for line in matrix]
    pivots = [named("pivot", p) for p in _triangular(matrix, [[]] * len(matrix)).pivots]
    signs = [algebra.seam(algebra.apply("sign", pivot)) for pivot in pivots]
    sizes = [*map(multiply, signs, pivots), reduce(multiply, signs)]
    return add([algebra.apply("log", size) for size in sizes])


def _magnitude(value: Operand) -> Any:
    return algebra.apply("abs", value)


def _survives(pivot: Operand, size: Operand) -> Any:
    """The test is that of rounding itself, so it holds in any units and in either precision."""
    size = named("size", size)
    with_pivot = add([size, multiply(1 / _ROUNDINGS, _magnitude(pivot))])
    return algebra.seam(algebra.apply(">", with_pivot, size))


def _one_or_nan(holds: Operand) -> Any:
    return named("regular", algebra.apply("sqrt", subtract(multiply(2.0, holds), 1.0)))


def _by_determinants(matrix: Matrix, right: Matrix) -> Solution:
    (a, b), (c, d) = matrix
    products = named("product", multiply(a, d)), named("product", multiply(b, c))
    determinant = named("determinant", subtract(*products))
    is_regular = _survives(determinant, add([_magnitude(product) for product in products]))
    factor = named("factor", divide(_one_or_nan(is_regular), determinant))
    unknowns = [
        [multiply(factor, subtract(multiply(d, p), multiply(b, q))) for p, q in zip(*right)],
        [multiply(factor, subtract(multiply(a, q), multiply(c, p))) for p, q in zip(*right)],
    ]
    return Solution(unknowns, is_regular)


class _Triangle(NamedTuple):
    ratios: list[list[Operand]]  # The rest of each pivot's row, divided by the pivot.
    pivots: list[Any]  # Each is negated for every swap that found it.
    is_regular: Any


def _triangular(matrix: Matrix, right: Matrix) -> _Triangle:
    rows = []
    for line, values in zip(matrix, right):
        sizes = [named("size", _magnitude(entry)) for entry in line]
        rows.append(_Row([*line, *values], sizes, named("scale", add(sizes))))
    triangle: list[list[Operand]] = []
    pivots = []
    is_regular: Any = 1.0
    while rows:
        top, *rows = rows
        sign: Any = 1.0
        for place, row in enumerate(rows):
            top, rows[place], swaps = _larger_first(top, row)
            sign = multiply(sign, subtract(1.0, multiply(2.0, swaps)))
        pivots.append(multiply(sign, top.entries[0]))
        is_regular = multiply(is_regular, _survives(top.entries[0], top.sizes[0]))
        ratios = [named("ratio", divide(entry, top.entries[0])) for entry in top.entries[1:]]
        rows = [_eliminated(row, top, ratios) for row in rows]
        triangle.append(ratios)
    return _Triangle(triangle, pivots, is_regular)


def _by_elimination(matrix: Matrix, right: Matrix) -> Solution:
    triangle, _, is_regular = _triangular(matrix, right)
    unknowns: list[list[Operand]] = []
    for ratios in reversed(triangle):
        later = len(unknowns)
        line = [
            subtract(value, add([multiply(r, x[k]) for r, x in zip(ratios[:later], unknowns)]))
            for k, value in enumerate(ratios[later:])
        ]
        unknowns.insert(0, [named("unknown", value) for value in line])
    guard = _one_or_nan(is_regular)
    return Solution([[multiply(guard, value) for value in line] for line in unknowns], is_regular)


def _larger_first(first: _Row, second: _Row) -> tuple[_Row, _Row, Any]:
    """Also gives 1 if they were swapped, and else 0."""
    if algebra.is_number(second.entries[0], 0):
        return first, second, 0.0
    own, other = (divide(_magnitude(row.entries[0]), row.scale) for row in (first, second))
    swaps = algebra.seam(algebra.apply(">", other, own))
    stays = named("stays", subtract(1.0, swaps))

    def mixed(kept: Operand, taken: Operand) -> Any:
        return named("swapped", add([multiply(stays, kept), multiply(swaps, taken)]))

    def mixed_row(kept: _Row, taken: _Row) -> _Row:
        return _Row(
            list(map(mixed, kept.entries, taken.entries)),
            list(map(mixed, kept.sizes, taken.sizes)),
            mixed(kept.scale, taken.scale),
        )

    return mixed_row(first, second), mixed_row(second, first), swaps


def _eliminated(row: _Row, top: _Row, ratios: list[Operand]) -> _Row:
    """The row without its first column. Its sizes take in the errors of both factors."""
    lead, *others = row.entries
    entries = [named("entry", subtract(e, multiply(lead, r))) for e, r in zip(others, ratios)]
    multiple = named("multiple", _magnitude(divide(lead, top.entries[0])))
    sizes = [
        named("size", add([own, multiply(multiple, above), multiply(row.sizes[0], _magnitude(r))]))
        for own, above, r in zip(row.sizes[1:], top.sizes[1:], ratios)
    ]
    return _Row(entries, sizes, row.scale)
