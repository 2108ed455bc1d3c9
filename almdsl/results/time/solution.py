"""A solution along time: its functions, its costates and its error."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from almdsl.errors import ModelError
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, spread
from almdsl.ir.expressions import Operand, Read
from almdsl.ir.time import STATE
from almdsl.passes.time.bases import nodal, radau
from almdsl.passes.time.expansion import Points
from almdsl.passes.time.mesh import SWITCH, Grid
from almdsl.passes.time.starts import EndConditions
from almdsl.results.named import Names, name_in, unknown_name
from almdsl.results.time.accuracy import Errors, errors_of
from almdsl.results.time.meshed import Meshed
from almdsl.results.time.pontryagin import Pontryagin
from almdsl.results.time.switches import Switches
from almdsl.results.time.trajectory import Trajectory
from almdsl.workload import heavy_work

_SHOOTING_DEGREE = 5  # Of the states that are filled in between the knots.


class Series(Mapping[str, Any]):
    """Functions of time by name, at some times. Time is the first axis, unless there is just one.

    One member is `["x[1,a]"]` or `["x", 1, "a"]`. Outside its own phase a function is NaN.
    """

    def __init__(self, blocks: Mapping[str, Block], compute: Any, times: Any) -> None:
        try:
            self.times = np.array(times, dtype=float)
        except (TypeError, ValueError):
            remedy = "give a number, or a list of them"
            raise ModelError(f"{times!r} is not a time", remedy=remedy) from None
        self._blocks, self._compute = blocks, compute

    def __getitem__(self, label: Any) -> Any:
        if (name := name_in(label)) not in self._blocks:
            raise unknown_name(name, "function of time", self._blocks)
        block, position = Names((self._blocks[name],), "function of time").locate(label)
        with heavy_work(), np.errstate(all="ignore"):
            found = self._compute(block, self.times.ravel())
        if position is None:
            return found.reshape(self.times.shape + block.shape)[()]
        return found[:, position - block.first].reshape(self.times.shape)[()]

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def __repr__(self) -> str:
        with np.printoptions(threshold=12, precision=6):
            return repr(dict(self))


class Solution:
    def __init__(
        self,
        meshed: Meshed,
        variables: Array,
        multipliers: Array,
        inputs: Array,
        barrier: float,
        objective_size: float,
    ) -> None:
        """`barrier` is the solver's last weight, over the objective's typical size."""
        self.meshed, self.continuous, self.time = meshed, meshed.continuous, meshed.grid.time
        self.multipliers, self._barrier = multipliers, barrier
        self._objective_size = objective_size
        with heavy_work(), np.errstate(all="ignore"):
            self.as_solved = meshed.trajectory(variables, inputs)

    @cached_property
    def trajectory(self) -> Trajectory:
        """Shooting has the states only at the knots. Between them they are simulated."""
        coarse = self.as_solved
        if not coarse.mesh.substeps:
            return coarse
        grid = Grid(coarse.grid.program, replace(coarse.mesh, degree=_SHOOTING_DEGREE, substeps=0))
        pointwise, values = self.continuous.pointwise, coarse.onto(grid)
        everything = coarse.everywhere(np.append(0.0, radau(_SHOOTING_DEGREE)[0]))
        for number, phase in enumerate(pointwise.phases):
            points, states = everything[:, 1:, phase.columns], phase.columns[phase.states]
            lengths, least = coarse.mesh.widths[number] * coarse.spans[number], coarse.sizes[states]
            starts, constants = everything[:, 0, states], pointwise.constants(coarse)
            if phase.simulate(points, starts, lengths, constants, 1e-12 * least):
                everything[:, 1:, states] = points[:, :, phase.states]
        for block in (block for block in grid.functions if self.time.role(block) == STATE):
            values[grid.pieces[block.name].positions[:, 1:-1]] = everything[
                :, 1:-1, block.positions
            ]
        return Trajectory(grid, values, coarse.inputs)

    @cached_property
    def is_initial_value(self) -> bool:
        """Nothing steers the states, and each is given at its start or by a phase before."""
        if any(phase.is_steered for phase in self.continuous.pointwise.phases):
            return False
        with heavy_work(), np.errstate(all="ignore"):
            conditions = EndConditions(self.as_solved)
            ends, is_state = conditions.stated(), self.time.roles == STATE
            for _ in range(self.time.phase_count - 1):
                ends[1] = ends[0]
                conditions.resolve(ends)
        return bool(np.isfinite(ends[0, is_state]).all())

    @cached_property
    def errors(self) -> Errors:
        with heavy_work(), np.errstate(all="ignore"):
            solved, pointwise = self.as_solved, self.continuous.pointwise
            each = solved.nodes.count // solved.mesh.intervals
            rule = solved.nodes.offsets[:each], solved.weights[:each]
            found = errors_of(
                self.trajectory, pointwise, self.is_initial_value, rule, self._barrier
            )
            if solved.mesh.orders and not solved.mesh.is_fixed:
                gains = self._pontryagin().gains() / self._objective_size
                found = found._replace(shape=np.fmax(found.shape, gains))
        is_held = solved.mesh.is_fixed and solved.mesh.orders
        return found._replace(shape=0 * found.limits) if is_held else found

    # ---- Functions by name

    @cached_property
    def functions(self) -> dict[str, tuple[Block, Operand]]:
        """The states, controls and algebraic variables, and the defined variables that vary."""
        found: dict[str, tuple[Block, Operand]] = {
            block.name: (block, Read(block.first + np.arange(block.size), True))
            for block in self.meshed.grid.functions
        }
        with heavy_work(), np.errstate(all="ignore"):
            for name in self.continuous.reading.reports:
                if self.time.phases_of(self.continuous.defined(name)[1]) is not None:
                    found[name] = self.continuous.defined(name)
        return found

    def at(self, times: Any) -> Series:
        def compute(block: Block, when: Array) -> Array:
            return self.trajectory.at_times(self.functions[block.name][1], block.size, when)

        return Series({name: block for name, (block, _) in self.functions.items()}, compute, times)

    @property
    def knot_times(self) -> Array:
        own = self.as_solved
        return np.asarray(own.begins[:, None] + own.mesh.knots * own.spans[:, None])

    @property
    def switch_times(self) -> Array:
        own = self.as_solved
        is_switch = Switches(own, own.mesh.widths < 0).is_at & (own.mesh.kinds == SWITCH)
        return np.sort(self.knot_times[is_switch])

    def sampled(self, name: str, each: int) -> tuple[Array, Array]:
        """The times and the values of a function's members, at so many points of each interval.
        Both sides of a knot are among them."""
        own, (block, value) = self.trajectory, self.functions[name]
        points = Points.in_each(own.mesh.intervals, np.linspace(0, 1, each))
        entries = points.every(block.size)
        with heavy_work(), np.errstate(all="ignore"):
            offsets = points.offsets[entries.which]
            times = own.clock(own.phases(value, entries.rows), entries.intervals, offsets)
            found = spread(own.along(value, entries), entries.count)
        return times.reshape(points.count, -1), found.reshape(points.count, -1)

    def document(self) -> dict[str, Any]:
        """Each member of each function, at evenly spaced points of each interval."""
        phases = [self.time.phase_name(phase) for phase in range(self.time.phase_count)]
        times, functions = {}, {}
        for name, (block, value) in self.functions.items():
            when, found = self.sampled(name, max(self.meshed.mesh.degree + 1, 3))
            own = self.as_solved.phases(value, np.arange(block.size)).tolist()
            for member, label in enumerate(block.labels()):
                times[phases[own[member]]] = when[:, member].tolist()
                functions[label] = {
                    "phase": phases[own[member]],
                    "values": found[:, member].tolist(),
                }
        return {
            "mesh": dict(zip(phases, self.knot_times.tolist())),
            "degree": self.meshed.mesh.degree,
            "switches": self.switch_times.tolist(),
            "times": times,
            "functions": functions,
        }

    def as_written(self, bound_multipliers: Array) -> dict[str, Any]:
        """For a script: the fields of an `Answer`, in which what varies with time has 0."""
        program, rows = self.continuous.program, self.meshed.transcription.rows
        multipliers, places = np.zeros(program.constraint_count), self.meshed.grid.places
        for block in (block for block in program.constraints if block.name in rows):
            multipliers[block.positions] = self.multipliers[rows[block.name].positions]
        return {
            "variables": np.append(self.as_solved.values, 0)[places],
            "multipliers": multipliers,
            "bound_multipliers": np.append(bound_multipliers, 0)[places],
            "value_of": self.trajectory.timeless,
        }

    def values_on(self, other: Meshed) -> Array:
        with heavy_work(), np.errstate(all="ignore"):
            return self.trajectory.onto(other.grid)

    # ---- Costates

    def _pontryagin(self) -> Pontryagin:
        pointwise, transcription = self.continuous.pointwise, self.meshed.transcription
        return Pontryagin(self.trajectory, pointwise, transcription, self.multipliers)

    @cached_property
    def _costates(self) -> Array:
        return self._pontryagin().costates()

    def costates(self, times: Any) -> Series:
        own, basis = self.as_solved, nodal(self.meshed.mesh.degree)

        def compute(block: Block, when: Array) -> Array:
            members = block.first + np.tile(np.arange(block.size), len(when))
            phases = self.time.phases[members]
            fractions = (np.repeat(when, block.size) - own.begins[phases]) / own.spans[phases]
            intervals, offsets = own.mesh.locate(phases, np.nan_to_num(fractions).clip(0, 1))
            found = (basis.values(offsets) * self._costates[intervals, :, members]).sum(axis=1)
            is_inside = np.abs(fractions - 0.5) <= 0.5 + 1e-9
            return np.where(is_inside, found, np.nan).reshape(len(when), block.size)

        states = (b for b in self.meshed.grid.functions if self.time.role(b) == STATE)
        return Series({block.name: block for block in states}, compute, times)

    def multipliers_on(self, other: Meshed) -> Array:
        """For a warm start on another mesh."""
        old, new = self.meshed.transcription, other.transcription
        found = np.zeros(new.program.constraint_count)
        for name, block in new.rows.items():
            if name in old.rows and old.rows[name].size == block.size:
                found[block.positions] = self.multipliers[old.rows[name].positions]
        meshes = self.as_solved.mesh, other.mesh
        (_, old_weights), (nodes, weights) = (radau(mesh.degree) for mesh in meshes)
        for name, path in new.paths.items():
            earlier = self.multipliers[old.paths[name].positions]
            for phase in np.flatnonzero(np.bincount(path.phases)).tolist():
                own = np.flatnonzero((path.phases == phase) & path.is_differential)
                fractions = (
                    other.mesh.knots[phase, :-1, None] + nodes * other.mesh.widths[phase, :, None]
                )
                intervals, offsets = meshes[0].locate(
                    np.full(fractions.size, phase), fractions.ravel()
                )
                between = nodal(meshes[0].degree).values(offsets) / old_weights
                smooth = np.einsum("pn,pnm->pm", between, earlier[:, :, own][intervals])
                found[path.positions[:, :, own]] = (
                    smooth.reshape(*fractions.shape, -1) * weights[:, None]
                )
                # Those of other constraints may be impulses, so their running sum is carried over.
                before, after = (
                    np.append(0, np.cumsum(mesh.widths[phase, :, None] * rule))
                    for mesh, rule in zip(meshes, (old_weights, weights))
                )
                for member in np.flatnonzero((path.phases == phase) & ~path.is_differential):
                    total = np.append(0, np.cumsum(earlier[:, :, member]))
                    found[path.positions[:, :, member].ravel()] = np.diff(
                        np.interp(after, before, total)
                    )
        return found
