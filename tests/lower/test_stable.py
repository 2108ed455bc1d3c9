"""Formulas at the edge of their domain, and where an exponential overflows on the way."""

import casadi as ca
import numpy as np
import pytest
from helpers import solver_for, start_objective
from nl_files import objective_file, saved
from numpy.testing import assert_allclose
from scipy import special

import almdsl
from almdsl.derive.symbolic import SYMBOLS, unrolled


def solved(problem, **options):
    problem = almdsl.loads(problem) if "var " in str(problem) else problem
    result = almdsl.compile(problem, lazy=True, **options).solve()
    assert result.solved
    return result


def derivatives(x, value, points, order=3):
    values = [value]
    for _ in range(order):
        values.append(ca.gradient(values[-1], x))
    return ca.Function("f", [x], [ca.vcat(values)])(np.array(points, float)[None]).full()


def of_text(formula, points):
    x, _, slots = unrolled(almdsl.loads(f"var z; minimize f: {formula};").model)
    return derivatives(x, slots[-1], points)


def softplus(z):
    """It and its first four derivatives."""
    p, q = special.expit(z), special.expit(-z)
    return np.array([np.logaddexp(0, z), p, p * q, p * q * (q - p), p * q * (1 - 6 * p * q)])


FAR = np.array([-1e5, -800, -400, -40, -1, 0, 1e-3, 2, 40, 400, 800, 1e5])
SIGMOIDS = [
    *("1/(1 + exp(-z))", "exp(z)/(exp(z) + 1)", "1 - 1/(1 + exp(z))", "(1 + exp(-z))^-1"),
    *("exp(z)*(1 + exp(z))^-1", "exp(z/2)/(exp(z/2) + exp(-z/2))", "1/(1 + 10^(-z/log(10)))"),
    *("3/(3 + 3*exp(-z))", "1/sqrt(1 + 2*exp(-z) + exp(-2*z))", "1/(2 + expm1(-z))"),
    *("exp(z/2)/(2*cosh(z/2))", "0.5 + 0.5*sinh(z/2)/cosh(z/2)"),
]
SOFTPLUSES = [
    *("log(1 + exp(z))", "log1p(exp(z))", "-log(1/(1 + exp(z)))", "-log(1 - 1/(1 + exp(-z)))"),
    *("log(exp(3*z) + exp(2*z)) - 2*z", "log10(1 + exp(z))*log(10)", "log(2*cosh(z/2)) + z/2"),
]


@pytest.mark.parametrize("formula", SIGMOIDS + SOFTPLUSES)
def test_exponentials_do_not_overflow(formula):
    expected = softplus(FAR)[1:] if formula in SIGMOIDS else softplus(FAR)[:-1]
    assert_allclose(of_text(formula, FAR), expected, rtol=1e-12, atol=1e-13)
    assert start_objective(f"var z := 800; minimize f: {formula};") == pytest.approx(
        expected[0, -2]
    )


def test_a_tail_keeps_its_digits():
    assert_allclose(of_text("1/(1 + exp(-z))", [-400])[:, 0], np.exp(-400), rtol=1e-13)
    planck = of_text("z/expm1(z)", [1e-12, 900])[0]
    assert_allclose(planck, [1 - 5e-13, 0], rtol=1e-15)


def test_a_power_that_is_fitted():
    """Richards' curve"""
    found = of_text("(1 + exp(1000*z))^(-z/100)", [1.0])[:2, 0]
    assert_allclose(found, np.exp(-10) * np.array([1, -20]))


@pytest.mark.parametrize("function", [SYMBOLS.acos_squared, SYMBOLS.continued_acos_squared])
def test_a_squared_angle(function):
    x, angles = ca.SX.sym("x"), np.array([0.2, 0.5, 0.51, 1.5, 3])
    found = derivatives(x, function(x), [1, *np.cos(angles)], 2)
    assert_allclose(found[:, 0], [0, -2, 2 / 3])
    sines = np.sin(angles)
    curvatures = 2 * (sines - angles * np.cos(angles)) / sines**3
    assert_allclose(found[:, 1:], [angles**2, -2 * angles / sines, curvatures], rtol=1e-12)


def test_a_cosine_above_1_has_no_angle():
    x = ca.SX.sym("x")
    assert np.isnan(derivatives(x, SYMBOLS.acos_squared(x), [1.001], 0)).all()


