"""Declared names that hold a value for each member: parameters, inputs and variables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from almdsl import limits
from almdsl.errors import ModelError, Span
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.entities import Declared, Entity
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, Column, Index, atom_at, first_true, sorted_once, spread
from almdsl.ir.members import MISSING

_RECURRENCE_DEPTH = 40


class _TooDeep(Exception):
    """Unwinds a recurrence before it fills the stack. It holds the table and the member needed."""


class Entries(NamedTuple):
    """Values for some members. `place(k)` is where entry k was written, if in a file."""

    key: list[Column]
    values: Array
    place: Callable[[int], Span | None]
    is_data: bool = True  # A `let` was checked when it ran; its member may since have gone.


class Table(Entity):
    """Values that are given, or else computed when first asked for."""

    def __init__(self, declaration: Declared, kind: str, evaluator: Context) -> None:
        super().__init__(declaration, kind, evaluator)
        rule = self.attribute(":=", "=", "default")
        self.rule = rule.value if rule else None
        self.holds_text = self.attribute("symbolic") is not None
        self.member_limit = limits.MATRIX_ENTRIES if kind == "param" else limits.SET_MEMBERS
        # Each source is called once the index set is known; a later one overrides an earlier one.
        self.sources: list[Callable[[], Entries]] = []
        self.overrides: list[Callable[[], Entries]] = []
        self._state: tuple[Array, Array, Array] | None = None
        self._computed_up_to = 0

    def forget(self) -> None:
        super().forget()
        self._state = None

    def forget_data(self) -> None:
        rule = self.attribute(":=", "=", "default")
        self.sources, self.rule = [], rule.value if rule else None
        self.forget()

    def release_overrides(self) -> None:
        """From now on, what is given comes after them."""
        self.sources, self.overrides = self.sources + self.overrides, []

    def fill(self, values: Array) -> None:
        """A value for every member, in place of all that was given."""
        members, everywhere = self.members, np.empty(len(values), dtype=bool)
        everywhere.fill(True)
        self.sources = [lambda: Entries(list(members.columns()), values, lambda _: None, False)]
        # With every member both known and given, one mask serves for both.
        self.overrides, self._state = [], (values.copy(), everywhere, everywhere)

    def give(self, entries: Entries) -> None:
        if not self.is_indexed:
            self.sources.clear()
        self.sources.append(lambda: entries)
        if self.overrides or self.recurrence:
            self._state = None
        elif self._state is not None:
            self._store(entries, *self._state)

    def _store(self, entries: Entries, values: Array, is_known: Array, is_given: Array) -> None:
        count = len(entries.values)
        positions = spread(self.members.find(entries.key, count), count)
        exists = positions != MISSING
        if entries.is_data and (row := first_true(~exists)) is not None:
            key = [atom_at(part, row) for part in entries.key]
            raise self.no_such_member(key, entries.place(row) or self.span)
        if entries.is_data and any(spread(part, 1).dtype == object for part in entries.key):
            self._refuse_two_spellings(entries, positions)
        positions = positions[exists]
        values[positions] = entries.values[exists]
        is_known[positions] = is_given[positions] = True

    def _refuse_two_spellings(self, entries: Entries, positions: Array) -> None:
        order = np.argsort(positions, kind="stable")
        if (row := first_true(np.diff(positions[order]) == 0)) is not None:
            second = int(order[row + 1])
            message = f"{self.label(int(positions[second]))} is given twice, in two spellings"
            remedy = "remove one, or list both in the set as text"
            raise ModelError(message, entries.place(second) or self.span, remedy)

    @property
    def state(self) -> tuple[Array, Array, Array]:
        """The values, which of them are known so far, and which were given rather than computed."""
        if self._state is None:
            size = self.members.size
            values = np.zeros(size, dtype=object if self.holds_text else float)
            state = values, np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)
            for source in self.sources + self.overrides:
                self._store(source(), *state)
            self._state, self._computed_up_to = state, 0
        return self._state

    def values_at(self, positions: Index, span: Span) -> Any:
        values, is_known, _ = self.state
        if isinstance(positions, int):
            if not is_known[positions]:
                self._compute(np.array([positions]), span)
            return values.item(positions)
        if not is_known[positions].all():
            self._compute(sorted_once(positions[~is_known[positions]]), span)
        return values[positions]

    def _compute(self, positions: Array, span: Span) -> None:
        if self.rule is None:
            if self.kind != "var":
                label = self.label(int(positions[0]))
                remedy = f"give it in a data file, with `--set {self.name}=...`, or with `:=`"
                if self.span.source.imported_as:
                    own = self.name.rpartition(".")[2]
                    remedy = f"give it at the import, as in `with {own} = ...`, or in a data file"
                raise ModelError(f"{label} has no value", span, remedy)
            return
        if not self.recurrence:
            self._apply_rule(positions)
        elif depth := self.recurrence_depth():
            if depth >= _RECURRENCE_DEPTH:
                raise _TooDeep(self, int(positions[0]))
            for position in positions.tolist():
                self._apply_rule(np.array([position]))
        else:
            self._run_recurrence(positions)

    def _run_recurrence(self, positions: Array) -> None:
        """Members are filled in order. Where one needs later ones, those are put first."""
        earlier = range(self._computed_up_to, positions[-1])
        self._computed_up_to = max(self._computed_up_to, earlier.stop)
        self._refuse_too_long(len(earlier))
        pending = [(self, position) for position in (*positions.tolist()[::-1], *earlier[::-1])]
        put_first: set[tuple[Table, int]] = set()
        while pending:
            table, position = pending[-1]
            try:
                table._apply_rule(np.array([position]))
                pending.pop()
            except _TooDeep as deep:
                if deep.args in put_first:
                    raise self.circular() from None
                put_first.add(deep.args)
                pending.append(deep.args)
                self._refuse_too_long(len(put_first) * _RECURRENCE_DEPTH)

    def _refuse_too_long(self, steps: int) -> None:
        if steps > limits.LOOP_STEPS:
            message = f"the recurrence is longer than the limit of {limits.LOOP_STEPS:,} steps"
            raise ModelError(message, self.span, "pass the values as data")

    def _apply_rule(self, positions: Array) -> None:
        values, is_known, _ = self.state
        if self.rule is not None and not is_known[positions[0]]:
            with self.computing(int(positions[0])):
                found = self.for_members(self.rule, positions, self.evaluator, self.holds_text)
            values[positions], is_known[positions] = found, True

    def read(self, positions: Index, evaluator: Context, span: Span) -> Any:
        reader = evaluator.readers.get(self.name)
        if not reader and self.kind == "var" and self.attribute("time", "state", "control", "over"):
            remedy = "take one value of it with `initial`, `final`, `at` or `integral`"
            raise ModelError(
                f"`{self.name}` varies with time, so it is no one number", span, remedy
            )
        return reader(positions) if reader else self.values_at(positions, span)


class Defined(Entity):
    """A name for an expression: `var y = ...`, or a parameter computed from inputs."""

    def __init__(self, declaration: Declared, evaluator: Context, rule: tree.Expression) -> None:
        super().__init__(declaration, "defined variable", evaluator)
        self.rule = rule

    def forget(self) -> None:
        super().forget()
        self.evaluator.definitions.pop(self.name, None)

    def read(self, positions: Index, evaluator: Context, span: Span) -> Any:
        if not self.recurrence:
            whole = self._value(None, evaluator)
            return algebra.take(whole, np.atleast_1d(positions)) if self.is_indexed else whole
        if not self.recurrence_depth():
            for earlier in range(int(np.max(positions))):
                self._value(earlier, evaluator)
        if isinstance(positions, int):
            return self._value(positions, evaluator)
        order = np.argsort(positions, kind="stable")
        distinct, firsts = np.unique(positions[order], return_index=True)
        values = [self._value(position, evaluator) for position in distinct.tolist()]
        return algebra.merge(list(zip(values, np.split(order, firsts[1:]))), len(positions))

    def _value(self, position: int | None, evaluator: Context) -> Any:
        """The expression for one member, or for all of them."""
        known = evaluator.definitions.setdefault(self.name, {})
        if position not in known:
            positions = np.arange(self.members.size) if position is None else np.array([position])
            with self.computing(position):
                value = self.for_members(self.rule, positions, evaluator)
            known[position] = algebra.defined(self.block(), position, value)
        return known[position]

    def block(self) -> Block:
        return Block(self.name, self.span, self.members, 0, dummies=self.dummies)
