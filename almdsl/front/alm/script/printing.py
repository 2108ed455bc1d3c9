"""The text that `display`, `print` and `printf` make."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from almdsl.errors import ModelError
from almdsl.front.alm.declarations.tables import Table
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.entities import SetEntity
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.text import formatted
from almdsl.front.alm.evaluation.vectors import Vector, check_size
from almdsl.front.alm.syntax import tree
from almdsl.ir.columns import Atom, Key, show_atom, spread
from almdsl.ir.members import Members, Progression, keys_of


class Column(NamedTuple):
    """A single value has the key ()."""

    heading: str
    values: dict[Key, Atom]


def text_of(command: tree.Printing, evaluator: Context, frame: Frame) -> str:
    word, indexing, items = command.span.text, command.indexing, command.items
    if command.destination is not None:
        remedy = "leave out the `>`, and send the output of almdsl to the file"
        raise ModelError("a script writes no file", command.destination.span, remedy)
    if word == "printf" and indexing is None and items and _is_each(items[0]):
        first: Any = items[0]
        indexing, items = first.indexing, (first.body, *items[1:])
    rows = evaluator.sets.expand(indexing, frame).frame.single_rows() if indexing else [frame]
    printer = _Printer(evaluator)
    text = "".join([getattr(printer, word)(items, row) for row in rows])
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", text)  # A terminal would act on these.


def _is_each(node: tree.Expression) -> bool:
    return isinstance(node, tree.Iterated) and node.operator == "each"


def _flattened(items: Sequence[tree.Expression]) -> list[tree.Expression]:
    return [
        part for item in items for part in (item.items if isinstance(item, tree.Key) else [item])
    ]


class _Printer:
    def __init__(self, evaluator: Context) -> None:
        self._evaluator = evaluator

    def print(self, items: Sequence[tree.Expression], frame: Frame) -> str:
        return " ".join(map(show_atom, self._atoms(items, frame))) + "\n"

    def printf(self, items: Sequence[tree.Expression], frame: Frame) -> str:
        try:
            return formatted(*self._atoms(items, frame))
        except (ValueError, TypeError, IndexError, OverflowError):
            remedy = "give a number for each `%d`, `%f`, `%e` or `%g`, and any value for each `%s`"
            raise ModelError("the values do not fit the format", None, remedy) from None

    def display(self, items: Sequence[tree.Expression], frame: Frame) -> str:
        """Neighbours with the same subscripts share a table, as in AMPL."""
        shown = [part for item in _flattened(items) for part in self._shown(item, frame)]
        text = ""
        for keys, group in groupby(shown, lambda s: None if isinstance(s, str) else list(s.values)):
            parts: Any = list(group)
            text += "".join(parts) if keys is None else _table(parts, keys)
        return text

    def _atoms(self, items: Sequence[tree.Expression], frame: Frame) -> Iterator[Atom]:
        evaluator = self._evaluator
        for item in _flattened(items):
            if isinstance(item, tree.Iterated) and _is_each(item):
                for row in evaluator.sets.expand(item.indexing, frame).frame.single_rows():
                    yield from self._atoms([item.body], row)
            elif evaluator.sets.is_set(item, frame.visible):
                yield from (
                    part for key in _listed(evaluator.sets.members(item, frame)) for part in key
                )
            else:
                yield from self._elements(evaluator.value(item, frame), frame)

    def _elements(self, value: Any, frame: Frame) -> list[Atom]:
        length = math.prod(value.shape) if isinstance(value, Vector) else 1
        flat = frame.vectors.packed(value, length) if isinstance(value, Vector) else value
        return spread(flat, length).tolist()  # type: ignore[no-any-return]

    def _shown(self, item: tree.Expression, frame: Frame) -> Iterator[str | Column]:
        evaluator, heading = self._evaluator, " ".join(item.span.text.split())
        name = item.base if isinstance(item, tree.Suffixed) else item
        is_whole = isinstance(name, tree.Reference) and name.name not in frame.visible
        entity = evaluator.scope.entities.get(tree.name_of(name)) if is_whole else None
        if isinstance(item, tree.Iterated) and _is_each(item):
            inner, _, key = evaluator.sets.expand(item.indexing, frame)
            keys = keys_of(key, inner.count) if key else [()] * inner.count
            for body in _flattened([item.body]):
                values = spread(evaluator.atom(body, inner), inner.count).tolist() if keys else []
                yield Column(" ".join(body.span.text.split()), dict(zip(keys, values)))
        elif isinstance(entity, SetEntity) and item is name:
            for position in range(entity.members.size):
                yield _set(entity.label(position), entity.members_at(position, item.span))
        elif evaluator.sets.is_set(item, frame.visible):
            yield _set(heading, evaluator.sets.members(item, frame))
        elif (
            isinstance(entity, Table)
            and item is name
            and entity.is_indexed
            and entity.kind == "param"
            and not entity.rule
        ):
            known, is_known, _ = entity.state
            keys = keys_of(entity.members.at(np.flatnonzero(is_known)), int(is_known.sum()))
            yield Column(heading, dict(zip(keys, known[is_known].tolist())))
        else:
            value = evaluator.value(item, frame)
            shape = value.shape if isinstance(value, Vector) else ()
            members = entity.members if entity else Members(Progression(1.0, 1.0, n) for n in shape)
            yield Column(heading, dict(zip(_listed(members), self._elements(value, frame))))


def _listed(members: Members) -> list[Key]:
    check_size(members.size)
    return members.keys()


def _label(atom: Atom) -> str:
    return formatted("%q", atom)


def _value(atom: Atom) -> str:
    return _label(atom) if isinstance(atom, str) else formatted("%.6g", atom + 0.0)


def _set(name: str, members: Members) -> str:
    shown = [",".join(map(_label, key)) for key in _listed(members)]
    shown = [f"({key})" if members.dimension > 1 else key for key in shown]
    return f"set {name} := {' '.join(shown)};\n\n"


def _table(columns: list[Column], keys: list[Key]) -> str:
    if keys == [()]:
        return "".join(f"{heading} = {_value(values[()])}\n" for heading, values in columns) + "\n"
    if not keys:
        return "".join(f"{column.heading}; #empty\n" for column in columns) + "\n"
    lines = [[*map(_label, key), *(_value(c.values[key]) for c in columns)] for key in keys]
    labels = len(keys[0])
    if len(columns) > 1:
        lines.insert(0, [":", *[""] * (labels - 1), *(column.heading for column in columns)])
    widths = [max(map(len, cells)) for cells in zip(*lines)]
    rows = [
        "  ".join(
            (c.ljust if k < labels else c.rjust)(w) for k, (c, w) in enumerate(zip(line, widths))
        )
        for line in lines
    ]
    head = rows.pop(0) if len(columns) > 1 else columns[0].heading + " [*]" * (labels == 1)
    return "\n".join([f"{head} :=", *rows, ";\n\n"])
