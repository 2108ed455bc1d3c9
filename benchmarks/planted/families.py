"""Each family draws a case, or the rounds of a script. Small whole numbers keep answers exact."""

from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.planted.cases import Case
from benchmarks.planted.verdicts import linear_minimum

Random = np.random.Generator
FREE = np.array([-np.inf, np.inf])


def whole(rng: Random, most: int, *shape: int) -> Any:
    return rng.integers(-most, most + 1, shape).astype(float)


def sparse_rows(rng: Random, count: int, n: int) -> Any:
    rows = whole(rng, 3, count, n) * (rng.random((count, n)) < 0.6)
    rows[np.arange(count), rng.integers(n, size=count)] = rng.choice([-2, -1, 1, 2], count)
    return rows


def measured(rows: Any, point: Any) -> list[str]:
    """The formulas of `rows @ (z - point)`."""
    sums = (" + ".join(f"{a:g}*z{j}" for j, a in enumerate(row) if a) for row in rows)
    return [f"({terms} - {value})" for terms, value in zip(sums, rows @ point)]


def bowl(rows: Any, point: Any) -> str:
    return " + ".join(f"{formula}^2" for formula in measured(rows, point))


def add_rows(case: Case, slopes: Any, low: Any, high: Any = np.inf) -> range:
    first, slopes = len(case.slopes), np.atleast_2d(slopes)
    limits = np.column_stack([np.broadcast_to(side, len(slopes)) for side in (low, high)])
    case.slopes, case.limits = np.vstack([case.slopes, slopes]), np.vstack([case.limits, limits])
    return range(first, len(case.slopes))


def unconstrained(n: int, **fields: Any) -> Case:
    return Case(np.zeros((1, n)), np.array([FREE]), np.tile(FREE, (n, 1)), **fields)


def vertex(rng: Random, point: Any, rows: Any) -> Case:
    """An LP with its optimum at the point. Many limits there have a multiplier of zero."""
    n, case = len(point), unconstrained(len(point))
    slack = rng.choice([0, 0, 2], len(rows))
    is_equation = (slack == 0) & (rng.random(len(rows)) < 0.2)
    add_rows(case, rows, rows @ point - slack, np.where(is_equation, rows @ point, np.inf))
    room = rng.choice([0, 3, np.inf, np.inf], (n, 2)) + np.array([0, 1])
    case.bounds = point[:, None] + room * [-1, 1]
    case.slopes[0] = (rng.integers(3, size=len(rows)) * (slack == 0)) @ rows
    case.slopes[0] += rng.integers(3, size=n) * (room[:, 0] == 0)
    case.optimum, case.start = (
        case.slopes[0] @ point,
        whole(rng, 5, n) if rng.random() < 0.5 else None,
    )
    return case


def some_vertex(rng: Random) -> tuple[Case, Any]:
    point = whole(rng, 4, rng.integers(2, 9))
    return vertex(rng, point, sparse_rows(rng, rng.integers(1, 2 * len(point)), len(point))), point


def contradict(rng: Random, case: Case) -> Case:
    """A sum of some rows is to be less than the sum of their lower limits."""
    weights = rng.integers(2, size=len(case.slopes) - 1)
    weights[rng.integers(len(weights))] = 1
    add_rows(case, weights @ case.slopes[1:], -np.inf, weights @ case.limits[1:, 0] - 1)
    return replace(case, status="infeasible")


def along_ray(rng: Random, is_level: bool) -> Case:
    """The first variable grows along the ray. If `is_level`, no row changes along it."""
    point = whole(rng, 4, rng.integers(2, 9))
    ray = np.append(1, whole(rng, 1, len(point) - 1))
    rows = sparse_rows(rng, rng.integers(2, 2 * len(point)), len(point))
    rises = rng.integers(1 if is_level else 3, size=len(rows))
    rises[0] = -1
    rows[:, 0] += rises - rows @ ray
    case = vertex(rng, point, rows[1:])
    case.slopes[0], case.limits[rises > 0, 1] = rows[0], np.inf
    case.bounds[ray > 0, 1], case.bounds[ray < 0, 0] = np.inf, -np.inf
    return replace(case, status="unbounded")


