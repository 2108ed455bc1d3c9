"""Models with known answers: each is found, and the estimated error covers the true one."""

import numpy as np
import pytest
from helpers import EXAMPLES, solve, solver_for
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

import almdsl

CART = """state x; state v; s.t. m: der([x, v]) = [v, u];
    s.t. b: initial([x, v]) = [0, 0]; s.t. e: final([x, v]) = [1, 0];"""
REGULATOR = """input from_here := 1; time t from 0 to 1; state x; control u;
    minimize cost: integral(x^2 + u^2); s.t. m: der(x) = u; s.t. b: initial(x) = from_here;"""
QUICKEST = f"var tf; time t from 0 to tf; control u >= -1, <= 1; minimize f: integral(1); {CART}"


def on_the_wall(t, limit):
    return limit * (1 - np.maximum(1 - np.minimum(t, 1 - t) / (3 * limit), 0) ** 3)


def coasting(t, burn=(3 - 5**0.5) / 2):
    return np.minimum(np.minimum(t, burn), 3 - t)


# The model, its least objective, a state, and that state as a function of time.
KNOWN = {
    "smooth": (REGULATOR, np.tanh(1), "x", lambda t: np.cosh(1 - t) / np.cosh(1)),
    "bang-bang": (QUICKEST, 2, "v", lambda t: 1 - abs(t - 1)),
    "speed limit": (
        QUICKEST + "s.t. limit: v <= 0.6;",
        0.6 + 1 / 0.6,
        "v",
        lambda t: np.minimum(np.minimum(t, 0.6), 0.6 + 1 / 0.6 - t),
    ),
    "least fuel": (
        f"time t from 0 to 3; control u >= -1, <= 1; minimize f: integral(abs(u)); {CART}",
        3 - 5**0.5,
        "v",
        coasting,
    ),
    "singular arc": (
        """time t from 0 to 2.3; state x; control u >= -1, <= 1; minimize f: integral(x^2);
        s.t. m: der(x) = u; s.t. b: initial(x) = 1;""",
        1 / 3,
        "x",
        lambda t: np.maximum(1 - t, 0),
    ),
    "wall": (
        """time t from 0 to 1; state x <= 0.13; state v; control u; minimize f: integral(u^2/2);
        s.t. m: der([x, v]) = [v, u]; s.t. b: initial([x, v]) = [0, 1];
        s.t. e: final([x, v]) = [0, -1];""",
        4 / (9 * 0.13),
        "x",
        lambda t: on_the_wall(t, 0.13),
    ),
    "boundary layers": (
        """time t from 0 to 5000; state x; control u; minimize f: integral(x^2 + u^2);
        s.t. m: der(x) = u; s.t. e: [initial(x), final(x)] = [1, 2];""",
        5,
        "x",
        lambda t: np.exp(-t) + 2 * np.exp(t - 5000),
    ),
    "implicit and algebraic": (
        """time t from 0 to 1; state x; control u; var z over t, := 1;
        minimize f: integral(x^2 + u^2); s.t. m: z*der(x) = (2 + t*x)*u;
        s.t. tie: exp(z) = exp(2 + t*x); s.t. b: initial(x) = 1;""",
        np.tanh(1),
        "x",
        lambda t: np.cosh(1 - t) / np.cosh(1),
    ),
    "no control": (
        """time t from 0 to 1; state x; minimize f: integral(x^2 + der(x)^2);
        s.t. b: initial(x) = 1;""",
        np.tanh(1),
        "x",
        lambda t: np.cosh(1 - t) / np.cosh(1),
    ),
    "a short arc": (
        """time t from 0 to 1; state x; control u <= 1; s.t. m: der(x) = u; s.t. c: -2*u <= 0;
        maximize f: integral((1e-4 - (t - 0.53)^2)*u); s.t. b: initial(x) = 1;""",
        4e-6 / 3,
        "x",
        lambda t: 1 + np.clip(t - 0.52, 0, 0.02),
    ),
    "a short pulse": (
        """time t from 0 to 3; state x; minimize f: final(x); s.t. b: initial(x) = 0;
        s.t. m: der(x) = if t >= 2 and t < 2.001 then 1000 else 0;""",
        1,
        "x",
        lambda t: np.clip(1000 * (t - 2), 0, 1),
    ),
    "a root at the start": (
        """time t from 0 to 1; state x; minimize f: integral(x);
        s.t. m: der(x) = 1.5*sqrt(t); s.t. b: initial(x) = 0;""",
        0.4,
        "x",
        lambda t: t**1.5,
    ),
    "a time to be found": (
        """var when := 0.3; time t from 0 to 2; state x; minimize f: when;
        s.t. m: der(x) = -x; s.t. b: initial(x) = 1; s.t. half: at(x, when) <= 0.5;""",
        np.log(2),
        "x",
        lambda t: np.exp(-t),
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_true_error_is_within_ten_times_the_estimate(name):
    text, objective, state, exact = KNOWN[name]
    result = solve(text)
    assert result.solved
    assert result.error <= 1e-6
    knots = result.mesh
    times = np.interp(np.arange(7 * len(knots) - 6) / 7, np.arange(len(knots)), knots)
    missed = np.abs(result.at(times)[state] - exact(times)).max() / np.abs(exact(times)).max()
    assert max(missed, abs(result.objective / objective - 1)) <= 10 * result.error


@pytest.mark.parametrize("transcription", ["collocation", "shooting"])
def test_a_coarse_fixed_mesh_has_a_fair_estimate(transcription):
    text = "time t from 0 to 3; state x; s.t. m: der(x) = cos(t)*x; s.t. b: initial(x) = 1;"
    result = solve(text, intervals=5, transcription=transcription)
    times = np.linspace(0, 3, 101)
    missed = np.abs(result.at(times)["x"] - np.exp(np.sin(times))).max() / np.e
    assert result.solved
    assert 1e-6 < result.error / 10 <= missed <= 10 * result.error


def test_switches_and_costates():
    result = solve(QUICKEST)
    assert result.switches == pytest.approx([1], abs=1e-7)
    assert result.at([0.999, 1.001])["u"] == pytest.approx([1, -1], abs=1e-5)
    assert result.costates([0.5, 1.5])["v"] == pytest.approx([-0.5, 0.5], abs=1e-5)
    times = np.linspace(0, 1, 7)
    exact = 2 * np.sinh(1 - times) / np.cosh(1)
    assert solve(REGULATOR).costates(times)["x"] == pytest.approx(exact, abs=1e-6)


def test_phases_follow_each_other():
    result = solve(
        """var T{p in 0..2} := p; time t{p in 1..2} from T[p-1] to T[p];
        state x{p in 1..2} over t[p]; control u{p in 1..2} over t[p], >= 0, <= p;
        minimize f: T[2]; s.t. m {p in 1..2}: der(x[p]) = u[p];
        s.t. ends: [T[0], initial(x[1]), final(x[1]), final(x[2])] = [0, 0, 1, 2];
        s.t. join: initial(x[2]) = final(x[1]);"""
    )
    assert result["T"] == pytest.approx([0, 1, 1.5])
    expected = np.array([[0.5, np.nan], [np.nan, 1.5]])
    assert result.at([0.5, 1.25])["x"] == pytest.approx(expected, nan_ok=True)


def test_a_stiff_model_is_simulated():
    def rates(_, y):
        slow, back, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [back - slow, slow - back - fast, fast]

    result = solve(
        """time t from 0 to 4e5; state y{1..3}; s.t. b: initial(y) = [1, 0, 0];
        var flow{1..3} = [0.04*y[1], 1e4*y[2]*y[3], 3e7*y[2]^2];
        s.t. m: der(y) = [[-1, 1, 0], [1, -1, -1], [0, 0, 1]] @ flow;"""
    )
    times = np.geomspace(1e-4, 4e5, 20)
    exact = solve_ivp(rates, (0, 4e5), [1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-15).y.T
    assert result.solved
    assert (np.abs(result.at(times)["y"] - exact) <= 1e-5 * exact.max(axis=0)).all()


@pytest.mark.parametrize(
    ("equations", "status"),
    [
        ("s.t. m: der(x) = x^2; s.t. b: initial(x) = 1;", None),
        (
            "control u <= 1; s.t. m: der(x) = u; s.t. e: [initial(x), final(x)] = [0, 3];",
            "infeasible",
        ),
    ],
)
def test_a_model_with_no_solution_is_not_solved(equations, status):
    result = solve(f"time t from 0 to 2; state x; {equations}")
    assert not result.solved
    assert status in (None, result.status)


def test_an_error_that_does_not_pass_is_not_solved(monkeypatch):
    monkeypatch.setattr("almdsl.api.refining._MOST_MESHES", 2)
    result = solve(KNOWN["boundary layers"][0])
    assert result.status == "stalled"
    assert "above the tolerance" in result.message
    assert solve(KNOWN["boundary layers"][0], max_iterations=1).status == "iteration_limit"


def test_a_fit_of_two_experiments_has_the_standard_errors_of_its_closed_form():
    data = """set E := 1..2; set I := 1..8; var k := 0.1; var first{E} := 1e-6;
        param seen{e in E, i in I} := 1e-6*e*exp(-0.3*e*i/2)*(1 + 0.02*sin(5*i + e));"""
    misfit = "minimize f: sum {{e in E, i in I}} (1e6*({} - seen[e,i]))^2;"
    closed = solve(data + misfit.format("first[e]*exp(-k*e*i/2)"))
    fitted = solve(
        f"""{data} time t{{E}} from 0 to 4; state c{{e in E}} over t[e];
        s.t. m {{e in E}}: der(c[e]) = -k*e*c[e]; s.t. b: initial(c) = first;
        {misfit.format("at(c[e], i/2)")}"""
    )
    for name in ("k", "first"):
        assert fitted[name] == pytest.approx(closed[name], rel=1e-5)
        errors = (own.uncertainty().standard_errors[name] for own in (fitted, closed))
        assert next(errors) == pytest.approx(next(errors), rel=1e-3)
    dots = fitted.plot().axes[0].lines[-1]
    e, i = np.mgrid[1:3, 1:9].reshape(2, -1)
    assert dots.get_ydata() == pytest.approx(
        1e-6 * e * np.exp(-0.15 * e * i) * (1 + 0.02 * np.sin(5 * i + e)), abs=1e-14
    )


def test_an_oscillator_is_fitted_from_a_start_that_is_out_of_step():
    result = solve(
        """var k >= 0, := 1; time t from 0 to 10; state x; state v;
        minimize f: sum {i in 1..40} (at(x, i/4) - cos(3*i/4))^2;
        s.t. m: der([x, v]) = [v, -k*x]; s.t. b: initial([x, v]) = [1, 0];"""
    )
    assert result["k"] == pytest.approx(9, rel=1e-5)


def test_sensitivities_batches_and_many_starts():
    solver = solver_for(REGULATOR)
    assert solver.sensitivity(solver.solve()).objective["from_here"] == pytest.approx(
        2 * np.tanh(1)
    )
    results = solver.solve_batch({"from_here": [1, 2, 3]}, threads=2)
    assert [own.objective for own in results] == pytest.approx(np.tanh(1) * np.array([1, 4, 9]))
    assert [own.starts for own in solver.multistart(3)] == [3]


@pytest.mark.parametrize(
    ("name", "published"),
    [("landing", 2 * 17**0.5), ("rocket", 1.012837), ("shuttle", 34.1412), ("launch", 7529.712)],
)
def test_examples(name, published):
    result = almdsl.compile(EXAMPLES / f"{name}.alm").solve()
    assert result.solved
    assert result.objective == pytest.approx(published, rel=1e-6)


def test_an_angle_does_not_jump_by_a_turn():
    result = solve(
        """time t from 0 to 3.32; state r; state u; state v; control a; maximize f: final(r);
        var push = 0.1405/(1 - 0.0749*t); s.t. b: initial([r, u, v]) = [1, 0, 1];
        s.t. m: der([r, u, v]) = [u, v^2/r - 1/r^2 + push*sin(a), -u*v/r + push*cos(a)];
        s.t. e: final([u, v - sqrt(1/r)]) = 0;"""
    )
    assert result.objective == pytest.approx(1.525, abs=1e-3)  # By Bryson and Ho.
    assert np.abs(np.diff(result.at(np.linspace(0, 3.32, 500))["a"])).max() < 1


def test_a_battery_trades_as_well_as_a_fine_linear_program_says():
    result = solve(
        """param hour{i in 0..12} := i; param price{i in 0..12} := 2 + sin(i/2) + 0.3*cos(2*i + 2);
        time t from 0 to 12; state e >= 0, <= 5; control p >= -2, <= 2; s.t. m: der(e) = p;
        minimize f: integral(lookup(hour, price, t)*p); s.t. c: [initial(e), final(e)] = 1;"""
    )
    count, hours = 6000, np.arange(13)
    step, prices = 12 / count, 2 + np.sin(hours / 2) + 0.3 * np.cos(2 * hours + 2)
    costs = step * np.interp((np.arange(count) + 0.5) * step, hours, prices)
    rows = sparse.hstack(
        [-step * sparse.eye(count), sparse.eye(count, count + 1, 1) - sparse.eye(count, count + 1)]
    )
    bounds = [(-2, 2)] * count + [(1, 1)] + [(0, 5)] * (count - 1) + [(1, 1)]
    best = linprog(np.append(costs, np.zeros(count + 1)), None, None, rows, np.zeros(count), bounds)
    assert result.solved
    assert result.objective == pytest.approx(best.fun, rel=3e-6)
