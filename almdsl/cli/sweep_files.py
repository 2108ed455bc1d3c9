"""The two files of a sweep: its inputs, and a table of results that survives interruption."""

import csv
import hashlib
from collections.abc import Iterable
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.api.solver import Solver
from almdsl.cli import sweep_version_1
from almdsl.errors import ModelError, counted, did_you_mean, printable
from almdsl.front.alm.data.csv_cells import width_of, without_unit
from almdsl.front.alm.data.files import sheets_of
from almdsl.front.alm.syntax.encodings import refuse_garbled
from almdsl.front.alm.syntax.spreadsheet import Cell, Line, Sheet
from almdsl.native.options import Options
from almdsl.present.files import check_destination, write_whole
from almdsl.present.table import csv_text
from almdsl.results.labels import in_one_bracket

_LEADING = ("row", "status", "objective", "iterations")
_TRAILING = ("message", "fingerprint")
_TITLE_LINES = 10
_PREFIX = "g"  # Of a fingerprint. It tells the versions of the format apart.


class InputTable(NamedTuple):
    """`rows` has the inputs of each row, or what is wrong with it. `carried` has the columns that
    name no input, such as a scenario's name."""

    rows: list[dict[str, Any] | ModelError]
    carried: dict[str, list[str]]


def read_input_table(path: Path, problem: Problem) -> InputTable:
    """An empty cell leaves the default."""
    names = {name.casefold(): name for name in problem.inputs.blocks}

    def label(cell: Cell) -> str | None:
        name, bracket, rest = in_one_bracket(without_unit(cell.text)).partition("[")
        found = (
            name if name in problem.inputs.blocks else names.get("_".join(name.split()).casefold())
        )
        return found and found + bracket + rest

    sheets = sheets_of(path)
    headed = (
        (sheet, place)
        for sheet in sheets
        for place, line in enumerate(sheet.lines[:_TITLE_LINES])
        if any(map(label, line))
    )
    sheet, place = next(headed, (sheets[0], 0))
    header, *lines = sheet.lines[place:] or [[]]
    if not lines:
        raise ModelError(
            f"{path} has no rows", remedy="give a header of inputs, and a line for each solve"
        )
    header = header[: width_of(header)]
    labels = [label(cell) for cell in header]
    _check_header(header, labels, problem)
    carried = {
        printable(cell.text) or f"column {k + 1}": [
            printable(line[k].text) if k < len(line) else "" for line in lines
        ]
        for k, cell in enumerate(header)
        if labels[k] is None and (cell.text or any(width_of(line[k : k + 1]) for line in lines))
    }
    for k, line in product(range(len(header)), lines):
        if labels[k] is None and k < len(line):
            refuse_garbled(line[k].text, line[k].span)
    return InputTable([_read_row(sheet, labels, line) for line in lines], carried)


def _check_header(header: Line, labels: list[str | None], problem: Problem) -> None:
    """A column that was meant to vary the model must not be merely carried through."""
    used = {label.partition("[")[0] for label in labels if label}
    absent = [name for name in problem.inputs.blocks if name not in used]
    for place, (cell, label) in enumerate(zip(header, labels)):
        name = in_one_bracket(without_unit(cell.text)).partition("[")[0]
        if label is None and _is_a_parameter(name, problem):
            remedy = "declare it with `input`, or give the column another heading"
            raise ModelError(f"`{name}` is a `param`, which a sweep cannot vary", cell.span, remedy)
        if (
            label
            or not used
            or did_you_mean(name, problem.inputs.blocks if "[" in cell.text else absent)
        ):
            try:
                problem.inputs.locate(label or cell.text)
            except ModelError as error:
                raise error.at(cell.span) from None
        earlier = [other or heading.text for heading, other in zip(header[:place], labels)]
        if cell.text and (label or cell.text) in earlier:
            raise ModelError(f"two columns are `{cell.text}`", cell.span, "remove one")


def _is_a_parameter(name: str, problem: Problem) -> bool:
    return name.casefold() in map(str.casefold, problem.parameters)


def _read_row(sheet: Sheet, labels: list[str | None], line: Line) -> dict[str, Any] | ModelError:
    if len(line) < len(labels) or any(cell.text for cell in line[len(labels) :]):
        message = f"this line has {counted(len(line), 'cell')}, but the header has {len(labels)}"
        return ModelError(
            message, line[0].span.through(line[-1].span), "give every line the same columns"
        )
    try:
        return {
            label: sheet.value(cell, False)
            for label, cell in zip(labels, line)
            if label and cell.text
        }
    except ModelError as error:
        return error


def _columns(problem: Problem, carried: Iterable[str]) -> list[str]:
    """A name of the model that is also one of the sweep's own columns is told apart by a prefix."""
    named = [
        f"{kind}.{label}" if label in _LEADING + _TRAILING else label
        for kind, names in (("inputs", problem.inputs), ("variables", problem.variables))
        for label in names.labels()
    ]
    taken = {*_LEADING, *named, *_TRAILING}
    extra = [f"table.{heading}" if heading in taken else heading for heading in carried]
    return [*_LEADING, *extra, *named, *_TRAILING]


