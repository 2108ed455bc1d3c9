"""The seven-joint arm of `examples/modules/robot.alm`, against Lagrange's equations in CasADi."""

import casadi as ca
import numpy as np
import pytest
from helpers import EXAMPLES, values_at_start
from numpy.testing import assert_allclose

import almdsl

MODULE = EXAMPLES / "modules" / "robot.alm"


@pytest.fixture(scope="module")
def arm():
    """From angles and rates to the mass matrix, the other forces, the hand and its Jacobian."""
    q, v = ca.SX.sym("q", 7), ca.SX.sym("v", 7)
    turn, place, spin, energy = ca.SX.eye(3), ca.SX.zeros(3), ca.SX.zeros(3), 0
    for i in range(7):
        place += turn @ ca.DM([0, -0.2, 0] if i in (2, 4, 6) else [0, 0, 0.2])
        side, c, s = (-1) ** i, ca.cos(q[i]), ca.sin(q[i])
        twist = ca.DM([[1, 0, 0], [0, 0, -side], [0, side, 0]]) if i else ca.DM.eye(3)
        turn = turn @ twist @ ca.blockcat([[c, -s, 0], [s, c, 0], [0, 0, 1]])
        spin += turn[:, 2] * v[i]
        centre, mass = place + turn @ ca.DM([0.01, 0.03, 0.08]), 4 - 0.4 * i
        energy += mass * (ca.sumsqr(ca.jtimes(centre, q, v)) / 2 - 9.81 * centre[2])
        energy += ca.dot(ca.DM([0.05, 0.04, 0.02]), (turn.T @ spin) ** 2) / 2 + 0.05 * v[i] ** 2
    momenta, hand = ca.gradient(energy, v), place + 0.1 * turn[:, 2]
    forces = ca.gradient(energy, q) - ca.jtimes(momenta, q, v)
    parts = ca.Function(
        "arm", [q, v], [ca.jacobian(momenta, v), forces, hand, ca.jacobian(hand, q)]
    )
    return lambda q, v: [part.full().squeeze() for part in parts(q, v)]


def rate(arm, state, torque):
    mass, forces, *_ = arm(state[:7], state[7:])
    return np.append(state[7:], np.linalg.solve(mass, torque + forces))


def solved(name):
    result = almdsl.compile(EXAMPLES / f"{name}.alm", lazy=True).solve()
    assert result.solved
    return result


def test_the_module_is_short_and_follows_the_laws_of_motion(arm):
    assert len(MODULE.read_text().splitlines()) < 60
    point = np.random.default_rng(0).normal(size=21)
    text = f'import "{MODULE.as_posix()}" as robot; var z{{1..21}} := {point.tolist()};'
    found = values_at_start(text, "robot.accelerations(z[1..7], z[8..14], z[15..21])", (7,))
    assert_allclose(found, rate(arm, point[:14], point[14:])[7:], rtol=1e-10)


def test_the_hand_reaches_its_goal(arm):
    result, h = solved("reach"), 0.04
    state = result["x"][0]
    for torque in result["u"]:
        rates = [rate(arm, state, torque)]
        for fraction in (0.5, 0.5, 1):
            rates.append(rate(arm, state + fraction * h * rates[-1], torque))
        state = state + h / 6 * np.array([1, 2, 2, 1]) @ rates
    assert_allclose(arm(state[:7], state[7:])[2], [0.4, 0.5, 0.8], atol=1e-4)
    assert_allclose(state[7:], 0, atol=1e-3)


def test_three_arms_hold_their_load(arm):
    result = solved("lift")
    for a, (q, torque, force) in enumerate(zip(result["q"], result["torque"], result["force"])):
        _, weights, hand, jacobian = arm(q, np.zeros(7))
        outward = np.array([np.cos(angle := 2 * np.pi * (a + 0.5) / 3), np.sin(angle), 0])
        assert_allclose(0.7 * outward + hand, [0.1, 0, 0.9] + 0.1 * outward, atol=1e-6)
        assert_allclose(torque + weights, force @ jacobian, atol=1e-5)
    assert_allclose(result["force"].sum(axis=0), [0, 0, 60], atol=1e-6)
