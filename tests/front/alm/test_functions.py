"""The body of a `def`: loops, branches, unpacking, functions as arguments, and arrays."""

import math

import numpy as np
import pytest
from helpers import error_of, start_objective, values_at_start
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

A, B, V = np.array([[1.0, 2], [3, 4]]), np.arange(9.0).reshape(3, 3), np.array([5.0, 6])
ARRAYS = f"""
    var A{{1..2, 1..2}} := {A.tolist()};
    var B{{1..3, 1..3}} := {B.tolist()};
    var v{{1..2}} := {V.tolist()};
"""


def check(text, formula, expected):
    assert_allclose(values_at_start(text, formula, np.shape(expected)), expected, atol=1e-12)


def test_a_loop_carries_its_names_from_step_to_step():
    horner = """var x := 0.7; param c{0..3} := [2, -1, 0.5, 3];
        def p(t) { sum = 0; for {i in 3..0 by -1} sum = sum*t + c[i]; return sum; }"""
    check(horner, "p(x)", np.polyval([3, 0.5, -1, 2], 0.7))


def test_a_loop_runs_over_any_set_in_its_order():
    text = """var x := 2; set S ordered := {'b', 'a', 'c'}; set E := {('a', 1), ('b', 2), ('b', 3)};
        def f(t) { for {s in S, (s, n) in E: n != 2} { t = t^n + ord(s); } return t; }"""
    check(text, "f(x)", (2**3 + 1) ** 1 + 2)


def test_each_member_has_its_own_number_of_steps():
    text = """var x{i in 0..3} := 1 + i/2;
        def powers(t, n) { p = [1, 0]; for {k in 1..n} p = [p[1]*t, p[2] + k]; return p; }"""
    expected = [[(1 + i / 2) ** i, i * (i + 1) / 2] for i in range(4)]
    found = values_at_start(text, "powers(x[i-1], i-1)[j]", (4, 2), indexed=True)
    assert_allclose(found, expected)


def test_elements_and_slices_can_be_set():
    text = f"""{ARRAYS} def f(M) {{
        T = zeros(3, 3);
        for {{i in 1..2, j in 1..i}} T[i,j] = M[j,i];
        T[3,:] = 7; T[1..2,3] = v;
        return T;
    }}"""
    check(text, "f(A)", [[1, 0, 5], [2, 4, 6], [7, 7, 7]])


def test_the_element_that_is_set_may_differ_by_member():
    text = "var x := 5; def unit(i) { e = ones(3); e[i] = x; return e; }"
    assert_allclose(values_at_start(text, "unit(i)[j]", (3, 3), indexed=True), 1 + 4 * np.eye(3))


def test_a_branch_may_depend_on_the_member_or_on_variables():
    text = """var x{i in 1..4} := i - 2.5;
        def f(i) {
            b = 1;
            if i mod 2 = 0 then { a = 10; b = x[i]; } else a = 20;
            if x[i] > 0 then a = a + sqrt(x[i]);
            return a*b;
        }"""
    expected = [20, -5, 20 + 0.5**0.5, 1.5 * (10 + 1.5**0.5)]
    assert_allclose(values_at_start(text, "f(i)", (4,), indexed=True), expected)


@pytest.mark.parametrize(
    ("step", "result", "expected"),
    [
        ("[a, b] = s;", "a - b", [-3, -3, -3]),
        ("[a, b, c, d, e, f] = s;", "b*f", 12),
        ("[p{1..3}, angle, w{1..2}] = s;", "[angle*w, p]", [20, 24, 1, 2, 3]),
        ("[_, R{1..2, 1..2}, _] = s;", "R", [[2, 3], [4, 5]]),
        ("[a, b] = [s[1], s[2]]; [a, b] = [b, a];", "[a, b]", [2, 1]),
        ("[top, bottom] = [[s[1..3]], [s[4..6]]];", "bottom", [4, 5, 6]),
    ],
)
def test_unpacking(step, result, expected):
    check(f"var x{{i in 1..6}} := i; def g(s) {{ {step} return {result}; }}", "g(x)", expected)


