"""Let the headings that name a parameter's sets decide which columns hold what.

A *long* table has a column for each subscript, and one of values. A *wide* one has the labels of
some subscripts across its top. Where nothing tells which is meant, the file is refused.
"""

import re
from itertools import islice
from typing import NamedTuple

from almdsl.errors import ModelError, show_choices
from almdsl.front.alm.data.csv_cells import (
    NO_VALUE,
    TITLE_LINES,
    entity_named,
    is_year,
    note,
    two_readings,
    width_of,
    words_of,
)
from almdsl.front.alm.data.csv_subscripts import (
    Subscript,
    counts_from_zero,
    labels_in,
    subscripts_of,
)
from almdsl.front.alm.declarations.tables import Table
from almdsl.front.alm.evaluation.entities import SetEntity
from almdsl.front.alm.syntax.spreadsheet import Cell, Line, Sheet

_VALUE_WORDS = {"value", "val", "amount", "quantity", "qty"}
_COUNTER_WORDS = {"period", "hour", "time", "step", "year", "month", "index", "id"}
_REMARK_WORDS = {"unit", "units", "name", "description", "remark", "remarks", "note", "notes"}
_REMARK_WORDS |= {"comment", "comments", "source"}
_SHORT = 2  # A name of so few letters is as likely to be a label.


class Layout(NamedTuple):
    """`keys` are the columns of subscripts. Each of `tops` has one more subscript across it."""

    header: Line
    rows: list[Line]
    keys: list[int]
    values: list[int]
    tops: list[Line]


def headed_layout(sheet: Sheet, lines: list[Line], table: Table) -> Layout | None:
    """The layout under the first line that names a subscript, if there is such a line."""
    subscripts = subscripts_of(table)
    head = lines[:TITLE_LINES] if subscripts else []
    names = [_named_columns(line, lines[k + 1 :], table, subscripts) for k, line in enumerate(head)]
    for place, (line, named) in enumerate(zip(head, names)):
        above, rows = lines[:place], lines[place + 1 :]
        later = zip(rows[: table.dimension - 1], names[place + 1 :])
        if any(_is_only_names(*pair) for pair in later):
            continue
        if any(names[place + 1 : place + 2]) and width_of(line) < width_of(rows[0]):
            continue  # A pivot table has the name of its columns' set above the header.
        if not named or not (layout := _layout(sheet, above, line, rows, named, table)):
            continue
        titles = above[: place - sum(top is not line for top in layout.tops)]
        is_short = all(len(line[k].text) <= _SHORT for k in named)
        if is_short and any(width_of(title) >= width_of(line) > 1 for title in titles):
            continue
        if data := next((title for title in titles if any(map(sheet.is_value, title))), None):
            if any(map(sheet.is_value, line)):
                if is_short:
                    return None
                raise _header_or_entry(line[min(named)], "remove what is above it")
            note(table, "passed over the lines above the header", data[0].span)
        return layout
    return None


def unnamed_layout(sheet: Sheet, lines: list[Line], table: Table) -> Layout | None:
    """For a first line that names no subscript, but cannot be an entry."""
    header, *rows = lines
    if table.dimension < 2 or table.holds_text or not rows or sheet.is_value(header[0]):
        return None
    numbers = [k for k, cell in enumerate(header) if sheet.is_value(cell)]
    if numbers and header[0].text:
        below = [line[numbers[0]] for line in rows if len(line) > numbers[0]]
        are_years = all(is_year(header[k]) for k in numbers) and not any(map(is_year, below))
        if len(numbers) < 2 or not are_years:
            return None
    elif not any(cell.text for cell in header[: table.dimension]):
        return None
    return _layout(sheet, [], header, rows, {}, table)


def names_a_subscript(line: Line, table: Table) -> bool:
    return width_of(line) > 1 and bool(_named_columns(line, [], table, subscripts_of(table)))


def _is_only_names(line: Line, named: dict[int, int]) -> bool:
    return 0 < len(named) == sum(bool(cell.text) for cell in line)


def _named_columns(
    line: Line, rows: list[Line], table: Table, subscripts: list[Subscript]
) -> dict[int, int]:
    """For each column whose heading names a subscript, the place of that subscript."""
    named: dict[int, int] = {}
    if len(line) < 2:
        return named
    words = [k for k, cell in enumerate(line) if cell.text[:1].isalpha()]

    def is_free(k: int) -> bool:
        is_repeated = any(row[k].text == line[k].text for row in rows if k < len(row))
        return k not in named and not is_repeated and not _is_label(line[k], rows, table)

    for place, subscript in enumerate(subscripts):
        found = (k for k in words if subscript.is_named_by(line[k].text) and is_free(k))
        named |= dict.fromkeys(islice(found, 1), place)
    ends = {
        k: place
        for place, subscript in enumerate(subscripts)
        for k in words[: len(subscripts) + 2]
        if place not in named.values() and subscript.is_end(line[k].text) and is_free(k)
    }
    # After a column of labels, `start` and `end` are more likely a grid's own.
    if len(ends) == len(set(ends.values())) == 2 and (
        0 in ends or "from" in words_of(line[min(ends)].text)
    ):
        named |= ends
    letters = {line[k].text for k in words if k not in named and len(line[k].text) == 1}
    for k, place in list(named.items()):
        if len(text := line[k].text) <= _SHORT:
            is_run = not letters.isdisjoint((text.lower(), text.upper(), chr(ord(text[0]) + 1)))
            is_whole = len(named) == len(subscripts) or text == subscripts[place].names[-1]
            if is_run or not is_whole:
                named = {k: place for k, place in named.items() if len(line[k].text) > _SHORT}
                break
    if not named and len(subscripts) == 1 and len(line[0].text) > _SHORT:
        # A subset's column is often headed by the whole set.
        entity = table.evaluator.scope.entities.get(line[0].text)
        if isinstance(entity, SetEntity) and not _is_label(line[0], rows, table):
            named[0] = 0
    return named