def _as_written(cell: str) -> Any:
    """A negative number is written back as a number, so that it is not taken for a formula."""
    try:
        return float(cell) if cell.startswith("-") else cell
    except ValueError:
        return cell


class SweepOutput:
    """Lines are appended as they come, and put in order at the end. A line's fingerprint covers the
    problem, the options and the row, so no stale line is kept."""

    def __init__(self, path: Path, solver: Solver, table: InputTable) -> None:
        check_destination(path, (".csv",))
        self.path, problem = path, solver.problem
        self._problem = problem
        self.header = csv_text([_columns(problem, table.carried)])
        self._solver, self._rows = solver, table.rows
        self._carried = list(zip(*table.carried.values())) or [()] * len(table.rows)
        self._prints = self._fingerprints(_PREFIX, problem.fingerprint, solver.options)
        self._lines: dict[int, str] = {}
        self.statuses: dict[int, str] = {}
        if path.exists() and path.stat().st_size:
            self._read_earlier()

    def _fingerprints(self, prefix: str, of_problem: str, options: Options) -> list[str]:
        for_engine = options.for_engine()
        if options.scaling:  # Files from before this option have the fingerprint of its default.
            del for_engine["scaling"]
        if self._solver.refines:
            for_engine["mesh_tolerance"] = options.mesh_tolerance
        for name in ("max_violation", "negligible_violation", "bound_push"):
            if not for_engine[name]:  # Likewise for these.
                del for_engine[name]
        settings = options.method, options.order, options.time_limit, for_engine
        digest = hashlib.sha256(repr((of_problem, settings)).encode())
        digest.update(self._solver.problem.model.input_defaults.tobytes())
        return [
            prefix + hashlib.sha256(digest.digest() + str(row).encode()).hexdigest()[:12]
            for row in self._rows
        ]

    @cached_property
    def _first_prints(self) -> list[list[str]]:
        """Those of format version 1: with the options in use, and with the model's own."""
        problem = self._solver.problem
        of_problem = sweep_version_1.first_fingerprint(problem)
        return [
            self._fingerprints(sweep_version_1.PREFIX, of_problem, options)
            for options in (self._solver.options, problem.options)
        ]

    def _is_current(self, row: int, line: str, mark: str) -> bool:
        if not mark.startswith(sweep_version_1.PREFIX):
            return mark == self._prints[row]
        as_asked, by_default = (prints[row] for prints in self._first_prints)
        if mark in (as_asked, by_default):
            return mark == as_asked
        return sweep_version_1.holds_for(self._solver, self._rows[row], line)

    def _read_earlier(self) -> None:
        try:
            header, *lines = self.path.read_text(encoding="utf-8", errors="replace").split("\n")
        except OSError as error:
            raise ModelError(f"cannot read {self.path}: {error.strerror}") from None
        remedy = "choose another name for the results, or remove that file"
        if f"{header}\n" != self.header:
            raise ModelError(
                f"{self.path} exists, and is not from a sweep of this model", None, remedy
            )
        numbered = {str(row + 1): row for row in range(len(self._rows))}
        for line in lines[:-1]:  # A last line with no end was cut off.
            cells = line.split(",")
            row, mark = numbered.get(cells[0]), cells[-1]
            if row is not None and self._is_current(row, line, mark):
                self._lines[row], self.statuses[row] = self._relabelled(row, line), cells[1]
            elif cells[1:2] != ["invalid_input"]:  # That row may have been corrected since.
                message = f"{self.path} holds results for another model, options or inputs"
                raise ModelError(message, None, remedy)

    def _relabelled(self, row: int, line: str) -> str:
        """A result is kept when only its name, or a remark on it, has changed."""
        if not (carried := self._carried[row]):
            return f"{line}\n"
        cells: list[Any] = next(csv.reader([line]))
        numbers = [_as_written(cell) for cell in cells[len(_LEADING) + len(carried) :]]
        return csv_text([[*map(_as_written, cells[: len(_LEADING)]), *carried, *numbers]])

    def pending(self) -> list[int]:
        return [row for row in range(len(self._prints)) if row not in self._lines]

    def _write_in_order(self) -> None:
        write_whole(
            self.path, (self.header + "".join(self._lines[k] for k in sorted(self._lines))).encode()
        )

    def __enter__(self) -> "SweepOutput":
        self._write_in_order()
        self._file = self.path.open("ab")
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        self._write_in_order()

    def add(self, row: int, result: Result) -> None:
        notes = result.jump_notes[:1] if result.solved else result.diagnostics
        message = "; ".join(printable(note.message) for note in notes)
        values = [*result.inputs.flat.tolist(), *result.variables_of(self._problem).tolist()]
        cells = [
            row + 1,
            result.status,
            result.objective,
            result.inner_iterations,
            *self._carried[row],
            *values,
            message,
        ]
        self._lines[row] = csv_text([[*cells, self._prints[row]]])
        self.statuses[row] = result.status
        self._file.write(self._lines[row].encode())
        self._file.flush()
