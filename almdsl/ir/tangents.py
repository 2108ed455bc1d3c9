"""Derivatives of expressions, as expressions: forward mode, along many directions at once.

The *tangents* of a node are its derivatives by numbered direction, each with the rows of the node.
One that is zero is left out. They share the expression's nodes, and can be differentiated again.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, cast

import numpy as np

from almdsl import limits
from almdsl.errors import ModelError
from almdsl.ir import algebra
from almdsl.ir.algebra import add, apply, divide, multiply, power
from almdsl.ir.columns import ranks, same_or_column
from almdsl.ir.expressions import (
    Abbreviated,
    Apply,
    Component,
    Definition,
    Expression,
    Fetch,
    Linked,
    Merge,
    Named,
    Operand,
    Reduce,
    Root,
    RungeKutta,
    Take,
)
from almdsl.ir.folding import written_out
from almdsl.ir.operations import KINKS, OPERATORS, STEPS, names_of
from almdsl.ir.slopes import slope_of
from almdsl.ir.walk import in_order

Tangents = Mapping[float, Any]


class Independent(Named):
    """Marks a value, even a constant, that will be differentiated by. No program keeps one.

    Its rows run through vectors of `length` elements.
    """

    __slots__ = ("length",)

    def __init__(self, name: str, value: Operand, length: int = 1) -> None:
        super().__init__(name, value)
        self.length = length

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Independent(self.name, operands[0], self.length)


_STEPS, _KINKS = names_of(STEPS), names_of(KINKS)
_SPARSE = 8  # A sum is thinned if no more than one term in so many remains.


class Differentiation:
    """`seeds` are the tangents of the nodes that are differentiated by."""

    def __init__(self, seeds: Mapping[Expression, Tangents]) -> None:
        self._known: dict[Expression, Any] = dict(seeds)
        self._oldest = min((node.serial for node in seeds), default=math.inf)
        self._shared: dict[Expression, Expression] = {}
        self._nonzero: dict[Expression, Any] = {}
        self._terms = 0
        self.met_kink = False  # So a derivative jumps.

    def of(self, values: Sequence[Operand]) -> list[Tangents]:
        known = self._known

        def stops_at(node: Expression) -> bool:
            return node in known or node.serial < self._oldest or _takes_twice(node)

        for node in in_order(values, stops_at):
            if node in known:
                continue
            if _takes_twice(node):  # The one between may have a whole vector for each row.
                outer, inner = cast(tuple[Take, Take], (node, node.operands[0]))
                known[node] = self.of([Take(inner.operands[0], inner.rows[outer.rows])])[0]
            else:
                own = self._of_operands(node.operands)
                known[node] = self._through(node, own) if any(own) else {}
                self._count(sum(map(len, own)))
        return self._of_operands(values)

    def _of_operands(self, operands: Sequence[Operand]) -> list[Any]:
        return [self._known.get(o, {}) if isinstance(o, Expression) else {} for o in operands]

    def _count(self, terms: int) -> None:
        self._terms += terms
        if self._terms > limits.DERIVATIVE_TERMS:
            message = (
                f"this derivative has more than the limit of {limits.DERIVATIVE_TERMS:,} terms"
            )
            raise ModelError(message, None, "differentiate smaller parts, or by fewer elements")

    def _through(self, node: Expression, own: list[Any]) -> Any:
        match node:
            case Apply(name="add"):
                return _combined(own, lambda parts: add(list(parts.values())))
            case Apply(name="select"):
                holds = self._share(node.operands[0])
                return _combined(
                    own[1:],
                    lambda parts: apply("select", holds, *(parts.get(k, 0.0) for k in (0, 1))),
                )
            case Apply():
                return self._chained(node, own)
            case Take():
                return _combined(own, lambda parts: algebra.take(parts[0], node.rows))
            case Merge():
                rows, count = node.rows, node.count
                return _combined(
                    own,
                    lambda parts: algebra.merge([(t, rows[k]) for k, t in parts.items()], count),
                )
            case Reduce():
                weights = self._weights(node)
                return _combined(own, lambda parts: self._total(node, weights, parts[0]))
            case RungeKutta():
                return self.of(written_out(node, list(map(self._share, node.operands))))
            case Component():
                return own[0][node.place]
            case Root():
                message = "a step of `radau` cannot be differentiated within a model"
                raise ModelError(message, None, "differentiate its rate, or use `rk4`")
            case Fetch():
                return {}
            case Named() | Linked() | Definition() | Abbreviated():
                return own[0]
        raise ModelError("this cannot be differentiated within a model", node.span)

    def _chained(self, node: Apply, own: list[Tangents]) -> Tangents:
        if node.name in _STEPS:
            return {}
        if squares := _without_root(node):
            return self.of([squares])[0]
        self.met_kink |= node.name in _KINKS
        values = list(map(self._share, (node, *node.operands)))
        partials = [
            algebra.named("partial", slope_of(OPERATORS[node.name], place, values)) if t else 0.0
            for place, t in enumerate(own)
        ]
        return _combined(
            own, lambda parts: add([multiply(partials[k], t) for k, t in parts.items()])
        )

    def _weights(self, node: Reduce) -> Any:
        """The derivative of a sum, product, minimum or maximum by each of its rows."""
        if node.name == "add":
            return 1.0
        value, owners = self._share(node.operands[0]), node.owners
        if node.name == "mul":
            sizes = np.bincount(owners)
            rows, places = ranks(sizes[owners])
            others = (np.cumsum(sizes) - sizes)[owners[rows]] + places
            if not (is_other := others != rows).any():
                return 1.0
            factors = algebra.take(value, others[is_other])
            return algebra.named(
                "others", algebra.fold("mul", factors, rows[is_other], len(owners), 1.0)
            )
        self.met_kink = True
        is_chosen = algebra.named("chosen", apply("=", value, algebra.take(node, owners)))
        ties = algebra.take(algebra.total(is_chosen, owners, node.count), owners)
        return algebra.named("share", divide(is_chosen, ties))

    def _total(self, node: Reduce, weights: Any, tangent: Any) -> Any:
        """Few terms of a long sum depend on any one element. The others are left out."""
        terms, owners = multiply(weights, tangent), node.owners
        rows = np.flatnonzero(np.broadcast_to(self._may_be_nonzero(tangent), len(owners)))
        if 0 < _SPARSE * len(rows) <= len(owners):
            terms, owners = algebra.take(terms, rows), owners[rows]
        return algebra.total(terms, owners, node.count) if len(rows) else 0.0

    def _may_be_nonzero(self, value: Operand) -> Any:
        """For each row, or for all."""
        known = self._nonzero

        def of(operand: Operand) -> Any:
            return known[operand] if isinstance(operand, Expression) else operand != 0

        def is_opaque(node: Expression) -> bool:
            is_linear = isinstance(node, Apply) and node.name in ("add", "mul")
            return node in known or not (is_linear or isinstance(node, Named | Take))

        for node in in_order([value], is_opaque):
            if is_opaque(node):
                known.setdefault(node, True)
            elif isinstance(node, Apply):
                combine = np.logical_and if node.name == "mul" else np.logical_or
                known[node] = reduce(combine, map(of, node.operands))
            else:
                own = of(node.operands[0])
                known[node] = own[node.rows] if isinstance(node, Take) and np.ndim(own) else own
        return of(value)

    def _share(self, value: Operand) -> Any:
        if isinstance(value, Expression) and value not in self._shared:
            self._shared[value] = algebra.named("part", value)
        return self._shared[value] if isinstance(value, Expression) else value


def _takes_twice(node: Expression) -> bool:
    return isinstance(node, Take) and isinstance(node.operands[0], Take)


def _combined(own: Sequence[Tangents], combine: Callable[[dict[int, Any]], Any]) -> Tangents:
    """For each direction, `combine` gets the tangents that the operands have, by their places."""
    by_direction: dict[float, dict[int, Any]] = defaultdict(dict)
    for place, tangents in enumerate(own):
        for direction, tangent in tangents.items():
            by_direction[direction][place] = tangent
    found = {}
    for direction, parts in by_direction.items():
        if isinstance(tangent := combine(parts), Expression):
            found[direction] = algebra.named("slope", tangent)
        elif np.any(tangent):
            found[direction] = same_or_column(tangent)
    return found


def _without_root(node: Apply) -> Any:
    """norm(v)^2 as a sum of squares, which has a derivative at zero."""
    if node.name != "pow" or not isinstance(exponent := node.operands[1], float) or exponent < 2:
        return None
    base = node.operands[0]
    while type(base) is Named:
        base = base.operands[0]
    if isinstance(base, Apply) and base.name == "norm":
        return power(base.operands[0], exponent / 2)
    return None
