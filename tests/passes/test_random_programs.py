"""Random models keep their values and derivatives through every pass, by plain CasADi."""

from collections import defaultdict

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_models import COUNT, random_twin, with_rewrites

import almdsl
from almdsl.derive.symbolic import unrolled
from almdsl.front.casadi.arguments import read_arguments
from almdsl.front.casadi.nlp import Nlp
from almdsl.ir.printing.statements import program_text
from almdsl.lower.lowering import lower
from almdsl.passes import long_sums
from almdsl.passes.kinks import smooth_kinks
from almdsl.passes.recovery import Method, Recovery
from almdsl.passes.sequence import PASSES


@pytest.fixture(autouse=True)
def short_sums_count_as_long(monkeypatch):
    monkeypatch.setattr(long_sums, "FEWEST_VARIABLES", 4)
    monkeypatch.setattr(long_sums, "LEAST_GAIN", 0)


def up_to_second_order(x, rows, point):
    weighted = ca.dot(np.cos(np.arange(rows.numel())), rows)
    parts = [rows, ca.jacobian(rows, x), ca.hessian(weighted, x)[0]]
    return [part.full() for part in ca.Function("parts", [x], parts)(point)]


def rows_as_written(program, recovery, written):
    """The constraints and the objective, with each auxiliary replaced by what the recovery says."""
    model = lower(program)
    variables, _, slots = unrolled(model)
    outputs = ca.Function("outputs", [variables], [slots[model.first_constraint :]])
    x = ca.SX.sym("x", COUNT)
    point = ca.vertcat(x, ca.SX.zeros(model.variable_count - COUNT))
    definitions = defaultdict(list)
    lifted_sums = np.column_stack([recovery.lifted_sums, recovery.lifted_sum_rows])
    for auxiliary, row in (*recovery.maxima.reshape(-1, 2).tolist(), *lifted_sums.tolist()):
        definitions[auxiliary].append(row)
    for _ in range(recovery.lifted_sum_depth + bool(recovery.kink_depth)):
        for auxiliary, rows in sorted(definitions.items()):
            point[auxiliary] = 0
            value, least = ca.mmax(outputs(point)[rows]), model.lower.constants[auxiliary]
            point[auxiliary] = ca.fmax(value, least) if np.isfinite(least) else value
        for auxiliary, row in recovery.cones.reshape(-1, 2).tolist():
            point[auxiliary] = 1
            point[auxiliary] = ca.sqrt(outputs(point)[row] + 1)
    bodies = outputs(point)
    return x, ca.vertcat(bodies[:written], bodies[-1])


def program_of(twin, front):
    if front == "alm":
        return almdsl.loads(twin.text).program
    nlp = {"x": twin.x, "f": twin.objective, "g": twin.constraints}
    given = dict.fromkeys(("x0", "lbx", "ubx", "lbg", "ubg", "p", "lam_x0", "lam_g0"))
    return Nlp("twin", read_arguments(nlp, given)).read().program


@pytest.mark.parametrize("front", ["alm", "casadi"])
@pytest.mark.parametrize("seed", range(12))
def test_values_and_derivatives_after_each_pass(seed, front):
    twin = with_rewrites(random_twin(seed), seed)
    rows, count = ca.vertcat(twin.constraints, twin.objective), twin.constraints.numel()
    expected = up_to_second_order(twin.x, rows, twin.point)
    program, recovery, auxiliary_counts = program_of(twin, front), Recovery(), []
    for rewrite in (lambda same, _: (same, Recovery()), *PASSES):
        program, own = rewrite(program, Method("auto", 2))
        recovery = recovery.then(own)
        auxiliary_counts.append(len(own.lifted_sums) + len(own.maxima))
        found = up_to_second_order(*rows_as_written(program, recovery, count), twin.point)
        for ours, theirs in zip(found, expected):
            assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
        assert "minimize f" in program_text(program)
    counts = dict(zip(PASSES, auxiliary_counts[1:]))
    assert counts[smooth_kinks] > 0 and counts[long_sums.lift_long_sums] > 0
    assert {count - 4, count - 3} <= set(recovery.bound_rows.tolist())
    for row in recovery.bound_rows[recovery.bound_rows < count].tolist():
        slopes = ca.Function("slopes", [twin.x], [ca.gradient(rows[row], twin.x)])
        assert np.count_nonzero(slopes(twin.point).full()) == 1
        assert_allclose(slopes(twin.point), slopes(2 * twin.point + 1))


@pytest.mark.parametrize("seed", range(4))
def test_a_result_is_of_the_model_as_written_wherever_it_stops(seed):
    twin = with_rewrites(random_twin(seed), seed)
    solver = almdsl.compile(almdsl.loads(twin.text))
    rows = ca.Function("rows", [twin.x], [ca.vertcat(twin.constraints, twin.objective)])
    for limit in (0, 3, 30):
        result = solver.solve(guess={"x": twin.point}, max_iterations=limit)
        found = np.append(result.constraints.flat, result.objective)
        assert_allclose(found, rows(result.variables.flat).full().ravel(), rtol=1e-9, atol=1e-9)
    expected = ca.Function("h", [twin.x], [ca.hessian(twin.objective, twin.x)[0]])(twin.point)
    assert_allclose(solver.derivative(2, twin.point).dense(), expected, atol=1e-9)
