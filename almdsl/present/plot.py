"""Figures of a result, and of a study."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from almdsl.errors import printable
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.ir.members import Enumeration, Members, Progression
from almdsl.lower.interpret import bounds_and_start
from almdsl.present import along_time
from almdsl.present.cells import width_of
from almdsl.present.curves import Curve, curves_of
from almdsl.present.extras import require
from almdsl.present.files import check_destination, write_whole
from almdsl.present.fit_panels import draw_fit
from almdsl.present.fonts import MissingFontWarning, add_fonts
from almdsl.results.fits.traces import traces_of
from almdsl.results.labels import plain_label
from almdsl.results.outcome import Outcome
from almdsl.results.series import Series

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_PANELS, _TIME_PANELS = 8, 12
_MOST_LINES = 8
_MOST_BARS = 30
_ALIKE_SPANS = 5
_FIT_HEIGHTS = 4.0, 1.6
_ROUNDING = 1e-14  # Of the largest residual. Anything less cannot be told from 0.
_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "grid.color": "0.92",
    "legend.frameon": False,
    "legend.fontsize": "small",
    "svg.hashsalt": "almdsl",
    "text.parse_math": False,  # A `$` in a set's member is text.
}


@contextmanager
def _figure(
    panels: int, columns: int, height: float = 2.9, wide: tuple[float, ...] = ()
) -> Iterator[tuple[Any, list[Any]]]:
    """`wide` has the heights of further panels, which come first and take the whole width."""
    figures = require("matplotlib.figure", "plotting")
    with require("matplotlib", "plotting").rc_context(_STYLE):
        heights = [*wide, *[height] * math.ceil(panels / columns)]
        size = 4.6 * max(columns, len(wide)), sum(heights) + 0.3
        figure = figures.Figure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
        places = [grid[row, :] for row in range(len(wide))]
        places += [grid[len(wide) * columns + place] for place in range(panels)]
        yield figure, list(map(figure.add_subplot, places))


def picture(figure: Any, suffix: str) -> bytes:
    content, kind = io.BytesIO(), suffix.lower().lstrip(".")
    missing = add_fonts(figure)
    # An SVG file can leave its text to the fonts of whoever views it.
    style = _STYLE | ({"svg.fonttype": "none"} if missing else {})
    with require("matplotlib", "plotting").rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(content, format=kind, dpi=110)
    if missing and kind != "svg":
        message = f"no installed font has `{missing[:12]}`, so the picture has boxes for them"
        remedy = "install one, such as Noto Sans CJK for Chinese and Japanese, or write a .svg file"
        warnings.warn(f"{message}; {remedy}", MissingFontWarning, stacklevel=2)
    return content.getvalue()


def _finish(figure: Any, path: Path | None) -> Any:
    if path is None:
        add_fonts(figure)
    else:
        check_destination(path, PICTURE_SUFFIXES)
        write_whole(path, picture(figure, path.suffix))
    return figure


def _plain_ticks(axis: Any) -> None:
    ticker = require("matplotlib.ticker", "plotting")
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def plot_result(result: Outcome, path: Path | None, xy: Any = ()) -> Any:
    """`xy` names sequences to draw against each other, in place of the usual panels."""
    if curves := curves_of(result.problem, result.variables.flat, result.inputs.flat, xy):
        return _finish(_plot_curves(result, [_smoothed(result, own) for own in curves]), path)
    if result.problem.time:
        return _finish(_plot_along_time(result), path)
    model = result.problem.model
    indexed = [block for block in model.variables if block.size > 1]
    scalars = [block for block in model.variables if block.size == 1]
    left_out = len(indexed[_PANELS:]) + len(scalars[_MOST_BARS:])
    indexed, scalars = indexed[:_PANELS], scalars[:_MOST_BARS]
    traces = traces_of(result)
    panels = len(indexed) + bool(scalars) + bool(result.history)
    lower, upper, _ = bounds_and_start(model, result.inputs.flat)
    columns = panels if panels <= 3 else 2 if panels == 4 else 3
    with _figure(panels, columns, wide=_FIT_HEIGHTS if traces else ()) as (figure, axes):
        title = _title(result)
        figure.suptitle(f"{title}\n({left_out:,} more not drawn)" if left_out else title)
        if traces:
            draw_fit(axes.pop(0), axes.pop(0), traces)
        for block, panel in zip(indexed, axes):
            _draw_block(panel, block, result.variables.flat[block.positions])
            _draw_bounds(panel, lower[block.positions], upper[block.positions])
        if scalars:
            values = [result.variables.flat[block.first] for block in scalars]
            _draw_bars(axes[len(indexed)], list(map(_only_label, scalars)), values)
            axes[len(indexed)].set_title("variables")
        if result.history:
            _draw_convergence(axes[-1], result)
    return _finish(figure, path)


def _plot_along_time(result: Outcome) -> Any:
    solution = result.along_time
    names = list(solution.functions)[:_TIME_PANELS]
    columns = max(len(names), 1) if len(names) <= 3 else 2 if len(names) == 4 else 3
    with _figure(max(len(names), 1), columns) as (figure, axes):
        left_out = len(solution.functions) - len(names)
        figure.suptitle(_title(result) + f"\n({left_out:,} more not drawn)" * bool(left_out))
        for name, panel in zip(names, axes):
            along_time.draw_function(panel, result, name)
            if name in solution.meshed.grid.pieces:
                own = solution.functions[name][0].positions
                _draw_bounds(panel, *(side[own] for side in solution.as_solved.attributes[:2]))
        along_time.draw_measurements(dict(zip(names, axes)), result)
    return figure


def _smoothed(result: Outcome, curve: Curve) -> Curve:
    if result.problem.time is None:
        return curve
    across, up = (along_time.dense_curve(result, label) for label in curve.labels)
    if across is None or up is None:
        count = min(len(curve.across), len(curve.up))
        across, up = curve.across[:count], curve.up[:count]
    return Curve(curve.labels, across, up)


def _title(result: Outcome) -> str:
    name = result.problem.model.name
    if result.problem.time and not result.problem.model.objective:
        return printable(f"{name}: {result.status}")
    return printable(f"{name}: {result.status}, objective {result.objective:.7g}")


def _plot_curves(result: Outcome, curves: list[Curve]) -> Any:
    with _figure(1, 1, height=4.0) as (figure, (panel,)):
        figure.suptitle(_title(result), wrap=True)
        names = [printable("{1} against {0}".format(*curve.labels)) for curve in curves]
        marker = "" if result.problem.time else "o"
        lines = [panel.plot(c.across, c.up, marker=marker, markersize=3)[0] for c in curves]
        panel.set(xlabel=printable(curves[0].labels[0]), ylabel=printable(curves[0].labels[1]))
        if len(curves) > 1:
            panel.legend(lines, names)
        # Spans that are alike are probably in one unit, and a path then keeps its shape.
        width, height = panel.dataLim.size
        if 0 < width < _ALIKE_SPANS * height < _ALIKE_SPANS**2 * width:
            panel.set_aspect("equal", adjustable="datalim")
    return figure


def _labels(members: Members) -> list[str]:
    return [printable(plain_label(key)) for key in members.keys()]  # noqa: SIM118


def _only_label(block: Block) -> str:
    return f"{block.name}[{_labels(block.members)[0]}]" if block.shape else block.name


def _draw_bars(panel: Any, labels: list[str], values: Any) -> None:
    panel.bar(np.arange(len(labels)) + 1, values)
    _label_places(panel, labels)


def _label_places(panel: Any, labels: list[str]) -> None:
    is_crowded = sum(map(width_of, labels)) > 36
    slant = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    panel.set_xticks(np.arange(len(labels)) + 1, labels, **slant)


def _is_named(factor: Progression | Enumeration) -> bool:
    """Whether an axis along it should show its members, in place of numbers."""
    return isinstance(factor, Enumeration) and factor.size <= _MOST_BARS


def _draw_block(panel: Any, block: Block, values: Array) -> None:
    first, *others = factors = block.members.factors
    table = values.reshape(first.size, -1)
    panel.set_title(block.name)
    if not isinstance(first, Progression) and block.size <= _MOST_BARS:
        _draw_bars(panel, _labels(block.members), values)
    elif table.shape[1] <= _MOST_LINES:
        names = [f"{block.name}[:,{label}]" for label in _labels(Members(others))]
        _draw_lines(panel, first, table, names if others else [])
        panel.set_xlabel("first index" if others else "index")
    elif len(factors) == 2 and first.size <= _MOST_LINES:
        names = [f"{block.name}[{label},:]" for label in _labels(Members([first]))]
        _draw_lines(panel, others[0], table.T, names)
        panel.set_xlabel("second index")
    else:
        across = _steps(first)
        up = _steps(others[0]) if len(others) == 1 else np.arange(table.shape[1]) + 1
        panel.grid(False)
        extent = (*_outer_edges(across), *_outer_edges(up))
        image = panel.imshow(table.T, aspect="auto", origin="lower", extent=extent)
        if _is_named(first):
            _label_places(panel, _labels(Members([first])))
        if len(others) == 1 and _is_named(others[0]):
            panel.set_yticks(up, _labels(Members(others)))
        panel.figure.colorbar(image, ax=panel)
        panel.set(xlabel="first index", ylabel="second index" if len(others) == 1 else "the others")


def _steps(factor: Progression | Enumeration) -> Any:
    """The members of a range; for another set, their places from 1."""
    places = np.arange(factor.size)
    return factor.at(places)[0] if isinstance(factor, Progression) else places + 1


def _outer_edges(steps: Array) -> tuple[float, float]:
    half = (steps[1] - steps[0]) / 2 if len(steps) > 1 else 0.5
    return steps[0] - half, steps[-1] + half


def _draw_lines(
    panel: Any, along: Progression | Enumeration, table: Array, names: list[str]
) -> None:
    lines = panel.plot(_steps(along), table, marker="o" if along.size <= 20 else "", markersize=4)
    panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    if _is_named(along):
        _label_places(panel, _labels(Members([along])))
    if names:
        panel.legend(lines, names)


def _draw_bounds(panel: Any, *bounds: Array) -> None:
    low, high = panel.get_ylim()
    for bound in bounds if not panel.images else ():
        if (bound == bound[0]).all() and low <= bound[0] <= high:
            panel.axhline(bound[0], color="0.4", linestyle="--", linewidth=0.9)


def _draw_convergence(panel: Any, result: Outcome) -> None:
    """A logarithmic axis has no place for 0. So a line begins at its first other value, and a later
    0 is a triangle below all the rest."""
    iterations = np.cumsum([it.inner_iterations for it in result.history])
    names = ("stationarity", "violation")
    residuals = np.array([[getattr(it, name) for it in result.history] for name in names])
    is_finite = np.isfinite(residuals)
    is_drawn = is_finite & (residuals > _ROUNDING * min(residuals[is_finite].max(initial=0), 1))
    floor = residuals[is_drawn].min(initial=1) / 10
    panel.set_yscale("log")
    for name, values, is_positive in zip(names, residuals, is_drawn):
        if not is_positive.any() and name != names[0]:
            continue
        first = is_positive.argmax()
        is_zero = np.isfinite(values) & ~is_positive
        steps, heights = iterations[first:], np.where(is_zero, floor, values)[first:]
        (line,) = panel.plot(steps, heights, marker="o", markersize=3, label=name)
        if (zeros := is_zero[first:]).any():
            panel.plot(steps[zeros], heights[zeros], "v", color=line.get_color())
    _plain_ticks(panel.yaxis)
    panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    panel.set(title="convergence", xlabel="iteration")
    panel.legend()


def plot_study(all_series: list[Series], name: str, path: Path | None) -> Any:
    measures = ("outer_iterations", "inner_iterations", "derivative_evaluations")
    orders = list(dict.fromkeys(series.order for series in all_series))
    alphas = list(dict.fromkeys(series.alpha for series in all_series))
    with _figure(len(measures), len(measures), 3.8) as (figure, axes):
        figure.suptitle(
            printable(f"{name}: measured (solid), and the theorems' worst-case slopes (dotted)")
        )
        for panel, measure in zip(axes, measures):
            largest = 1.0
            for series in all_series:
                runs = [run for run in series.runs if run["status"] == "solved" and run[measure]]
                accuracy, counts = (
                    np.array([(1 / run["epsilon"], run[measure]) for run in runs]).reshape(-1, 2).T
                )
                colour, marker = (
                    f"C{orders.index(series.order)}",
                    "os^vD"[alphas.index(series.alpha) % 5],
                )
                label = f"order {series.order}, alpha {series.alpha:g}"
                panel.loglog(
                    accuracy, counts, color=colour, marker=marker, markersize=4, label=label
                )
                if (slope := series.theorem_slopes[measure]) is not None and runs:
                    with np.errstate(over="ignore"):
                        worst = np.minimum(counts[0] * (accuracy / accuracy[0]) ** slope, 1e100)
                    panel.loglog(accuracy, worst, color=colour, linestyle=":", linewidth=1)
                largest = max(largest, counts.max(initial=1))
            panel.set(
                title=measure.replace("_", " "), xlabel="1 / epsilon", ylim=(0.8, 10 * largest)
            )
            _plain_ticks(panel.xaxis)
            _plain_ticks(panel.yaxis)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return _finish(figure, path)
