"""Names of a module that is imported for each member of a set. Their first subscripts say which
copy is meant, and they keep their shape wherever the copies agree on it."""

import math

import numpy as np

from almdsl.errors import ModelError
from almdsl.front.alm.evaluation.context import SetRules
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.syntax import tree
from almdsl.ir.columns import Array, Column, spread
from almdsl.ir.members import MISSING, Enumeration, Members


def is_same_for_all(owners: Array, key: list[Column], count: int) -> bool:
    """Whether each of `count` rows owns the same members, in the same order."""
    sizes = np.bincount(owners, minlength=count)
    lines = (spread(column, len(owners)).reshape(count, sizes[0]) for column in key)
    return bool((sizes == sizes[0]).all()) and all((line == line[0]).all() for line in lines)


def as_product(sets: SetRules, braces: tree.Braces, frame: Frame) -> Members | None:
    """The members as a product, if the last items have the same ones for all of the first."""
    span, items, condition, copies = braces
    for split in range(1, len(items)):
        head = tree.Braces(span, items[:split], None, min(copies, split))
        tail = tree.Braces(span, items[split:], condition, max(copies - split, 0))
        if (outer := sets.expand(head, frame).frame).count == 0:
            return None
        if is_same_for_all(*sets.expand(tail, outer)[1:], outer.count):
            return Members(sets.members(head, frame).factors + sets.members(tail, outer).factors)
    return None


def starting_with(
    members: Members, key: list[Column], count: int, name: str
) -> tuple[tuple[int, ...], Array]:
    """The shape of the members that begin with each of `count` keys, and where each run of them
    starts, or MISSING."""
    dimensions = np.cumsum([factor.dimension for factor in members.factors])
    split = int(np.searchsorted(dimensions, len(key))) + 1
    head, shape = Members(members.factors[:split]), members.shape[split:]
    found = spread(head.find(key, count), count) if head.dimension == len(key) else None
    if found is None:
        columns = head.columns()[: len(key)]
        is_first = np.any([column[1:] != column[:-1] for column in columns], axis=0)
        firsts = np.flatnonzero(np.append(True, is_first)[: head.size])
        runs = spread(Enumeration([c[firsts] for c in columns]).find(key, count), count)
        # A copy that has no members is MISSING, which picks the last of these.
        lengths = np.append(np.diff(firsts, append=head.size), 0)[runs]
        if (lengths != lengths[0]).any():
            message = f"`{name}` is used as a whole, but its size differs from copy to copy"
            raise ModelError(message, None, "write its members out, as in `sum {j in 1..n} x[j]`")
        found, shape = np.append(firsts, 0)[runs], (int(lengths[0]), *shape)
        return shape, found * math.prod(shape[1:])
    return shape, np.where(found == MISSING, MISSING, found * math.prod(shape))
