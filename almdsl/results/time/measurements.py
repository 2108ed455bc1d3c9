"""The data of a fit, by the function that was measured."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from almdsl.ir.addends import addends
from almdsl.ir.blocks import Block, block_at
from almdsl.ir.columns import Array, spread
from almdsl.ir.expressions import Definition, Read, Take, varies
from almdsl.ir.squares import squares_of
from almdsl.ir.time import Functional
from almdsl.passes.time.expansion import rows_of
from almdsl.results.time.trajectory import Trajectory

_FEWEST = 3


class Measured(NamedTuple):
    block: Block  # Of a variable, or of a defined variable.
    members: Array
    times: Array
    values: Array


def measurements(trajectory: Trajectory) -> Iterator[Measured]:
    """Where a residual of the objective is a multiple of `at(f, time)`, less a number."""
    program = trajectory.grid.program
    squares = squares_of(program.objective)
    for residuals in squares.residuals if squares else ():
        count = residuals.count
        terms = [t for t in addends(residuals.value, np.arange(count)) if varies(t.value)]
        node = terms[0].value if len(terms) == 1 and terms[0].length == count else None
        if not (isinstance(node, Functional) and node.name == "at"):
            continue
        read, rows = node.operands[0], np.arange(count) if terms[0].rows is None else terms[0].rows
        while isinstance(read, Take):
            rows, read = read.rows[rows % read.count], read.operands[0]
        if isinstance(read, Read):
            positions = np.atleast_1d(read.positions)[rows % rows_of(read)]
            block = block_at(program.variables, positions.item(0))
            members = positions - block.first
        elif isinstance(read, Definition):
            block, members = read.block, rows % rows_of(read)
        else:
            continue
        times, fitted = (terms[0].at_rows(trajectory.timeless(v)) for v in (node.operands[1], node))
        values = fitted - trajectory.timeless(residuals.value) / terms[0].weights
        yield Measured(block, members, spread(times, count), spread(values, count))


def through_data(start: Trajectory) -> Array | None:
    """The values, with each state that was measured on straight lines through its data. Far from
    the best parameters, a simulation of an oscillator is out of step, and a poor start."""
    found = [own for own in measurements(start) if len(own.times) >= _FEWEST]

    def source(block: Block, members: Array, fractions: Array) -> Array:
        values = start.source(block, members, fractions)
        phase = start.time.phases[block.first + members[0]]
        first = start.source(block, members, np.zeros(1))[0]
        for own in (own for own in found if own.block is block):
            for column, member in enumerate(members.tolist()):
                rows = np.flatnonzero((own.members == member) & np.isfinite(own.values))
                rows = rows[np.argsort(own.times[rows])]
                if len(rows) >= _FEWEST:
                    when = (own.times[rows] - start.begins[phase]) / start.spans[phase]
                    line = np.append(0, when), np.append(first[column], own.values[rows])
                    values[:, column] = np.interp(fractions, *line)
        return values

    is_any = any(own.block.name in start.grid.pieces for own in found)
    return start.onto(start.grid, source) if is_any else None