def test_functions_are_arguments():
    text = """var x := 0.3;
        def twice(f, t) = f(f(t));
        def square(t) = t^2;
        def mean(f, t) = (sum {i in 1..2} f(i*t))/2;
        def euler(rate, t) { g = rate; return t + 0.1*g(t); }
        def step(rate, t) = rk4(rate, t, 0.1);
        def decay(t) = -t;"""
    expected = [
        0.3**4,
        math.sin(math.sin(0.3)),
        (0.3**2 + 0.6**2) / 2,
        0.27,
        0.3 * sum((-0.1) ** k / math.factorial(k) for k in range(5)),
    ]
    calls = "twice(square, x), twice(sin, x), mean(square, x), euler(decay, x), step(decay, x)"
    check(text, f"[{calls}]", expected)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("[[A, A], [A, A]]", np.tile(A, (2, 2))),
        ("[[A], [2*A]]", np.vstack([A, 2 * A])),
        ("[[A, 0], [0, B]]", block_diag(A, B)),
        ("[[A, v], [0, 1]]", [[1, 2, 5], [3, 4, 6], [0, 0, 1]]),
        ("[[A, v], [0, 0, 1]]", [[1, 2, 5], [3, 4, 6], [0, 0, 1]]),
        ("[[A, v], [v, 0]]", [[1, 2, 5], [3, 4, 6], [5, 6, 0]]),
        ("[[B], [v, 9], [0]]", np.vstack([B, [5, 6, 9], [0, 0, 0]])),
        ("[[v], [2*v]]", [V, 2 * V]),
        ("[[[1, 2], [3, 4]], [[v], [v]]]", [A, [V, V]]),
        ("[A, v]", [1, 2, 3, 4, 5, 6]),
        ("eye(2) + diag(v) + outer(v, diag(A))", np.eye(2) + np.diag(V) + np.outer(V, [1, 4])),
        ("[length(B), length([[A, A]][1,:]), length('four')]", [3, 4, 4]),
        ("[[v[1]*eye(70), 0], [0, A]] @ ones(72)", [*[5] * 70, 3, 7]),
    ],
)
def test_arrays(formula, expected):
    check(ARRAYS, formula, expected)


def test_the_new_words_remain_names():
    text = """param zeros := 1; param eye := 2; var gradient := 3; param as := 4; param with := 5;
        def hessian(a, b) = a*b;
        def diag(for) { outer = for; for = outer + 1; return for; }
        def both(diag) = diag(diag);
        import: gradient >= 0;
        horizon {i in 1..2}: gradient >= -i;
        minimize jacobian: hessian(gradient, as) + diag(zeros) + both(eye) + with;"""
    assert start_objective(text) == 12 + 2 + 3 + 5


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("for {i in 1..2} y = i; return y;", "set only within the `for` of line 1"),
        ("for {i in 1..2} m = m + 1; return 1;", "`m` has no value here"),
        ("if t > 0 then y = 1; return y;", "set only within the `if`"),
        ("for {i in 1..2} i = 3; return 1;", "sets its own index `i`"),
        ("for {i in 1..t} m = 1; return 1;", "depends on variables"),
        ("p[1] = 2; return 1;", "`p = zeros(3);`"),
        ("p = zeros(2); p[3] = 2; return 1;", "outside 1..2"),
        ("p = zeros(3); p[1..2] = p; return 1;", "but `p[1..2]` is a vector of 2"),
        ("[a, b] = [t, t, t]; return 1;", "does not split into these 2 parts"),
        ("[a, b] = t; return 1;", "a single number, which does not split"),
        ("[a{3}, b] = [t, t]; return 1;", "a range from 1"),
        ("[a, a] = [t, t]; return 1;", "two parts are named `a`"),
        ("g = sin; return g + 1;", "`g` is the function `sin`"),
        ("return t(1);", "give the name of a function for it"),
        ("return sum([[eye(2), eye(3)]]);", "beside a block of 2 rows"),
        ("return sum([[eye(2), 1]]);", "only `0` stretches"),
        ("return sum([[eye(2)], [eye(3)]]);", "3 columns, but the first has 2"),
        ("return sum([[eye(2), 0]]);", "`zeros(rows, columns)`"),
        ("return sum(zeros(1.5));", "a whole number"),
        ("y = 0; y += t; return y;", "`total = total + term;`"),
        ("for i in 1..2 { t = i; } return t;", "`for {i in 1..n} {"),
        ("while (t > 0) { t = 1; } return t;", "`for {i in 1..n} {"),
        ("if m > 0 then { return 1; } return 2;", "one `return`, at its end"),
        ("let t := 1; return t;", "the steps of a function are"),
        ("for {i in 1..2} { break; } return t;", "the steps of a function are"),
        ("(a, b) = [t, t]; return t;", "`[a, b] = v;`"),
        ("a, b = [t, t]; return t;", "`[a, b] = v;`"),
        ("for {i in 1..2} { t = 1; };", "ends with `return value;`"),
        ("for {i in 1..1e6} t = t + 1; return t;", "limit of 20,000 steps"),
        ("for {i in 1..1e12} t = t + 1; return t;", "above the limit"),
        ("for {i in 1..9000} for {j in 1..15000} t = 1; return t;", "limit of 20,000 steps"),
        ("w = [1]; for {i in 1..99} w = [w, w]; return 1;", "limit of 1,000,000 elements"),
    ],
)
def test_a_fault_in_a_body_is_explained(body, message):
    text = f"param m := 1; var x; def f(t) {{ {body} }} minimize cost: f(x);"
    assert message in error_of(text)
