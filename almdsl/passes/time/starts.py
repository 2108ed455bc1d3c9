"""A start for the functions of time: their own, or else straight lines between their ends."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from almdsl.ir.addends import Addend, addends, opened_addends
from almdsl.ir.columns import Array, spread
from almdsl.ir.expressions import Expression, Operand, Read
from almdsl.ir.program import Constraints, Variables
from almdsl.ir.reads import reads_of
from almdsl.ir.time import CONTROL, STATE, Functional, is_functional
from almdsl.ir.walk import in_order
from almdsl.passes.time.expansion import Expansion, Points, rows_of
from almdsl.passes.time.mesh import PLAIN, Grid
from almdsl.passes.time.structure import less_limit, members_of


class Attributes(NamedTuple):
    """Of each written variable, for some inputs."""

    lower: Array
    upper: Array
    typical: Array


def attributes_of(numbers: Expansion) -> Attributes:
    program = numbers.grid.program
    found = np.repeat([[-np.inf], [np.inf], [0.0]], program.variable_count, axis=1)
    for own in (s for s in program.statements if isinstance(s, Variables)):
        for line, parts in zip(found, (own.lower, own.upper, own.typical)):
            for part in parts:
                line[own.block.positions][part.members] = numbers.timeless(part.value)
    return Attributes(np.fmax(found[0], -np.inf), np.fmin(found[1], np.inf), np.abs(found[2]))


def _terms(value: Operand, count: int) -> Iterator[tuple[Addend, int]]:
    """The addends, with those inside `initial` and `final`; and 1 for each of the last kind."""
    for term in addends(value, np.arange(count)):
        if isinstance(term.value, Functional) and term.value.name in ("initial", "final"):
            inside = opened_addends(term._replace(value=term.value.operands[0]))
            yield from ((own, int(term.value.name == "final")) for own in inside)
        else:
            yield term, 0


class EndConditions:
    """The equations that are linear in the ends of states, with all else at its start. End k is the
    initial value of variable k, and the final values follow."""

    def __init__(self, numbers: Expansion) -> None:
        program, time = numbers.grid.program, numbers.time
        self._count = program.variable_count
        terms, constants, first = [np.zeros((3, 0))], [np.zeros(0)], 0
        equations = (s for s in program.statements if isinstance(s, Constraints))
        for statement in (s for s in equations if s.block.name in time.equations):
            for part in (p for p in statement.body if time.phases_of(p.value) is None):
                count = len(members_of(statement, part))
                constant = np.zeros(count)
                for term, end in _terms(less_limit(statement, part), count):
                    owners = np.atleast_1d(term.owners)
                    rows = np.arange(len(owners)) if term.rows is None else term.rows
                    rows, weights = rows % rows_of(term.value), spread(term.weights, len(owners))
                    if isinstance(term.value, Read) and time.role_of(term.value) == STATE:
                        ends = np.atleast_1d(term.value.positions)[rows] + self._count * end
                        terms.append(np.array([first + owners, ends, weights]))
                    elif time.phases_of(term.value) is not None or any(
                        map(is_functional, in_order([term.value]))
                    ):
                        constant[owners] = np.nan
                    else:
                        values = np.atleast_1d(numbers.timeless(term.value))
                        np.add.at(constant, owners, weights * values[rows % len(values)])
                constants.append(constant)
                first += count
        rows, ends, self._weights = np.hstack(terms)
        self._rows, self._ends = rows.astype(np.intp), ends.astype(np.intp)
        self._constants = np.concatenate(constants)

    def resolve(self, ends: Array) -> None:
        """Fill in each end that is NaN, and is the only such one in an equation."""
        flat, rows, count = ends.reshape(-1), self._rows, len(self._constants)
        while True:
            is_open = np.isnan(flat[self._ends])
            known = np.where(is_open, 0, self._weights * flat[self._ends])
            rest = (self._constants + np.bincount(rows, known, count))[rows]
            found = -rest / self._weights
            is_due = is_open & (np.bincount(rows, is_open, count)[rows] == 1) & np.isfinite(found)
            if not is_due.any():
                return
            flat[self._ends[is_due]] = found[is_due]

    def stated(self) -> Array:
        """The initial values and the final ones, with NaN where the equations leave one open."""
        ends = np.full((2, self._count), np.nan)
        self.resolve(ends)
        return ends

    def joined(self) -> Array:
        """A state with one end stays level, and hands that on to the phase that it is tied to."""
        ends = self.stated()
        while True:
            for wanted in (1, 0):
                is_due = np.isnan(ends[wanted]) & ~np.isnan(ends[1 - wanted])
                if is_due.any():
                    ends[wanted, is_due] = ends[1 - wanted, is_due]
                    self.resolve(ends)
                    break
            else:
                return ends


def first_values(grid: Grid, inputs: Array) -> Array:
    """For each variable of the grid."""
    values, time = np.zeros(grid.size), grid.time
    numbers = Expansion(grid, values, inputs)
    lower, upper, _ = attributes_of(numbers)
    described = [s for s in grid.program.statements if isinstance(s, Variables)]
    for own in (s for s in described if not time.role(s.block)):
        for part in own.start:
            places = grid.places[own.block.positions][part.members]
            values[places] = np.nan_to_num(numbers.timeless(part.value))
    is_timeless = grid.places >= 0
    places = grid.places[is_timeless]
    values[places] = values[places].clip(lower[is_timeless], upper[is_timeless])
    _give_durations(grid, values, inputs, lower, upper)
    if grid.switches:
        values[grid.switches.positions] = grid.mesh.knots[grid.mesh.kinds != PLAIN]
    numbers = Expansion(grid, values, inputs)
    first, last = EndConditions(numbers).joined()
    # A control starts off its bounds, where it may have no effect.
    is_central = (time.roles == CONTROL) & ((lower >= 0) | (upper <= 0)) & (upper - lower < np.inf)
    level = (np.where(is_central, lower, 0) + np.where(is_central, upper, 0)) / 2
    first, last = (np.where(np.isnan(end), level, end) for end in (first, last))
    for own in (s for s in described if s.block.name in grid.pieces):
        members, (basis, positions) = own.block.positions, grid.pieces[own.block.name]
        found = first[members] + (last - first)[members] * grid.node_fractions(own.block)
        if time.has_start[members].any():
            given, points = found.copy(), Points.in_each(grid.mesh.intervals, basis.nodes)
            for part in own.start:
                count = np.size(np.arange(own.block.size)[part.members])
                value = spread(numbers.along(part.value, points.every(count)), points.count * count)
                given[:, :, part.members] = value.reshape(*positions.shape[:2], count)
            found = np.where(time.has_start[members] & np.isfinite(given), given, found)
        values[positions] = found.clip(lower[members], upper[members])
    return values


def _give_durations(grid: Grid, values: Array, inputs: Array, lower: Array, upper: Array) -> None:
    """An end with no start would leave its phase no length, in which nothing has an effect."""
    last = grid.time.last
    if not isinstance(last, Expression) or not last.varies:
        return
    for phase in range(grid.time.phase_count):
        read = reads_of(last, np.array([phase]), lambda _: False).variables
        for own in read[~grid.time.has_start[read]].tolist():
            duration = np.atleast_1d(Expansion(grid, values, inputs).durations)
            longer = values[grid.places[own]] + max(1 - duration[phase % len(duration)], 0)
            is_boxed = upper[own] - lower[own] < np.inf and grid.time.phase_count == 1
            middle = np.sqrt(lower[own] * upper[own]) if is_boxed and lower[own] > 0 else longer
            values[grid.places[own]] = np.fmin(middle, upper[own])


def largest_values(grid: Grid, values: Array) -> Array:
    """Of each written variable, over all times."""
    owners, largest = grid.owners(), np.zeros(grid.program.variable_count + 1)
    np.maximum.at(largest, owners, np.abs(values))
    return largest[:-1]
