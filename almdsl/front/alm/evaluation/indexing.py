"""Evaluate set expressions, and expand an indexing into a frame."""

from collections import defaultdict
from itertools import compress
from typing import Any

import numpy as np

from almdsl import limits
from almdsl.errors import ModelError, counted
from almdsl.front.alm.evaluation.context import Context, Expansion, Indexed
from almdsl.front.alm.evaluation.copies import as_product
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.joins import Join
from almdsl.front.alm.evaluation.scope import SET_OPERATORS, dummies_of
from almdsl.front.alm.evaluation.vectors import check_size
from almdsl.front.alm.syntax import tree
from almdsl.ir.columns import Array, Column, Key, column_of, first_true, ranks, spread
from almdsl.ir.members import (
    MISSING,
    SCALAR,
    STEP_SLACK,
    Enumeration,
    Members,
    Progression,
    keys_of,
)

# Candidates for a condition are tested this many at a time, so that only survivors take memory.
_CHUNK = 2_000_000
_FEWEST_JOINED = 50  # Of rows, and of members. With fewer, testing all pairs is quick.


class Sets:
    def __init__(self, evaluator: Context) -> None:
        self.evaluator, self.scope = evaluator, evaluator.scope

    def is_set(self, node: tree.Expression, dummies: frozenset[str] = frozenset()) -> bool:
        if isinstance(node, tree.Reference):
            entity = None if node.name in dummies else self.scope.entities.get(node.name)
            return entity is not None and entity.kind == "set"
        if isinstance(node, tree.Subscripted):
            return self.is_set(node.base, dummies)
        if isinstance(node, tree.Conditional):
            return self.is_set(node.when_true, dummies)
        if isinstance(node, tree.Binary | tree.Iterated):
            return node.operator in (*SET_OPERATORS, "setof")
        return isinstance(node, tree.Range | tree.Braces)

    def _is_literal(self, braces: tree.Braces, dummies: frozenset[str]) -> bool:
        return not any(dummies_of(item) or self.is_set(item, dummies) for item in braces.items)

    def dimension(self, node: tree.Expression, dummies: frozenset[str] = frozenset()) -> int:
        """The length of a set's keys, known without its data."""
        if isinstance(node, tree.Reference) and self.is_set(node, dummies):
            return int(self.scope.entities[node.name].member_dimension)
        if isinstance(node, tree.Subscripted | tree.Conditional):
            return self.dimension(node[1 + isinstance(node, tree.Conditional)], dummies)  # type: ignore[arg-type]
        if isinstance(node, tree.Binary) and node.operator in SET_OPERATORS:
            right = self.dimension(node.right, dummies) if node.operator == "cross" else 0
            return self.dimension(node.left, dummies) + right
        if isinstance(node, tree.Iterated):
            return self.dimension(node.body, dummies | dummy_names(node.indexing))
        if not isinstance(node, tree.Braces):
            return len(node.items) if isinstance(node, tree.Key) else 1
        if self._is_literal(node, dummies):
            return self.dimension(node.items[0], dummies) if node.items else int(not node.condition)
        total = 0
        for item in node.items:
            fresh = [name for name in self.scope.new_dummies(item, dummies) if name]
            total += len(fresh) if dummies_of(item) else self.dimension(item, dummies)
            dummies = dummies.union(fresh)
        return total

    # ---- One set, the same in all rows

    def members(self, node: tree.Expression, frame: Frame) -> Members:
        frame = frame.first_row()
        if not self.is_set(node, frame.visible):
            self.evaluator.value(node, frame)  # An undeclared name has a better message.
            raise ModelError("this is not a set", node.span, "write a range such as `1..n`")
        if isinstance(node, tree.Reference | tree.Subscripted):
            return self._named(node, frame)
        if isinstance(node, tree.Range):
            first, step, count = (float(np.ravel(x)[0]) for x in self._progression(node, frame))
            return Members([Progression(first, step, int(count))])
        if isinstance(node, tree.Conditional):
            holds = np.all(self.evaluator.truth(node.condition, frame))
            branch = node.when_true if holds else node.when_false
            return self.members(branch, frame) if branch else Members.listing([], 1)
        if isinstance(node, tree.Binary):
            left, right = self.members(node.left, frame), self.members(node.right, frame)
            return _combined(node.operator, left, right, node)
        if isinstance(node, tree.Iterated):
            return self._iterated(node, frame)
        assert isinstance(node, tree.Braces)
        if self._is_literal(node, frame.visible):
            return self._literal(node, frame)
        if self._is_product(node, frame):
            _refuse_repeated_index(node)
            sets = (self.members(_set_of(item), frame) for item in node.items)
            return Members(factor for members in sets for factor in members.factors)
        if node.copies and (product := as_product(self, node, frame)):
            return product
        inner, _, key = self.expand(node, frame)
        if inner.count == 0:
            return Members.listing([], self.dimension(node, frame.visible))
        return Members([Enumeration([spread(column, inner.count) for column in key])])

    def _is_product(self, braces: tree.Braces, frame: Frame) -> bool:
        bound = frame.visible
        for item in braces.items:
            fresh = self.scope.new_dummies(item, bound)
            if None in fresh or (bound - frame.visible) & self.scope.mentions(_set_of(item)):
                return False
            if fresh and len(fresh) != self.dimension(_set_of(item), bound):
                return False
            bound = bound.union(name for name in fresh if name)
        return braces.condition is None

    def _named(self, node: tree.Reference | tree.Subscripted, frame: Frame) -> Members:
        base = node if isinstance(node, tree.Reference) else node.base
        if not isinstance(base, tree.Reference):
            raise ModelError("this set takes no subscripts", node.span, "use `member(k, S)`")
        entity: Any = self.scope.entities[base.name]
        subscripts = node.subscripts if isinstance(node, tree.Subscripted) else ()
        position = entity.locate(self.evaluator.key(subscripts, frame), frame, node)
        members: Members = entity.members_at(int(np.ravel(position)[0]), node.span)
        return members

    def _literal(self, node: tree.Braces, frame: Frame) -> Members:
        if not node.items and node.condition is not None:  # `{if c}` has no subscripts.
            return SCALAR if self.evaluator.truth(node.condition, frame) else Members.listing([], 1)
        keys = [keys_of(self.evaluator.key([item], frame), 1)[0] for item in node.items]
        for item, key in zip(node.items, keys):
            if len(key) != len(keys[0]):
                remedy = "give all members the same number of components"
                raise ModelError("this member is not like the first", item.span, remedy)
        if node.condition is not None:
            self.evaluator.truth(node.condition, frame)
            remedy = "write `{i in S: ...}`; a range is written `first..last`"
            raise ModelError("a condition needs an index", node.span, remedy)
        return Members.listing(keys, len(keys[0]) if keys else 1)

    def _iterated(self, node: tree.Iterated, frame: Frame) -> Members:
        inner = self.expand(node.indexing, frame).frame
        dimension = self.dimension(node, frame.visible)
        if inner.count == 0:
            return Members.listing([], dimension)
        if node.operator == "setof":
            keys = keys_of(self.evaluator.key([node.body], inner), inner.count)
            return Members.listing(keys, len(keys[0]))
        owners, columns = self.expansion(node.body, inner)
        keys = keys_of(columns, len(owners))
        if node.operator == "inter":
            occurrences: dict[Key, int] = defaultdict(int)
            for key in keys:
                occurrences[key] += 1
            keys = [key for key, times in occurrences.items() if times == inner.count]
        return Members.listing(keys, dimension)

    def _progression(self, node: tree.Range, frame: Frame) -> tuple[Any, Any, Any]:
        first, last = (self.evaluator.constant(end, frame) for end in (node.first, node.last))
        step = 1.0 if node.step is None else self.evaluator.constant(node.step, frame)
        count = np.maximum(np.floor(np.divide(last - first, step) + STEP_SLACK) + 1, 0)
        if (row := first_true(~(count < 2**62) | ~np.isfinite(step) | (step == 0))) is not None:
            remedy = "its ends must be finite and its step must not be zero"
            raise ModelError(f"this range has no end{frame.where(row)}", node.span, remedy)
        return first, step, count

    # ---- A set for each row

    def by_rows(self, node: tree.Expression, frame: Frame) -> list[tuple[Members, Array]]:
        """Each value that the set takes, with the rows in which it does."""
        names = frame.visible & self.scope.mentions(node)
        if frame.is_uniform_in(names):
            return [(self.members(node, frame), np.arange(frame.count))]
        if isinstance(node, tree.Subscripted) and self.is_set(node.base, frame.visible):
            family: Any = self.scope.entities.get(tree.name_of(node.base))
            if family and (shared := family.shared_by_copies(node.span)):
                family.locate(self.evaluator.key(node.subscripts, frame), frame, node)
                return [(shared, np.arange(frame.count))]
        columns = [frame[name] for name in sorted(names)]
        if not all(isinstance(column, float | str | np.ndarray) for column in columns):
            columns = [np.arange(frame.count)]
        groups: dict[Key, list[int]] = defaultdict(list)
        for row, key in enumerate(keys_of(columns, frame.count)):
            groups[key].append(row)
        arrays = map(np.array, groups.values())
        return [(self.members(node, frame.child(rows[:1])), rows) for rows in arrays]

    def expansion(self, node: tree.Expression, frame: Frame) -> Expansion:
        if isinstance(node, tree.Range):
            first, step, counts = (spread(x, frame.count) for x in self._progression(node, frame))
            check_size(int(counts.sum()))
            owners, places = ranks(counts.astype(np.intp))
            return Expansion(owners, [first[owners] + step[owners] * places])
        groups = self.by_rows(node, frame)
        check_size(sum(members.size * len(rows) for members, rows in groups))
        groups = [group for group in groups if group[0].size] or groups[:1]
        owners = np.concatenate([np.repeat(rows, members.size) for members, rows in groups])
        tiled = [[np.tile(c, len(rows)) for c in members.columns()] for members, rows in groups]
        order = np.argsort(owners, kind="stable")
        return Expansion(owners[order], [np.concatenate(parts)[order] for parts in zip(*tiled)])

    def positions(self, node: tree.Expression, key: list[Column], frame: Frame) -> Array:
        """Where each row's key stands in that row's set, or MISSING."""
        if isinstance(node, tree.Range) and len(key) == 1 and _is_numeric(key[0]):
            first, step, count = self._progression(node, frame)
            steps = spread((key[0] - first) / step, frame.count)
            found = spread(Progression(0, 1, 2**62).find([steps], frame.count), frame.count)
            return np.where(found < count, found, MISSING)
        positions = np.full(frame.count, MISSING)
        for members, rows in self.by_rows(node, frame):
            if members.size:
                _check_dimension(len(key), members.dimension, node)
                own = [part[rows] if isinstance(part, np.ndarray) else part for part in key]
                positions[rows] = members.find(own, len(rows))
        return positions

    def sizes(self, node: tree.Expression, frame: Frame) -> Array:
        if isinstance(node, tree.Range):
            return spread(self._progression(node, frame)[2], frame.count)
        sizes = np.zeros(frame.count)
        for members, rows in self.by_rows(node, frame):
            sizes[rows] = members.size
        return sizes

    # ---- Indexings

    def expand(self, braces: tree.Braces, outer: Frame) -> Indexed:
        if not braces.items and braces.condition is not None:  # `{if c}` keeps or drops a row.
            holds = spread(self.evaluator.truth(braces.condition, outer), outer.count)
            return Indexed(outer.child(np.flatnonzero(holds)), np.flatnonzero(holds), [])
        items = [braces] if self._is_literal(braces, outer.visible) else braces.items
        _refuse_repeated_index(braces)
        indexed = Indexed(outer, np.arange(outer.count), [])
        for item in items:
            if indexed.frame.count == 0:
                break
            is_last = item is items[-1] and item is not braces
            try:
                joined = None if item is braces else self._joined(braces, item, indexed.frame)
                indexed = self._extend(indexed, item, braces.condition if is_last else None, joined)
            except ModelError as error:
                raise error.at(item.span) from None
        return indexed

    def _joined(self, braces: tree.Braces, item: Any, frame: Frame) -> Expansion | None:
        """Those members of the item's set that the condition may hold for, in each row."""
        node = _set_of(item)
        if braces.condition is None or frame.count < _FEWEST_JOINED:
            return None
        names: Any = self.scope.new_dummies(item, frame.visible)
        if not names or None in names or not frame.is_uniform_in(self.scope.mentions(node)):
            return None
        members = self.members(node, frame)
        if not _FEWEST_JOINED <= members.size <= limits.SET_MEMBERS or members.dimension != len(
            names
        ):
            return None
        columns, later = members.columns(), dummy_names(braces) - frame.visible - set(names)
        alone = Frame(members.size, dict(zip(names, columns)))
        if len(names) == 1:
            alone.ranges_over[names[0]] = node
        pairs = Join(self.evaluator, frame, alone, later).pairs(braces.condition)
        return pairs and Expansion(pairs[0], [column[pairs[1]] for column in columns])

    def _extend(
        self, outer: Indexed, item: Any, condition: tree.Expression | None, joined: Expansion | None
    ) -> Indexed:
        frame, node = outer.frame, _set_of(item)
        names = self.scope.new_dummies(item, frame.visible)
        dummies = [name for name in names if name]
        if len(set(dummies)) < len(dummies):
            raise ModelError("an index is named twice", item.span, "use two different names")

        def bound(rows: Array, columns: list[Column]) -> Frame:
            inner = frame.child(rows, dict(zip(dummies, columns)))
            if len(names) == 1 and names[0]:
                inner.ranges_over[names[0]] = node
            return inner

        kept: list[Expansion] = []
        is_filtered = condition is not None
        for rows, columns in (
            [joined] if joined else self._candidates(item, names, frame, is_filtered)
        ):
            if len(rows) and dummies:
                _check_dimension(len(dummies), len(columns), item)
            if condition is not None and len(rows):
                holds = spread(self.evaluator.truth(condition, bound(rows, columns)), len(rows))
                rows, columns = rows[holds], [spread(c, len(holds))[holds] for c in columns]
            kept.append(Expansion(rows, columns))
            check_size(sum(len(part.owners) for part in kept))
        rows, columns = kept[0]
        if len(kept) > 1:
            rows = np.concatenate([part.owners for part in kept])
            columns = [np.concatenate(parts) for parts in zip(*(part.columns for part in kept))]
        key = [part[rows] if isinstance(part, np.ndarray) else part for part in outer.key]
        return Indexed(bound(rows, columns), outer.owners[rows], key + columns)

    def _candidates(self, item: Any, names: list[str | None], frame: Frame, filtered: bool) -> Any:
        node = _set_of(item)
        if None in names:
            yield self._slice(item, names, frame)
            return
        total = int(self.sizes(node, frame).sum()) if filtered and frame.count > 1 else 0
        if total > limits.TESTED_MEMBERS:
            remedy = "index over the pairs that occur instead of testing all pairs"
            limit = f"the limit of {limits.TESTED_MEMBERS:,}"
            raise ModelError(f"the condition tests {total:,} members, above {limit}", None, remedy)
        if total <= _CHUNK:
            yield self.expansion(node, frame)
            return
        for rows in np.array_split(np.arange(frame.count), min(frame.count, total // _CHUNK + 1)):
            owners, columns = self.expansion(node, frame.child(rows))
            yield Expansion(rows[owners], columns)

    def _slice(self, item: tree.Binary, names: list[str | None], frame: Frame) -> Expansion:
        """`(i, j) in S` with `i` already bound: the members of S that start with it."""
        given = [place for place, name in enumerate(names) if name is None]
        parts = dummies_of(item)
        wanted = keys_of(self.evaluator.key([parts[k] for k in given], frame), frame.count)
        matches: list[list[Key]] = [[] for _ in wanted]
        for members, rows in self.by_rows(item.right, frame):
            if members.size:
                _check_dimension(len(names), members.dimension, item)
                check_size(members.size)
            by_given: dict[Key, list[Key]] = defaultdict(list)
            for key in members.keys():  # noqa: SIM118
                by_given[tuple(key[k] for k in given)].append(key)
            for row in rows.tolist():
                matches[row] = by_given.get(wanted[row], [])
        counts = np.array([len(found) for found in matches], dtype=np.intp)
        check_size(int(counts.sum()))
        free = [place for place, name in enumerate(names) if name]
        columns: list[Column] = [
            column_of([key[place] for found in matches for key in found]) for place in free
        ]
        return Expansion(ranks(counts)[0], columns)


def dummy_names(braces: tree.Braces) -> frozenset[str]:
    parts = (part for item in braces.items for part in dummies_of(item))
    return frozenset(part.name for part in parts if isinstance(part, tree.Reference))


def _refuse_repeated_index(braces: tree.Braces) -> None:
    if len(braces.items) < 2:
        return
    singles = (parts[0] for parts in map(dummies_of, braces.items) if len(parts) == 1)
    names = [tree.name_of(part) or part.span.text for part in singles]
    if len(set(names)) < len(names):
        raise ModelError("an index is named twice", braces.span, "use two different names")


def _set_of(item: tree.Expression) -> tree.Expression:
    return item.right if isinstance(item, tree.Binary) and item.operator == "in" else item


def _is_numeric(column: Column) -> bool:
    return column.dtype != object if isinstance(column, np.ndarray) else isinstance(column, float)


def _check_dimension(written: int, actual: int, node: tree.Expression) -> None:
    if written != actual:
        raise ModelError(
            f"the members of this set have {counted(actual, 'component')}, not {written}",
            node.span,
            "name each component, as in `(i, j) in S`",
        )


def _those_of(members: Members, other: Members, are_in: bool) -> list[Key]:
    if not (members.size and other.size):
        return [] if are_in else members.keys()
    is_in = np.broadcast_to(other.find(members.columns(), members.size) != MISSING, members.size)
    return list(compress(members.keys(), (is_in == are_in).tolist()))


def _combined(operator: str, left: Members, right: Members, node: tree.Expression) -> Members:
    if operator == "cross":
        return Members(left.factors + right.factors)
    if left.size and right.size:
        _check_dimension(left.dimension, right.dimension, node)
    try:
        check_size(left.size + right.size)
    except ModelError as error:
        raise error.at(node.span) from None
    keys = _those_of(left, right, operator == "inter") if operator != "union" else left.keys()
    if operator in ("union", "symdiff"):
        keys += _those_of(right, left, are_in=False)
    return Members.listing(keys, left.dimension if left.size else right.dimension)
