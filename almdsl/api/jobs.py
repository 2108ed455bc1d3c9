"""One solve of a batch, which fails alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.api.runner import Runner
from almdsl.errors import ModelError
from almdsl.ir.columns import Array
from almdsl.native.library import Workspace
from almdsl.native.options import Options
from almdsl.native.structures import STARTS, STATUSES, SUMMARY


class CheckedInputs(NamedTuple):
    values: Array


class Job(NamedTuple):
    inputs: Mapping[str, Any] | CheckedInputs | ModelError | None
    start: Array | None


def checked(problem: Problem, job: Job) -> Job:
    """With its inputs as numbers, or as the reason why they are none."""
    return Job(_checked_inputs(problem, job), job.start)


def _checked_inputs(problem: Problem, job: Job) -> CheckedInputs | ModelError:
    if isinstance(job.inputs, CheckedInputs | ModelError):
        return job.inputs
    try:
        return CheckedInputs(problem.input_values(job.inputs))
    except ModelError as refusal:
        return refusal


def refused(solver: Runner, refusal: ModelError, options: Options) -> Result:
    problem, solution = solver.problem, np.full(solver.layout.size, np.nan)
    solution[SUMMARY["notes"] : SUMMARY["size"]] = 0
    solution[SUMMARY["status"]] = STATUSES.index("invalid_input")
    result = Result(problem, options, solution, np.full(problem.model.input_count, np.nan))
    result.refusal = refusal
    return result


def run_job(solver: Runner, workspace: Workspace, job: Job, options: Options) -> Result:
    inputs = _checked_inputs(solver.problem, job)
    if isinstance(inputs, ModelError):
        return refused(solver, inputs, options)
    if solver.refines:
        from almdsl.api.refining import solve_from

        return solve_from(solver, options, inputs.values, job.start)
    if job.start is not None:
        workspace.solution[solver.layout.written["variables"]] = job.start
    start = STARTS["cold" if job.start is None else "random"]
    return solver.run(workspace, inputs.values, start, options)
