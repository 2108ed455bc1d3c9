"""The outer iterations of a solve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from almdsl.ir.columns import Array
from almdsl.lower.model import Model
from almdsl.results.named import Values
from almdsl.results.subject import Subject

_HEAD = 6  # The numbers that lead each record in runtime/apps/interface.c.


@dataclass(frozen=True)
class Iterate:
    """The state of a solve at its outer iteration k.

    Attributes:
        variables: The point, which is x_k in the paper.
        multipliers: The constraints' multipliers there.
        penalty: The paper's sigma^(k).
        theta: The paper's measure of infeasibility, theta^(k); `None` at the start.
        inner_iterations: The steps that led here from the iterate before.
        objective: The objective's value.
        violation: How far the point is from feasible.
        stationarity: How far the Lagrangian's gradient is from zero.
        lower: Under `paper`, lambda^(k) for the lower limit of each variable, and then of each
            constraint. An equality's is here too.
        upper: The same for the upper limits.
    """

    variables: Values
    multipliers: Values
    penalty: float
    theta: float | None
    inner_iterations: int
    objective: float
    violation: float
    stationarity: float
    lower: Array
    upper: Array
    squared_multipliers: (
        float  # For the certificate: the sum of all lambda^2, auxiliaries included.
    )


def record_width(model: Model, method: str) -> int:
    size = model.variable_count + model.constraint_count
    return _HEAD + size * (3 if method == "paper" else 1)


def iterates_from(records: Array, problem: Subject, solved: Model) -> list[Iterate]:
    n, m = solved.variable_count, solved.constraint_count
    written = np.r_[: solved.written_variables, n : n + solved.written_constraints]
    counts = np.diff(records[:, 2], prepend=0).astype(int).tolist()
    iterates = []
    for k, record in enumerate(records):
        head, variables, multipliers, sides = np.split(record, np.cumsum([_HEAD, n, m]))
        penalty, theta, _, objective, violation, stationarity = head.tolist()
        lower, upper = sides.reshape(2, -1)[:, written] if len(sides) else (sides, sides)
        iterates.append(
            Iterate(
                Values(problem.variables, variables[: solved.written_variables]),
                Values(problem.constraints, multipliers[: solved.written_constraints]),
                penalty,
                theta if k else None,
                counts[k],
                objective,
                violation,
                stationarity,
                lower,
                upper,
                float(sides @ sides),
            )
        )
    return iterates


def iterate_document(iterate: Iterate, problem: Subject) -> dict[str, Any]:
    left_out = ("lower", "upper", "squared_multipliers")
    document = {name: value for name, value in vars(iterate).items() if name not in left_out}
    document |= {name: document[name].by_label() for name in ("variables", "multipliers")}
    if len(iterate.lower):
        labels = problem.variables.labels() + problem.constraints.labels()
        for side, values in (("lower", iterate.lower), ("upper", iterate.upper)):
            document[f"{side}_multipliers"] = {k: v for k, v in zip(labels, values.tolist()) if v}
    return document
