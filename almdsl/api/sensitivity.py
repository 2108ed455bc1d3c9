"""Derivatives of a solution with respect to the inputs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.api.runner import Runner
from almdsl.errors import ModelError
from almdsl.ir.columns import Array
from almdsl.native.structures import DEGENERACIES
from almdsl.results.named import Names, Values

_REASONS = {
    "weakly_active": "a limit is reached with a zero multiplier, so derivatives are one-sided",
    "dependent": "the gradients of the active constraints are linearly dependent",
    "not_isolated": "the solution is not unique: the objective is flat in a feasible direction",
}
_UNDEFINED = "the model has no value at inputs beside those given"
_AT_JUMP = "the model jumps at the solution, and the derivatives leave out that this may hold it"


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of a solution with respect to the inputs.

    `sensitivity["u", "start"]` is du/dstart, with the axes of u and then those of start. Either may
    be one member, as in `sensitivity["u[0]", "start[2]"]`.

    Attributes:
        matrix: All of them, with a row for each variable and a column for each input.
        objective: The derivative of the optimal objective, by input.
        reasons: Why the solution is degenerate, if it is.
    """

    problem: Problem
    matrix: Array = field(repr=False)
    objective: Values
    reasons: tuple[str, ...]

    @property
    def degenerate(self) -> bool:
        """Whether the derivatives may not exist. `reasons` says why."""
        return bool(self.reasons)

    def __getitem__(self, names: tuple[str, str]) -> Any:
        if not isinstance(names, tuple) or len(names) != 2:
            raise ModelError(
                "name a variable and an input", remedy='write `sensitivity["u", "start"]`'
            )
        rows, row_shape = _places(self.problem.variables, names[0])
        columns, column_shape = _places(self.problem.inputs, names[1])
        return self.matrix[rows, columns].reshape(row_shape + column_shape)[()]


def _places(names: Names, label: Any) -> tuple[slice, tuple[int, ...]]:
    block, position = names.locate(label)
    if position is None:
        return block.positions, block.shape
    return slice(position, position + 1), ()


def require_solution_of(problem: Problem, result: Any) -> None:
    if not isinstance(result, Result):
        raise ModelError("sensitivities are those of a result", remedy="give what `solve` returned")
    if not result.solved:
        message = f"a result with the status `{result.status}` has no sensitivities"
        raise ModelError(message, remedy="solve the problem first")
    if result.is_shifted:
        raise ModelError("a shifted result is not a solution", remedy="give the unshifted one")
    if result.problem is not problem and result.problem.fingerprint != problem.fingerprint:
        raise ModelError("the result is of another problem", remedy="use the solver that gave it")


def sensitivity(solver: Runner, result: Result) -> Sensitivity:
    problem = solver.problem
    with solver.workspace() as workspace:
        workspace.solution[:], workspace.inputs[:] = result.solution, result.inputs.flat
        workspace.options.tolerance = result.options.for_engine()["tolerance"]
        workspace.configured_for = None
        flags, by_input, objective = workspace.sensitivity()
    reasons = tuple(_REASONS[name] for name, bit in DEGENERACIES.items() if flags & bit)
    if not (np.isfinite(by_input).all() and np.isfinite(objective).all()):
        reasons += (_UNDEFINED,)
    if "at_jump" in result.events:
        reasons += (_AT_JUMP,)
    return Sensitivity(problem, by_input.T, Values(problem.inputs, objective), reasons)
