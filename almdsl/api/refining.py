"""Solve a model in continuous time on one mesh after another, until its error passes."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from almdsl.api.first_meshes import Adjust, FirstMeshes
from almdsl.api.mesh_solves import MeshSolves
from almdsl.api.result import Result
from almdsl.api.runner import Runner
from almdsl.api.time_starts import adjustment
from almdsl.errors import Diagnostic, ModelError
from almdsl.ir.columns import Array
from almdsl.ir.expressions import varies
from almdsl.native.options import Options
from almdsl.native.structures import STATUSES, SUMMARY
from almdsl.passes.time.mesh import CORNER, PLAIN, SWITCH
from almdsl.results.outcome import Refined
from almdsl.results.time.meshed import Meshing, carried
from almdsl.results.time.refinement import Refinement
from almdsl.results.time.solution import Solution
from almdsl.results.time.switches import Switches
from almdsl.workload import heavy_work

_MOST_MESHES = 20
_MOST_VARIABLES = 100_000  # A mesh with more is not refined.
_MOST_REFINEMENTS = 2  # That fail, each from another start.
_LEAST_STEP_TOLERANCE = 1e-13
_USABLE = ("solved", "iteration_limit", "time_limit")
_FINAL = (*_USABLE, "invalid_input")


def solve_refining(
    runner: Runner, options: Options, inputs: Array, warm_start: Any, guess: Any, multipliers: Any
) -> Result:
    if multipliers is not None:
        message = "the multipliers of a mesh that is yet to be found cannot be given"
        raise ModelError(message, remedy="give a `warm_start`, or fix the mesh with `intervals`")
    if runner.problem.is_model_of(warm_start) and guess is None and warm_start.status in _USABLE:
        return Refining(runner, options, inputs).solve(warm_start)
    is_plain = warm_start is None and guess is None
    adjust = None if is_plain else adjustment(warm_start, guess)
    return Refining(runner, options, inputs, adjust).solve()


def solve_from(runner: Runner, options: Options, inputs: Array, values: Array | None) -> Result:
    """Any `values` are for the first mesh."""
    if values is None or runner.problem.time is None:
        return Refining(runner, options, inputs).solve()
    given = runner.problem.time.trajectory(values, inputs)
    return Refining(runner, options, inputs, lambda start: given.onto(start.grid)).solve()


class Refining:
    def __init__(
        self, runner: Runner, options: Options, inputs: Array, adjust: Adjust | None = None
    ) -> None:
        self._options, self._solves = options, MeshSolves(runner, options, inputs)
        self._firsts = FirstMeshes(self._solves, options, inputs, adjust)
        self._continuous = self._solves.first.continuous

    def solve(self, earlier: Result | None = None) -> Result:
        """An `earlier` result of this model gives the first mesh."""
        results: list[Result] = []
        if earlier is not None:
            meshing = earlier.along_time.meshed.meshing
            results.append(self._refined(self._solves.solve(meshing, earlier)))
        attempts = self._firsts.attempts()
        while not _is_enough(results) and (attempt := next(attempts, None)):
            results.append(self._refined(self._solves.solve(attempt[0], None, attempt[1])))
        return self._solves.with_effort(max(results[::-1], key=_progress))

    def _refined(self, result: Result) -> Result:
        if not result.solved:
            return self._ended(result, result.status, self._on_halt())
        tolerance, solves = self._options.mesh_tolerance, self._solves
        refinement = Refinement(self._continuous.step_tests, solves.first.mesh.degree)
        before, last = list[Result](), solves.count + _MOST_MESHES - 1
        while True:
            solution = result.along_time
            errors, mesh = solution.errors, solution.as_solved.mesh
            with heavy_work(), np.errstate(all="ignore"):
                refinement.can_move_knots &= self._samples_are_at_corners(solution)
                switches = Switches(solution.as_solved, errors.largest > tolerance)
            is_held = 1 in mesh.orders.values() and solves.first.mesh.degree > 1
            lacks_switch = refinement.can_move_knots and any(switches.lacking)
            if errors.largest.max() <= tolerance and not (is_held or lacks_switch):
                return self._ended(result, "solved")
            if len(before) == 2 and (best := _settled(before[0], before[1], result, tolerance)):
                return self._ended(best, "solved", _on_weak_shape(best.along_time, tolerance))
            is_late = time.perf_counter() > solves.deadline
            if is_late or solves.count >= last or _is_large(result):
                status = "time_limit" if is_late else "stalled"
                return self._ended(result, status, self._on_error(solution))
            wanted = np.maximum(errors.equations, errors.limits) if is_held else errors.largest
            found = self._simulated_again(result) or self._on_finer_mesh(
                result, refinement, wanted / tolerance, switches
            )
            if found.status in ("infeasible", "unbounded"):
                return self._ended(found, found.status)
            if not found.solved:
                status = found.status if found.status in _FINAL else "stalled"
                return self._ended(result, status, self._on_error(solution))
            before, result = [*before[-1:], result], found

    def _simulated_again(self, result: Result) -> Result | None:
        """Where errors grow along a simulation, all of its steps must be finer."""
        tolerance = self._firsts.step_tolerance
        if tolerance is None or self._continuous.program.objective.block:
            return None
        tolerance *= np.clip(self._options.mesh_tolerance / result.error / 3, 1e-3, 0.3)
        if tolerance < _LEAST_STEP_TOLERANCE or not result.along_time.is_initial_value:
            return None
        found = self._firsts.simulated(result.along_time.as_solved, tolerance)
        if found is None:
            return None
        return self._solves.solve(Meshing(found.mesh, found.values, found.function_sizes))

    def _on_finer_mesh(
        self, result: Result, refinement: Refinement, excess: Array, switches: Switches
    ) -> Result:
        """If that fails, it is tried again with no knot that moves."""
        earlier, solve = result.along_time.as_solved, self._solves.solve
        with heavy_work(), np.errstate(all="ignore"):
            finer = refinement.next_mesh(earlier, excess, switches)
        meshing = carried(earlier, finer, switches.sharpened())
        if finer.has_switches and result.layout.has_auxiliaries:
            # Their multipliers do not carry over, and from a cold start the switches would stray.
            held = solve(meshing._replace(mesh=replace(finer, is_still=True)), result)
            result = held if held.solved else result
        found = solve(meshing, result)
        if found.status not in _FINAL and finer.has_switches:
            refinement.can_move_knots = False
            still = replace(finer, kinds=np.where(finer.kinds == SWITCH, PLAIN, finer.kinds))
            found = solve(carried(earlier, still, switches.sharpened()))
        return found

    def _samples_are_at_corners(self, solution: Solution) -> bool:
        """Only then does an `at` keep its time as knots move."""
        own = solution.as_solved
        for node in self._continuous.samples:
            if any(map(varies, (node.operands[1], own.time.first, own.time.last))):
                return False
            phases = own.phases(node.operands[0], np.arange(max(node.count, 1)))
            fractions = np.atleast_1d(own.fractions(own.timeless(node.operands[1]), phases))
            corners = np.where(own.mesh.kinds == CORNER, own.mesh.knots, np.inf)[phases]
            if (np.abs(corners - fractions[:, None]).min(axis=1) > 1e-9).any():
                return False
        return True

    def _ended(self, result: Result, status: str, note: Diagnostic | None = None) -> Result:
        result.refined = Refined(self._solves.count, result.status, (note,) if note else ())
        result.solution[SUMMARY["status"]] = STATUSES.index(status)
        result.options = self._options
        return result

    def _on_halt(self) -> Diagnostic | None:
        if (halted := self._firsts.halted) is None:
            return None
        clock = self._continuous.time.phase_name(halted.phase)
        message = f"a simulation from the start could not pass {clock} = {halted.time:.6g}"
        remedy = "the solution may grow without limit there, or leave the equations' domain"
        return Diagnostic(message, None, remedy, "note")

    def _on_error(self, solution: Solution) -> Diagnostic:
        errors = solution.errors.largest
        message = (
            f"on mesh {self._solves.count} the error is still"
            f" {errors.max():.1e}, above the tolerance of {self._options.mesh_tolerance:g};"
            f" it is largest near {_place_of(solution, errors)}"
        )
        remedy = (
            "raise `mesh_tolerance`; if the solution jumps or chatters there, add a phase or bounds"
        )
        return Diagnostic(message, None, remedy)


def _is_large(result: Result) -> bool:
    return result.problem.model.variable_count > _MOST_VARIABLES


def _is_enough(results: list[Result]) -> bool:
    if results and (results[-1].status in _FINAL or _is_large(results[-1])):
        return True
    return sum(_progress(own)[1] for own in results) >= _MOST_REFINEMENTS


def _progress(result: Result) -> tuple[bool, bool, bool]:
    """One that was solved on its mesh tells the most; of the others, the last with a verdict."""
    assert result.refined is not None
    return result.solved, result.refined.status_on_mesh == "solved", result.status != "stalled"


def _place_of(solution: Solution, errors: Array) -> str:
    phase, interval = divmod(int(errors.argmax()), errors.shape[1])
    middle = solution.knot_times[phase, interval : interval + 2].mean()
    return f"{solution.time.phase_name(phase)} = {middle:.6g}"


def _settled(first: Result, second: Result, third: Result, tolerance: float) -> Result | None:
    """The best of these, if the equations and limits hold but two finer meshes have helped neither
    the objective nor the shape. The objective then determines the controls no better."""

    def shape(result: Result) -> float:
        return result.errors["shape"]

    size = max(abs(third.objective), 1e-3 * abs(third.solution[-1]))
    has_moved = abs(third.objective - second.objective) > tolerance / 10 * size
    if has_moved or min(shape(second), shape(third)) < shape(first) / 2:
        return None
    sound = [
        r for r in (third, second) if max(r.errors["equations"], r.errors["limits"]) <= tolerance
    ]
    return min(sound, key=shape, default=None)


def _on_weak_shape(solution: Solution, tolerance: float) -> Diagnostic | None:
    shape = solution.errors.shape
    if shape.max() <= tolerance:
        return None
    message = (
        f"the objective hardly depends on the controls near {_place_of(solution, shape)}, as on a"
        f" singular arc, so the best states are known only to {shape.max():.0e}; the objective and"
        " the equations are within the tolerance"
    )
    return Diagnostic(message, severity="note")
