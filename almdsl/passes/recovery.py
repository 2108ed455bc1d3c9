"""What a pass takes and gives.

A pass never removes or renumbers what was written. It only adds auxiliaries after it, so the values
and multipliers of the model as written are the first of those of the rewritten one. The rest of the
way there and back is in a `Recovery`: plain tables, which the engine follows in runtime/session.
"""

from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np

from almdsl.ir.columns import Array
from almdsl.ir.program import Program


class Method(NamedTuple):
    """What the program is rewritten for."""

    name: str
    order: int


def _no_positions() -> Array:
    return np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Recovery:
    # Constraint lifted_sum_rows[k] has the body e - t, where t is variable lifted_sums[k]. The
    # engine keeps t equal to e.
    lifted_sums: Array = field(default_factory=_no_positions)
    lifted_sum_rows: Array = field(default_factory=_no_positions)
    lifted_sum_depth: int = 0  # How many of those, at most, are defined one through another.
    # The next tables are runs of short records, and are for runtime/session/kinks.c and pairs.c.
    # (t, row): the row's body is e - t. Before and after a solve, t is the largest such e, or its
    # lower bound.
    maxima: Array = field(default_factory=_no_positions)
    cones: Array = field(default_factory=_no_positions)  # (t, row): it is e/t - t, and t is √e.
    kink_depth: int = 0
    # (a, b, row): the row is a*b. If its upper limit is 0, one of the two must be 0.
    pairs: Array = field(default_factory=_no_positions)
    # (written, row, sign): the row holds in place of one that was written, and adds its multiplier,
    # times the sign, to that one's.
    stand_ins: Array = field(default_factory=_no_positions)
    # (0 for variables or 1 for constraints, first, count, stride): see ir/horizon.py.
    moves: Array = field(default_factory=_no_positions)
    # Linear constraints in one variable. They become bounds, and get their multipliers from those.
    bound_rows: Array = field(default_factory=_no_positions)
    # Linear constraints whose variables all have a bound. They may fix them on those bounds.
    boxed_rows: Array = field(default_factory=_no_positions)

    @property
    def has_kinks(self) -> bool:
        return self.kink_depth > 0 or len(self.stand_ins) > 0

    def then(self, later: "Recovery") -> "Recovery":
        pairs = ((getattr(self, f.name), getattr(later, f.name)) for f in fields(self))
        joined = (a + b if isinstance(a, int) else np.append(a, b) for a, b in pairs)
        return Recovery(*joined)  # type: ignore[arg-type]


class Rewritten(NamedTuple):
    program: Program
    recovery: Recovery = Recovery()
