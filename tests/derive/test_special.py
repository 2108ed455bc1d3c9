"""Special functions and functions of matrices, against SciPy and closed forms."""

import casadi as ca
import numpy as np
import pytest
from helpers import error_of, start_objective
from numpy.testing import assert_allclose
from scipy import optimize, special

import almdsl
from almdsl.derive.symbolic import SYMBOLS
from almdsl.ir.operations import ON_NUMBERS

POINTS = {
    "erfc": [-6, -1, 0, 0.5, 1.999, 2.001, 3, 8, 25],
    "erfinv": [-1 + 1e-15, -0.9, -1e-20, 0, 1e-7, 0.3, 0.5, 0.999, 1 - 1e-9],
    "digamma": [-7.3, -0.4, 1e-9, 0.5, 1, 2, 10, 1e4, 1e100],
    "exprel": [-30, -1.001, -0.999, -1e-9, 0, 0.3, 0.999, 1.001, 50],
    "lgamma": [-7.3, -0.5, 1e-9, 0.5, 1, 2, 9.99, 10.01, 1e4, 1e100],
}


def solved(text):
    result = almdsl.compile(almdsl.loads(text), lazy=True).solve()
    assert result.solved
    return result


def derivative(name, order, x):
    if name == "lgamma":
        return special.polygamma(order - 1, x)
    if name == "digamma":
        return special.polygamma(order, x)
    if name == "exprel":  # It is the integral of exp(t x) for t from 0 to 1.
        return special.hyp1f1(order + 1, order + 2, x) / (order + 1)
    if name == "erfc":
        hermite = special.eval_hermite(order - 1, x)
        return (-1) ** order * 2 / np.sqrt(np.pi) * hermite * np.exp(-x * x)
    # For z = erfinv(x), the k-th derivative is P_k(z) z'^k, with P_(k+1) = P_k' + 2 k z P_k.
    z, polynomial = special.erfinv(x), np.polynomial.Polynomial([1])
    for k in range(1, order):
        polynomial = polynomial.deriv() + polynomial * [0, 2 * k]
    return polynomial(z) * (np.sqrt(np.pi) / 2 * np.exp(z * z)) ** order


@pytest.mark.parametrize("name", POINTS)
def test_values_and_derivatives(name):
    x, points = ca.SX.sym("x"), np.array(POINTS[name], dtype=float)
    expected = getattr(special, "gammaln" if name == "lgamma" else name)(points)
    floor = 1e-14 * (name == "lgamma")
    assert_allclose(ON_NUMBERS[name](points), expected, rtol=1e-13, atol=floor)
    value = SYMBOLS(name, x)
    for order in range(7):
        found = ca.Function("f", [x], [value])(points[None]).full().ravel()
        if order == 0:
            assert_allclose(found, expected, rtol=1e-13, atol=floor)
        else:
            assert_allclose(found, derivative(name, order, points), rtol=1e-8, atol=1e-13)
        value = ca.cse(ca.jacobian(value, x))


def test_a_gamma_distribution_is_fitted():
    waits = 3 * np.exp(0.7 * np.sin(2 * np.arange(1, 21)))
    spread = np.log(waits.mean()) - np.log(waits).mean()
    shape = optimize.brentq(lambda k: np.log(k) - special.digamma(k) - spread, 1, 20)
    result = solved("""param w{i in 1..20} := 3*exp(0.7*sin(2*i));
        var k >= 0.01, := 2; var s >= 0.01, := 1;
        maximize f: sum {i in 1..20} ((k - 1)*log(w[i]) - w[i]/s - k*log(s) - lgamma(k));""")
    assert_allclose(result.variables.flat, [shape, waits.mean() / shape], rtol=1e-6)


@pytest.mark.parametrize(
    "rule",
    ["erfc(z/sqrt(2))/2 <= 1e-3", "normcdf(z) >= 0.999", "z >= sqrt(2)*erfinv(0.998)"],
)
def test_a_stock_that_rarely_runs_out(rule):
    result = solved(f"var s >= 500, := 600; var z = (s - 500)/40; minimize f: s; c: {rule};")
    assert result.objective == pytest.approx(500 + 40 * special.ndtri(0.999))


@pytest.mark.parametrize(
    ("criterion", "optimum", "middle"),
    [
        ("log(det(M[:,:]))", np.log(4 / 27), 1 / 3),
        ("logdet(M[:,:])", np.log(4 / 27), 1 / 3),
        ("-sum {a in 1..3} inv(M[:,:])[a,a]", -8, 1 / 2),
    ],
)
def test_optimal_designs_for_a_parabola(criterion, optimum, middle):
    result = solved(f"""var w{{-2..2}} >= 0, := 0.2; c: sum(w) = 1;
        var M{{a in 1..3, b in 1..3}} = sum {{i in -2..2}} w[i]*(i/2)^(a + b - 2);
        maximize f: {criterion};""")
    assert (result.objective, result["w", 0]) == pytest.approx((optimum, middle))


@pytest.mark.parametrize("size", [1, 2, 4, 7])
@pytest.mark.parametrize("kind", ["var", "param"])
def test_determinants(kind, size):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    matrix[0] *= np.sign(np.linalg.det(matrix))
    text = f"set S := 1..{size}; param A{{S, S}}; {kind} M{{i in S, j in S}} := A[i,j]; var x;"
    for name, expected in (
        ("det", np.linalg.det(matrix)),
        ("logdet", np.linalg.slogdet(matrix)[1]),
    ):
        found = start_objective(f"{text} minimize f: {name}(M);", params={"A": matrix})
        assert found == pytest.approx(expected, rel=1e-11)


def test_logsumexp_does_not_overflow():
    result = solved("var x := 900; minimize f: logsumexp(x, 2000 - x) + logsumexp([-5000, -5000]);")
    assert (result["x"], result.objective) == pytest.approx((1000, np.log(4) - 4000))


def test_a_huber_fit():
    values = np.array([0, 0.5, 1, 30])
    best = optimize.minimize_scalar(lambda x: special.huber(2, x - values).sum())
    result = solved("var x := 99; minimize f: sum(huber(x - [0, 0.5, 1, 30], 2));")
    assert (result["x"], result.objective) == pytest.approx((best.x, best.fun))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("norm(x, 3)", "1, 2 or Infinity"),
        ("det(x)", "`det` needs a square matrix"),
        ("huber(x[1], 0)", "must be positive"),
        ("logdet([[0, 1], [1, 0]])", "has no value"),
    ],
)
def test_a_wrong_call(term, message):
    assert message in error_of(f"var x{{1..2}}; minimize f: {term};")
