"""Read data from a CSV file, in any of the layouts that a spreadsheet is commonly given."""

from bisect import bisect_left
from itertools import chain

from almdsl.errors import ModelError, did_you_mean
from almdsl.front.alm.data.csv_cells import (
    TITLE_LINES,
    entity_named,
    names_a_table,
    table_names,
    width_of,
)
from almdsl.front.alm.data.csv_columns import read_columns
from almdsl.front.alm.data.csv_grid import read_grid
from almdsl.front.alm.data.csv_layout import names_a_subscript
from almdsl.front.alm.data.csv_lines import is_named_line, read_named_lines
from almdsl.front.alm.data.csv_members import read_members
from almdsl.front.alm.data.csv_subscripts import subscripts_of
from almdsl.front.alm.declarations.tables import Table
from almdsl.front.alm.evaluation.entities import Entity, SetEntity
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.syntax.spreadsheet import Line, Sheet


class NothingNamedError(ModelError):
    """Neither a sheet nor any of its columns is named after anything in the model."""


def read_sheet(sheet: Sheet, scope: Scope[Entity], target: Table | SetEntity | None = None) -> None:
    """With a `target`, the sheet is for that name alone, whatever else it has."""
    if not sheet.lines:
        raise ModelError(f"{sheet.source.name} is empty", remedy="put a header and the data in it")
    if target is not None:
        _read_for(sheet, target, scope)
        return
    own = entity_named(sheet.lines[0][0]._replace(text=sheet.name), scope)
    for lines in _stacked_tables(sheet, scope) if own is None else [sheet.lines]:
        _read_table(sheet, lines, own, scope)


def _read_for(sheet: Sheet, target: Table | SetEntity, scope: Scope[Entity]) -> None:
    if isinstance(target, SetEntity):
        return read_members(sheet, sheet.lines, target)
    for place, line in enumerate(sheet.lines[:TITLE_LINES]):
        below = sheet.lines[place + 1 :]
        is_named = width_of(line) > 1 and target in [entity_named(cell, scope) for cell in line]
        if is_named and not _heads_grid(sheet, target, line, below):
            if is_named_line(sheet, line, scope):
                return read_named_lines(sheet, sheet.lines, place, scope, only=target)
            return read_columns(sheet, line, below, scope, only=target)
    return read_grid(sheet, sheet.lines, target)


def _stacked_tables(sheet: Sheet, scope: Scope[Entity]) -> list[list[Line]]:
    """After a blank line, a new header or a name with its value begins another table."""
    lines, gaps = sheet.lines, [line[0].span.start for line in sheet.blank_lines]
    after_gaps = {bisect_left(lines, gap, key=lambda line: line[0].span.start) for gap in gaps}
    starts = [0]
    for start in sorted(after_gaps - {0, len(lines)}):
        follows_members = _heads_members(lines, starts[-1], scope)
        if _heads_members(lines, start, scope) and start + 1 < len(lines):
            if follows_members or any(map(sheet.is_value, chain(*lines[starts[-1] : start]))):
                starts.append(start)
            continue
        for line in lines[start : start + 3]:
            has_values = any(map(sheet.is_value, line))
            if names_a_table(line, scope) and (is_named_line(sheet, line, scope) or not has_values):
                above = lines[starts[-1] : start]
                is_named = any(names_a_table(other, scope) for other in above[:TITLE_LINES])
                is_list = follows_members and len(above) > 1 == max(map(width_of, above))
                if is_list or (is_named and any(map(sheet.is_value, chain(*above)))):
                    starts.append(start)
                break
            if has_values:
                break
    return [lines[first:end] for first, end in zip(starts, [*starts[1:], len(lines)])]


