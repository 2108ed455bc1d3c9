"""A model in continuous time, and the same on one mesh."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from almdsl.errors import ModelError
from almdsl.front.origin import Reading, Report, Reports
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, spread
from almdsl.ir.expressions import Expression, Operand, Read
from almdsl.ir.members import Progression
from almdsl.ir.time import CONTROL, TIMELESS
from almdsl.native.options import Options
from almdsl.passes.time.expansion import Expansion, Points
from almdsl.passes.time.mesh import Grid, Mesh, along
from almdsl.passes.time.starts import first_values, largest_values
from almdsl.passes.time.structure import functionals, step_tests, switching_controls, time_in
from almdsl.passes.time.transcription import Transcription
from almdsl.results.time.corners import with_corners
from almdsl.results.time.pointwise import Pointwise
from almdsl.results.time.trajectory import Source, Trajectory
from almdsl.workload import heavy_work

_USUAL_DEGREE, _FIXED_DEGREE = 6, 3
_FIRST_INTERVALS, _FIRST_HELD_INTERVALS = 10, 16


class Meshing(NamedTuple):
    """All that a transcription needs beside the model. It is what is pickled."""

    mesh: Mesh
    start: Array | None = None  # From an earlier solve.
    sizes: Array | None = None


class Continuous:
    """What all meshes of one model share."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.program, self.time = reading, reading.program, time_in(reading.program)
        self.controls = [b.name for b in self.program.variables if self.time.role(b) == CONTROL]
        self._defined: dict[str, tuple[Block, Operand]] = {
            clock.name: (replace(clock, first=0), _read(clock)) for clock in self.time.clocks
        }
        self.defined_names = (*self._defined, *reading.reports)

    @cached_property
    def pointwise(self) -> Pointwise:
        with heavy_work(), np.errstate(all="ignore"):
            return Pointwise(self.program)

    @cached_property
    def step_tests(self) -> list[Expression]:
        return step_tests(self.program)

    @cached_property
    def samples(self) -> list[Expression]:
        return list(functionals(self.program, "at"))

    def defined(self, name: str) -> tuple[Block, Operand]:
        """A clock or a defined variable. One that cannot be an expression has no value."""
        if name not in self._defined:
            report, program = self.reading.reports[name], self.program
            try:
                self._defined[name] = found = report.expression()
                self.time.phases_of(found[1])
            except ModelError:
                nowhere = np.full(program.variable_count, np.nan)
                self._defined[name] = report(nowhere, program.input_defaults)[0], np.nan
        return self._defined[name]

    def first_mesh(self, options: Options) -> Mesh:
        phases, is_shooting = self.time.phase_count, options.transcription == "shooting"
        if options.intervals is not None:
            held = self.controls if is_shooting or options.hold_controls else []
            degree = 1 if is_shooting else options.degree or _FIXED_DEGREE
            return replace(
                Mesh.even(phases, options.intervals, degree),
                orders=dict.fromkeys(held, 1),
                is_fixed=True,
                substeps=options.substeps * is_shooting,
            )
        if is_shooting or options.hold_controls:
            what = "shooting" if is_shooting else "`hold_controls`"
            name = "transcription" if is_shooting else "hold_controls"
            span = getattr(self.program.settings.get(name), "span", None)
            raise ModelError(f"{what} needs a fixed mesh", span, "give `intervals` too")
        held = switching_controls(self.program)
        count = _FIRST_HELD_INTERVALS if held else _FIRST_INTERVALS
        mesh = Mesh.even(phases, count, options.degree or _USUAL_DEGREE)
        return replace(mesh, orders=dict.fromkeys(held, 1))

    def cornered(self, mesh: Mesh, inputs: Array) -> Mesh:
        """With a knot wherever the clock alone puts a kink or a jump in the model."""
        samples = self.samples if self.controls else []
        if mesh.is_fixed or not (self.step_tests or samples):
            return mesh
        with heavy_work(), np.errstate(all="ignore"):
            grid = Grid(self.program, mesh)
            start = Trajectory(grid, first_values(grid, inputs), inputs)
            return with_corners(start, self.step_tests, samples)


