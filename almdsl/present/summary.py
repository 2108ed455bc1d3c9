"""Results as text, in the model's own names."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from almdsl.errors import counted, printable
from almdsl.ir.columns import atom_at, show_member
from almdsl.present.along_time import mesh_line
from almdsl.present.arrays import Table, chosen, overview, text_lines
from almdsl.present.cells import aligned
from almdsl.present.uncertainty import uncertainty_tables
from almdsl.results.fits.uncertainty import Uncertainty
from almdsl.results.outcome import Outcome
from almdsl.results.selection import EVERY
from almdsl.results.series import MEASURES, Minimum, Series

_LISTED_MINIMA = 20
IN_PYTHON = "result.show({!r})"


def duration(seconds: float) -> str:
    unit, factor = ("us", 1e6) if seconds < 1e-3 else ("ms", 1e3) if seconds < 1 else ("s", 1)
    return f"{seconds * factor:.{0 if seconds * factor >= 100 else 1}f} {unit}"


def headline(result: Outcome) -> str:
    effort = f"{counted(result.inner_iterations, 'iteration')}, {duration(result.solve_seconds)}"
    return f"{result.problem.model.name}: {result.status.replace('_', ' ')} ({effort})"


def how_to_see_more(sections: Iterable[list[Table]], asking: str) -> str:
    """`asking` is how the reader asks for a name. The text is empty if nothing is abridged."""
    blocks = [table.abridged for tables in sections for table in tables if table.abridged]
    if not blocks:
        return ""
    block = blocks[0]
    text = f"`{asking.format(block.name)}` prints an array whole"
    if len(block.shape) > 1 and block.members.factors:
        first = atom_at(block.members.at(0)[0], 0)
        rest = (EVERY,) * (block.members.dimension + len(block.components) - 1)
        text += f", and `{asking.format(show_member(block.name, (first, *rest)))}` a part"
    return printable(text)


def summary(result: Outcome, labels: Sequence[str] = (), asking: str = IN_PYTHON) -> str:
    """If there are `labels`, they take the place of the usual arrays."""
    model, lines = result.problem.model, [printable(headline(result))]
    if result.status in ("invalid_input", "evaluation_error"):
        return lines[0]
    if model.objective:
        lines.append(printable(f"objective {model.objective.name} = {result.objective:.10g}"))
    lines.append(
        "residuals: " + ", ".join(f"{name} {v:.1e}" for name, v in result.residuals.items())
    )
    if result.problem.time:
        lines += mesh_line(result).splitlines()
    if labels:
        heading = "values" if result.solved else "values at the best point seen"
        sections = {heading: chosen(result, labels)}
    else:
        sections = overview(result)
    lines += _headed(sections)
    if hint := how_to_see_more(sections.values(), asking):
        lines += ["", hint]
    if result.history:
        lines += ["", "history", *aligned(_history_rows(result))]
    if result.certificate:
        lines += ["", "certificate", *aligned(_certificate_rows(result.certificate))]
    return "\n".join(lines)


def _headed(sections: dict[str, list[Table]]) -> list[str]:
    return [line for name, tables in sections.items() for line in ("", name, *text_lines(tables))]


def uncertainty_summary(found: Uncertainty) -> str:
    return "\n".join(_headed(uncertainty_tables(found))[1:])


def _history_rows(result: Outcome) -> list[list[Any]]:
    rows: list[list[Any]] = [
        ["k", "objective", "violation", "penalty", "theta", "inner iterations"]
    ]
    for k, it in enumerate(result.history):
        theta = "-" if it.theta is None else f"{it.theta:.2e}"
        rows.append(
            [
                k,
                f"{it.objective:.10g}",
                f"{it.violation:.2e}",
                f"{it.penalty:.4g}",
                theta,
                it.inner_iterations,
            ]
        )
    return rows


def _certificate_rows(found: dict[str, Any]) -> list[list[Any]]:
    def verdict(name: str) -> str:
        return "held at every iteration" if found[f"{name}_held"] else "FAILED"

    bound = (
        "none" if found["bound"] is None else f"{found['bound']:.6g} by Theorem {found['theorem']}"
    )
    return [
        ["outer iterations", found["outer_iterations"]],
        ["bound", f"{bound} ({found['remark']})"],
        ["f >= f_low", verdict("f_low")],
        ["|mu_k|^2 <= |mu_0|^2 + 2k(f_0 - f_low)", verdict("mu_inequality")],
        ["sigma_k theta_(k+1)^2 <= k(|mu_0|^2 + 4(f_0 - f_low))", verdict("theta_inequality")],
    ]


def _level_of(minimum: Minimum[Outcome]) -> str:
    return f"{round(minimum.result.objective, 7) + 0.0:.6g}"


def minima_summary(minima: Sequence[Minimum[Outcome]], statuses: Counter[str]) -> str:
    solved = [minimum for minimum in minima if minimum.result.solved]
    # Symmetric copies of the best minimum would otherwise crowd out all the others.
    levels = [list(group) for _, group in groupby(solved, key=_level_of)]
    rows: list[list[Any]] = [["objective", "minima", "starts", "variables of the first"]]
    for level in levels[:_LISTED_MINIMA]:
        first, starts = level[0].result, sum(minimum.starts for minimum in level)
        point = first.variables.flat
        shown = ", ".join(f"{v:.5g}" for v in point[:6]) + ", ..." * (len(point) > 6)
        rows.append([f"{first.objective:.10g}", len(level), starts, shown])
    found = f"{len(solved)} distinct {'minimum' if len(solved) == 1 else 'minima'}"
    others = ", ".join(f"{k:,} {status}" for status, k in statuses.items() if status != "solved")
    head = f"{statuses['solved']:,} of {counted(statuses.total(), 'start')} solved: {found}"
    lines = [f"{head}; {others}" if others else head, *aligned(rows if solved else [])]
    if len(levels) > _LISTED_MINIMA:
        lines.append(f"  and {len(levels) - _LISTED_MINIMA:,} more objective values")
    return "\n".join(lines)


def study_summary(all_series: list[Series]) -> str:
    def slopes(found: dict[str, float | None]) -> list[str]:
        return [
            "-" if found[name] is None else f"{np.round(found[name] or 0, 2) + 0.0:.2f}"
            for name in MEASURES
        ]

    rows: list[list[Any]] = [
        ["order", "alpha", "epsilon", "outer", "inner", "functions", "derivatives", "status"]
    ]
    for series in all_series:
        for run in series.runs:
            counts = (run[name] for name in MEASURES)
            rows.append(
                [series.order, f"{series.alpha:g}", f"{run['epsilon']:g}", *counts, run["status"]]
            )
        rows.append(["", "", "fitted slope", *slopes(series.slopes), ""])
        rows.append(["", "", "theorem's slope", *slopes(series.theorem_slopes), ""])
    note = "Slope s is growth like epsilon^-s. A theorem's is a worst case; `-` if none is proved."
    return "\n".join([*aligned(rows, ""), "", note])
