"""Multiple shooting: a classical Runge-Kutta step across each interval, with the controls held."""

from typing import Any

import numpy as np

from almdsl.errors import ModelError
from almdsl.ir import algebra
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Expression, Operand, Parameter, Read
from almdsl.ir.folding import refolded
from almdsl.ir.integrators import FEW_STATES
from almdsl.ir.reads import reads_of
from almdsl.ir.tangents import Differentiation
from almdsl.ir.time import ALGEBRAIC, CLOCK, STATE, Rate, is_functional
from almdsl.ir.walk import in_order
from almdsl.passes.time.expansion import Entries, Expansion, Points, rows_of
from almdsl.passes.time.structure import functionals, less_limit, members_of, paths

_INSTEAD = "use collocation, with `hold_controls` if need be"


class _WithinStep(Expansion):
    """The states and the clock are the stand-ins of an integrator's rate."""

    def __init__(self, outer: Expansion, stand_ins: list[Parameter], order: Array) -> None:
        super().__init__(outer.grid)
        self._outer, self._stand_ins = outer, stand_ins
        self._width, self._places = len(order), np.zeros(len(self.time.roles), dtype=np.intp)
        self._places[order] = np.arange(len(order))

    def timeless(self, value: Operand) -> Any:
        return self._outer.timeless(value)

    def function(self, node: Read, entries: Entries) -> Any:
        if self.time.role_of(node) not in (STATE, CLOCK):
            return super().function(node, entries)
        written = np.atleast_1d(node.positions)
        places, intervals = self._places[written[entries.rows % len(written)]], entries.intervals
        if len(self._stand_ins) < self._width:
            return algebra.take(self._stand_ins[0], intervals * self._width + places)
        branches = []
        for place in np.unique(places).tolist():
            own, stand_in = np.flatnonzero(places == place), self._stand_ins[place]
            is_whole = np.array_equal(intervals[own], np.arange(self.mesh.intervals))
            branches.append((stand_in if is_whole else algebra.take(stand_in, intervals[own]), own))
        return algebra.merge(branches, entries.count)

    def _shared(self, node: Any, entries: Entries) -> Any:
        return algebra.named("shared", self.along(node.operands[0], entries))