def _is_label(heading: Cell, rows: list[Line], table: Table) -> bool:
    """It is a known member, the model has it in quotes, or it also begins a row."""
    return (
        any(subscript.share_of(labels_in([heading])) for subscript in subscripts_of(table))
        or bool(re.search(f"(['\"]){re.escape(heading.text)}\\1", table.span.source.text))
        or any(line[0].text == heading.text for line in rows)
    )


def _layout(
    sheet: Sheet,
    above: list[Line],
    header: Line,
    rows: list[Line],
    named: dict[int, int],
    table: Table,
) -> Layout | None:
    missing = table.dimension - len(named)
    if missing and _is_only_names(header, named):
        return _under_tops(above[-missing:], header, rows, sorted(named), missing)
    width = max(map(width_of, [header, *rows]))
    is_title = width_of(header) == 1 and rows and not any(map(sheet.is_value, rows[0][1:]))
    if is_title or any(len(line) < width for line in (header, *rows)):
        return None
    keys, values = _sorted_columns(sheet, header, rows, named, table)
    if not values or len(keys) > table.dimension:
        return None
    promoted = 0
    while table.dimension - len(keys) > 1 and values and not sheet.is_value(header[values[0]]):
        keys, values, promoted = [*keys, values[0]], values[1:], promoted + 1
    layout = Layout(header, rows, sorted(keys), values, [])
    if table.dimension - len(keys) > 1 or not values:
        return None
    if len(keys) == table.dimension:
        return _long(sheet, layout, named, table)
    subscripts = subscripts_of(table)
    open_places = [p for p in range(table.dimension) if p not in named.values()]
    across = subscripts[open_places[-1]]
    if len(values) == 2 and _is_long(sheet, layout, table, across, is_likely=bool(promoted)):
        return layout._replace(keys=sorted([*keys, values[0]]), values=values[1:])
    only = header[values[0]]
    is_no_label = table.dimension > 2 or _VALUE_WORDS.issuperset(words_of(only.text))
    if (
        len(values) == 1
        and is_no_label
        and not (sheet.is_value(only) or _is_label(only, [], table))
    ):
        message = f"no column holds the subscript `{across.title}` of `{table.name}`"
        raise ModelError(message, only.span, "add one, or put its labels across the top")
    return layout._replace(tops=[header])


def _under_tops(
    tops: list[Line], header: Line, rows: list[Line], keys: list[int], count: int
) -> Layout | None:
    """pandas names the subscripts of the rows on a line of their own, under those of the top."""
    width = max(map(width_of, tops), default=0)
    if len(tops) < count or width <= len(keys) or not all(len(top) >= width for top in tops):
        return None
    return Layout(header, rows, keys, list(range(len(keys), width)), tops)


def _sorted_columns(
    sheet: Sheet, header: Line, rows: list[Line], named: dict[int, int], table: Table
) -> tuple[list[int], list[int]]:
    """The columns that hold subscripts for certain, and those that could hold values."""
    first = min(named, default=0)
    others = [k for k in range(len(header)) if k not in named]
    others = [k for k in others if header[k].text or any(k < len(r) and r[k].text for r in rows)]
    if first and not header[0].text and counts_from_zero([line[0] for line in rows]):
        others = others[1:] if len(others) > table.dimension - len(named) + 1 else others

    def holds_values(k: int) -> bool:
        is_remark = header[k].text.casefold() in _REMARK_WORDS
        if table.holds_text or not any(line[k].text not in NO_VALUE for line in rows):
            return not (is_remark and k > first + 1 and len(others) > 1)
        return any(
            sheet.is_value(line[k]) or sheet.amount(line[k]) is not None for line in rows
        ) or (_is_label(header[k], [], table))

    values = [k for k in others if k > first and holds_values(k)]
    if not values and any(len(header[k].text) > _SHORT for k in named):
        values = [k for k in others if header[k].text and holds_values(k)]
    spare = [k for k in others if k not in values and values and k < values[-1]]
    if len(named) == table.dimension:
        spare = []
    elif len(values) > 1 or any(sheet.is_value(header[k]) for k in values):
        remarks = [k for k in spare if header[k].text.casefold() in _REMARK_WORDS]
        surplus = len(named) + len(spare) + 1 - table.dimension
        spare = [k for k in spare if k not in remarks[::-1][: max(surplus, 0)]]
    return [*named, *spare], values


