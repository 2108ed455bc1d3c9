"""A stand-in for `scipy.optimize.minimize`."""

import inspect
import math
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import casadi
import numpy as np

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.api.solver import Solver
from almdsl.api.stand_ins import scipy_arguments
from almdsl.api.stand_ins.notes import note_jumps, note_passed_over
from almdsl.api.stand_ins.scipy_arguments import Rows
from almdsl.api.stand_ins.scipy_result import STOPPED, optimize_result, outcome_fields
from almdsl.api.stand_ins.trace import Trace, UserFunction
from almdsl.errors import ModelError
from almdsl.front.casadi.arguments import read_arguments
from almdsl.front.casadi.nlp import Nlp
from almdsl.ir.columns import Array
from almdsl.native.options import Options


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Any:
    """Takes what `scipy.optimize.minimize` takes, and gives an `OptimizeResult`.

    Each function is run once on symbols, which gives exact derivatives: so `jac`, `hess` and
    `hessp` are never called, and whichever `method` is named, almdsl solves the problem.
    A function that cannot be traced raises a ModelError, with its line and the reason.
    """
    if not callable(fun) or not (callback is None or callable(callback)):
        raise ModelError("`fun` or `callback` is not a function", remedy="pass it uncalled")
    if not isinstance(method, str | None):
        raise ModelError("`method` is not a name", remedy="leave it out: almdsl is the method")
    ours, passed_over = scipy_arguments.read_options(tol, options)
    chosen, listed = Options().updated(ours), scipy_arguments.listed(constraints)
    keeps_feasible = any(np.any(getattr(each, "keep_feasible", False)) for each in listed)
    note_passed_over(passed_over + ["keep_feasible"] * keeps_feasible)

    start = scipy_arguments.read_start(x0)
    lower, upper = scipy_arguments.read_bounds(bounds, len(start))
    start, x = start.clip(lower, upper), casadi.SX.sym("x", len(start))
    extra = args if isinstance(args, tuple) else (args,)
    function = UserFunction("the objective", fun, extra, returns_gradient=jac is True)
    objective = Trace(function, x, start)
    if (count := objective.expression.numel()) != 1:
        message = f"{function.title} returns {count} values"
        raise ModelError(message, function.place(), "return one number, such as their sum")
    rows = [
        scipy_arguments.read_constraint(given, f"constraint {k}", x, start)
        for k, given in enumerate(listed)
    ]

    problem = _problem(x, objective.expression, rows, {"x0": start, "lbx": lower, "ubx": upper})
    result, status, counts = _solve(Solver(problem, chosen, lazy=True), callback)
    point = result.variables.flat
    for trace in (objective, *(each.trace for each in rows)):
        if trace is not None and np.isfinite(point).all():
            trace.check_answer(point)
    gradient = casadi.Function("gradient", [x], [casadi.gradient(objective.expression, x)])
    answer = optimize_result(
        **outcome_fields(result, status, counts),
        jac=gradient(point).full().ravel(),
        **_constraint_fields(result, rows, has_bounds=bounds is not None),
    )
    note_jumps(result)
    if options and options.get("disp"):
        print(f"{answer.message}\nObjective {answer.fun:.10g} after {answer.nit} iterations.")
    return answer


def _problem(x: casadi.SX, cost: casadi.SX, rows: list[Rows], given: dict[str, Any]) -> Problem:
    nlp = {"x": x, "f": cost, "g": casadi.vertcat(casadi.SX(0, 1), *(each.body for each in rows))}
    limits = {"lbg": _joined([r.lower for r in rows]), "ubg": _joined([r.upper for r in rows])}
    arguments = read_arguments(nlp, given | limits | dict.fromkeys(("p", "lam_x0", "lam_g0")))
    return Problem(Nlp("minimize", arguments))


def _joined(parts: list[Array]) -> Array:
    return np.concatenate([np.zeros(0), *parts])


def _solve(
    solver: Solver, callback: Callable[..., Any] | None
) -> tuple[Result, str, Mapping[str, int]]:
    """No Python runs inside a solve, so for a callback it is stopped and resumed at each step."""
    if callback is None:
        result = solver.solve()
        return result, result.status, result.counts
    most = solver.options.for_engine()["max_iterations"]
    deadline = time.perf_counter() + (solver.options.time_limit or math.inf)
    counts: Counter[str] = Counter()
    earlier: Result | None = None
    while True:
        # The search of the sides of a jump begins again if it is stopped, so it is one step.
        is_at_jump = earlier is not None and "at_jump" in earlier.events
        steps = most - counts["inner_iterations"] if is_at_jump else min(most, 1)
        result = solver.solve(warm_start=earlier, max_iterations=steps)
        counts.update(result.counts)
        try:
            if result.inner_iterations:
                _report(callback, result, counts["inner_iterations"])
        except StopIteration:
            return result, STOPPED, counts
        is_moving = result.inner_iterations or ("at_jump" in result.events and not is_at_jump)
        has_more = is_moving and counts["inner_iterations"] < most
        if result.status != "iteration_limit" or not has_more:
            return result, result.status, counts
        if time.perf_counter() > deadline:
            return result, "time_limit", counts
        earlier = result


def _report(callback: Callable[..., Any], result: Result, iterations: int) -> None:
    """SciPy tells the forms of a callback apart by its parameters."""
    point = result.variables.flat.copy()
    state = optimize_result(x=point, fun=result.objective, nit=iterations)
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:  # Some built-in functions have no signature.
        callback(point)
        return
    needed = [
        each
        for each in parameters.values()
        if each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
    ]
    if set(parameters) == {"intermediate_result"}:
        callback(intermediate_result=state)
    elif len(needed) != 2:
        callback(point)
    elif callback(point, state):  # The form of trust-constr.
        raise StopIteration


def _constraint_fields(result: Result, rows: list[Rows], has_bounds: bool) -> dict[str, Any]:
    """As trust-constr gives them: an array for each constraint, and a last one for the bounds."""
    ends = np.cumsum([len(each.lower) for each in rows], dtype=int)
    values = np.split(result.constraints.flat.copy(), ends)[:-1]
    multipliers = np.split(0.0 - result.multipliers.flat, ends)[:-1]
    excesses = [np.maximum(r.lower - value, value - r.upper) for r, value in zip(rows, values)]
    violation = float(_joined(excesses).max(initial=0))
    if has_bounds:
        values.append(result.variables.flat.copy())
        multipliers.append(0.0 - result.bound_multipliers.flat)
    return {"constr": values, "v": multipliers, "maxcv": violation, "constr_violation": violation}
