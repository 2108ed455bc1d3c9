"""Least-squares steps. Expected values are exact, or from SciPy and Ipopt."""

import numpy as np
import pytest
from helpers import STRICT, ipopt, run, solver_for
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import almdsl

DECAYS = """set K := 0..23; param t{k in K} := k/20; input wobble := 0;
var a{j in 1..3} := [1.2, 5.6, 6.5][j]; var k{j in 1..3} := [0.3, 5.5, 7.6][j];
var r{i in K} = sum {j in 1..3} a[j]*exp(-k[j]*t[i])
    - 0.1*exp(-t[i]) - 0.9*exp(-3*t[i]) - 1.5*exp(-5*t[i]) - wobble*sin(i);"""
CURVE = """set K := 1..30; input top := 5; var a := 1; var b := 1; var c;
var r{k in K} = a*(1 - exp(-b*k/10)) + c - top*(1 - exp(-k/20)) - 0.1*sin(k*k);"""


def curve(x, top=5):
    k = np.arange(1, 31)
    measured = top * (1 - np.exp(-k / 20)) + 0.1 * np.sin(k * k)
    return x[0] * (1 - np.exp(-x[1] * k / 10)) + x[2] - measured


def best_curve(top=5, **more):
    """SciPy stops when the sum no longer falls, which leaves half of the digits."""
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "jac": "cs"}
    return least_squares(curve, [3, 0.7, 0.1], args=(top,), **tight, **more).x


def fit(text, **options):
    result = solver_for(text, lazy=True).solve(**options)
    assert result.solved
    return result


@pytest.fixture(scope="module")
def decays():
    return solver_for(DECAYS + "minimize f: sumsqr(r);", lazy=True)


def test_a_sum_of_exponentials_is_recovered_to_many_digits_in_few_steps(decays):
    result = decays.solve()
    assert result.solved and result.inner_iterations < 60
    assert_allclose(np.sort(result["k"]), [1, 3, 5], rtol=1e-8)


def test_the_steps_do_not_depend_on_units():
    plain = fit(CURVE + "minimize f: sumsqr(r);")
    scaled = CURVE.replace("var a := 1;", "var A := 2^30; var a = A/2^30;")
    other = fit(scaled + "minimize f: sumsqr(r)/2^40;")
    assert other.inner_iterations == plain.inner_iterations
    assert_allclose([other[name] for name in "abc"], best_curve(), rtol=1e-7)


def test_no_digits_are_lost_to_squaring():
    """The Jacobian's condition is 1e9, and the square of that is beyond double precision."""
    result = fit("""var c{0..8}; minimize f: sum {i in 0..40}
        (sum {j in 0..8} c[j]*(2 + i/20)^j - sum {j in 0..8} (2 + i/20)^j)^2;""")
    assert_allclose(result["c"], 1, rtol=1e-3)


@pytest.mark.parametrize("objective", ["minimize f: norm(r)", "maximize f: 3 - sumsqr(r)/2"])
def test_other_spellings_reach_the_same_fit(objective):
    result = fit(f"{CURVE} {objective};")
    assert result.inner_iterations < 15
    assert_allclose(result.variables.flat, best_curve(), rtol=1e-7)


def test_a_bound_is_reached_exactly_and_has_its_multiplier():
    result = fit(CURVE.replace("var a := 1", "var a <= 4, := 1") + "minimize f: sumsqr(r);")
    expected = best_curve(bounds=(-np.inf, [4, np.inf, np.inf]))
    assert result["a"] == 4
    assert_allclose(result.variables.flat, expected, atol=1e-7)
    slope = 2 * curve(expected) @ (1 - np.exp(-expected[1] * np.arange(1, 31) / 10))
    assert result.bound_multipliers["a"] == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("objective", ["sumsqr(r)", "2*norm(r)"])
@pytest.mark.parametrize("limit", ["a + c = 4", "a*b <= 2", "a*b <= 20", "2*a <= 8"])
def test_constraints_and_their_multipliers(objective, limit):
    result = fit(f"{CURVE} minimize f: {objective}; subject to limit: {limit};")
    expected = ipopt(result.problem.to_casadi(helpers=False))
    assert_allclose(result.variables.flat, expected["x"], rtol=1e-6)
    assert_allclose(result.multipliers.flat, -expected["lam_g"], rtol=1e-5, atol=1e-8)


