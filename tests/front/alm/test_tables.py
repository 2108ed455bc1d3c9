"""Lookup tables and splines, against SciPy's."""

import casadi as ca
import numpy as np
import pytest
from helpers import ipopt, solver_for
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline, RegularGridInterpolator, make_interp_spline

import almdsl
from almdsl.emit.kernels import kernel_code
from almdsl.lower.interpret import slot_values

RANDOM = np.random.default_rng(0)


def knots_of(count):
    return np.cumsum(RANDOM.uniform(0.2, 2, count))


def spline(knots, values, t, order=0):
    """Along the first axis of the values, with the tangent outside the knots."""
    cubic, inside = CubicSpline(knots, values), np.clip(t, knots[0], knots[-1])
    if t == inside:
        return cubic(t, order)
    return [cubic(inside) + (t - inside) * cubic(inside, 1), cubic(inside, 1), 0, 0][order]


def bodies(problem):
    model = problem.model
    slots = slot_values(model, model.start.constants, model.input_defaults)
    return slots[model.first_constraint : -1]


@pytest.mark.parametrize("count", [2, 3, 4, 5, 18])
@pytest.mark.parametrize(
    "kinds", [("param", "param"), ("input", "param"), ("param", "input"), ("input", "input")]
)
def test_one_dimension(kinds, count):
    knots, values = knots_of(count), RANDOM.normal(size=count)
    points = np.append(knots, np.linspace(-2, knots[-1] + 2, 30))
    text = f"""{kinds[0]} k{{1..{count}}}; {kinds[1]} v{{1..{count}}}; param p{{1..{count + 30}}};
        var t{{i in 1..{count + 30}}} := p[i]; s.t. a: spline(k, v, t) = 0;
        s.t. b: lookup(k, v, t) = 0; s.t. c {{i in 1..{count + 30}}}: spline(k, v, p[i]) = 0;"""
    cubic, linear, at_constants = np.split(
        bodies(almdsl.loads(text, params={"k": knots, "v": values, "p": points})), 3
    )
    assert_allclose(cubic, [spline(knots, values, t) for t in points], atol=1e-12)
    assert_allclose(at_constants, cubic, atol=1e-12)
    assert_allclose(linear, make_interp_spline(knots, values, 1)(points), atol=1e-12)


GRID = """{0} xs{{1..{1}}}; {0} ys{{1..{2}}}; {0} v{{1..{1}, 1..{2}}}; param p{{1..40, 1..2}};
    var t{{i in 1..40, j in 1..2}} := p[i,j];
    s.t. a {{i in 1..40}}: spline(xs, ys, v, t[i,1], t[i,2]) = 0;
    s.t. b: lookup(xs, ys, v, t[:,1], t[:,2]) = 0;"""


@pytest.mark.parametrize("shape", [(2, 3), (7, 5)])
@pytest.mark.parametrize("kind", ["param", "input"])
def test_two_dimensions(kind, shape):
    xs, ys, values = *map(knots_of, shape), RANDOM.normal(size=shape)
    points = RANDOM.uniform(-1, [xs[-1] + 1, ys[-1] + 1], (40, 2))
    given = {"xs": xs, "ys": ys, "v": values, "p": points}
    cubic, linear = np.split(bodies(almdsl.loads(GRID.format(kind, *shape), params=given)), 2)
    assert_allclose(cubic, [spline(ys, spline(xs, values, x), y) for x, y in points], atol=1e-11)
    bilinear = RegularGridInterpolator((xs, ys), values, bounds_error=False, fill_value=None)
    assert_allclose(linear, bilinear(points), atol=1e-12)


def test_compiled_derivatives_with_a_table_of_inputs():
    text = "input k{1..9}; input v{1..9}; var t; minimize m: spline(k, v, t);"
    solver, given = solver_for(text, order=3), {"k": knots_of(9), "v": RANDOM.normal(size=9)}
    for t in np.linspace(-1, given["k"][-1] + 1, 17):
        found = [solver.derivative(n, [t], inputs=given).dense().item() for n in range(4)]
        assert_allclose(found, [spline(*given.values(), t, n) for n in range(4)], atol=1e-11)
    result = solver.solve(given | {"k": given["k"][::-1]})
    assert result.status == "invalid_input"
    assert "these knots do not increase" in result.message
    assert "these values are not all finite" in solver.solve(given | {"v": np.inf}).message


def test_each_member_may_have_its_own_table():
    knots, values = np.array([knots_of(5) for _ in range(2)]), RANDOM.normal(size=(3, 5))
    text = """input k{1..2, 1..5}; input v{1..3, 1..5}; var t := 2; def f(a, b) = spline(a, 2*b, t);
        s.t. c {i in 1..2, j in 1..3}: f(k[i,:], v[j,:]) = 0;"""
    expected = [spline(own, 2 * line, 2) for own in knots for line in values]
    assert_allclose(bodies(almdsl.loads(text, params={"k": knots, "v": values})), expected)


ROAD = """param N := 8; param k{i in 1..200} := i/20; input v{i in 1..200} := 2 + sin(i/20);
    var x{0..N} := 1; def f(x, table) = if x > 0 then spline(k, 2*table, x) else sqrt(-x);
    s.t. a: x[0] = 1; s.t. b {i in 1..N}: x[i] = INTEGRATOR(f, x[i-1], v, 1/N, steps = 2);"""


