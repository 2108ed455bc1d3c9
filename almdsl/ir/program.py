"""The program: what every front end makes, every pass rewrites, and lowering reads."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from almdsl.errors import Diagnostic, Span
from almdsl.ir.blocks import Block, size_of
from almdsl.ir.columns import Array, Atom, Index
from almdsl.ir.expressions import Expression, Operand
from almdsl.ir.time import Time

Change = Callable[[Operand], Operand]
ALL = slice(None)


class Part(NamedTuple):
    """A value with a row for each of some members of a block, which count from 0."""

    members: Index | slice
    value: Operand

    def positions_in(self, block: Block) -> Index:
        """A single position is given as a plain number."""
        if not isinstance(self.members, slice):
            return block.first + self.members
        if block.size == 1 and self.members == ALL:
            return block.first
        first, end, stride = self.members.indices(block.size)
        return np.arange(block.first + first, block.first + end, stride)


# Where parts overlap, the later one counts.
Parts = tuple[Part, ...]


def _changed(parts: Parts, change: Change) -> Parts:
    return tuple(Part(members, change(value)) for members, value in parts)


class Requirement(NamedTuple):
    """A condition on inputs, which must be nonzero for each member of the block."""

    block: Block
    holds: Operand
    span: Span
    fault: Diagnostic | None = (
        None  # What to say if it fails, unless it was written as a condition.
    )

    def values(self) -> list[Operand]:
        return [self.holds]

    def changed(self, change: Change) -> "Requirement":
        return self._replace(holds=change(self.holds))


class Variables(NamedTuple):
    """Bounds, starts and sizes may depend on inputs. Where no part gives one, there is none."""

    block: Block
    lower: Parts = ()
    upper: Parts = ()
    start: Parts = ()
    typical: Parts = ()

    def values(self) -> list[Operand]:
        return [part.value for parts in self[1:] for part in parts]

    def changed(self, change: Change) -> "Variables":
        return Variables(self.block, *(_changed(parts, change) for parts in self[1:]))


class Constraints(NamedTuple):
    """lower <= body <= upper. The parts of the body do not overlap."""

    block: Block
    body: Parts = ()
    lower: Parts = ()
    upper: Parts = ()

    def values(self) -> list[Operand]:
        return [part.value for parts in self[1:] for part in parts]

    def changed(self, change: Change) -> "Constraints":
        return Constraints(self.block, *(_changed(parts, change) for parts in self[1:]))


class Objective(NamedTuple):
    """With no block, any feasible point is a solution."""

    block: Block | None = None
    body: Operand = 0.0
    maximize: bool = False

    def values(self) -> list[Operand]:
        return [self.body]

    def changed(self, change: Change) -> "Objective":
        return self._replace(body=change(self.body))


class Complements(NamedTuple):
    """For some members of a block of constraints: `held` is within `lower` and `upper`, and
    `partner` is at least 0 at the lower limit, at most 0 at the upper one, and 0 between them.

    The constraint's body is `held`, or else `partner`, and it gets the multiplier of that.
    """

    block: Block
    members: Array
    held: Operand
    lower: Operand
    upper: Operand
    partner: Operand
    body_is_held: bool = True


Statement = Requirement | Variables | Constraints


class Setting(NamedTuple):
    value: Atom
    span: Span


class Duals(NamedTuple):
    """Multipliers to start from, with the signs that a result has."""

    of_constraints: Array
    of_bounds: Array


@dataclass(frozen=True, eq=False)
class Program:
    name: str
    variables: tuple[Block, ...]
    inputs: tuple[Block, ...]
    input_defaults: Array  # NaN where an input has none.
    statements: tuple[Statement, ...]
    objective: Objective
    horizon: int | None = None  # The length of the time axis, if there is one.
    time: Time | None = None  # Continuous time, which must be transcribed before all else.
    is_traced: bool = False  # Its rows come from one graph, and may share any node.
    duals: Duals | None = None
    settings: Mapping[str, Setting] = field(default_factory=dict)
    notes: tuple[Diagnostic, ...] = ()
    pairs: tuple[Complements, ...] = ()  # A pass turns them into statements.
    kinks: tuple[Diagnostic, ...] = ()  # Where it is not smooth, and no pass makes it so.
    rewrites: tuple[Diagnostic, ...] = ()  # Where a pass has.
    suspects: tuple[Diagnostic, ...] = ()  # What may be the cause, if a row has no value.

    @cached_property
    def constraints(self) -> tuple[Block, ...]:
        return tuple(s.block for s in self.statements if isinstance(s, Constraints))

    @property
    def variable_count(self) -> int:
        return size_of(self.variables)

    @property
    def constraint_count(self) -> int:
        return size_of(self.constraints)

    def expressions(self) -> Iterator[Expression]:
        for statement in (*self.statements, self.objective):
            yield from (value for value in statement.values() if isinstance(value, Expression))

    def changed(self, change: Change) -> "Program":
        """With each value of each statement put through the function."""
        statements = tuple(statement.changed(change) for statement in self.statements)
        return replace(self, statements=statements, objective=self.objective.changed(change))