def test_large_residuals_converge_as_fast_as_newton():
    """Gauss-Newton steps alone gain a factor of only 0.95 each on the minimum at 0."""
    result = fit("var x := 1; minimize f: (x + 1)^2 + (0.95*x^2 + x - 1)^2;")
    assert abs(result["x"]) < 1e-8 and result.inner_iterations < 15


def test_a_saddle_of_the_sum_is_left():
    result = fit("var a; var b; minimize f: sum {k in 1..5} (a*b*k - 2*k)^2;")
    assert result["a"] * result["b"] == pytest.approx(2)


def test_a_redundant_parameter_does_no_harm():
    text = CURVE.replace("var a := 1;", "var p := 1; var q := 2; var a = p*q;")
    result = fit(text + "minimize f: sumsqr(r);")
    assert_allclose([result[name] for name in "abc"], best_curve(), rtol=1e-6)


def test_a_peak_outside_the_data_is_not_called_solved():
    result = solver_for(
        """var height := 1; var place := 40; minimize f:
        sum {k in 1..20} (height*exp(-(k - place)^2) - exp(-(k - 8)^2))^2;""",
        lazy=True,
    ).solve()
    assert result.status == "stalled" and "no effect" in result.message


def test_a_rate_is_not_sent_to_infinity():
    text = CURVE.replace("top := 5", "top := 500") + "minimize f: sumsqr(r);"
    assert_allclose(fit(text).variables.flat, best_curve(500), rtol=1e-6)


def test_many_experiments_with_one_shared_rate_are_solved_as_a_sparse_problem():
    solver = solver_for(
        """var rate := 3; var size{1..150} >= 0, := 1; minimize f: sum {e in 1..150, k in 1..5}
        (size[e]*exp(-rate*k/5) - e*exp(-k/5))^2;""",
        lazy=True,
    )
    result = solver.solve()
    assert "pivot_order" in solver.plan.residuals.tables and result.solved
    assert_allclose(result.variables.flat, [1, *range(1, 151)], rtol=1e-8)


@pytest.mark.parametrize("limit", [0, 1, 4])
def test_a_resumed_fit_ends_as_an_unbroken_one(decays, limit):
    whole, stopped = decays.solve(), decays.solve(max_iterations=limit)
    assert (stopped.status, stopped.inner_iterations) == ("iteration_limit", limit)
    resumed = decays.solve(warm_start=stopped)
    assert resumed.inner_iterations == whole.inner_iterations - limit
    assert resumed.variables.flat.tolist() == whole.variables.flat.tolist()


def test_warm_starts_and_sensitivities():
    solver = solver_for(CURVE + "minimize f: sumsqr(r);", lazy=True)
    first = solver.solve()
    assert solver.solve(warm_start=first).inner_iterations <= 1
    moved = solver.solve({"top": 5.01}, warm_start=first)
    assert_allclose(moved.variables.flat, best_curve(5.01), atol=1e-7)
    rates = (best_curve(5.01) - best_curve(4.99)) / 0.02
    assert_allclose(solver.sensitivity(first).matrix[:, 0], rates, rtol=1e-2, atol=1e-5)


def test_a_weight_that_an_input_makes_negative_is_left_to_newton():
    text = "input w := 1; var x := 3; minimize f: (x^2 - 4)^2 + w*x^2;"
    assert fit(text, inputs={"w": -2})["x"] == pytest.approx(5**0.5)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-5), ("single", 2e-3)])
def test_a_bundle_fits_too(precision, tolerance, folder):
    solver = almdsl.compile(almdsl.loads(CURVE + "minimize f: sumsqr(r);"), lazy=True)
    solver.export(folder, "curve", precision)
    run("cc", *STRICT, "-Wdouble-promotion", "-Wshadow", "-c", "curve.c")
    run("cc", "curve.o", "curve_example.c", "-lm", "-o", "example")
    printed = dict(line.split(" = ") for line in run("./example").splitlines() if " = " in line)
    assert printed["status"] == "solved"
    assert_allclose([float(printed[name]) for name in "abc"], best_curve(), atol=tolerance)


