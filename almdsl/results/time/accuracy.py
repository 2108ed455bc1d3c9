"""Estimate the error of a solution along time, interval by interval.

Each interval is simulated again from its first state, under the controls that were found, by a
method of higher order. That shows whether the states obey the equations. Whether the controls are
the best ones shows in the shape of the states: where their polynomials are too stiff, their last
coefficients fall slowly, and their rates jump from one interval to the next.
"""

from typing import NamedTuple

import numpy as np

from almdsl.ir.columns import Array
from almdsl.ir.time import CLOCK, STATE
from almdsl.passes.time.bases import continuous, radau
from almdsl.passes.time.mesh import CORNER, PLAIN
from almdsl.results.time.pointwise import INTEGRAND, Phase, Pointwise
from almdsl.results.time.trajectory import Trajectory

_MORE_NODES = 2
_TINY = 1e-300
_EMPTY = 1e-7  # Of all the time. A shorter phase has vanished.
_TOUCHING, _STAND_OFF = 1e-5, 15
_SHARE_OF_REACH = 1e-2  # It gives a size to an integral that is all but zero.


class Errors(NamedTuple):
    """Each is relative, with a line for each phase and an entry for each interval. Where errors
    add up along a phase, the largest entry is their total."""

    equations: Array  # Of the states and the integrals, against the simulation.
    limits: Array  # How far bounds and constraints are passed between the nodes.
    shape: Array  # Of the states, against those that better controls would give.

    @property
    def largest(self) -> Array:
        return np.asarray(np.max(self, axis=0))


def tail(modes: Array) -> Array:
    """The sum of all further Legendre coefficients, from the way in which these fall along the axis
    before the last. They are taken in pairs, since a symmetric function lacks every other one."""
    size = np.abs(modes[..., 1:, :])
    if size.shape[-2] < 4:
        below = size[..., -2, :] if size.shape[-2] > 1 else 0
        return np.asarray(size[..., -1, :] * np.fmin(size[..., -1, :] / (below + _TINY), 1))
    top, below = size[..., -2:, :].sum(axis=-2), size[..., -4:-2, :].sum(axis=-2)
    ratio = np.fmin(np.sqrt(top / (below + _TINY)), 1)
    following = np.maximum(size[..., -1, :] * ratio, size[..., -2, :] * ratio**2)
    return np.asarray(following / np.maximum(1 - ratio, 0.2))


def _as_total(shares: Array, total: float) -> Array:
    return np.asarray(shares * (total / (shares.max(initial=0) + _TINY)))


def errors_of(
    trajectory: Trajectory,
    pointwise: Pointwise,
    is_initial_value: bool,
    rule: tuple[Array, Array],
    barrier: float,
) -> Errors:
    """The `rule` is the nodes and weights that the integrals were computed with. Errors grow along
    the solution of an initial value problem; elsewhere the far end or the controls rein them in."""
    degree = trajectory.mesh.degree
    fine = radau(degree + _MORE_NODES)[0]
    offsets = np.concatenate([fine, rule[0], np.linspace(0, 1, 2 * degree + 1)])
    everything = trajectory.everywhere(offsets)
    constants, limits = pointwise.constants(trajectory), pointwise.limits(trajectory)
    is_steered = any(phase.is_steered for phase in pointwise.phases)
    found = np.zeros((3, *trajectory.mesh.widths.shape))
    for number, phase in enumerate(pointwise.phases):
        if not trajectory.spans[number] > _EMPTY * trajectory.spans.sum():
            continue
        check = _Check(trajectory, number, phase, everything[:, :, phase.columns], constants)
        found[0, number] = check.equations(len(fine), rule[1], is_initial_value)
        found[1, number], gaps = check.limits(limits[:, phase.rows])
        if is_steered:
            found[2, number] = check.shape()
            # A state leaves its limit as t^3 and its rate as t^2, so a slight miss moves the time
            # at which they part, and with it the other states, by much more.
            missed = found[1:, number].max(axis=0) ** (2 / 3) / 3
            # On a limit that takes no force, the barrier holds it off by the root of its weight.
            held_off = np.minimum(gaps[1], _STAND_OFF * np.sqrt(barrier)) * (gaps[1] < _TOUCHING)
            own = np.maximum(missed, held_off) * (gaps[0] < _TOUCHING)
            found[2, number, 1:-1] = np.maximum(found[2, number], own)[1:-1]
    return Errors(*np.where(np.isnan(found), np.inf, found))


