"""A result as SciPy's `OptimizeResult`."""

from collections.abc import Mapping
from typing import Any

from almdsl.api.result import Result

STOPPED = "stopped"
# The numbers up to 4 are those of `scipy.optimize.linprog`; each method of `minimize` has its own.
_STATUSES = {
    "solved": (0, "Optimization terminated successfully."),
    "iteration_limit": (1, "The iteration limit was reached."),
    "time_limit": (1, "The time limit was reached."),
    "infeasible": (2, "The problem is infeasible."),
    "unbounded": (3, "The problem is unbounded."),
    "stalled": (4, "No more progress is possible in floating point."),
    "evaluation_error": (4, "A function has no value or no derivative at the start."),
    "invalid_input": (4, "The problem is not valid."),
    STOPPED: (99, "`callback` raised `StopIteration`."),
}


class _ResultWithoutScipy(dict[str, Any]):
    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def optimize_result(**fields: Any) -> Any:
    try:
        from scipy.optimize import OptimizeResult  # type: ignore[import-untyped,unused-ignore]
    except ImportError:
        return _ResultWithoutScipy(fields)
    return OptimizeResult(fields)


def outcome_fields(result: Result, status: str, counts: Mapping[str, int]) -> dict[str, Any]:
    number, sentence = _STATUSES[status]
    notes = result.message if number in (2, 3, 4) else "\n".join(map(str, result.jump_notes))
    return {
        "x": result.variables.flat.copy(),
        "fun": result.objective,
        "success": status == "solved",
        "status": number,
        "message": f"{sentence}\n{notes}".strip(),
        "nit": counts["inner_iterations"],
        "nfev": counts["function_evaluations"],
        "njev": counts["derivative_evaluations"],
        "nhev": counts["derivative_evaluations"],
    }
