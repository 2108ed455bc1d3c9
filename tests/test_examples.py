"""Each example against an answer from mathematics or from an independent solver."""

import json

import casadi as ca
import numpy as np
import pytest
from helpers import EXAMPLES, ipopt
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import almdsl
from benchmarks.control_models import PROBLEMS


def example(name, **options):
    data = [path for path in EXAMPLES.glob(f"{name}.*") if path.suffix != ".alm"]
    return almdsl.compile(EXAMPLES / f"{name}.alm", data, **options)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("first", 3 * (2 * np.pi * 1000**2) ** (1 / 3)),
        ("paper/linear_equalities", 4 * (1.25**2 - 1) ** 2),
        ("paper/linear", 2 * (1.5**2 - 1) ** 2),
        ("paper/sphere", 12 / 25),
        ("paper/general", 2),
    ],
)
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_closed_forms(name, optimum, method):
    assert example(name, method=method).solve().objective == pytest.approx(optimum, rel=1e-5)


def test_fit():
    _, time, measured = np.loadtxt(EXAMPLES / "fit.csv", delimiter=",", skiprows=2).T

    def curve(p):
        return p[0] * np.exp(-p[1] * time) * np.cos(p[2] * time + p[3])

    best = optimize.least_squares(lambda p: curve(p) - measured, [2, 0.3, 2.3, 0.4], xtol=1e-14).x
    result = example("fit").solve()
    assert_allclose(result.variables.flat, best, atol=1e-6)
    assert_allclose(result["fitted"], curve(best), atol=1e-6)


def test_spectrum():
    _, wavelength, counts = np.loadtxt(EXAMPLES / "spectrum.csv", delimiter=",", skiprows=2).T

    def signal(w, *p):
        height, centre, width = np.reshape(p[:9], (3, 3, 1))
        peaks = height * np.exp(-0.5 * ((w - centre) / width) ** 2)
        return p[9] + p[10] * (w - 525) + peaks.sum(axis=0)

    truth = [900, 450, 250, 482, 503, 568, 8, 11, 14, 80, -0.15]
    best, covariance = optimize.curve_fit(
        signal, wavelength, counts, truth, np.sqrt(counts), absolute_sigma=True, ftol=1e-14
    )
    result = example("spectrum", lazy=True).solve()
    found = result.uncertainty(absolute_weights=True)
    assert_allclose(result.variables.flat, best, rtol=1e-5)
    assert_allclose(found.standard_errors.flat, np.sqrt(covariance.diagonal()), rtol=1e-4)


def test_kinetics():
    table = np.genfromtxt(EXAMPLES / "kinetics.csv", delimiter=",", skip_header=2)
    is_seen = ~np.isnan(table[:, 1:])

    def exact(time, k1, k2, charge):
        a = np.exp(-k1 * time)
        b = k1 / (k1 - k2) * (np.exp(-k2 * time) - a)
        return charge * np.column_stack([a, b, 1 - a - b])[is_seen]

    best, covariance = optimize.curve_fit(exact, table[:, 0], table[:, 1:][is_seen], [0.2, 0.1, 1])
    result = example("kinetics", lazy=True).solve()
    assert_allclose(result.variables.flat[:3], best, rtol=1e-4)
    sizes = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    found = result.uncertainty().covariance.matrix[:3, :3]
    assert_allclose(found / sizes, covariance / sizes, atol=5e-4)  # The model has RK4 steps.


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_control_against_ipopt_on_a_separate_model(problem):
    result = example(problem.name).solve()
    x, u = (ca.SX.sym(name, *result[name].reshape(len(result[name]), -1).T.shape) for name in "xu")
    steps = range(problem.horizon)
    gaps = ca.vertcat(
        x[:, 0] - problem.start, *(x[:, k + 1] - problem.step(x[:, k], u[:, k]) for k in steps)
    )
    clear = ca.vcat([problem.clearance(x[:, k + 1]) for k in steps])
    cost = sum(problem.cost(x[:, k], u[:, k]) for k in steps) + 10 * problem.state_cost(x[:, -1])
    lower, upper = (np.tile(own, problem.horizon) for own in (problem.lower, problem.upper))
    arguments = {
        "x0": result.variables.flat,
        "lbx": np.append(np.full(x.numel(), -np.inf), lower),
        "ubx": np.append(np.full(x.numel(), np.inf), upper),
        "lbg": 0,
        "ubg": [0] * gaps.numel() + [np.inf] * clear.numel(),
    }
    reference = ipopt({"x": ca.veccat(x, u), "f": cost, "g": ca.vertcat(gaps, clear)}, arguments)
    assert result.objective == pytest.approx(reference["f"][0], rel=1e-8)


def test_locate():
    assert_allclose(example("locate").solve().variables.flat, [3, 4, 0.5], atol=1e-6)


