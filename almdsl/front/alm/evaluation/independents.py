"""The names of a function that it differentiates by. Their elements are marked as they are set,
so that all that is computed from them can be traced back, and unmarked when it returns."""

import math
from typing import Any

from almdsl.front.alm.evaluation.frame import Frame, FunctionValue
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.evaluation.text import has_text
from almdsl.front.alm.evaluation.vectors import Listed, Packed, elements_of, shape_of, with_elements
from almdsl.front.alm.syntax import tree
from almdsl.ir.expressions import Expression, Merge, Named, Take, count_of
from almdsl.ir.folding import refolded
from almdsl.ir.integrators import FEW_STATES
from almdsl.ir.tangents import Independent
from almdsl.ir.walk import in_order

DERIVATIVES = ("gradient", "jacobian", "hessian")


def picked_from(node: tree.Expression) -> set[str]:
    """The names whose elements make up the value as they are, as in `[q, v[1]]`. Otherwise none."""
    if isinstance(node, tree.Listing):
        parts = list(map(picked_from, node.items))
        return set().union(*parts) if all(parts) else set()
    if isinstance(node, tree.Subscripted):
        return picked_from(node.base)
    return {node.name} if isinstance(node, tree.Reference) else set()


def independent_names(function: tree.Function, scope: Scope[Any]) -> set[str]:
    """After `[q, v] = s`, `q` is a part of `s`. So what is computed from `s` depends on it."""
    if scope.mentions(function).isdisjoint(DERIVATIVES):
        return set()
    names = set[str]()
    for call in tree.descendants(function):
        if isinstance(call, tree.Call) and call.name in DERIVATIVES and scope.is_builtin(call):
            names.update(*map(picked_from, call.arguments[1:2]))
    count = 0
    while len(names) > count:
        count = len(names)
        for step in tree.assignments_in(function.body):
            if not names.isdisjoint(tree.names_assigned([step])):
                names |= picked_from(step.value)
    return names


def marks_in(value: Any) -> list[Independent] | None:
    """The marks that a value picks from, if that is all that it does."""
    marks = []
    for node in in_order([value], lambda node: type(node) not in (Named, Take, Merge)):
        if isinstance(node, Independent):
            marks.append(node)
        elif type(node) not in (Named, Take, Merge) or not all(
            isinstance(operand, Expression) for operand in node.operands
        ):
            return None
    return marks or None


class Marks:
    """Those of one call."""

    def __init__(self, names: set[str]) -> None:
        self._names, self._marks = names, set[Expression]()

    def marked(self, name: str, value: Any, frame: Frame) -> Any:
        if name not in self._names or isinstance(value, FunctionValue) or has_text(value):
            return value
        shape, length = shape_of(value), math.prod(shape_of(value))
        is_long = isinstance(value, Packed) and length > FEW_STATES
        if is_long and count_of(value.elements) == length * frame.count:
            return Packed(shape, self._mark(name, value.elements, length))
        elements = enumerate(frame.vectors.listed(value, length), 1)
        marked = [self._mark(f"{name}[{k}]" if shape else name, own, 1) for k, own in elements]
        return Listed(shape, marked) if shape else marked[0]

    def _mark(self, name: str, value: Any, length: int) -> Any:
        if (marks := marks_in(value)) and self._marks.issuperset(marks):
            return value
        self._marks.add(mark := Independent(name, value, length))
        return mark

    def removed_from(self, value: Any) -> Any:
        return without_marks(value, self._marks)


def without_marks(value: Any, marks: set[Expression]) -> Any:
    if not marks:
        return value
    oldest, elements = min(mark.serial for mark in marks), elements_of(value)
    nodes = in_order(elements, lambda node: node.serial < oldest)
    return with_elements(value, refolded(nodes, {}, elements, marks))
