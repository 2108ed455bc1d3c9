"""Simulate step by step, for a start and a mesh. Radau's method takes stiff equations in stride."""

import time as clock
from typing import NamedTuple

import numpy as np

from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.passes.time.bases import continuous
from almdsl.passes.time.mesh import CORNER, PLAIN, Grid
from almdsl.passes.time.starts import EndConditions
from almdsl.results.time.accuracy import tail
from almdsl.results.time.corners import Line, mesh_of
from almdsl.results.time.pointwise import Phase, Pointwise
from almdsl.results.time.trajectory import Trajectory

_AIM = 0.1  # Of the tolerance.
_MOST_STEPS = 20_000
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.01, 0.2, 1e-13
_SAMPLES = np.linspace(0, 1, 9)


class Path(NamedTuple):
    line: Line
    points: Array  # By interval, node (with the start first) and column.


class Halted(NamedTuple):
    phase: int
    time: float


class Simulation:
    """From the states that the equations give at the start of each phase. Controls and parameters
    are as in `start`."""

    def __init__(self, start: Trajectory, pointwise: Pointwise, tolerance: float, deadline: float):
        self._start, self._pointwise = start, pointwise
        self._tolerance, self._deadline = tolerance, deadline
        self._paths: dict[int, Path] = {}
        self.halted: Halted | None = None

    def run(self) -> tuple[Grid, Array] | None:
        start, conditions = self._start, EndConditions(self._start)
        ends, constants = conditions.stated(), self._pointwise.constants(start)
        ends[1] = np.nan
        waiting = dict(enumerate(self._pointwise.phases))
        while waiting:
            is_ready = {
                n: np.isfinite(ends[0, p.columns[p.states]]).all() for n, p in waiting.items()
            }
            if not any(is_ready.values()):
                return None
            for number in (n for n, ready in is_ready.items() if ready):
                phase = waiting.pop(number)
                states = phase.columns[phase.states]
                if (path := self._march(number, phase, ends[0, states], constants)) is None:
                    return None
                self._paths[number], ends[1, states] = path, path.points[-1, -1, phase.states]
            conditions.resolve(ends)
        lines = [self._paths[number].line for number in sorted(self._paths)]
        grid = Grid(start.grid.program, mesh_of(lines, start.mesh))
        return grid, start.onto(grid, self._source)

    def _source(self, block: Block, members: Array, fractions: Array) -> Array:
        number = int(self._start.time.phases[block.first + members[0]])
        (knots, _), points = self._paths[number]
        columns = self._pointwise.phases[number].columns
        order = np.argsort(columns)
        own = order[np.searchsorted(columns[order], block.first + members)]
        intervals = np.searchsorted(knots[1:-1], fractions)
        offsets = (fractions - knots[intervals]) / np.diff(knots)[intervals]
        weights = continuous(points.shape[1] - 1).values(offsets)
        return np.asarray(np.einsum("pc,pcm->pm", weights, points[:, :, own][intervals]))

    def _march(self, number: int, phase: Phase, state: Array, constants: Array) -> Path | None:
        start, mesh = self._start, self._start.mesh
        basis, span = continuous(mesh.degree), start.spans[number]
        given = start.everywhere(_SAMPLES)[:, :, phase.columns].reshape(-1, len(phase.columns))
        when = (mesh.knots[number, :-1, None] + _SAMPLES * mesh.widths[number, :, None]).ravel()
        is_given = phase.roles != -1
        is_given[phase.unknowns] = False
        corners = mesh.knots[number, mesh.kinds[number] != PLAIN].tolist()[:0:-1]
        last = given[0].copy()
        last[phase.states] = state
        knots, kinds, found, step = [0.0], [CORNER], list[Array](), _FIRST_STEP
        sizes, states = np.abs(last[phase.unknowns]), len(phase.states)
        for _ in range(_MOST_STEPS):
            if step < _SHORTEST_STEP or not span > 0 or clock.perf_counter() > self._deadline:
                break
            is_last = knots[-1] + 1.1 * step >= corners[-1]
            width = corners[-1] - knots[-1] if is_last else step
            points = np.tile(last, (1, basis.size, 1))
            for column in np.flatnonzero(is_given).tolist():
                points[0, :, column] = np.interp(
                    knots[-1] + width * basis.nodes, when, given[:, column]
                )
            least = 1e-3 * self._tolerance * _floored(sizes)
            starts, lengths = last[None, phase.states], np.array([width * span])
            if not phase.simulate(points[:, 1:], starts, lengths, constants, least):
                step = width / 4
                continue
            reached = np.maximum(sizes, np.abs(points[0][:, phase.unknowns]).max(axis=0))
            errors = tail(basis.modes @ points[0][:, phase.states]) / _floored(reached)[:states]
            excess = errors.max(initial=0) / (_AIM * self._tolerance)
            step = width * np.clip(0.9 * (excess + 1e-30) ** (-1 / basis.size), 0.2, 4)
            step = min(step, _LONGEST_STEP)
            if excess <= 1:
                last, sizes = points[0, -1], reached
                found.append(points[0])
                knots.append(corners.pop() if is_last else knots[-1] + width)
                kinds.append(CORNER if is_last else PLAIN)
                if not corners:
                    return Path((np.array(knots), np.array(kinds)), np.array(found))
        self.halted = Halted(number, start.begins[number] + knots[-1] * span)
        return None


def _floored(sizes: Array) -> Array:
    """A state that begins at zero has no size of its own yet."""
    return np.maximum(sizes, 1e-6 * (min(sizes.max(initial=0), 1) or 1))
