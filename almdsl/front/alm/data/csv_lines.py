"""Read a table in which each line starts with a parameter's name."""

from almdsl.errors import ModelError, did_you_mean
from almdsl.front.alm.data.csv_cells import (
    check_widths,
    entity_named,
    give_cells,
    give_in_order,
    names_a_table,
    table_names,
    width_of,
)
from almdsl.front.alm.data.csv_margins import without_totals
from almdsl.front.alm.data.csv_subscripts import (
    counts_from_zero,
    labels_in,
    subscripts_of,
    takes_zero,
)
from almdsl.front.alm.data.extents import infer_from_keys
from almdsl.front.alm.declarations.tables import Table
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.syntax.spreadsheet import Line, Sheet

_CORNERS = ("", "name", "parameter", "param")


def is_named_line(sheet: Sheet, line: Line, scope: Scope[Entity]) -> bool:
    table = entity_named(line[0], scope)
    if not isinstance(table, Table) or table.dimension > 1 or width_of(line) < 2:
        return False
    is_text = table.holds_text and not table.is_indexed and not names_a_table(line[1:], scope)
    is_late = table.is_indexed and not line[1].text and sheet.is_value(line[width_of(line) - 1])
    return is_text or is_late or sheet.is_value(line[1])


def read_named_lines(
    sheet: Sheet, lines: list[Line], first: int, scope: Scope[Entity], only: Table | None = None
) -> None:
    """Lines of `name, value` with any remarks after it, or of a name and a whole vector."""
    seen: set[str] = set()
    named = (k for k, line in enumerate(lines) if is_named_line(sheet, line, scope))
    top = min(first, next(named, first)) - 1
    header = lines[top] if top >= 0 else []
    for place, line in enumerate(lines):
        if only is not None and place != first:
            continue
        if place < first and not any(map(sheet.is_number, line[1:2])):
            continue
        if place == top and _is_header(header, entity_named(lines[top + 1][0], scope)):
            continue
        name, *cells = line[: width_of(line)]
        table = entity_named(name, scope)
        if not isinstance(table, Table):
            remedy = did_you_mean(name.text, table_names(scope), "remove this line")
            raise ModelError(f"`{name.text}` is not a parameter of the model", name.span, remedy)
        if table.name in seen:
            raise ModelError(f"`{table.name}` is given twice", name.span, "remove one")
        seen.add(table.name)
        while len(cells) > 1 and not table.is_indexed and not sheet.is_number(cells[-1]):
            cells.pop()
        if table.dimension == 1 and _has_labels(header, line, table):
            _give_by_labels(sheet, table, header, line)
        elif table.is_indexed and cells:
            give_in_order(sheet, table, [cells], name.span)
        else:
            check_widths([[name, *cells]] * bool(cells), 2, "a name with its value")
            give_cells(sheet, table, [((), cell) for cell in cells])


def _is_header(line: Line, table: object) -> bool:
    if line[0].text.casefold() in _CORNERS:
        return True
    subscripts = subscripts_of(table) if isinstance(table, Table) else []
    return any(subscript.is_named_by(line[0].text) for subscript in subscripts)


def _has_labels(header: Line, line: Line, table: Table) -> bool:
    """Whether the header has the members of the vector's set across it."""
    labels, (subscript,) = header[1 : width_of(header)], subscripts_of(table)
    if not labels or width_of(header) < width_of(line):
        return False
    if counts_from_zero(labels) and not takes_zero(subscript):
        return False
    if subscript.is_named_by(header[0].text) and subscript.first is None:
        return True
    if (share := subscript.share_of(labels_in(labels))) is not None:
        return share > 0
    words = [cell.text.casefold() for cell in labels]
    if subscript.first is not None:
        return all(word.isdigit() for word in words) and str(int(subscript.first)) in words
    return len(set(words) - {"", "value"}) == len(words) and width_of(header) == width_of(line)


def _give_by_labels(sheet: Sheet, table: Table, header: Line, line: Line) -> None:
    columns = [list(pair) for pair in zip(header[1 : width_of(header)], line[1:])]
    columns = without_totals(sheet, columns, [1], table, "column")
    cells = [((sheet.label(label),), cell) for label, cell in columns]
    give_cells(sheet, table, list(cells))
    infer_from_keys(table, [key for key, cell in cells if cell.text], header[0].span)
