"""Solves of one model on many meshes, which share the limits on time and iterations."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.api.runner import Runner
from almdsl.front.origin import Reading
from almdsl.ir.columns import Array
from almdsl.native.options import Options
from almdsl.native.structures import STARTS, STATUSES, SUMMARY
from almdsl.passes.time.easing import eased
from almdsl.results.time.angles import unwound
from almdsl.results.time.meshed import Meshed, Meshing
from almdsl.workload import heavy_work

_SUMMED = slice(SUMMARY["outer_iterations"], SUMMARY["size"])
_WARM_BARRIER = 1e-5
_EASED_TOLERANCE = 1e-4


class MeshSolves:
    """`runner` is that of the first mesh. `patience` is the iterations after which a solve is given
    up as stalled, since another start is likely to do better."""

    def __init__(self, runner: Runner, options: Options, inputs: Array) -> None:
        assert runner.problem.time is not None
        self._runner, self._options, self._inputs = runner, options, inputs
        self.first = runner.problem.time
        self.deadline = time.perf_counter() + (options.time_limit or math.inf)
        self._effort = np.zeros(_SUMMED.stop - _SUMMED.start)
        self.count = 0

    def solve(
        self, meshing: Meshing, earlier: Result | None = None, patience: float = math.inf
    ) -> Result:
        runner, options = self._runner_for(meshing, earlier), self._limited(earlier is not None)
        if (
            earlier is not None
        ):  # Without the multipliers of its auxiliaries, the start is a cold one.
            options = replace(options, barrier=_WARM_BARRIER)
        self.count += 1
        result, meshed = self._run(runner, options, earlier, patience), runner.problem.time
        assert meshed is not None
        if result.solved and meshed.continuous.controls:
            variables = result.solution[runner.layout.written["variables"]]
            with heavy_work(), np.errstate(all="ignore"):
                trajectory = meshed.trajectory(variables, self._inputs)
                variables[:] = unwound(trajectory, runner.problem.model)
        return result

    def eased(self, meshing: Meshing, anchor: Array, weight: float, patience: int) -> Array:
        """The point at which the easier problem of passes/time/easing.py ends."""
        meshed = Meshed(self.first.continuous, meshing, self._options, self._inputs)
        with heavy_work(), np.errstate(all="ignore"):
            program = eased(meshed.reading.program, meshed.grid, anchor, self._inputs, weight)
        problem = Problem(self._runner.problem.origin, Reading(program, {}))
        options = replace(self._limited(), tolerance=_EASED_TOLERANCE, acceptable_tolerance=None)
        result = self._run(Runner(problem, self._runner.options, True), options, None, patience)
        return result.variables.flat.copy() if np.isfinite(result.variables.flat).all() else anchor

    def with_effort(self, result: Result) -> Result:
        result.solution[_SUMMED] = self._effort
        return result

    def _runner_for(self, meshing: Meshing, earlier: Result | None) -> Runner:
        if meshing is self.first.meshing:
            return self._runner
        problem: Any = None if earlier is None else earlier.problem
        if problem is None or problem.time.meshing is not meshing:
            problem = self._runner.problem.on_mesh(meshing, self._options, self._inputs)
        key = self._options.method, self._options.order
        if key not in problem.runners:
            problem.runners[key] = Runner(problem, self._runner.options, lazy=True)
        return problem.runners[key]  # type: ignore[no-any-return]

    def _run(
        self, runner: Runner, options: Options, earlier: Result | None, patience: float
    ) -> Result:
        is_impatient = patience < options.for_engine()["max_iterations"] and self._is_newton
        if is_impatient:
            options = replace(options, max_iterations=int(patience))
        with runner.workspace() as workspace:
            if earlier is not None:
                _place(earlier, runner, workspace.solution)
            start = STARTS["cold" if earlier is None else "warm"]
            result = runner.run(workspace, self._inputs, start, options)
        self._effort += result.solution[_SUMMED]
        if result.status == "iteration_limit" and (
            is_impatient or self._options.max_iterations is None
        ):
            result.solution[SUMMARY["status"]] = STATUSES.index("stalled")
        return result

    @property
    def _is_newton(self) -> bool:
        return self._options.method == "auto" and self._options.order > 1

    def _limited(self, is_warm: bool = False) -> Options:
        """With what is left of the limits, and a tolerance well below that of the mesh.

        A barrier keeps a state off a limit that it rests on by about the root of its weight.
        """
        options, changes = self._options, dict[str, Any]()
        if options.time_limit:
            changes["time_limit"] = max(self.deadline - time.perf_counter(), 1e-9)
        if options.max_iterations is not None:
            spent = self._effort[SUMMARY["inner_iterations"] - _SUMMED.start]
            changes["max_iterations"] = max(options.max_iterations - int(spent), 0)
        if options.tolerance is None and self._is_newton:
            changes["tolerance"] = float(
                np.clip(options.mesh_tolerance * (1e-6 if is_warm else 1e-4), 1e-12, 1e-8)
            )
            usual = float(np.clip(options.mesh_tolerance / 10, 1e-12, 1e-6))
            changes["acceptable_tolerance"] = options.acceptable_tolerance or usual
        return replace(options, **changes)


def _place(earlier: Result, runner: Runner, solution: Array) -> None:
    meshed, layout = runner.problem.time, runner.layout
    assert meshed is not None
    is_same = earlier.along_time.meshed.mesh.knots is meshed.mesh.knots
    if is_same and len(earlier.solution) == len(solution):
        solution[:] = earlier.solution
        return
    solution[:] = 0
    solution[: SUMMARY["size"]] = earlier.solution[: SUMMARY["size"]]
    solution[-1] = earlier.solution[-1]
    solution[layout.written["variables"]] = meshed.start
    solution[layout.written["multipliers"]] = earlier.along_time.multipliers_on(meshed)
    solution[layout.auxiliaries["multipliers"]] = np.nan
    sizes = np.append(earlier.along_time.as_solved.sizes, 1.0)[meshed.grid.owners()]
    solution[layout.written["typical_sizes"]] = 2 ** np.rint(np.log2(sizes))
