"""The meshes and starts with which a model in continuous time is tried, one after another."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from almdsl.api.mesh_solves import MeshSolves
from almdsl.ir.columns import Array
from almdsl.ir.time import CONTROL
from almdsl.native.options import Options
from almdsl.passes.time.easing import shared_sizes
from almdsl.passes.time.mesh import Grid, Mesh
from almdsl.passes.time.starts import first_values
from almdsl.results.time.marching import Halted, Simulation
from almdsl.results.time.measurements import through_data
from almdsl.results.time.meshed import Meshing, carried
from almdsl.results.time.trajectory import Trajectory
from almdsl.workload import activity, heavy_work

Adjust = Callable[[Trajectory], Array]
_ROUGH_TOLERANCE = 1e-3  # Of a simulation under controls that are only a guess.
_PATIENCE = 300
_COARSE_INTERVALS, _COARSE_DEGREE = (12, 20), 3  # In all phases together.
_FINE_INTERVALS, _FINE_DEGREE = 48, 2
_DRAWN_CONTROLS = 4
_EASING_WEIGHTS = 10.0, 1000.0


class FirstMeshes:
    """`adjust` changes the model's own start."""

    def __init__(
        self, solves: MeshSolves, options: Options, inputs: Array, adjust: Adjust | None
    ) -> None:
        self._solves, self._options, self._inputs, self._adjust = solves, options, inputs, adjust
        self._continuous = solves.first.continuous
        self.halted: Halted | None = None
        self.step_tolerance: float | None = None  # Of the last simulation that gave a mesh.

    def attempts(self) -> Iterator[tuple[Meshing, float]]:
        """Each with the iterations that it is worth. The last is finer, since a coarse mesh may
        have no solution where the model has one."""
        usual = self._continuous.first_mesh(self._options)
        if not self._continuous.controls:
            if marched := self.simulated(self._start(usual), self._options.mesh_tolerance):
                if fitted := self._through_data(marched):
                    yield fitted, _PATIENCE
                yield Meshing(marched.mesh, marched.values, marched.function_sizes), math.inf
            self.step_tolerance = None
        else:
            yield self._from_lines(usual), _PATIENCE
            marched = self.simulated(self._start(usual), _ROUGH_TOLERANCE)
            self.step_tolerance = None
            for count in _COARSE_INTERVALS:
                start = self._start(self._like(usual, count, _COARSE_DEGREE))
                for values in [start.values, *([marched.onto(start.grid)] if marched else [])]:
                    yield self._eased(start.grid, values), _PATIENCE
            start = self._start(self._like(usual, _COARSE_INTERVALS[0], _COARSE_DEGREE))
            for seed in range(_DRAWN_CONTROLS):
                if steered := self.simulated(_with_drawn_controls(start, seed), _ROUGH_TOLERANCE):
                    yield self._eased(start.grid, steered.onto(start.grid)), _PATIENCE
            self.step_tolerance = None
            if marched:  # Its mesh suits stiff equations.
                is_finer = marched.mesh.intervals > usual.intervals
                yield carried(marched, marched.mesh if is_finer else usual), _PATIENCE
        yield self._from_lines(usual), math.inf
        yield self._from_lines(self._like(usual, _FINE_INTERVALS, _FINE_DEGREE)), math.inf

    def _like(self, usual: Mesh, count: int, degree: int) -> Mesh:
        phases = len(usual.knots)
        mesh = Mesh.even(phases, max(count // phases, count // 4), min(degree, usual.degree))
        return replace(mesh, orders=usual.orders)

    def _start(self, mesh: Mesh) -> Trajectory:
        with heavy_work(), np.errstate(all="ignore"):
            grid = Grid(self._continuous.program, self._continuous.cornered(mesh, self._inputs))
            start = Trajectory(grid, first_values(grid, self._inputs), self._inputs)
            return Trajectory(grid, self._adjust(start), self._inputs) if self._adjust else start

    def _from_lines(self, mesh: Mesh) -> Meshing:
        first, defaults = self._solves.first, self._continuous.program.input_defaults
        is_plain = self._adjust is None and np.array_equal(self._inputs, defaults)
        if is_plain and mesh.degree == first.mesh.degree > _FINE_DEGREE:
            return first.meshing
        start = self._start(mesh)
        return Meshing(start.mesh, start.values)

    def _through_data(self, marched: Trajectory) -> Meshing | None:
        if not self._continuous.samples or self._adjust:
            return None
        with heavy_work(), np.errstate(all="ignore"):
            if (values := through_data(marched)) is None:
                return None
            return carried(Trajectory(marched.grid, values, self._inputs), marched.mesh)

    def _eased(self, grid: Grid, anchor: Array) -> Meshing:
        values, is_function = anchor, grid.time.roles > 0
        for weight in _EASING_WEIGHTS:
            meshing = Meshing(grid.mesh, values, shared_sizes(grid, values) * is_function)
            values = self._solves.eased(meshing, anchor, weight, _PATIENCE)
        return Meshing(grid.mesh, values, Trajectory(grid, values, self._inputs).function_sizes)

    def simulated(self, start: Trajectory, tolerance: float) -> Trajectory | None:
        pointwise = self._continuous.pointwise
        with activity("simulating"), heavy_work(), np.errstate(all="ignore"):
            simulation = Simulation(start, pointwise, tolerance, self._solves.deadline)
            found, self.halted = simulation.run(), simulation.halted
        self.step_tolerance = tolerance if found else None
        return Trajectory(*found, self._inputs) if found else None


def _with_drawn_controls(start: Trajectory, seed: int) -> Trajectory:
    """Each control is moved by a random constant, of about its size."""
    grid, (lower, upper, _) = start.grid, start.attributes
    moves = np.random.default_rng(seed).standard_normal(len(lower)) * (grid.time.roles == CONTROL)
    owners = grid.owners()
    values = start.values + (moves * shared_sizes(grid, start.values))[owners]
    return Trajectory(grid, values.clip(lower[owners], upper[owners]), start.inputs)