class Shooting:
    def __init__(self, expansion: Expansion) -> None:
        self._expansion, self._time = expansion, expansion.time
        count, program = expansion.mesh.intervals, expansion.grid.program
        self.starts, self.ends = (Points.in_each(count, np.array([end])) for end in (0.0, 1.0))
        self._rates: dict[int, tuple[Operand, int]] = {}  # By state: a value, and the row of it.
        for block in program.variables:
            if self._time.role(block) == ALGEBRAIC:
                message = f"shooting cannot find the algebraic variable `{block.name}`"
                raise ModelError(message, block.span, _INSTEAD)
        others = [
            n for name in ("integral", "initial", "final", "at") for n in functionals(program, name)
        ]
        for node in (n for n in others if expansion.has_rate(n.operands[0])):
            raise ModelError("shooting has rates only in equations", node.span, _INSTEAD)
        for statement, part in paths(program):
            if not expansion.has_rate(part.value):
                continue
            try:
                if statement.block.name not in self._time.equations:
                    raise ModelError("shooting has rates only in equations", None, _INSTEAD)
                self._solve_for_rates(less_limit(statement, part), len(members_of(statement, part)))
            except ModelError as error:
                assert statement.block.span
                raise error.at(statement.block.span) from None
        self._defects: dict[int, Any] = {}
        for phase in range(self._time.phase_count):
            self._integrate(phase)

    def _states_of(self, value: Any, count: int) -> list[int]:
        """The state whose rate each row has."""
        states: list[int] = []
        for row in range(count):
            opaque = reads_of(value, np.array([row]), _is_rate_or_functional).opaque
            found = {
                position
                for node, rows in opaque.items()
                if isinstance(node, Rate) and isinstance(read := node.operands[0], Read)
                for position in np.atleast_1d(read.positions)[rows].tolist()
            }
            if len(found) != 1:
                raise ModelError("shooting needs one rate in each equation", None, _INSTEAD)
            states += found
        return states

    def _solve_for_rates(self, value: Operand, count: int) -> None:
        """The equation is factor * rate + rest = 0."""
        nodes = in_order([value], _is_rate_or_functional)
        rates = [node for node in nodes if isinstance(node, Rate)]
        seeds: dict[Expression, Any] = {n: {} for n in nodes if is_functional(n)}
        seeds |= {node: {0: 1.0} for node in rates}
        factor = Differentiation(seeds).of([value])[0].get(0, 0.0)
        if self._expansion.has_rate(factor):
            raise ModelError(
                "shooting needs an equation that is linear in its rate", None, _INSTEAD
            )
        others = [node for node in nodes if node not in seeds]
        (rest,) = refolded(others, dict.fromkeys(rates, 0.0), [value])
        rate = algebra.divide(algebra.negate(rest), factor)
        if not isinstance(factor, Expression):
            rate = algebra.multiply(-1 / factor, rest)
        for row, state in enumerate(self._states_of(value, count)):
            if state in self._rates:
                raise ModelError("shooting needs one equation for each rate", None, _INSTEAD)
            self._rates[state] = rate, row % rows_of(rate)

    def _integrate(self, phase: int) -> None:
        expansion, time, count = self._expansion, self._time, self._expansion.mesh.intervals
        states = np.flatnonzero((time.phases == phase) & (time.roles == STATE)).tolist()
        if not states:
            return
        rates, order = [self._rates[state] for state in states], states.copy()
        if any(CLOCK in time.reads(rate) for rate in {id(r): r for r, _ in rates}.values()):
            order += np.flatnonzero((time.phases == phase) & (time.roles == CLOCK)).tolist()
            rates.append((1.0, 0))
        width, intervals = len(order), np.arange(count)
        step = expansion.lengths(np.full(count, phase), intervals)
        step = algebra.multiply(1 / expansion.mesh.substeps, step)
        reached = [expansion.function(Read(own, True), self.starts.every(1)) for own in order]
        is_listed = width <= FEW_STATES
        places = [intervals * width + place for place in range(width)]

        def packed(values: list[Any]) -> list[Any]:
            return (
                values if is_listed else [algebra.merge(list(zip(values, places)), count * width)]
            )

        state = packed(reached)
        step = step if is_listed else algebra.take(step, np.repeat(intervals, width))
        for _ in range(expansion.mesh.substeps):
            rows = count * (count > 1) if is_listed else count * width
            stand_ins = [Parameter((), rows, True) for _ in state]
            within, points = (
                _WithinStep(expansion, stand_ins, np.array(order)),
                Points.in_each(count, np.zeros(1)),
            )
            slopes = [
                within.along(rate, Entries(points, np.full(count, row), intervals))
                for rate, row in rates
            ]
            later = algebra.runge_kutta("rate", stand_ins, packed(slopes), state, step, width)
            state = [algebra.named("reached", own) for own in later]
        for place, own in enumerate(states):
            end = later[place] if is_listed else algebra.take(later[0], places[place])
            wanted = expansion.function(Read(own, True), self.ends.every(1))
            self._defects[own] = algebra.subtract(wanted, end)

    def defects(self, equation: Operand, rows: int) -> Any:
        """By interval and then by row, how far each step falls short of the next state."""
        count = self._expansion.mesh.intervals
        branches = [
            (self._defects[state], np.arange(count) * rows + row)
            for row, state in enumerate(self._states_of(equation, rows))
        ]
        return algebra.merge(branches, count * rows)


def _is_rate_or_functional(node: Expression) -> bool:
    return isinstance(node, Rate) or is_functional(node)
