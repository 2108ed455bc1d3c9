"""Rewrite expressions so that each row is computed by itself, with sums and vectors written out.

Newton's method needs that: it works on one member at a time, with one formula.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from almdsl.errors import ModelError
from almdsl.ir import algebra
from almdsl.ir.columns import Array
from almdsl.ir.expressions import (
    Component,
    Expression,
    Function,
    Linked,
    Merge,
    Operand,
    Parameter,
    Read,
    Reduce,
    Take,
)
from almdsl.ir.walk import in_order

_UNUSED = -1  # In place of a row, for a member that does not need the value.


def by_member(
    name: str, parameters: Sequence[Parameter], results: Sequence[Operand], members: int
) -> tuple[Function, list[Expression]]:
    """What does not depend on the parameters becomes further ones, and is returned too."""
    rewriter = _Rewriter(parameters, results)
    own = tuple(rewriter.at(result, np.arange(members)) for result in results)
    body = tuple(node for node in in_order(own) if not isinstance(node, Parameter))
    added = rewriter.arguments.values()
    function = Function(name, (*parameters, *(stand_in for stand_in, _ in added)), body, own)
    return function, [argument for _, argument in added]


class _Rewriter:
    def __init__(self, parameters: Sequence[Parameter], results: Sequence[Operand]) -> None:
        self.arguments: dict[object, tuple[Parameter, Expression]] = {}
        self._known: dict[tuple[Expression, bytes], Operand] = {}
        self._inside: set[Expression] = set(parameters)
        for node in in_order(results, lambda node: node.serial < parameters[0].serial):
            if any(isinstance(o, Expression) and o in self._inside for o in node.operands):
                self._inside.add(node)

    def at(self, value: Operand, rows: Array) -> Any:
        """For each member, the row of the value that `rows` names."""
        if not isinstance(value, Expression) or value not in self._inside:
            return self._outside(value, np.where(rows == _UNUSED, rows.max(), rows))
        rows = np.minimum(rows, 0) if value.count <= 1 else rows
        if (key := (value, rows.tobytes())) not in self._known:
            self._known[key] = self._rewritten(value, rows)
        return self._known[key]

    def _outside(self, value: Operand, rows: Array) -> Operand:
        taken = algebra.take(value, rows)
        if isinstance(taken, np.ndarray):
            return taken.item(0) if (taken == taken[0]).all() else taken
        if not isinstance(taken, Expression):
            return float(taken)
        key: object = value, rows.tobytes() if taken is not value else None
        if isinstance(taken, Read):
            key = taken.varies, np.asarray(taken.positions).tobytes()
        return self.arguments.setdefault(key, (Parameter((), taken.count, taken.varies), taken))[0]

    def _rewritten(self, node: Expression, rows: Array) -> Any:
        if isinstance(node, Parameter):
            return node
        if isinstance(node, Linked):
            return self.at(node.operands[0], rows)
        if isinstance(node, Take):
            return self.at(node.operands[0], np.where(rows == _UNUSED, _UNUSED, node.rows[rows]))
        if isinstance(node, Merge):
            return algebra.add(
                [
                    term
                    for operand, filled in zip(node.operands, node.rows)
                    for term in self._terms(operand, filled, node.count, rows, 0.0)
                ]
            )
        if isinstance(node, Reduce):
            terms = self._terms(node.operands[0], node.owners, node.count, rows, node.empty)
            if node.name == "add" or not terms:
                return algebra.add(terms or [node.empty])
            return reduce(partial(algebra.apply, node.name), terms)
        if isinstance(node, Component):
            message = "the rate of an implicit integrator cannot integrate its own state"
            raise ModelError(message, node.span, "add those equations to its state instead")
        rebuilt = node.over(tuple(self.at(operand, rows) for operand in node.operands))
        rebuilt.span = node.span
        return rebuilt

    def _terms(
        self, value: Operand, owners: Array, count: int, rows: Array, neutral: float
    ) -> list[Any]:
        """The first row of the value that each member's row owns, then the second, and so on."""
        sizes = np.bincount(owners, minlength=count)
        order, firsts = np.argsort(owners, kind="stable"), (np.cumsum(sizes) - sizes)[rows]
        lengths = np.where(rows == _UNUSED, 0, sizes[rows])
        terms = []
        for rank in range(lengths.max()):
            has_it = rank < lengths
            term = self.at(value, np.where(has_it, order[(firsts + rank) * has_it], _UNUSED))
            is_for_all = (has_it | (rows == _UNUSED)).all()
            terms.append(
                term if is_for_all else algebra.apply("select", 1.0 * has_it, term, neutral)
            )
        return terms
