"""The model: a program in the form that kernels and tables are made from.

All quantities live in one vector of slots:

    variables | inputs | links of the inputs | links of the variables | constraints | objective

A *link* is an intermediate result, such as a long sum inside a nonlinear function. Each slot after
the inputs is a *row*: a constant, plus a linear function of earlier slots, plus the results of
members of families. Rows are grouped in stages, and a stage reads only those before it.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from almdsl.errors import Diagnostic, Span
from almdsl.ir.blocks import Block, size_of
from almdsl.ir.columns import Array
from almdsl.passes.recovery import Recovery

READS = ("variable", "input", "constant")


class Step(NamedTuple):
    """One line of a formula. An operation's `operands` number earlier steps.

    "variable", "input" and "constant" take a column of the family's table of that kind, and
    "literal" holds the number itself. "fetch" reads the slot whose number is the sum of its
    operands, a table's first slot and a place in it, and holds the table's length.
    """

    name: str
    operands: tuple[int, ...] = ()
    value: float = 0.0


class Formula(NamedTuple):
    steps: tuple[Step, ...]
    results: tuple[int, ...]


@dataclass(frozen=True)
class Family:
    """One small formula, and tables with a line for each member that it is applied to."""

    formula: Formula
    variables: Array  # The slots read that depend on variables.
    inputs: Array  # The other slots read: those of inputs alone, or taken as constant.
    constants: Array
    targets: Array  # The slot that each result is added to.
    # If this is set, the results are residuals, and the engine moves the `variables`, which are the
    # `targets` too, until they vanish. These slots then get the inverse of their Jacobian, by rows.
    inverses: Array | None = None

    @property
    def members(self) -> int:
        return len(self.targets)


@dataclass(frozen=True)
class Stage:
    first: int
    end: int
    varies: bool
    families: tuple[Family, ...]


class Linear(NamedTuple):
    """slots[rows[k]] += coefficients[k] * slots[columns[k]], sorted by row, then column."""

    rows: Array
    columns: Array
    coefficients: Array

    def of_rows(self, first: int, end: int) -> "Linear":
        own = slice(*np.searchsorted(self.rows, [first, end]))
        return Linear(self.rows[own], self.columns[own], self.coefficients[own])


class Numbers(NamedTuple):
    """Bounds or starts. Those at `positions` depend on inputs and are read from `slots`."""

    constants: Array
    positions: Array
    slots: Array

    def given(self, slot_values: Array) -> Array:
        values = self.constants.copy()
        values[self.positions] = slot_values[self.slots]
        return values


class RequiredSlots(NamedTuple):
    """A condition on inputs: each of the slots must be nonzero. There is one for each member."""

    block: Block
    slots: Array
    span: Span
    fault: Diagnostic | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """Its blocks are those that were written. Auxiliaries follow them, and count in its sizes."""

    name: str
    variables: tuple[Block, ...]
    inputs: tuple[Block, ...]
    constraints: tuple[Block, ...]
    objective: Block | None
    maximize: bool
    start: Numbers
    lower: Numbers  # Of the variables, then of the constraints.
    upper: Numbers
    input_defaults: Array  # NaN where an input has none.
    offsets: Array  # The constant of each slot.
    linear: Linear
    stages: tuple[Stage, ...]
    typical: Numbers | None = None  # The sizes given for variables, if any are; 0 for no size.
    requirements: tuple[RequiredSlots, ...] = ()
    horizon: int | None = None
    recovery: Recovery = field(default_factory=Recovery)
    residuals: "Model | None" = None  # Of passes/residuals.py, if the engine is to use them.
    region: "Model | None" = None  # Of passes/jumps.py, with the kind of each jump that it holds.
    jump_kinds: Array | None = None

    @property
    def written_variables(self) -> int:
        return size_of(self.variables)

    @property
    def written_constraints(self) -> int:
        return size_of(self.constraints)

    @property
    def variable_count(self) -> int:
        return len(self.start.constants)

    @property
    def constraint_count(self) -> int:
        return len(self.lower.constants) - self.variable_count

    @property
    def input_count(self) -> int:
        return len(self.input_defaults)

    @property
    def slot_count(self) -> int:
        return len(self.offsets)

    @property
    def first_constraint(self) -> int:
        return self.stages[-1].first

    @property
    def first_varying_row(self) -> int:
        return next(stage.first for stage in self.stages if stage.varies)

    @cached_property
    def has_pairs(self) -> bool:
        """Complementarity that must be enforced whatever the inputs are."""
        rows = self.variable_count + self.recovery.pairs[2::3]
        return bool((self.upper.constants[np.setdiff1d(rows, self.upper.positions)] == 0).any())

    @property
    def has_roots(self) -> bool:
        return any(family.inverses is not None for family in self.families)

    @property
    def families(self) -> list[Family]:
        return [family for stage in self.stages for family in stage.families]
