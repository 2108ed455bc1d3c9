"""The multipliers as functions of time: costates, and Pontryagin's test of a control at a bound."""

import numpy as np

from almdsl.ir.columns import Array, spread
from almdsl.ir.expressions import Expression
from almdsl.ir.program import Constraints
from almdsl.ir.time import CONTROL
from almdsl.passes.time.bases import radau
from almdsl.passes.time.expansion import Expansion, rows_of
from almdsl.passes.time.structure import functionals, members_of
from almdsl.passes.time.transcription import Transcription
from almdsl.results.time.pointwise import INEQUALITY, Pointwise
from almdsl.results.time.trajectory import Trajectory

_NUDGE = 1e-6
_AT_BOUND = 1e-4  # Of a control's size.


class Pontryagin:
    def __init__(
        self,
        trajectory: Trajectory,
        pointwise: Pointwise,
        transcription: Transcription,
        multipliers: Array,
    ) -> None:
        self._trajectory, self._pointwise = trajectory, pointwise
        self._transcription, self._multipliers = transcription, multipliers
        self._nodes, self._weights = radau(transcription.mesh.degree)
        self._points = trajectory.everywhere(self._nodes)
        constants = pointwise.constants(trajectory)
        self._evaluated = [
            phase.evaluate(self._points[:, :, phase.columns], constants)
            for phase in pointwise.phases
        ]

    def _densities(self) -> Array:
        """By interval, node and row: the rate of the objective with a push that lasts a unit of
        time. That is a multiplier over the time that its node stands for."""
        own = self._trajectory
        shape, lengths = (own.mesh.intervals, len(self._nodes)), own.mesh.widths.T * own.spans
        found = [np.zeros((*shape, 0))]
        for rows in self._pointwise.rows:
            found.append(np.zeros((*shape, rows.size)))
            if rows.statement is not None:
                path = self._transcription.paths[rows.statement.block.name]
                times = np.where(path.is_differential, 1, lengths[:, path.phases])[:, None]
                density = self._multipliers[path.positions] / (times * self._weights[:, None])
                found[-1] = density[:, :, rows.members]
        return np.concatenate(found, axis=2)

    def costates(self) -> Array:
        """By interval, node and written variable."""
        densities = self._densities()
        found = np.zeros((*densities.shape[:2], len(self._trajectory.time.roles)))
        for phase, (_, slopes) in zip(self._pointwise.phases, self._evaluated):
            count = phase.state_count
            by_rates = slopes[..., count : 2 * count]
            by_rates = 1.0 * (by_rates != 0) if self._transcription.mesh.substeps else by_rates
            own = np.einsum("knr,knrs->kns", densities[:, :, phase.rows], by_rates)
            found[:, :, phase.columns[:count]] = own
        return found

    def _lagrangian(self, integrals: dict[Expression, Array]) -> float:
        """Of the objective and the timeless constraints, with these values for the integrals."""
        own = self._trajectory
        numbers = Expansion(own.grid, own.values, own.inputs)
        numbers.take_as_known(integrals)
        total = np.sum(numbers.timeless(own.grid.program.objective.body))
        for statement in own.grid.program.statements:
            if (
                isinstance(statement, Constraints)
                and statement.block.name in self._transcription.rows
            ):
                rates = self._multipliers[self._transcription.rows[statement.block.name].positions]
                for part in statement.body:
                    total -= np.sum(
                        rates[members_of(statement, part)] * numbers.timeless(part.value)
                    )
        return float(total)

    def _integral_weights(self) -> Array:
        """For each row that is an integrand, the Lagrangian's rate with its integral."""
        own = self._trajectory
        nodes = [
            n
            for n in functionals(own.grid.program, "integral")
            if own.time.phases_of(n.operands[0]) is not None
        ]
        values: dict[Expression, Array] = {n: spread(own.timeless(n), rows_of(n)) for n in nodes}
        level, found = self._lagrangian(values) if nodes else 0.0, []
        for node, value in values.items():
            steps = _NUDGE * np.maximum(np.abs(value), _NUDGE * abs(level) or 1)
            for nudge in np.diag(steps):
                found.append(
                    (self._lagrangian(values | {node: value + nudge}) - level) / nudge.sum()
                )
        return np.array(found)

    def gains(self) -> Array:
        """By phase and interval, what the objective would gain, to first order, if each control
        that rests on a bound left it wherever the Hamiltonian asks for that. A short arc can hide
        in an interval, whose polynomial feels only the mean of the pull."""
        own, pulls = self._trajectory, -self._densities()
        if len(weights := self._integral_weights()):
            pulls[:, :, -len(weights) :] = weights
        pulls *= -1 if own.grid.program.objective.maximize else 1
        limits, found = self._pointwise.limits(own), np.zeros(own.mesh.widths.shape)
        for number, phase in enumerate(self._pointwise.phases):
            columns = np.flatnonzero(phase.roles == CONTROL)
            rests, is_bound = self._rests(number, columns, limits[:, phase.rows])
            slopes = self._evaluated[number][1][..., columns]
            slope = np.einsum("knr,knrc->knc", pulls[:, :, phase.rows] * ~is_bound, slopes)
            gain = np.fmax(slope * rests, 0) @ own.sizes[phase.columns[columns]]
            found[number] = gain @ self._weights * own.mesh.widths[number] * own.spans[number]
        return found

    def _rests(self, number: int, columns: Array, limits: Array) -> tuple[Array, Array]:
        """1 where a control is on its upper bound for a whole interval, and -1 for the lower; and
        which rows are bounds, since they read one control and nothing else."""
        phase, (values, slopes) = self._pointwise.phases[number], self._evaluated[number]
        own, controls = self._trajectory, phase.columns[columns]
        reach = _AT_BOUND * own.sizes[controls]
        lower, upper = (
            np.abs(self._points[:, :, controls] - side[controls]) < reach
            for side in own.attributes[:2]
        )
        is_bound = (phase.kinds == INEQUALITY) & (phase.reads.sum(axis=1) == 1)
        is_bound &= phase.reads[:, columns].any(axis=1)
        for row in np.flatnonzero(is_bound).tolist():
            slope = slopes[:, :, row][..., columns]
            below, above = (
                np.abs(values[:, :, row, None] - side) < np.abs(slope) * reach
                for side in limits[:, row]
            )
            lower |= np.where(slope > 0, below, above)
            upper |= np.where(slope > 0, above, below)
        return (1.0 * upper.all(axis=1) - lower.all(axis=1))[:, None], is_bound
