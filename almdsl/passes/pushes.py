"""Which way the objective and the constraints push each row of a node.

If all of them gain as max(a, b) falls, any t >= a, b can stand for it. That needs no convexity.
It does need a slope that lasts as t grows. Where that may vanish, as in tanh(t) or y*t, a t that is
too large could rest there and hide a way down. Such a use counts as pushing both ways.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np

from almdsl.ir import algebra
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Apply, Expression, Fetch, Merge, Operand, Reduce, Take, varies
from almdsl.ir.kinks import Edge, Piece, vanishing_orders
from almdsl.ir.operations import EVEN, FALLING, KINKS, OPERATORS, RISING, STEPS, names_of
from almdsl.ir.program import Constraints, Parts, Program
from almdsl.ir.ranges import WRAPPERS, Range, Ranges, rows_of

# A push is a set of these bits. A row with none has no bearing on any slope.
DOWN, UP = 1, 2
UNSIGNED = 4  # Through something that may rise or fall with it.
CURVED = 8  # Through a nonlinear function.
ASSUMED = 16  # The direction holds while some inputs have the signs of their defaults.
GUARDED = 32  # Through a branch of an `if`, which may be there to keep it in its domain.
SHARP = 64  # A kink here would be one of the model,
BENT = 128  # or would at least leave it without a second derivative.
BOTH = DOWN | UP
_STEPS = names_of(STEPS)


def is_stepwise(node: Expression) -> bool:
    return isinstance(node, Fetch) or (isinstance(node, Apply) and node.name in _STEPS)


@cache
def _levelling_pushes(name: str) -> int:
    """The pushes on an operand against which a smooth function's slope vanishes in the end."""
    entry = OPERATORS[name]
    if entry.smoothness is KINKS:
        return 0
    return DOWN * entry.is_finite_at(np.inf) | UP * entry.is_finite_at(-np.inf)


def _flipped(push: Array) -> Array:
    return np.asarray(push & ~BOTH | (push & DOWN) << 1 | (push & UP) >> 1)


def _with(push: Array, bits: Any) -> Array:
    return np.where(push != 0, push | bits, 0)


def _along(push: Array, slope: Range) -> Array:
    """The push on an operand, by which the node has a slope in this range."""
    rises, falls = slope.high > 0, slope.low < 0
    return _with(push * rises | _flipped(push) * falls, UNSIGNED * (rises & falls))