def test_power_flow():
    solver = example("power_flow")
    result = solver.solve()
    voltage = result["voltage"] * np.exp(1j * result["angle"])
    leaving = np.zeros(4, dtype=complex)
    for i, j, impedance in [
        (0, 2, 0.02 + 0.08j),
        (0, 3, 0.03 + 0.12j),
        (1, 3, 0.01 + 0.05j),
        (2, 3, 0.02 + 0.1j),
    ]:
        current = (voltage[i] - voltage[j]) / impedance
        leaving[[i, j]] += voltage[[i, j]] * np.conj([current, -current])
    demand = np.array([0, 0.2 + 0.05j, 0.9 + 0.3j, 0.7 + 0.25j])
    assert_allclose(result["power"] + 1j * result["reactive"] - leaving, demand, atol=1e-8)
    assert result.objective == pytest.approx(ipopt(solver.problem.to_casadi())["f"][0])


def test_packing():
    minima = example("packing").multistart(40)
    assert minima[0].result.objective == pytest.approx(np.sqrt(13) / 6)
    assert minima[-1].result.objective < minima[0].result.objective - 1e-3


def test_flowsheet():
    """Unit by unit round the loop, until the recycle settles."""
    feed, made, volatility = np.array([[95, 0, 5], [-1, 1, 0], [3, 0.1, 40]])
    inlet = feed
    for _ in range(400):
        outlet = inlet + made * 150 * inlet[0] / (150 + inlet.sum())

        def liquid(share, whole=outlet):
            return whole / whole.sum() / (1 + share * (volatility - 1))

        share = optimize.brentq(lambda share: (volatility - 1) @ liquid(share), 0, 1)
        inlet = feed + 0.9 * share * outlet.sum() * volatility * liquid(share)
    assert_allclose(example("flowsheet").solve()["inlet"], inlet, rtol=1e-7)


def test_equilibrium():
    constant = np.exp(47.6 - 24.1 - 23.2)
    extent = optimize.brentq(lambda e: e**2 - constant * (1 - e) * (2 - e), 0, 1)
    assert_allclose(
        example("equilibrium").solve()["moles"], [1 - extent, 2 - extent, extent, extent], atol=1e-7
    )


def test_tariff():
    # The first hour takes its limit, and the others share the rest equally.
    others = 10 * np.expm1((24 - 10 * np.log(1.2)) / 70)
    assert_allclose(example("tariff").solve()["power"], [2] + [others] * 7, rtol=1e-6)


def test_robust_fit():
    result = example("robust_fit", lazy=True).solve()
    hours = np.arange(1, 21)
    reading = 2 + 0.5 * hours + 0.3 * np.sin(7 * hours) + 9 * (hours % 7 == 0)
    # The dual linear programme, whose multipliers are the line.
    dual = optimize.linprog(-reading, A_eq=[hours**0, hours], b_eq=[0, 0], bounds=(-1, 1))
    assert result.objective == pytest.approx(-dual.fun)
    assert_allclose(result.variables.flat, -dual.eqlin.marginals, atol=1e-6)


def test_rebalance():
    mean, risk = np.array([[0.03, 0.05, 0.07, 0.09, 0.12], [0.08, 0.14, 0.17, 0.24, 0.28]])

    def shares(price):
        """Each asset by itself, at a price of capital: it is traded only if that beats the fee."""
        return np.clip(0.2, *((mean - price + fee) / (4 * risk**2) for fee in (-0.005, 0.005)))

    best = shares(optimize.brentq(lambda price: shares(price).sum() - 1, -1, 1))
    assert (best == 0.2).any() and (best > 0).all()
    assert_allclose(example("rebalance", lazy=True).solve()["share"], best, atol=1e-6)


def test_soft_limits():
    result = example("soft_limits", lazy=True).solve()
    x, u, over, fuel = (ca.SX.sym("z", *shape) for shape in ((2, 21), (20,), (20,), (20,)))
    moved = x[:, :-1] + 0.2 * ca.vertcat(x[1, :-1] + 0.1 * u.T, u.T)
    equations = ca.veccat(x[:, 0] - [-5, 1.5], x[:, 1:] - moved)
    limits = ca.veccat(
        over, over + 1 - x[1, 1:].T, over + 1 + x[1, 1:].T, fuel - u, fuel + u, 1 - fuel
    )
    nlp = {
        "x": ca.veccat(x, u, over, fuel),
        "f": ca.sumsqr(x[0, 1:]) + 0.5 * ca.sum1(fuel) + 50 * ca.sum1(over),
        "g": ca.vertcat(equations, limits),
    }
    reference = ipopt(nlp, {"lbg": 0, "ubg": [0] * 42 + [np.inf] * 120})
    assert result.objective == pytest.approx(reference["f"][0], rel=1e-7)


