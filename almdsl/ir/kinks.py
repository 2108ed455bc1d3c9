"""Recognise the nodes whose slope jumps, and see one as the largest of smooth pieces."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from almdsl.ir import algebra
from almdsl.ir.addends import addends, grouped_rows
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Apply, Expression, Named, Operand, Read, Reduce, Take, varies
from almdsl.ir.operations import KINKS, OPERATORS, names_of
from almdsl.ir.ranges import WRAPPERS, rows_of

_BENDS = {name: int(OPERATORS[name].curvature) for name in names_of(KINKS)}
# Larger expressions count as the same only if they are one node.
_LARGEST_COMPARED = 60

Edge = tuple[Expression, int]  # A node, and the place of one of its operands.


def bend_of(node: Operand) -> int:
    """1 for a convex kink of variables, -1 for a concave one, and else 0."""
    return _BENDS.get(node.name, 0) if isinstance(node, Apply | Reduce) and node.varies else 0


def is_norm(node: Operand) -> bool:
    """The root of a sum of squares, as CasADi and `.nl` files have no other way to say it. An
    angle from its cosine has the same tip at zero."""
    if not (isinstance(node, Apply) and node.varies):
        return False
    if node.name == "sqrt" or (node.name == "pow" and algebra.is_number(node.operands[1], 0.5)):
        return all(
            _is_square(term.value) and np.all(term.weights >= 0)
            for term in addends(node.operands[0], np.arange(rows_of(node)))
        )
    return node.name in ("norm", "acos")


def _is_square(value: Operand) -> bool:
    if not isinstance(value, Expression):
        return not np.any(value)
    if not isinstance(value, Apply):
        return False
    if value.name == "mul":
        return are_same(*value.operands)
    return value.name == "pow" and algebra.is_number(value.operands[1], 2)


class Piece(NamedTuple):
    """For each k, `sign` times row `rows[k]` of the value is a candidate for row `owners[k]`."""

    value: Operand
    sign: int
    rows: Array
    owners: Array


def pieces_of(kink: Expression, rows: Array) -> Iterator[Piece]:
    """Their largest is the kink at these rows, or minus a concave one.

    Kinks directly inside it that bend the same way are opened too, as in max(abs(e)).
    """
    pending = _opened(Piece(kink, bend_of(kink), rows, np.arange(len(rows))))
    while pending:
        piece = inner = pending.pop()
        while varies(node := inner.value) and isinstance(node, Named | Take):
            own = node.rows[inner.rows] if isinstance(node, Take) else inner.rows
            inner = _at(inner, node.operands[0], own)
        # These two pass over a NaN, so the pass must look at each.
        if bend_of(node) == piece.sign and getattr(node, "name", "") not in ("fmin", "fmax"):
            pending += _opened(inner)
        elif len(piece.rows):
            yield piece


def _at(piece: Piece, value: Operand, rows: Array) -> Piece:
    is_single = isinstance(value, Expression) and value.count <= 1
    return piece._replace(value=value, rows=np.zeros_like(rows) if is_single else rows)


def _opened(piece: Piece) -> list[Piece]:
    node = piece.value
    assert isinstance(node, Apply | Reduce)
    if isinstance(node, Reduce):
        rows, uses = grouped_rows(node.owners, node.count, piece.rows)
        return [_at(piece, node.operands[0], rows)._replace(owners=piece.owners[uses])]
    opened = [_at(piece, operand, piece.rows) for operand in reversed(node.operands)]
    return [opened[0]._replace(sign=-1), *opened] if node.name == "abs" else opened


def vanishing_orders(product: Apply) -> Iterator[tuple[Edge, float]]:
    """For each factor that is zero at its kink: the power with which the product vanishes there.

    Above 1 the product has a slope at the kink, as x*abs(x) and max(x, 0)^2 have.
    """
    factors: list[tuple[Operand, float, Edge]] = []
    pending: list[tuple[Operand, float, Edge]] = [(product, 1.0, (product, 0))]
    while pending and len(factors) + len(pending) < _LARGEST_COMPARED:
        value, power, edge = pending.pop()
        match node := unwrapped(value):
            case Apply(name="mul" | "neg" | "div"):
                above = node.operands[: 1 if node.name == "div" else 2]
                pending += [(operand, power, (node, k)) for k, operand in enumerate(above)]
            case Apply(name="pow", operands=(base, float(exponent))) if not is_norm(node):
                pending.append((base, power * exponent, (node, 0)))
            case _:
                factors.append((node, power, edge))
    for kink, _, edge in factors:
        if (argument := _zero_with(kink)) is not None:
            alike = (p for f, p, _ in factors if are_same(f, kink) or are_same(f, argument))
            yield edge, sum(alike)


def _zero_with(node: Operand) -> Operand | None:
    if not isinstance(node, Apply) or not (bend_of(node) or is_norm(node)):
        return None
    if is_norm(node) or len(node.operands) == 1:
        return node.operands[0] if bend_of(node) else node
    others = [operand for operand in node.operands if not algebra.is_number(operand, 0)]
    return others[0] if len(others) == 1 else None


def unwrapped(value: Operand) -> Operand:
    while isinstance(value, WRAPPERS):
        value = value.operands[0]
    return value


def are_same(left: Operand, right: Operand) -> bool:
    left, right = unwrapped(left), unwrapped(right)
    if left is right or type(left) is not type(right):
        return left is right
    if not isinstance(left, Expression) or not isinstance(right, Expression):
        return np.array_equal(left, right)  # type: ignore[arg-type]
    if left.size > _LARGEST_COMPARED or len(left.operands) != len(right.operands):
        return False
    own = {Read: ("varies", "positions"), Apply: ("name",), Take: ("rows",)}.get(type(left))
    return (
        own is not None
        and all(np.array_equal(getattr(left, name), getattr(right, name)) for name in own)
        and all(map(are_same, left.operands, right.operands))
    )
