"""A continuous `if` or `lookup` is solved as a kink, and a signed root through its inverse."""

import casadi as ca
import numpy as np
import pytest
from helpers import STRICT, command, document, needs, run
from nl_files import objective_file, saved
from numpy.testing import assert_allclose
from scipy import optimize

import almdsl
from almdsl.lower.interpret import slot_values
from almdsl.lower.lowering import lower
from almdsl.passes.recovery import Method
from almdsl.passes.switches import bend_switches


def solver_for(text, **options):
    return almdsl.compile(almdsl.loads(text), lazy=True, **options)


TABLE = "[0, 1, 2, 4], [0, 5, 8, 9]"
GRID = "[0, 1, 2], [0, 1, 2], [[4, 2, 3], [1, 0, 2], [3, 1, 5]]"
# Each optimum is at a kink, unless the formula has none.
OPTIMA = {
    "var x := 3; minimize f: 2*(if x >= 1 then x - 1 else 1 - x) + (x - 0.5)^2;": 0.25,
    "var x := 3; minimize f: 2*((x >= 1)*(x - 1) + (x < 1)*(1 - x)) + (x - 0.5)^2;": 0.25,
    """var g >= 0; minimize f: 4*(150 - g) + 0.08*(150 - g)^2 + if g <= 100 then 10*g
       else if g <= 200 then 1000 + 20*(g - 100) else 3000 + 30*(g - 200);""": 1400,
    "var u; maximize f: (if u > 1 then 1 else if u < -1 then -1 else u) - 0.1*u^2;": 0.9,
    "var u; var y; maximize f: y - 0.1*u^2; c: y = if abs(u) <= 1 then u else sign(u);": 0.9,
    """var u; minimize f: 0.1*(u - 2)^2
       + if u >= -1 and u <= 1 then 0 else if u > 1 then u - 1 else -1 - u;""": 0.1,
    "var x; var y := 3; minimize f: (if x > y then x else y) + (x - 2)^2 + (y - 2)^2;": 1.875,
    "var x{1..3}; minimize f: (if sum(x) > 2.7 then sum(x) - 2.7 else 0) + sumsqr(x - 1);": 0.03,
    "input a := 3; input b := 1; var p; minimize f: (if p >= 0 then a*p else b*p) + (p - 1)^2;": 1,
    """input most := 2; input eta := 0.9; var p;
       minimize f: (if p > most then (p - most)/eta else eta*(p - most)) + (p - 2.5)^2;""": 0.25,
    """var q := 1; var a >= 2; var b <= -1;
       minimize f: (if q > 0 then q*a else q*b) + (a - 3)^2 + (b + 2)^2;""": 0,
    "var x; minimize f: (if x <= 1 then x^2 else 5*x - 4) + (x - 2.5)^2;": 3.25,
    "var v >= 0, := 5; maximize f: (if v < 10 then v^3 else 1000) - 1.2*v;": 988,
    "var x >= 0, := 1; maximize f: (if x <= 4 then x else 2*sqrt(x)) - 0.75*x;": 1,
    "var x := -3; minimize f: (if x > 1 then 3*log(x) else 0) + (x - 2)^2;": 1,
    "var x; minimize f: (if x > 0 then x else 0)^2 + (x - 1)^2;": 0.5,
    "var x := 4; minimize f: if abs(x) <= 1 then x^2/2 else abs(x) - 0.5;": 0,
    "var p := 2; minimize f: 2*p*(if p >= 0 then 1.5 else 0.5) + (p - 1)^2;": 1,
    "input e := 0.3; var p; minimize f: p/(if p >= 0 then e else 1) + (p - 1)^2;": 1,
    """var a{1..3}; var b{1..3}; var flow{i in 1..3} = 3*i*(a[i] - b[i]); minimize f:
       sumsqr(a - 1) + sumsqr(b) + sum {i in 1..3} (if a[i] > b[i] then flow[i] else 0);""": 1.5,
    f"var x := 0.3; var y := 1.6; minimize f: lookup({GRID}, x, y);": 0,
    f"var x; minimize f: lookup({GRID}, x, 1.5);": 1,
    f"input x := 0.5; var y; minimize f: lookup({GRID}, x, y);": 1,
    f"var x; maximize f: lookup({TABLE}, x) - 2*x;": 4,
    f"var x{{1..3}}; maximize f: sum(lookup({TABLE}, x) - 2*x);": 12,
    """input v{1..4} := [0, 5, 8, 9]; var x; var y;
       maximize f: y - 2*x; c: y = lookup([0, 1, 2, 4], v, x);""": 4,
    "var x >= 0, <= 4; minimize f: 1/lookup([0, 1, 2, 3, 4], [0.3, 0.7, 0.8, 0.75, 0.6], x);": 1.25,
}


