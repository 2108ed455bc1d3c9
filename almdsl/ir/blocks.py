"""A block is the variables, inputs or constraints of one declaration, with their names."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from almdsl.errors import Span
from almdsl.ir.columns import Key, atom_at, show_member
from almdsl.ir.members import Members


@dataclass(frozen=True)
class Block:
    """Its members have the positions from `first` on, among all of their kind."""

    name: str
    span: Span | None
    members: Members
    first: int
    components: tuple[int, ...] = ()  # The shape of each member of a vector constraint.
    dummies: tuple[str, ...] = ()  # What the declaration calls each subscript, or "".
    is_auxiliary: bool = False  # A pass added it. Auxiliaries follow all that was written.
    timeless: tuple[int, ...] = ()  # The factors of `members` that are known not to be time.
    size: int = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", self.members.size * math.prod(self.components))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.members.shape + self.components

    @property
    def positions(self) -> slice:
        return slice(self.first, self.first + self.size)

    def keys(self) -> list[Key]:
        components = list(product(*(range(1, length + 1) for length in self.components)))
        return [key + component for key in self.members.keys() for component in components]  # noqa: SIM118

    def labels(self) -> Iterator[str]:
        return (show_member(self.name, key) for key in self.keys())

    def label(self, position: int) -> str:
        member, within = divmod(position - self.first, math.prod(self.components))
        key = [atom_at(column, 0) for column in self.members.at(member)]
        key += [float(place + 1) for place in np.unravel_index(within, self.components)]
        return show_member(self.name, key)


def block_at(blocks: Sequence[Block], position: int) -> Block:
    return blocks[bisect_right(blocks, position, key=lambda block: block.first) - 1]


def size_of(blocks: Sequence[Block]) -> int:
    return blocks[-1].positions.stop if blocks else 0
