"""A long sum inside a nonlinear function gets a variable, which never shows."""

from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from helpers import STRICT, run, solver_for
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import almdsl

N = 600
# With s = sum(x), the conditions are x[i] = c[i] - s^3/n^3. For a mean c of `level`, the mean m
# of x has m + m^3 = level.
QUARTIC = f"""param n := {N}; input level := 2; var x{{1..n}};
    minimize f: sum {{i in 1..n}} (x[i] - level - (2*i - n - 1)/n)^2/2 + sum(x)^4/(4*n^3);"""
SPREAD = (2 * np.arange(1, N + 1) - N - 1) / N


def hessian_entries(solver):
    return solver.plan.sparsity.hessian.size


@pytest.fixture(scope="module")
def quartic():
    return solver_for(QUARTIC)


def test_ten_thousand_variables_under_a_logarithm():
    solver = solver_for("""var x{i in 1..10000} := 1 + sin(i);
        minimize f: log(1 + sumsqr(x)) + sum {i in 1..10000} (x[i] - cos(i))^4;""")
    result, centres = solver.solve(), np.cos(np.arange(1, 10001))
    x = result["x"]
    assert result.solved and hessian_entries(solver) == 10001
    assert result.objective == pytest.approx(
        np.log1p(x @ x) + np.sum((x - centres) ** 4), rel=1e-12
    )
    assert_allclose(2 * x / (1 + x @ x), -4 * (x - centres) ** 3, atol=1e-8)


def test_a_solve_that_is_stopped_returns_its_progress():
    solver = solver_for(f"""var x{{i in 1..{N}}} := 1 + sin(i);
        minimize f: log(1 + sumsqr(x)) + sum {{i in 1..{N}}} (x[i] - cos(i))^4;""")
    at_start = solver.problem.start_summary()["start_objective"]
    assert solver.solve(max_iterations=4).objective < at_start / 10


def test_values_counts_and_rates_are_those_written(quartic):
    result = quartic.solve(history=True)
    assert hessian_entries(quartic) == N + 1
    assert_allclose(result.variables.flat, 1 + SPREAD, atol=1e-7)
    assert (result.multipliers.flat.size, result.history[-1].variables.flat.size) == (0, N)
    assert_allclose(quartic.sensitivity(result).matrix, np.full((N, 1), 1 / 4), atol=1e-6)
    assert quartic.problem.to_casadi()["x"].numel() == N
    assert quartic.derivative(2, result).dense()[0, 1] == pytest.approx(3 / N)


@pytest.mark.parametrize("options", [{"order": 1}, {"method": "paper"}])
def test_other_methods_solve_it_as_written_and_share_their_results(options, quartic):
    other = almdsl.compile(quartic.problem, **options)
    result = other.solve()
    assert other.plan.sizes["variable_count"] == N
    assert_allclose(other.sensitivity(result)["x", "level"], np.full(N, 1 / 4), atol=1e-5)
    assert_allclose(quartic.solve(warm_start=result)["x"], 1 + SPREAD, atol=1e-7)
    assert_allclose(other.solve(warm_start=quartic.solve())["x"], 1 + SPREAD, atol=1e-5)


def test_a_warm_start_is_as_good_from_a_file(quartic, folder):
    first = quartic.solve({"level": 30})
    first.save("first.json")
    for earlier in (first, "first.json"):
        assert quartic.solve({"level": 30}, earlier).inner_iterations <= 1
    partial = quartic.solve({"level": 10}, max_iterations=1)
    assert_allclose(quartic.solve({"level": 10}, partial)["x"], 2 + SPREAD, atol=1e-7)


def test_a_bundle_has_the_structs_of_the_model_as_written(quartic, folder):
    bundle = quartic.export(".", "quartic")
    Path("main.c").write_text("""#include "quartic.h"
#include <stdio.h>
#include <string.h>
static quartic_workspace workspace;
static quartic_solution solution;
static quartic_rates rates;
int main(void) {
    quartic_inputs inputs = {10};
    quartic_options options;
    quartic_default_options(&options);
    memset(&solution, 0xff, sizeof solution);
    memset(&solution.variables, 0, sizeof solution.variables);
    options.start = QUARTIC_START_GUESS;
    int faults = quartic_solve(&inputs, &options, &workspace, &solution);
    options.start = QUARTIC_START_WARM;
    faults += quartic_solve(&inputs, &options, &workspace, &solution);
    faults += quartic_sensitivity(&inputs, &solution, &workspace, &rates);
    printf("%d %d %d %d %d %.9f %.9f", QUARTIC_VARIABLE_COUNT, QUARTIC_CONSTRAINT_COUNT,
           (int)(sizeof solution.variables / sizeof(double)), (int)sizeof solution,
           (int)solution.inner_iterations, solution.variables.x[0], rates.variables[0].x[5]);
    return faults;
}
""")
    run("cc", *STRICT, "-fsanitize=address", "main.c", "quartic.c", "-lm")
    *sizes, iterations, first, rate = map(float, run("./a.out").split())
    assert sizes == [N, 0, N, bundle.solution_bytes] and iterations <= 1
    assert (first, rate) == pytest.approx((2 + SPREAD[0], 1 / 13), abs=1e-6)


