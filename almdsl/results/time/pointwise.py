"""The model at one instant, with its derivatives, and Newton's method on a step of it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import casadi
import numpy as np

from almdsl.derive.symbolic import unrolled
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, spread
from almdsl.ir.expressions import Expression, Operand, Read
from almdsl.ir.members import Members, Progression
from almdsl.ir.program import Constraints, Objective, Part, Program
from almdsl.ir.time import ALGEBRAIC, CONTROL, NO_PHASE, STATE, TIMELESS, Rate, is_functional
from almdsl.ir.walk import in_order, rewriting
from almdsl.lower.lowering import lower
from almdsl.passes.time.bases import continuous
from almdsl.passes.time.expansion import rows_of
from almdsl.passes.time.structure import functionals, less_limit, members_of, paths, time_in
from almdsl.results.time.trajectory import Trajectory

EQUATION, INEQUALITY, INTEGRAND = range(3)
_MOST_ENTRIES = 2**23  # Of the dense matrices that are solved together.
_NEWTON_STEPS = 12


class Rows(NamedTuple):
    """Some of the rows that vary with time: a part of a constraint, or an integrand."""

    kind: int
    value: Operand
    size: int
    statement: Constraints | None = None
    members: Array | None = None


class Pointwise:
    def __init__(self, program: Program) -> None:
        time, count = time_in(program), program.variable_count
        self.rows: list[Rows] = []
        for statement, part in paths(program):
            members, is_equation = (
                members_of(statement, part),
                statement.block.name in time.equations,
            )
            kind = EQUATION if is_equation else INEQUALITY
            value = less_limit(statement, part) if is_equation else part.value
            self.rows.append(Rows(kind, value, len(members), statement, members))
        for node in functionals(program, "integral"):
            if time.phases_of(node.operands[0]) is not None:
                self.rows.append(Rows(INTEGRAND, node.operands[0], rows_of(node)))
        values = [own.value for own in self.rows]
        self._numbers = [node for node in in_order(values, is_functional) if is_functional(node)]
        variables, inputs, outputs = self._as_casadi(program)
        is_constant = np.ones(variables.numel(), dtype=bool)
        is_constant[: 2 * count] = np.append(time.roles == TIMELESS, np.zeros(count, dtype=bool))
        constants = casadi.vertcat(variables[np.flatnonzero(is_constant).tolist(), 0], inputs)
        counts = [own.size for own in self.rows]
        kinds = np.repeat([own.kind for own in self.rows], counts)
        phases = np.concatenate(
            [np.broadcast_to(time.phases_of(own.value), own.size) for own in self.rows]  # type: ignore[arg-type]
            + [np.full(0, NO_PHASE)]
        )
        self.phases = []
        for phase in range(time.phase_count):
            own, rows = np.flatnonzero(time.phases == phase), np.flatnonzero(phases == phase)
            states = own[time.roles[own] == STATE]
            columns = np.concatenate([states, count + states, own[time.roles[own] != STATE]])
            arguments = variables[columns.tolist(), 0], constants
            roles = np.append(time.roles, np.full(count, -1))[columns]
            self.phases.append(
                Phase(arguments, outputs[rows.tolist(), 0], columns, roles, rows, kinds[rows])
            )

    def _as_casadi(self, program: Program) -> tuple[Any, Any, Any]:
        """Rates, and the numbers that are made of functions, become further variables."""
        count = program.variable_count
        firsts = 2 * count + np.cumsum([0, *map(rows_of, self._numbers)])
        first_of = dict(zip(self._numbers, firsts.tolist()))

        def as_read(node: Expression, rebuilt: Expression) -> Operand:
            if isinstance(node, Rate) and isinstance(read := node.operands[0], Read):
                return Read(count + read.positions, True)
            if node in first_of:
                return Read(first_of[node] + (np.arange(node.count) if node.count else 0), True)
            return rebuilt

        new_form, parts, height = rewriting((own.value for own in self.rows), as_read), [], 0
        for own in self.rows:
            parts.append(Part(slice(height, height + own.size), new_form(own.value)))
            height += own.size
        more = Block(
            "%more", None, Members([Progression(1.0, 1.0, int(firsts[-1]) - count)]), count
        )
        block = Block("%rows", None, Members([Progression(1.0, 1.0, height)]), 0)
        statements = (Constraints(block, tuple(parts)),) * bool(parts)
        plain = replace(program, variables=(*program.variables, more), statements=statements)
        model = lower(replace(plain, objective=Objective(), time=None))
        variables, inputs, slots = unrolled(model)
        return variables, inputs, slots[model.first_constraint : -1, 0]

    def constants(self, trajectory: Trajectory) -> Array:
        places = trajectory.grid.places
        numbers = [spread(trajectory.timeless(node), rows_of(node)) for node in self._numbers]
        return np.concatenate([trajectory.values[places[places >= 0]], *numbers, trajectory.inputs])

    def limits(self, trajectory: Trajectory) -> Array:
        """The lower and the upper limit of each row."""
        found = [np.zeros((2, 0))]
        for own in self.rows:
            found.append(np.repeat([[-np.inf], [np.inf]], own.size, axis=1))
            if own.kind == EQUATION:
                found[-1][:] = 0
            elif own.statement is not None:
                for line, parts in zip(found[-1], own.statement[2:]):
                    for part in parts:
                        limit = spread(trajectory.timeless(part.value), own.statement.block.size)
                        line[:] = limit[own.members]
        return np.hstack(found)


class Phase:
    """A *point* has the states, their rates, and the phase's other functions. `columns` are their
    places in what `Trajectory.everywhere` gives."""

    def __init__(
        self, arguments: Any, outputs: Any, columns: Array, roles: Array, rows: Array, kinds: Array
    ) -> None:
        self.columns, self.roles, self.rows, self.kinds = columns, roles, rows, kinds
        self.state_count = count = int(np.count_nonzero(roles == STATE))
        jacobian = casadi.jacobian(outputs, arguments[0])
        self._entries = tuple(
            np.array(own, dtype=np.intp) for own in jacobian.sparsity().get_triplet()
        )
        self._function = casadi.Function(
            "instant", list(arguments), [casadi.densify(outputs), jacobian]
        )
        self._calls: dict[int, Any] = {}
        self.reads = np.zeros((len(rows), len(columns)), dtype=bool)
        self.reads[self._entries] = True
        wanted = np.append(count + np.arange(count), np.flatnonzero(roles == ALGEBRAIC))
        matched = _matching(self.reads & (kinds == EQUATION)[:, None], wanted.tolist())
        # A simulation finds these states and algebraic variables from these equations. All else is
        # given to it, as controls are.
        self.equations = np.array(sorted(matched), dtype=np.intp)
        found = np.array(sorted(matched.values()), dtype=np.intp)
        self.states = found[found < 2 * count] - count
        self.unknowns = np.append(self.states, found[found >= 2 * count])
        self.is_steered = len(found) < len(wanted) or bool((roles == CONTROL).any())

    def evaluate(self, points: Array, constants: Array) -> tuple[Array, Array]:
        """The rows, and their derivatives by what a point has."""
        shape, count = points.shape[:-1], points.size // len(self.columns)
        try:
            buffer, run = call = self._calls.pop(count)  # So no other thread has it meanwhile.
        except KeyError:
            buffer, run = call = self._function.map("all", "serial", count, [1], []).buffer()
        given = np.ascontiguousarray(points), constants
        found = np.empty((count, len(self.rows))), np.empty((count, len(self._entries[0])))
        for place in range(2):
            if given[place].size:
                buffer.set_arg(place, given[place].data)
            if found[place].size:
                buffer.set_res(place, found[place].data)
        run()
        self._calls[count] = call
        slopes = np.zeros((count, *self.reads.shape))
        slopes[:, self._entries[0], self._entries[1]] = found[1]
        return found[0].reshape(*shape, -1), slopes.reshape(*shape, *self.reads.shape)

    def set_rates(self, points: Array, starts: Array, lengths: Array) -> None:
        """Points are by interval and Radau node. `starts` has the unknown states before them."""
        basis, own = continuous(points.shape[1]), self.states
        changes = basis.at_nodes[1:, 1:] @ (points[:, :, own] - starts[:, None])
        points[:, :, self.state_count + own] = changes / lengths[:, None, None]

    def newton_step(self, values: Array, slopes: Array, lengths: Array) -> tuple[Array, Array]:
        """What to add to the unknowns at the nodes of each interval, and the derivative of the
        states at its end by those at its start."""
        count, nodes = values.shape[:2]
        width, states = len(self.unknowns), len(self.states)
        derivative, size = continuous(nodes).at_nodes[1:], nodes * width
        found = np.full((count, size, 1 + states), np.nan)
        chunk = max(_MOST_ENTRIES // max(size, 1) ** 2, 1)
        for own in (slice(first, first + chunk) for first in range(0, count * (size > 0), chunk)):
            rows = slopes[own][:, :, self.equations]
            rows = np.where(np.isfinite(rows), rows, 0)
            by_rates = rows[..., self.state_count + self.states] / lengths[own, None, None, None]
            matrix = np.zeros((len(rows), nodes, width, nodes, width))
            matrix[..., :states] = by_rates[:, :, :, None] * derivative[:, None, 1:, None]
            for node in range(nodes):
                matrix[:, node, :, node] += rows[:, node][..., self.unknowns]
            residuals = values[own][:, :, self.equations, None]
            sides = np.concatenate([residuals, by_rates * derivative[:, :1, None]], axis=-1)
            with suppress(np.linalg.LinAlgError):
                found[own] = -np.linalg.solve(
                    matrix.reshape(-1, size, size), sides.reshape(len(rows), size, -1)
                )
        found = found.reshape(count, nodes, width, 1 + states)
        return found[..., 0], found[:, -1, :states, 1:]

    def simulate(
        self, points: Array, starts: Array, lengths: Array, constants: Array, least: Array
    ) -> bool:
        """Solve each interval in place, until no unknown changes by more than `least`."""
        for _ in range(_NEWTON_STEPS):
            self.set_rates(points, starts, lengths)
            change = self.newton_step(*self.evaluate(points, constants), lengths)[0]
            if not np.isfinite(change).all():
                return False
            points[:, :, self.unknowns] += change
            if (np.abs(change) <= least + 1e-9 * np.abs(points[:, :, self.unknowns])).all():
                return True
        return False


def _matching(reads: Array, wanted: list[int]) -> dict[int, int]:
    """A column for as many rows as possible, by augmenting paths. Earlier columns come first."""
    column_of: dict[int, int] = {}
    rows_of_column = {column: np.flatnonzero(reads[:, column]).tolist() for column in wanted}

    def place(column: int, seen: set[int]) -> bool:
        for row in sorted(rows_of_column[column], key=column_of.__contains__):
            if row not in seen:
                seen.add(row)
                if row not in column_of or place(column_of[row], seen):
                    column_of[row] = column
                    return True
        return False

    for column in wanted:
        place(column, set())
    return column_of
