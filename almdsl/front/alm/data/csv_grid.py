"""Read a CSV file that is called after the one parameter that it holds."""

import re
from itertools import chain

import numpy as np

from almdsl.errors import ModelError, show_choices
from almdsl.front.alm.data.csv_cells import (
    NO_VALUE,
    check_widths,
    entity_named,
    filled_values,
    give_cells,
    give_in_order,
    give_nothing,
    is_year,
    note,
    refuse_decimal_commas,
    width_of,
    words_of,
)
from almdsl.front.alm.data.csv_layout import Layout, headed_layout, unnamed_layout
from almdsl.front.alm.data.csv_margins import (
    with_blank_rows,
    without_footnotes,
    without_totals,
    without_units,
)
from almdsl.front.alm.data.csv_subscripts import (
    Subscript,
    best_order,
    counts_from_zero,
    in_declared_order,
    is_inferred,
    labels_in,
    subscript_columns,
    subscripts_of,
    takes_zero,
)
from almdsl.front.alm.data.extents import axes_of, infer_from_keys
from almdsl.front.alm.declarations.tables import Entries, Table
from almdsl.front.alm.syntax.numbers import label_in
from almdsl.front.alm.syntax.spreadsheet import Cell, Line, Sheet
from almdsl.ir.columns import Key, column_of

_INDEX_HEADINGS = ("", "name", "id", "item", "key", "label", "index")


def read_grid(sheet: Sheet, lines: list[Line], table: Table) -> None:
    lines, title = without_footnotes(sheet, lines, table), list[Cell]()
    if layout := headed_layout(sheet, _without_margin(lines), table):
        return _read_layout(sheet, table, layout)
    while len(lines) > 1 and _is_title(sheet, *lines[:2]):
        title, *lines = lines
    lines = _without_pandas_labels(_without_margin(lines), table)
    if layout := unnamed_layout(sheet, lines, table):
        return _read_layout(sheet, table, layout)
    corner, has_number = lines[0][0], any(map(sheet.is_value, lines[0]))
    width = max(map(width_of, lines))
    if _is_one_entry_a_line(sheet, table, lines):
        _read_entries(sheet, table, lines)
    elif table.dimension == 2 and not sheet.is_value(corner):
        _read_labelled(sheet, table, lines)
    elif table.dimension == 1 and len(lines) == 2 and not (table.holds_text or has_number):
        check_widths(lines[1:], width_of(lines[0]), "the header")
        labels = [(sheet.label(cell),) for cell in lines[0][: width_of(lines[0])]]
        _give(sheet, table, list(zip(labels, lines[1])))
    elif not table.is_indexed and width == len(lines) == 1:
        give_cells(sheet, table, [((), corner)])
    else:
        check_widths(lines, width, "the widest")
        if width == table.dimension == 1:
            lines = with_blank_rows(sheet, lines, title, table)
            if title and entity_named(title[0], table.evaluator.scope) is not table:
                note(table, f"passed over `{title[0].text}`, as a heading", title[0].span)
        give_in_order(sheet, table, [line[:width] for line in lines], corner.span)
    return None


def _without_margin(lines: list[Line]) -> list[Line]:
    while all(len(line) > 1 and not line[0].text for line in lines):
        lines = [line[1:] for line in lines]
    return lines


def _is_title(sheet: Sheet, line: Line, below: Line) -> bool:
    is_short = sum(bool(cell.text) for cell in line) == 1 < width_of(below) and bool(line[0].text)
    is_short |= width_of(line) == 1 or (width_of(line) < width_of(below) and not below[0].text)
    is_short |= any(cell.text == "Column Labels" for cell in line)  # Over a pivot table.
    has_unit = re.fullmatch(r"[-+]?[0-9.,]+ ?\D{1,3}", line[0].text)  # Such as 1.5 kg.
    return is_short and not (has_unit or any(map(sheet.is_value, line)))


def _without_pandas_labels(lines: list[Line], table: Table) -> list[Line]:
    """pandas numbers unnamed rows and columns from 0, which says nothing of a set such as 1..n."""
    subscripts, header = subscripts_of(table), lines[0][: width_of(lines[0])]
    if len(lines) < 2 or len(subscripts) not in (1, 2):
        return lines
    if not header[0].text and counts_from_zero([line[0] for line in lines[1:]]):
        is_numbered = counts_from_zero(header[1:]) if len(subscripts) == 2 else len(header) == 2
        if is_numbered and not all(map(takes_zero, subscripts)):
            return [line[1:] for line in lines[1:]]
    elif counts_from_zero(header) and (len(header) > 1) == (len(subscripts) == 2):
        rows = subscripts[0].labels
        if rows is not None and rows.size == len(lines) - 1:
            return lines[1:]
        if rows is None:
            remedy = "if it is the header that pandas writes, save with `header=False`"
            note(table, "the first line is read as values", header[0].span, remedy)
    return lines