def test_a_sum_from_casadi_inside_another():
    x, centres = ca.SX.sym("x", N), 1 + SPREAD
    spread = ca.sumsqr(x - ca.sum1(x) / N)
    solver = almdsl.from_casadi({"x": x, "f": ca.sumsqr(x - centres) + spread**2 / N})
    # The mean stays, and each deviation shrinks by one factor.
    factor = brentq(lambda a: a - 1 + 2 * a**3 * np.mean(SPREAD**2), 0, 1)
    assert hessian_entries(solver) < 3 * N
    assert_allclose(solver.solve()["x"], 1 + factor * SPREAD, atol=1e-7)


def test_only_the_long_rows_of_a_sum_are_lifted():
    solver = solver_for(f"""var x{{1..{N}}} := 1; maximize f: sum(x);
        subject to ball {{k in {{2, {N}}}}}: log(sum {{i in 1..k}} x[i]^2) <= 2*log(k);""")
    assert solver.plan.sizes["lifted_sum_count"] == 1
    rest = np.sqrt((N**2 - 4) / (N - 2))
    assert_allclose(solver.solve()["x"], [np.sqrt(2)] * 2 + [rest] * (N - 2), rtol=1e-7)


@pytest.mark.parametrize(
    "objective",
    [
        "p*sum(x) + sumsqr(x)",
        "y*sum(x) + sumsqr(x)",
        "sqrt(1 + sum {i in 1..n} (y*i - x[1])^2)",
        "sum {i in 1..n} (sum {j in 1..n} x[j]/(i + j) - 1)^2",
        "if y > 0 then (sum {i in 1..n} log(x[i] + y))^2 else y^2",
    ],
)
def test_a_sum_stays_where_a_variable_would_not_help(objective):
    problem = almdsl.loads(
        f"param n := {N}; input p := 1; var x{{1..n}}; var y; minimize f: {objective};"
    )
    assert not problem.layout(problem.options).has_auxiliaries


@pytest.mark.parametrize(
    "total",
    [
        "sum {i in 1..30} sum {j in 1..40} x[40*(i - 1) + j]^2",
        "sum {k in 0..3} sumsqr(x[300*k+1..300*k+300])",
        "running[1200]",
        "sum {i in 1..1200} x[i]^2*sumsqr(x)/1200",
    ],
)
def test_a_long_sum_is_found_however_it_is_written(total):
    solver = solver_for(f"""var x{{1..1200}} := 1;
        var running{{i in 1..1200}} = x[i]^2 + if i > 1 then running[i-1];
        minimize f: log(1 + {total}) + sumsqr(x - 2);""")
    assert hessian_entries(solver) < 1200**2 / 5
    power = 4 if "/1200" in total else 2
    level = brentq(lambda a: power * a ** (power - 1) / (1 + 1200 * a**power) + 2 * (a - 2), 1, 2)
    assert_allclose(solver.solve()["x"], np.full(1200, level), rtol=1e-8)


def test_a_sum_may_fall_by_many_orders_of_magnitude():
    result = solver_for(f"""var x{{i in 1..{N}}} := 30*sin(i);
        minimize f: log(sum(exp(x))) + sumsqr(x)/1000;""").solve()
    assert result.solved and result.inner_iterations <= 20
    assert_allclose(result["x"], np.full(N, -500 / N), rtol=1e-7)


def test_the_rounding_of_a_sum_that_cancels_is_forgiven():
    result = solver_for(f"""var x{{i in 1..{N}}} := 1 - i/{N};
        var s = sum {{i in 1..{N}}} i*(x[i] - 1); minimize f: sumsqr(x - 1) + s^2 + s^4;""").solve()
    assert result.solved
    assert_allclose(result["x"], np.ones(N), rtol=1e-9)


def test_an_unbounded_model_stays_so():
    text = f"var x{{1..{N}}} := 1; minimize f: sqrt(1 + sumsqr(x)) - sum(x);"
    assert solver_for(text).solve().status == "unbounded"


def test_a_conflict_names_no_auxiliary():
    result = solver_for(f"""var x{{1..{N}}} := 0.1; minimize f: sumsqr(x);
        subject to small: exp(sum(x)/{N}) <= 1; subject to large: sum(x) >= {N};
        subject to idle: x[1] - x[2] <= 5;""").solve()
    expected = {"constraints": ["small", "large"], "lower_bounds": [], "upper_bounds": []}
    assert (result.status, result.conflict.labels) == ("infeasible", expected)
