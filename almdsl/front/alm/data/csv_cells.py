"""What all layouts of a CSV file share: headings, even lines, and cells as values."""

import re
from collections.abc import Callable
from itertools import chain, compress
from operator import itemgetter
from typing import Any

import numpy as np

from almdsl.errors import Diagnostic, ModelError, Span, counted
from almdsl.front.alm.data.extents import infer_empty, infer_from_shape
from almdsl.front.alm.data.values import array_for
from almdsl.front.alm.declarations.tables import Entries, Table
from almdsl.front.alm.evaluation.entities import Entity, SetEntity
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.syntax.spreadsheet import Cell, Line, Sheet
from almdsl.ir.columns import Array, Key, column_of, show_member

NO_VALUE = ("", ".")
TITLE_LINES = 30  # A header is looked for this far down.
# A unit, as in `t (s)` or `y [m]`. With no space before it, a bracket would be a subscript.
_UNIT = re.compile(r"\s*\([^()0-9][^()]*\)$|\s+(\([^()]*\)|\[[^][]*\])$")


def width_of(line: Line) -> int:
    width = len(line)
    while width and not line[width - 1].text:
        width -= 1
    return width


def words_of(heading: str) -> list[str]:
    spaced = re.sub(r"([a-z])([A-Z])", r"\1 \2", without_unit(heading))
    return re.findall(r"[^\W_]+", spaced.casefold())


def is_year(cell: Cell) -> bool:
    return bool(re.fullmatch(r"19[5-9][0-9]|20[0-9][0-9]|2100", cell.text))


def without_unit(heading: str) -> str:
    return _UNIT.sub("", heading)


def entity_named(cell: Cell, scope: Scope[Entity]) -> Table | SetEntity | None:
    """The entity that a heading names; case matters only where it must."""
    if cell.text[:1] in "-.0123456789":
        return None
    text = without_unit(cell.text)
    candidates = [e for e in scope.entities.values() if isinstance(e, Table | SetEntity)]
    found = [e for e in candidates if e.name == text]
    spelling = re.sub(r"[\s-]+", "_", text).casefold()
    found = found or [e for e in candidates if e.name.casefold() == spelling]
    if len(found) > 1:
        message = f"`{text}` could be `{found[0].name}` or `{found[1].name}`"
        raise ModelError(message, cell.span, "write it exactly as the model does")
    return found[0] if found else None


def table_names(scope: Scope[Entity]) -> list[str]:
    return [name for name, entity in scope.entities.items() if isinstance(entity, Table)]


def names_a_table(line: Line, scope: Scope[Entity]) -> bool:
    return any(isinstance(entity_named(cell, scope), Table) for cell in line)


def note(entity: Entity, message: str, span: Span, remedy: str = "") -> None:
    entity.evaluator.notes[span.place, message] = Diagnostic(message, span, remedy, "note")


def two_readings(what: str, one: str, other: str, span: Span, remedy: str) -> ModelError:
    return ModelError(f"{what} could be {one}, or {other}", span, remedy)


def refuse_decimal_commas(lines: list[Line]) -> None:
    spans = (line[0].span.through(line[-1].span) for line in lines)
    if all(re.fullmatch(r"[-+]?[0-9]+,[0-9]+", span.text) for span in spans):
        first = lines[0][0].span.through(lines[0][-1].span)
        remedy = "write decimals with a point; head subscripts and values with their names"
        raise ModelError(f"`{first.text}` could be one number or two", first, remedy)


def give_nothing(table: Table, span: Span) -> None:
    """A header with no rows under it."""
    note(table, "there are no rows under this header", span)
    infer_empty(table, span)


def check_widths(lines: list[Line], width: int, what: str) -> None:
    for line in lines:
        if width_of(line) > width or len(line) < width:
            raise ModelError(
                f"this line has {counted(max(width_of(line), min(len(line), width)), 'cell')},"
                f" but {what} has {width}",
                line[0].span.through(line[-1].span),
                "give every line the same columns; with decimal commas, separate cells by `;`",
            )


def filled_values(
    sheet: Sheet, table: Table, cells: list[Cell]
) -> tuple[Array, Array, Callable[[int], Span]]:
    """Which of the cells hold a value, those values, and the place of each. No cell is kept."""
    is_filled = [cell.text not in NO_VALUE for cell in cells]
    filled = np.flatnonzero(np.frombuffer(bytes(is_filled), dtype=bool))
    cells, source = list(compress(cells, is_filled)), sheet.source
    starts, ends = (np.fromiter(map(itemgetter(k), cells), np.intp, len(cells)) for k in (2, 3))
    values = sheet.values(cells, table.holds_text)
    return filled, values, lambda entry: Span(source, starts.item(entry), ends.item(entry))


def give_in_order(sheet: Sheet, table: Table, grid: list[Line], span: Span) -> None:
    """Cells with no labels, in the order of the table's sets."""
    shape, cells = (len(grid), len(grid[0])), list(chain.from_iterable(grid))
    filled, values, place = filled_values(sheet, table, cells)
    infer_from_shape(table, shape, span)

    def entries() -> Entries:
        array_for(
            np.zeros(np.squeeze(np.zeros(shape)).shape or 1), table.members.shape, table.name, span
        )
        return Entries(table.members.at(filled), values, place)

    table.sources.append(entries)


def give_cells(sheet: Sheet, table: Table, cells: list[tuple[Key, Cell]]) -> None:
    cells = [(key, cell) for key, cell in cells if cell.text not in NO_VALUE]
    seen: set[Key] = set()
    for key, cell in cells:
        if key in seen:
            raise ModelError(
                f"{show_member(table.name, key)} is given twice", cell.span, "remove one"
            )
        seen.add(key)
    if cells:
        columns: Any = [column_of(part) for part in zip(*(key for key, _ in cells))]
        values = sheet.values([cell for _, cell in cells], table.holds_text)
        table.give(Entries(columns, values, lambda entry: cells[entry][1].span))
