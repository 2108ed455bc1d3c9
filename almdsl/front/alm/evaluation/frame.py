"""Frames: the rows of an indexing, with the value of each dummy index in each of them."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from almdsl.front.alm.evaluation.distributions import DISTRIBUTIONS
from almdsl.front.alm.evaluation.vectors import Vectors
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import Array, Column, atom_at, show_atom


class FunctionValue(NamedTuple):
    """A function as the value of a name. One that is built in has no `definition`."""

    name: str
    definition: tree.Function | None
    member: tuple[Column, ...] = ()  # Which copy of its module it belongs to, in each row.


class Unset(NamedTuple):
    """Stands for a name that has a value only within this loop or branch."""

    block: tree.LocalLoop | tree.LocalBranch


class Frame:
    """Row k extends row `rows[k]` of the parent. An expression is evaluated on all at once."""

    def __init__(
        self,
        count: int = 1,
        names: dict[str, Any] | None = None,
        parent: "Frame | None" = None,
        rows: Array | None = None,
    ) -> None:
        self.count, self.parent = count, parent
        self.rows = np.zeros(0, dtype=np.intp) if rows is None else rows
        self.vectors = Vectors(count)
        self.names = names or {}
        self.visible: frozenset[str] = frozenset(self.names).union(parent.visible if parent else ())
        self.ranges_over: dict[str, tree.Expression] = dict(parent.ranges_over) if parent else {}
        self._inherited: dict[str, Any] = {}

    def child(self, rows: Array, names: dict[str, Any] | None = None) -> "Frame":
        if len(rows) == 1 and names:
            names = {name: atom_at(column, 0) for name, column in names.items()}
        return Frame(len(rows), names, self, rows)

    def updated(self, names: dict[str, Any]) -> "Frame":
        """The same rows, with new values for some names."""
        frame = Frame(self.count, self.names | names, self.parent, self.rows)
        frame.ranges_over = {n: s for n, s in self.ranges_over.items() if n not in names}
        frame._inherited = self._inherited
        return frame

    def __getitem__(self, name: str) -> Any:
        if name in self.names:
            return self.names[name]
        if name not in self._inherited:
            assert self.parent is not None
            value = self.parent[name]
            if isinstance(value, FunctionValue):
                member = tuple(algebra.take(part, self.rows) for part in value.member)
                self._inherited[name] = value._replace(member=member)
            else:
                self._inherited[name] = self.parent.vectors.take(value, self.rows)
        return self._inherited[name]

    def names_since(self, ancestor: "Frame") -> list[str]:
        """The names that the frames below the ancestor have bound, down to this one."""
        if self is ancestor or self.parent is None:
            return []
        return [*self.parent.names_since(ancestor), *self.names]

    def is_uniform_in(self, names: Iterable[str]) -> bool:
        """Whether each of these names that is a dummy index has one value in all rows."""
        return self.count == 1 or all(
            isinstance(self[name], float | str) for name in self.visible.intersection(names)
        )

    def first_row(self) -> "Frame":
        return self if self.count == 1 else self.child(np.zeros(1, dtype=np.intp))

    def distinct(self, names: frozenset[str]) -> "tuple[Frame, Array] | None":
        """A smaller frame on which an expression in these names takes each of its values once.

        The array maps our rows to its rows.
        """
        if not names.isdisjoint(DISTRIBUTIONS):
            return None
        ancestor, rows = self, np.arange(self.count)
        while ancestor.parent is not None and names.isdisjoint(ancestor.names):
            ancestor, rows = ancestor.parent, ancestor.rows[rows]
        if names.isdisjoint(ancestor.names) and self.count > 1:
            return Frame(), np.zeros(self.count, dtype=np.intp)
        is_used = np.zeros(ancestor.count, dtype=bool)
        is_used[rows] = True
        used = np.flatnonzero(is_used)
        if len(used) == self.count:
            return None
        return ancestor.child(used), (np.cumsum(is_used) - 1)[rows]

    def single_rows(self) -> Iterator["Frame"]:
        return (self.child(np.array([row])) for row in range(self.count))

    def where(self, row: int) -> str:
        """The dummy indices of a row, as a phrase for a message."""
        values = ((name, self[name]) for name in sorted(self.visible))
        shown = [
            f"{name} = {show_atom(atom_at(value, row))}"
            for name, value in values
            if isinstance(value, float | str | np.ndarray)
        ]
        return f" (at {', '.join(shown)})" if shown else ""