def carried(trajectory: Trajectory, mesh: Mesh, source: Source | None = None) -> Meshing:
    with heavy_work(), np.errstate(all="ignore"):
        values = trajectory.onto(Grid(trajectory.grid.program, mesh), source)
    return Meshing(mesh, values, trajectory.function_sizes)


def _read(block: Block) -> Read:
    return Read(block.first + np.arange(block.size) if block.size > 1 else block.first, True)


class Meshed:
    def __init__(
        self, continuous: Continuous, meshing: Meshing | None, options: Options, inputs: Array
    ) -> None:
        self.continuous, self.options = continuous, options
        self.meshing = mesh, start, sizes = meshing or Meshing(
            continuous.cornered(continuous.first_mesh(options), inputs)
        )
        with heavy_work(), np.errstate(all="ignore"):
            self.mesh, self.grid = mesh, Grid(continuous.program, mesh)
            self.start = first_values(self.grid, inputs) if start is None else start
            if sizes is None:
                sizes = largest_values(self.grid, self.start) * (continuous.time.roles != TIMELESS)
                sizes *= not mesh.is_fixed
            self.transcription = Transcription(self.grid, self.start, sizes, start is not None)
        reading = continuous.reading
        reports: Mapping[str, Report] = {
            name: _AtKnots(self, name) for name in continuous.defined_names
        }
        if isinstance(reading.reports, Reports):
            reports = Reports(reports, reading.reports.columns)
        self.reading = reading._replace(program=self.transcription.program, reports=reports)

    def is_along_time(self, name: str) -> bool:
        continuous = self.continuous
        if name in continuous.defined_names:
            with heavy_work(), np.errstate(all="ignore"):
                return continuous.time.phases_of(continuous.defined(name)[1]) is not None
        return name not in self._timeless_names

    @cached_property
    def _timeless_names(self) -> set[str]:
        program = self.continuous.program
        written = {block.name for block in (*program.variables, *program.constraints)}
        return written - self.grid.pieces.keys() - self.transcription.paths.keys()

    def trajectory(self, variables: Array, inputs: Array) -> Trajectory:
        return Trajectory(self.grid, variables, inputs)


def on_mesh(reading: Reading, given: Meshed | tuple[Meshing, Options] | None) -> Meshed:
    if isinstance(given, Meshed):
        return given
    meshing, options = given or (None, Options.of(reading.program))
    return Meshed(Continuous(reading), meshing, options, reading.program.input_defaults)


class _AtKnots:
    """A clock or a defined variable. If it varies with time, it has a value at each knot."""

    def __init__(self, meshed: Meshed, name: str) -> None:
        self._meshed, self._name = meshed, name

    def __call__(self, variables: Array, inputs: Array) -> tuple[Block, Array]:
        block, values = self._found(self._meshed.trajectory(variables, inputs))
        return block, np.array(spread(values, block.size))  # type: ignore[arg-type]

    def expression(self) -> tuple[Block, Operand]:
        return self._found(Expansion(self._meshed.grid))

    def _found(self, expansion: Expansion) -> tuple[Block, Operand]:
        with heavy_work(), np.errstate(all="ignore"):
            block, value = self._meshed.continuous.defined(self._name)
            if expansion.time.phases_of(value) is None:
                return block, expansion.timeless(value)
            mesh = expansion.mesh
            knots = np.arange(mesh.intervals + 1)
            # A held control belongs to the interval that begins at a knot.
            is_held = mesh.is_fixed and bool(mesh.orders)
            intervals = (knots - (not is_held)).clip(0, mesh.intervals - 1)
            entries = Points(intervals, 1.0 * (knots - intervals)).every(block.size)
            whole = along(block, block.name, 0, Progression(0.0, 1.0, len(knots)))
            return whole, expansion.along(value, entries)
