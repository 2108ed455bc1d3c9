"""Continuous time in a program.

A state, a control, an algebraic variable and a clock are each a block of variables, and a `Read` of
one means its value at any time. Each member of a `time` declaration is a *phase*. passes/time turns
such a program into an ordinary one.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from almdsl.errors import ModelError
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.ir.expressions import (
    Expression,
    Merge,
    Operand,
    Read,
    Reduce,
    Root,
    RungeKutta,
    Take,
    count_of,
)
from almdsl.ir.walk import in_order

# The roles of variables.
TIMELESS, CLOCK, STATE, CONTROL, ALGEBRAIC = range(5)
NO_PHASE = -1


class Rate(Expression):
    """The rate of the states that its operand reads."""

    __slots__ = ()

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Rate(operands)


class Functional(Expression):
    """A number made of what varies with time: "initial", "final", "integral", or "at", whose second
    operand is the time."""

    __slots__ = ("name",)

    def __init__(self, name: str, operands: tuple[Operand, ...]) -> None:
        super().__init__(operands, max(map(count_of, operands)), varies=True)
        self.name = name

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Functional(self.name, operands)


def is_functional(node: Expression) -> bool:
    return type(node) is Functional


@dataclass(frozen=True, eq=False)
class Time:
    roles: Array  # Of each variable.
    phases: Array  # Of each variable.
    clocks: tuple[Block, ...]
    first: Operand  # When each phase begins,
    last: Operand  # and ends.
    has_start: Array  # Whether each variable was given one.
    equations: frozenset[str]  # The constraints that were written with `=`.
    _known: dict[Expression, Array | None] = field(default_factory=dict)

    @property
    def phase_count(self) -> int:
        return sum(clock.size for clock in self.clocks)

    def role(self, block: Block) -> int:
        return int(self.roles[block.first]) if block.size else TIMELESS

    def role_of(self, read: Read) -> int:
        """All that one node reads is of one block."""
        return int(self.roles[read.positions].flat[0]) if read.varies else TIMELESS

    def phase_name(self, phase: int) -> str:
        for clock in self.clocks:
            if phase < clock.size:
                break
            phase -= clock.size
        return clock.label(clock.first + phase)

    def phases_of(self, value: Operand) -> Array | None:
        """For each row, the phase in which it varies, or NO_PHASE. None if no row varies."""
        if not isinstance(value, Expression) or not value.varies:
            return None
        known = self._known
        if value not in known:
            for node in in_order([value], lambda node: node in known or not node.varies):
                if node not in known:
                    known[node] = self._of_node(node) if node.varies else None
        return known[value]

    def reads(self, value: Operand) -> set[Any]:
        """The roles of what it reads at one instant, and `Rate` if it has one."""
        nodes = in_order([value], lambda node: is_functional(node) or not node.varies)
        roles: set[Any] = {self.role_of(node) for node in nodes if isinstance(node, Read)}
        return roles | {Rate for node in nodes if isinstance(node, Rate)}

    def _of_node(self, node: Expression) -> Array | None:
        if isinstance(node, Read):
            phases = np.atleast_1d(self.phases[node.positions])
            return None if phases[0] == NO_PHASE else phases
        own = [self._known[o] if isinstance(o, Expression) else None for o in node.operands]
        if isinstance(node, Functional):
            self._check_functional(node, own)
            return None
        varying = [phases for phases in own if phases is not None]
        if not varying:
            return None
        if isinstance(node, RungeKutta | Root):
            message = "an integrator cannot be given what varies with time"
            raise ModelError(message, node.span, "state the equation with `der`")
        count = max(node.count, 1)
        if isinstance(node, Take):
            return np.asarray(varying[0][node.rows % len(varying[0])])
        if isinstance(node, Reduce):
            return self._joined(node, [(node.owners, varying[0])], count)
        if isinstance(node, Merge):
            pairs = [(rows, phases) for rows, phases in zip(node.rows, own) if phases is not None]
            return self._joined(node, pairs, count)
        first = varying[0]
        if len(first) == count and all(p is first or (p == first).all() for p in varying):
            return first
        return self._joined(node, [(np.arange(count), phases) for phases in varying], count)

    def _joined(self, node: Expression, pairs: list[tuple[Array, Array]], count: int) -> Array:
        rows = np.concatenate([own for own, _ in pairs])
        phases = np.concatenate([np.broadcast_to(phases, len(own)) for own, phases in pairs])
        joined = np.full(count, NO_PHASE)
        np.maximum.at(joined, rows, phases)
        for clash in np.flatnonzero((phases != NO_PHASE) & (phases != joined[rows]))[:1]:
            names = self.phase_name(phases[clash]), self.phase_name(joined[rows[clash]])
            raise ModelError(
                "this joins what varies with `{}` and with `{}`".format(*names),
                node.span,
                "phases meet only through `initial`, `final`, `at` and `integral`",
            )
        return joined

    def _check_functional(self, node: Functional, own: list[Array | None]) -> None:
        if node.name == "at" and own[1] is not None:
            message = "the time of `at` cannot itself vary with time"
            raise ModelError(message, node.span, "delays are not supported; give a number")
        is_open = own[0] is None or (own[0] == NO_PHASE).any()
        if node.name == "integral" and is_open and self.phase_count > 1:
            message = "this does not vary with time, so it does not say which phase to integrate"
            raise ModelError(message, node.span, "multiply it by the phase's duration instead")
