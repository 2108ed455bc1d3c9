"""Split each row of a model into a constant, linear coefficients and members of families."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from almdsl import limits
from almdsl.errors import ModelError
from almdsl.ir.columns import Array, Index
from almdsl.ir.entries import SparseEntries, summed
from almdsl.lower.families import FamilyCollector, Tracing
from almdsl.lower.model import Linear, Stage
from almdsl.lower.sharing import KERNEL_READS, NarrowTerms, Piece, sharing_groups
from almdsl.lower.terms import (
    OpenSum,
    Operand,
    Operation,
    Slot,
    Term,
    rows_of,
    varies,
)

_FINAL_STAGE = (True, 2**62)
_Definition = tuple[Index, Operand | OpenSum]


@dataclass
class _Split:
    """The state of splitting one statement."""

    varies: bool
    pieces: list[Piece] = field(default_factory=list)
    visits: dict[int, int] = field(default_factory=dict)
    narrow: NarrowTerms = field(default_factory=NarrowTerms)
    level: int = 0


class Layout(NamedTuple):
    final_slots: Array  # Rows are numbered as they arrive; this is where each one ends up.
    offsets: Array
    linear: Linear
    stages: tuple[Stage, ...]


class Rows:
    """Collects the links, constraints and objective of a model."""

    def __init__(self, given_slots: int) -> None:
        self._given_slots = self._slot_count = given_slots
        self._offsets, self._linear = SparseEntries(2), SparseEntries(3)
        self._collectors: dict[tuple[bool, int], FamilyCollector] = defaultdict(FamilyCollector)
        self._ranges: dict[tuple[bool, int], list[range]] = defaultdict(list)

    def reserve(self, count: int) -> range:
        self._slot_count += count
        if self._slot_count > 4 * limits.SET_MEMBERS:
            raise ModelError(f"the model has more than {4 * limits.SET_MEMBERS:,} rows")
        return range(self._slot_count - count, self._slot_count)

    def add_outputs(self, definitions: Sequence[_Definition]) -> None:
        """Define constraints or the objective, in slots that were reserved."""
        self._collect(self._traced(self._split(definitions, varies=True)), _FINAL_STAGE)

    def link(self, value: Operand | OpenSum) -> Slot:
        return self.link_all([value])[0]

    def link_all(self, values: Sequence[Operand | OpenSum]) -> list[Slot]:
        """A slot for each value. Those that are linked together can share one kernel."""
        known = [_existing_slot(value) for value in values]
        for depends in (False, True):
            fresh = [k for k, v in enumerate(values) if not known[k] and varies(v) == depends]
            if fresh:
                for place, slot in zip(fresh, self._new_links([values[k] for k in fresh], depends)):
                    known[place] = slot
        return [slot for slot in known if slot]

    def store(self, value: Operand | OpenSum, length: int) -> Slot:
        """Consecutive slots for a value that depends on no variable. Gives the first of them."""
        is_input = isinstance(value, Slot) and value.level == 0 and value.count == length
        if not (isinstance(value, Slot) and is_input and (np.diff(value.index) == 1).all()):
            whole = value if isinstance(value, OpenSum) else OpenSum(length, value, [])
            (value,) = self._new_links([whole], depends=False)
        return Slot(int(np.min(value.index)), False, value.level)

    def link_roots(
        self,
        residuals: Callable[[Sequence[Slot]], list[Operand]],
        guess: Sequence[Slot | float | Array],
        members: int,
        depends: bool,
    ) -> tuple[Slot, Slot]:
        """Slots that the engine fills with the roots, and with the inverse of their Jacobian.

        Both have a row for each member of each element in turn.
        """
        size = len(guess)
        reserved = self.reserve((size + size * size) * members)
        indices = [_index(reserved[k : k + members]) for k in range(0, len(reserved), members)]
        unknowns = [Slot(index, varies=True) for index in indices[:size]]
        tracing = Tracing(residuals(unknowns), unknowns)
        level = 1 + max(tracing.level, self._split(list(zip(indices, guess)), depends).level)
        self._ranges[depends, level].append(reserved)
        self._collectors[depends, level].add(tracing, indices, members)
        roots, inverses = _index(reserved[: size * members]), _index(reserved[size * members :])
        return Slot(roots, depends, level), Slot(inverses, False, level)

    def _new_links(self, values: list[Operand | OpenSum], depends: bool) -> list[Slot]:
        counts = [max(_row_count(value), 1) for value in values]
        reserved = self.reserve(sum(counts))
        starts = reserved.start + np.cumsum([0, *counts[:-1]])
        indices = [_index(range(first, first + n)) for first, n in zip(starts.tolist(), counts)]
        split = self._split(list(zip(indices, values)), depends)
        traced = self._traced(split)
        level = 1 + max([split.level, *(tracing.level for tracing, _, _ in traced)])
        self._ranges[depends, level].append(reserved)
        self._collect(traced, (depends, level))
        slots = [Slot(index, depends, level) for index in indices]
        for value, slot in zip(values, slots):
            if isinstance(value, Operation):
                value.link = slot
        return slots

    def _collect(
        self, traced: list[tuple[Tracing, list[Index], int]], stage: tuple[bool, int]
    ) -> None:
        for tracing, targets, count in traced:
            self._collectors[stage].add(tracing, targets, count)

    def _split(self, definitions: Sequence[_Definition], varies: bool) -> _Split:
        split = _Split(varies)
        for targets, value in definitions:
            if isinstance(value, OpenSum):
                for term, owners in value.parts:
                    owned = targets if isinstance(targets, int) else targets[owners]
                    if len(owners) > 1:
                        owned = np.broadcast_to(owned, len(owners))
                    self._walk(split, owned, 1.0, term)
                value = value.rest
            self._walk(split, targets, 1.0, value)
        return split

    def _walk(self, split: _Split, targets: Index, factor: Any, operand: Operand) -> None:
        if isinstance(operand, Slot):
            self._linear.add(targets, operand.index, factor)
            if operand.varies == split.varies:
                split.level = max(split.level, operand.level)
        elif not isinstance(operand, Operation):
            self._offsets.add(targets, factor * operand)
        elif operand.link or operand.varies != split.varies:
            self._walk(split, targets, factor, self.link(operand))
        elif operand.name == "neg":
            self._walk(split, targets, -factor, operand.operands[0])
        elif operand.name == "scale":
            self._walk(split, targets, factor * operand.operands[0], operand.operands[1])
        elif operand.name == "add" and not _is_revisited(split, operand):
            for addend in operand.operands:
                self._walk(split, targets, factor, addend)
        elif operand.size > KERNEL_READS and split.narrow.reads_too_many(operand):
            self._walk(split, targets, factor, self._narrowed(operand))
        else:
            is_plain = isinstance(factor, float) and factor == 1
            term: Any = operand if is_plain else Operation("scale", (factor, operand))
            if isinstance(factor, np.ndarray) and not operand.is_shared and not factor.all():
                # A member with weight zero may be undefined, and must not cost anything.
                kept = np.flatnonzero(factor)
                if len(kept) == 0:
                    return
                targets = targets if isinstance(targets, int) else targets[kept]
                term = rows_of(term, kept)
            split.pieces.append(Piece(targets, np.size(targets), term))

    def _narrowed(self, wide: Operation) -> Operand:
        """The same operation, with links in place of its large operands."""
        if wide.name == "whole":
            return wide.operands[0]
        if wide.name == "add":
            return self.link(wide)
        operands = [
            self.link(operand) if isinstance(operand, Operation) and operand.size > 8 else operand
            for operand in wide.operands
        ]
        return Operation(wide.name, tuple(operands))

    def _traced(self, split: _Split) -> list[tuple[Tracing, list[Index], int]]:
        traced = []
        for group in sharing_groups(split.pieces):
            by_target: dict[int, list[Piece]] = defaultdict(list)
            for piece in group:
                targets = piece.targets
                by_target[-targets if isinstance(targets, int) else id(targets)].append(piece)
            results: list[Operand] = [
                same[0].term if len(same) == 1 else Operation("add", tuple(p.term for p in same))
                for same in by_target.values()
            ]
            all_targets = [same[0].targets for same in by_target.values()]
            traced.append((Tracing(results), all_targets, group[0].rows))
        return traced

    def layout(self, outputs: range) -> Layout:
        self._ranges[_FINAL_STAGE] = [outputs]
        final_slots = np.arange(self._slot_count)
        bounds, end = [], self._given_slots
        for key in sorted(self._ranges):
            first = end
            for slots in self._ranges[key]:
                final_slots[slots.start : slots.stop] = np.arange(end, end + len(slots))
                end += len(slots)
            bounds.append((key, first, end))
        stages = tuple(
            Stage(first, last, key[0], self._collectors[key].families(final_slots))
            for key, first, last in bounds
        )
        (slots_with_offset,), values = self._offsets.table()
        offsets = np.bincount(final_slots[slots_with_offset], values, end)
        places, coefficients = self._linear.table()
        linear = Linear(*summed(final_slots[places[0]], final_slots[places[1]], coefficients, end))
        return Layout(final_slots, offsets.astype(float), linear, stages)


def _index(slots: range) -> Index:
    return slots.start if len(slots) == 1 else np.arange(slots.start, slots.stop)


def _row_count(value: Operand | OpenSum) -> int:
    return value.count if isinstance(value, Term | OpenSum) else np.size(value)


def _existing_slot(value: Operand | OpenSum) -> Slot | None:
    if isinstance(value, Operation):
        return value.link
    return value if isinstance(value, Slot) else None


def _is_revisited(split: _Split, total: Operation) -> bool:
    """Opening a shared sum at each of its uses could take exponential time."""
    if not total.is_shared:
        return False
    split.visits[id(total)] = visits = split.visits.get(id(total), 0) + 1
    return visits > 2 and total.size > 16