@pytest.mark.parametrize("text", OPTIMA)
def test_the_optimum(text):
    result = solver_for(text).solve()
    assert result.solved and result.objective == pytest.approx(OPTIMA[text], abs=1e-7)
    assert result.inner_iterations < 100 and ("sign" in text or not result.message)


def random_formula(rng):
    """Pieces for four rows. Some meet, and some leave a gap, or a hole at their threshold."""

    def data(values):
        return f"{np.asarray(values).tolist()}[i]"

    s = rng.choice(["x[i]", "(x[i] - 2*y[i])", "(a*x[i])", "(x[i]*y[i])", "sin(x[i])"])
    factor = rng.choice(["1", "y[i]", "a", "exp(y[i])"])
    places = np.sort(rng.integers(-4, 5, (rng.integers(1, 4), 4)), axis=0) / 4
    formulas = [rng.choice(["0", s, "y[i]^2", f"exp({s})"])]
    for place in places:
        lead, gap = f"({s} - {data(place)})", data(rng.choice([0, 0, 0, 1e-9, 1], 4))
        bend = rng.choice([lead, lead, f"{lead}^2", f"sinh({lead})", f"{lead}*{s}"])
        formulas.append(
            f"({formulas[-1]} + {data(rng.integers(-2, 3, 4))}*{factor}*{bend} + {gap})"
        )
    text = formulas.pop()
    for place, formula in zip(map(data, places[::-1]), formulas[::-1]):
        test = rng.choice([f"{s} < {place}", f"2*{place} >= 2*{s}", f"not {s} > {place}"])
        text = f"(if {test} then {formula} else {text})"
    return f"(if {s} = 0.5 then 7 else {text})" if rng.random() < 0.1 else text


def has_the_same_values(text, rng):
    """In 8 variables and an input. Returns whether the passes changed it."""
    program = almdsl.loads(f"input a; var x{{1..4}}; var y{{1..4}}; {text}").program
    with np.errstate(all="ignore"):
        rewritten = bend_switches(program, Method("auto", 2)).program
    models = lower(program), lower(rewritten)
    for point in (*rng.normal(size=(6, 9)), *rng.integers(-4, 5, (6, 9)) / 4):
        before, after = (slot_values(m, point[:8], point[8:])[-5:] for m in models)
        assert_allclose(after, before, rtol=1e-12, atol=1e-12, err_msg=text)
    return rewritten is not program


@pytest.mark.parametrize(
    "arguments",
    [
        "k, [1, i, 0, a], x[i]",
        "k + a, [1, 3, 0, 2], x[i]*y[i]",
        "k*i, [1, 3, 0, 2], x[1]",
        *(
            f"k, [0, 0.5, 1], i*V, {point}"
            for point in ("x[i], y[i]", "x[1], y[i]", "i/3, y[i]", "x[i], a")
        ),
        "k, [0, 1], [[1, 2], [a, 0], [3, i], [0, 7]], x[i], y[i]",
    ],
)
def test_tables_keep_their_values(arguments):
    data = "param k{j in 1..4} := j^2/8 - 1; param V{j in 1..4, l in 1..3} := sin(j*l);"
    text = f"{data} c{{i in 1..4}}: lookup({arguments}) = 0;"
    assert has_the_same_values(text, np.random.default_rng(0))


def test_random_formulas_keep_their_values():
    rng = np.random.default_rng(0)
    texts = [f"c{{i in 1..4}}: {random_formula(rng)} = 0;" for _ in range(30)]
    assert sum(has_the_same_values(text, rng) for text in texts) > 20


