"""The least and the greatest value that each row of an expression can have, within the bounds."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from almdsl.ir.columns import Array
from almdsl.ir.expressions import (
    Abbreviated,
    Apply,
    Definition,
    Expression,
    Linked,
    Merge,
    Named,
    Operand,
    Read,
    Reduce,
    Take,
    varies,
)
from almdsl.ir.operations import EVEN, FALLING, OPERATORS, RISING
from almdsl.ir.program import Program, Requirement, Variables
from almdsl.ir.walk import in_order

# Each has the value of its first operand.
WRAPPERS = (Named, Linked, Definition, Abbreviated)


class Range(NamedTuple):
    """Each end is an array with an entry for each row, or one number for them all."""

    low: Any
    high: Any


_ANY = Range(-np.inf, np.inf)


def rows_of(node: Expression) -> int:
    return max(node.count, 1)


def at_rows(values: Any, rows: Array) -> Array:
    values = np.atleast_1d(values)
    return np.asarray(values[rows] if len(values) > 1 else values.repeat(len(rows)))


class Ranges:
    """Inputs have any value that their declarations allow, or else their defaults."""

    def __init__(self, program: Program, at_defaults: bool = False) -> None:
        self._known: dict[Expression, Range] = {}
        defaults = np.nan_to_num(program.input_defaults, nan=1.0)
        self._inputs = Range(defaults, defaults) if at_defaults else _allowed_inputs(program)
        self._variables = Range(*(np.full(program.variable_count, end) for end in _ANY))
        for statement in program.statements:
            if isinstance(statement, Variables):
                for end, parts in enumerate((statement.lower, statement.upper)):
                    for part in parts:
                        positions = np.atleast_1d(part.positions_in(statement.block))
                        self._variables[end][positions] = self.of(part.value)[end]

    def of(self, value: Operand) -> Range:
        if not isinstance(value, Expression):
            return Range(value, value)
        for node in in_order([value], self._known.__contains__):
            if node not in self._known:
                low, high = self._computed(node)
                self._known[node] = Range(np.fmax(low, -np.inf), np.fmin(high, np.inf))
        return self._known[value]

    def is_defined_everywhere(self, value: Expression) -> bool:
        """Poles aside."""
        for node in in_order([value]):
            if not isinstance(node, Apply) or node.name == "norm":  # Its operand is never negative.
                continue
            domain, last = OPERATORS[node.name].domain, node.operands[-1]
            if node.name == "pow" and (isinstance(last, Expression) or np.any(last % 1)):
                domain = OPERATORS["sqrt"].domain
            if domain != _ANY:
                low, high = self.of(node.operands[0])
                if np.any(low < domain[0]) or np.any(high > domain[1]):
                    return False
        return True

    def is_finite_everywhere(self, value: Expression) -> bool:
        """Nor can the variables reach a pole."""
        for node in in_order([value]):
            match node:
                case Apply(name="div" | "quotient", operands=(_, operand)):
                    poles = [0.0]
                case Apply(name="pow", operands=(operand, exponent)):
                    poles = [] if np.all(self.of(exponent).low >= 0) else [0.0]
                case Apply(name=name, operands=(operand,)):
                    poles = OPERATORS[name].poles
                case _:
                    continue
            if poles and varies(operand):
                low, high = self.of(operand)
                if any(np.any((low <= pole) & (pole <= high)) for pole in poles):
                    return False
        return self.is_defined_everywhere(value)

    def _computed(self, node: Expression) -> Range:
        if isinstance(node, Read):
            ends = self._variables if node.varies else self._inputs
            return Range(ends.low[node.positions], ends.high[node.positions])
        operands = [
            self._known[o] if isinstance(o, Expression) else Range(o, o) for o in node.operands
        ]
        if isinstance(node, Apply):
            return _applied(node, operands)
        if isinstance(node, WRAPPERS):
            return operands[0]
        if isinstance(node, Take):
            return Range(*(at_rows(end, node.rows) for end in operands[0]))
        if isinstance(node, Merge):
            merged = Range(*np.zeros((2, node.count)))
            for (low, high), rows in zip(operands, node.rows):
                merged.low[rows], merged.high[rows] = low, high
            return merged
        if isinstance(node, Reduce) and node.name != "mul":
            combine = {"add": np.add, "min": np.minimum, "max": np.maximum}[node.name]
            reduced = Range(*np.full((2, node.count), node.empty))
            for own, end in zip(reduced, operands[0]):
                combine.at(own, node.owners, np.broadcast_to(end, len(node.owners)))
            return reduced
        return _ANY


def _allowed_inputs(program: Program) -> Range:
    allowed = Range(*(np.full(len(program.input_defaults), end) for end in _ANY))
    tests = [s.holds for s in program.statements if isinstance(s, Requirement)]
    for test in tests:  # It grows as it is read.
        if isinstance(test, Apply) and test.name == "and":
            tests += test.operands
        elif isinstance(test, Apply) and test.name in ("<", "<=", ">", ">="):
            less, more = test.operands[:: 1 if "<" in test.name else -1]
            if isinstance(more, Read) and not isinstance(less, Expression):
                np.maximum.at(allowed.low, np.atleast_1d(more.positions), np.min(less))
            elif isinstance(less, Read) and not isinstance(more, Expression):
                np.minimum.at(allowed.high, np.atleast_1d(less.positions), np.max(more))
    return allowed


def _applied(node: Apply, operands: list[Range]) -> Range:
    name, first, last = node.name, operands[0], operands[-1]
    entry = OPERATORS[name]
    if entry.trend in (RISING, FALLING, EVEN):
        if entry.trend is EVEN:
            operands = [_magnitude(first)]
        elif entry.domain != _ANY:
            operands = [Range(*(np.clip(end, *entry.domain) for end in first))]
        ends = [entry.value(*side) for side in zip(*operands)]
        return Range(*(ends[::-1] if entry.trend is FALLING else ends))
    if name == "mul":
        return _product(first, last)
    if name in ("div", "quotient"):
        return _product(first, _reciprocal(last))
    if name == "pow" and not isinstance(exponent := node.operands[1], Expression):
        return _power(first, exponent)
    if name == "select":
        return Range(np.minimum(operands[1].low, last.low), np.maximum(operands[1].high, last.high))
    return Range(*entry.range)


def _magnitude(of: Range) -> Range:
    return Range(np.maximum(np.maximum(of.low, -of.high), 0.0), np.maximum(-of.low, of.high))


def _product(left: Range, right: Range) -> Range:
    corners = [np.where((a == 0) | (b == 0), 0.0, np.multiply(a, b)) for a in left for b in right]
    return Range(reduce(np.minimum, corners), reduce(np.maximum, corners))


def _reciprocal(of: Range) -> Range:
    is_positive, is_negative = of.low >= 0, of.high <= 0
    least, most = (np.divide(1, end) for end in _magnitude(of)[::-1])
    return Range(
        np.where(is_positive, least, np.where(is_negative, -most, -np.inf)),
        np.where(is_positive, most, np.where(is_negative, -least, np.inf)),
    )


def _power(base: Range, exponent: Any) -> Range:
    ends = [np.power(end, exponent) for end in _magnitude(base)]
    most, may_be_negative = np.maximum(*ends), (exponent % 2 == 1) & (base.low < 0)
    return Range(np.where(may_be_negative, -most, np.minimum(*ends)), most)
