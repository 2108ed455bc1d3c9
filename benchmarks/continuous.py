"""From a model's text to an answer in continuous time, against CasADi's collocation and rockit.

A peer is timed on the quickest of several meshes that is accurate enough, and the search is free.
"""

import importlib.util
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

import almdsl
from benchmarks.continuous_models import PROBLEMS, Problem
from benchmarks.measure import EXAMPLES, print_table

Answer = tuple[float, np.ndarray, np.ndarray]  # The objective, fractions of the time, and states.
_IPOPT = {
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt": {"print_level": 0, "sb": "yes", "bound_relax_factor": 0, "max_iter": 500},
}
_OBJECTIVE, _STATES = 1e-6, 1e-5
_EVEN_INTERVALS = (5, 10, 20, 40, 80, 160, 320)
_PATIENCE = 1.5  # Seconds. After a solve that takes longer, no finer mesh is tried.


def _best_time(call: Callable[[], Any], repeats: int, budget: float = 0.5) -> tuple[float, Any]:
    """In processor time, since a solve is long enough for other work to interrupt it."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        began, value = time.process_time(), call()
        times.append(time.process_time() - began)
    return min(times), value


def _line(problem: Problem, fractions: np.ndarray) -> np.ndarray:
    first, last = np.array(problem.first), np.array(problem.last)
    return first[:, None] + np.nan_to_num(last - first)[:, None] * fractions


def _middles(problem: Problem) -> np.ndarray:
    return np.array(
        [(low + high) / 2 if high < np.inf else 0 for low, high in problem.control_limits]
    )


def by_casadi(problem: Problem, knots: np.ndarray, degree: int) -> Answer:
    """Radau collocation with a control at each node, built by whole matrices."""
    nodes = ca.collocation_points(degree, "radau")
    slopes, _, weights = ca.collocation_coeff(nodes)
    count, widths, sizes = len(knots) - 1, np.diff(knots), ca.DM(problem.sizes or 1)
    x, u = ca.SX.sym("x", len(problem.first)), ca.SX.sym("u", len(problem.control_limits))
    rates = ca.Function("rates", [x, u], [ca.vertcat(*problem.rates(x * sizes, u))])
    states, controls = (
        ca.SX.sym("X", x.numel(), count * degree + 1),
        ca.SX.sym("U", u.numel(), count * degree),
    )
    duration = ca.SX.sym("T")
    found = rates.map(count * degree)(states[:, 1:], controls) @ ca.diag(np.repeat(widths, degree))
    defects = [states[:, k * degree : (k + 1) * degree + 1] @ slopes for k in range(count)]
    cost = duration * found[-1, :] @ ca.repmat(weights, count) + problem.final_cost(
        states[:, -1] * sizes
    )
    nlp = {
        "x": ca.veccat(states, controls, duration),
        "f": cost,
        "g": ca.vec(ca.horzcat(*defects) - duration * found[:-1, :] / sizes),
    }
    fractions = np.append(0, knots[:-1, None] + widths[:, None] * np.array(nodes))
    limits = np.repeat(np.array(problem.state_limits, float).T[:, None], len(fractions), axis=1)
    limits[:, 0], limits[:, -1] = (
        problem.first,
        np.where(np.isnan(problem.last), limits[:, -1], problem.last),
    )
    of_states = [*limits, _line(problem, fractions).T] / sizes.full().ravel()
    of_controls = [*np.array(problem.control_limits).T, _middles(problem)]
    lower, upper, start = (
        np.concatenate([own.ravel(), np.tile(other, count * degree), [end]])
        for own, other, end in zip(of_states, of_controls, problem.duration)
    )
    answer = ca.nlpsol("peer", "ipopt", nlp, _IPOPT)(x0=start, lbx=lower, ubx=upper, lbg=0, ubg=0)
    values = answer["x"].full()[: states.numel()].reshape(len(fractions), -1)
    return float(answer["f"]), fractions, values * sizes.full().ravel()


def by_rockit(problem: Problem, knots: np.ndarray, degree: int) -> Answer:
    import rockit
    from rockit.sampling_method import FunctionGrid

    least, most, start = problem.duration
    ocp = rockit.Ocp(T=rockit.FreeTime(start) if least < most else start)
    states = [ocp.state(scale=size) for size in problem.sizes or [1] * len(problem.first)]
    controls = [ocp.control() for _ in problem.control_limits]
    x = ca.vertcat(*states)
    *rates, running = problem.rates(x, ca.vertcat(*controls))
    for own, (low, high) in zip(
        states + controls, [*problem.state_limits, *problem.control_limits]
    ):
        for holds in [own >= low] * (low > -np.inf) + [own <= high] * (high < np.inf):
            ocp.subject_to(holds)
    for own, rate, first, last in zip(states, rates, problem.first, problem.last):
        ocp.set_der(own, rate)
        ocp.set_initial(own, first + np.nan_to_num(last - first) * ocp.t / start)
        ocp.subject_to(ocp.at_t0(own) == first)
        if not np.isnan(last):
            ocp.subject_to(ocp.at_tf(own) == last)
    for own, middle in zip(controls, _middles(problem)):
        ocp.set_initial(own, middle)
    if least < most:
        ocp.subject_to(least <= ocp.T)
    is_running = isinstance(running, ca.MX)
    ocp.add_objective(ocp.integral(running) if is_running else problem.final_cost(ocp.at_tf(x)))
    grid = FunctionGrid(lambda _: knots.tolist())
    ocp.method(rockit.DirectCollocation(N=len(knots) - 1, degree=degree, grid=grid))
    ocp.solver("ipopt", _IPOPT | {"expand": True})
    try:
        solution = ocp.solve()
    except RuntimeError:
        return np.nan, knots, np.full((len(knots), len(states)), np.nan)
    values = np.reshape(solution.sample(x, grid="control")[1], (len(knots), -1))
    return float(solution.value(ocp.objective)), knots, values


def _misses(answer: Answer, problem: Problem, exact: almdsl.Result) -> tuple[float, float]:
    objective, fractions, states = answer
    series = exact.at(fractions * exact.mesh[-1])
    wanted = np.column_stack([series[name] for name in problem.names])
    missed = (np.abs(states - wanted) / np.abs(wanted).max(axis=0)).max()
    return abs(abs(objective / exact.objective) - 1), missed


def _quickest(
    peer: Callable[..., Answer], problem: Problem, exact: almdsl.Result, refined: np.ndarray
) -> tuple[float, float]:
    """The least time to the objective alone, and to the states too."""

    def runs(meshes: Iterator[np.ndarray], degree: int) -> Iterator[tuple[float, bool, bool]]:
        for knots in meshes:
            seconds, answer = _best_time(partial(peer, problem, knots, degree), 3)
            objective, states = _misses(answer, problem, exact)
            yield seconds, objective <= _OBJECTIVE, objective <= _OBJECTIVE and states <= _STATES
            if (objective <= _OBJECTIVE and states <= _STATES) or seconds > _PATIENCE:
                return

    found: list[tuple[float, bool, bool]] = []
    for degree in (3, 6):
        found += runs((np.linspace(0, 1, count + 1) for count in _EVEN_INTERVALS), degree)
        places = np.arange(len(refined))
        divided = (
            np.interp(np.linspace(0, places[-1], k * places[-1] + 1), places, refined)
            for k in (1, 2, 4, 8)
        )
        found += runs(divided, degree)
    first, second = (min((run[0] for run in found if run[k]), default=np.inf) for k in (1, 2))
    return first, second


def _shown(seconds: float, ours: float) -> str:
    return f"{1e3 * seconds:.0f} ({seconds / ours:.1f}x)" if seconds < np.inf else "not reached"


def race() -> None:
    peers = {"CasADi": by_casadi} | (
        {"rockit": by_rockit} if importlib.util.find_spec("rockit") else {}
    )
    aims = [f"{name}, {aim}" for name in peers for aim in ("objective", "states")]
    rows: list[list[Any]] = [["ms", "almdsl", "its misses", *aims]]
    for name, problem in PROBLEMS.items():

        def solve(text: str = problem.text, **options: Any) -> almdsl.Result:
            return almdsl.compile(almdsl.loads(text), **options).solve()

        exact = solve(mesh_tolerance=1e-8, degree=8)
        ours, result = _best_time(solve, 7, 2)
        fractions = np.linspace(0, 1, 2001)
        series = result.at(fractions * result.mesh[-1])
        answer = (
            result.objective,
            fractions,
            np.column_stack([series[own] for own in problem.names]),
        )
        refined = result.mesh / result.mesh[-1]
        times = [own for peer in peers.values() for own in _quickest(peer, problem, exact, refined)]
        missed = "{:.0e}, {:.0e}".format(*_misses(answer, problem, exact))
        rows.append([name, f"{1e3 * ours:.0f}", missed, *(_shown(own, ours) for own in times)])
    print_table(rows)


def controller() -> None:
    """The cart-pole's loop, as differential equations and as steps written by hand."""
    by_hand = (EXAMPLES / "cartpole.alm").read_text()
    head = (
        by_hand[: by_hand.index("var x")]
        + by_hand[by_hand.index("def cart") : by_hand.index("minimize")]
    )
    continuous = f"""{head} time t from 0 to N*dt;
        state x{{1..4}}; control u >= -force_max, <= force_max;
        minimize effort: integral(sumsqr(x) + 0.01*u^2)/dt + 9.5*sumsqr(final(x));
        subject to begin: initial(x) = start; subject to motion: der(x) = cart(x, u);
        solver intervals = N, transcription = shooting;"""
    rows: list[list[Any]] = [["us a step", "converged", "real-time"]]
    for name, text in (("by hand", by_hand), ("continuous", continuous)):
        solver = almdsl.compile(almdsl.loads(text))

        def loop(is_real_time: bool, solver: almdsl.Solver = solver) -> None:
            plan = solver.solve()
            for _ in range(100):
                inputs, start = {"start": plan["x"][1]}, plan.shifted()
                plan = (
                    solver.prepare(start).feedback(inputs)
                    if is_real_time
                    else solver.solve(inputs, start)
                )

        times = (_best_time(partial(loop, own), 20)[0] for own in (False, True))
        rows.append([name, *(f"{1e4 * own:.0f}" for own in times)])
    print_table(rows)


if __name__ == "__main__":
    controller()
    race()