def battery(hours):
    """The prices, and the least bill by the linear programme with two flows."""
    prices = np.random.default_rng(1).uniform(10, 50, hours).round(1)
    stored = np.tril(np.ones((hours, hours))) @ np.hstack(
        [0.9 * np.eye(hours), -np.eye(hours) / 0.9]
    )
    limits = np.vstack([stored, -stored]), np.repeat([10, 0], hours)
    return prices, optimize.linprog([*prices, *-prices], *limits, bounds=(0, 4)).fun


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_battery_in_casadi(kind):
    prices, bill = battery(24)
    p, e = kind.sym("p", 24), kind.sym("e", 24)
    store = e - ca.vertcat(0, e[:-1]) - ca.if_else(p >= 0, 0.9 * p, p / 0.9)
    nlp = {"x": ca.vertcat(p, e), "f": ca.dot(prices, p), "g": store}
    box = {"lbx": np.repeat([-4, 0], 24), "ubx": np.repeat([4, 10], 24), "lbg": 0, "ubg": 0}
    result = almdsl.from_casadi(nlp, **box, lazy=True).solve()
    assert result.solved and result.objective == pytest.approx(bill, rel=1e-7)


def test_a_battery_in_scipy():
    prices, bill = battery(12)

    def stored(p):
        return np.cumsum(np.where(p >= 0, 0.9 * p, p / 0.9))

    limits = optimize.NonlinearConstraint(stored, 0, 10)
    found = almdsl.minimize(
        prices.__matmul__, np.zeros(12), bounds=[(-4, 4)] * 12, constraints=limits
    )
    assert found.success and found.fun == pytest.approx(bill, rel=1e-7)


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (lambda x: ca.interpolant("t", "linear", [[0, 1, 2, 4]], [0, -5, -8, -9])(x) + 2 * x, -4),
        (lambda x: 0.1 * x**2 - ca.if_else(x > 1, 1, ca.if_else(x < -1, -1, x)), -0.9),
        (lambda x: ca.exp(ca.if_else(x <= 1, 1 - x, 3 * (x - 1))), 1),
        (lambda x: x * ca.if_else(x > 0, 3, 1) + (x - 1) ** 2, 1),
        (lambda x: x / ca.if_else(x > 0, 0.3, 1) + (x - 1) ** 2, 1),
        (lambda x: (ca.copysign(ca.sqrt(ca.fabs(x - 1)), x - 1)) ** 2 + 1, 1),
        (lambda x: (x > 1) * (3 * x - 3) + (x <= 1) * (1 - x) + x / 2, 0.5),
    ],
)
def test_casadi(cost, least):
    x = ca.MX.sym("x")
    result = almdsl.from_casadi({"x": x, "f": cost(x)}, lazy=True).solve()
    assert result.solved and result.objective == pytest.approx(least, abs=1e-7)
    assert result.inner_iterations < 100 and not result.message


def test_a_nl_file(folder):
    """(if x <= 1 then 1 else x) + (x - 1.25)^2"""
    path = saved(objective_file("o0 o35 o23 v0 n1 n1 v0 o5 o0 v0 n-1.25 n2", [3]))
    assert document("solve", path)["objective"] == pytest.approx(1.0625)
    assert document("check", path)["smooth"]


@pytest.mark.parametrize(
    ("formula", "is_noted"),
    [
        ("if x > 1 then x else 1", False),
        ("if x > 0 then x^2 else 0", False),
        (f"lookup({TABLE}, x)", False),
        ("x*(if x > 0 then 2 else 1)", False),
        ("sign(x)*sqrt(abs(x))", False),
        ("x*(if x > 1 then 2 else 1)", True),
        ("x/(if x > 0 then 2 + x^2 else sin(x) + 3)", False),
        ("if x > 1 then x else 1 + 1e-9", True),
        ("if x > 0 then sqrt(x) else 0", True),
        ("rk4(drift, x, 0.1)", True),
        ("rk4(rate, x, 0.1)", True),
    ],
)
def test_check_notes_only_what_is_left(formula, is_noted, folder):
    rate = "def rate(s) = if s > 0 then s else 2*s;"
    rate += f"def drift(s) = lookup({TABLE}, s);"
    other = "(if x > 5 then x else 5) + lookup([0, 1, 2], [0, 1, 3], x)"
    (folder / "m.alm").write_text(f"{rate} var x; minimize f: {other} + ({formula});")
    assert command("check", "m.alm").stdout.count("is not smooth in the variables") == is_noted


