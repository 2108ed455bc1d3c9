"""Where data comes with no sizes or sets of its own, they are taken from its shape or labels."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from almdsl.errors import Span
from almdsl.front.alm.declarations.tables import Entries, Table
from almdsl.front.alm.evaluation.entities import SetEntity
from almdsl.front.alm.evaluation.scope import dummies_of
from almdsl.front.alm.syntax import tree
from almdsl.ir.columns import Key
from almdsl.ir.members import Members, Progression


class Axis(NamedTuple):
    """One item of a declaration's index. `parts` are the subscripts that it stands for."""

    dummies: list[str]
    members: tree.Expression
    parts: slice
    open_set: SetEntity | None  # The set, if only data can give it members.
    counting: tree.Range | None  # The range in steps of 1 that it is, or is defined as.


def axes_of(table: Table) -> Iterator[Axis]:
    first = 0
    for item in table.domain.items if table.domain else ():
        node = item.right if isinstance(item, tree.Binary) and dummies_of(item) else item
        entity = table.evaluator.scope.entities.get(tree.name_of(node))
        named = entity if isinstance(entity, SetEntity) and not entity.is_indexed else None
        rule = named.attribute(":=", "=", "default") if named else None
        definition = rule.value if named and rule and not named.given else node
        is_open = named and not rule and (not named.given or named.is_inferred)
        end = first + table.evaluator.sets.dimension(node)
        yield Axis(
            [dummy.span.text for dummy in dummies_of(item)],
            node,
            slice(first, end),
            named if is_open else None,
            definition if isinstance(definition, tree.Range) and not definition.step else None,
        )
        first = end


def infer_from_keys(table: Table, keys: Sequence[Key], span: Span) -> None:
    """A set with no members takes those that occur; `n` in `1..n` takes the largest."""
    axes = list(axes_of(table))
    if not keys or not axes or axes[-1].parts.stop != len(keys[0]):
        return
    for axis in axes:
        if entity := axis.open_set:
            known = entity.given[()][0].keys() if entity.given else []
            found = known + [key[axis.parts] for key in keys]
            entity.give((), Members.listing(found, entity.member_dimension), span)
            entity.is_inferred = True
        elif axis.counting and table.rule is None:  # With a default, the last may be left out.
            labels = (key[axis.parts.start] for key in keys)
            numbers = [label for label in labels if not isinstance(label, str)]
            if numbers:
                _give_end(table, axis.counting, max(numbers), span)


def infer_from_shape(table: Table, shape: tuple[int, ...], span: Span) -> None:
    """A set with no members becomes 1..length, and `n` in `1..n` the length."""
    axes = list(axes_of(table))
    if len(axes) == 1 and shape and sum(length != 1 for length in shape) <= 1:
        shape = (int(np.prod(shape)),)
    for axis, length in zip(axes, shape) if len(axes) == len(shape) else ():
        if axis.open_set and not axis.open_set.given and axis.open_set.member_dimension == 1:
            axis.open_set.give((), Members([Progression(1.0, 1.0, length)]), span)
        elif axis.counting and isinstance(axis.counting.first, tree.Number):
            _give_end(table, axis.counting, axis.counting.first.value + length - 1, span)


def infer_empty(table: Table, span: Span) -> None:
    """With no rows, a set has no members until a later table adds some."""
    axes = list(axes_of(table))
    for axis in axes:
        if (entity := axis.open_set) and not entity.given:
            entity.give((), Members.listing([], entity.member_dimension), span)
            entity.is_inferred = True
        elif len(axes) == 1 and axis.counting:
            infer_from_shape(table, (0,), span)


def lacks_extent(table: Table) -> bool:
    return any(a.open_set or (a.counting and _open_end(table, a.counting)) for a in axes_of(table))


def _open_end(table: Table, members: tree.Range) -> Table | None:
    end = table.evaluator.scope.entities.get(tree.name_of(members.last))
    if not isinstance(end, Table) or end.kind != "param" or end.is_indexed:
        return None
    return None if end.rule or end.sources or end.overrides else end


def _give_end(table: Table, members: tree.Range, last: float, span: Span) -> None:
    if end := _open_end(table, members):
        end.give(Entries([], np.array([float(last)]), lambda _: span))
