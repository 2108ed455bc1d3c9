"""Where the values of a model lie in the engine's solution."""

import warnings
from functools import cached_property

import numpy as np

from almdsl.errors import ModelError
from almdsl.ir.columns import Array
from almdsl.ir.horizon import doubt_on, horizon_moves
from almdsl.lower.model import Model
from almdsl.native.structures import SUMMARY

SECTIONS = ("variables", "multipliers", "bound_multipliers", "constraints", "typical_sizes")
_BY_CONSTRAINT = ("multipliers", "constraints")


class Layout:
    """A solution is a summary, the sections, and the objective's typical size.

    Each section has the values of what was `written`, and then those of the `auxiliaries`.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.written: dict[str, slice] = {}
        self.auxiliaries: dict[str, slice] = {}
        first = SUMMARY["size"]
        for name in SECTIONS:
            is_by_row = name in _BY_CONSTRAINT
            middle = first + (model.written_constraints if is_by_row else model.written_variables)
            end = first + (model.constraint_count if is_by_row else model.variable_count)
            self.written[name], self.auxiliaries[name] = slice(first, middle), slice(middle, end)
            first = end
        self.size = first + 1
        self.has_auxiliaries = model.variable_count > model.written_variables

    def whole(self, name: str) -> slice:
        return slice(self.written[name].start, self.auxiliaries[name].stop)

    @cached_property
    def shift(self) -> Array:
        """For each place of a solution, the place one step later along the horizon."""
        if self.model.horizon is None:
            raise ModelError(
                "the model has no horizon: no variable is indexed by a range of steps",
                remedy="warm-start from the result as it is, or with shifted values as a `guess`",
            )
        if doubt := doubt_on(self.model.horizon, self.model.variables):
            warnings.warn(doubt, stacklevel=4)
        later = np.arange(self.size)
        for name in SECTIONS[:-1]:
            blocks = self.model.constraints if name in _BY_CONSTRAINT else self.model.variables
            for first, count, stride in horizon_moves(self.model.horizon, blocks):
                later[self.written[name]][first : first + count] += stride
            for is_by_row, first, count, stride in self.model.recovery.moves.reshape(-1, 4):
                if is_by_row == (name in _BY_CONSTRAINT):
                    later[self.whole(name)][first : first + count] += stride
        return later
