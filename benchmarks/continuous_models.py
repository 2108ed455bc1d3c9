"""Optimal control problems, each as a model's text and as formulas for the peers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, nan, radians
from typing import Any

import casadi as ca

from benchmarks.measure import EXAMPLES

Limits = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Problem:
    """`rates` gives those of the states and, last, that of the cost. An open end is NaN."""

    text: str
    names: Sequence[str]
    rates: Callable[[Any, Any], list[Any]]
    state_limits: Limits
    control_limits: Limits
    first: Sequence[float]
    last: Sequence[float]
    duration: tuple[float, float, float]  # Its limits, and its start.
    final_cost: Callable[[Any], Any] = lambda _: 0
    sizes: Sequence[float] = ()  # Of the states. Only the peers are told.


def _rocket(x: Any, u: Any) -> list[Any]:
    drag = 310 * x[1] ** 2 * ca.exp(-500 * (x[0] - 1))
    return [x[1], (u[0] - drag) / x[2] - 1 / x[0] ** 2, -2 * u[0], 0]


def _shuttle(x: Any, u: Any) -> list[Any]:
    h, latitude, v, slope, heading = ca.vertsplit(x)
    r, mass = 20902900 + h, 203000 / 32.174
    gravity, pressure = 0.14076539e17 / r**2, 0.5 * 0.002378 * ca.exp(-h / 23800) * v**2 * 2690
    lift = pressure * (-0.20704 + 0.029244 * u[0]) / (mass * v)
    drag = pressure * (0.07854 - 0.61592e-2 * u[0] + 0.621408e-3 * u[0] ** 2)
    level = v / r * ca.cos(slope)
    return [
        v * ca.sin(slope),
        level * ca.cos(heading),
        -drag / mass - gravity * ca.sin(slope),
        lift * ca.cos(u[1]) + level - ca.cos(slope) * gravity / v,
        lift * ca.sin(u[1]) / ca.cos(slope) + level * ca.tan(latitude) * ca.sin(heading),
        0,
    ]


_FREE, _UPRIGHT = (-inf, inf), (radians(-89), radians(89))
PROBLEMS = {
    "landing": Problem(
        (EXAMPLES / "landing.alm").read_text(),
        ("h", "v"),
        lambda x, u: [x[1], u[0] - 1.5, u[0]],
        [(0, inf), _FREE],
        [(0, 3)],
        (10, -2),
        (0, 0),
        (0.1, inf, 5),
    ),
    "rocket": Problem(
        (EXAMPLES / "rocket.alm").read_text(),
        ("h", "v", "m"),
        _rocket,
        [(1, inf), (0, inf), (0.6, inf)],
        [(0, 3.5)],
        (1, 0, 1),
        (nan, nan, 0.6),
        (0.01, inf, 1),
        lambda x: -x[0],
    ),
    "boundary layers": Problem(
        """time t from 0 to 10000; state x; control u; minimize cost: integral(x^2 + u^2);
        subject to motion: der(x) = -x^3 + u;
        subject to ends: [initial(x), final(x)] = [1, 1.5];""",
        ("x",),
        lambda x, u: [u[0] - x[0] ** 3, x[0] ** 2 + u[0] ** 2],
        [_FREE],
        [_FREE],
        (1,),
        (1.5,),
        (1e4, 1e4, 1e4),
    ),
    "shuttle": Problem(
        (EXAMPLES / "shuttle.alm").read_text(),
        ("h", "latitude", "v", "slope", "heading"),
        _shuttle,
        [(0, inf), _UPRIGHT, (1, inf), _UPRIGHT, _FREE],
        [(-90, 90), (radians(-89), radians(1))],
        (260000, 0, 25600, radians(-1), radians(90)),
        (80000, nan, 2500, radians(-5), nan),
        (100, inf, 1000),
        lambda x: -x[1] / radians(1),
        (1e5, 1, 1e4, 0.1, 1),
    ),
}
