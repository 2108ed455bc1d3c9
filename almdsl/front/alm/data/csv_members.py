"""Read the members of a set from a CSV file."""

from almdsl.front.alm.data.csv_cells import (
    TITLE_LINES,
    note,
    refuse_decimal_commas,
    two_readings,
    width_of,
    words_of,
)
from almdsl.front.alm.data.csv_subscripts import (
    Subscript,
    components_of,
    counts_from_zero,
    labels_in,
)
from almdsl.front.alm.data.values import give_value
from almdsl.front.alm.evaluation.entities import SetEntity
from almdsl.front.alm.syntax.spreadsheet import Cell, Line, Sheet

_HEADINGS = ("name", "member", "id", "from", "to")
# Words that head a list more often than they are in one.
_LIKELY_HEADINGS = {"value", "label", "code", "key", "index", "element", "item", "set", "list"}
_LIKELY_HEADINGS |= {"name", "member", "id", "location", "region", "country", "city", "category"}


def read_members(sheet: Sheet, lines: list[Line], entity: SetEntity) -> None:
    lines = [line[: width_of(line)] for line in lines]
    if not lines[0][0].text and counts_from_zero([line[0] for line in lines[1:]]):
        lines = [lines[0][1:], *(line[1:] for line in lines[1:])]
        if counts_from_zero(lines[0]):
            lines[0] = [lines[0][-1]._replace(text=entity.name)]
    while all(len(line) > 1 and not line[0].text for line in lines):
        lines = [line[1:] for line in lines]
    components, span = components_of(entity), lines[0][0].span
    if len(lines) == len(components) == 1 and len(lines[0]) > 1:
        refuse_decimal_commas(lines)
        lines = [[cell] for cell in lines[0]]
    lines = _without_titles(sheet, lines, entity, components)
    header, *rows = lines
    columns = _named_columns(header, rows, components)
    if not columns and len(components) == 1 < len(header) and _is_likely_heading(header[0]):
        columns = [0]
    if len(columns) == len(components) and (len(header) > 1 or len(components) > 1):
        if unused := [cell for k, cell in enumerate(header) if k not in columns]:
            note(entity, f"passed over the column `{unused[0].text}`", unused[0].span)
        rows = [
            [row[k] for k in columns if k < len(row)] if len(row) <= len(header) else row
            for row in rows
        ]
    elif not _is_header(sheet, header, rows, entity, components):
        rows = lines
    give_value(entity, [tuple(map(sheet.label, row)) for row in rows], False, span)


def _without_titles(
    sheet: Sheet, lines: list[Line], entity: SetEntity, components: list[Subscript]
) -> list[Line]:
    """What is above the header is a title if it is narrower, or words with a gap under them."""
    gaps = [line[0].start for line in sheet.blank_lines]
    for place, line in enumerate(lines[1:TITLE_LINES], 1):
        above = lines[place - 1]
        if len(above) > 1:
            break
        is_apart = " " in above[0].text and any(above[0].start < g < line[0].start for g in gaps)
        is_named = len(_named_columns(line, lines[place + 1 :], components)) == len(components)
        is_named |= len(components) == 1 and _is_likely_heading(line[0])
        is_under_prose = line[0].text == entity.name and " " in lines[0][0].text
        if is_named and (len(line) > 1 or is_apart or is_under_prose):
            return lines[place:]
    return lines


def _named_columns(header: Line, rows: list[Line], components: list[Subscript]) -> list[int]:
    """The column of each component, as far as headings name them."""
    columns: list[int] = []
    labels = {cell.text for row in rows for cell in row}
    for component in components:
        free = [k for k, cell in enumerate(header) if k not in columns and cell.text not in labels]
        free = [k for k in free if not component.share_of(labels_in([header[k]]))]
        is_wordy = [k for k in free if len(header[k].text) > 2 or header[k].text in component.names]
        found = [k for k in free if component.is_end(header[k].text)]
        columns += (found or [k for k in is_wordy if component.is_named_by(header[k].text)])[:1]
    return columns


def _is_header(
    sheet: Sheet, first: Line, rows: list[Line], entity: SetEntity, components: list[Subscript]
) -> bool:
    below = [cell for row in rows for cell in row]
    if below and all(map(sheet.is_number, below)) and not any(map(sheet.is_number, first)):
        return True
    if len(first) == len(components) and all(
        component.share_of(labels_in([cell])) for cell, component in zip(first, components)
    ):
        return False
    own = Subscript((entity.name, *(n for c in components for n in c.names)), None, None)

    def is_named(cell: Cell) -> bool:
        if cell.text.casefold() in _HEADINGS or cell.text == entity.name:
            return True
        if len(cell.text) <= 2:
            return cell.text.casefold() == entity.name.casefold() and all(
                len(other.text) > 2 for other in below
            )
        is_like = own.fit_of_heading(cell.text) > 2 and cell.text.isidentifier()
        is_like &= not any(own.fit_of_heading(other.text) > 2 for other in below)
        return own.is_named_by(cell.text) or (is_like and not cell.text[-1].isdigit())

    if all(map(is_named, first)):
        return True
    word, is_numbered = first[0].text, counts_from_zero(first) and bool(below)
    is_numbered &= not any(map(sheet.is_number, below))
    is_likely = all(map(_is_likely_heading, first))
    is_set_apart = bool(below) and all(_style(cell.text) != _style(word) for cell in below)
    if is_likely and (is_set_apart or word == "VALUE" or not below):
        note(entity, f"passed over `{word}`, as a heading", first[0].span)
        return True
    if is_likely or is_numbered:
        remedy = f"for a heading, write `{entity.name}`; for a member, put that heading above it"
        raise two_readings(f"`{word}`", "a heading", "a member", first[0].span, remedy)
    if is_set_apart and len(below) > 1 and all(cell.text.islower() for cell in below):
        remedy = f"if it is a heading, write `{entity.name}`"
        note(entity, f"`{word}` is read as a member of `{entity.name}`", first[0].span, remedy)
    return False


def _is_likely_heading(cell: Cell) -> bool:
    words = [word.removesuffix("s") for word in words_of(cell.text)]
    return bool(words) and _LIKELY_HEADINGS.issuperset(words)


def _style(word: str) -> tuple[bool, bool]:
    return word.isupper(), word.islower()