def test_block():
    """Time stepping in closed form: an impulse stops the fall, and friction takes what it can."""
    height, (along, up), speeds = 0.2, (2.0, 0.0), []
    for _ in range(20):
        impulse = max(0, -height / 0.05 - (up - 9.81 * 0.05))
        up += impulse - 9.81 * 0.05
        height, along = height + 0.05 * up, max(0, along - 0.3 * impulse)
        speeds.append(along)
    result = example("block", lazy=True).solve()
    assert result.solved and speeds[-1] == 0 and speeds[0] == 2
    assert_allclose(result["speed"][1:], speeds, atol=1e-6)


def test_portfolio():
    data = json.loads((EXAMPLES / "portfolio.json").read_text())
    returns, covariance = np.array(list(data["expected"].values())), np.array(data["covariance"])
    constraints = [
        {"type": "eq", "fun": lambda s: s.sum() - 1},
        {"type": "ineq", "fun": lambda s: 0.01 - s @ covariance @ s},
    ]
    best = optimize.minimize(
        lambda s: -returns @ s,
        np.full(4, 0.25),
        bounds=[(0, 0.5)] * 4,
        constraints=constraints,
        tol=1e-13,
    )
    assert_allclose(example("portfolio").solve()["share"], best.x, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "inputs"),
    [
        ("cartpole", {}),
        ("car", {}),
        ("chain", {}),
        ("locate", {"range": [5.6, 5.4, 13.7, 8.5, 10.4]}),
        ("power_flow", {}),
        ("equilibrium", {"feed": [1, 2, 0.1, 0.2]}),
        ("flowsheet", {"feed": [95, 1, 5]}),
        ("portfolio", {"largest_share": 0.35}),
    ],
)
def test_sensitivities_match_differences_of_solves(name, inputs):
    solver = example(name, tolerance=1e-11)
    result = solver.solve(inputs)
    found = solver.sensitivity(result)
    assert not found.degenerate
    for column, (label, value) in enumerate(result.inputs.by_label().items()):
        above, below = (
            solver.solve(inputs | {label: value + step}, result) for step in (1e-5, -1e-5)
        )
        assert above.solved
        assert below.solved
        expected = (above.variables.flat - below.variables.flat) / 2e-5
        assert_allclose(
            found.matrix[:, column], expected, atol=1e-5 * max(1, np.abs(expected).max())
        )
        assert found.objective[label] == pytest.approx(
            (above.objective - below.objective) / 2e-5, rel=1e-5, abs=1e-5
        )


def simulated(rate, start, controls, length, method="DOP853"):
    states = [np.array(start, dtype=float)]
    for control in controls:
        step = solve_ivp(
            rate, (0, length), states[-1], method, args=[control], rtol=1e-9, atol=1e-11
        )
        states.append(step.y[:, -1])
    return np.array(states)


def test_race_car_stays_on_its_track_in_closed_loop():
    solver = example("race_car")
    result = solver.solve()
    centre = CubicSpline(10 * np.arange(13), result["centre"])
    for _ in range(100):
        state = result["x"][1]
        assert result.solved
        assert np.linalg.norm(state[:2] - centre(state[6])) <= 1.5
        result = solver.solve({"start": state}, result.shifted())
    assert state[6] > 50


def test_arm_follows_the_laws_of_motion():
    def rate(_, state, torque):
        """By d'Alembert's principle, for point masses."""
        angles, rates = np.cumsum(state[:2]), np.cumsum(state[2:])
        links = [0.5, 0.4] * np.array([np.cos(angles), np.sin(angles)])
        inertia, force = np.zeros((2, 2)), torque.copy()
        for mass, reach in ((2, links * [1, 0]), (1, links)):
            jacobian = [[0, -1], [1, 0]] @ reach @ np.tri(2)
            inertia += mass * jacobian.T @ jacobian
            force += mass * jacobian.T @ (reach @ rates**2 - [0, 9.81])
        return [*state[2:], *np.linalg.solve(inertia, force)]

    result = example("arm").solve()
    reached = [simulated(rate, x, [u], 0.05)[1] for x, u in zip(result["x"], result["u"])]
    assert_allclose(result["x"][1:], reached, atol=2e-3)
    assert_allclose(result["place"][-1], [0.3, 0.6], atol=0.02)


def test_reactor_beats_a_steady_temperature():
    def rate(_, c, temperature):
        k = [2e4, 4e4, 12, 0.3] * np.exp(np.array([2, 3, 4, 7]) * (1e3 / 340 - 1e3 / temperature))
        first, second = k[0] * c[0] - k[1] * c[1], k[2] * c[1] ** 2
        return [-first, first - second, second - k[3] * c[2]]

    result = example("reactor").solve()
    best, steady = (
        simulated(rate, [1, 0, 0], temperatures, 0.1, "LSODA")[-1, 2]
        for temperatures in (result["temperature"], np.full(20, result["temperature"].mean()))
    )
    assert result.objective == pytest.approx(best, rel=1e-3)
    assert best > steady