def linear(rng: Random) -> Case:
    return some_vertex(rng)[0]


def infeasible(rng: Random) -> Case:
    return contradict(rng, linear(rng))


def infeasible_with_ray(rng: Random) -> Case:
    return contradict(rng, along_ray(rng, is_level=True))


def unbounded(rng: Random) -> Case:
    return along_ray(rng, is_level=False)


def quadratic(rng: Random) -> Case:
    """Convex, and often singular. A ball may touch the optimum too."""
    case, point = some_vertex(rng)
    n = len(point)
    case.curves[0] = bowl(sparse_rows(rng, rng.integers(1, n + 2), n), point)
    if rng.random() < 0.3:
        inward = sparse_rows(rng, 1, n)[0]
        (row,) = add_rows(case, np.zeros(n), -np.inf, inward @ inward)
        case.curves[row] = bowl(np.eye(n), point + inward)
        case.slopes[0] += inward
        case.optimum += inward @ point
    return case


def stationary(rng: Random, shape: str) -> Case:
    """It starts where the slope vanishes. Along one axis, the shape falls from 1 to minima of 0."""
    point = whole(rng, 4, rng.integers(1, 5))
    n = len(point)
    axes = (np.eye(n) + np.tril(whole(rng, 1, n, n), -1))[rng.permutation(n)]
    first, *others = measured(axes, point)
    objective = " + ".join([shape.replace("w", first), *(f"{axis}^2" for axis in others)])
    case = unconstrained(n, curves={0: objective}, start=point, optimum=0.0)
    return replace(case, bounds=point[:, None] + [-30, 30]) if rng.random() < 0.5 else case


def ridge(rng: Random) -> Case:
    return stationary(rng, rng.choice(["(1 - w^2)^2", "1 - 2*w^2 + w^4", "1 - sin(w)^2"]))


def flat_point(rng: Random) -> Case:
    return stationary(rng, rng.choice(["1 + 4*w^3 + 3*w^4", "1 - 4*w^3 + 3*w^4", "(1 - w^4)^2"]))


def pairs(rng: Random) -> Case:
    """Each pair holds at a planted point, which may be the start. Often both sides are tight."""
    case, point = some_vertex(rng)
    n, count = len(point), rng.integers(1, 5)
    case.bounds = np.clip(case.bounds, -8, 8)
    rows, slack = sparse_rows(rng, 2 * count, n), rng.choice([0, 1, 3], (count, 2))
    slack[np.arange(count), rng.integers(2, size=count)] = 0
    added = add_rows(case, rows, rows @ point - slack.ravel())
    case.slopes[0] += whole(rng, 3, n)
    if rng.random() < 0.5:
        case.curves[0] = bowl(np.eye(n), whole(rng, 4, n))
    start = point if rng.random() < 0.5 else case.start
    return replace(case, pairs=tuple(zip(added[::2], added[1::2])), start=start, optimum=np.inf)


def narrow_valley(rng: Random) -> Case:
    """A feasible start in a narrow dip of a wide bowl, often on its limits or in a curved strip."""
    case, point = some_vertex(rng)
    n, width = len(point), rng.choice([0.1, 0.01, 0.001])
    dip = bowl(np.eye(n), point + width * whole(rng, 2, n) / 8)
    wide = bowl(np.eye(n), whole(rng, 4, n))
    case.slopes[0], case.curves[0] = 0, f"0.1*({wide}) - 50*exp(-({dip})/{width}^2)"
    if rng.random() < 0.5:
        along, across = measured(np.eye(n)[:2], point)
        for row in add_rows(case, np.zeros((2, n)), [-width, -np.inf], [np.inf, width]):
            case.curves[row] = f"{across} - sin(3*{along})"
    return replace(case, start=point, optimum=np.inf)


