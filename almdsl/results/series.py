"""What comes of many solves: the minima of a multistart, and the runs of a study."""

from typing import Any, Generic, NamedTuple, TypeVar

from almdsl.results.outcome import Outcome

Found = TypeVar("Found", bound=Outcome, covariant=True)
MEASURES = (
    "outer_iterations",
    "inner_iterations",
    "function_evaluations",
    "derivative_evaluations",
)


class Minimum(NamedTuple, Generic[Found]):
    """A local minimum that a multistart found.

    Attributes:
        result: A solve that ended there.
        starts: How many of the starts led to it.
    """

    result: Found
    starts: int


class Series(NamedTuple):
    """The runs of one order and alpha. Slopes are exponents of 1 / epsilon."""

    order: int
    alpha: float
    runs: list[dict[str, Any]]
    slopes: dict[str, float | None]  # Fitted to the runs that are solved.
    theorem_slopes: dict[str, float | None]  # Worst cases, for a growing penalty.
