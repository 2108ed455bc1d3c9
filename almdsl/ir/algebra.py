"""Make expressions. What is constant is computed at once, so these serve for plain data too."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, spread
from almdsl.ir.expressions import (
    Apply,
    Component,
    Definition,
    Expression,
    Fetch,
    Function,
    Linked,
    Merge,
    Named,
    Operand,
    Parameter,
    Read,
    Reduce,
    RungeKutta,
    Table,
    Take,
)
from almdsl.ir.operations import ON_NUMBERS
from almdsl.ir.walk import in_order

_FOLDS = {"mul": np.multiply, "min": np.minimum, "max": np.maximum}
SEAM = "%side"  # No name in a model starts so.


def is_number(value: object, number: float) -> bool:
    return isinstance(value, float) and value == number


def apply(name: str, *operands: Operand) -> Any:
    for operand in operands:
        if isinstance(operand, Expression):
            return Apply(name, operands)
    result = ON_NUMBERS[name](*operands)
    return result if np.ndim(result) else float(result)


def add(addends: Sequence[Any]) -> Any:
    for addend in addends:
        if isinstance(addend, Expression):
            return Apply("add", tuple(addends)) if len(addends) > 1 else addend
    return sum(addends, 0.0)


def negate(value: Operand) -> Any:
    return Apply("neg", (value,)) if isinstance(value, Expression) else -value


def subtract(left: Operand, right: Operand) -> Any:
    return add([left, negate(right)])


def multiply(left: Any, right: Any) -> Any:
    """A constant factor comes first. Zero times an expression is zero, even where that is NaN."""
    if not isinstance(right, Expression):
        if not isinstance(left, Expression):
            return left * right
        left, right = right, left
    if isinstance(left, float) and left in (0, 1):
        return right if left else 0.0
    return Apply("mul", (left, right))


def divide(left: Operand, right: Operand) -> Any:
    return apply("div", left, right)


def power(base: Operand, exponent: Any) -> Any:
    if isinstance(base, Expression):
        if isinstance(exponent, np.ndarray) and (exponent == exponent[0]).all():
            exponent = exponent.item(0)
        if isinstance(exponent, float) and exponent in (0, 1):
            return base if exponent else 1.0
    return apply("pow", base, exponent)


def norm(*elements: Operand) -> Any:
    return apply("norm", add([power(element, 2.0) for element in elements]))


# ---- Between one set of rows and another


def total(value: Operand, owners: Array, count: int) -> Any:
    """Add row k of the value to row `owners[k]` of a result with `count` rows."""
    if len(owners) == 0 or is_number(value, 0):
        return 0.0
    if isinstance(value, Expression):
        return Reduce("add", value, owners, count, 0.0)
    sums = np.bincount(owners, spread(value, len(owners)), count)
    return sums.item() if count == 1 else sums


def fold(name: str, value: Operand, owners: Array, count: int, empty: float) -> Any:
    """The product, minimum or maximum of each group of consecutive rows."""
    if isinstance(value, Expression):
        return Reduce(name, value, owners, count, empty)
    folded = np.full(count, empty)
    _FOLDS[name].at(folded, owners, value)
    return folded.item() if count == 1 else folded


def merge(branches: Sequence[tuple[Any, Array]], count: int) -> Any:
    """One value from several that each fill some of its rows."""
    branches = [(value, rows) for value, rows in branches if len(rows)]
    if len(branches) == 1 and len(branches[0][1]) == count:
        return branches[0][0]
    if any(isinstance(value, Expression) for value, _ in branches):
        values, rows = zip(*branches)
        return Merge(values, rows, count)
    columns = [spread(value, len(rows)) for value, rows in branches]
    merged = np.zeros(count, dtype=np.result_type(float, *columns))
    for column, (_, own) in zip(columns, branches):
        merged[own] = column
    return merged


def take(value: Any, rows: Array) -> Any:
    """The value at these rows, which may repeat."""
    if isinstance(value, np.ndarray):
        return value.item(rows[0]) if len(rows) == 1 else value[rows]
    if not isinstance(value, Expression) or value.count == 0:
        return value
    if isinstance(value, Read):
        return Read(take(value.positions, rows), value.varies)
    return Take(value, rows)


def fetch(table: Table, place: Operand) -> Any:
    if isinstance(place, Expression) or isinstance(table.value, Expression):
        return Fetch(table, place)
    entries = np.asarray(table.value)[np.asarray(place, dtype=np.intp)]
    return entries if np.ndim(entries) else float(entries)


# ---- Names and functions


def named(name: str, value: Any) -> Any:
    is_computed = isinstance(value, Expression) and not isinstance(value, Read | Named)
    return Named(name, value) if is_computed else value


def seam(test: Any) -> Any:
    """A test inside a formula whose value does not jump as the test changes."""
    return named(SEAM, test)


def is_seam(value: Operand) -> bool:
    return isinstance(value, Named) and value.name == SEAM


def linked(value: Any) -> Any:
    return Linked((value,)) if isinstance(value, Expression) else value


def defined(block: Block, member: int | None, value: Any) -> Any:
    return Definition(block, member, value) if isinstance(value, Expression) else value


def runge_kutta(
    name: str,
    stand_ins: Sequence[Parameter],
    rates: Sequence[Operand],
    state: Sequence[Operand],
    step: Operand,
    width: int,
) -> list[Expression]:
    """The state one step later. `rates` were computed from `stand_ins` for its elements."""
    rate, others = function_of(name, stand_ins, rates)
    whole = RungeKutta(rate, width, (step, *state, *others))
    return [Component(whole, place, own.count, own.varies) for place, own in enumerate(stand_ins)]


def function_of(
    name: str, parameters: Sequence[Parameter], results: Sequence[Operand]
) -> tuple[Function, list[Expression]]:
    """What the results read from outside becomes further parameters, and is returned too."""

    def is_outside(node: Expression) -> bool:
        return node.serial < parameters[0].serial or isinstance(node, Read | Definition)

    inside: dict[Expression, Expression] = {parameter: parameter for parameter in parameters}
    nodes = [node for node in in_order(results, is_outside) if node not in inside]
    others = [node for node in nodes if is_outside(node)]
    added = [Parameter((), node.count, node.varies) for node in others]
    inside.update(zip(others, added))

    def moved(values: Sequence[Operand]) -> tuple[Operand, ...]:
        return tuple(inside[v] if isinstance(v, Expression) else v for v in values)

    body = []
    for node in nodes:
        if node not in inside:
            body.append(node.over(moved(node.operands)))
            body[-1].span, inside[node] = node.span, body[-1]
    return Function(name, (*parameters, *added), tuple(body), moved(results)), others
