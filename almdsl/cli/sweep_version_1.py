"""Recognise the lines of a sweep file of format version 1.

Their fingerprints cover the model as that version lowered it. That can nearly always be repeated.
Where it cannot, a line is checked by what it says.
"""

import csv
from dataclasses import replace
from typing import Any

import numpy as np

from almdsl.api.problem import Problem
from almdsl.api.solver import Solver
from almdsl.errors import ModelError
from almdsl.lower.fingerprint import fingerprint_of
from almdsl.lower.interpret import bounds_and_start, slot_values, with_auxiliaries
from almdsl.lower.lowering import lower, with_recovery
from almdsl.passes.kinks import smooth_kinks
from almdsl.passes.recovery import Method

PREFIX = "f"
# That version's points and objectives were good to about this, relative to max(1, their size).
_ACCURACY = 1e-5


def first_fingerprint(problem: Problem) -> str:
    """Arithmetic on inputs was regrouped, and auxiliaries of piecewise-linear costs had starts."""
    program, recovery = smooth_kinks(problem.program, Method("paper", 2))
    model = with_recovery(lower(program, regroups_inputs=True), recovery)
    start, auxiliaries = model.start.constants.copy(), recovery.maxima[::2]
    written = bounds_and_start(model, model.input_defaults)[2]
    start[auxiliaries] = with_auxiliaries(model, written, model.input_defaults)[auxiliaries]
    return fingerprint_of(replace(model, start=model.start._replace(constants=start)))


def holds_for(solver: Solver, row: Any, line: str) -> bool:
    """Whether the line has the row's inputs and this model's objective at its point, and a solve
    from that point agrees with it."""
    problem = solver.problem
    try:
        _, status, objective, _, *cells, _, _ = next(csv.reader([line]))
        inputs, point = np.split(np.array(cells, dtype=float), [problem.model.input_count])
        if isinstance(row, ModelError) or not np.array_equal(inputs, problem.input_values(row)):
            return False
        objectives = [float(objective), slot_values(problem.model, point, inputs)[-1]]
        result = solver.solve(
            row,
            guess={b.name: point[b.positions].reshape(b.shape) for b in problem.model.variables},
        )
    except (ValueError, ModelError):
        return False
    if status != "solved":
        return not result.solved or status.endswith("limit")
    objectives.append(result.objective)
    return result.solved and bool(np.ptp(objectives) <= _ACCURACY * max(1, abs(objectives[0])))