SHARES = "var p{1..3} >= 0; whole: sum(p) = 1; none: p[2] <= 0; minimize f: sum {i in 1..3}"
COSINE = "(0.6*cos(c) + 0.8*sin(c))"
QUATERNION = "var q{1..4} := 0.4; unit: sumsqr(q) = 1; var c = dot(q, [0.5, 0.5, -0.5, 0.5]);"
PULL = "var v{1..2}; minimize f: sumsqr(v - 1);"
OPTIMA = {
    f"{SHARES} p[i]*log(p[i]);": -np.log(2),
    f"{SHARES} (log(p[i]) - 1)*3*p[i];": -3 * np.log(2) - 3,
    f"{SHARES} -p[i]*log(1/p[i])/log(2);": -1,
    f"{SHARES} p[i]/sum(p)*log10(p[i]/sum(p));": -np.log10(2),
    f"input q{{1..3}} := [0.25, 0, 0.25]; {SHARES} p[i]*log(p[i]/q[i]);": np.log(2),
    "var p >= 0, <= 1; c: p = 1; minimize f: p*log(p) + (1 - p)*log(1 - p);": 0,
    """input most{i in 1..30} := min(i - 1, 1); var n{i in 1..30} >= 0, <= most[i]; c: sum(n) = 2;
       minimize f: sum {i in 1..30} n[i]*log(n[i]/sum(n));""": -2 * np.log(29),
    "var m >= 0; minimize f: sum {y in {0, 2, 4}} (y*log(y/m) - y + m);": 4 * np.log(2),
    f"{SHARES} -[1, 0, 1][i]*log(p[i]);": 2 * np.log(2),
    "var q := 90; minimize f: (q - 20)^2 + 2 + exp(-exp(-10*(q - 100)));": 2,
    "var q := 90; var a := 1; minimize f: (q - 20)^2 + 1/(a + exp(1e3 - 10*q)) + (a - 2)^2;": 0,
    # A zero that nothing forces is no place to stay.
    "var x; minimize f: x*log(x);": -1 / np.e,
    f"var c; minimize f: (acos({COSINE})*180/3.14)^2;": 0,
    f"var c; minimize f: acos({COSINE})*acos({COSINE});": 0,
    f"var c; minimize f: acos(min(1, max(-1, {COSINE})))^2;": 0,
    f"var c; minimize f: acos({COSINE}) + 0.1*c^2;": 0.1 * np.arccos(0.6) ** 2,
    f"{QUATERNION} var angle = 2*acos(c); minimize f: angle^2;": 0,
    f"{QUATERNION} minimize f: acos(c);": 0,
    "var v{1..2} := 1; minimize f: acos(dot(v, [0.6, 0.8])/norm(v)) + (sumsqr(v) - 1)^2;": 0,
    f"{QUATERNION} minimize f: acos(abs(c))^2;": 0,
    "var x; minimize f: acos(x)^2 - x;": -1,
    "var x; minimize f: (x - 2)^2 + if x < 1 then acos(x)^2 else 0;": 0,
    "var c; minimize f: (c - 1)^2; within: acos(cos(c)) <= 0.5;": 0.25,
    f"{PULL} c: norm(v) <= 0;": 2,
    f"{PULL} c: norm(v) = 0;": 2,
    f"{PULL} input r := 0; c: (v[1]^2 + v[2]^2)^0.5 <= r;": 2,
    f"{PULL} var n >= 0, <= 0; c: hypot(v[1], v[2]) <= 0.5*n;": 2,
    f"{PULL} var a >= 1; var b >= 2; c: norm(v) + a + b <= 3;": 2,
}


@pytest.mark.parametrize("text", OPTIMA)
def test_the_optimum(text):
    assert solved(text).objective == pytest.approx(OPTIMA[text], abs=1e-7)


def test_a_norm_below_zero_is_infeasible():
    problem = almdsl.loads(f"{PULL} c: norm(v) <= -1;")
    assert almdsl.compile(problem, lazy=True).solve().status == "infeasible"


def edges(x, on):
    """The least is 975 + 0 - 1/e + 0, with x[1] fixed at zero."""
    overtime = (x[0] - 300) ** 2 / 4 + on.log(1 + on.exp(10 * (x[0] - 100))) / 2
    angle = on.arccos(0.6 * on.cos(x[3]) + 0.8 * on.sin(x[3]))
    return overtime + x[1] * on.log(x[1]) + x[2] * on.log(x[2]) + angle**2


START, LOWER, UPPER = [100, 0.3, 0.3, 0.3], [0, 0, 0, -3], [1000, 0, 1, 3]


def test_casadi():
    x = ca.SX.sym("x", 4)
    nlp = {"x": x, "f": edges(x, ca)}
    result = almdsl.from_casadi(nlp, x0=START, lbx=LOWER, ubx=UPPER, lazy=True).solve()
    assert result.solved and result.objective == pytest.approx(975 - 1 / np.e)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_scipy():
    found = almdsl.minimize(edges, START, args=(np,), bounds=list(zip(LOWER, UPPER)))
    assert found.success and found.fun == pytest.approx(975 - 1 / np.e)


def test_a_nl_file(folder):
    """(x - 300)^2/4 + log(1 + exp(10 x - 1000))/2"""
    tree = "o0 o3 o5 o0 v0 n-300 n2 n4 o2 n0.5 o43 o0 n1 o44 o0 o2 n10 v0 n-1000"
    assert solved(saved(objective_file(tree, [100]))).objective == pytest.approx(975)


@pytest.mark.parametrize(
    "mean",
    ["(a - b)/log(a/b)", "(b - a)/(log(b) - log(a))", "-(2*b*(b - a)/b/log(a/b))/2"],
)
@pytest.mark.parametrize("a", [3, 3 + 1e-11, 3.2, 3.4, 30])
def test_the_logarithmic_mean_keeps_its_digits_where_its_ends_meet(mean, a):
    """It is the integral of a^t b^(1 - t) from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    t = (nodes + 1) / 2
    solver = almdsl.compile(almdsl.loads(f"var a; var b; minimize f: {mean};"), lazy=True)
    value, slopes = (solver.derivative(order, [a, 3]).dense() for order in (0, 1))
    terms = weights / 2 * a**t * 3 ** (1 - t)
    assert value == pytest.approx(terms.sum(), rel=1e-14)
    assert slopes == pytest.approx([terms @ t / a, terms @ (1 - t) / 3], rel=1e-12)


def test_the_length_of_an_arc_is_left_as_written():
    solver = solver_for("var r >= 2, := 3; var c := 1; minimize f: r*acos(cos(c)); far: c >= 0.5;")
    assert not solver.layout.has_auxiliaries
    assert solver.solve().objective == pytest.approx(1)
