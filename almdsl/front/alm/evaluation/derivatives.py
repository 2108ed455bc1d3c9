"""`gradient(e, x)`, `jacobian(e, x)` and `hessian(e, x)`, as values within a model."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from almdsl.errors import ModelError
from almdsl.front.alm.evaluation.context import Context, Reader
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.independents import marks_in, picked_from, without_marks
from almdsl.front.alm.evaluation.vectors import (
    Listed,
    check_size,
    elements_of,
    shape_of,
    with_elements,
)
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import Index, same_or_column, show_shape
from almdsl.ir.expressions import Expression
from almdsl.ir.folding import refolded
from almdsl.ir.tangents import Differentiation, Independent, Tangents
from almdsl.ir.walk import in_order

# From some elements to the derivatives of each by every element of the second argument.
_Slopes = Callable[[list[Any]], list[list[Any]]]


def derivative(evaluator: Context, node: tree.Call, frame: Frame, is_in_function: bool) -> Any:
    names = picked_from(node.arguments[1])
    if is_in_function:
        return _by_local_names(evaluator, node, frame)
    kinds = {
        evaluator.scope.find(name, node.arguments[1].span).kind for name in names - frame.visible
    }
    if not kinds or not kinds <= {"var", "input"} or names & frame.visible:
        message = f"the second argument of `{node.name}` names variables or inputs"
        remedy = f"for anything else, write `def slope(p) = {node.name}(..., p);`, and call that"
        raise ModelError(message, node.arguments[1].span, remedy)
    rows = np.arange(frame.count)
    if frame.count > 1 and (distinct := frame.distinct(evaluator.scope.mentions(node))):
        frame, rows = distinct
    values = [_by_declared_names(evaluator, node, names, row) for row in frame.single_rows()]
    whole = frame.vectors.merged([(value, np.array([row])) for row, value in enumerate(values)])
    return frame.vectors.take(whole, rows)


def _by_local_names(evaluator: Context, node: tree.Call, frame: Frame) -> Any:
    by = evaluator.number(node.arguments[1], frame)
    picked = list(map(marks_in, elements_of(by)))
    if not all(picked) or not frame.visible.issuperset(picked_from(node.arguments[1]) or [""]):
        message = f"the second argument of `{node.name}` names arguments or locals of this function"
        remedy = "pass it as an argument, or give it a name and compute from that"
        raise ModelError(message, node.arguments[1].span, remedy)
    numbers: dict[Expression, Any] = {}
    last = 0.0
    for mark in dict.fromkeys(mark for own in picked for mark in own or ()):
        numbers[mark] = last + 1 + (np.arange(mark.count) % mark.length if mark.length > 1 else 0)
        last += mark.length
    nodes = in_order(elements_of(by), numbers.__contains__)
    found = refolded([n for n in nodes if n not in numbers], dict(numbers), elements_of(by))
    value = evaluator.number(node.arguments[0], frame)
    return _derivative(evaluator, node, value, with_elements(by, found), numbers, frame)


def _by_declared_names(evaluator: Context, node: tree.Call, names: set[str], row: Frame) -> Any:
    """The expression is evaluated anew, with a mark on all that it reads of these names."""
    entities = [evaluator.scope.entities[name] for name in sorted(names)]
    firsts = np.cumsum([0, *(entity.members.size for entity in entities)]).tolist()
    numbering: dict[str, Reader] = {
        entity.name: partial(np.add, float(first)) for entity, first in zip(entities, firsts)
    }
    numbers: dict[Expression, Any] = {}

    def read(entity: Any, positions: Index) -> Expression:
        mark = Independent(entity.name, entity.read(positions, evaluator, node.span))
        numbers[mark] = numbering[entity.name](positions)
        return mark

    by = evaluator.reading(numbering).number(node.arguments[1], row)
    marking = evaluator.reading({entity.name: partial(read, entity) for entity in entities})
    value = marking.number(node.arguments[0], row)
    return without_marks(_derivative(evaluator, node, value, by, numbers, row), set(numbers))


def _derivative(
    evaluator: Context,
    node: tree.Call,
    value: Any,
    by: Any,
    numbers: Mapping[Expression, Any],
    frame: Frame,
) -> Any:
    """Each marked element has a number: `numbers` has those of each mark's rows, and `by` those
    that are differentiated by. One of these differs from row to row if its subscript does."""
    wanted = [
        {number: same_or_column(1.0 * (own == number)) for number in set(np.ravel(own).tolist())}
        for own in frame.vectors.listed(by, math.prod(shape_of(by)))
    ]
    directions, seeds = set[float]().union(*wanted), {}
    for mark, own in numbers.items():
        met = sorted(directions.intersection(np.ravel(own).tolist()))
        check_size(len(met) * np.size(own))
        seeds[mark] = {number: same_or_column(1.0 * (own == number)) for number in met}
    differentiation = Differentiation(seeds)

    def along(tangents: Tangents, weights: dict[float, Any]) -> Any:
        terms = [algebra.multiply(w, tangents[n]) for n, w in weights.items() if n in tangents]
        return algebra.add(terms)

    def slopes(values: list[Any]) -> list[list[Any]]:
        return [[along(tangents, own) for own in wanted] for tangents in differentiation.of(values)]

    result = _assembled(node, value, shape_of(by), slopes, frame)
    if differentiation.met_kink:
        remedy = "it jumps at the kinks of `abs`, `min` and `max`; differentiate a smooth function"
        evaluator.note_kink([result], node.span, f"this `{node.name}`", remedy)
    return result


def _assembled(
    node: tree.Call, value: Any, by: tuple[int, ...], slopes: _Slopes, frame: Frame
) -> Any:
    """The axes of the expression come first, and then those of what it is differentiated by."""
    shape = shape_of(value)
    if shape and node.name != "jacobian":
        message = f"this is {show_shape(shape)}, but `{node.name}` needs a single number"
        raise ModelError(message, node.arguments[0].span, "a vector has a `jacobian`")
    shape += by * (2 if node.name == "hessian" else 1)
    check_size(math.prod(shape) * frame.count)
    lines = slopes(list(frame.vectors.listed(value, math.prod(shape_of(value)))))
    if node.name == "hessian":
        lines = slopes(lines[0])
        lines = [
            [lines[min(i, j)][max(i, j)] for j in range(len(lines))] for i in range(len(lines))
        ]
    elements = [element for line in lines for element in line]
    return Listed(shape, elements) if shape else elements[0]
