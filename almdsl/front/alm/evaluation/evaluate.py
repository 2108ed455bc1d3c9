"""Evaluate an expression on all the rows of a frame at once."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from almdsl.errors import ModelError
from almdsl.front.alm.evaluation.calls import Calls
from almdsl.front.alm.evaluation.context import Context, Reader, single
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.frame import Frame, FunctionValue, Unset
from almdsl.front.alm.evaluation.functions import not_a_number
from almdsl.front.alm.evaluation.indexing import Sets
from almdsl.front.alm.evaluation.listings import listing
from almdsl.front.alm.evaluation.piecewise import piecewise_linear
from almdsl.front.alm.evaluation.scope import CONSTANTS, Scope
from almdsl.front.alm.evaluation.subscripts import read_entity, subscript_vector
from almdsl.front.alm.evaluation.suffixes import read_suffix
from almdsl.front.alm.evaluation.text import compared, has_text, joined
from almdsl.front.alm.evaluation.vectors import Listed, Vector, elements_of
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import (
    first_true,
    spread,
)
from almdsl.ir.expressions import Expression
from almdsl.ir.members import MISSING
from almdsl.ir.operations import COMPARISONS, FOLDS


class Evaluator(Context):
    def __init__(
        self,
        scope: Scope[Entity],
        readers: Mapping[str, Reader] | None = None,
        *,
        is_symbolic: bool = False,
        is_lenient: bool = False,
    ) -> None:
        super().__init__(scope, readers or {}, is_symbolic, is_lenient)
        self.sets, self.calls = Sets(self), Calls(self)
        self._rules: dict[type, Callable[[Any, Frame], Any]] = {
            tree.Number: lambda node, _: node.value,
            tree.Text: lambda node, _: node.value,
            tree.Reference: self._reference,
            tree.Subscripted: self._subscripted,
            tree.Suffixed: lambda node, frame: read_suffix(self, node, frame),
            tree.Call: self.calls.evaluate,
            tree.Terms: self._terms,
            tree.Prefix: self._prefix,
            tree.Binary: self._binary,
            tree.Iterated: self._iterated,
            tree.Conditional: self._conditional,
            tree.Listing: lambda node, frame: listing(self, node, frame),
            tree.Piecewise: lambda node, frame: piecewise_linear(self, node, frame),
        }

    def value(self, node: tree.Expression, frame: Frame) -> Any:
        try:
            value = self._rules.get(type(node), self._misplaced)(node, frame)
        except ModelError as error:
            raise error.at(node.span) from None
        if isinstance(value, Expression) and value.span is None:
            value.span = node.span
        elif isinstance(value, Vector) and isinstance(node, tree.Call | tree.Binary):
            for element in elements_of(value):
                if isinstance(element, Expression) and element.span is None:
                    element.span = node.span
        return value

    def reading(self, readers: Mapping[str, Reader]) -> Context:
        manner = {"is_symbolic": self.is_symbolic, "is_lenient": self.is_lenient}
        other = Evaluator(self.scope, {**self.readers, **readers}, **manner)
        other.kinks, other.suspects = self.kinks, self.suspects
        other.notes, other.requirements = self.notes, self.requirements
        stale = set[str]().union(*map(self.scope.readers_of, readers))
        for name in self.scope.entities.keys() - stale:
            other.definitions[name] = self.definitions.setdefault(name, {})
        return other

    # ---- One rule for each kind of node

    def _misplaced(self, node: tree.Expression, _frame: Frame) -> None:
        if isinstance(node, tree.Key):
            raise ModelError("a number is needed here", None, "a vector is written `[a, b]`")
        if isinstance(node, tree.QualifiedCall):
            base, remedy = node.function.base, 'import one with `import "file.alm" as name;`'
            raise ModelError(f"`{base.span.text}` is not a module", base.span, remedy)
        if isinstance(node, tree.WholeAxis):
            raise ModelError("`:` cannot be used here", None, "name one member")
        remedy = "`card(S)` is its size; a vector is written `[a, b]`"
        raise ModelError("this is a set, but a number is needed here", None, remedy)

    def _reference(self, node: tree.Reference, frame: Frame) -> Any:
        name = node.name
        if name in frame.visible:
            if isinstance(value := frame[name], FunctionValue | Unset):
                raise not_a_number(name, value)
            return value
        if name in CONSTANTS and name not in self.scope.entities:
            return CONSTANTS[name]
        entity = self.scope.find(name, node.span, frame.visible)
        return read_entity(self, entity, node, frame)

    def _subscripted(self, node: tree.Subscripted, frame: Frame) -> Any:
        base = node.base
        if isinstance(base, tree.Reference) and base.name not in frame.visible:
            entity = self.scope.find(base.name, base.span, frame.visible)
            if entity.is_indexed:
                return read_entity(self, entity, node, frame)
        return subscript_vector(self, self.value(base, frame), node, frame)

    def _terms(self, node: tree.Terms, frame: Frame) -> Any:

        def signed_sum(*terms: Any) -> Any:
            signed = [t if sign == "+" else algebra.negate(t) for t, sign in zip(terms, node.signs)]
            return algebra.add(signed)

        terms = [self.number(term, frame) for term in node.terms]
        return self.defined(frame.vectors.elementwise(signed_sum, terms), node, frame)

    def _prefix(self, node: tree.Prefix, frame: Frame) -> Any:
        if node.operator == "not":
            return algebra.apply("not", self.scalar(node.operand, frame))
        operand = self.number(node.operand, frame)
        if node.operator == "+":
            return operand
        return frame.vectors.elementwise(algebra.negate, [operand])

    def _binary(self, node: tree.Binary, frame: Frame) -> Any:
        operator = node.operator
        operation: Callable[..., Any]
        if operator == "*":
            operation = algebra.multiply
        elif operator == "^":
            operation = algebra.power
        elif operator == "/":
            operation = algebra.divide
        elif operator in COMPARISONS:
            return self._comparison(node, frame)
        elif operator in ("and", "or"):
            return self._connective(node, frame)
        elif operator in ("in", "within"):
            return self._membership(node, frame)
        elif operator == "&":
            return joined(self, node, frame)
        elif operator in ("mod", "div"):
            return self.value(tree.Call(node.span, operator, node[2:], is_builtin=True), frame)
        elif operator == "@":
            return frame.vectors.product(*[self.number(side, frame) for side in node[2:]])
        else:
            return self._misplaced(node, frame)
        operands = self.number(node.left, frame), self.number(node.right, frame)
        if operator == "/" and isinstance(operands[1], float | np.ndarray):
            row = None if self.is_lenient else first_true(operands[1] == 0)
            if row is not None:
                message = f"this divisor is zero{frame.where(row)}"
                raise ModelError(message, node.right.span, "check its data, or guard it with `if`")
        return self.defined(frame.vectors.elementwise(operation, operands), node, frame)

    def _comparison(self, node: tree.Binary, frame: Frame) -> Any:
        left, right = [single(self.value(side, frame), side) for side in node[2:]]
        if isinstance(left, Expression) or isinstance(right, Expression):
            left, right = (
                value if isinstance(value, Expression) else self.number(side, frame)
                for side, value in zip(node[2:], (left, right))
            )
            return algebra.apply(node.operator, left, right)
        try:
            if has_text(left) or has_text(right):
                return compared(node.operator, left, right, frame.count)
            return COMPARISONS[node.operator](left, right) * 1.0
        except TypeError:
            remedy = "use `ord` for a member's position in its set"
            raise ModelError("text and numbers have no order", None, remedy) from None

    def _connective(self, node: tree.Binary, frame: Frame) -> Any:
        left = self.scalar(node.left, frame)
        if isinstance(left, Expression):
            return algebra.apply(node.operator, left, self.scalar(node.right, frame))
        # The right side is evaluated only where it matters: the left may guard its subscripts.
        decided = float(node.operator == "or")
        is_open = spread(left != 0, frame.count) != decided
        if not is_open.any():
            return decided
        rows = np.flatnonzero(is_open)
        right = algebra.apply("!=", self.scalar(node.right, frame.child(rows)), 0.0)
        return algebra.merge([(right, rows), (decided, np.flatnonzero(~is_open))], frame.count)

    def _membership(self, node: tree.Binary, frame: Frame) -> Any:
        if node.operator == "in":
            key = self.key([node.left], frame)
            return 1.0 * (self.sets.positions(node.right, key, frame) != MISSING)
        owners, key = self.sets.expansion(node.left, frame)
        if len(owners) == 0:
            return 1.0
        is_outside = self.sets.positions(node.right, key, frame.child(owners)) == MISSING
        return 1.0 * (np.bincount(owners[is_outside], minlength=frame.count) == 0)

    def _conditional(self, node: tree.Conditional, frame: Frame) -> Any:
        condition = self.scalar(node.condition, frame)
        branches = node.when_true, node.when_false or tree.Number(node.span, 0.0)
        if isinstance(condition, Expression):
            remedy = "make both branches agree in value and slope where the condition changes"
            self.note_kink([condition], node.condition.span, "`if`", remedy)
            values = [condition, *[self.number(branch, frame) for branch in branches]]
            return frame.vectors.elementwise(lambda *v: algebra.apply("select", *v), values)
        holds = np.asarray(condition != 0)
        if holds.all() or not holds.any():
            return self.value(branches[0 if holds.all() else 1], frame)
        rows = np.flatnonzero(holds), np.flatnonzero(~holds)
        values = [self.value(branch, frame.child(own)) for branch, own in zip(branches, rows)]
        return frame.vectors.merged(list(zip(values, rows)))

    def _iterated(self, node: tree.Iterated, frame: Frame) -> Any:
        if node.operator == "count":
            holds = tree.Binary(node.body.span, "!=", node.body, tree.Number(node.span, 0.0))
            node = node._replace(operator="sum", body=holds)
        if node.operator != "sum" and node.operator not in FOLDS:
            return self._misplaced(node, frame)
        if frame.count > 1 and (distinct := frame.distinct(self.scope.mentions(node))):
            smaller, rows = distinct
            return smaller.vectors.take(self._iterated(node, smaller), rows)
        inner, owners, _ = self.sets.expand(node.indexing, frame)
        if node.operator == "sum":
            body = self.number(node.body, inner) if inner.count else 0.0
            if not isinstance(body, Vector):
                return algebra.total(body, owners, frame.count)
            elements = inner.vectors.listed(body, int(np.prod(body.shape)))
            return Listed(body.shape, [algebra.total(e, owners, frame.count) for e in elements])
        operation, empty = FOLDS[node.operator]
        if inner.count == 0:
            return empty
        body = self.scalar(node.body, inner)
        if node.operator in ("forall", "exists"):
            body = algebra.apply("!=", body, 0.0)
        elif operation != "mul":
            self.note_kink_in_rate([body], node.span, f"`{operation}`")
        return algebra.fold(operation, body, owners, frame.count, empty)
