"""`gradient(e, x)`, `jacobian(e, x)` and `hessian(e, x)`, as values within a model."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from almdsl.errors import ModelError
from almdsl.front.alm.evaluation.context import Context, Reader
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.independents import marks_in, picked_from, without_marks
from almdsl.front.alm.evaluation.vectors import Listed, check_size, shape_of
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import Index, show_shape, spread
from almdsl.ir.expressions import Expression
from almdsl.ir.tangents import Differentiation, Independent, Tangents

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
    elements = list(frame.vectors.listed(by, math.prod(shape_of(by))))
    marks = list(map(marks_in, elements))
    if not all(marks) or not frame.visible.issuperset(picked_from(node.arguments[1]) or [""]):
        message = f"the second argument of `{node.name}` names arguments or locals of this function"
        remedy = "pass it as an argument, or give it a name and compute from that"
        raise ModelError(message, node.arguments[1].span, remedy)
    differentiation = Differentiation({mark: {mark: 1.0} for own in marks for mark in own or ()})
    # An element is one mark, or for each row one of several, where its subscript varies.
    weights = differentiation.of(elements)

    def along(tangents: Tangents, own: Tangents) -> Any:
        return algebra.add(
            [algebra.multiply(w, tangents[m]) for m, w in own.items() if m in tangents]
        )

    def slopes(values: list[Any]) -> list[list[Any]]:
        return [
            [along(tangents, own) for own in weights] for tangents in differentiation.of(values)
        ]

    value = evaluator.number(node.arguments[0], frame)
    result = _assembled(node, value, shape_of(by), slopes, frame)
    _note_jump(evaluator, node, differentiation, result)
    return result


def _by_declared_names(evaluator: Context, node: tree.Call, names: set[str], row: Frame) -> Any:
    """The expression is evaluated anew, with a mark on all that it reads of these names."""
    entities = [evaluator.scope.entities[name] for name in sorted(names)]
    firsts = np.cumsum([0, *(entity.members.size for entity in entities)]).tolist()
    numbering: dict[str, Reader] = {
        entity.name: partial(np.add, float(first)) for entity, first in zip(entities, firsts)
    }
    by = evaluator.reading(numbering).number(node.arguments[1], row)
    length = math.prod(shape_of(by))
    numbers = spread(row.vectors.packed(by, length), length).tolist()
    seeds: dict[Expression, Tangents] = {}

    def read(entity: Any, positions: Index) -> Expression:
        mark = Independent(entity.name, entity.read(positions, evaluator, node.span))
        own = numbering[entity.name](positions)
        check_size(np.size(own) * length)
        found: dict[Hashable, Any] = {n: 1.0 * (own == n) for n in np.intersect1d(own, numbers)}
        seeds[mark] = found if np.size(own) > 1 else dict.fromkeys(found, 1.0)
        return mark

    marking = evaluator.reading({entity.name: partial(read, entity) for entity in entities})
    value = marking.number(node.arguments[0], row)
    differentiation = Differentiation(seeds)

    def slopes(values: list[Any]) -> list[list[Any]]:
        return [[tangents.get(n, 0.0) for n in numbers] for tangents in differentiation.of(values)]

    result = _assembled(node, value, shape_of(by), slopes, row)
    _note_jump(evaluator, node, differentiation, result)
    return without_marks(result, set(seeds))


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


def _note_jump(evaluator: Context, node: tree.Call, found: Differentiation, result: Any) -> None:
    if found.met_kink:
        remedy = "it jumps at the kinks of `abs`, `min` and `max`; differentiate a smooth function"
        evaluator.note_kink([result], node.span, f"this `{node.name}`", remedy)
