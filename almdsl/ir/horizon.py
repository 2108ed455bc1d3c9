"""The horizon of a control problem: the ranges that stand for time, and a step along them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.ir.members import Members, Progression

# States, controls and differences of controls have ranges that differ by up to this much.
_END_EFFECTS = 2


class Range(NamedTuple):
    likeness: int  # To time, which is long, and tends to start at 0 and to come first.
    steps: int
    factor: int  # Its place among those of the set.


def ranges_of(members: Members) -> list[Range]:
    return [
        Range(own.size * (4 if own.first == 0 else 1) * (2 if place == 0 else 1), own.size, place)
        for place, own in enumerate(members.factors)
        if isinstance(own, Progression) and own.size >= 2
    ]


def is_like(steps: int, horizon: int | None) -> bool:
    return horizon is not None and abs(steps - horizon) <= _END_EFFECTS


def _possible(block: Block) -> list[Range]:
    ranges = ranges_of(block.members) if block.size else []
    return [found for found in ranges if found.factor not in block.timeless]


def _moving(horizon: int | None, block: Block) -> Range | None:
    return max((found for found in _possible(block) if is_like(found.steps, horizon)), default=None)


def horizon_moves(horizon: int | None, blocks: Sequence[Block]) -> list[tuple[int, int, int]]:
    """(first, count, stride): so many values are replaced by those a stride later."""
    moves = []
    for block in blocks:
        if moving := _moving(horizon, block):
            _, steps, axis = moving
            run = block.size // math.prod(factor.size for factor in block.members.factors[:axis])
            firsts = range(block.first, block.first + block.size, run)
            moves += [(first, run - run // steps, run // steps) for first in firsts]
    return moves


def doubt_on(horizon: int | None, variables: Sequence[Block]) -> str | None:
    """What to tell the user, if another range might be time just as well."""
    chosen, others = list[str](), list[str]()
    for block in variables:
        for found in _possible(block) if not block.is_auxiliary else ():
            shown = f"{block.members.factors[found.factor]} of `{block.name}`"
            (chosen if found == _moving(horizon, block) else others).append(shown)
    if not (chosen and others):
        return None
    return (
        f"the horizon is a guess: the range {chosen[0]} is shifted, and {others[0]} is not;"
        " name the steps in the model, as in `horizon 0..N;`"
    )


def moves_to(first: int, later: Array) -> Array:
    """Lines of (first, count, stride) that put the value at `later[k]` at `first + k`."""
    strides = later - first - np.arange(len(later))
    starts = np.flatnonzero(np.diff(strides, prepend=-1))
    moves = np.column_stack([first + starts, np.diff(starts, append=len(later)), strides[starts]])
    return np.asarray(moves[moves[:, 2] > 0])
