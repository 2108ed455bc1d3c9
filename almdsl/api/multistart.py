"""Random starts, and the distinct minima that they lead to."""

import numpy as np

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.ir.columns import Array, first_true
from almdsl.lower.interpret import bounds_and_start
from almdsl.native.options import whole_number
from almdsl.results.series import Minimum

_SAME_POINT = 1e-3
_SAME_OBJECTIVE = 1e-6


def random_starts(problem: Problem, inputs: Array, count: int, seed: int) -> list[Array | None]:
    """Uniform between the bounds; where one is missing, within 3 max(1, |start|) of the start."""
    count, seed = whole_number(count, "count", least=1), whole_number(seed, "seed", least=0)
    lower, upper, start = (
        part[: problem.model.variable_count] for part in bounds_and_start(problem.model, inputs)
    )
    with np.errstate(invalid="ignore"):
        centre = np.clip(start, lower, upper)
        reach = np.where(np.isfinite(upper - lower), np.inf, 3 * np.maximum(1, np.abs(centre)))
        low, high = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        return [
            None,
            *(low + (high - low) * np.random.default_rng(seed).random((count - 1, len(start)))),
        ]


def distinct_minima(results: list[Result]) -> list[Minimum[Result]]:
    solved = [result for result in results if result.solved]
    if not solved:
        violations = [np.nan_to_num(r.residuals["feasibility"], nan=np.inf) for r in results]
        return [Minimum(results[int(np.argmin(violations))], 1)]
    sign = -1 if solved[0].problem.model.maximize else 1
    tolerance = max(_SAME_OBJECTIVE, 100 * solved[0].options.for_engine()["tolerance"])
    points = np.empty((len(solved), solved[0].problem.model.variable_count))
    minima: list[Minimum[Result]] = []
    first = 0  # Minima are in order, so only those from here on can have a like objective.
    for result in sorted(solved, key=lambda candidate: sign * candidate.objective):
        objective, point = result.objective, result.variables_of(solved[0].problem)
        reach = tolerance * (1 + abs(objective))
        while first < len(minima) and abs(minima[first].result.objective - objective) > reach:
            first += 1
        is_near = np.isclose(points[first : len(minima)], point, _SAME_POINT, _SAME_POINT)
        same = first_true(np.all(is_near, axis=1))
        if same is None:
            points[len(minima)] = point
            minima.append(Minimum(result, 1))
        else:
            known = minima[first + same]
            minima[first + same] = known._replace(starts=known.starts + 1)
    return minima
