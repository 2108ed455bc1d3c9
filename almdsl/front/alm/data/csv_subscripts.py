"""Decide which column holds each subscript of a parameter: by its heading, then by its labels."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

import numpy as np

from almdsl.errors import ModelError, did_you_mean
from almdsl.front.alm.data.csv_cells import without_unit, words_of
from almdsl.front.alm.data.extents import axes_of
from almdsl.front.alm.declarations.tables import Table
from almdsl.front.alm.evaluation.entities import Entity, SetEntity
from almdsl.front.alm.evaluation.scope import dummies_of
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.syntax.numbers import label_in
from almdsl.front.alm.syntax.spreadsheet import Cell, Line
from almdsl.ir.columns import Atom, column_of
from almdsl.ir.members import MISSING, Members, Progression

# The words for the two ends of an arc, or the two axes of a matrix.
_ENDS = (
    {"from", "origin", "orig", "source", "src", "tail", "start", "row"},
    {"to", "destination", "dest", "target", "dst", "head", "end", "sink", "column", "col"},
)
_FILLERS = ("name", "names", "id", "code", "no", "number", "label", "key", "index")
_MOST_ORDERED = 6  # All orders of up to this many columns are tried.


class Subscript(NamedTuple):
    """What a declaration says of one of its subscripts."""

    names: tuple[str, ...]  # Its dummy and its sets.
    labels: Members | None  # What it can be, if that is known already.
    first: float | None  # Where it starts, if it counts in steps of 1.
    end: int | None = None  # Which of two like subscripts it is.

    def fit_of_heading(self, heading: str) -> int:
        """Higher is better, and 0 is no likeness."""
        heading, words, fit = without_unit(heading), words_of(heading), 0
        for name in self.names:
            if name.casefold() == heading.casefold():
                fit = max(fit, 8)
            elif len(name) > 2 and _singular(name) in map(_singular, ["_".join(words), *words]):
                fit = max(fit, 4)
            elif len(name) > 2 and did_you_mean(heading, [name]):
                fit = max(fit, 2)
        return fit + 3 * self.is_end(heading)

    def is_named_by(self, heading: str) -> bool:
        """The heading is one of its names and no more, as `Plant name` is for PLANTS."""
        words = words_of(heading)
        spellings = {"_".join(words), "_".join(w for w in words if w not in _FILLERS)} - {""}
        return any(
            name.casefold() == without_unit(heading).casefold()
            or (len(name) > 2 and _singular(name) in map(_singular, spellings))
            for name in (*self.names, *(name.rpartition(".")[2] for name in self.names))
        )

    def is_end(self, heading: str) -> bool:
        return self.end is not None and not _ENDS[self.end].isdisjoint(words_of(heading))

    @property
    def title(self) -> str:
        return self.names[-1] if self.names else "the index"

    def share_of(self, labels: Sequence[Atom]) -> float | None:
        """How many of these labels are known to be members, as a fraction."""
        if self.labels is None or not labels:
            return None
        return float(np.mean(self.labels.find([column_of(labels)], len(labels)) != MISSING))


def _singular(word: str) -> str:
    return re.sub(r"ies$", "y", word.casefold()).removesuffix("s").removesuffix("e")


def subscripts_of(table: Table) -> list[Subscript]:
    found = []
    for axis in axes_of(table):
        count = axis.parts.stop - axis.parts.start
        parts = list(_parts(table, axis.members, 0))
        parts = parts if len(parts) == count else [Subscript((), None, None)] * count
        dummies = axis.dummies if len(axis.dummies) == count else [""] * count
        first = _start_of(table, axis.counting) if axis.counting else None
        for dummy, part in zip(dummies, parts):
            found.append(
                part._replace(names=tuple(filter(None, (dummy, *part.names))), first=first)
            )
    return _with_ends(found)


def components_of(entity: SetEntity) -> list[Subscript]:
    """The parts of a set's members, with the sets that it is declared within."""
    rule, count = entity.attribute("within", "in"), entity.member_dimension
    parts = list(_parts(entity, rule.value, 0)) if rule and rule.value else []
    parts = parts if len(parts) == count else [Subscript((), None, None)] * count
    return _with_ends(
        parts if count > 1 else [parts[0]._replace(names=(*parts[0].names, entity.name))]
    )


def _with_ends(found: list[Subscript]) -> list[Subscript]:
    sets = [subscript.names[-1:] for subscript in found]
    for place, subscript in enumerate(found):
        alike = [k for k, name in enumerate(sets) if name == sets[place] or len(sets) == 2]
        if len(alike) == 2:
            found[place] = subscript._replace(end=alike.index(place))
    return found


def _start_of(table: Table, members: tree.Range) -> float:
    with suppress(ModelError):
        return float(table.evaluator.constant(members.first, table.evaluator.root))
    return 1.0


def _parts(table: Entity, node: tree.Expression, depth: int) -> Iterator[Subscript]:
    """A set of pairs is followed back to the sets that it is declared within."""
    entity, dimension = table.evaluator.scope.entities.get(tree.name_of(node)), 1
    with suppress(ModelError):
        dimension = table.evaluator.sets.dimension(node)
    known = _known_members(table, node)
    if dimension == 1:
        yield Subscript((entity.name,) if entity else (), known, None)
        return
    inner: Sequence[tree.Expression] = ()
    if isinstance(entity, SetEntity) and (rule := entity.attribute("within", "in", ":=", "=")):
        inner = [rule.value] if rule.value else []
    elif isinstance(node, tree.Binary) and node.operator == "cross":
        inner = node.left, node.right
    elif isinstance(node, tree.Braces):
        inner = [i.right if isinstance(i, tree.Binary) and dummies_of(i) else i for i in node.items]
    parts = [part for item in inner if depth < 10 for part in _parts(table, item, depth + 1)]
    if len(parts) != dimension:
        parts = [Subscript((), None, None)] * dimension
    for place, part in enumerate(parts):
        is_listed = known is not None and len(known.factors) == 1 and part.labels is None
        if known is not None and is_listed:
            labels = Members.listing([(key[place],) for key in known.keys()], 1)  # noqa: SIM118
            part = part._replace(labels=labels)
        yield part


