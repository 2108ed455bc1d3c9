"""Find the times at which a model has a kink or a jump, and put knots there."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from almdsl.ir.columns import Array, spread
from almdsl.ir.expressions import Expression, varies
from almdsl.ir.time import STATE
from almdsl.passes.time.expansion import rows_of
from almdsl.passes.time.mesh import CORNER, PLAIN, Mesh
from almdsl.results.time.trajectory import Trajectory

Line = tuple[Array, Array]  # The knots of one phase, and their kinds.
_SAMPLES, _SECTIONS, _ROUNDS = 4096, 32, 7
_MOST_CORNERS = 2000
_MOST_SAMPLED = 50
# A knot lies so far before a jump, so that the node at the end of its interval is on its own side.
_HAIR = 1e-13
_APART = 1e-10
_CROWDED = 0.25  # Of an interval. A plain knot that is nearer to a new one makes way.


def lines_of(mesh: Mesh) -> list[Line]:
    return list(zip(mesh.knots, mesh.kinds))


def inserted(line: Line, places: Array, kind: int) -> Line:
    knots, kinds = line
    kept = knots[kinds != PLAIN]
    places = np.sort(places)
    places = places[np.diff(places, prepend=-1) > _APART]
    places = places[np.abs(places[:, None] - kept).min(axis=1) > _APART]
    if len(places) == 0:
        return line
    widths = np.diff(knots)
    room = np.minimum(np.append(widths, 1), np.append(1, widths))
    nearest = np.abs(knots[:, None] - places).min(axis=1)
    stays = (kinds != PLAIN) | (nearest > _CROWDED * room)
    knots, kinds = np.append(knots[stays], places), np.append(kinds[stays], [kind] * len(places))
    order = np.argsort(knots)
    return knots[order], kinds[order]


def divided(line: Line, pieces: Array) -> Line:
    """Each interval in so many equal parts."""
    knots, kinds = line
    firsts = np.append(0, np.cumsum(pieces))
    new_kinds = np.full(firsts[-1] + 1, PLAIN)
    new_kinds[firsts] = kinds
    return np.interp(np.arange(len(new_kinds)), firsts, knots), new_kinds


def mesh_of(lines: Sequence[Line], like: Mesh) -> Mesh:
    """The longest intervals of a phase are halved until it has as many as the others."""
    count, even = max(len(knots) for knots, _ in lines), []
    for line in lines:
        while missing := count - len(line[0]):
            pieces = np.ones(len(line[0]) - 1, dtype=np.intp)
            pieces[np.argsort(-np.diff(line[0]), kind="stable")[:missing]] = 2
            line = divided(line, pieces)
        even.append(line)
    knots, kinds = map(np.array, zip(*even))
    return replace(like, knots=knots, kinds=kinds)


def steps_in(trajectory: Trajectory, tests: Sequence[Expression]) -> tuple[Array, Array]:
    """The phase and the fraction of each time at which a test changes."""
    phases, places = [np.zeros(0, dtype=np.intp)], [np.zeros(0)]
    for test in tests:
        rows = np.flatnonzero(trajectory.time.phases_of(test) >= 0)  # type: ignore[operator]
        low, width = np.zeros(len(rows)), 1.0
        for count in (max(_SAMPLES // len(rows), _SECTIONS), *[_SECTIONS] * _ROUNDS):
            if not 0 < len(rows) <= _MOST_CORNERS:
                break
            width /= count
            fractions = low[:, None] + width * np.arange(count + 1)
            every = np.repeat(rows, count + 1)
            found = trajectory.at_fractions(test, every, fractions.ravel(), "left")
            which, section = np.nonzero(np.abs(np.diff(found.reshape(len(rows), -1))) > 0)
            rows, low = rows[which], fractions[which, section]
        else:
            phases.append(trajectory.phases(test, rows))
            places.append(low - _HAIR)
    return np.concatenate(phases), np.concatenate(places)


def with_corners(
    start: Trajectory, tests: Sequence[Expression], samples: Sequence[Expression]
) -> Mesh:
    """At the steps that no variable moves, and at the times of `at`, where a control may bend."""
    time = start.time
    is_free = varies(time.first) or varies(time.last)
    certain = [test for test in tests if not is_free and STATE not in time.reads(test)]
    phases, places = steps_in(start, certain)
    for node in samples if sum(map(rows_of, samples)) <= _MOST_SAMPLED else ():
        if not (is_free or varies(node.operands[1])):
            own = start.phases(node.operands[0], np.arange(rows_of(node)))
            fractions = spread(start.fractions(start.timeless(node.operands[1]), own), len(own))
            phases, places = np.append(phases, own), np.append(places, fractions)
    is_inside = np.abs(places - 0.5) < 0.5
    lines = [
        inserted(line, places[is_inside & (phases == phase)], CORNER)
        for phase, line in enumerate(lines_of(start.mesh))
    ]
    return mesh_of(lines, start.mesh)
