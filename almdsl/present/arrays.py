"""The arrays of a result as small tables, for a terminal or a page."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from almdsl.errors import ModelError
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, Key, show_member
from almdsl.present.along_time import time_tables
from almdsl.present.cells import aligned, width_of
from almdsl.present.limits import Limited, for_reading
from almdsl.results.labels import plain_label
from almdsl.results.named import name_in
from almdsl.results.outcome import Outcome
from almdsl.results.selection import EVERY, Selection, select

LISTED_BLOCKS = 30
_MOST_LINES = 30  # An array that takes more is abridged, unless it is asked for.
_MOST_LINES_OF_MULTIPLIERS = 12
_MOST_CELLS = 400
_SHORTEST_COLUMN = 4
_LINE_WIDTH = 100
_OF_CONSTRAINTS = ["constraint", *Limited._fields]


class Table(NamedTuple):
    header: list[str]  # Empty for lines of a label and a value.
    rows: list[list[str]]
    abridged: Block | None = None
    # For the lines of one array: its name and members, should it become a column beside others.
    title: str = ""
    members: tuple[Key, ...] = ()


def number(value: float) -> str:
    return f"{value + 0.0:.7g}"


def overview(result: Outcome) -> dict[str, list[Table]]:
    """By heading, what is shown of a result when nothing is named."""
    problem, (variables, constraints) = result.problem, for_reading(result)
    own, rows = (
        [block for block in blocks if not result.problem.is_along_time(block.name)]
        for blocks in (problem.model.variables, problem.model.constraints)
    )
    defined = [name for name in problem.reports if not result.problem.is_along_time(name)]
    remark = "" if result.solved else " at the best point seen"
    sections = {
        f"variables{remark}": _tables(
            (_briefly(block, variables.value) for block in own), len(own)
        ),
        f"along time{remark}": [
            Table(header, [[f"{value + 0.0:.6g}" for value in line] for line in lines.tolist()])
            for header, lines in (time_tables(result) if problem.time else ())
        ],
        "defined variables": _tables((_defined(result, name) for name in defined), len(defined)),
        "multipliers": _tables(
            (_briefly(block, constraints.multiplier, _MOST_LINES_OF_MULTIPLIERS) for block in rows),
            len(rows) if result.solved and (problem.model.objective or not problem.time) else 0,
        ),
    }
    return {heading: tables for heading, tables in sections.items() if tables}


def _tables(tables: Iterable[Table], count: int) -> list[Table]:
    listed = list(islice(tables, min(count, LISTED_BLOCKS)))
    rest = Table([], [["...", f"and {count - LISTED_BLOCKS:,} more"]])
    return listed + [rest] * (count > LISTED_BLOCKS)


def _defined(result: Outcome, name: str) -> Table:
    try:
        return _briefly(*result.problem.reports[name](result.variables.flat, result.inputs.flat))
    except ModelError as error:  # One that the model does not use may lack its data.
        return Table([], [[name, f"no value: {error.diagnostics[0].message}"]])


def _briefly(block: Block, values: Array, most_lines: int = _MOST_LINES) -> Table:
    own = values[block.positions]
    if block.size <= _MOST_CELLS:
        keys = block.keys()
        pattern = (EVERY,) * len(keys[0]) if keys else ()
        table = _whole(Selection(block, pattern, keys, np.arange(0), own))
        if len(text_lines([table])) <= most_lines + bool(table.header):
            return table
    *first, last = (f"{value + 0.0:.4g}" for value in own[[0, 1, 2, -1]])
    extent = f"{' x '.join(map(str, block.shape))} values from {own.min() + 0.0:.4g}"
    text = f"{extent} to {own.max() + 0.0:.4g}: {', '.join(first)}, ..., {last}"
    return Table([], [[block.name, text]], block)


def _whole(part: Selection) -> Table:
    """A grid, with the last free subscript across, if that is at least half full."""
    name, texts = part.block.name, list(map(number, part.values.tolist()))
    free = [axis for axis, wanted in enumerate(part.pattern) if wanted == EVERY]
    if len(free) > 1:
        places: list[tuple[Key, Key]] = [
            (tuple(key[axis] for axis in free[:-1]), (key[free[-1]],)) for key in part.keys
        ]
        down = dict.fromkeys(row for row, _ in places)
        across = list(dict.fromkeys(column for _, column in places))
        if len(across) > 1 and len(down) * len(across) <= 2 * len(places):
            if len(places) < len(down) * len(across) and _are_numbers(across):
                across.sort()  # Gaps in the first rows would otherwise set the order.
            cells = dict(zip(places, texts))
            rows = [
                [f"  {plain_label(row)}", *(cells.get((row, column), ".") for column in across)]
                for row in down
            ]
            return Table([show_member(name, part.pattern), *map(plain_label, across)], rows)
    rows = [[show_member(name, key), text] for key, text in zip(part.keys, texts)]
    members = tuple(tuple(key[axis] for axis in free) for key in part.keys)
    title = name if len(free) == len(part.pattern) else show_member(name, part.pattern)
    return Table([], rows or [[name, "no members"]], None, title, members)


def _are_numbers(keys: Iterable[Key]) -> bool:
    return not any(isinstance(atom, str) for key in keys for atom in key)


def chosen(result: Outcome, labels: Iterable[str]) -> list[Table]:
    """Each name or slice in full. A constraint comes with its limits and its multiplier."""
    problem, (variables, constraints) = result.problem, for_reading(result)
    objective, tables = problem.model.objective, []
    for label in labels:
        if objective and label == objective.name:
            tables.append(Table([], [[label, f"{result.objective:.10g}"]]))
            continue
        is_defined = name_in(label).strip() in problem.reports
        point = result.variables.flat if is_defined else variables.value
        part = select(problem, label, point, result.inputs.flat, constraints.value)
        is_constraint = part.block.name in problem.constraints.blocks
        tables.append(_with_limits(part, constraints) if is_constraint else _whole(part))
    return tables


def _with_limits(part: Selection, constraints: Limited) -> Table:
    lines = np.column_stack(constraints)[part.positions].tolist()
    labels = (show_member(part.block.name, key) for key in part.keys)
    rows = [[label, *map(number, line)] for label, line in zip(labels, lines)]
    return Table(_OF_CONSTRAINTS, rows)


def _side_by_side(tables: Iterable[Table]) -> Iterator[Table]:
    for members, group in groupby(tables, key=lambda table: table.members):
        alike = list(group)
        if len(alike) == 1 or len(members) < _SHORTEST_COLUMN:
            yield from alike
            continue
        columns = ([value for _, value in table.rows] for table in alike)
        rows = map(list, zip(map(plain_label, members), *columns))
        yield Table(["", *(table.title for table in alike)], list(rows))


def joined(tables: Iterable[Table]) -> list[Table]:
    """Neighbours with the same members become columns, and other lists become one list."""
    found: list[Table] = []
    for header, rows, *_ in _side_by_side(tables):
        if not found or found[-1].header != header or header not in ([], _OF_CONSTRAINTS):
            found.append(Table(header, []))
        found[-1].rows.extend(rows)
    return found


def text_lines(tables: Iterable[Table]) -> list[str]:
    lines: list[str] = []
    for header, rows, *_ in joined(tables):
        for piece in _narrow_pieces([header, *rows]) if header else [rows]:
            lines += [""] * bool(lines) + aligned(piece)
    return lines


def _narrow_pieces(rows: Sequence[Sequence[str]]) -> Iterator[list[list[str]]]:
    """A wide grid goes on below, with its labels again."""
    of_labels, *widths = (2 + max(map(width_of, column)) for column in zip(*rows))
    first, used = 1, of_labels
    for column, width in enumerate(widths, 1):
        if column > first and used + width > _LINE_WIDTH:
            yield [[row[0], *row[first:column]] for row in rows]
            first, used = column, of_labels
        used += width
    yield [[row[0], *row[first:]] for row in rows]
