"""Show that a program is convex, by the rules of composition.

f(g) is convex if f is convex, and g is affine, or convex where f rises, or concave where f falls.
"""

from functools import reduce
from typing import Any

import numpy as np

from almdsl.ir.addends import addends
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Apply, Expression, Merge, Operand, Read, Reduce, Take, varies
from almdsl.ir.kinks import are_same, is_norm
from almdsl.ir.operations import CONCAVE, CONVEX, EVEN, FALLING, OPERATORS, RISING
from almdsl.ir.program import Constraints, Program, Requirement, Variables
from almdsl.ir.ranges import WRAPPERS, Range, Ranges, at_rows, rows_of
from almdsl.ir.walk import in_order

# The ways in which a row may bend. An affine one has neither bit, and a convex one only `_UP`.
_UP, _DOWN = 1, 2
_ANY = _UP | _DOWN
_OF_CURVATURE = {CONVEX: _UP, CONCAVE: _DOWN}
_SLOPES = {RISING: Range(1, 1), FALLING: Range(-1, -1)}


def is_convex(program: Program) -> bool:
    """Within the bounds of the variables, for any inputs. False means only: not shown."""
    if program.pairs:
        return False
    with np.errstate(all="ignore"):
        bends, objective = _Bends(program), program.objective
        return not np.any(
            bends.of(objective.body) & (_UP if objective.maximize else _DOWN)
        ) and all(
            _is_convex_set(own, bends)
            if isinstance(own, Constraints)
            else isinstance(own, Variables | Requirement)
            for own in program.statements
        )


def _is_convex_set(constraints: Constraints, bends: "_Bends") -> bool:
    barred = np.zeros((2, constraints.block.size), dtype=int)
    for own, bit, parts in zip(barred, (_UP, _DOWN), (constraints.lower, constraints.upper)):
        for members, limit in parts:
            own[members] = bit * (isinstance(limit, Expression) or np.isfinite(limit))
    either = barred[0] | barred[1]
    return not any(np.any(bends.of(body) & either[members]) for members, body in constraints.body)


def _through(bends: Any, slope: Range) -> Any:
    """Of a function with only the sign of this slope, and no bend of its own."""
    return bends * (slope.high > 0) | (bends >> 1 | (bends & _UP) << 1) * (slope.low < 0)


class _Bends:
    def __init__(self, program: Program) -> None:
        self._ranges = Ranges(program)
        self._known: dict[Expression, Array] = {}

    def of(self, value: Operand) -> Any:
        if not isinstance(value, Expression) or not value.varies:
            return 0
        if value not in self._known:
            for node in in_order([value], lambda node: node in self._known or not node.varies):
                if node.varies and node not in self._known:
                    self._known[node] = np.broadcast_to(self._computed(node), rows_of(node))
        return self._known[value]

    def _computed(self, node: Expression) -> Any:
        own = [self.of(operand) for operand in node.operands]
        match node:
            case Read():
                return 0
            case Apply():
                return self._applied(node, own)
            case Take():
                return at_rows(own[0], node.rows)
            case Merge():
                merged = np.zeros(node.count, dtype=int)
                for bends, rows in zip(own, node.rows):
                    merged[rows] = bends
                return merged
            case Reduce(name="add" | "min" | "max"):
                reduced = np.full(node.count, _OF_CURVATURE.get(OPERATORS[node.name].curvature, 0))
                np.bitwise_or.at(reduced, node.owners, np.broadcast_to(own[0], len(node.owners)))
                return reduced
        return own[0] if isinstance(node, WRAPPERS) else _ANY

    def _applied(self, node: Apply, own: list[Any]) -> Any:
        name, first, last = node.name, node.operands[0], node.operands[-1]
        if name == "add":
            return reduce(np.bitwise_or, own)
        if name == "neg":
            return _through(own[0], _SLOPES[FALLING])
        if name in ("mul", "div", "quotient") and not varies(last):
            return _through(own[0], self._ranges.of(last))
        if name in ("mul", "div", "quotient") and not varies(first):
            factor = own[1] if name == "mul" else self._power(last, -1.0)
            return _through(factor, self._ranges.of(first))
        if name == "mul" and are_same(first, last):
            return self._power(first, 2.0)
        if name != "acos" and is_norm(node) and self._is_of_affine_squares(node):
            return _UP
        if name == "pow" and not isinstance(last, Expression):
            return self._power(first, last)
        entry, values = OPERATORS[name], self._ranges.of(first)
        if entry.curvature not in _OF_CURVATURE:
            return _ANY
        slope = values if entry.trend is EVEN else _SLOPES.get(entry.trend, Range(-1, 1))
        bends = reduce(np.bitwise_or, (_through(inner, slope) for inner in own))
        return bends | _OF_CURVATURE[entry.curvature] | self._of_domain(first, Range(*entry.domain))

    def _is_of_affine_squares(self, root: Apply) -> bool:
        terms = addends(root.operands[0], np.arange(rows_of(root)))
        return all(
            isinstance(term.value, Apply)
            and term.value.name in ("pow", "mul")
            and not any(np.any(self.of(factor)) for factor in term.value.operands)
            for term in terms
            if varies(term.value)
        )

    def _power(self, base: Operand, exponent: Any) -> Any:
        values, is_whole = self._ranges.of(base), exponent % 1 == 0
        is_even = (exponent > 0) & (exponent % 2 == 0)
        slope = Range(*(np.where(is_even, end, exponent) for end in values))
        bends = _UP * (exponent * (exponent - 1) > 0) | _DOWN * (exponent * (exponent - 1) < 0)
        beyond_zero = np.where(
            is_whole, _ANY * (values.low < 0), self._of_domain(base, Range(0, np.inf))
        )
        return (
            bends
            | _through(self.of(base), slope)
            | beyond_zero * np.logical_not(is_even | (exponent == 1))
        )

    def _of_domain(self, operand: Operand, domain: Range) -> Any:
        """The points at which the operand is in the domain must be a convex set too."""
        values = self._ranges.of(operand)
        barred = _UP * (values.low < domain.low) | _DOWN * (values.high > domain.high)
        return _ANY * (self.of(operand) & barred != 0)
