"""Find how auxiliaries move along the horizon: as the variables that they are computed from do."""

from functools import cached_property

import numpy as np

from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Expression, Merge, Operand, Read, Reduce, Take
from almdsl.ir.horizon import horizon_moves, moves_to
from almdsl.ir.program import Program
from almdsl.ir.ranges import at_rows, rows_of
from almdsl.ir.walk import in_order

_NONE = -1


class Steps:
    """The *anchor* of a row is the last variable with a time axis that it reads. A row is replaced
    by the one whose anchor is a step later."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._anchors: dict[Expression, Array] = {}
        self._of_auxiliaries: list[tuple[Block, Array]] = []
        self._moves = [np.zeros((0, 4), dtype=np.intp)]

    def follow_variables(self, block: Block, value: Operand, owners: Array) -> None:
        if self._applies_to(block):
            anchors = np.full(block.size, _NONE)
            np.maximum.at(anchors, owners, self._anchors_of(value, len(owners)))
            self._of_auxiliaries.append((block, anchors))
            self._add_moves(0, block, anchors)

    def follow_rows(self, block: Block, body: Operand) -> None:
        if self._applies_to(block):
            self._add_moves(1, block, self._anchors_of(body, block.size))

    def moves(self) -> Array:
        return np.concatenate(self._moves).ravel()

    def _applies_to(self, block: Block) -> bool:
        return self._program.horizon is not None and block.size > 1

    @cached_property
    def _later(self) -> Array:
        """For each variable, the one a step later, or itself at the end, or none."""
        program = self._program
        later = np.full(program.variable_count + 1, _NONE)
        for first, count, stride in horizon_moves(program.horizon, program.variables):
            later[first : first + count + stride] = np.arange(first, first + count + stride)
            later[first : first + count] += stride
        return later

    def _add_moves(self, kind: int, block: Block, anchors: Array) -> None:
        """Among rows with one anchor, the first is replaced by a first, and so on."""
        order = np.argsort(anchors, kind="stable")
        ordered, wanted = anchors[order], self._later[anchors[order]]
        rank = np.arange(block.size) - np.searchsorted(ordered, ordered)
        found = np.minimum(np.searchsorted(ordered, wanted) + rank, block.size - 1)
        later = np.empty_like(order)
        later[order] = np.where(ordered[found] == wanted, order[found], order)
        self._moves.append(np.insert(moves_to(block.first, block.first + later), 0, kind, axis=1))

    def _anchors_of(self, value: Operand, count: int) -> Array:
        known = self._anchors
        for node in in_order([value], lambda node: node in known or not node.varies):
            if node.varies and node not in known:
                known[node] = self._found(node)
        own = known.get(value, _NONE) if isinstance(value, Expression) else _NONE
        return at_rows(own, np.arange(count))

    def _found(self, node: Expression) -> Array:
        if isinstance(node, Read):
            return self._read(np.atleast_1d(node.positions))
        anchors = np.full(rows_of(node), _NONE)
        for place, operand in enumerate(node.operands):
            if not isinstance(operand, Expression) or not operand.varies:
                continue
            own = self._anchors[operand]
            if isinstance(node, Take):
                anchors = at_rows(own, node.rows)
            elif isinstance(node, Merge):
                anchors[node.rows[place]] = own
            elif isinstance(node, Reduce):
                np.maximum.at(anchors, node.owners, np.broadcast_to(own, len(node.owners)))
            elif len(own) == len(anchors):
                anchors = np.maximum(anchors, own)
        return anchors

    def _read(self, positions: Array) -> Array:
        if positions[0] < self._program.variable_count:
            return np.where(self._later[positions] == _NONE, _NONE, positions)
        for block, anchors in reversed(self._of_auxiliaries):
            if block.first <= positions[0] < block.positions.stop:
                return np.asarray(anchors[positions - block.first])
        return np.full(len(positions), _NONE)
