"""What surrounds the data of a table: totals, units, footnotes and blank rows."""

import math
import re
from collections.abc import Callable, Sequence

from almdsl.errors import ModelError
from almdsl.front.alm.data.csv_cells import note, width_of
from almdsl.front.alm.data.csv_subscripts import is_inferred, labels_in, subscripts_of
from almdsl.front.alm.declarations.tables import Table
from almdsl.front.alm.syntax.spreadsheet import Cell, Line, Sheet

_TOTAL = re.compile(
    r"(?i)((.* |sub-?)?tota(l|ls|le|al|les|ux)|all|sum(s|me|a|ma)?|somm[ae]|(ins)?gesamt(summe)?"
    r"|overall|average|mean|razem|celkem|итого|всего|сумма|合计|合計|总计|Σ)\W*|total .*"
)
_DASH = re.compile("[-\u2010-\u2015\u2212]{1,3}")  # For a quantity that has no unit.
_NO_LABEL = re.compile(rf"(?i){_DASH.pattern}|units?:?")
_LABEL_REACH = 20  # How far among its values the label of a total may stand.
_ROUNDING = 0.005  # A total is often shown with fewer digits than its parts.


def without_totals(
    sheet: Sheet, lines: list[Line], columns: Sequence[int], table: Table, what: str = "row"
) -> list[Line]:
    """`columns` are those of values. A label that the model's own set lists is never a total."""
    listed = [s for s in subscripts_of(table) if not is_inferred(table, s)]

    end = min(max(columns) + 1, min(columns) + _LABEL_REACH)

    def is_member(cell: Cell) -> bool:
        return any(subscript.share_of(labels_in([cell])) for subscript in listed)

    def name_of(line: Line) -> Cell | None:
        named = (cell for cell in line[:end] if _TOTAL.fullmatch(cell.text))
        return None if table.holds_text else next((c for c in named if not is_member(c)), None)

    names = [name_of(line) for line in lines]
    plain = [line for line, name in zip(lines, names) if name is None]
    kept, group = list[Line](), list[Line]()
    for line, name in zip(lines, names):
        if name is None:
            kept.append(line)
            group.append(line)
        elif any(_sums_up(sheet, line, parts, columns, any, True) for parts in (group, plain)):
            note(table, f"passed over the {what} `{name.text}`, which sums up others", name.span)
            group = []
        elif line is lines[-1] and plain:
            remedy = f"remove the {what}; if it is a member, list it in its set"
            message = (
                f"`{name.text}` looks like a {what} of totals, but the others do not add up to it"
            )
            raise ModelError(message, name.span, remedy)
        else:
            note(table, f"`{name.text}` is read as a member, and not as a total", name.span)
            kept.append(line)
    if len(kept) == len(lines) > 2 and _sums_up(sheet, kept[-1], kept[:-1], columns, all, False):
        last, labels = kept[-1], [k for k in range(min(columns)) if kept[0][k].text]
        if labels and not any(last[k].text for k in labels):
            note(table, f"passed over the last {what}, which sums up the others", last[0].span)
            return kept[:-1]
        if len(kept) > 3 and not any(is_member(last[k]) for k in labels):
            message = f"the last {what} is the sum of the others, but is read as data"
            note(table, message, last[0].span, "if it is a total, remove it or label it `Total`")
    return kept


def _sums_up(
    sheet: Sheet,
    line: Line,
    parts: list[Line],
    columns: Sequence[int],
    quantifier: Callable[[list[bool]], bool],
    is_labelled: bool,
) -> bool:
    """Under a label that says so, a total may be rounded, an average, or left blank."""
    agreements = []
    for k in columns:
        if not is_labelled and False in agreements:
            break
        if (total := sheet.amount(line[k])) is not None and parts:
            found = sum(sheet.amount(part[k]) or 0.0 for part in parts)
            choices = (found, found / len(parts)) if is_labelled else (found,) * (found != 0)
            slack = _ROUNDING if is_labelled else 1e-12
            agreements.append(any(math.isclose(total, c, rel_tol=slack) for c in choices))
    return quantifier(agreements) if agreements else is_labelled and bool(parts)


