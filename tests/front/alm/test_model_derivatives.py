"""`gradient`, `jacobian` and `hessian` within a model, against CasADi and closed forms."""

import casadi as ca
import numpy as np
import pytest
from helpers import error_of, solve, values_at_start
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import almdsl
from almdsl.ir.operations import OPERATORS

POINT = [0.3, 0.7, 1.6]
X = f"var x{{1..3}} := {POINT};"
x = ca.SX.sym("x", 3)
a, b, c = ca.vertsplit(x)


def at_point(formula):
    return ca.Function("f", [x], [formula])(POINT).full().squeeze()


SMOOTH = [
    name
    for name, own in OPERATORS.items()
    if own.is_callable and own.arity == 1 and hasattr(ca, name) and name != "acosh"
]


@pytest.mark.parametrize(
    ("formula", "reference"),
    [
        (
            " + ".join(f"{k}*{name}(a*b)" for k, name in enumerate(SMOOTH, 1)),
            sum(k * getattr(ca, name)(a * b) for k, name in enumerate(SMOOTH, 1)),
        ),
        ("acosh(c*c)/(a - b) - atan2(a, b*c)", ca.acosh(c * c) / (a - b) - ca.atan2(a, b * c)),
        ("erfc(a*c) + erfinv(a*b)", 1 - ca.erf(a * c) + ca.erfinv(a * b)),
        ("a^b + 2^(a*c) + sum {n in 0..3} c^n", a**b + 2 ** (a * c) + 1 + c + c**2 + c**3),
        ("abs(a - b)^3 + max(a, b)*min(b, c) + (c*c mod b)", (b - a) ** 3 + b * b + c * c - 3 * b),
        ("prod(s) + max(s)*min {i in 1..3} s[i]^2", a * b * c + c * a**2),
        ("norm(s) + logsumexp(s)", ca.norm_2(x) + ca.log(ca.sum1(ca.exp(x)))),
        ("if a > 1 then sqrt(a - 1) else a*b", a * b),
        ("sum {i in 1..3, j in 1..i} s[i]*s[j]^2", a**3 + b * (a * a + b * b) + c * ca.sumsqr(x)),
        (
            "solve([[c, a, 0], [a, 2, b], [0, b, c]], s)[2] + det([[a, b], [c, a]])",
            ca.solve(ca.blockcat([[c, a, 0], [a, 2, b], [0, b, c]]), x)[1] + a * a - b * c,
        ),
    ],
)
def test_derivatives_agree_with_casadi(formula, reference):
    text = f"""{X} def both(s) {{
        [a, b, c] = s; e = {formula};
        return [[hessian(e, s)], [gradient(e, s)]];
    }}"""
    hessian, gradient = ca.hessian(reference, x)
    expected = at_point(ca.vertcat(hessian, gradient.T))
    assert_allclose(values_at_start(text, "both(x)", (4, 3)), expected, atol=1e-10)


def test_a_partial_derivative_holds_the_other_arguments_fixed():
    text = f"{X} def by_first(p, q) = gradient(p^2*q, p);"
    assert values_at_start(text, "by_first(x[2], x[2])", ()) == pytest.approx(2 * 0.7**2)


def test_a_part_is_the_same_under_each_of_its_names():
    text = f"""{X} def energy(s) = s[1]*s[2]^2*s[3];
        def f(s) {{ q = s[1..2];
            return [gradient(energy(s), q), gradient(prod(q), [s[3], q[1]])]; }}"""
    expected = [0.7**2 * 1.6, 2 * 0.3 * 0.7 * 1.6, 0, 0.7]
    assert_allclose(values_at_start(text, "f(x)", (4,)), expected)


def test_a_computed_name_can_be_differentiated_by():
    text = f"""{X} def f(t) {{
        r = t^2; e = sin(r)*t;
        return [gradient(e, r), gradient(e, t), gradient(gradient(e, t), r)];
    }}"""
    t, r = 0.7, 0.49
    expected = [np.cos(r) * t, np.sin(r) + 2 * r * np.cos(r), np.cos(r) - 2 * r * np.sin(r)]
    assert_allclose(values_at_start(text, "f(x[2])", (3,)), expected)


def test_each_member_may_differentiate_by_another_element():
    text = f"{X} def f(s, i, j) = sum {{k in 1..j}} gradient(prod(s)*k, s[i]);"
    expected = np.outer(np.prod(POINT) / POINT, [1, 3])
    assert_allclose(values_at_start(text, "f(x, i, j)", (3, 2), indexed=True), expected)


def test_a_long_vector_is_differentiated_by_as_a_whole():
    text = """var x{i in 1..2, j in 1..60} := i + j/60;
        def f(s) {
            [q, v] = s;
            e = sum {j in 1..29} q[j]*q[j+1]^2 + sumsqr(v);
            return [gradient(e, q), hessian(e, s)[2,1..30]];
        }"""
    s = ca.SX.sym("s", 60)
    hessian, gradient = ca.hessian(ca.dot(s[:29], s[1:30] ** 2) + ca.sumsqr(s[30:]), s)
    both = ca.Function("f", [s], [ca.vertcat(gradient[:30], hessian[:30, 1])])
    expected = both(np.add.outer(np.arange(1, 61) / 60, [1, 2])).full().T
    assert_allclose(values_at_start(text, "[[f(x[1,:])], [f(x[2,:])]]", (2, 60)), expected)
    assert_allclose(values_at_start(text, "sum {i in 1..2} f(x[i,:])", (60,)), expected.sum(0))