def _is_one_entry_a_line(sheet: Sheet, table: Table, lines: list[Line]) -> bool:
    """Whether each line has subscripts and then one value."""
    width = table.dimension + 1
    if width == 1 or len(lines) == 1 or max(map(width_of, lines)) != width:
        return False
    if _is_numbered_header(sheet, lines, table):
        return True
    if width == 2:  # Two names over two numbers are the labels of a vector.
        return len(lines) > 2 or sheet.is_value(lines[0][-1]) or not sheet.is_number(lines[1][0])
    if width > 3:
        return True
    # Three columns could also be a grid, whose row labels differ and whose cells are values.
    if sheet.is_number(lines[0][0]) and sheet.is_number(lines[0][1]):
        return False
    repeats = len({line[0].text for line in lines}) < len(lines)
    second = lines[-1][min(1, len(lines[-1]) - 1)]
    is_label = second.text not in NO_VALUE and not (sheet.is_number(second) or table.holds_text)
    return bool(lines[0][0].text) and (repeats or is_label)


def _is_numbered_header(sheet: Sheet, lines: list[Line], table: Table) -> bool:
    """People head values with their year, and pandas heads those that have no name with 0."""
    *names, last = lines[0][: table.dimension + 1]
    if not (last.text == "0" or is_year(last)) or len(names) < table.dimension:
        return False

    def is_heading(column: int, subscript: Subscript) -> bool:
        cell, below = names[column], [line[column] for line in lines[1:] if len(line) > column]
        if cell.text.casefold() in _INDEX_HEADINGS:
            return True
        if last.text == "0" and subscript.fit_of_heading(cell.text) > 2:
            if len(cell.text) <= 2:
                is_alike = (
                    len(c.text) <= 2
                    and c.text.isalpha()
                    and c.text.islower() == cell.text.islower()
                    for c in below
                )
                return not subscript.share_of([cell.text]) and (
                    table.dimension > 1 or not any(is_alike)
                )
            return not any(subscript.fit_of_heading(other.text) > 2 for other in below[:3])
        if subscript.labels is None or is_inferred(table, subscript):
            if is_year(last):
                return not sheet.is_number(cell) and all(map(sheet.is_number, below))
            if subscript.share_of(labels_in(below)) == 0:
                return False
        elif is_year(last) and len({c.text for c in below}) < subscript.labels.size:
            return False  # It could be a slip for the member that is missing.
        return _is_no_label(cell, subscript)

    return all(is_heading(*pair) for pair in enumerate(subscripts_of(table)))


def _is_no_label(cell: Cell, subscript: Subscript) -> bool:
    is_text = isinstance(label_in(cell.text), str)
    return is_text and (subscript.first is not None or subscript.share_of([cell.text]) == 0)


def _read_entries(sheet: Sheet, table: Table, lines: list[Line]) -> None:
    last, header = table.dimension, list[Cell]()
    check_widths(lines, last + 1, "an entry")
    value = lines[0][last]
    is_heading = bool(value.text) and not (table.holds_text or sheet.is_value(value))
    if is_heading or _is_numbered_header(sheet, lines, table):
        header, *lines = lines
        if is_year(value):
            note(table, "the first line is read as a header", value.span)
    else:
        refuse_decimal_commas(lines)
        is_odd = value.text == "0" or (is_year(value) and sum(is_year(n[last]) for n in lines) == 1)
        is_open = subscripts_of(table)[0].labels is None
        if is_odd and is_open and not any(map(sheet.is_number, lines[0][:last])):
            remedy = f"if it is a header, head the values `{table.name}`"
            note(table, "the first line is read as an entry", value.span, remedy)
    columns = list(range(last))
    if header and not any(s.fit_of_heading(header[0].text) for s in subscripts_of(table)):
        # The values need not come last, if the other headings say that those are subscripts.
        named = subscript_columns(list(range(last + 1)), header, lines, table, last + 1)
        if any(s.fit_of_heading(header[last].text) > 2 for s in subscripts_of(table)):
            columns, last = named, min(set(range(last + 1)) - set(named))
    _read_long(sheet, table, Layout(header, lines, columns, [last], []))


def _read_labelled(sheet: Sheet, table: Table, lines: list[Line]) -> None:
    header, width = lines[0], width_of(lines[0])
    if width < 2 or (len(lines) < 2 and header[0].text):
        remedy = "give a grid of numbers, with or without labels along its top and its left side"
        raise ModelError(f"this is no grid for `{table.name}`", header[0].span, remedy)
    check_widths(lines[1:], width, "the header")
    if width > 2 and _holds_remarks(sheet, [line[width - 1] for line in lines], table):
        width -= 1
    _read_layout(sheet, table, Layout(header, lines[1:], [0], list(range(1, width)), [header]))


def _read_layout(sheet: Sheet, table: Table, layout: Layout) -> None:
    header, rows, keys, values, tops = layout
    used = {*keys, *values} if keys else {0, *values}
    check_widths(rows, max(width_of(header), max(used) + 1), "the header")
    if unused := [cell for k, cell in enumerate(header) if cell.text and k not in used]:
        listed = show_choices([cell.text for cell in unused[:12]], "and")
        note(table, f"passed over the column{'s' * (len(unused) > 1)} {listed}", unused[0].span)
    if rows := without_units(sheet, rows, values, table):
        (_read_wide if tops else _read_long)(sheet, table, layout._replace(rows=rows))
    else:
        give_nothing(table, header[0].span)


