"""Give an expression a variable of its own, and constraints that tie the two together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from almdsl.errors import Span
from almdsl.ir import algebra
from almdsl.ir.blocks import Block
from almdsl.ir.builder import Builder
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Expression, Operand, Read
from almdsl.ir.members import SCALAR, Members, Progression
from almdsl.ir.program import ALL, Change, Part, Parts, Program
from almdsl.ir.walk import in_order
from almdsl.passes.recovery import Recovery, Rewritten
from almdsl.passes.steps import Steps


class Tied(NamedTuple):
    """An auxiliary, and the positions of the constraints that define it."""

    auxiliary: Read
    rows: Array


class Auxiliaries:
    """Adds to a program. The names start with `%`, which none of a model's can."""

    def __init__(self, program: Program, stem: str) -> None:
        self._program, self._builder, self._stem = program, Builder(program), stem
        self._steps = Steps(program)
        self._tables: dict[str, list[Array]] = defaultdict(list)
        self._depths: dict[
            Expression, int
        ] = {}  # How many auxiliaries, one through another, it reads.
        self._depths_by_position: list[int] = []
        self._block: Block | None = None
        self._count = self._rows_of_block = self._depth = 0

    def equal_to(self, value: Operand, count: int, span: Span | None) -> Read:
        """t with no bounds, and t = value."""
        auxiliary = self._variable([value], -np.inf, count, span)
        self.record("lifted_sums", auxiliary.positions)
        self.record(
            "lifted_sum_rows", self._row(algebra.subtract(value, auxiliary), 0.0, 0.0, count)
        )
        return auxiliary

    def above(
        self, pieces: Sequence[tuple[Any, Array]], floor: Any, count: int, span: Span | None
    ) -> Read:
        """t >= floor, with t[owners] >= value for each piece. Its users must push it down."""
        auxiliary = self._variable([value for value, _ in pieces], floor, count, span)
        self._steps.follow_variables(self._last_block, *pieces[0])
        for value, owners in pieces:
            own = algebra.take(auxiliary, owners)
            self._define(own, value, -np.inf, 0.0, len(owners))
        return auxiliary

    def slack_for(self, value: Operand, count: int, span: Span | None) -> Tied:
        """t >= 0, with t = value."""
        auxiliary = self._nonnegative(value, count, span)
        return Tied(auxiliary, self._define(auxiliary, value, 0.0, 0.0, count))

    def positive_part(self, value: Operand, count: int, span: Span | None) -> Read:
        """t >= 0, which starts at max(value, 0). It is for the caller to hold it there."""
        auxiliary = self._nonnegative(value, count, span)
        self._define(auxiliary, value, -np.inf, np.inf, count)
        return auxiliary

    def started_at(self, value: Operand, count: int, span: Span | None) -> Read:
        """t with no bounds, which starts at the value. It is for the caller to `hold` it there."""
        auxiliary = self._variable([value], -np.inf, count, span)
        self._steps.follow_variables(self._last_block, value, np.arange(count))
        self._define(auxiliary, value, -np.inf, np.inf, count)
        return auxiliary

    def hold(self, residual: Operand, count: int) -> None:
        """An equation for the last auxiliary."""
        self._row(residual, 0.0, 0.0, count)

    def parts_of(self, value: Operand, limits: Any, count: int, span: Span | None) -> list[Read]:
        """p, q >= 0 with p - q = value. Where `limits` is 0 and not infinite, they are a pair."""
        value = algebra.named("", value)
        positive = self.positive_part(value, count, span)
        negative = self.slack_for(algebra.subtract(positive, value), count, span).auxiliary
        self.pair(positive, negative, count, limits)
        return [positive, negative]

    def pair(self, first: Read, second: Read, count: int, limits: Any = 0.0) -> None:
        rows = self._row(algebra.multiply(first, second), -np.inf, limits, count)
        self.record("pairs", first.positions, second.positions, rows)

    def root_of(self, squares: Operand, least: Any, count: int, span: Span | None) -> Read:
        """t >= 0, with least <= squares/t - t <= 0."""
        auxiliary = self._nonnegative(squares, count, span)
        body = algebra.subtract(algebra.divide(squares, auxiliary), auxiliary)
        self.record("cones", auxiliary.positions, self._row(body, least, 0.0, count))
        return auxiliary

    def require(
        self, value: Operand, lower: float, upper: float, count: int, span: Span | None
    ) -> Array:
        self._count += 1
        self._block = Block(f"%{self._stem}{self._count}", span, SCALAR, 0)
        self._rows_of_block = 0
        return self._row(value, lower, upper, count)

    def record(self, table: str, *columns: Any) -> None:
        """Add lines to a table of the `Recovery`."""
        self._tables[table].append(np.column_stack(np.broadcast_arrays(*columns)).ravel())

    def finish(self, change: Change | None = None) -> Rewritten:
        """`change` gives the new form of each value of the statements that were there before."""
        before = self._program.changed(change) if change else self._program
        program = self._builder.program()
        statements = (*before.statements, *program.statements[len(before.statements) :])
        program = replace(program, statements=statements, objective=before.objective)
        tables: dict[str, Any] = {name: np.concatenate(own) for name, own in self._tables.items()}
        if "lifted_sums" in tables:
            return Rewritten(program, Recovery(**tables, lifted_sum_depth=self._depth))
        moves = self._steps.moves()
        return Rewritten(program, Recovery(**tables, kink_depth=self._depth, moves=moves))

    @property
    def _last_block(self) -> Block:
        assert self._block is not None
        return self._block

    def _nonnegative(self, value: Operand, count: int, span: Span | None) -> Read:
        auxiliary = self._variable([value], 0.0, count, span)
        self._steps.follow_variables(self._last_block, value, np.arange(count))
        return auxiliary

    def _variable(self, values: list[Any], floor: Any, count: int, span: Span | None) -> Read:
        self._count, self._rows_of_block = self._count + 1, 0
        block = self._builder.variables(f"%{self._stem}{self._count}", span, _members(count))
        self._block = block
        self._builder.describe(block, lower=_limit(floor))
        auxiliary = Read(_positions(block) if count > 1 else block.first, varies=True)
        depth = 1 + max(map(self._depth_of, values))
        self._depths_by_position += [depth] * count
        self._depth = max(self._depth, depth)
        return auxiliary

    def _depth_of(self, value: Operand) -> int:
        depths, first = self._depths, self._program.variable_count
        for node in in_order([value], lambda node: node in depths or not node.varies):
            if isinstance(node, Read) and node.varies:
                last = int(np.max(node.positions))
                depths[node] = self._depths_by_position[last - first] if last >= first else 0
            elif node not in depths:
                below = (depths.get(o, 0) for o in node.operands if isinstance(o, Expression))
                depths[node] = max(below, default=0)
        return depths[value] if isinstance(value, Expression) else 0

    def _define(self, auxiliary: Read, value: Operand, lower: Any, upper: Any, count: int) -> Array:
        rows = self._row(algebra.subtract(value, auxiliary), lower, upper, count)
        self.record("maxima", auxiliary.positions, rows)
        return rows

    def _row(self, body: Operand, lower: Any, upper: Any, count: int) -> Array:
        self._rows_of_block += 1
        owner, number = self._last_block, self._rows_of_block
        name = f"{owner.name}_holds{number if number > 1 else ''}"
        block = self._builder.next_constraints(name, owner.span, _members(count))
        self._builder.constrain(
            block, (Part(np.arange(count), body),), _limit(lower), _limit(upper)
        )
        if "lifted_sums" not in self._tables:  # The multiplier of a lifted sum is computed.
            self._steps.follow_rows(block, body)
        return _positions(block)


def _limit(value: Any) -> Parts:
    return () if isinstance(value, float) and np.isinf(value) else (Part(ALL, value),)


def _members(count: int) -> Members:
    return Members([Progression(1.0, 1.0, count)]) if count > 1 else SCALAR


def _positions(block: Block) -> Array:
    return np.arange(block.first, block.positions.stop)
