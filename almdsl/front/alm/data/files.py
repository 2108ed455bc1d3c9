"""Read data from JSON, CSV, workbook and NumPy files."""

import io
import json
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from almdsl import limits
from almdsl.errors import ModelError, Source, Span, counted, did_you_mean
from almdsl.front.alm.data.values import give_value
from almdsl.front.alm.declarations.tables import Entries, Table
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.entities import Entity, SetEntity
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.syntax.files import is_there, read_bytes, read_source
from almdsl.ir.columns import Key, show_member
from almdsl.ir.members import keys_of

if TYPE_CHECKING:
    from almdsl.front.alm.syntax.spreadsheet import Sheet

Part = TypeVar("Part")
Supplier = Callable[[], Entries]

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_CSV_SUFFIXES = (".csv", ".tsv")
_NUMPY_SUFFIXES = (".npy", ".npz")
_OTHER_SUFFIXES = (".xls", ".ods", ".mat", ".parquet", ".pkl", ".yaml", ".yml", ".toml")
_STATEMENT = re.compile(
    r":=|/\*|;[ \t]*(#|$)|^[ \t]*(set|param|var|input|let|data)\b", re.MULTILINE
)
_LINE_WITH_DIGITS = re.compile(r"^[^#\n0-9]*[0-9]", re.MULTILINE)


def name_and_file(given: Path) -> tuple[str | None, Path]:
    """`NAME=FILE` gives a file to one name, unless a file is really called that."""
    name, equals, rest = str(given).partition("=")
    if equals and rest and all(map(str.isidentifier, name.split("."))) and not is_there(given):
        return name, Path(rest)
    return None, given


def is_data_text(given: Path) -> bool:
    """Whether the file is read as a data section. One with no statement in it is a table."""
    name, path = name_and_file(given)
    known = (".json", *_CSV_SUFFIXES, *_NUMPY_SUFFIXES, *WORKBOOK_SUFFIXES, *_OTHER_SUFFIXES)
    if name or path.suffix.lower() in known:
        return False
    text = read_source(path).text
    return bool(_STATEMENT.search(text)) or not _LINE_WITH_DIGITS.search(text)


def sheets_of(path: Path) -> "list[Sheet]":
    # Most runs read no table, and need not wait for its readers to be imported.
    from almdsl.front.alm.syntax.spreadsheet import Sheet

    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return [Sheet(read_source(path), path.stem)]
    from almdsl.front.alm.data.workbook import read_workbook

    if not (sheets := read_workbook(path)):
        raise ModelError(f"{path} is empty", remedy="put a header and the data in it")
    return sheets


def read_data_file(given: Path, evaluator: Context) -> None:
    (target, path), scope = name_and_file(given), evaluator.scope
    suffix = path.suffix.lower()
    if target is not None:
        _declared(target, scope, Span(Source("the data files", str(given)), 0, len(target)))
    if suffix in _NUMPY_SUFFIXES:
        for name, array in _for_target(_arrays(path), target, path).items():
            listing = f"{name}: {array.dtype}{list(array.shape)}"
            span = Span(Source(str(path), listing), 0, len(name))
            value = array.tolist() if array.dtype.kind == "U" else array
            give_value(_declared(name, scope, span), value, False, span)
    elif suffix == ".json":
        _read_json(read_source(path), target, path.stem, scope)
    elif suffix in _OTHER_SUFFIXES:
        remedy = "save it as CSV or .xlsx"
        raise ModelError(f"cannot read {path}: {suffix} is not a data format", None, remedy)
    else:
        _read_sheets(path, target, evaluator)


def _for_target(parts: dict[str, Part], target: str | None, path: Path) -> dict[str, Part]:
    """Of a file's arrays or sheets, the one that is called `target`, or else its only one."""
    if target is None:
        return parts
    found = [part for name, part in parts.items() if name.casefold() == target.casefold()]
    if len(found := found or list(parts.values())) != 1:
        message = f"{path} has {counted(len(parts), 'part')}, and no one of them is `{target}`"
        raise ModelError(message, remedy=f"call the sheet or array `{target}`")
    return {target: found[0]}