def without_footnotes(sheet: Sheet, lines: list[Line], table: Table) -> list[Line]:
    """A footnote is one cell of words under a wider table, such as `Source: the census`."""
    end = len(lines)
    while end > 1 and width_of(lines[end - 1]) == 1 and not sheet.is_value(lines[end - 1][0]):
        end -= 1
    if end == len(lines):
        return lines
    above, first = lines[end - 1], lines[end][0]
    is_apart = any(
        above[0].span.start < b[0].span.start < first.span.start for b in sheet.blank_lines
    )
    is_prose = len(first.text.split()) > 1 and (
        ":" in first.text or is_apart or len(lines[end]) < len(above)
    )
    if not is_prose or table.holds_text or not any(map(sheet.is_value, above)):
        return lines
    if any(subscript.share_of(labels_in([first])) for subscript in subscripts_of(table)):
        return lines
    note(table, "passed over the text under the table", first.span)
    return lines[:end]


def without_units(
    sheet: Sheet, lines: list[Line], columns: Sequence[int], table: Table
) -> list[Line]:
    """The first row may hold a unit for each column, and then has no label of its own."""
    if not lines or table.holds_text:
        return lines
    first = lines[0]
    units = [first[k] for k in columns if first[k].text and not _DASH.fullmatch(first[k].text)]
    has_dash = any(_DASH.fullmatch(cell.text) for cell in first)
    is_marked = all(cell.text[0] in "([" for cell in units)
    if min(columns):
        is_marked |= bool(_NO_LABEL.fullmatch(first[0].text))
        is_over_numbers = len(lines) > 1 and all(sheet.is_number(line[0]) for line in lines[1:])
        is_likely = not first[0].text or (is_over_numbers and not sheet.is_value(first[0]))
    else:
        is_marked |= has_dash
        is_likely = len(units) > 1 and max(len(cell.text) for cell in units) < 7
    if has_dash and min(columns) and not first[0].text and not units:
        units = [cell for cell in first if cell.text]
    elif (
        not units
        or not (is_marked or (is_likely and len(lines) > 1))
        or any(sheet.is_value(c) or re.search(r"(^| )(?!1/\D)\d", c.text) for c in units)
    ):
        return lines
    note(table, "passed over this row, which is taken to hold units", units[0].span)
    return lines[1:]


def with_blank_rows(sheet: Sheet, lines: list[Line], after: Line, table: Table) -> list[Line]:
    """Where rows go by their position, a blank one may be a missing value or a mere gap.

    The size of the set tells which. Where that is to come from the rows, pandas' `""` is a value.
    """
    start, end = after[0].span.start if after else -1, lines[-1][0].span.start
    following = next((ln[0].span.start for ln in sheet.lines if ln[0].span.start > end), math.inf)
    blanks = [line for line in sheet.blank_lines if start < line[0].span.start < following]
    if not blanks:
        return lines
    members = subscripts_of(table)[0].labels
    if members is None:
        inner = [b for b in blanks if lines[0][0].span.start < b[0].span.start < end]
        blanks = [b for b in blanks if b[0].span.text == '""']
        if gap := next((line for line in inner if line not in blanks), None):
            remedy = 'for a missing value, write `""` or give the size of the set'
            note(table, "this blank line is not counted as a row", gap[0].span, remedy)
    else:
        inner = [line for line in blanks if line[0].span.start < end]
        lacking = members.size - len(lines)
        blanks = blanks[:lacking] if len(inner) <= lacking <= len(blanks) else []
    padded = [[line[0]] * len(lines[0]) for line in blanks]
    return sorted(lines + padded, key=lambda line: line[0].span.start)
