"""The next mesh: shorter intervals where the error is large, and a knot at each switch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from almdsl.ir.columns import Array
from almdsl.ir.expressions import Expression
from almdsl.passes.time.mesh import CORNER, PLAIN, SWITCH, Mesh
from almdsl.results.time.corners import Line, divided, inserted, lines_of, mesh_of, steps_in
from almdsl.results.time.switches import Switches
from almdsl.results.time.trajectory import Trajectory

_AIM = 0.3  # Of the tolerance.
_MOST_PIECES = 8
_ROUGH_ORDER = 3  # The order of the error where a function has a kink.
_GRADING = 3.0  # From one interval to the next, in a boundary layer.
_CONTROL_ORDER = 3  # The coefficients of a control that switches, once it is no longer held.
_MOST_SWITCHES = 60  # In a phase. More are chatter.
_SHORTEST = 1e-13
_BRACKET = 0.1  # Of the stretch in which a jump lies. Its place is known about so well.


class Refinement:
    def __init__(self, tests: Sequence[Expression], degree: int) -> None:
        self._tests, self._degree, self.can_move_knots = tests, degree, True
        self._before: tuple[Mesh, Array] | None = None

    def next_mesh(self, trajectory: Trajectory, excess: Array, switches: Switches) -> Mesh:
        """`excess` is each interval's error over the tolerance."""
        mesh = trajectory.mesh
        if mesh.degree < self._degree:  # The higher degree will do most of it.
            excess = np.minimum(excess, 1)
        kinds = np.where((mesh.kinds == SWITCH) & ~switches.is_at, PLAIN, mesh.kinds)
        phases, steps = steps_in(trajectory, self._tests)
        is_failing = excess[phases, mesh.locate(phases, steps)[0]] > 1
        lines = []
        for phase, line in enumerate(lines_of(replace(mesh, kinds=kinds))):
            places = _apart(np.sort([jump.place for jump in switches.lacking[phase]]), line[0])
            if len(places) + np.count_nonzero(line[1] == SWITCH) > _MOST_SWITCHES:
                places = places[:0]
            wanted = excess[phase].copy()
            if self.can_move_knots:  # Their error is likely to go with the knot that they lack.
                at_switches = np.searchsorted(line[0], places) - 1
                wanted[at_switches] = np.minimum(wanted[at_switches], 2)
            line = _divided(line, wanted, self._failed_before(mesh, phase), mesh.degree)
            line = inserted(line, steps[is_failing & (phases == phase)], CORNER)
            for place, before, after in switches.rough[phase][:_MOST_SWITCHES]:
                around = place + (after - before) * _BRACKET * np.array([-1, 0, 1])
                line = inserted(line, around[np.abs(around - 0.5) < 0.5], PLAIN)
            lines.append(inserted(line, places, SWITCH if self.can_move_knots else PLAIN))
        self._before = mesh, excess
        orders = dict.fromkeys(mesh.orders, min(_CONTROL_ORDER, self._degree))
        return mesh_of(lines, replace(mesh, orders=orders, degree=self._degree))

    def _failed_before(self, mesh: Mesh, phase: int) -> Array:
        if self._before is None:
            return np.zeros(mesh.intervals, dtype=bool)
        earlier, excess = self._before
        middles = mesh.knots[phase, :-1] + mesh.widths[phase] / 2
        return np.asarray(excess[phase, np.searchsorted(earlier.knots[phase], middles) - 1] > 1)


def _divided(line: Line, excess: Array, failed_before: Array, degree: int) -> Line:
    """An interval that has failed twice is probably not smooth, and gains less from a division."""
    order = np.where(failed_before, min(_ROUGH_ORDER, degree + 1), degree + 1)
    pieces = np.ceil((np.minimum(excess, 1e30) / _AIM) ** (1 / order)).clip(1, _MOST_PIECES)
    is_divided = excess > (1 if excess.max() <= 1 else 2 * _AIM)
    is_divided &= np.diff(line[0]) > _SHORTEST * _GRADING**_MOST_PIECES
    pieces = np.where(is_divided, pieces, 1).astype(np.intp)
    knots, kinds = divided(line, pieces)
    for end, inner, step in ((0, 1, 1), (-1, -2, -1)):
        # A boundary layer, or a singularity: the error stays in the outermost interval.
        is_alone = len(excess) > 1 and excess[end] > 10 * excess[inner]
        if is_alone and pieces[end] > 2 and (failed_before[end] or pieces[end] == _MOST_PIECES):
            own = knots[::step][: pieces[end] + 1]
            own[1:-1] = own[0] + (own[-1] - own[0]) * _GRADING ** np.arange(1 - pieces[end], 0)
    return knots, kinds


def _apart(switches: Array, knots: Array) -> Array:
    """Controls that switch at nearly one time share a knot."""
    widths = np.diff(knots)[np.searchsorted(knots, switches) - 1]
    return np.asarray(switches[np.diff(switches, prepend=-1) > 0.05 * widths])
