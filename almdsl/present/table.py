"""A result as a table with a line for each variable and constraint."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, Key, show_atom, show_member
from almdsl.present.along_time import time_rows
from almdsl.present.extras import require
from almdsl.present.limits import as_found
from almdsl.results.labels import plain_label
from almdsl.results.outcome import Outcome

if TYPE_CHECKING:
    from almdsl.results.fits.uncertainty import Uncertainty

_COLUMNS = ("kind", "name", "index", "value", "lower", "upper", "multiplier")


def _sections(result: Outcome) -> Iterator[tuple[str, Block, Array]]:
    """Each block, with a line of value, bounds and multiplier for each member."""
    model = result.problem.model
    variables, constraints = map(np.column_stack, as_found(result))
    for block in (b for b in model.variables if not result.problem.is_along_time(b.name)):
        yield "variable", block, variables[block.positions]
    for block in (b for b in model.constraints if not result.problem.is_along_time(b.name)):
        yield "constraint", block, constraints[block.positions]
    reports = result.problem.reports
    for evaluate in (reports[name] for name in reports if not result.problem.is_along_time(name)):
        block, own = evaluate(result.variables.flat, result.inputs.flat)
        yield "defined", block, own[:, None] * [1, 0, 0, 0] + [0, -np.inf, np.inf, 0]


def _standard_errors(found: "Uncertainty") -> dict[str, Array]:
    errors = {
        b.name: found.standard_errors.flat[b.positions] for b in found.problem.model.variables
    }
    return errors | {block.name: own for block, own in found.of_defined()}


def table_of(
    result: Outcome, uncertainty: "Uncertainty | None" = None
) -> tuple[tuple[str, ...], Iterator[tuple[Any, ...]]]:
    """The header and the rows. Where a name has several subscripts, each gets a column too.

    A subscript that has a cell to itself is spelled as in the data, so that tables can be joined.
    """
    sections = list(_sections(result))
    most = max(
        (block.members.dimension + len(block.components) for _, block, _ in sections), default=0
    )
    count = most if most > 1 else 0
    errors = _standard_errors(uncertainty) if uncertainty else {}

    def rows() -> Iterator[tuple[Any, ...]]:
        for kind, block, lines in sections:
            own = errors[block.name].tolist() if block.name in errors else [""] * block.size
            for key, line, error in zip(block.keys(), lines.tolist(), own):
                index = show_member("", key)[1:-1] if len(key) > 1 else plain_label(key)
                subscripts = [*map(show_atom, key), *[""] * count][:count]
                yield kind, block.name, index, *line, *subscripts, *[error] * bool(uncertainty)

    indices = (f"index_{place + 1}" for place in range(count))
    header = *_COLUMNS, *indices, *["standard_error"] * bool(uncertainty)
    if result.problem.time is None:
        return header, rows()
    blanks = ("",) * (len(header) - 4)
    along = (
        ("function", name, label[len(name) + 1 : -1], value, *blanks, time)
        for name, label, time, value in time_rows(result)
    )
    return (*header, "time"), chain(((*row, "") for row in rows()), along)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; a leading apostrophe stops it."""
    if isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@"):
        return cell if cell.lstrip("-").replace(".", "", 1).isdigit() else f"'{cell}"
    return cell


def _plain(key: Key) -> tuple[Any, ...]:
    return tuple(
        int(part) if isinstance(part, float) and part.is_integer() else part for part in key
    )


def as_pandas(result: Outcome, name: str | None) -> Any:
    pandas = require("pandas", "a pandas view")
    if name is None:
        header, rows = table_of(result)
        return pandas.DataFrame(rows, columns=header)
    if result.problem.time and name in result.along_time.functions:
        samples = [row[1:] for row in time_rows(result) if row[0] == name]
        index = pandas.MultiIndex.from_tuples(
            [row[:2] for row in samples], names=["member", "time"]
        )
        is_single = not result.along_time.functions[name][0].shape
        return pandas.Series(
            [row[2] for row in samples], index.droplevel() if is_single else index, name=name
        )
    values = np.ravel(result[name])
    model = result.problem.model
    blocks = [*model.inputs, *model.variables, *model.constraints]
    if name in result.problem.reports:
        blocks.append(result.problem.reports[name](result.variables.flat, result.inputs.flat)[0])
    keys = [_plain(key) for block in blocks if block.name == name for key in block.keys()]  # noqa: SIM118
    if not keys and len(values):  # One member, or the objective.
        return pandas.Series(values, [name], name=name)
    if keys and len(keys[0]) > 1:
        return pandas.Series(values, pandas.MultiIndex.from_tuples(keys), name=name)
    return pandas.Series(values, [key[0] if key else name for key in keys], name=name)
