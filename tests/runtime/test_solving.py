"""The default method: answers known from mathematics or from Ipopt, and every status."""

import numpy as np
import pytest
from helpers import CARTPOLE_OPTIMUM, VARIANTS, ipopt, solve, solver_for
from numpy.testing import assert_allclose

import almdsl
from almdsl.derive.ordering import order_pivots

ROSENBROCK = "var x := -1.2; var y := 1; minimize f: 100*(y - x^2)^2 + (1 - x)^2;"
KNOWN = {
    "unconstrained": (ROSENBROCK, 0),
    "maximum at the start": ("var x; var y; minimize f: (x^2 + y^2 - 1)^2;", 0),
    "saddle at the start": ("var x; var y; minimize f: x^2 + y^4 - 2*y^2;", -1),
    "saddle on a face": (
        "var x{1..3} >= 0, := 1; maximize f: sumsqr(x); subject to c: sum(x) <= 6;",
        36,
    ),
    "maximum on a circle": ("var x := 1; var y; minimize f: x; subject to c: x^2 + y^2 = 1;", -1),
    "zero constraint gradient": (
        "var x; var y; minimize f: x^2 + 2*y^2; subject to c: x^2 + y^2 >= 4;",
        4,
    ),
    "redundant equalities": (
        "var x := 1; var y := 3; minimize f: x; s.t. a: x + y = 5; s.t. b {1..3}: x*y = 6;",
        2,
    ),
    "no interior": (
        "var x >= 0; var y >= 0; minimize f: (x - 1)^2 + y; subject to c: x + y <= 0;",
        1,
    ),
    "scales far apart": (
        "var x <= 1e-4; var y >= 1e5, <= 3e6; minimize f: (1e4*x - 2)^2 + (y/1e6 - 4)^2;",
        2,
    ),
    "division by zero at the start": ("var x; minimize f: x^2 + 1/x^2;", 2),
    "log on a bound": ("var x >= 0; minimize f: x*log(x);", -1 / np.e),
    "overflow at the start": ("var x := 800; minimize f: exp(x) - x;", 1),
    "a constraint's gradient falls by 1e65": (
        "var x := 150; minimize f: (x - 3)^2; subject to c: exp(x) = 1;",
        9,
    ),
    "undefined at a trial point": ("var x := 5; minimize f: x - log(x);", 1),
    "singular at a fixed variable": (
        "var x >= 0, <= 0; var y; minimize f: sqrt(x) + (y - 1)^2;",
        0,
    ),
    "nothing left after presolve": (
        "var x; var y; minimize f: x*y; s.t. a: 2*x = 6; s.t. b: y + 1 = 3;",
        6,
    ),
    "runs away if infeasible": (
        "var x{1..3} := 2; maximize f: prod {i in 1..3} x[i]^3; s.t. c: sumsqr(x) = 3;",
        1,
    ),
    "linear programme": (
        "var x >= 0; var y >= 0; maximize f: 3*x + 2*y; s.t. a: x + y <= 4; s.t. b: x + 3*y >= 6;",
        11,
    ),
    "dense Hessian": ("var x{1..150}; minimize f: sumsqr(x) + (sum(x) - 151)^2;", 151),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_optimum(name):
    text, optimum = KNOWN[name]
    result = solve(text)
    assert result.status == "solved"
    assert result.objective == pytest.approx(optimum, abs=1e-6)
    assert max(result.residuals.values()) <= 1e-6


@pytest.mark.parametrize(("method", "order"), VARIANTS)
def test_multipliers_are_rates_of_the_objective_as_written(method, order):
    text = """var a; var b; var c; var d >= 1; var e; var g;
        {sense} f: {sign}(a^2 + (b - 3)^2 + c^2 + d^2 + e^2 + g^2);
        s.t. above: 2*a >= 4;  s.t. flipped: 1 >= b;  s.t. idle: -5 <= c <= 5;
        s.t. both: e = 6 - g;"""
    for sense, sign in (("minimize", 1), ("maximize", -1)):
        result = solve(text.format(sense=sense, sign="-" * (sign < 0)), method=method, order=order)
        assert result.status == "solved"
        assert_allclose(result.multipliers.flat, sign * np.array([2, -4, 0, 6]), atol=1e-4)
        assert result.bound_multipliers["d"] == pytest.approx(2 * sign, abs=1e-4)


@pytest.mark.parametrize(("method", "order"), VARIANTS)
def test_every_status_by_every_method(method, order):
    def status(text, **options):
        return solve(text, method=method, order=order, **options).status

    branch = solve(
        "var z := 2; minimize f: (z - 5)^2 + (if z < 0 then log(-z) else 0);",
        method=method,
        order=order,
    )
    assert (branch.status, branch["z"]) == ("solved", pytest.approx(5, abs=1e-5))
    assert status("var x; var y; s.t. a: x^2 + y^2 <= 1; s.t. b: x + y >= 3;") == "infeasible"
    assert status("var x; s.t. a: x >= 2; s.t. b: 2*x <= 1;") == "infeasible"
    assert status("var x >= 0; var y; minimize f: -x; s.t. c: x - y >= 1;") == "unbounded"
    assert status("var x; minimize f: log(-1 - x^2);") == "evaluation_error"
    assert status("input p >= 0, := -1; var x; minimize f: (x - p)^2;") == "invalid_input"
    assert status("var x := 9; minimize f: cosh(x);", max_iterations=1) == "iteration_limit"
    assert status(ROSENBROCK, time_limit=1e-12) == "time_limit"
    kink = "def rate(s, u) = abs(u^2 - 2); var x := 1; minimize f: rk4(rate, 0, x, 1);"
    assert status(kink) in ("stalled", "iteration_limit")


def test_the_cartpole_agrees_with_ipopt(cartpole):
    result, reference = cartpole.solve(), ipopt(cartpole.problem.to_casadi())
    assert result.objective == pytest.approx(CARTPOLE_OPTIMUM, abs=1e-7)
    assert result.objective == pytest.approx(reference["f"][0], abs=1e-7)
    assert (result["x"].shape, result["u"].shape, result.multipliers["motion"].shape) == (
        (51, 4),
        (50,),
        (50, 4),
    )
    assert_allclose(result.variables.flat, reference["x"], atol=1e-6)
    assert_allclose(result.multipliers.flat, -reference["lam_g"], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_convex_programmes_with_heavy_fill_agree_with_ipopt(seed):
    rng, count = np.random.default_rng(seed), 40 * (seed + 1)
    text = """param n; param pick{1..n, 1..4}; param a{1..n, 1..4}; var x{1..n} >= -1, <= 1;
        var mix{i in 1..n} = sum {k in 1..4} a[i,k]*x[pick[i,k]];
        minimize f: sum {i in 1..n} (exp(mix[i]) + (x[i] - a[i,1])^2);
        subject to c {i in 1..n by 3}: -0.1 <= mix[i] <= 0.1*(i mod 2) - 0.1*(1 - i mod 2);"""
    values = {
        "n": count,
        "pick": rng.integers(1, count + 1, (count, 4)),
        "a": rng.normal(size=(count, 4)),
    }
    problem = almdsl.loads(text, params=values)
    result = almdsl.compile(problem).solve()
    assert result.objective == pytest.approx(ipopt(problem.to_casadi())["f"][0], rel=1e-7)


def test_a_quadratic_on_a_grid_takes_one_exact_step():
    text = """var u{0..30, 0..30};
        minimize f: sum {i in 0..30, j in 0..30} (u[i,j] - i)^2
            + sum {i in 1..30, j in 0..30} ((u[i,j] - u[i-1,j] - 1)^2 + (u[j,i] - u[j,i-1])^2);"""
    result = solve(text)
    assert (result.inner_iterations, result.counts["factorisations"]) == (1, 1)
    assert_allclose(result["u"], np.arange(31)[:, None] * np.ones(31), atol=1e-10)


def test_a_cube_is_dissected_and_solved_exactly():
    pytest.importorskip("pymetis")
    solver = solver_for("""set I := 1..14; var x{I, I, I};
        minimize f: sum {i in I, j in I, k in I} ((x[i,j,k] - i - 2*j - 3*k)^2
            + (if i > 1 then (x[i,j,k] - x[i-1,j,k] - 1)^2)
            + (if j > 1 then (x[i,j,k] - x[i,j-1,k] - 2)^2)
            + (if k > 1 then (x[i,j,k] - x[i,j,k-1] - 3)^2));""")
    lower = solver.plan.sparsity.hessian.to_casadi()
    by_minimum_degree = (lower + lower.T).ldl(True)[0].nnz() + 14**3
    hessian = solver.plan.sparsity.hessian
    assert order_pivots(hessian.rows, hessian.columns, 14**3).size < by_minimum_degree
    assert_allclose(solver.solve()["x"], np.tensordot([1, 2, 3], np.indices((14,) * 3) + 1, 1))


def test_an_orbit_in_metres_agrees_with_ipopt():
    problem = almdsl.loads(
        """param N := 200; param gm := 3.986e14; param unit{1..3};
        var z{0..N, j in 1..3} := if j != 2 then 1; var u{0..N-1, 1..2} := 0.001;
        var x{k in 0..N, j in 1..3} = unit[j]*z[k,j];
        def rates(s, a) = [s[2], s[3]^2/s[1] - gm/s[1]^2 + a[1], a[2] - s[2]*s[3]/s[1]];
        maximize radius: x[N,1];
        s.t. begin: x[0,:] = [7e6, 0, 7546];
        s.t. motion {k in 0..N-1}: x[k+1,:] = rk4(rates, x[k,:], u[k,:], 100);
        s.t. thrust {k in 0..N-1}: sumsqr(u[k,:]) <= 0.03^2;
        s.t. level: x[N,2] = 0;  s.t. circular: x[N,3]^2*x[N,1]/gm = 1;
        s.t. ceiling: x[N,3]^2*x[N,1] <= 2*gm;""",
        params={"unit": [7e6, 1, 7546]},
    )
    result = almdsl.compile(problem).solve()
    assert result.solved
    assert result.objective == pytest.approx(-ipopt(problem.to_casadi())["f"][0], rel=1e-5)


def test_functions_are_evaluated_only_within_bounds():
    text = (
        "var x >= 0, := -3; var y; minimize f: x + (y - 1)^2 + x^1.5 + sqrt(2 - y)^3; "
        "s.t. top: 2*y <= 4;"
    )
    assert solve(text).events == []


def test_a_limit_returns_the_best_point_seen():
    solver = solver_for(ROSENBROCK)
    objectives = [solver.solve(max_iterations=k).objective for k in range(15)]
    assert objectives[0] == pytest.approx(24.2)
    assert objectives == sorted(objectives, reverse=True)


def test_a_stopped_solve_resumes_to_the_same_answer(cartpole):
    whole, part, calls = cartpole.solve(), cartpole.solve(max_iterations=2), 1
    while part.status == "iteration_limit" and calls < 20:
        assert np.isfinite(list(part.residuals.values())).all()
        part, calls = cartpole.solve(warm_start=part, max_iterations=2), calls + 1
    assert part.solved
    assert calls <= whole.inner_iterations // 2 + 1
    assert_allclose(part["u"], whole["u"], atol=1e-7)


@pytest.mark.parametrize(("method", "order"), [("auto", 1), *(("paper", p) for p in (1, 2, 3))])
@pytest.mark.parametrize("limit", [1, 3])
def test_small_limits_add_up_to_one_solve_by_the_other_methods(method, order, limit):
    text = """var x{1..2} := 3, >= 0; minimize f: (x[1] - 2)^4 + (x[1] - 2)^2 + (x[2] + 1)^2;
        subject to circle: sumsqr(x) = 1;"""
    solver = solver_for(text, method=method, order=order)
    whole, part = solver.solve(), solver.solve(max_iterations=limit)
    for _ in range(whole.inner_iterations + whole.counts["feasibility_iterations"] + 20):
        if part.status == "iteration_limit":
            assert np.isfinite(list(part.residuals.values())).all()
            part = solver.solve(warm_start=part, max_iterations=limit)
    assert part.solved
    assert_allclose(part["x"], [1, 0], atol=1e-5)


def test_a_warm_start_halves_the_iterations(cartpole):
    moved = {"start": [0.005, 0.595, 0, 0]}
    cold, warm = cartpole.solve(moved), cartpole.solve(moved, cartpole.solve())
    assert warm.objective == pytest.approx(cold.objective)
    assert 2 * warm.inner_iterations <= cold.inner_iterations


def test_a_failed_solve_does_not_poison_the_next(cartpole):
    good = cartpole.solve()
    for bad in ([np.nan, 0, 0, 0], [0, 0, 0, 1e200], [0, np.inf, 0, 0]):
        failed = cartpole.solve({"start": bad})
        assert not failed.solved
        assert cartpole.solve().objective == good.objective
        assert cartpole.solve(warm_start=failed).objective == pytest.approx(good.objective)


def test_inputs_reach_bounds_limits_starts_and_coefficients():
    solver = solver_for("""input top := 1; input weight := 1; input side := 1;
        var x <= top; var y := side; var z;
        minimize f: (x - 5)^2 + (y^2 - 1)^2 + z^2;  subject to c: weight*z >= 2*top;""")
    result = solver.solve({"top": 3, "weight": 2, "side": -2})
    assert_allclose(result.variables.flat, [3, -1, 3], atol=1e-6)


def test_failures_are_explained_in_the_models_names():
    undefined = solve("var x{1..3} >= 0, <= 1;\ns.t. c {i in 1..3}: log(x[i] + 2 - i) <= 5;")
    assert "model.alm:2:" in undefined.message
    assert "constraint c[3] has no finite value" in undefined.message
    crossed = solver_for("input top; var x{1..2} >= [0, 2], <= top;").solve({"top": 1})
    assert "the bounds of x[2] cross: it must be >= 2 and <= 1" in crossed.message


def test_diverging_multipliers_are_reported():
    cusp = solve("var x := 1; minimize f: 50*x; subject to c: x^3 >= 0; subject to d: x^4 = 0;")
    assert "multipliers_diverge" in cusp.events