@pytest.mark.parametrize("integrator", ["rk4", "radau"])
def test_in_a_branch_of_an_integrator(integrator):
    text = ROAD.replace("INTEGRATOR", integrator)
    short, long = (almdsl.compile(almdsl.loads(text, params={"N": n})) for n in (8, 16))
    exact = solve_ivp(lambda _, x: 4 + 2 * np.sin(x), (0, 1), [1.0], rtol=1e-11, atol=1e-12)
    assert long.solve()["x", 16] == pytest.approx(exact.y[0, -1], abs=1e-5)
    # The table is stored once, whatever the number of rows.
    stored = [s.plan.model.first_varying_row - s.plan.model.variable_count for s in (short, long)]
    assert stored[0] == stored[1]


def test_a_new_horizon_needs_no_new_kernels():
    text = "param N; var x{1..N}; minimize m: sum(spline([0, 1, 2, 4], [3, 1, 2, 5], x));"
    plans = [almdsl.compile(almdsl.loads(text, params={"N": n})).plan for n in (8, 20)]
    assert kernel_code(plans[0]).text == kernel_code(plans[1]).text


# A spline through points of a cubic is that cubic. The least is at x = 1.
CUBIC = """param k{i in 1..6} := i^1.2 - 1.5; input v{i in 1..6} := k[i]^3 - 3*k[i];
    var x := 2; minimize m: spline(k, v, x);"""


@pytest.mark.parametrize(("method", "order"), [("auto", 1), ("auto", 4), ("paper", 2)])
def test_each_method_finds_the_least_of_a_spline(method, order):
    assert solver_for(CUBIC, method=method, order=order).solve()["x"] == pytest.approx(1, abs=1e-5)


def test_a_spline_goes_to_casadi():
    assert ipopt(almdsl.loads(CUBIC).to_casadi())["x"] == pytest.approx(1)


def test_only_a_lookup_of_a_variable_is_a_kink():
    text = """var x; input p := 1; param k{1..2} := [0, 1];
        minimize m: lookup(k, k, x) + lookup(k, k, p) + spline(k, k, x);"""
    assert [note.span.text for note in almdsl.loads(text).program.kinks] == ["lookup(k, k, x)"]


def test_a_missing_derivative_is_explained():
    text = "var x >= 2, <= 2; minimize m: sqrt(spline([0, 1, 2, 3], [0, 0, 0, 0], x) + 0*x);"
    result = solver_for(text.replace(">= 2, <= 2", ":= 2")).solve()
    assert "the objective m has no finite derivative" in result.message


@pytest.mark.parametrize("symbol", [ca.SX, ca.MX])
@pytest.mark.parametrize("kind", ["linear", "bspline"])
@pytest.mark.parametrize("shape", [(6,), (5, 4)])
def test_interpolants_import_with_their_own_values(shape, kind, symbol, monkeypatch):
    monkeypatch.setattr("almdsl.api.foreign.compile", lambda problem: problem)
    grid = [knots_of(count) for count in shape]
    table = ca.interpolant("table", kind, grid, RANDOM.normal(size=2 * np.prod(shape)))
    ends = np.array([knots[[0, -1]] for knots in grid])
    points = np.hstack([ends, RANDOM.uniform(ends[:, :1] - 1, ends[:, 1:] + 1, (len(shape), 30))])
    x = symbol.sym("x", *points.shape)
    rows = ca.vertcat(*(table(x[:, k]) for k in range(32)), table(x[:, 5])[1])
    problem = almdsl.from_casadi({"x": ca.vec(x), "g": rows}, x0=points.T.ravel())
    expected = table(points).full()
    assert_allclose(bodies(problem), [*expected.T.ravel(), expected[1, 5]], atol=1e-9)


def test_interpolants_of_one_name_are_kept_apart(monkeypatch):
    monkeypatch.setattr("almdsl.api.foreign.compile", lambda problem: problem)
    x = ca.SX.sym("x")
    rows = [ca.interpolant("table", "linear", [[0, 1]], [0, slope])(x) for slope in range(1, 9)]
    problem = almdsl.from_casadi({"x": x, "g": ca.vcat(rows)}, x0=2)
    assert_allclose(bodies(problem), 2 * np.arange(1, 9))


def test_an_imported_spline_is_solved():
    knots, x = np.linspace(-0.5, 3, 8), ca.MX.sym("x")
    table = ca.interpolant("table", "bspline", [knots], knots**3 - 3 * knots)
    assert almdsl.from_casadi({"x": x, "f": table(x)}, x0=2).solve()["x"] == pytest.approx(1)


def test_other_interpolants_are_refused():
    knots, x = [0, 1, 2, 3, 5, 6], ca.MX.sym("x")
    values = np.sin(knots)
    for reason, cost in [
        ("as arguments", ca.interpolant("t", "linear", [knots])(x, x * values)),
        ("neither linear", ca.interpolant("t", "bspline", [knots], values, {"degree": [1]})(x)),
        ("3 dimensions", ca.interpolant("t", "linear", [[0, 1]] * 3, range(8))(ca.repmat(x, 3))),
        ("not inlined", ca.gradient(ca.interpolant("t", "linear", [knots], values)(x), x)),
    ]:
        with pytest.raises(almdsl.ModelError, match=reason):
            almdsl.from_casadi({"x": x, "f": cost})
