"""An easier problem, whose solution is a good start: come near to the end conditions, with the
controls near their start. Newton's steps towards far conditions that must hold are wild."""

from dataclasses import replace

import numpy as np

from almdsl.ir import algebra
from almdsl.ir.columns import Array, spread
from almdsl.ir.expressions import Operand, Read
from almdsl.ir.program import Constraints, Part, Program
from almdsl.ir.time import CONTROL, TIMELESS, is_functional
from almdsl.ir.walk import in_order
from almdsl.passes.time.expansion import Expansion
from almdsl.passes.time.mesh import Grid
from almdsl.passes.time.starts import largest_values
from almdsl.passes.time.structure import less_limit, members_of

_PROBES, _PROBE_LENGTH = 3, 0.3
_MET = 1e-6  # Of a condition's size.


def shared_sizes(grid: Grid, values: Array) -> Array:
    """Of each written variable. The members of a function are taken to be in one unit."""
    sizes = largest_values(grid, values)
    for block in grid.functions:
        sizes[block.positions] = sizes[block.positions].max()
    return np.where(sizes > 0, sizes, 1)


def _sum_of_squares(value: Operand, count: int) -> Operand:
    return algebra.total(algebra.power(value, 2.0), np.zeros(count, dtype=np.intp), 1)  # type: ignore[no-any-return]


def eased(program: Program, grid: Grid, start: Array, inputs: Array, weight: float) -> Program:
    """`program` is on the grid. Each equation in the ends that the start misses is now a cost."""
    time, owners = grid.time, grid.owners()
    sizes, symbols = shared_sizes(grid, start)[owners], Expansion(grid)
    moves = np.random.default_rng(0).standard_normal((_PROBES, len(sizes)))
    is_function = time.roles[owners] != TIMELESS
    points = [start, *(start + _PROBE_LENGTH * sizes * moves * is_function)]
    numbers = [Expansion(grid, point, inputs) for point in points]
    near = np.flatnonzero(np.isin(time.roles[owners], (TIMELESS, CONTROL)))
    distances = algebra.subtract(Read(near, True), start[near])
    costs = [
        _sum_of_squares(algebra.multiply(len(near) ** -0.5 / sizes[near], distances), len(near))
    ]
    opened: dict[str, list[Array]] = {}
    for statement in grid.program.statements:
        if not isinstance(statement, Constraints) or statement.block.name not in time.equations:
            continue
        if any(time.phases_of(part.value) is not None for part in statement.body):
            continue
        for part in (p for p in statement.body if any(map(is_functional, in_order([p.value])))):
            members, value = members_of(statement, part), less_limit(statement, part)
            misses = np.abs([spread(own.timeless(value), len(members)) for own in numbers])
            extent = np.fmax.reduce(misses)
            if len(rows := np.flatnonzero(misses[0] > _MET * extent)):
                missed = algebra.take(symbols.timeless(value), rows)
                costs.append(
                    _sum_of_squares(algebra.multiply(weight**0.5 / extent[rows], missed), len(rows))
                )
                opened.setdefault(statement.block.name, []).append(members[rows])
    statements = list(program.statements)
    for place, own in enumerate(statements):
        if isinstance(own, Constraints) and own.block.name in opened:
            members = np.concatenate(opened[own.block.name])
            lower, upper = (*own.lower, Part(members, -np.inf)), (*own.upper, Part(members, np.inf))
            statements[place] = own._replace(lower=lower, upper=upper)
    objective = program.objective._replace(body=algebra.add(costs), maximize=False)
    return replace(program, statements=tuple(statements), objective=objective)
