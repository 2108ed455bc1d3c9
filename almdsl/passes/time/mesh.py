"""A mesh, and the variables that stand for functions of time on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from almdsl import limits
from almdsl.errors import ModelError
from almdsl.ir.blocks import Block, size_of
from almdsl.ir.columns import Array
from almdsl.ir.members import Members, Progression
from almdsl.ir.program import Program
from almdsl.ir.time import CLOCK, STATE, TIMELESS
from almdsl.passes.time.bases import Basis, bernstein, continuous, nodal

# The kinds of knot. A corner stays where it is from mesh to mesh. A switch is a variable, and the
# plain knots between it and the next corner or switch move with it.
PLAIN, CORNER, SWITCH = range(3)
SWITCHES = "%switches"
_SAME_TIME = 1e-14


@dataclass(frozen=True, eq=False)
class Mesh:
    """*Knots* divide each phase into the same number of intervals, so that results are arrays."""

    knots: Array  # A line for each phase, of fractions of it from 0 to 1.
    kinds: Array  # Of each knot.
    degree: int  # Of a state within an interval.
    # The controls that are in Bernstein's form, with the number of their coefficients.
    orders: Mapping[str, int] = field(default_factory=dict)
    is_fixed: bool = False
    is_still: bool = False  # Its switches are variables, but may not move.
    substeps: int = 0  # Of the Runge-Kutta method, if it is for shooting.

    @classmethod
    def even(cls, phases: int, intervals: int, degree: int) -> "Mesh":
        knots = np.tile(np.linspace(0, 1, intervals + 1), (phases, 1))
        return cls(knots, np.where(knots % 1 == 0, CORNER, PLAIN), degree)

    @property
    def intervals(self) -> int:
        return int(self.knots.shape[1] - 1)

    @property
    def widths(self) -> Array:
        return np.diff(self.knots)

    @property
    def has_switches(self) -> bool:
        return bool((self.kinds == SWITCH).any())

    def locate(self, phases: Array, fractions: Array, side: str = "left") -> tuple[Array, Array]:
        """The interval of each time, and how far into it that is. A knot belongs to the interval on
        this side of it."""
        intervals = np.zeros(len(fractions), dtype=np.intp)
        for phase in np.flatnonzero(np.bincount(phases)).tolist():
            own, inner = phases == phase, self.knots[phase, 1:-1]
            nudged = fractions[own] + (-_SAME_TIME if side == "left" else _SAME_TIME)
            intervals[own] = np.searchsorted(inner, nudged)
        first, last = self.knots[phases, intervals], self.knots[phases, intervals + 1]
        return intervals, (fractions - first) / (last - first)

    def spans(self) -> tuple[Array, Array]:
        """For each interval, the corners or switches before and after it, counted through all."""
        before = (np.cumsum(self.kinds != PLAIN) - 1).reshape(self.kinds.shape)[:, :-1]
        return before, before + 1

    def moved(self, places: Array) -> "Mesh":
        """With its corners and switches at these places."""
        lines = np.split(places, np.cumsum((self.kinds != PLAIN).sum(axis=1))[:-1])
        knots = [
            np.interp(own, own[kinds != PLAIN], line)
            for own, kinds, line in zip(self.knots, self.kinds, lines)
        ]
        return replace(self, knots=np.array(knots))


class Pieces(NamedTuple):
    """A function of time as a polynomial in each interval."""

    basis: Basis
    positions: Array  # Of its coefficients, by interval, coefficient and member.


def along(block: Block, name: str, first: int, *axes: Progression) -> Block:
    """The block with more axes in front, of which the first is time."""
    members = Members([*axes, *block.members.factors])
    dummies = ("",) * len(axes) + block.dummies if block.dummies else ()
    timeless = tuple(range(1, len(members.factors)))
    return replace(
        block, name=name, members=members, first=first, dummies=dummies, timeless=timeless
    )


def outside_time(block: Block, first: int) -> Block:
    return replace(block, first=first, timeless=tuple(range(len(block.members.factors))))


class Grid:
    """The variables on a mesh. `x` has the values at the knots, and `x.inner` the others."""

    def __init__(self, program: Program, mesh: Mesh) -> None:
        assert program.time is not None
        self.program, self.time, self.mesh = program, program.time, mesh
        self.blocks: list[Block] = []
        self.parts: dict[str, list[Block]] = {}  # The blocks that each written one has become.
        self.pieces: dict[str, Pieces] = {}
        self.places = np.full(program.variable_count, -1)  # Of each timeless variable.
        count = np.count_nonzero(self.time.roles) * mesh.intervals * mesh.degree
        if count > limits.SET_MEMBERS:
            message = f"this mesh needs {count:,} variables, above the limit of"
            raise ModelError(f"{message} {limits.SET_MEMBERS:,}", remedy="take fewer `intervals`")
        for block in program.variables:
            before, role = len(self.blocks), self.time.role(block)
            if role == TIMELESS:
                self.blocks.append(outside_time(block, size_of(self.blocks)))
                self.places[block.positions] = self.blocks[-1].first + np.arange(block.size)
            elif role != CLOCK:
                self._add_function(block, role)
            self.parts[block.name] = self.blocks[before:]
        self.switches: Block | None = None
        if mesh.has_switches:
            members = Members([Progression(1.0, 1.0, int(np.count_nonzero(mesh.kinds)))])
            self.switches = Block(SWITCHES, None, members, size_of(self.blocks), timeless=(0,))
            self.blocks.append(self.switches)
        self.size = size_of(self.blocks)

    def _add_function(self, block: Block, role: int) -> None:
        mesh, count = self.mesh, self.mesh.intervals
        if role == STATE:
            basis = continuous(mesh.degree)
            main = self._add(block, block.name, Progression(0.0, 1.0, count + 1))[:, None]
            columns = [main[:-1], self._add_inner(block, basis.size - 2), main[1:]]
        elif block.name in mesh.orders:
            basis = bernstein(mesh.orders[block.name])
            main = self._add(block, block.name, Progression(0.0, 1.0, count))[:, None]
            columns = [main, self._add_inner(block, basis.size - 1)]
        else:
            basis = nodal(mesh.degree)
            main = self._add(block, block.name, Progression(1.0, 1.0, count))[:, None]
            columns = [self._add_inner(block, basis.size - 1), main]
        self.pieces[block.name] = Pieces(basis, np.concatenate(columns, axis=1))

    def _add_inner(self, block: Block, count: int) -> Array:
        if count == 0:
            return np.zeros((self.mesh.intervals, 0, block.size), dtype=np.intp)
        axes = Progression(0.0, 1.0, self.mesh.intervals), Progression(1.0, 1.0, count)
        return self._add(block, f"{block.name}.inner", *axes)

    def _add(self, block: Block, name: str, *axes: Progression) -> Array:
        self.blocks.append(made := along(block, name, size_of(self.blocks), *axes))
        shape = *(axis.size for axis in axes), block.size
        return made.first + np.arange(made.size).reshape(shape)

    @property
    def functions(self) -> list[Block]:
        """The written blocks of states, controls and algebraic variables."""
        return [block for block in self.program.variables if block.name in self.pieces]

    def owners(self) -> Array:
        """For each variable here, the written one that it belongs to, or -1."""
        owners = np.full(self.size, -1)
        owners[self.places[self.places >= 0]] = np.flatnonzero(self.places >= 0)
        for block in self.functions:
            owners[self.pieces[block.name].positions] = block.first + np.arange(block.size)
        return owners

    def node_fractions(self, block: Block) -> Array:
        """When each coefficient of a function is, by interval, coefficient and member."""
        phases, nodes = self.time.phases[block.positions], self.pieces[block.name].basis.nodes
        knots, widths = self.mesh.knots[phases, :-1].T, self.mesh.widths[phases].T
        return np.asarray(knots[:, None] + nodes[:, None] * widths[:, None])