CURVES = {
    "z0*exp(-z1*t) + z2*exp(-z3*t)": [3, 0.4, 2, 2.5],
    "z0*exp(-((t - z1)/z2)^2) + z3": [3, 2, 0.5, 1],
    "z0*exp(-z1*t) + z2*exp(-((t - z3)/z4)^2) + z5*exp(-((t - z6)/z7)^2)": [
        *(3, 0.5),
        *(3, 1.2, 0.4),
        *(2, 3, 0.3),
    ],
    "z0*tanh(z1*(t - z2)) + z3": [2, 1.5, 2, 1],
    "z0*t/(z1 + t) + z2*sin(z3*t)": [3, 1, 0.5, 3],
}


def fit(rng: Random) -> Case:
    """Noisy data, and a start that is wrong by a factor of up to five in each parameter."""
    curve = rng.choice(list(CURVES))
    truth, t = np.array(CURVES[curve]), np.arange(1, 41) / 10
    start = (truth * 5 ** rng.uniform(-1, 1, len(truth))).round(3)
    case = unconstrained(len(truth), curves={0: f"({curve} - y)^2"}, start=start, data={"t": t})
    case.data["y"] = (case.evaluate(curve, truth) + rng.normal(0, 0.05, len(t))).round(3)
    return case


def overdetermined(rng: Random) -> Case:
    """More equations than variables. They may be dependent, force bounds, or fix one variable,
    and their limits may be rounded, so that they agree only to some digits."""
    point = whole(rng, 4, rng.integers(2, 7))
    n, case = len(point), unconstrained(len(point))
    basis = sparse_rows(rng, rng.integers(1, n + 2), n)
    mixtures = sparse_rows(rng, n + rng.integers(1, 4), len(basis))
    shapes = rng.choice(["w", "w", "sin(w/4)", "w + w^3", "exp(w/4) - 1"], len(basis))
    shapes = ["w"] * len(basis) if rng.random() < 0.4 else shapes
    parts = [shape.replace("w", w) for shape, w in zip(shapes, measured(basis, point))]
    is_linear = np.array(shapes) == "w"
    rows = (mixtures * is_linear) @ basis
    for row, mixture in zip(add_rows(case, rows, rows @ point, rows @ point), mixtures):
        if terms := [f"{a:g}*({part})" for a, part in zip(mixture * ~is_linear, parts) if a]:
            case.curves[row] = " + ".join(terms)
    case.bounds = point[:, None] + rng.choice([0, 2, 6, 6], (n, 2)) * [-1, 1]
    case.slopes[0] = whole(rng, 3, n) * rng.integers(2)
    case.curves[0] = bowl(sparse_rows(rng, rng.choice([1, n, 4 * n]), n), whole(rng, 4, n))
    case.clash = rng.choice([0, 0, 0, 1e-13, 1e-11, 1e-9])
    case.limits *= 1 + case.clash * rng.normal(size=(len(rows) + 1, 1))
    return replace(case, start=point + whole(rng, 2, n) / 4 * rng.integers(2))


def script(rng: Random) -> list[Case]:
    """An LP whose costs and limits change in a loop. HiGHS says what each round is."""
    first, point = some_vertex(rng)
    rounds = []
    for _ in range(4):
        slopes, shifts = first.slopes.copy(), whole(rng, 2, len(first.limits), 1) * rng.integers(2)
        slopes[0] += whole(rng, 2, len(point)) * rng.integers(2)
        value = linear_minimum(slopes, first.limits + shifts, first.bounds)
        status = {np.inf: "infeasible", -np.inf: "unbounded"}.get(value, "solved")
        changes = {"slopes": slopes, "limits": first.limits + shifts, "start": None}
        rounds.append(replace(first, status=status, optimum=value, **changes))
    return rounds


FAMILIES = {
    family.__name__: family
    for family in (
        *(linear, infeasible, infeasible_with_ray, unbounded, quadratic, ridge, flat_point),
        *(pairs, narrow_valley, fit, overdetermined, script),
    )
}