def _read_long(sheet: Sheet, table: Table, layout: Layout) -> None:
    header, rows, columns, (last,), _ = layout
    rows = without_totals(sheet, rows, [last], table)
    columns = in_declared_order(columns, header, rows, table)
    keys = [tuple(sheet.label(line[k]) for k in columns) for line in rows]
    _give(sheet, table, [(key, line[last]) for key, line in zip(keys, rows)])


def _read_wide(sheet: Sheet, table: Table, layout: Layout) -> None:
    header, rows, keys, values, tops = layout
    rows = without_totals(sheet, rows, values, table)
    rows, tops = _filled_down(rows, keys[:-1]), [*map(_filled_across, tops[:-1]), tops[-1]]
    transposed = list(zip(*tops, *rows))
    columns = [list(transposed[k]) for k in values]
    columns = without_totals(sheet, columns, range(len(tops), len(columns[0])), table, "column")
    down = [[line[k] for line in rows] for k in keys]
    across = [[column[k] for column in columns] for k in range(len(tops))]
    if tops == [header] and len(keys) == 1:
        order = [1, 0] if _is_transposed(header[keys[0]], down[0], across[0], table) else [0, 1]
    else:
        corners = ["" if top is header else top[values[0] - 1].text for top in tops]
        order = best_order([*(header[k].text for k in keys), *corners], down + across, table)
    row_keys = [tuple(sheet.label(line[k]) for k in keys) for line in rows]
    column_keys = [tuple(map(sheet.label, column[: len(tops)])) for column in columns]
    cells = list(chain.from_iterable(list(zip(*columns))[len(tops) :]))
    _give_grid(sheet, table, row_keys, column_keys, order, cells)


def _filled_down(rows: list[Line], columns: list[int]) -> list[Line]:
    """A pivot table shows an outer label only where it changes."""
    filled = rows[:1]
    for line in rows[1:]:
        gaps = [k for k in columns if not line[k].text]
        filled.append(
            [filled[-1][k] if k in gaps else c for k, c in enumerate(line)] if gaps else line
        )
    return filled


def _filled_across(top: Line) -> Line:
    return [line[0] for line in _filled_down([[cell] for cell in top], [0])]


def _give_grid(
    sheet: Sheet, table: Table, down: list[Key], across: list[Key], order: list[int], cells: Line
) -> None:
    """`cells` go row by row. A whole key is a row's and a column's, put in this `order`."""

    def joined(rows: list[Key], columns: list[Key]) -> list[Key]:
        return [tuple((*row, *column)[k] for k in order) for row in rows for column in columns]

    has_repeats = len(set(down)) < len(down) or len(set(across)) < len(across)
    if has_repeats or len(list(axes_of(table))) < len(order):
        return _give(sheet, table, list(zip(joined(down, across), cells)))
    filled, values, place = filled_values(sheet, table, cells)
    rows, columns = np.divmod(filled, len(across))
    parts = [column_of(part)[rows] for part in zip(*down)]
    parts += [column_of(part)[columns] for part in zip(*across)]
    if len(filled):
        table.give(Entries([parts[k] for k in order], values, place))
    edges = joined(down[:1], across) + joined(down, across[:1])
    return infer_from_keys(table, edges, cells[0].span)


def _holds_remarks(sheet: Sheet, column: Line, table: Table) -> bool:
    heading, *cells = column
    is_member = any(subscript.share_of(labels_in([heading])) for subscript in subscripts_of(table))
    has_words = any(cell.text.replace(" ", "").isalpha() for cell in cells)
    return has_words and not (is_member or table.holds_text or any(map(sheet.is_value, cells)))


def _is_transposed(corner: Cell, down: Line, across: Line, table: Table) -> bool:
    """The corner may say which set the rows are, as `market` does; or else the labels may."""
    first, second = subscripts_of(table)
    rows, columns = labels_in(down), labels_in(across)
    as_given, turned = (
        (first.share_of(a) == 1) + (second.share_of(b) == 1)
        for a, b in ((rows, columns), (columns, rows))
    )
    name = re.split(r"[\\/|]", corner.text)[0].strip()
    if not (lead := second.fit_of_heading(name) - first.fit_of_heading(name)):
        return turned > as_given
    # A corner may also name what is beside it, as in `year,2025,2030`.
    named = second if lead > 0 else first
    is_beside = named.share_of(rows) == 0 and named.share_of(columns) == 1
    if named.labels is None and words_of(name) in (["year"], ["years"]):
        is_beside = all(map(is_year, across)) and all(isinstance(row, str) for row in rows)
    return (lead > 0) != is_beside


def _give(sheet: Sheet, table: Table, cells: list[tuple[Key, Cell]]) -> None:
    give_cells(sheet, table, cells)
    infer_from_keys(table, [key for key, _ in cells], cells[0][1].span)