def _long(sheet: Sheet, layout: Layout, named: dict[int, int], table: Table) -> Layout | None:
    header, rows, keys, values, _ = layout
    subscripts = subscripts_of(table)
    headings = [header[k] for k in named]
    is_exact = any(header[k].text in subscripts[p].names[-1:] for k, p in named.items()) or any(
        cell.text in table.evaluator.scope.entities for cell in headings if len(cell.text) > _SHORT
    )
    is_short = all(len(cell.text) <= _SHORT for cell in headings)
    if table.dimension == len(rows) == 1 and (len(values) > 1 or sheet.is_value(rows[0][keys[0]])):
        if subscripts[0].share_of(labels_in([header[k] for k in values])):
            return Layout(header, rows, [], values, [header])
        if is_short and (width_of(header) > 2 or not is_exact):
            return None
        if not is_exact and not any(map(sheet.is_value, header)):
            raise _header_or_entry(headings[0], f"write `{subscripts[0].title}`")
    if len(values) > 1:
        values = [_value_column(header, values, table)]
    top = header[values[0]]
    if named and (table.holds_text or sheet.is_number(top)):
        below = [line[k] for line in rows for k in named]
        is_sure = (top.text == "0" and not is_short) or (
            bool(below) and all(map(sheet.is_number, below))
        )
        is_sure |= (
            is_year(top)
            and not any(is_year(line[values[0]]) for line in rows)
            and (is_exact or not is_short)
        )
        is_sure |= len(named) > 1 and (is_year(top) or top.text == "0")
        if is_short and not is_sure:
            is_alike = any(c.text.isalpha() and len(c.text) <= _SHORT for c in below)
            is_alike &= not (is_exact and all(c.text.islower() for c in below))
            if is_alike or not (is_exact or is_year(top)):
                return None
        elif not (is_sure or is_exact or table.holds_text):
            raise _header_or_entry(headings[0], f"head the values `{table.name}`")
    return layout._replace(values=values)


def _header_or_entry(heading: Cell, as_heading: str) -> ModelError:
    remedy = f"for a heading, {as_heading}; for a label, put a header above it"
    return two_readings(f"`{heading.text}`", "a heading", "a label", heading.span, remedy)


def _value_column(header: Line, values: list[int], table: Table) -> int:
    words = {k: set(words_of(header[k].text)) for k in values}
    for found in (
        [k for k in values if entity_named(header[k], table.evaluator.scope) is table],
        [k for k in values if words[k].issuperset(words_of(table.name))],
        [k for k in values if words[k] and words[k] <= _VALUE_WORDS],
    ):
        if len(found) == 1:
            return found[0]
    listed = show_choices([header[k].text for k in values[:12]])
    message = f"the values of `{table.name}` could be in the column {listed}"
    raise ModelError(message, header[values[0]].span, f"head one of them `{table.name}`")


def _is_long(
    sheet: Sheet, layout: Layout, table: Table, across: Subscript, is_likely: bool
) -> bool:
    """Two columns of numbers are either a subscript and its value, or the values of two labels."""
    header, rows, keys, (left, right), _ = layout
    one, other = header[left], header[right]
    if len({tuple(line[k].text for k in keys) for line in rows}) < len(rows):
        return all(line[k].text for line in rows for k in keys) and not sheet.is_value(one)
    if not header[keys[0]].text or sheet.is_value(one) or not rows:
        return False
    if any(_is_label(cell, rows, table) for cell in (one, other)):
        return False
    numbers = [sheet.number(line[left]) for line in rows]
    if table.holds_text:
        return table.dimension > 2
    if across.first is not None or across.share_of(labels_in([line[left] for line in rows])) == 1:
        return True
    if None in numbers:
        return False
    is_square = sum(s.names[-1:] == across.names[-1:] for s in subscripts_of(table)) > 1
    if is_likely or (is_square and all(sheet.is_number(line[k]) for line in rows for k in keys)):
        return True
    is_counter, is_also = (
        across.fit_of_heading(cell.text) > 0 or not _COUNTER_WORDS.isdisjoint(words_of(cell.text))
        for cell in (one, other)
    )
    is_hinted = (is_counter and not is_also) or _VALUE_WORDS.issuperset(words_of(other.text))
    are_whole = all(n is not None and n.is_integer() for n in numbers)
    if table.dimension > 2 and is_hinted and (are_whole or is_counter):
        return True
    if not are_whole:
        return False
    if not is_hinted and table.dimension == 2:
        return False
    raise two_readings(
        f"`{one.text}` and `{other.text}`",
        f"members of `{across.title}`",
        f"the headings of `{across.title}` and of the values",
        one.span.through(other.span),
        f"list the members of `{across.title}` first, or head the two columns"
        f" `{across.title}` and `{table.name}`",
    )
