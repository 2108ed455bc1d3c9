"""Read a table whose header names parameters."""

from almdsl.errors import ModelError, counted, did_you_mean, show_choices
from almdsl.front.alm.data.csv_cells import (
    NO_VALUE,
    check_widths,
    entity_named,
    give_cells,
    give_in_order,
    give_nothing,
    note,
    width_of,
    without_unit,
)
from almdsl.front.alm.data.csv_margins import (
    with_blank_rows,
    without_footnotes,
    without_totals,
    without_units,
)
from almdsl.front.alm.data.csv_subscripts import (
    in_declared_order,
    subscript_columns,
    subscripts_of,
)
from almdsl.front.alm.data.extents import axes_of, infer_from_keys
from almdsl.front.alm.declarations.tables import Table
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.syntax.spreadsheet import Cell, Line, Sheet
from almdsl.ir.columns import Key


def read_columns(
    sheet: Sheet, header: Line, lines: list[Line], scope: Scope[Entity], only: Table | None = None
) -> None:
    header = header[: width_of(header)]
    named = {k: entity_named(cell, scope) for k, cell in enumerate(header)}
    found = {k: e for k, e in named.items() if isinstance(e, Table) and only in (None, e)}
    is_header = all(e.is_indexed for e in found.values()) or len(found) == len(header) > 1
    if not lines and (not is_header or any(map(sheet.is_value, header))):
        raise ModelError("there is no data under this header", header[0].span, "add the rows")
    lines = without_footnotes(sheet, lines, next(iter(found.values())))
    check_widths(lines, len(header), "the header")
    for part in _side_by_side(header, lines, found):
        own = [line[part] for line in lines if any(cell.text for cell in line[part])]
        tables = {k - part.start: e for k, e in found.items() if part.start <= k < part.stop}
        _read_table(sheet, header[part], own, tables, checks_slips=only is None)


def _side_by_side(header: Line, lines: list[Line], tables: dict[int, Table]) -> list[slice]:
    """An empty column parts two tables, if the one after it begins with subscripts of its own."""
    starts = [0]
    for k in range(1, len(header) - 1):
        is_gap = not any(line[k].text for line in (header, *lines))
        is_between = any(starts[-1] <= place < k for place in tables) and max(tables) > k
        if is_gap and is_between and header[k + 1].text and k + 1 not in tables:
            starts.append(k + 1)
    return [slice(*ends) for ends in zip(starts, [*starts[1:], len(header)])]


def _read_table(
    sheet: Sheet, header: Line, lines: list[Line], named: dict[int, Table], checks_slips: bool
) -> None:
    dimension = max(table.dimension for table in named.values())
    # A heading such as `n` over the subscripts may also be the name of an unrelated parameter.
    tables = {k: table for k, table in named.items() if table.dimension == dimension}
    for place, table in tables.items():
        if table in [tables[k] for k in tables if k < place]:
            raise ModelError(f"two columns are `{table.name}`", header[place].span, "remove one")
    first = next(iter(tables.values()))
    lines = without_units(sheet, lines, list(tables), first)
    if not lines:
        for table in tables.values():
            give_nothing(table, header[0].span)
        return
    lines = without_totals(sheet, lines, list(tables), first)
    others = [k for k in range(len(header)) if k not in tables]
    others = [k for k in others if header[k].text or any(line[k].text for line in lines)]
    subscripts = subscript_columns(others, header, lines, first, min(tables))
    unused = [k for k in others if k not in subscripts]
    if checks_slips:
        _refuse_slips([header[k] for k in unused if k not in named], list(named.values()))
    if dimension == 1 and not subscripts:
        lines = with_blank_rows(sheet, lines, header, first)
        for place, table in tables.items():
            give_in_order(sheet, table, [[line[place]] for line in lines], header[place].span)
    elif len(subscripts) == dimension:
        _give_by_subscripts(sheet, header, lines, tables, subscripts)
    else:
        listed = ", ".join(f"`{header[k].text}`" for k in others) or "none"
        remedy = f"`{first.name}` needs {counted(dimension, 'column')} of subscripts"
        message = f"the columns that name no parameter are: {listed}"
        raise ModelError(message, header[others[-1] if others else 0].span, remedy)
    ordered = in_declared_order(subscripts, header, lines, first)
    unused = [
        k
        for k in unused
        if header[k].text
        and not (k in named and _give_repeated(sheet, lines, k, named[k], first, ordered))
    ]
    if unused:
        listed = show_choices([header[k].text for k in unused[:12]], "and")
        message = f"passed over the column{'s' * (len(unused) > 1)} {listed}"
        source = show_choices([header[k].text for k in ordered], "and") if ordered else ""
        remedy = f"the subscripts are taken from {source}" if source else "rows are taken in order"
        note(first, message, header[unused[0]].span, remedy)


def _refuse_slips(headings: list[Cell], present: list[Table]) -> None:
    """A misspelt heading would leave its parameter at its default."""
    absent = [
        entity.name
        for entity in present[0].evaluator.scope.entities.values()
        if isinstance(entity, Table) and entity.kind != "var" and entity not in present
        if not entity.sources and entity.dimension == present[0].dimension
    ]
    for heading in headings:
        if hint := did_you_mean(without_unit(heading.text), absent):
            message = f"the column `{heading.text}` names no parameter"
            raise ModelError(message, heading.span, f"{hint} If not, give it another heading")


def _give_by_subscripts(
    sheet: Sheet, header: Line, lines: list[Line], tables: dict[int, Table], subscripts: list[int]
) -> None:
    index_sets = {
        place: tuple(axis.members.span.text for axis in axes_of(table))
        for place, table in tables.items()
    }
    keys: dict[tuple[str, ...], list[Key]] = {}
    for place, table in tables.items():
        if index_sets[place] not in keys:
            order = in_declared_order(subscripts, header, lines, table)
            keys[index_sets[place]] = [tuple(sheet.label(ln[k]) for k in order) for ln in lines]
    for place, table in tables.items():
        cells = [(key, line[place]) for key, line in zip(keys[index_sets[place]], lines)]
        give_cells(sheet, table, cells)
        # Where the columns are over different sets, each set has the lines that its column fills.
        members = [key for key, cell in cells if len(keys) == 1 or cell.text not in NO_VALUE]
        infer_from_keys(table, members, header[0].span)


def _give_repeated(
    sheet: Sheet, lines: list[Line], column: int, table: Table, main: Table, subscripts: list[int]
) -> bool:
    """A parameter with fewer subscripts than the table, whose values repeat down their column."""
    sets = [subscript.names[-1:] for subscript in subscripts_of(main)]
    own = [subscript.names[-1:] for subscript in subscripts_of(table)]
    if any(sets.count(name) != 1 for name in own):
        return False
    columns = [subscripts[sets.index(name)] for name in own]
    cells = {
        (tuple(sheet.label(line[k]) for k in columns), line[column].text): line[column]
        for line in lines
        if line[column].text not in NO_VALUE
    }
    if not table.is_indexed and len(cells) > 1:
        return False
    give_cells(sheet, table, [(key, cell) for (key, _), cell in cells.items()])
    return True