class _Check:
    def __init__(
        self, trajectory: Trajectory, number: int, phase: Phase, points: Array, constants: Array
    ) -> None:
        self.trajectory, self.number, self.phase, self.points = trajectory, number, phase, points
        self.widths = trajectory.mesh.widths[number]
        self.lengths = self.widths * trajectory.spans[number]
        self.values, slopes = phase.evaluate(points, constants)
        self.slopes = np.where(np.isfinite(slopes), slopes, 0)
        count = len(trajectory.sizes)
        self.written = phase.columns[: phase.state_count]
        self.sizes = np.where(
            phase.columns < count,
            trajectory.sizes[phase.columns % count],
            np.abs(points).max(axis=(0, 1)),
        )
        # How much each row would change if all that it reads changed by its whole size.
        self.reach = np.abs(self.slopes) @ self.sizes

    def equations(self, nodes: int, weights: Array, is_initial_value: bool) -> Array:
        phase, count = self.phase, len(self.phase.states)
        values, slopes = self.values[:, :nodes], self.slopes[:, :nodes]
        change, onwards = phase.newton_step(values, slopes, self.lengths)
        sizes = self.sizes[phase.states]
        inside = np.abs(change[:, :, :count] / sizes).max(axis=(1, 2), initial=0)
        at_ends = change[:, -1, :count]
        total = np.abs(at_ends).sum(axis=0)
        if is_initial_value:
            carried, total = np.zeros(count), np.zeros(count)
            for own, matrix in zip(at_ends, onwards):
                carried = matrix @ carried + own
                total = np.maximum(total, np.abs(carried))
        shares = np.abs(at_ends / sizes).max(axis=1, initial=0)
        found = np.fmax(inside, _as_total(shares, (total / sizes).max(initial=0)))
        found[np.isnan(inside)] = np.nan
        rows = phase.kinds == INTEGRAND
        if rows.any():
            moved = np.einsum("knru,knu->knr", slopes[:, :, rows][..., phase.unknowns], change)
            fine_weights = radau(nodes)[1]
            better = fine_weights @ (values[:, :, rows] + moved)
            used = weights @ self.values[:, nodes : nodes + len(weights), rows]
            extent = np.abs(values[:, :, rows]) + self.reach[:, :nodes, rows] * _SHARE_OF_REACH
            missed = np.abs(better - used) * self.widths[:, None]
            missed /= self.widths @ (fine_weights @ extent) + _TINY
            found = np.maximum(found, _as_total(missed.max(axis=1), missed.sum(axis=0).max()))
        return np.asarray(found)

    def limits(self, limits: Array) -> tuple[Array, Array]:
        """What reads a control or a rate may jump, and counts by its mean over the phase.

        The second array has the least and the greatest gap between the states and their limits.
        """
        phase, (lower, upper, _) = self.phase, self.trajectory.attributes
        states = self.points[:, :, : phase.state_count]
        beyond = np.maximum(lower[self.written] - states, states - upper[self.written])
        nearest = (beyond / self.sizes[: phase.state_count]).max(axis=2, initial=-1)
        found = np.zeros(len(nearest))
        rows = phase.kinds != INTEGRAND
        rows[phase.equations] = False
        if rows.any():
            values = self.values[:, :, rows]
            beyond = np.fmax(np.fmax(limits[0, rows] - values, values - limits[1, rows]), -np.inf)
            beyond /= self.reach[:, :, rows].max(axis=(0, 1)) + _TINY
            may_jump = (phase.reads[rows] & ~np.isin(phase.roles, (CLOCK, STATE))).any(axis=1)
            means = beyond[:, :, may_jump].clip(0).mean(axis=1) * self.widths[:, None]
            found = _as_total(means.max(axis=1, initial=0), means.sum(axis=0).max(initial=0))
            nearest = np.maximum(nearest, beyond[:, :, ~may_jump].max(axis=2, initial=-1))
        gaps = -np.array([nearest.max(axis=1), nearest.min(axis=1)])
        return np.maximum(found, -gaps[0]), gaps

    def shape(self) -> Array:
        trajectory, count = self.trajectory, self.phase.state_count
        mesh, grid = trajectory.mesh, trajectory.grid
        found = np.zeros(mesh.intervals)
        for block in grid.functions:
            basis, positions = grid.pieces[block.name]
            members = np.flatnonzero(trajectory.time.phases[block.positions] == self.number)
            is_state = basis is continuous(mesh.degree)
            if len(members) and (is_state or mesh.orders.get(block.name, 0) > 1):
                modes = basis.modes @ trajectory.values[positions[:, :, members]]
                own = (tail(modes) / trajectory.sizes[block.first + members]).max(axis=1)
                # A control's next term moves the states by about its integral.
                found = np.maximum(found, own if is_state else own * self.widths / basis.size**2)
            if len(members) and block.name in mesh.orders:
                found = np.maximum(
                    found, self._pinned(block.first + members, positions[:, :, members])
                )
        rates = self.points[:, :, count : 2 * count]
        starts = rates[1:, -2 * mesh.degree - 1]
        jumps = (np.abs(starts - rates[:-1, -1]) / self.sizes[:count]).max(axis=1, initial=0)
        # A jump that is out of place is so by the gap between two nodes, or less.
        jumps *= (mesh.kinds[self.number, 1:-1] == PLAIN) / (2 * mesh.degree**2)
        found[1:] = np.maximum(found[1:], jumps * self.lengths[1:])
        found[:-1] = np.maximum(found[:-1], jumps * np.minimum(self.lengths[1:], self.lengths[:-1]))
        return found

    def _pinned(self, controls: Array, positions: Array) -> Array:
        """A jump may be caught at a corner when it belongs a little way into an interval in which
        the control is off its bounds. The loss is of second order in that interval's width."""
        own, (lower, upper, _) = self.trajectory, self.trajectory.attributes
        values, sizes = own.values[positions], own.sizes[controls]
        gaps = np.minimum(values - lower[controls], upper[controls] - values).max(axis=1) / sizes
        is_corner = own.mesh.kinds[self.number, 1:-1, None] == CORNER
        jumps = np.pad(
            np.abs(values[1:, 0] - values[:-1, -1]) / sizes * is_corner, ((1, 1), (0, 0))
        )
        beside = np.maximum(jumps[1:], jumps[:-1]) * (gaps > _TOUCHING)
        return np.asarray(beside.max(axis=1) * self.widths**2)
