"""A Pyomo model as plain arrays, from which a program is made. It can be pickled without Pyomo."""

from typing import NamedTuple

import numpy as np

from almdsl.front.nl.forest import INPUT, VARIABLE, Forest
from almdsl.front.nl.names import Naming, named, numbered
from almdsl.front.nl.rows import Rows, row_values
from almdsl.front.nl.segments import Entries
from almdsl.front.origin import Reading
from almdsl.ir.blocks import Block
from almdsl.ir.builder import Builder
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Operand, Read
from almdsl.ir.members import SCALAR
from almdsl.ir.program import ALL, Objective, Part, Parts, Program
from almdsl.workload import heavy_work

START = "start"
_NO_TERMS = Entries(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))


class Labels(NamedTuple):
    variables: list[str]
    constraints: list[str]
    inputs: list[str]
    objective: str


class PyomoModel(NamedTuple):
    """With no labels, all is numbered, and the start is one more input, after the others."""

    name: str
    nodes: Array  # The code, arity and number of each.
    roots: Array
    bodies: Array  # The tree of each constraint, and then of any objective.
    limits: Array  # The lower and the upper ones of each variable, and then of each constraint.
    limit_trees: Array  # Where one depends on inputs, its tree; elsewhere -1.
    typical: Array
    maximize: bool
    start: Array
    input_values: Array
    labels: Labels | None = None

    def key(self) -> tuple[object, ...]:
        """The same for models that differ only in their start and inputs."""
        arrays = self.nodes, self.roots, self.bodies, self.limits, self.limit_trees, self.typical
        return self.maximize, len(self.input_values), *(own.tobytes() for own in arrays)

    def read(self) -> Reading:
        with heavy_work(), np.errstate(all="ignore"):
            return Reading(self._program(), {})

    def _namings(self) -> list[Naming]:
        if self.labels:
            return [named(labels, self.name) for labels in self.labels[:3]]
        sizes = len(self.start), self.limits.shape[1] - len(self.start), len(self.input_values)
        return list(map(numbered, "xcp", sizes))

    def _program(self) -> Program:
        builder, count = Builder(self.name), len(self.start)
        variables, constraints, inputs = self._namings()
        defaults = inputs.arranged(self.input_values)
        for name, members in inputs.blocks:
            block = builder.inputs(name, None, members)
            builder.set_defaults(block, defaults[block.positions])
        # Where each variable and constraint of the program is among ours, block by block.
        columns, rows = _by_block(variables, 0), _by_block(constraints, count)
        wanted = [self.bodies[own - count] for own in rows]
        wanted.append(self.bodies[self.limits.shape[1] - count :])
        wanted += [side[side >= 0] for own in columns + rows for side in self.limit_trees[:, own]]
        values = iter(self._values(wanted, variables, inputs))
        bodies, cost = [next(values) for _ in rows], next(values)

        def limits(own: Array, side: int) -> Parts:
            moving, value = np.flatnonzero(self.limit_trees[side, own] >= 0), next(values)
            members = moving.item() if len(moving) == 1 else moving
            return _all(self.limits[side, own]) + (Part(members, value),) * bool(len(moving))

        for (name, members), own in zip(variables.blocks, columns):
            parts = {"lower": limits(own, 0), "upper": limits(own, 1)}
            parts["start"] = _all(self.start[own]) if self.labels else self._open_start(builder)
            parts |= {"typical": _all(self.typical[own])} if self.typical.any() else {}
            builder.describe(builder.variables(name, None, members), **parts)
        for (name, members), own, body in zip(constraints.blocks, rows, bodies):
            block = builder.next_constraints(name, None, members)
            builder.constrain(block, (Part(ALL, body),), limits(own, 0), limits(own, 1))
        if len(wanted[len(rows)]):
            block = Block(self.labels.objective if self.labels else "f", None, SCALAR, 0)
            builder.objective = Objective(block, cost, self.maximize)
        return builder.program()

    def _values(self, wanted: list[Array], variables: Naming, inputs: Naming) -> list[Operand]:
        """One for each group of trees."""
        codes, arities = self.nodes[:, :2].T.astype(np.intp)
        forest, count = Forest(codes, arities, self.nodes[:, 2], self.roots), len(self.roots)
        source = Rows(count, forest, np.arange(count), _NO_TERMS)
        positions = {VARIABLE: variables.positions, INPUT: inputs.positions}
        return row_values(source, np.concatenate(wanted), list(map(len, wanted)), positions)

    def _open_start(self, builder: Builder) -> Parts:
        block = builder.inputs(START, None, numbered(START, len(self.start)).blocks[0][1])
        builder.set_defaults(block, self.start)
        return (Part(ALL, Read(Part(ALL, 0.0).positions_in(block), varies=False)),)


def _by_block(naming: Naming, first: int) -> list[Array]:
    order = naming.arranged(first + np.arange(len(naming.positions)))
    ends = np.cumsum([members.size for _, members in naming.blocks], dtype=np.intp)
    return np.split(order, ends)[:-1]


def _all(values: Array) -> Parts:
    return (Part(ALL, values.item() if len(values) == 1 else values),)
