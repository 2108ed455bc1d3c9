"""The block-triangular order of a system of equations, after Dulmage and Mendelsohn."""

from typing import NamedTuple

import casadi
import numpy as np

from almdsl.derive.fixed import always_equal, left_out
from almdsl.derive.patterns import Pattern
from almdsl.ir.columns import Array
from almdsl.lower.model import Model


class Decomposition(NamedTuple):
    """Each is a mask or a number for each variable, and then for each constraint."""

    blocks: Array  # The equations of a block read only its variables and those of earlier ones.
    is_overdetermined: Array  # These equations are too many for these variables.
    is_underdetermined: Array  # These variables are too many for these equations.


def decomposed(jacobian: Pattern, takes_part: Array) -> Decomposition:
    """What takes no part follows in a block of its own."""
    count = jacobian.width
    columns, rows = np.flatnonzero(takes_part[:count]), np.flatnonzero(takes_part[count:])
    places = np.append(np.cumsum(takes_part[:count]), np.cumsum(takes_part[count:])) - 1
    entries = np.flatnonzero(jacobian.rows < len(takes_part) - count)
    ends = count + jacobian.rows[entries], jacobian.columns[entries]
    kept = (places[end[takes_part[ends[0]] & takes_part[ends[1]]]].tolist() for end in ends)
    found = casadi.Sparsity.triplet(len(rows), len(columns), *kept).btf()
    block_count, row_order, column_order, row_starts, column_starts, row_parts, column_parts = found
    blocks, parts = np.full(len(takes_part), block_count), np.full(len(takes_part), -1)
    for own, order, starts, coarse in (
        (columns, column_order, column_starts, column_parts),
        (count + rows, row_order, row_starts, row_parts),
    ):
        blocks[own[order]] = np.repeat(np.arange(block_count), np.diff(starts))
        parts[own[order]] = np.repeat(np.arange(4), np.diff(coarse))
    parts[count:] -= parts[count:] >= 0  # The rows that are too many come before the matched ones.
    return Decomposition(blocks, takes_part & (parts <= 0), parts >= 2)


def system_blocks(model: Model, jacobian: Pattern) -> Array | None:
    """None unless there are constraints, no objective, and no kinks, which need a barrier.

    Inequalities leave no order to follow, so with any of them all is one block.
    """
    if not jacobian.starts[-1] == jacobian.starts[-2] > 0 or model.recovery.has_kinks:
        return None
    takes_part = ~left_out(model)
    if (takes_part & ~always_equal(model))[model.variable_count :].any():
        return np.zeros(len(takes_part), int)
    return decomposed(jacobian, takes_part).blocks
