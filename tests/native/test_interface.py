"""The library's C interface, as runtime/apps/almdsl.h describes it."""

import math

import numpy as np
import pytest

import almdsl
from almdsl.native.library import Workspace
from almdsl.native.options import Options
from almdsl.native.structures import NOTES, STATUSES, SUMMARY

# The nearest point to (3, 4) with x + y <= total.
NEAREST = """input total := 5; var x; var y;
    minimize f: (x - 3)^4 + (y - 4)^4; subject to budget: x + y <= total;"""


def workspace_for(text, **options):
    solver = almdsl.compile(almdsl.loads(text), lazy=True)
    workspace = Workspace(solver.library)
    workspace.configure(solver.options.for_engine() | options)
    workspace.inputs[:] = solver.problem.input_values(None)
    return workspace


def run(workspace):
    workspace.library.solve(workspace)
    summary = {name: workspace.solution[place] for name, place in SUMMARY.items()}
    return summary | {"status": STATUSES[int(summary["status"])]}


def test_inputs_and_bounds_change_one_solver_and_not_its_problem():
    changed = workspace_for(NEAREST)
    other = Workspace(changed.library)
    other.configure(Options().for_engine())
    other.inputs[:] = 3
    changed.set_bounds([-math.inf, 3.5, 0], [math.inf, 9, 5])
    assert run(changed)["objective"] == pytest.approx(1.5**4 + 0.5**4)
    assert run(other)["objective"] == pytest.approx(2 * 2**4)
    changed.set_bounds([1, 3.5, 0], [2, 9, 4])
    assert run(changed)["status"] == "infeasible"


def test_a_cutoff_ends_a_solve_that_cannot_beat_it():
    whole = run(workspace_for(NEAREST))
    beaten = run(workspace_for(NEAREST, has_cutoff=1, cutoff=2.1))
    cut = run(workspace_for(NEAREST, has_cutoff=1, cutoff=1))
    assert (beaten["status"], beaten["objective"]) == ("solved", pytest.approx(2))
    assert (cut["status"], int(cut["notes"])) == ("infeasible", NOTES["cut_off"])
    assert cut["inner_iterations"] < whole["inner_iterations"]


def test_without_restarts_the_first_attempt_decides():
    text = "var x := 1; var y; s.t. a: x^2 + y^2 <= 1; s.t. b: x + y >= 2;"
    once, whole = run(workspace_for(text, never_restarts=1)), run(workspace_for(text))
    assert (once["status"], whole["status"]) == ("infeasible", "infeasible")
    assert not int(once["notes"]) & NOTES["restarted"]
    assert 2 * once["inner_iterations"] < whole["inner_iterations"]


def test_a_solution_outlives_its_workspace():
    workspace = workspace_for(NEAREST)
    run(workspace)
    point = workspace.solution[SUMMARY["size"] :][:2]
    del workspace
    others = [np.ones(size) for size in range(1, 100)]
    assert point == pytest.approx([2, 3]) and len(others) == 99
