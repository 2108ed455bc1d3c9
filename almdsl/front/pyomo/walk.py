"""Write Pyomo's expressions as trees with the operators of a `.nl` file.

Pyomo's own writer folds mutable parameters and fixed variables into numbers. Here they can stay
inputs, so that the trees are the same whatever their values are.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr

from almdsl.errors import ModelError
from almdsl.front.nl import operators
from almdsl.front.nl.forest import INPUT, NUMBER, SHARED, VARIABLE
from almdsl.front.nl.records import external_function
from almdsl.ir.operations import OPERATORS

# What an expression depends on. An operation's kind is the highest among its operands'.
CONSTANT, CHANGEABLE, VARYING = range(3)
_LESS, _AT_MOST, _AND, _FUNCTION, _EXTERNAL = 22, 23, 21, -10, -11
_CODES = {
    expr.SumExpression: operators.SUM,
    expr.ProductExpression: operators.TIMES,
    expr.DivisionExpression: operators.DIVIDE,
    expr.PowExpression: operators.POWER,
    expr.NegationExpression: operators.NEGATE,
    expr.UnaryFunctionExpression: _FUNCTION,
    expr.ExternalFunctionExpression: _EXTERNAL,
    expr.numeric_expr.MinExpression: 11,
    expr.numeric_expr.MaxExpression: 12,
    expr.Expr_ifExpression: 35,
    expr.InequalityExpression: _AT_MOST,
    expr.RangedExpression: _AND,
    expr.EqualityExpression: 24,
    expr.NotEqualExpression: 30,
}
_FUNCTIONS = {name: own.nl for name, own in OPERATORS.items() if own.nl is not None}
Found = tuple[int, Any]  # The kind of an expression, and its value unless it varies.


class Walker:
    """Each tree is a flat list, with a code, an arity and a number for each node.

    `is_input` says which parameters and fixed variables may change. If `merges`, each largest
    expression of those alone is one input, which makes for fewer and shorter formulas.
    """

    def __init__(self, is_input: Callable[[Any], bool], merges: bool) -> None:
        self._is_input, self._merges = is_input, merges
        self.trees: list[list[float]] = []
        self.values: list[float] = []  # Of the inputs.
        # By the identity of Pyomo's objects: a number, and the object, which keeps that identity.
        self.variables: dict[int, tuple[int, Any]] = {}
        self.inputs: dict[int, tuple[int, Any]] = {}
        self._named: dict[int, tuple[list[float], Found]] = {}

    def tree(self, expression: Any, keeps_fixed: bool = True) -> tuple[int, Found]:
        """Its number is -1 if it is not kept, as a constant never is."""
        nodes: list[float] = []
        mark = self._mark()
        found = self._walk(expression, nodes)
        if found[0] == CONSTANT or (found[0] == CHANGEABLE and not keeps_fixed):
            self._rewind(mark)
            return -1, found
        return self.keep(nodes), found

    def keep(self, nodes: list[float]) -> int:
        self.trees.append(nodes)
        return len(self.trees) - 1

    def _mark(self) -> tuple[int, ...]:
        return len(self.trees), len(self.values), len(self.variables), len(self._named)

    def _rewind(self, mark: tuple[int, ...]) -> None:
        """Forget all that was met in a part that has been dropped."""
        del self.trees[mark[0] :], self.values[mark[1] :]
        tables: list[dict[int, Any]] = [self.inputs, self.variables, self._named]
        for known, size in zip(tables, mark[1:]):
            while len(known) > size:
                known.popitem()

    def _walk(self, node: Any, nodes: list[float]) -> Found:
        if type(node) in native_types:
            return self._constant(node, nodes)
        if code := _code_of(node.__class__):
            return self._operation(code, node, nodes)
        if node.is_named_expression_type():
            return self._named_expression(node, nodes)
        if node.is_expression_type():
            message = f"Pyomo's {type(node).__name__} is not supported"
            raise ModelError(message, remedy="write it with elementary functions")
        if node.is_variable_type() and not node.fixed:
            number = self.variables.setdefault(id(node), (len(self.variables), node))[0]
            nodes += VARIABLE, 0, number
            return VARYING, None
        if (value := expr.value(node, exception=False)) is None:
            raise ModelError(f"{node.name} is fixed, but has no value", remedy="give it one")
        may_change = node.is_variable_type() or node.is_parameter_type()
        if not may_change or node.is_constant() or not self._is_input(node):
            return self._constant(value, nodes)
        if self._merges:
            return self._new_input(value, nodes)
        if id(node) not in self.inputs:
            self.inputs[id(node)] = len(self.values), node
            self.values.append(value)
        nodes += INPUT, 0, self.inputs[id(node)][0]
        return CHANGEABLE, value

    def _constant(self, value: Any, nodes: list[float]) -> Found:
        nodes += NUMBER, 0, value
        return CONSTANT, value

    def _new_input(self, value: float, nodes: list[float]) -> Found:
        nodes += INPUT, 0, len(self.values)
        self.values.append(value)
        return CHANGEABLE, value

    def _named_expression(self, node: Any, nodes: list[float]) -> Found:
        if id(node) not in self._named:
            if node.arg(0) is None:
                raise ModelError(f"the expression {node.name} is empty", remedy="give it a value")
            own: list[float] = []
            found = self._walk(node.arg(0), own)
            is_leaf = own[1] == 0
            self._named[id(node)] = own if is_leaf else [SHARED, 0, self.keep(own)], found
        leaf, found = self._named[id(node)]
        nodes += leaf
        return found

    def _operation(self, code: int, node: Any, nodes: list[float]) -> Found:
        first, mark, operands = len(nodes), self._mark(), node.args
        if code == _FUNCTION:
            code = _FUNCTIONS[node.getname()]
        elif code == _AT_MOST and node.strict:
            code = _LESS
        elif code == _AND:
            pairs = zip((operands[:2], operands[1:]), node.strict)
            operands = [expr.InequalityExpression(pair, strict) for pair, strict in pairs]
        nodes += code, len(operands), 0
        found = [self._walk(operand, nodes) for operand in operands]
        kind = max([own[0] for own in found], default=CONSTANT)
        if code == operators.TIMES and (CONSTANT, 0) in found:
            kind, value = CONSTANT, 0.0
        elif kind != VARYING:
            value = _value_of(code, node, [own[1] for own in found])
        if code == _EXTERNAL and (kind == VARYING or (kind == CHANGEABLE and not self._merges)):
            raise external_function(node.getname(), None)
        if kind == VARYING:
            return VARYING, None
        if kind == CHANGEABLE and not self._merges:
            return CHANGEABLE, value
        del nodes[first:]
        self._rewind(mark)
        return (self._constant if kind == CONSTANT else self._new_input)(value, nodes)


@cache
def _code_of(kind: type) -> int | None:
    return next((_CODES[base] for base in kind.__mro__ if base in _CODES), None)


def _value_of(code: int, node: Any, operands: list[Any]) -> float:
    try:
        return float(all(operands) if code == _AND else node._apply_operation(operands))
    except (ArithmeticError, ValueError, TypeError):  # The last is for a complex power.
        return math.nan