@pytest.mark.parametrize("bound", ["", ">= 0,"])
@pytest.mark.parametrize("rate", [0.5, 1])
def test_a_factor_far_below_its_start_is_not_taken_for_zero(bound, rate):
    """At the first rate, the best factor is 1e-19 or less."""
    result = fit(f"""var a {bound} := 1; var b := {rate};
        minimize f: sum {{t in 0..33}} (a*exp(3*b*t) - 5*exp(0.15*t))^2;""")
    assert_allclose(result.variables.flat, [5, 0.05], rtol=1e-8)


@pytest.mark.parametrize(
    ("objective", "tie", "slope"),
    [
        ("sumsqr(e)", "e[k] = r[k]", lambda r: 2 * r),
        ("norm(e)", "r[k] - 1e-9*e[k] = 0", lambda r: -1e9 * r / np.linalg.norm(r)),
        ("sum {k in K} (e[k] - k)^2", "e[k] = r[k] + k", lambda r: 2 * r),
    ],
)
def test_residuals_that_equalities_define_take_the_same_steps(objective, tie, slope):
    result = fit(f"{CURVE} var e{{K}}; minimize f: {objective}; subject to d {{k in K}}: {tie};")
    assert result.problem.layout(result.options).model.residuals is not None
    assert_allclose(result.variables.flat[:3], best_curve(), rtol=1e-7)
    assert_allclose(result.multipliers.flat, slope(curve(best_curve())), rtol=1e-4)


def test_a_fit_that_gives_up_is_not_replaced_by_a_far_worse_one():
    """A constant alone leaves a sum below 2, and the start has one above 1e100."""
    text = """var a := 12; var b := 1e-6; var k := 0.5;
        minimize f: sum {t in 1..8, u in {180, 225, 250, 275}}
            (a - b*t*exp(k*u) - 2.6 + 5e-9*t*exp(0.058*u) + 0.2*sin(t*u))^2;"""
    assert solver_for(text, lazy=True).solve().objective < 2


def test_a_step_that_is_a_small_share_of_a_date_is_not_the_last():
    result = fit("""var peak := 1.7e9 + 200; minimize f: sum {k in 0..30}
        (1/(1 + ((1.7e9 + 20*k - peak)/60)^2) - 0.9/(1 + ((k - 15)/3)^2))^2;""")
    assert result["peak"] - 1.7e9 == pytest.approx(300, abs=1e-3)


def test_a_peak_that_underflows_at_all_the_data_is_not_solved():
    text = """var a := 1; var m := 1; var w := 1; var c;
        minimize f: sum {t in 500..540} (a*exp(-((t - m)/w)^2) + c - exp(-((t - 520)/5)^2))^2;"""
    assert solver_for(text, lazy=True).solve().status == "stalled"


@pytest.mark.parametrize("others", ["", " + (y - x)^2 + sin(z)^2"])
def test_a_sum_of_squares_leaves_a_flat_maximum(others):
    text = f"var x := 2; var y := 2; var z := 0.3; minimize f: (1 - (x - 2)^4)^2{others};"
    result = solver_for(text, lazy=True).solve()
    assert result.solved and result.objective < 1e-12


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (0, 1e6), (1e6, 1)])
def test_a_peak_that_starts_outside_the_data_is_found_or_not_called_solved(offset, unit):
    """Large values have the model solved again from an origin, by Newton's method alone."""
    text = f"""var height := 3; var level := 1;
        var c := {offset + 9 * unit}; var w := {offset + 0.1 * unit};
        var centre = (c - {offset})/{unit}; var width = (w - {offset})/{unit};
        minimize misfit: sum {{k in 1..40}}
            (height*exp(-((k/10 - centre)/width)^2) + level - 3*exp(-(k/5 - 4)^2) - 1)^2;"""
    result = solver_for(text, lazy=True).solve()
    assert result.objective < 1e-9 if result.solved else "on_plateau" in result.events
