"""What every front end offers."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Operand
from almdsl.ir.program import Program


class Report(Protocol):
    """A named quantity that results show, as a function of the variables and the inputs."""

    def __call__(self, variables: Array, inputs: Array) -> tuple[Block, Array]: ...

    def expression(self) -> tuple[Block, Operand]: ...


class Reports(dict[str, Report]):
    """With the indexed parameters by name, from which a picture of a fit takes its axes."""

    def __init__(self, reports: Mapping[str, Report], columns: Callable[[], dict[str, Array]]):
        super().__init__(reports)
        self.columns = columns


class Reading(NamedTuple):
    program: Program
    reports: Mapping[str, Report]
    parameters: tuple[str, ...] = ()  # The names whose values have become constants.
    earlier_solves: int = 0  # How many solves of a script led to this program.


class Answer(NamedTuple):
    """What a script is told of a solve. The arrays are of what was written, with no auxiliaries."""

    status: str
    objective: float
    variables: Array
    multipliers: Array
    bound_multipliers: Array
    seconds: float
    # In continuous time: the value of an expression that does not vary with it.
    value_of: Callable[[Operand], Any] | None = None


class Origin(Protocol):
    """All that a program is made from. It is what is pickled, and is read again on arrival."""

    def read(self) -> Reading: ...
