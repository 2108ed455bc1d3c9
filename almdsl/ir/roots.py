"""The solution of a small system of equations, as an expression or at once as numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from almdsl.ir import algebra
from almdsl.ir.columns import spread
from almdsl.ir.duals import on_duals, value_of
from almdsl.ir.expressions import (
    Apply,
    Component,
    Expression,
    Fetch,
    Function,
    Operand,
    Parameter,
    Root,
)
from almdsl.ir.newton import find_roots
from almdsl.ir.operations import ON_NUMBERS


def root(
    name: str,
    unknowns: Sequence[Parameter],
    residuals: Sequence[Operand],
    guess: Sequence[Operand],
    wanted: int,
) -> list[Operand]:
    """The last `wanted` of the unknowns where the residuals vanish, or NaN if none are found."""
    equations, others = algebra.function_of(name, unknowns, residuals)
    return root_from(equations, wanted, (*guess, *others), unknowns[0].count)


def root_from(
    equations: Function, wanted: int, operands: tuple[Operand, ...], count: int
) -> list[Operand]:
    """The operands are a guess for each unknown, and then the other arguments."""
    size = len(equations.results)
    places = range(size - wanted, size)
    tables = [node.table.value for node in equations.body if isinstance(node, Fetch)]
    if any(isinstance(value, Expression) for value in (*operands, *tables)):
        whole = Root(equations, wanted, operands, count)
        return [Component(whole, place, count, whole.varies) for place in places]
    guess, others = operands[:size], operands[size:]
    first = np.column_stack([spread(value, max(count, 1)) for value in guess])  # type: ignore[arg-type]
    found, _ = find_roots(lambda point: _run(equations, [*point, *others], _on_numbers), first)
    return [found[:, place] if count else found.item(0, place) for place in places]


def called(function: Function, arguments: Sequence[Expression]) -> list[Any]:
    """The function's results, with the arguments in place of its parameters."""

    def rebuilt(node: Expression, operands: tuple[Operand, ...]) -> Expression:
        copy = node.over(operands)
        copy.span = node.span
        return copy

    return _run(function, arguments, rebuilt)


def _run(function: Function, arguments: Sequence[Any], compute: Any) -> list[Any]:
    known: dict[Expression, Any] = dict(zip(function.parameters, arguments))

    def of(values: Sequence[Operand]) -> tuple[Any, ...]:
        return tuple(known[v] if isinstance(v, Expression) else v for v in values)

    for node in function.body:
        known[node] = compute(node, of(node.operands))
    return list(of(function.results))


def _on_numbers(node: Expression, operands: tuple[Any, ...]) -> Any:
    if isinstance(node, Apply):
        return on_duals(node.name, ON_NUMBERS[node.name], *operands)
    if isinstance(node, Fetch):
        return algebra.fetch(node.table, value_of(operands[0]))
    return operands[0]
