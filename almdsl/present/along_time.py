"""A result in continuous time as tables, and as panels along time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from almdsl.errors import counted, printable
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.ir.time import STATE
from almdsl.results.labels import split_label
from almdsl.results.outcome import Outcome
from almdsl.results.selection import EVERY, select
from almdsl.workload import heavy_work

_LINES = 11
_MOST_COLUMNS = 24
_MOST_LINES = 8
_DRAWN_POINTS = 600
_MOST_MARKED = 120
_TRACE = 1e-8  # Of a column's largest value.


def mesh_line(result: Outcome) -> str:
    mesh = result.along_time.meshed.mesh
    method = "by shooting" if mesh.substeps else f"of degree {mesh.degree}"
    each = " in each phase" * (len(mesh.knots) > 1)
    count = counted(mesh.intervals, "fixed interval" if mesh.is_fixed else "interval")
    line = f"error {result.error:.1e} along time, on {count} {method}{each}"
    if len(switches := result.switches):
        listed = ", ".join(f"{own:.7g}" for own in switches[:_MOST_LINES])
        line += f"\nswitches at {listed}" + ", ..." * (len(switches) > _MOST_LINES)
    return line


def _members(result: Outcome, names: Any) -> Iterator[tuple[str, int, str, int]]:
    """Of each member of these functions: its name, place, label and phase."""
    solution = result.along_time
    for name in names:
        block, value = solution.functions[name]
        phases = solution.as_solved.phases(value, np.arange(block.size)).tolist()
        for place, label in enumerate(block.labels()):
            yield name, place, label, phases[place]


def time_tables(result: Outcome) -> Iterator[tuple[list[str], Array]]:
    """For each phase a header, and lines at evenly spaced times."""
    solution = result.along_time
    members, own = list(_members(result, solution.functions)), solution.trajectory
    fractions = np.linspace(0, 1, _LINES)
    for phase in range(min(solution.time.phase_count, _MOST_LINES)):
        shown = [member for member in members if member[3] == phase][:_MOST_COLUMNS]
        times = own.begins[phase] + fractions * own.spans[phase]
        series = result.at(times)
        found = {name: series[name].reshape(_LINES, -1) for name in {m[0] for m in shown}}
        lines = np.column_stack([times, *(found[name][:, place] for name, place, *_ in shown)])
        lines[np.abs(lines) < _TRACE * np.fmax.reduce(np.abs(lines))] = 0
        yield [solution.time.phase_name(phase), *(member[2] for member in shown)], lines


def time_rows(result: Outcome) -> Iterator[tuple[str, str, float, float]]:
    """The name, label, time and value of each sample of each function."""
    solution = result.along_time
    for name, (block, _) in solution.functions.items():
        times, values = solution.sampled(name, max(solution.meshed.mesh.degree + 1, 3))
        for label, when, own in zip(block.labels(), times.T.tolist(), values.T.tolist()):
            yield from ((name, label, *pair) for pair in zip(when, own))


def _dense(result: Outcome, name: str) -> tuple[Array, Array]:
    solution = result.along_time
    return solution.sampled(name, max(_DRAWN_POINTS // solution.meshed.mesh.intervals, 4))


def dense_curve(result: Outcome, label: str) -> Array | None:
    """A function, with its time as `:`, at more times than its knots. Phases follow each other."""
    name, pattern = split_label(label)
    solution = result.along_time
    clocks = [clock.name for clock in solution.time.clocks]
    if name not in solution.functions or (pattern and pattern[0] != EVERY):
        return (
            None
            if name not in clocks or solution.time.phase_count > 1
            else _dense(result, next(iter(solution.functions)))[0][:, 0]
        )
    places = select(result.problem, label, result.variables.flat, result.inputs.flat).positions
    block = solution.functions[name][0]
    first = result.problem.variables.blocks[name].first if name in result.variables else 0
    return np.asarray(_dense(result, name)[1][:, (places[0] - first) % block.size])


def draw_function(panel: Any, result: Outcome, name: str) -> None:
    """The phases of one member share a colour if they follow each other. Dots are the knots."""
    solution = result.along_time
    block, value = solution.functions[name]
    times, values = _dense(result, name)
    each = len(times) // solution.meshed.mesh.intervals
    phases = solution.as_solved.phases(value, np.arange(block.size))
    ends = solution.knot_times[np.unique(phases)][:, [0, -1]]
    follow = len(ends) > 1 and np.allclose(ends[1:, 0], ends[:-1, 1])
    is_written = name in solution.meshed.grid.pieces
    is_state = is_written and solution.time.role(block) == STATE
    labels = _line_labels(block, phases, follow)
    colours = {label: f"C{place % 10}" for place, label in enumerate(dict.fromkeys(labels))}
    for member, label in enumerate(labels):
        style = {"color": colours[label], "label": label * (label not in labels[:member])}
        if is_state and solution.meshed.mesh.intervals <= _MOST_MARKED and len(colours) <= 3:
            style |= {"marker": "o", "markersize": 2.5, "markevery": each}  # type: ignore[dict-item]
        panel.plot(times[:, member], values[:, member], **style)
    for border in ends[1:, 0] if follow else ():
        panel.axvline(border, color="0.75", linewidth=0.8, zorder=0)
    if 1 < len(colours) <= _MOST_LINES:
        panel.legend()
    clock = solution.time.phase_name(int(phases[0])).partition("[")[0]
    panel.locator_params(axis="x", nbins=6)
    panel.set(title=printable(name), xlabel=printable(clock))


def _line_labels(block: Block, phases: Array, follow: bool) -> list[str]:
    labels = list(map(printable, block.labels()))
    if not follow:
        return labels
    ranks = [int(np.count_nonzero(phases[:member] == own)) for member, own in enumerate(phases)]
    firsts = [labels[ranks.index(rank)] for rank in ranks]
    return [
        f"{block.name}[:,{label.partition(',')[2]}" if "," in label else label for label in firsts
    ]


def draw_measurements(panels: dict[str, Any], result: Outcome) -> None:
    """The data of a fit, where each residual is a member of a function less a number."""
    from almdsl.results.time.measurements import measurements

    with heavy_work(), np.errstate(all="ignore"):
        found = list(measurements(result.along_time.as_solved))
    for block, _, times, values in found:
        if block.name in panels:
            panels[block.name].plot(times, values, "o", color="0.2", markersize=4, fillstyle="none")
