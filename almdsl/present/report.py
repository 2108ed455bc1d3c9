"""A result as HTML: one self-contained page, or a view for a notebook."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from itertools import islice
from numbers import Real
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from almdsl.front.alm.recipe import Recipe
from almdsl.front.alm.script.order import models_in
from almdsl.front.alm.syntax.files import remembering
from almdsl.ir.blocks import Block, block_at
from almdsl.ir.columns import Array
from almdsl.present.along_time import mesh_line
from almdsl.present.arrays import Table, joined, number, overview
from almdsl.present.comments import comments_on
from almdsl.present.files import check_destination, write_whole
from almdsl.present.formulas import statement_lines
from almdsl.present.limits import Limited, for_reading
from almdsl.present.plot import picture, plot_result
from almdsl.present.summary import IN_PYTHON, headline, how_to_see_more
from almdsl.present.uncertainty import unasked_uncertainty, uncertainty_tables
from almdsl.results.fits.uncertainty import Uncertainty
from almdsl.results.outcome import Outcome
from almdsl.workload import heavy_work

REPORT_SUFFIXES = (".html", ".htm")
_MOST_ROWS = 2000
_OPEN_ROWS = 25
_MOST_STATEMENTS = 60
_HEADINGS = ("minimise", "maximise", "subject to", "where", "variables", "inputs", "data")


def _cell(value: Any) -> str:
    return number(value).replace("inf", "∞") if isinstance(value, float) else escape(str(value))


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    head = (
        "<tr>" + "".join(f"<th>{escape(name)}</th>" for name in header) + "</tr>" if header else ""
    )
    lines = (
        "<tr>" + "".join(f"<td>{_cell(value)}</td>" for value in row) + "</tr>\n" for row in rows
    )
    return f'<div class="values"><table>{head}{"".join(lines)}</table></div>'


def _lines(blocks: Sequence[Block], positions: Array, *columns: Array) -> Iterator[list[Any]]:
    for position in positions.tolist():
        block = block_at(blocks, position)
        yield [block.label(position), *(c.item(position) for c in columns)]


def _section(title: str, header: Sequence[str], rows: Iterable[Any], count: int) -> str:
    body = _table(header, islice(rows, _MOST_ROWS)) if count else "<p>None.</p>"
    if count > _OPEN_ROWS:
        shown = f"{count:,} lines" + f", the first {_MOST_ROWS:,} shown" * (count > _MOST_ROWS)
        body = f"<details><summary>{shown}</summary>{body}</details>"
    return f"<h2>{title}</h2>\n{body}"


def _outcome(result: Outcome) -> str:
    residuals = ", ".join(f"{name} {value:.1e}" for name, value in result.residuals.items())
    of_mesh = f"<br>{escape(mesh_line(result))}" if result.problem.time else ""
    message = f"<pre>{escape(result.message)}</pre>" if result.message else ""
    return (
        f'<p><strong class="{"solved" if result.solved else "unsolved"}">'
        f"{escape(headline(result))}</strong>"
        f"<br>objective {result.objective:.10g}<br>residuals: {residuals}{of_mesh}</p>{message}"
    )


def _answer(sections: dict[str, list[Table]]) -> str:
    return "".join(
        f"<div><h3>{heading.capitalize()}</h3>"
        + "".join(_table(table.header, table.rows) for table in joined(tables))
        + "</div>"
        for heading, tables in sections.items()
    )


def _values_of(result: Outcome) -> dict[str, list[Table]]:
    return {name: tables for name, tables in overview(result).items() if name != "multipliers"}


def notebook_view(result: Outcome) -> str:
    sections = _values_of(result)
    hint = how_to_see_more(sections.values(), IN_PYTHON).replace("`", "")
    return f"<div>{_outcome(result)}{_answer(sections)}<p>{escape(hint)}</p></div>"


def _model_parts(origin: Any) -> tuple[str, str]:
    """What the model says of itself, and its statements."""
    if not isinstance(origin, Recipe):
        return "", ""
    with heavy_work(), remembering(origin.files):
        statements = [statement for part in models_in(origin.source) for statement in part]
        lines = list(statement_lines(statements))
    opening, comments = comments_on((node.span for node in statements), origin.source)
    rows = []
    for heading in _HEADINGS:
        own = [line for line in lines if line.heading == heading]
        for place, (_, name, markup, node) in enumerate(own[:_MOST_STATEMENTS]):
            comment = comments.get(node.span, "") if node else ""
            rows.append(
                f'<tr><th>{heading * (place == 0)}</th><td class="name">{escape(name)}</td>'
                f'<td><span class="formula">{markup}</span>'
                + f' <span class="comment">{escape(comment)}</span>' * bool(comment)
                + "</td></tr>\n"
            )
        if len(own) > _MOST_STATEMENTS:
            more = f"and {len(own) - _MOST_STATEMENTS:,} more"
            rows.append(f"<tr><th></th><td></td><td>{more}</td></tr>\n")
    overrides = ", ".join(_override(name, value) for name, value in origin.values.items())
    given = f"<p>Overridden for this solve: {escape(overrides)}.</p>" if overrides else ""
    if origin.data:
        given += f"<p>With data from {escape(', '.join(path.name for path in origin.data))}.</p>"
    model = f'<h2>Model</h2>\n<div class="model"><table>{"".join(rows)}</table></div>{given}'
    return f'<p class="opening">{escape(opening)}</p>' if opening else "", model


def _override(name: str, value: Any) -> str:
    if isinstance(value, Real):
        return f"{name} = {float(value):.10g}"
    return f"{name} = {value}" if isinstance(value, str) else name


def _details(result: Outcome) -> list[str]:
    problem, model, inputs = result.problem, result.problem.model, result.inputs.flat
    variables, constraints = for_reading(result)

    def listing(title: str, parts: list[tuple[Sequence[Block], Array, Sequence[Array]]]) -> str:
        rows = (
            row for blocks, places, columns in parts for row in _lines(blocks, places, *columns)
        )
        header = ("name", *Limited._fields[: len(parts[0][2])])
        return _section(title, header, rows, sum(len(places) for _, places, _ in parts))

    kinds = [(model.variables, variables), (model.constraints, constraints)]
    active = [(blocks, np.flatnonzero(found.is_active), found) for blocks, found in kinds]
    sections = [listing("Active bounds and inequalities", list(active))]
    defined = [evaluate(result.variables.flat, inputs) for evaluate in problem.reports.values()]
    everything: dict[str, list[tuple[Sequence[Block], Sequence[Array]]]] = {
        "Inputs": [(model.inputs, [inputs])],
        "Variables and their bounds": [kinds[0]],
        "Defined variables": [([block], [values]) for block, values in defined],
        "Constraints and multipliers": [kinds[1]],
    }
    for title, parts in everything.items():
        if any(blocks for blocks, _ in parts):
            sections.append(listing(title, [(b, np.arange(len(c[0])), c) for b, c in parts]))
    return sections


def _uncertainty(found: Uncertainty | None) -> str:
    if found is None:
        return ""
    sections = uncertainty_tables(found)
    facts = _table([], sections.pop("uncertainty")[0].rows)
    return f'<h2>Uncertainty</h2>\n{facts}<div class="answer">{_answer(sections)}</div>'


def write_report(result: Outcome, path: Path, uncertainty: Uncertainty | None = None) -> None:
    check_destination(path, REPORT_SUFFIXES)
    drawing = base64.b64encode(picture(plot_result(result, None), ".svg")).decode()
    opening, model = _model_parts(result.problem.origin)
    sections = [
        f'<h2>Answer</h2>\n<div class="answer">{_answer(_values_of(result))}</div>',
        _uncertainty(uncertainty or unasked_uncertainty(result)),
        f'<img alt="The variables and the residuals" src="data:image/svg+xml;base64,{drawing}">',
        model,
        *_details(result),
    ]
    page = Template(Path(__file__).with_name("report.html").read_text(encoding="utf-8"))
    text = page.substitute(
        title=escape(result.problem.model.name),
        outcome=opening + _outcome(result),
        sections="\n".join(sections),
    )
    write_whole(path, text.encode(errors="replace"))
