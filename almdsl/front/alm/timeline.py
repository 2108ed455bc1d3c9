"""Which index of each name stands for time, told from how the model's equations use it.

An *axis* is one subscript of one name. Axes that share a dummy index are of one kind, and time is
the kind along which an equation steps, as in `x[k+1] = f(x[k], u[k])`.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from almdsl.errors import ModelError, Span
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.scope import dummies_of
from almdsl.front.alm.selection import Selection
from almdsl.front.alm.syntax import tree
from almdsl.ir.horizon import Range, is_like, ranges_of
from almdsl.ir.members import Members

_Axis = tuple[str, int]
_NEIGHBOURS = {"next": 1.0, "nextw": 1.0, "prev": -1.0, "prevw": -1.0}


class _Evidence(NamedTuple):
    """For one kind of axis, from the weightiest to the least."""

    is_declared: bool
    steps: bool
    starts_at_input: bool  # As in `x[0,:] = start`.
    is_one_sided: bool  # Differences in space mostly look both ways.


class Timeline:
    def __init__(self, selection: Selection, variables: Sequence[Entity]) -> None:
        self._entities = selection.scope.entities
        self._parents: dict[Hashable, Hashable] = {}
        self._shifts: dict[_Axis, set[float]] = defaultdict(set)
        self._pinned: set[_Axis] = set()
        self._time: Hashable | None = None  # Its kind, unless that is only a guess.
        ranges = [
            (axis, found)
            for entity in variables
            for axis, found in _axes_of(entity.name, entity.members)
            if entity.members.size
        ]
        candidates, declared = _candidates(selection, ranges)
        self.horizon = max(found for _, found in candidates).steps if candidates else None
        is_plain = len({axis[0] for axis, _ in ranges}) == len(ranges)
        if is_plain and all(is_like(found.steps, self.horizon) for _, found in ranges):
            return
        for entity in selection.entities:
            self._study(entity)
        self._choose(candidates, declared)
        timed = {name for (name, place), _ in ranges if self._kind((name, place)) == self._time}
        self._others = {self._kind(axis) for axis, _ in ranges if axis[0] in timed}

    def timeless(self, name: str, members: Members) -> tuple[int, ...]:
        """The factors that are known not to be time."""
        if self._time is None:
            return ()
        axes = [(self._kind(axis), found) for axis, found in _axes_of(name, members)]
        has_time = any(kind == self._time for kind, _ in axes)
        return tuple(
            found.factor
            for kind, found in axes
            if not is_like(found.steps, self.horizon)
            or (kind != self._time and (has_time or kind in self._others))
        )

    def _choose(self, candidates: list[tuple[_Axis, Range]], declared: Members | None) -> None:
        shifts, pinned = defaultdict[Hashable, set[float]](set), set(map(self._kind, self._pinned))
        for axis, own in self._shifts.items():
            shifts[self._kind(axis)] |= own
        best: dict[Hashable, tuple[_Evidence, Range]] = {}
        for axis, found in candidates:
            kind, factor = self._kind(axis), self._entities[axis[0]].members.factors[found.factor]
            steps = bool(shifts[kind])
            is_declared = declared is not None and declared.factors == (factor,)
            evidence = _Evidence(
                is_declared, steps, steps and kind in pinned, len(shifts[kind]) == 1
            )
            best[kind] = max((evidence, found), best.get(kind, (evidence, found)))
        kind = max(best, key=best.__getitem__)
        evidence, found = best[kind]
        self.horizon = found.steps
        rivals = (
            r for e, r in best.values() if e == evidence and not is_like(r.steps, found.steps)
        )
        if declared is not None or (evidence.steps and not any(rivals)):
            self._time = kind

    # ---- Kinds of axes, as a forest in which each tree is one kind

    def _kind(self, axis: Hashable) -> Hashable:
        while (parent := self._parents.get(axis, axis)) != axis:
            self._parents[axis] = self._parents.get(parent, parent)
            axis = parent
        return axis

    def _join(self, one: Hashable, other: Hashable) -> None:
        self._parents[self._kind(one)] = self._kind(other)

    def _study(self, entity: Entity) -> None:
        statement: Any = entity.declaration
        if entity.kind not in ("constraint", "objective", "defined variable"):
            return
        is_equation = (
            getattr(statement, "relations", ("=",)) == ("=",) and entity.kind != "objective"
        )
        own = {name: (entity.name, place) for place, name in enumerate(entity.dummies) if name}
        mentioned = entity.evaluator.scope.mentions(statement) if is_equation else ()
        has_input = "input" in map(self._kind_of_name, mentioned)
        firsts: dict[_Axis, set[float]] = defaultdict(set)
        for axis, subscript, dummies in _uses(statement[3:], dict(own)):
            if self._kind_of_name(axis[0]) not in ("var", "defined variable"):
                continue
            name, shift = _as_shift(subscript)
            if name in dummies:
                self._join(axis, dummies[name])
                if is_equation and abs(shift) == 1:
                    self._shifts[axis].add(shift)
            elif isinstance(subscript, tree.Number) and has_input:
                self._pinned.add(axis)
            elif isinstance(subscript, tree.Range) and isinstance(subscript.first, tree.Number):
                firsts[axis].add(subscript.first.value)
        for axis, found in firsts.items():  # As in `x[1..N] = x[0..N-1] + h*u`.
            if is_equation and any(first + 1 in found for first in found):
                self._shifts[axis].add(1.0)

    def _kind_of_name(self, name: str) -> str:
        return self._entities[name].kind if name in self._entities else ""


def _axes_of(name: str, members: Members) -> Iterator[tuple[_Axis, Range]]:
    for found in ranges_of(members):
        yield (name, sum(factor.dimension for factor in members.factors[: found.factor])), found


def _candidates(
    selection: Selection, ranges: list[tuple[_Axis, Range]]
) -> tuple[list[tuple[_Axis, Range]], Members | None]:
    """The ranges that a `horizon` statement allows, and its set."""
    if selection.horizon is None:
        return ranges, None
    evaluator, node = selection.evaluator, selection.horizon.steps
    steps = evaluator.sets.members(node, evaluator.root)
    if not (alike := [(axis, found) for axis, found in ranges if is_like(found.steps, steps.size)]):
        message = f"no variable is indexed by a range of about {steps.size:,} steps"
        raise ModelError(message, node.span, "give the range of the steps, as in `horizon 0..N;`")
    return alike, steps


def _uses(
    syntax: Any, dummies: dict[str, Hashable]
) -> Iterator[tuple[_Axis, tree.Expression, dict[str, Hashable]]]:
    """Each subscript, with a token for each dummy index that it can see."""
    pending = [(syntax, dummies)]
    for node, seen in pending:  # It grows as it is read.
        if isinstance(node, tree.Iterated):
            parts = (part for item in node.indexing.items for part in dummies_of(item))
            seen = seen | {tree.name_of(part): id(part) for part in parts}
        elif isinstance(node, tree.Subscripted):
            for place, subscript in enumerate(node.subscripts):
                yield (tree.name_of(node.base), place), subscript, seen
        skipped = Span, tree.Number, tree.Reference
        pending += [(p, seen) for p in node if isinstance(p, tuple) and not isinstance(p, skipped)]


def _as_shift(subscript: tree.Expression) -> tuple[str | None, float]:
    """`k + 1` as ("k", 1)."""
    match subscript:
        case tree.Reference(_, name):
            return name, 0.0
        case tree.Terms(_, (tree.Reference(_, name), tree.Number(_, by)), signs):
            return name, by if signs[1] == "+" else -by
        case tree.Terms(_, (tree.Number(_, by), tree.Reference(_, name)), "++"):
            return name, by
        case tree.Call(_, function, (tree.Reference(_, name), *_)) if function in _NEIGHBOURS:
            return name, _NEIGHBOURS[function]
    return None, 0.0
