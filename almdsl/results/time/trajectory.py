"""The values of a grid's variables, as functions of time."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, spread
from almdsl.ir.expressions import Operand, Read
from almdsl.ir.time import CLOCK, CONTROL, TIMELESS
from almdsl.passes.time.expansion import Entries, Expansion, Points
from almdsl.passes.time.mesh import PLAIN, Grid
from almdsl.passes.time.starts import Attributes, attributes_of, largest_values

# Gives some members of a block, which share a phase, at fractions of it: a line for each fraction.
Source = Callable[[Block, Array, Array], Array]
_INSIDE = 1e-7  # Of an interval. So far from a knot, it is clear which side is meant.
_TRACE = 1e-7  # Of the other sizes. Anything smaller is taken for a zero.
_SLACK = 1e-9


class Trajectory(Expansion):
    """Its mesh has each switch where the values put it. Controls are kept within their bounds."""

    values: Array
    inputs: Array

    def __init__(self, grid: Grid, values: Array, inputs: Array) -> None:
        if grid.switches and np.isfinite(values[grid.switches.positions]).all():
            places, grid = values[grid.switches.positions], copy(grid)
            grid.mesh = grid.mesh.moved(places)
        super().__init__(grid, values, inputs)

    @cached_property
    def attributes(self) -> Attributes:
        return attributes_of(self)

    @cached_property
    def begins(self) -> Array:
        return spread(self.first, self.time.phase_count)

    @cached_property
    def spans(self) -> Array:
        return spread(self.durations, self.time.phase_count)

    @cached_property
    def sizes(self) -> Array:
        """Of each written variable: its largest value, unless that is a mere trace."""
        largest = largest_values(self.grid, self.values)
        usual = min(largest[self.time.roles > CLOCK].max(initial=0), 1) or 1
        typical = self.attributes.typical
        sizes = np.where(typical > 0, typical, np.where(largest > _TRACE * usual, largest, usual))
        sizes[self.time.roles == CLOCK] = np.abs(self.spans)
        return np.maximum(sizes, largest)

    @property
    def function_sizes(self) -> Array:
        """With 0 for a timeless variable, whose size is left to the solver."""
        return np.asarray(self.sizes * (self.time.roles != TIMELESS))

    def function(self, node: Read, entries: Entries) -> Any:
        found = super().function(node, entries)
        if self.time.role_of(node) != CONTROL:
            return found
        written = np.atleast_1d(node.positions)
        written = written[entries.rows % len(written)]
        return found.clip(self.attributes.lower[written], self.attributes.upper[written])

    def everywhere(self, offsets: Array) -> Array:
        """By interval and by offset into it: each written variable, and then each one's rate."""
        time, mesh, count = self.time, self.mesh, len(self.time.roles)
        found = np.zeros((mesh.intervals, len(offsets), 2 * count))
        values, rates = found[:, :, :count], found[:, :, count:]
        points, lengths = Points(offsets, offsets), (mesh.widths * self.spans[:, None]).T
        for block in self.grid.functions:
            (basis, positions), own = self.grid.pieces[block.name], block.positions
            coefficients = self.values[positions]
            values[:, :, own] = points.weights(basis) @ coefficients
            if time.role(block) == CONTROL:
                bounds = self.attributes.lower[own], self.attributes.upper[own]
                values[:, :, own] = values[:, :, own].clip(*bounds)
            else:
                changes = points.weights(basis, True) @ (coefficients - coefficients[:, :1])
                rates[:, :, own] = changes / lengths[:, None, time.phases[own]]
        fractions = mesh.knots.T[:-1, None] + offsets[:, None] * mesh.widths.T[:, None]
        values[:, :, time.roles == CLOCK] = self.begins + fractions * self.spans
        values[:, :, time.roles == TIMELESS] = self.values[self.grid.places[time.roles == TIMELESS]]
        return found

    def at_fractions(self, value: Operand, rows: Array, fractions: Array, side: str) -> Array:
        intervals, offsets = self.mesh.locate(self.phases(value, rows), fractions, side)
        entries = Entries(Points(intervals, offsets), rows, np.arange(len(rows)))
        return spread(self.along(value, entries), len(rows))

    def at_times(self, value: Operand, count: int, times: Array) -> Array:
        """A line of the value's rows for each time. A row is NaN outside its own phase."""
        rows, which = np.tile(np.arange(count), len(times)), np.repeat(np.arange(len(times)), count)
        if len(rows) == 0:
            return np.zeros((len(times), count))
        phases = self.phases(value, rows)
        fractions = (times[which] - self.begins[phases]) / self.spans[phases]
        found = self.at_fractions(value, rows, np.nan_to_num(fractions).clip(0, 1), "right")
        is_inside = np.abs(fractions - 0.5) <= 0.5 + _SLACK
        return np.where(is_inside, found, np.nan).reshape(len(times), count)

    def source(self, block: Block, members: Array, fractions: Array) -> Array:
        basis, positions = self.grid.pieces[block.name]
        phases = np.full(len(fractions), self.time.phases[block.first + members[0]])
        intervals, offsets = self.mesh.locate(phases, fractions)
        coefficients = self.values[positions[:, :, members]][intervals]
        return np.asarray(np.einsum("pc,pcm->pm", basis.values(offsets), coefficients))

    def onto(self, grid: Grid, source: Source | None = None) -> Array:
        """The values for another grid of the same model. The functions may be from elsewhere."""
        values, is_timeless = np.zeros(grid.size), self.time.roles == TIMELESS
        values[grid.places[is_timeless]] = self.values[self.grid.places[is_timeless]]
        if grid.switches:
            values[grid.switches.positions] = grid.mesh.knots[grid.mesh.kinds != PLAIN]
        for block in grid.functions:
            (basis, positions), phases = grid.pieces[block.name], self.time.phases[block.positions]
            is_jumping = block.name in grid.mesh.orders
            nodes = basis.nodes.clip(_INSIDE, 1 - _INSIDE) if is_jumping else basis.nodes
            for phase in np.flatnonzero(np.bincount(phases)).tolist():
                members = np.flatnonzero(phases == phase)
                knots, widths = grid.mesh.knots[phase, :-1, None], grid.mesh.widths[phase, :, None]
                found = (source or self.source)(block, members, (knots + nodes * widths).ravel())
                own = block.first + members
                found = found.clip(self.attributes.lower[own], self.attributes.upper[own])
                values[positions[:, :, members].reshape(found.shape)] = found
        return values