def test_the_gradient_of_a_long_sum_stays_sparse():
    text = "var x{1..100}; c: gradient(sum {i in 1..99} (x[i+1] - x[i]^2)^2, x) = 0;"
    assert sum(family.variables.size for family in almdsl.loads(text).model.families) < 1000


def test_a_derivative_of_constants_is_a_constant():
    text = """var x; def rate(s, r) = -r*s;
        def f(r) = [gradient(r^3, r), rk4(rate, r, r, 0.1), radau(rate, r, r, 0.1)];
        param p{1..3} := f(2); set S := 1..p[1];"""
    expected = [12, 2 * np.exp(-0.2), 2 * np.exp(-0.2), 12]
    assert_allclose(values_at_start(text, "[p, card(S)]", (4,)), expected, rtol=1e-5)


def test_a_step_and_a_table_are_differentiated():
    text = f"""{X} param knots{{1..4}} := [0, 0.5, 1, 2]; param values{{1..4}} := [1, 3, 2, 5];
        def rate(s, u) = [s[2], -sin(s[1]) + u];
        def f(s, u) = [[jacobian(rk4(rate, s, u, 0.2), [s, u])],
                       [0, 0, gradient(spline(knots, values, u), u)]];"""
    rates = [ca.vertcat(b, c - ca.sin(a))]
    for fraction in (0.1, 0.1, 0.2):
        rates.append(ca.substitute(rates[0], x[:2], x[:2] + fraction * rates[-1]))
    step = x[:2] + 0.2 / 6 * (rates[0] + 2 * rates[1] + 2 * rates[2] + rates[3])
    slope = CubicSpline([0, 0.5, 1, 2], [1, 3, 2, 5])(1.6, 1)
    expected = [*at_point(ca.jacobian(step, x)), [0, 0, slope]]
    assert_allclose(values_at_start(text, "f(x[1..2], x[3])", (3, 3)), expected)


def test_a_squared_norm_has_a_gradient_at_zero():
    text = "var x{1..2}; def f(s) = hessian(norm(s)^2, s);"
    assert_allclose(values_at_start(text, "f(x)", (2, 2)), 2 * np.eye(2))


def test_outside_a_function_variables_and_inputs_are_differentiated_by():
    text = f"{X} input w := 2; var e = w*prod(x); var own{{i in 1..3}} = x[i]^3;"
    expected = [*(2 * np.prod(POINT) / POINT), np.prod(POINT)]
    assert_allclose(values_at_start(text, "gradient(e, [x, w])", (4,)), expected)
    found = values_at_start(text, "hessian(own[j]*x[1], x[i])", (3, 3), indexed=True)
    assert_allclose(found, np.diag([12 * 0.3**2, 6 * 0.7 * 0.3, 6 * 1.6 * 0.3]))


def test_a_lagrangian_gives_the_motion_of_a_double_pendulum():
    text = """var s{1..4} := [0.4, -0.9, 1.2, 0.5];
        def places(q) = [sin(q[1]), -cos(q[1]), sin(q[1]) + sin(q[2]), -cos(q[1]) - cos(q[2])];
        def rate(s) {
            [q, v] = s;
            p = places(q);
            L = sumsqr(jacobian(p, q) @ v)/2 - 9.81*(p[2] + p[4]);
            return [v, solve(hessian(L, v), gradient(L, q) - jacobian(gradient(L, v), q) @ v)];
        }"""
    (p, q), (v, w) = (0.4, -0.9), (1.2, 0.5)
    mass = [[2, np.cos(p - q)], [np.cos(p - q), 1]]
    forces = np.sin(p - q) * np.array([-w * w, v * v]) - 9.81 * np.array([2 * np.sin(p), np.sin(q)])
    assert_allclose(values_at_start(text, "rate(s)", (4,)), [v, w, *np.linalg.solve(mass, forces)])


def test_a_model_with_a_gradient_is_solved():
    """The inner problem, min exp(y) - p y, has its answer at y = log(p)."""
    text = """var p := 1; var y;
        minimize miss: (y - 1)^2;
        subject to inner: gradient(exp(y) - p*y, y) = 0;"""
    assert solve(text, lazy=True)["p"] == pytest.approx(np.e, rel=1e-5)


def test_the_jump_of_a_derivative_is_noted():
    problem = almdsl.loads("var x := 1; def f(t) = gradient(abs(t), t); minimize c: f(x)*x;")
    assert any("this `gradient`" in note.message for note in problem.program.kinks)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def f(t) = gradient(t, 2*t);", "names arguments or locals"),
        ("def f(t) = gradient(t, x);", "names arguments or locals"),
        ("def f(t) = sum {i in 1..2} gradient(t, i);", "names arguments or locals"),
        ("def f(t) = gradient([t, t], t);", "a vector has a `jacobian`"),
        ("def r(t) = -t; def f(t) = gradient(radau(r, t, 1), t);", "differentiate its rate"),
        ("def g(k) = gradient(spline([0, 1], k, 1), k); def f(t) = sum(g([1, 2]));", "a table"),
        ("param p := 1; def f(t) = t; c: gradient(x*p, p) = 0;", "`def slope(p) = gradient("),
    ],
)
def test_what_cannot_be_differentiated_is_refused(text, message):
    assert message in error_of(f"var x; {text} minimize cost: f(x);")