def _known_members(table: Entity, node: tree.Expression) -> Members | None:
    """Nothing that is computed here is kept, since later data may change it."""
    scope = table.evaluator.scope
    try:
        return table.evaluator.sets.members(node, table.evaluator.root)
    except ModelError:
        return None
    finally:
        for name in scope.sources_of(node):
            scope.entities[name].forget()


def is_inferred(table: Table, subscript: Subscript) -> bool:
    """Its set has only the labels of earlier tables, and a later one may add more."""
    entities = table.evaluator.scope.entities
    return any(getattr(entities.get(name), "is_inferred", False) for name in subscript.names)


def labels_in(cells: Sequence[Cell]) -> list[Atom]:
    return [label_in(cell.text) for cell in cells if cell.text]


def counts_from_zero(cells: Sequence[Cell]) -> bool:
    """As the index and the columns that pandas makes up do."""
    return bool(cells) and all(cell.text == str(place) for place, cell in enumerate(cells))


def takes_zero(subscript: Subscript) -> bool:
    share = subscript.share_of([0.0])
    return bool(share) if share is not None else subscript.first is None or subscript.first <= 0


def in_declared_order(
    columns: list[int], header: Line, lines: list[Line], table: Table
) -> list[int]:
    if len(columns) < 2:
        return columns
    headings = [header[k].text if header else "" for k in columns]
    order = best_order(headings, [[line[k] for line in lines] for k in columns], table)
    return [columns[k] for k in order]


def best_order(headings: list[str], cells: list[list[Cell]], table: Table) -> list[int]:
    """The order that fits the headings best, and then the labels. Ties keep the file's order."""
    subscripts, given = subscripts_of(table), range(len(headings))
    if not 1 < len(headings) == len(subscripts) <= _MOST_ORDERED:
        return list(given)
    labels = list(map(labels_in, cells))
    fits = {
        (place, k): s.fit_of_heading(headings[k]) + (s.share_of(labels[k]) == 1) / 8
        for place, s in enumerate(subscripts)
        for k in given
    }
    return list(
        max(permutations(given), key=lambda order: sum(map(fits.__getitem__, enumerate(order))))
    )


def subscript_columns(
    columns: list[int], header: Line, lines: list[Line], table: Table, first_value: int
) -> list[int]:
    """Those of these columns that hold the subscripts. There may be too few."""
    subscripts, chosen = subscripts_of(table), dict[int, int]()
    fits = [
        (-s.fit_of_heading(header[k].text), k, place)
        for place, s in enumerate(subscripts)
        for k in columns
    ]
    for fit, k, place in sorted(fits):
        # A mere likeness, as of `part_weight` to PARTS, must be borne out by the labels.
        is_sure = (
            fit <= -8
            or len(subscripts) > 1
            or _plausibility(subscripts[place], k, header, lines, table, first_value)[0] > 0
        )
        if fit and is_sure and place not in chosen and k not in chosen.values():
            chosen[place] = k
    for place, subscript in enumerate(subscripts):
        free = [k for k in columns if k not in chosen.values()]
        if place in chosen or not free:
            continue
        ranks = {k: _plausibility(subscript, k, header, lines, table, first_value) for k in free}
        best = max(free, key=ranks.__getitem__)
        if ranks[best][0] > 0 or len(subscripts) > 1:
            chosen[place] = best
    return sorted(chosen.values())


def _plausibility(
    subscript: Subscript,
    column: int,
    header: Line,
    lines: list[Line],
    table: Table,
    first_value: int,
) -> tuple[bool, ...]:
    """The first part says whether the column could hold this subscript at all."""
    cells = [line[column] for line in lines]
    labels, is_left = labels_in(cells), column < first_value
    share = subscript.share_of(labels)
    numbers = [label for label in labels if type(label) is not str]
    is_made_up = not header[column].text and counts_from_zero(cells)
    is_key = len(labels) == len(cells) and (table.dimension > 1 or len(set(labels)) == len(labels))
    # By a majority, so that a slip among real subscripts is reported instead of passed over.
    is_whole = 2 * sum(isinstance(n, str) or n.is_integer() for n in numbers) >= len(cells)
    if is_made_up or header[column].text.startswith("Unnamed: "):
        could = not counts_from_zero(cells) or takes_zero(subscript)
    elif subscript.first is not None:
        could = (
            is_whole
            and (is_left or is_key)
            and (bool(share) or _may_count(subscript, labels, table))
        )
    else:
        could = is_left or (is_key and (bool(share) or is_whole or not numbers))
    is_known = share is not None and share > 0.5
    return could, is_known, not is_made_up, is_key, is_left, len(numbers) < len(labels)


def _may_count(subscript: Subscript, labels: list[Atom], table: Table) -> bool:
    """Whether the labels may be those of a range whose end they are to give. Years are not."""
    if subscript.labels is not None or subscript.first is None:
        return False
    near = subscript._replace(labels=Members([Progression(subscript.first, 1.0, len(labels))]))
    return table.rule is not None or bool(near.share_of(labels))
