"""A controller's step in bounded work: a preparation, and a short feedback."""

from collections.abc import Mapping
from typing import Any

from almdsl.api.problem import require_fixed_mesh
from almdsl.api.result import Result
from almdsl.api.runner import Runner
from almdsl.emit.engine import REAL_TIME_ITERATIONS, has_newton
from almdsl.errors import ModelError
from almdsl.native.library import Workspace
from almdsl.native.options import whole_number


class Preparation:
    """The model, linearised at an earlier result. `Solver.prepare` makes it."""

    def __init__(self, solver: Runner, earlier: Result, inputs: Mapping[str, Any] | None) -> None:
        _require_start(solver, earlier)
        self._solver, self._earlier = solver, earlier
        self._inputs = earlier._inputs.copy()
        if inputs is not None:
            solver.problem.inputs.assign(self._inputs, inputs)
        self._prepared = [self._prepare()]

    def _prepare(self) -> Workspace:
        workspace = self._solver.take_workspace()
        self._solver.configure(workspace, self._solver.options)
        workspace.solution[:], workspace.inputs[:] = self._earlier.solution, self._inputs
        self._solver.library.engine.alm_prepare_step(workspace.address)
        return workspace

    def feedback(
        self, inputs: Mapping[str, Any] | None = None, max_iterations: int = REAL_TIME_ITERATIONS
    ) -> Result:
        """Solve the linearised problem, in at most so many barrier steps.

        Inputs that are not given stay as they were prepared. A step that went well has the status
        `iteration_limit`, since nothing has tested its point.
        """
        solver, values = self._solver, self._inputs.copy()
        if max_iterations is not REAL_TIME_ITERATIONS:
            max_iterations = min(whole_number(max_iterations, "max_iterations", least=1), 2**31 - 1)
        if inputs is not None:
            solver.problem.inputs.assign(values, inputs)
        try:
            workspace = self._prepared.pop()
        except IndexError:  # An earlier feedback has used it up.
            workspace = self._prepare()
        workspace.inputs[:] = values
        solver.library.engine.alm_take_step(workspace.address, max_iterations)
        result = Result(solver.problem, solver.options, workspace.solution.copy(), values)
        solver.give_back(workspace)
        return result


def _require_start(solver: Runner, earlier: Result) -> None:
    options = solver.options
    if solver.refines:
        require_fixed_mesh(solver.problem, "a real-time step")
    if solver.layout.model.has_pairs and solver.problem.program.pairs:
        raise ModelError(
            "real-time steps cannot choose between the sides of a complementarity pair",
            remedy="use `solve` with a warm start",
        )
    if not has_newton(options.method, options.order):
        raise ModelError(
            "real-time steps need the method `auto`, at order 2 or above",
            remedy="compile with the default method and order",
        )
    is_own = isinstance(earlier, Result) and earlier.problem is solver.problem
    if (
        not is_own
        or earlier.options.method != "auto"
        or len(earlier.solution) != solver.layout.size
    ):
        raise ModelError(
            "a real-time step starts from a result of this solver",
            remedy="call `solve` once before the loop, with a `warm_start` if you have one",
        )