def _read_table(
    sheet: Sheet, lines: list[Line], own: Table | SetEntity | None, scope: Scope[Entity]
) -> None:
    """Columns or lines that are named, or a grid for the name that the sheet is called after."""
    titles = []
    if len(lines) > 1 and _heads_members(lines, 0, scope) and max(map(width_of, lines)) == 1:
        headed = scope.entities[lines[0][0].text]
        if isinstance(headed, SetEntity) and own in (None, headed):
            return read_members(sheet, lines, headed)
    for place, line in enumerate(lines[:TITLE_LINES]):
        if not names_a_table(line, scope):
            if isinstance(own, Table) and names_a_subscript(line, own):
                # Under such a header, labels may happen to be names of the model.
                below = lines[place + 1 : TITLE_LINES]
                if not any(entity_named(cell, scope) is own for cell in chain(*below)):
                    break
            continue
        below, corner = lines[place + 1 :], entity_named(line[0], scope)
        if _heads_grid(sheet, own, line, below):
            break
        if isinstance(corner, Table) and _heads_grid(sheet, corner, line, below):
            return read_grid(sheet, lines[place:], corner)
        if is_named_line(sheet, line, scope):
            return read_named_lines(sheet, lines, place, scope)
        if not (below and width_of(line) == 1 < width_of(below[0])):
            return read_columns(sheet, line, below, scope)
        titles.append(place)
    if sheet.commented_header and names_a_table(sheet.commented_header, scope):
        return read_columns(sheet, sheet.commented_header, lines, scope)
    if own is not None:
        return (
            read_grid(sheet, lines, own)
            if isinstance(own, Table)
            else read_members(sheet, lines, own)
        )
    if titles and isinstance(titled := entity_named(lines[titles[0]][0], scope), Table):
        if titled.dimension == 2 or not sheet.is_value(lines[titles[0] + 1][0]):
            return read_grid(sheet, lines[titles[0] + 1 :], titled)
        return read_columns(sheet, lines[titles[0]], lines[titles[0] + 1 :], scope)
    if (
        isinstance(listed := entity_named(lines[0][0], scope), SetEntity)
        and width_of(lines[0]) == 1
    ):
        return read_members(sheet, lines, listed)
    if columns := _listed_sets(lines, scope):
        for entity, column in columns:
            read_members(sheet, column, entity)
        return None
    header = max(lines[:2], key=width_of)
    hints = (did_you_mean(cell.text, table_names(scope)) for cell in header)
    remedy = "name the columns in a header, or give the file as `NAME=FILE` for one parameter"
    message = "no column is named after a parameter of the model"
    raise NothingNamedError(message, header[0].span, next(filter(None, hints), remedy))


def _heads_members(lines: list[Line], place: int, scope: Scope[Entity]) -> bool:
    """A set's name, exactly, over a single column."""
    if width_of(lines[place]) != 1 or any(width_of(line) != 1 for line in lines[place:][1:2]):
        return False
    return isinstance(scope.entities.get(lines[place][0].text), SetEntity)


def _listed_sets(lines: list[Line], scope: Scope[Entity]) -> list[tuple[SetEntity, list[Line]]]:
    """Sets side by side, each under its name. Columns with repeats would be pairs."""
    found = []
    for k, heading in enumerate(lines[0][: width_of(lines[0])]):
        entity = entity_named(heading, scope)
        column = [[line[k]] for line in lines[1:] if k < len(line) and line[k].text]
        if not heading.text and not column:
            continue
        if not isinstance(entity, SetEntity) or entity.is_indexed or entity.member_dimension > 1:
            return []
        is_open = not entity.attribute(":=", "=") and (not entity.given or entity.is_inferred)
        if not is_open or len({line[0].text for line in column}) < len(column):
            return []
        found.append((entity, [[heading._replace(text=entity.name)], *column]))
    return found if len({entity for entity, _ in found}) == len(found) else []


def _heads_grid(sheet: Sheet, own: object, line: Line, below: list[Line]) -> bool:
    """The labels of a grid, or its corner, may happen to be names of the model."""
    if not isinstance(own, Table) or own.dimension != 2 or not below or width_of(line) < 2:
        return False
    corner, *labels = (cell.text.casefold() for cell in line[: width_of(line)])
    indices = [name.casefold() for subscript in subscripts_of(own) for name in subscript.names]
    if own.name.casefold() not in (corner, *labels):
        return not corner or corner in indices or sheet.is_number(line[1])
    if corner == own.name.casefold():
        return not sheet.is_value(below[0][0]) or sheet.is_number(line[1])
    return not corner and labels[-1] != own.name.casefold() and set(indices).isdisjoint(labels)
