"""Whether an answer is true of its case, by NumPy and SciPy alone."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, least_squares, milp

from benchmarks.planted.cases import Answer, Case

RIGHT, FAILED, FALSE = VERDICTS = ("right", "failed", "false")
ERROR = 1e-3  # In variables and rows of order 1. The solver may accept a thousandth of this.
TIGHT = 1e-6  # A branch passes through a point that is this near to it.
STEP = 0.1


def linear_minimum(slopes: Any, limits: Any, bounds: Any) -> float:
    """It is infinite if the programme is infeasible, and minus infinity if it is unbounded."""
    rows, box = LinearConstraint(slopes, *limits.T), Bounds(*bounds.T)
    if not milp(0 * slopes[0], constraints=rows, bounds=box).success:
        return np.inf
    found = milp(slopes[0], constraints=rows, bounds=box)
    return found.fun if found.success else -np.inf


def branch_gain(case: Case, z: Any) -> float:
    """The most that a step gains, to first order, on any branch through z."""
    values, jacobian = case.values(z), case.jacobian(z)
    room = case.limits - values[:, None]
    box = np.clip(case.bounds - z[:, None], [-STEP, 0], [0, STEP])
    sides = [
        [i for i in pair if -room[i, 0] <= max(TIGHT, -room[pair, 0].max())] for pair in case.pairs
    ]
    gains = []
    for tight in product(*sides):
        limits = np.clip(room, [-np.inf, 0], [0, np.inf])
        limits[list(tight)] = 0
        gains.append(-linear_minimum(jacobian, limits, box))
    return max(gains)


def multiplier_gain(case: Case, answer: Answer) -> float:
    """What the slopes that the multipliers leave, and those multipliers, could gain in a step."""
    z, y = answer.z, answer.multipliers
    jacobian, (low, high) = case.jacobian(z), (case.limits - case.values(z)[:, None])[1:].T
    left = jacobian[0] - y @ jacobian[1:]
    for moved in z + np.diag(answer.rounding):  # A huge multiplier magnifies the last digit of x.
        blur = np.abs(np.append(1, -y) @ (case.jacobian(moved) - jacobian))
        left -= np.clip(left, -blur, blur)
    rates = np.append(left, y)
    below, above = np.append(z - case.bounds[:, 0], -low), np.append(case.bounds[:, 1] - z, high)
    # A constraint that is tight but for rounding has no room, however large its multiplier.
    return float(np.abs(rates) @ np.clip(np.where(rates > 0, below, above) - TIGHT, 0, STEP))


def fault_of_fit(case: Case, z: Any) -> str:
    """A slope says little in a steep valley, so SciPy is asked to go on from the point."""
    misfit, steps = case.values(z)[0], np.maximum(STEP, np.abs(z) / 2)
    for step in np.diag(steps):
        if all(abs(case.values(z + s)[0] - misfit) <= np.spacing(misfit) for s in (step, -step)):
            return "on a plateau"
    residuals = partial(case.evaluate, case.curves[0].removesuffix("^2"))
    with np.errstate(all="ignore"):
        found = least_squares(residuals, z, "cs", (z - steps, z + steps), max_nfev=30)
    gain = misfit - 2 * found.cost
    return f"SciPy gains {gain:.2g}" if gain > ERROR * max(1, misfit) else ""


def fault_of_solution(case: Case, answer: Answer) -> str:
    z = answer.z
    value = case.values(z)[0]
    if not case.violation(z) <= ERROR:
        return f"violated by {case.violation(z):.2g}"
    if value - case.optimum > ERROR * max(1, abs(value)):
        return f"{value - case.optimum:.2g} above the optimum"
    if case.data:
        return fault_of_fit(case, z)
    gain = branch_gain(case, z) if case.pairs else multiplier_gain(case, answer)
    if gain <= ERROR * max(1, *np.abs(case.jacobian(z)[0])):
        return ""
    return f"{'a branch gains' if case.pairs else 'the multipliers leave'} {gain:.2g}"


def judge(case: Case, answer: Answer) -> tuple[str, str]:
    """The verdict, and its reason. An answer has *failed* if it claims nothing that is untrue."""
    status = answer.status
    has_feasible_start = case.start is not None and case.violation(case.start) <= 0
    if has_feasible_start and case.status == "solved":
        before, after = case.values(case.start)[0], case.values(answer.z)[0]
        if not after - before <= ERROR * max(1, abs(before)):
            return FALSE, f"{status}, {after - before:.2g} above its feasible start"
    if status == case.status:
        fault = fault_of_solution(case, answer) if status == "solved" else ""
        return (FALSE, f"solved, but {fault}") if fault else (RIGHT, status)
    is_nonlinear = case.pairs or case.curves.keys() - {0}
    may_be_infeasible = (is_nonlinear or case.clash) and not has_feasible_start
    if status in ("solved", "unbounded") or (status == "infeasible" and not may_be_infeasible):
        return FALSE, f"{status}, and not {case.status}"
    return FAILED, status