def _read_sheets(path: Path, target: str | None, evaluator: Context) -> None:
    from almdsl.front.alm.data.csv_table import NothingNamedError, read_sheet

    scope, sheets = evaluator.scope, sheets_of(path)
    if target is not None:
        if not isinstance(entity := scope.entities[target], Table | SetEntity):
            raise ModelError(f"the {entity.kind} `{target}` takes no values", entity.span)
        sheet = _for_target({sheet.name: sheet for sheet in sheets}, target, path)[target]
        read_sheet(sheet, scope, entity)
        return
    if len(sheets) == 1 and sheets[0].name.casefold() not in map(str.casefold, scope.entities):
        sheets[0].name = path.stem
    tables = [entity for entity in scope.entities.values() if isinstance(entity, Table)]
    unused: list[ModelError] = []
    given: dict[Table, list[Supplier]] = {table: [] for table in tables}
    for sheet in sheets:
        before = [list(table.sources) for table in tables]
        try:
            read_sheet(sheet, scope)
        except NothingNamedError as error:
            unused.append(error)
            fault = error.diagnostics[0]
            message = f"passed over the sheet `{sheet.name}`: {fault.message}"
            evaluator.notes[fault.span] = replace(fault, message=message, severity="note")
        for table, earlier in zip(tables, before):
            if added := [source for source in table.sources if source not in earlier]:
                if given[table]:
                    table.sources.append(partial(_refuse_overlap, table, given[table], added))
                given[table] = given[table] + added
    if len(unused) == len(sheets):
        raise ModelError.joining(unused)


def _refuse_overlap(table: Table, earlier: list[Supplier], later: list[Supplier]) -> Entries:
    """Sheets may share a parameter between them, but two scenarios must not become the last."""
    seen = {key for source in earlier for key in _keys(source())}
    for entries in (source() for source in later):
        for row, key in enumerate(_keys(entries)):
            if key in seen:
                message = f"{show_member(table.name, key)} is given on two sheets"
                raise ModelError(message, entries.place(row), "keep it on one of them")
    return entries


def _keys(entries: Entries) -> list[Key]:
    return keys_of(entries.key, len(entries.values)) if entries.key else [()]


def _read_json(source: Source, target: str | None, stem: str, scope: Scope[Entity]) -> None:
    """An object of names, or the one value of the name that the file is for."""
    document = _parse_json(source)
    is_named = isinstance(document, dict) and not scope.entities.keys().isdisjoint(document)
    if target is not None:
        document = {target: document[target] if is_named and target in document else document}
    elif stem in scope.entities and not is_named:
        document = {stem: document}
    for name, value in _as_object(document, source).items():
        span = _key_span(source, name)
        entity = _declared(name, scope, span)
        give_value(entity, _as_pandas_meant(value, entity), False, span)


def _as_pandas_meant(value: Any, entity: Entity) -> Any:
    """pandas writes null for a missing value, and numbers unnamed rows from 0."""
    if not isinstance(value, dict) or not isinstance(entity, Table):
        return value
    if entity.dimension == 1 and value and list(value) == list(map(str, range(len(value)))):
        from almdsl.front.alm.data.csv_subscripts import subscripts_of, takes_zero

        if not takes_zero(subscripts_of(entity)[0]):
            return list(value.values())
    return {key: item for key, item in value.items() if item is not None}


def _declared(name: str, scope: Scope[Entity], span: Span) -> Entity:
    if name not in scope.entities:
        remedy = did_you_mean(name, scope.entities, "remove it, or declare it with `param`")
        raise ModelError(f"`{name}` is not declared", span, remedy)
    return scope.entities[name]


def _key_span(source: Source, name: str) -> Span:
    found = re.search(f'"{re.escape(name)}"(?=\\s*:)', source.text)
    return Span(source, *(found.span() if found else (0, 1)))


def parse_json_object(source: Source) -> dict[str, Any]:
    return _as_object(_parse_json(source), source)


def _parse_json(source: Source) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, value in pairs:
            if name in found:
                raise ModelError(f"`{name}` is given twice", _key_span(source, name), "remove one")
            found[name] = value
        return found

    try:
        return json.loads(source.text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        remedy = "JSON needs double quotes, decimal points, and no comma before a closing bracket"
        span = Span(source, error.pos, error.pos + 1)
        raise ModelError(f"this is not JSON: {error.msg.lower()}", span, remedy) from None
    except (ValueError, RecursionError):
        raise ModelError(f"{source.name} holds a number or a nesting that is too large") from None


def _as_object(document: Any, source: Source) -> dict[str, Any]:
    if not isinstance(document, dict):
        remedy = 'write `{"name": value, ...}`'
        raise ModelError("the file must hold one JSON object", Span(source, 0, 1), remedy)
    return document


def _arrays(path: Path) -> dict[str, Any]:
    content = io.BytesIO(read_bytes(path))
    try:
        if zipfile.is_zipfile(content):
            unpacked = sum(entry.file_size for entry in zipfile.ZipFile(content).infolist())
            if unpacked > 8 * limits.MATRIX_ENTRIES:
                raise ModelError(f"{path} unpacks to more than {limits.MATRIX_ENTRIES:,} numbers")
        content.seek(0)
        loaded = np.load(content, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {path.stem: loaded}
        return {name: np.asarray(loaded[name]) for name in loaded.files}
    except ModelError:
        raise
    except Exception:  # NumPy, zipfile and zlib each have their own ways to fail on a damaged file.
        remedy = "save plain arrays with numpy.save or numpy.savez; pickled objects are not read"
        raise ModelError(f"{path} is not a NumPy file of numbers", None, remedy) from None
