"""Models with `abs`, `min`, `max` and norms, whose optimum is at a kink."""

import casadi as ca
import numpy as np
import pytest
from helpers import EXAMPLES, command, document, ipopt
from numpy.testing import assert_allclose
from scipy import optimize

import almdsl


def solver_for(text, **options):
    return almdsl.compile(almdsl.loads(text), lazy=True, **options)


OPTIMA = {
    # Pushed down.
    "var x := 3; minimize f: abs(x - 1) + x/2;": 0.5,
    "var x; maximize f: min(x, 2 - x, 5);": 1,
    "var x; minimize f: max {i in 1..5} abs(x - i^2);": 12,
    "var x := 4; minimize f: 3*(x less 1) - x;": -1,
    "var x := 4; minimize f: exp(abs(x - 2)) + log(1 + abs(x - 2))*3;": 1,
    "var x := 4; var y >= 1; minimize f: y*(1 + abs(x));": 1,
    "var x := 1; maximize f: 1/(1 + abs(x - 2));": 1,
    "var x := 1; minimize f: abs(x + 1)^1.5;": 0,
    "def cost(e) = max(e, -2*e); var x; var d = cost(x - 3); minimize f: d + x/2;": 1.5,
    "var x{1..2}; maximize f: 2*x[1] + x[2]; c: norm(x, 1) <= 1;": 2,
    "var x{1..2}; maximize f: 2*x[1] + x[2]; c: norm(x, Infinity) <= 1;": 3,
    "input on := 1; var x := 2; minimize f: if on then abs(x - 1) + 1 else x^2;": 1,
    """var q{1..2} >= 0, <= 60; maximize f: sum(q);
       c: <<20, 40; 0.5, 1, 1.8>> q[1] + <<30, 45; 0.8, 1.3, 2>> q[2] <= 30;""": 45,
    # Pushed up, or both ways. The first two start on a kink that is no minimum.
    "var x >= -1, <= 1; maximize f: abs(x);": 1,
    "var x; minimize f: x^2; c: abs(x) >= 2;": 4,
    "var x := 2; var y; minimize f: (y + 1)^2 + (x - 0.5)^2; c: y = abs(x);": 1.25,
    "var x := 2; minimize f: (max(x, -2*x) + 1)^2 + sin(abs(x));": 1,
    "var x; var y; minimize f: y; c: y = max {i in 1..5} (i - 3.5)*(x - 1);": 0,
    "var u := 3; var y; maximize f: y - u^2/8; c: y = min(max(u, -1), 1);": 7 / 8,
    "var x{i in 1..2} := i; minimize f: sum {i in 1..2} (3 - 2*i)*abs(x[i]) + sumsqr(x);": -0.25,
    # An auxiliary that only bounded these kinks could rest where its slope has vanished.
    "var x := 6; maximize f: exp(-abs(x - 1));": 1,
    "var x := 4; minimize f: tanh(abs(x - 1));": 0,
    "var x{1..2} := 3; maximize f: exp(-norm(x - [1, 0]));": 1,
    "var x; var y >= 0, <= 1; minimize f: y*(abs(x) - 0.01) + x^2;": -0.01,
    "var x := 0.5; minimize f: min(1, abs(x)) + x^2/9;": 0,
    # Cones, at their tips.
    "var x{1..3} >= 0; minimize f: norm(x - [1, 2, 0.5]); c: sum(x) <= 5;": 0,
    """var s{1..2} := 1; var n >= 0, := 1; minimize f: (n + 2)^2 + sumsqr(s - [0.5, 0.3]);
       c: norm(s) <= 0.6*n;""": 4.34,
    "var x{1..2}; minimize f: 3*norm(x - [1, 1]) + norm(x - [4, 5]) + hypot(x[1] - 1, x[2]);": 6,
    "var x{1..2} := 1; var d; minimize f: d + x[1]/2 + 1; c: d = norm(x);": 1,
    # A start on a tip that is no minimum.
    "var x{1..2}; minimize f: norm(x) + sumsqr(x - [3, 4]);": 4.75,
}


@pytest.mark.parametrize(("text", "optimum"), OPTIMA.items())
def test_the_optimum_is_solved(text, optimum):
    result = solver_for(text).solve()
    assert (result.status, result.objective) == ("solved", pytest.approx(optimum, abs=1e-7))
    assert "weakly_stationary" not in result.events


@pytest.mark.parametrize("order", [1, np.inf])
def test_fits_against_a_linear_programme(order):
    times = np.arange(1, 21) / 4
    basis, values = np.vander(times, 3), 1 + 2 * times - 0.3 * times**2 + 0.4 * np.sin(36 * times)
    text = "param A{1..20, 1..3}; param y{1..20}; param p; var c{1..3};"
    text += "minimize f: norm(A @ c - y, p);"
    problem = almdsl.loads(text, params={"A": basis, "y": values, "p": order})
    errors = np.eye(20) if order == 1 else np.ones((20, 1))
    rows = np.block([[basis, -errors], [-basis, -errors]])
    costs = np.r_[0, 0, 0, np.ones(errors.shape[1])]
    best = optimize.linprog(costs, rows, np.r_[values, -values], bounds=(None, None))
    assert almdsl.compile(problem, lazy=True).solve().objective == pytest.approx(best.fun)


