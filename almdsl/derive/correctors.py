"""How many correctors follow a Newton step: see runtime/methods/newton/higher_order.c.

That depends on what a factorisation costs beside a solve with it. Both are counted from the
patterns, not timed, so a model takes the same steps in every run.
"""

from typing import NamedTuple

from almdsl.derive.fixed import bound_count
from almdsl.derive.sparsity import Sparsity
from almdsl.ir.columns import Array
from almdsl.lower.degrees import has_constant_hessian
from almdsl.lower.model import Model

# In processor cycles. A factorisation has updates, entries and columns. A corrector's direction
# takes two passes over those entries, and a product with the matrix.
_UPDATE_COST, _ENTRY_COST, _COLUMN_COST = 0.3, 6, 30
_SOLVE_COST, _PRODUCT_COST = 4, 6
# Where no order is given, correctors are used if a factorisation costs so many directions, and so
# many cycles. They gain nothing once more than this share of the unknowns has a bound.
_LEAST_RATIO, _LEAST_COST, _MOST_BOUNDED = 6, 1e6, 0.1
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 4, 12


class Costs(NamedTuple):
    factorisation: float
    direction: float

    @property
    def ratio(self) -> float:
        return self.factorisation / max(self.direction, 1)


def costs_of(column_lengths: Array, sparsity: Sparsity) -> Costs:
    matrix_entries = sparsity.hessian.size + sparsity.jacobian.size
    lengths = column_lengths.astype(float)
    entries, columns = float(lengths.sum()), _COLUMN_COST * len(lengths)
    return Costs(
        _UPDATE_COST * float((lengths**2).sum()) / 2 + _ENTRY_COST * entries + columns,
        _SOLVE_COST * entries + _PRODUCT_COST * matrix_entries + columns,
    )


def order_that_pays(costs: Costs, model: Model) -> int:
    """On a quadratic program, Newton's step leaves nothing to correct but the barrier."""
    unknowns = model.variable_count + model.constraint_count
    is_curved = not has_constant_hessian(model)
    is_costly = costs.ratio >= _LEAST_RATIO and costs.factorisation >= _LEAST_COST
    has_few_bounds = bound_count(model) <= _MOST_BOUNDED * unknowns
    return 3 if is_curved and is_costly and has_few_bounds else 2


def corrector_sizes(costs: Costs, order: int) -> dict[str, int]:
    """The dearer a factorisation, the more is tried to spare one."""
    if order < 3:
        return {}
    return {
        "corrector_count": (order - 2) * min(3 + int(costs.ratio / 6), 5),
        "corrector_directions": min(_FEWEST_DIRECTIONS + round(costs.ratio / 2), _MOST_DIRECTIONS),
    }
