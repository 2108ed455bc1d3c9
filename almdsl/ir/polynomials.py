"""Polynomials whose unknowns, the *atoms*, are any expressions. A coefficient has one entry for
each row, or one for all."""

from functools import reduce
from typing import Any

import numpy as np

from almdsl.ir import algebra
from almdsl.ir.columns import Array
from almdsl.ir.digests import row_digests
from almdsl.ir.expressions import Expression
from almdsl.ir.program import Change
from almdsl.ir.ranges import at_rows, rows_of

Atom = tuple[bool, int]  # Whether it depends on variables, and its number.
Monomial = tuple[Atom, ...]  # The greatest atom comes first.
Polynomial = dict[Monomial, Any]

_ROUNDING = 64 * np.finfo(float).eps
_MOST_TERMS = 200


class NoPolynomialError(Exception):
    """An expression is no polynomial of a useful size."""


def constant(value: Any) -> Polynomial:
    return {(): value} if np.any(value) else {}


def cancelled(left: Any, right: Any) -> Any:
    """Their sum, which is zero where only rounding keeps it from that."""
    both = left + right
    return both * ~(np.abs(both) <= _ROUNDING * np.abs(left))


def plus(left: Polynomial, right: Polynomial, factor: Any = 1.0) -> Polynomial:
    """left + factor * right"""
    result = dict(left)
    for monomial, coefficient in right.items():
        result[monomial] = cancelled(left.get(monomial, 0.0), factor * coefficient)
        if not np.any(result[monomial]):
            del result[monomial]
    return result


def times(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > _MOST_TERMS:
        raise NoPolynomialError
    result: Polynomial = {}
    for first, factor in left.items():
        moved = {tuple(sorted(first + second, reverse=True)): c for second, c in right.items()}
        result = plus(result, moved, factor)
    return result


def _order(monomial: Monomial) -> tuple[int, int, Monomial]:
    return sum(varies for varies, _ in monomial), len(monomial), monomial


def leading(polynomial: Polynomial) -> Monomial:
    return max(polynomial, key=_order, default=())


def divided(dividend: Polynomial, divisor: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The quotient and the remainder of long division."""
    lead = leading(divisor)
    tail = {monomial: c for monomial, c in divisor.items() if monomial != lead}
    left = dict(dividend)
    quotient: Polynomial = {}
    remainder: Polynomial = {}
    while left:
        if len(left) + len(quotient) > _MOST_TERMS:
            raise NoPolynomialError
        coefficient, atoms = left.pop(top := leading(left)), list(top)
        if any(lead.count(atom) > top.count(atom) for atom in lead):
            remainder[top] = coefficient
            continue
        for atom in lead:
            atoms.remove(atom)
        term = {tuple(atoms): np.divide(coefficient, divisor[lead])}
        quotient |= term
        left = plus(left, times(term, tail), -1.0)
    return quotient, remainder


def is_zero(polynomial: Polynomial) -> Any:
    """For each row."""
    return reduce(np.logical_and, (c == 0 for c in polynomial.values()), np.True_)


def as_operand(numbers: Any) -> Any:
    """Equal numbers are one."""
    flat = np.ravel(numbers).astype(float)
    return flat.item(0) if (flat == flat[0]).all() else flat


class Atoms:
    """Expressions that compute the same in the same way are one atom."""

    def __init__(self) -> None:
        self._nodes: list[Expression] = []
        self._known: dict[Expression, Atom] = {}
        self._by_digest: dict[bytes, Atom] = {}

    def of(self, node: Expression) -> Polynomial:
        if node not in self._known:
            digests = row_digests(node, rows_of(node))
            digest = digests[: 1 if (digests == digests[0]).all() else None].tobytes()
            self._known[node] = self._by_digest.setdefault(digest, (node.varies, len(self._nodes)))
            self._nodes.append(node)
        return {(self._known[node],): 1.0}

    def at_rows(self, polynomial: Polynomial, rows: Array) -> Polynomial:
        result: Polynomial = {}
        for monomial, coefficient in polynomial.items():
            nodes = (self._nodes[number] for _, number in monomial)
            atoms = (self.of(algebra.take(n, rows) if n.count > 1 else n) for n in nodes)
            result = plus(result, reduce(times, atoms, {(): at_rows(coefficient, rows)}))
        return result

    def nodes_in(self, polynomial: Polynomial) -> list[Expression]:
        return [self._nodes[number] for monomial in polynomial for _, number in monomial]

    def expression(self, polynomial: Polynomial, change: Change) -> Any:
        """With each atom put through `change`. Rows whose coefficient is not finite get zero."""
        terms = []
        for monomial, coefficient in polynomial.items():
            factor = as_operand(np.nan_to_num(coefficient, posinf=0, neginf=0))
            atoms = (change(self._nodes[number]) for _, number in reversed(monomial))
            terms.append(reduce(algebra.multiply, atoms, factor))
        return algebra.add(terms)