@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
def test_a_sum_of_norms_shrinks_each_group(unit):
    targets = unit * np.random.default_rng(1).normal(size=(30, 3))
    text = f"""param a{{1..30, 1..3}}; var x{{1..30, 1..3}};
        minimize f: sum {{i in 1..30}} (sumsqr(x[i,:] - a[i,:])/2 + {1.5 * unit}*norm(x[i,:]));"""
    result = almdsl.compile(almdsl.loads(text, params={"a": targets}), lazy=True).solve()
    kept = np.maximum(1 - 1.5 * unit / np.linalg.norm(targets, axis=1, keepdims=True), 0)
    assert result.solved and (kept == 0).any()
    assert_allclose(result["x"], kept * targets, atol=1e-5 * unit)


@pytest.mark.parametrize(("weight", "optimum"), [(2, 0.25), (0, 0), (-2, -2)])
@pytest.mark.parametrize("kink", ["abs(x)", "max(x, -x)", "norm([x, 0])"])
def test_an_input_of_either_sign_as_a_weight(kink, weight, optimum):
    solver = solver_for(f"input w := 1; var x := 1; minimize f: w*{kink} + (x - 0.5)^2;")
    result = solver.solve({"w": weight})
    assert (result.status, result.objective) == ("solved", pytest.approx(optimum, abs=1e-7))


def test_from_casadi():
    x = ca.SX.sym("x", 3)
    cost = ca.norm_1(x - 1) + ca.norm_2(x - 1) + ca.norm_inf(x - 1) + ca.fmax(x[0], 2 - x[0])
    result = almdsl.from_casadi({"x": x, "f": cost + 0.1 * ca.sumsqr(x)}, lazy=True).solve()
    assert (result.status, result.objective) == ("solved", pytest.approx(1.3))


@pytest.mark.parametrize(
    "term",
    [
        "x*abs(x)",
        "3*x*abs(x)^0.85",
        "max(x, 0)^2",
        "norm([x, y])^2",
        "hypot(x, 1)",
        "1/hypot(x, y)",
        "hypot(x, y)^-3",
        "floor(abs(x))",
    ],
)
def test_what_has_a_slope_gets_no_auxiliary(term):
    assert not solver_for(f"var x; var y; minimize f: {term};").layout.has_auxiliaries


def test_a_branch_still_guards_its_kink():
    result = solver_for("var x; minimize f: (x + 2)^2 + (if x > 1 then abs(log(x)));").solve()
    assert (result.status, result["x"]) == ("solved", pytest.approx(-2))


def test_values_multipliers_and_sensitivities_are_those_written():
    solver = solver_for("""input a := 1; input r := 3; var x{1..3};
        minimize f: 5*abs(x[1] - a) + sumsqr(x - [2, 9, 0]);
        tight: abs(x[1]) + abs(x[2]) <= r + 4; slack: abs(x[3]) <= 7;""")
    result = solver.solve()
    assert_allclose(result.variables.flat, [1, 6, 0], atol=1e-6)
    assert_allclose(result.constraints.flat[1], 0, atol=1e-6)
    assert_allclose(result.multipliers.flat, [-6, 0], atol=1e-6)
    found = solver.sensitivity(result)
    assert not found.degenerate
    assert_allclose(found.matrix, [[1, 0], [-1, 1], [0, 0]], atol=1e-5)


def test_a_conflict_names_no_auxiliary():
    result = solver_for("var x; var y; a: abs(x) + abs(y) <= 1; b: x + y >= 3; c: y <= 8;").solve()
    assert result.conflict.labels["constraints"] == ["a", "b"]


def test_the_sensitivity_at_a_tip():
    solver = solver_for("input a := 1; var x{1..2}; minimize f: 9*norm(x - [a, 2*a]) + sumsqr(x);")
    found = solver.sensitivity(solver.solve())
    assert_allclose(found.matrix.ravel(), [1, 2], atol=1e-5)
    assert found.objective["a"] == pytest.approx(10, rel=1e-5)


def test_the_multipliers_of_auxiliaries_move_along_the_horizon():
    solver = almdsl.compile(EXAMPLES / "soft_limits.alm", lazy=True)
    result = solver.solve()
    rows = solver.layout.auxiliaries["multipliers"]
    now, later = (r.solution[rows].reshape(-1, 20) for r in (result, result.shifted()))
    assert np.array_equal(later[:, :-1], now[:, 1:])


def test_real_time_steps_follow_full_solves():
    solver = almdsl.compile(EXAMPLES / "soft_limits.alm", lazy=True)
    result = solver.solve()
    for _ in range(15):
        inputs = {"start": result["x"][1]}
        result = solver.prepare(result.shifted()).feedback(inputs, max_iterations=30)
        assert result["u"][0] == pytest.approx(solver.solve(inputs)["u"][0], abs=0.05)


def test_the_paper_and_ipopt_get_the_smooth_form():
    solver = solver_for("var x := 3; minimize f: abs(x - 1) + x/2;", method="paper")
    result = solver.solve()
    assert result.objective == pytest.approx(0.5, abs=1e-4) and "smooth rewrite" in result.message
    assert ipopt(solver.problem.to_casadi())["f"] == pytest.approx([0.5])


def test_check_says_what_it_rewrote_and_what_is_left(folder):
    (folder / "m.alm").write_text("""var x; var y; def rate(s) = -abs(s);
        minimize f: abs(x) + floor(y);
        c: rk4(rate, x, 0.1) = max(y, 0);""")
    found = document("check", "m.alm")
    assert [note["message"] for note in found["rewrites"]] == [
        "`max` is solved as a complementarity pair",
        "`abs` is solved as a variable that bounds each of its pieces",
    ]
    left = sorted(note["message"].split(" is not")[0] for note in found["messages"])
    assert left == ["`abs` inside an integrator", "`floor`"]
    assert "m.alm:2: `abs` is solved as" in command("check", "m.alm").stdout
    assert "%piece" in command("check", "m.alm", "--explain").stdout