PLANT = """input start := -1; var x{0..8}; var u{1..8};
minimize f: sum {k in 1..8} ((x[k] - 1)^2 + u[k]^2);
first: x[0] = start;
step {k in 1..8}: x[k] = x[k-1] + u[k] - if x[k-1] > 0 then 0.3*x[k-1] else 0.1*x[k-1];"""


def test_real_time_steps_cross_a_kink():
    solver, inputs = solver_for(PLANT), {"start": 2}
    step, wanted = solver.solve({"start": -6}), solver.solve(inputs)
    assert step["x", 1] < 0 < wanted["x", 1]
    for _ in range(5):
        step = solver.prepare(step, inputs).feedback()
    assert_allclose(step["u"], wanted["u"], atol=1e-4)
    assert step.objective == pytest.approx(wanted.objective, rel=1e-5)


@pytest.mark.parametrize(
    "flow",
    [
        "2*sign(d)*sqrt(abs(d))",
        "sign(d)*(abs(d)/0.25)^0.5",
        "sign(d)*abs(-4*d)^0.5",
        "2*d/sqrt(abs(d))",
        "2*d*abs(d)^-0.5",
        "if d >= 0 then 2*sqrt(d) else -2*sqrt(-d)",
    ],
)
def test_a_pipe_that_carries_nothing(flow):
    result = solver_for(f"""
        def flow(d) = {flow}; var h{{1..3}}; source: h[1] = 5;
        tap: flow(h[1] - h[2]) = flow(h[2] - h[3]) + 1; dead_end: flow(h[2] - h[3]) = 0;
    """).solve()
    assert result.solved and result.inner_iterations < 10
    assert_allclose(result["h"], [5, 4.75, 4.75], atol=1e-7)


@pytest.mark.parametrize(
    "flow",
    [
        lambda d: 2 * ca.copysign(ca.sqrt(ca.fabs(d)), d),
        lambda d: ca.if_else(d >= 0, 2 * ca.sqrt(d), -2 * ca.sqrt(-d)),
        lambda d: 2 * ca.if_else(d < 0, -ca.sqrt(-d), ca.sqrt(d)),
    ],
)
def test_such_a_pipe_in_casadi(flow):
    h = ca.SX.sym("h", 2)
    nlp = {"x": h, "g": ca.vertcat(flow(5 - h[0]) - 1, flow(h[0] - h[1]))}
    result = almdsl.from_casadi(nlp, lbg=0, ubg=0, lazy=True).solve()
    assert result.solved and result.inner_iterations < 10 and not result.message
    assert_allclose(result["x"], 4.75, atol=1e-7)


def test_the_sensitivity_of_a_signed_root():
    """h = (q/2)^2"""
    text = "input q := 3; var h; c: 2*sign(h)*sqrt(abs(h)) = q;"
    solver = solver_for(text)
    assert solver.sensitivity(solver.solve())["h", "q"] == pytest.approx(1.5)


@needs("cc")
@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_bundle(precision, folder):
    """Each variable has one kind of formula, with its optimum at the awkward point."""
    solver = solver_for(f"""
        var a; var b; var h; var q := 100; var p >= 0, <= 0; var c := 0.3; var v{{1..2}};
        minimize f: (if a > 1 then 3*a else 3) + (a - 2)^2 + 2*b - lookup({TABLE}, b)
            + (q - 300)^2/4 + log(1 + exp(10*(q - 100)))/2 + p*log(p)
            + acos(0.6*cos(c) + 0.8*sin(c))^2 + sumsqr(v - 1);
        pipe: sign(h - 2)*sqrt(abs(h - 2)) = 0; tip: norm(v) <= p;
    """)
    assert solver.solve().objective == pytest.approx(4 - 4 + 975 + 2)
    solver.export(".", "edges", precision=precision)
    run("cc", *STRICT, "edges.c", "edges_selftest.c", "-lm", "-o", "selftest")
    run("./selftest")