class Pushes:
    """Hands the pushes on among the given nodes. Each must be asked for after all of its users."""

    def __init__(self, program: Program, nodes: list[Expression]) -> None:
        self._program, self.ranges = program, Ranges(program)
        self._pushes = {node: np.zeros(rows_of(node), dtype=np.intp) for node in nodes}
        self._orders: dict[Edge, float] = {}
        self._assumed: list[Expression] = []  # Each is taken to be at least 0.
        sense = UP if program.objective.maximize else DOWN
        self._add(program.objective.body, np.array([sense | SHARP | BENT]))
        for statement in program.statements:
            if isinstance(statement, Constraints):
                self._add_constraints(statement)

    def _add_constraints(self, statement: Constraints) -> None:
        def limited(parts: Parts) -> Array:
            has_limit = np.zeros(statement.block.size, dtype=bool)
            for members, value in parts:
                is_given = isinstance(value, Expression) or np.isfinite(value)
                has_limit[[members] if isinstance(members, int) else members] = is_given
            return has_limit

        if parts := [part for part in statement.body if self._is_wanted(part.value)]:
            push = UP * limited(statement.lower) | DOWN * limited(statement.upper)
            for members, value in parts:
                self._add(value, _with(np.atleast_1d(push[members]), SHARP | BENT))

    def _is_wanted(self, value: Operand) -> bool:
        return isinstance(value, Expression) and value in self._pushes

    def _add(self, value: Operand, push: Array, rows: Array | None = None) -> None:
        if isinstance(value, Expression) and (own := self._pushes.get(value)) is not None:
            if len(own) == 1 or (len(push) == 1 and rows is None):
                own |= np.bitwise_or.reduce(push)
            elif rows is None:
                own |= push
            else:
                np.bitwise_or.at(own, rows, push)

    def on(self, node: Expression) -> Array:
        return self._pushes[node]

    def hand_to_piece(self, piece: Piece, push: Array) -> None:
        """An auxiliary that is pushed down, as `push` says by owner, pushes its pieces down."""
        direction = DOWN if piece.sign > 0 else UP
        self._add(piece.value, push[piece.owners] & ~BOTH | direction | SHARP | BENT, piece.rows)

    def hand_on(self, node: Expression, push: Array) -> None:
        if not push.any() or is_stepwise(node):
            return
        if isinstance(node, WRAPPERS):
            self._add(node.operands[0], push)
        elif isinstance(node, Take):
            self._add(node.operands[0], push, node.rows)
        elif isinstance(node, Merge):
            for operand, rows in zip(node.operands, node.rows):
                self._add(operand, push[rows])
        elif isinstance(node, Reduce):
            lost = BOTH | UNSIGNED | CURVED if node.name == "mul" else 0
            self._add(node.operands[0], _with(push, SHARP | BENT | lost)[node.owners])
        elif isinstance(node, Apply):
            if node.name in ("mul", "pow"):
                for edge, order in vanishing_orders(node):
                    self._orders.setdefault(edge, order)
            for place, own in self._through(node, push & ~(SHARP | BENT)):
                order = self._orders.get((node, place), 1.0)
                self._add(
                    node.operands[place], _with(own, SHARP * (order <= 1) | BENT * (order < 2))
                )
        else:
            unknown = np.bitwise_or.reduce(push, keepdims=True) | BOTH | UNSIGNED | CURVED
            for operand in node.operands:
                self._add(operand, unknown | SHARP | BENT)

    def _through(self, node: Apply, push: Array) -> Iterator[tuple[int, Array]]:
        name, trend, curved = node.name, OPERATORS[node.name].trend, _with(push, CURVED)
        for place, operand in enumerate(node.operands):
            if not self._is_wanted(operand):
                continue
            if name in ("add", "neg"):
                yield place, push if name == "add" else _flipped(push)
            elif trend in (RISING, FALLING):
                own = curved if trend is RISING else _flipped(curved)
                yield place, _with(own, BOTH * (own & _levelling_pushes(name) != 0))
            elif name == "select":
                yield place, _with(push, GUARDED) * (place > 0)
            elif name == "mul" or (name in ("div", "quotient") and place == 0):
                yield place, self._times(push, node.operands[1 - place])
            elif name in ("div", "quotient"):
                yield place, _with(curved, BOTH | UNSIGNED * self._may_vanish(operand))
            elif trend is EVEN:
                yield place, _along(curved, self.ranges.of(operand))
            elif name == "pow":
                divides = self.ranges.of(node.operands[1]).low < 0
                has_pole = divides & self._may_vanish(node.operands[0])
                own = _along(curved, self._slope_of_power(node, place))
                yield place, _with(own, BOTH * (divides | (place == 1)) | UNSIGNED * has_pole)
            else:
                yield place, _with(curved, BOTH | UNSIGNED)

    def _may_vanish(self, value: Operand) -> Any:
        low, high = self.ranges.of(value)
        return (low <= 0) & (high >= 0)

    def _slope_of_power(self, node: Apply, place: int) -> Range:
        """Only the signs count."""
        base, exponent = map(self.ranges.of, node.operands)
        if place == 1:
            return Range(base.low - 1, base.high - 1)
        is_whole = (exponent.low == exponent.high) & (exponent.low > 0) & (exponent.low % 1 == 0)
        is_even = is_whole & (exponent.low % 2 == 0)
        is_plain = (base.low >= 0) | is_whole
        signs = zip(base, exponent, (-1.0, 1.0))
        return Range(*(np.where(is_even, b, np.where(is_plain, e, any_)) for b, e, any_ in signs))

    def _times(self, push: Array, factor: Operand) -> Array:
        slope = self.ranges.of(factor)
        if varies(factor):
            return _along(_with(push, CURVED | BOTH * self._may_vanish(factor)), slope)
        is_open = (slope.low < 0) & (slope.high > 0)
        if not isinstance(factor, Expression) or not np.any(is_open):
            return _along(push, slope)
        signs = np.where(np.atleast_1d(self._usual.of(factor).high) < 0, -1.0, 1.0)
        signed = algebra.multiply(signs.item() if len(signs) == 1 else signs, factor)
        self._assumed.append(signed)
        return _with(_along(push, Range(signs, signs)), ASSUMED)

    @cached_property
    def _usual(self) -> Ranges:
        return Ranges(self._program, at_defaults=True)

    def assumptions_hold(self) -> Any:
        """1 or 0, for the inputs of a solve."""
        least: Any = np.inf
        for value in self._assumed:
            own = algebra.fold("min", value, np.zeros(rows_of(value), np.intp), 1, np.inf)
            least = algebra.apply("min", least, own)
        return algebra.named("", algebra.apply(">=", least, 0.0))
