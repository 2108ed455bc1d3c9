"""Find where the controls of a solution jump."""

from typing import NamedTuple

import numpy as np

from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.ir.time import CONTROL, STATE
from almdsl.passes.time.bases import radau
from almdsl.passes.time.mesh import PLAIN
from almdsl.results.time.trajectory import Source, Trajectory

# Of a control's range: a step that is taken for a switch, and one that keeps it so.
_JUMP, _LASTING_JUMP = 0.1, 0.01
_STANDS_OUT = 3  # Times the steps beside it.
_ROUGH = 0.02  # Of a function's size, for its last Legendre coefficient.
_BESIDE = 1e-12


class Jump(NamedTuple):
    """As fractions of its phase. From `before` to `after` the control is between its two levels."""

    place: float
    before: float
    after: float


def _jumps(means: Array, edges: Array, is_open: Array, spreads: Array) -> list[Jump]:
    """From a control's mean in each of some cells, and its spread there, as shares of its range.

    A switch within a cell shows as two steps. It is put where it keeps the control's integral.
    """
    steps, is_open = np.pad(np.diff(means) * is_open, 2), np.pad(is_open, 2)
    found = []
    for k in np.argsort(-np.abs(steps)).tolist():
        if abs(steps[k]) < _JUMP / 2:
            break
        own = steps[k - 2 : k + 3] * np.sign(steps[k])
        side = 1 if own[3] > own[1] else -1
        second = own[2 + side] if own[2 + side] > 1e-4 * own[2] else 0
        total, beside = own[2] + second, max(own[2 - side], own[2 + 2 * side])
        cells = [k - 2 - (second > 0 > side), k - 1 + (second > 0 < side)]
        beside = max(beside, spreads.take(cells, mode="clip").max())
        if is_open[k] and total > max(_JUMP, _STANDS_OUT * beside) and second <= own[2]:
            ends = edges[k - 1], edges[k - 1 + side * (second > 0)]
            found.append(Jump((own[2] * ends[0] + second * ends[1]) / total, min(ends), max(ends)))
            is_open[k + side] &= second == 0
    return found


class Switches:
    """`lacking` has, for each phase, the jumps that have no knot of their own. `is_at` says for
    each knot whether a control jumps there. Controls with a value at each node have their jumps in
    `rough`: a knot that moved would find the gaps between their nodes, and not the switch."""

    def __init__(self, trajectory: Trajectory, is_failing: Array) -> None:
        """A control with a value at each node is searched only in the intervals that fail."""
        self._trajectory, mesh = trajectory, trajectory.mesh
        self.lacking: list[list[Jump]] = [[] for _ in mesh.knots]
        self.rough: list[list[Jump]] = [[] for _ in mesh.knots]
        self.is_at = np.zeros(mesh.knots.shape, dtype=bool)
        for block in trajectory.grid.functions:
            if trajectory.time.role(block) == CONTROL:
                self._search(block, is_failing)

    def _search(self, block: Block, is_failing: Array) -> None:
        trajectory, mesh = self._trajectory, self._trajectory.mesh
        basis, positions = trajectory.grid.pieces[block.name]
        for member, phase in enumerate(trajectory.time.phases[block.positions].tolist()):
            own = trajectory.values[positions[:, :, member]]
            own = own / max(np.ptp(own), _LASTING_JUMP * trajectory.sizes[block.first + member])
            starts = own @ basis.values(np.zeros(1))[0]
            self.is_at[phase, 1:-1] |= np.abs(starts[1:] - own[:-1, -1]) > _LASTING_JUMP
            is_plain = mesh.kinds[phase, 1:] == PLAIN
            if block.name in mesh.orders:
                self.lacking[phase] += _jumps(
                    own.mean(axis=1), mesh.knots[phase], is_plain[:-1], np.ptp(own, axis=1)
                )
            elif is_failing[phase].any():
                cells = mesh.widths[phase, :, None] * radau(mesh.degree)[1]
                is_open = np.repeat(is_failing[phase, :, None], mesh.degree, axis=1)
                is_open[:, -1] = is_plain & (is_open[:, -1] | np.roll(is_open[:, 0], -1))
                is_open[0, :2] = is_open[-1, -3:] = False  # A boundary layer looks like a jump.
                edges = np.append(0, np.cumsum(cells))
                self.rough[phase] += _jumps(own.ravel(), edges, is_open.ravel()[:-1], 0 * edges)

    def sharpened(self) -> Source:
        """The functions, with each jump made a clean one. A polynomial through a jump swings."""
        trajectory, mesh = self._trajectory, self._trajectory.mesh

        def source(block: Block, members: Array, fractions: Array) -> Array:
            if trajectory.time.role(block) == STATE:
                return trajectory.source(block, members, fractions)
            phase, moved = trajectory.time.phases[block.first + members[0]], fractions.copy()
            for place, before, after in self.lacking[phase] + self.rough[phase]:
                moved[(before < fractions) & (fractions <= place + _BESIDE)] = before - _BESIDE
                moved[(place + _BESIDE < fractions) & (fractions <= after)] = after + _BESIDE
            found = trajectory.source(block, members, moved)
            if block.name in mesh.orders:
                return found
            basis, positions = trajectory.grid.pieces[block.name]
            intervals, offsets = mesh.locate(np.full(len(moved), phase), moved)
            own = trajectory.values[positions[:, :, members]]
            is_rough = (
                np.abs(basis.modes[-1] @ own) > _ROUGH * trajectory.sizes[block.first + members]
            )
            cells = np.searchsorted(np.cumsum(radau(mesh.degree)[1])[:-1], offsets)
            return np.where(is_rough[intervals], own[intervals, cells], found)

        return source
