"""Write the statements of a program in continuous time on a mesh."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from almdsl.errors import Diagnostic, Span
from almdsl.ir import algebra
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Expression, Operand, varies
from almdsl.ir.members import Members, Progression
from almdsl.ir.program import (
    ALL,
    Constraints,
    Part,
    Parts,
    Program,
    Requirement,
    Statement,
    Variables,
)
from almdsl.ir.time import CLOCK, STATE, TIMELESS
from almdsl.passes.time.expansion import Entries, Expansion, Points, rows_of
from almdsl.passes.time.mesh import PLAIN, SWITCH, Grid, along, outside_time
from almdsl.passes.time.shooting import Shooting
from almdsl.passes.time.structure import less_limit

# A switch may move this share of the way to the next corner or switch, so they never cross.
_REACH = 0.45
_STRIDE = 0.4


class Path(NamedTuple):
    """What a constraint that holds at all times has become."""

    positions: Array  # Of its rows, by interval, node and member.
    is_differential: Array  # For each member. Its rows are then times the interval's length.
    phases: Array


class Transcription:
    """`start` has a number for each variable of the grid, and `sizes` one for each written one, or
    0. If the start `is_carried` over from a solution, it overrides the model's own."""

    def __init__(self, grid: Grid, start: Array, sizes: Array, is_carried: bool) -> None:
        self.grid, self.time, self.mesh = grid, grid.time, grid.mesh
        self._start, self._sizes, self._is_carried = start, sizes, is_carried
        self._expansion = expansion = Expansion(grid)
        self._shooting = Shooting(expansion) if self.mesh.substeps else None
        self._statements: list[Statement] = []
        self._row_count = 0
        self.paths: dict[str, Path] = {}
        self.rows: dict[str, Block] = {}  # The other constraints.
        written = grid.program
        for statement in written.statements:
            if isinstance(statement, Variables):
                self._add_variables(statement)
            elif isinstance(statement, Constraints):
                self._add_constraints(statement)
            else:
                self._statements.append(statement)
        objective = written.objective.changed(expansion.timeless)
        pairs = tuple(
            own._replace(
                block=self.rows[own.block.name],
                held=expansion.timeless(own.held),
                partner=expansion.timeless(own.partner),
            )
            for own in written.pairs
        )
        self._add_switches()
        self._add_conditions()
        self.program: Program = replace(
            written,
            variables=tuple(grid.blocks),
            statements=tuple(self._statements),
            objective=objective,
            horizon=self.mesh.intervals + 1 if self.mesh.is_fixed else None,
            time=None,
            duals=None,
            pairs=pairs,
        )

    # ---- Variables

    def _add_variables(self, written: Variables) -> None:
        role, size = self.time.role(written.block), written.block.size
        sizes = self._sizes[written.block.positions]
        for block in self.grid.parts[written.block.name]:
            lower, upper, typical = (
                _repeated(parts, size, block.size // size) for parts in (*written[1:3], written[4])
            )
            start: Parts = (Part(ALL, self._start[block.positions]),)
            if role == TIMELESS and not self._is_carried:
                follows = any(isinstance(part.value, Expression) for part in written.start)
                start = written.start if follows else start
            elif not self._is_carried:
                start += self._starts_from_inputs(written, block)
            if sizes.any() and not typical:
                typical = (Part(ALL, np.tile(sizes, block.size // size)),)
            self._statements.append(Variables(block, lower, upper, start, typical))

    def _starts_from_inputs(self, written: Variables, block: Block) -> Parts:
        """The numbers are for the inputs' defaults. A start that reads inputs follows them."""
        basis, positions = self.grid.pieces[written.block.name]
        if len(written.start) != 1 or not isinstance(written.start[0].value, Expression):
            return ()
        places, firsts = np.unique(positions, return_index=True)
        firsts = firsts[(places >= block.first) & (places < block.positions.stop)]
        intervals, nodes, members = np.unravel_index(firsts, positions.shape)
        points = Points(intervals, basis.nodes[nodes])
        entries = Entries(points, members, np.arange(len(firsts)))
        value = self._expansion.along(written.start[0].value, entries)
        return (Part(ALL, value),) if isinstance(value, Expression) and not value.varies else ()

    def _add_switches(self) -> None:
        if self.grid.switches is None:
            return
        is_kept = self.mesh.kinds != PLAIN
        places, moves = self.mesh.knots[is_kept], self.mesh.kinds[is_kept] == SWITCH
        moves &= not self.mesh.is_still
        # Nor may it go so far that another knot comes to the place where it was.
        beside = np.pad(self.mesh.widths, ((0, 0), (1, 1)))
        ahead, behind = beside[:, 1:][is_kept], beside[:, :-1][is_kept]
        gaps = np.abs(np.diff(places, prepend=0, append=0))
        bounds = (
            places - moves * np.minimum(_REACH * gaps[:-1], _STRIDE * ahead),
            places + moves * np.minimum(_REACH * gaps[1:], _STRIDE * behind),
        )
        parts = ((Part(ALL, own),) for own in (*bounds, places, np.ones(len(places))))
        self._statements.append(Variables(self.grid.switches, *parts))

    # ---- Constraints

    def _constrain(self, block: Block, body: Parts, lower: Parts, upper: Parts) -> None:
        self._statements.append(Constraints(block, body, lower, upper))
        self._row_count += block.size

    def _add_constraints(self, written: Constraints) -> None:
        block, expansion = written.block, self._expansion
        if all(self.time.phases_of(part.value) is None for part in written.body):
            self.rows[block.name] = made = outside_time(block, self._row_count)
            self._constrain(made, *written.changed(expansion.timeless)[1:])
            return
        count, each = self.mesh.intervals, self.mesh.degree
        axes = [Progression(0.0, 1.0, count), *[Progression(1.0, 1.0, each)] * (each > 1)]
        made = along(block, block.name, self._row_count, *axes)
        rows = np.arange(made.size).reshape(count * each, block.size)
        is_differential, phases = np.zeros(block.size, dtype=bool), np.zeros(block.size, np.intp)
        body, at_start = [], []
        for part in written.body:
            members, value = np.atleast_1d(np.arange(block.size)[part.members]), part.value
            phases[members] = expansion.phases(value, np.arange(len(members)))
            if block.name in self.time.equations and expansion.has_rate(value):
                is_differential[members] = True
                found = self._equation(less_limit(written, part), len(members))
            else:
                found = self._path(value, len(members))
                if self._holds_at_start(value):
                    at_start.append((members, value))
            body.append(Part(rows[:, members].ravel(), found))
        limits = [_repeated(parts, block.size, count * each) for parts in written[2:]]
        if is_differential.any():
            zero = Part(ALL if is_differential.all() else rows[:, is_differential].ravel(), 0.0)
            limits = [(zero,) if zero.members is ALL else (*parts, zero) for parts in limits]
        self._constrain(made, tuple(body), *limits)
        positions = made.first + rows.reshape(count, each, -1)
        self.paths[block.name] = Path(positions, is_differential, phases)
        if at_start:
            self._add_at_start(written, at_start)

    def _holds_at_start(self, value: Operand) -> bool:
        """No node lies at the start of a phase, but its states are there."""
        roles = self.time.reads(value)
        return STATE in roles and roles <= {TIMELESS, CLOCK, STATE}

    def _equation(self, value: Operand, rows: int) -> Any:
        if self._shooting:
            return self._shooting.defects(value, rows)
        return self._expansion.times_length(value, self._expansion.nodes.every(rows))

    def _path(self, value: Operand, rows: int) -> Any:
        points = self._expansion.nodes
        if self._shooting:
            points = self._shooting.ends if self._holds_at_start(value) else self._shooting.starts
        return self._expansion.along(value, points.every(rows))

    def _add_at_start(self, written: Constraints, parts: list[tuple[Array, Operand]]) -> None:
        members = np.concatenate([own for own, _ in parts])
        body, first, expansion = [], 0, self._expansion
        for own, value in parts:
            rows = np.arange(len(own))
            found = expansion.along(value, Entries(expansion.ends, rows, rows * 0))
            body.append(Part(first + rows, found))
            first += len(own)
        lower, upper = (
            tuple(
                Part(ALL, algebra.take(part.value, members % rows_of(part.value))) for part in own
            )
            for own in written[2:]
        )
        block = self._listing(f"{written.block.name}.initial", written.block.span, len(members))
        self._constrain(block, tuple(body), lower, upper)

    def _listing(self, name: str, span: Span | None, count: int) -> Block:
        members = Members([Progression(1.0, 1.0, count)])
        self.rows[name] = Block(name, span, members, self._row_count, timeless=(0,))
        return self.rows[name]

    def _add_conditions(self) -> None:
        """A phase must not run backwards, and the time of an `at` must lie within it."""
        expansion, first = self._expansion, 0
        for clock in self.time.clocks:
            phases = first + np.arange(clock.size)
            first += clock.size
            duration = algebra.take(expansion.durations, phases % rows_of(expansion.durations))
            if varies(duration):
                block = self._listing(f"{clock.name}.duration", clock.span, clock.size)
                self._constrain(block, (Part(ALL, duration),), (Part(ALL, 0.0),), ())
            elif isinstance(duration, Expression):
                fault = f"the time `{clock.name}` does not end after it begins"
                self._require(algebra.apply(">", duration, 0.0), clock.span, fault)
        for number, (fraction, span) in enumerate(expansion.conditions, 1):
            if fraction.varies:
                block = self._listing(f"at.{number}", span, rows_of(fraction))
                self._constrain(block, *((Part(ALL, own),) for own in (fraction, 0.0, 1.0)))
            else:
                distance = algebra.apply("abs", algebra.subtract(fraction, 0.5))
                holds = algebra.apply("<=", distance, 0.5 + 1e-9)
                self._require(holds, span, "the time of this `at` is outside its span of time")

    def _require(self, holds: Expression, span: Any, message: str) -> None:
        block = Block("", span, Members(), 0, (rows_of(holds),))
        fault = Diagnostic(message, span, "check the inputs that it depends on")
        self._statements.append(Requirement(block, holds, span, fault))


def _repeated(parts: Parts, size: int, times: int) -> Parts:
    """Parts of a block of this size, for one that has so many copies of it."""
    repeated = []
    for members, value in parts:
        own = np.atleast_1d(np.arange(size)[members])
        places = (np.arange(times)[:, None] * size + own).ravel()
        rows = np.tile(np.arange(len(own)), times) % rows_of(value)
        repeated.append(Part(ALL if len(own) == size else places, algebra.take(value, rows)))
    return tuple(repeated)
