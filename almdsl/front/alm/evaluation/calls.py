"""Calls of built-in functions and of those that a model defines."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from almdsl.errors import ModelError, did_you_mean
from almdsl.front.alm.evaluation import composites
from almdsl.front.alm.evaluation.along_time import TIME_FUNCTIONS, time_function
from almdsl.front.alm.evaluation.arrays import ARRAY_FUNCTIONS, array_function
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.decimals import to_decimals
from almdsl.front.alm.evaluation.derivatives import derivative
from almdsl.front.alm.evaluation.distributions import DISTRIBUTIONS
from almdsl.front.alm.evaluation.draws import Draws
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.functions import Functions, check_arity
from almdsl.front.alm.evaluation.independents import DERIVATIVES
from almdsl.front.alm.evaluation.integrator_calls import integrate
from almdsl.front.alm.evaluation.interpolation import INTERPOLATIONS, Interpolations
from almdsl.front.alm.evaluation.linear_systems import MATRIX_FUNCTIONS, matrix_call, solve_call
from almdsl.front.alm.evaluation.ordered import SET_FUNCTIONS, set_function
from almdsl.front.alm.evaluation.scope import INTEGRATOR_OPTIONS
from almdsl.front.alm.evaluation.text import TEXT_FUNCTIONS, text_function
from almdsl.front.alm.evaluation.vectors import Listed, Vector, shape_of
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import show_shape, spread
from almdsl.ir.expressions import Expression
from almdsl.ir.operations import FOLDS, OPERATORS

# The fewest and the most arguments of each built-in function.
_ARITY: dict[str, tuple[int, float]] = {
    **{name: (own.arity, own.arity) for name, own in OPERATORS.items() if own.is_callable},
    **dict.fromkeys(["normcdf", "sum", "prod", "sumsqr", "transpose"], (1, 1)),
    **dict.fromkeys(MATRIX_FUNCTIONS, (1, 1)),
    **dict.fromkeys(["div", "hypot", "precision", "dot", "cross"], (2, 2)),
    **dict.fromkeys(["solve", *DERIVATIVES], (2, 2)),
    **dict.fromkeys(INTERPOLATIONS, (0, math.inf)),  # They take 3 or 5, and say so themselves.
    **dict.fromkeys(["round", "trunc", "norm", "huber"], (1, 2)),
    **dict.fromkeys(["min", "max", "logsumexp"], (1, math.inf)),
    **dict.fromkeys(INTEGRATOR_OPTIONS, (3, math.inf)),
    **SET_FUNCTIONS,
    **ARRAY_FUNCTIONS,
    **TIME_FUNCTIONS,
    **{name: (fewest, most) for name, (fewest, most, _) in TEXT_FUNCTIONS.items()},
    **{name: (count, count) for name, (count, _) in DISTRIBUTIONS.items()},
}
FUNCTION_NAMES = tuple(_ARITY)
_ELSEWHERE = {"ln": "log", "fabs": "abs", "fmin": "min", "fmax": "max", "len": "card"}
_ELSEWHERE |= {"gammaln": "lgamma", "ndtr": "normcdf", "Phi": "normcdf", "inverse": "inv"}
_ELSEWHERE |= {"identity": "eye", "size": "length", "numel": "length", "grad": "gradient"}
# One of these that is the same in so many rows is evaluated once.
_REDUCTIONS, _MANY_ROWS = ("sum", "prod", "sumsqr", "norm", "dot", "logsumexp"), 100
_STEPS = ("floor", "ceil", "sign", "round", "trunc", "mod", "div")


class Calls:
    def __init__(self, evaluator: Context) -> None:
        self.evaluator = evaluator
        self._functions = Functions(evaluator, _ARITY)
        self._draws = Draws(evaluator)
        self._interpolations = Interpolations(evaluator)

    def evaluate(self, node: tree.Call, frame: Frame) -> Any:
        if function := self._functions.called(node, frame):
            if function.definition is not None:
                arguments = [self._functions.value(own, frame) for own in node.arguments]
                return self._functions.call(function, arguments, frame)
            node = tree.Call(node.span, function.name, node.arguments, is_builtin=True)
        return self._builtin(node, frame)

    def _builtin(self, node: tree.Call, frame: Frame) -> Any:
        name, evaluator = node.name, self.evaluator
        self.check_builtin(node, frame)
        if name in SET_FUNCTIONS:
            return set_function(evaluator, node, frame)
        if name in ARRAY_FUNCTIONS:
            return array_function(evaluator, node, frame)
        if name in DERIVATIVES:
            return derivative(evaluator, node, frame, is_in_function=self._functions.depth > 0)
        if name in TIME_FUNCTIONS:
            return time_function(evaluator, node, frame)
        if name in TEXT_FUNCTIONS:
            return text_function(evaluator, node, frame)
        if name in DISTRIBUTIONS:
            return self._draws.draw(node, frame, is_in_function=self._functions.depth > 0)
        if name in INTERPOLATIONS:
            return self._interpolations.evaluate(node, frame)
        if name == "solve":
            return solve_call(evaluator, node, frame)
        if name in MATRIX_FUNCTIONS:
            return evaluator.defined(matrix_call(evaluator, node, frame), node, frame)
        if name in INTEGRATOR_OPTIONS:
            return integrate(evaluator, self._functions, node, frame)
        if (
            name in _REDUCTIONS
            and frame.count >= _MANY_ROWS
            and frame.visible.isdisjoint(evaluator.scope.mentions(node))
            and (same := frame.distinct(evaluator.scope.mentions(node)))
        ):
            return algebra.take(self._builtin(node, same[0]), same[1])
        arguments = [evaluator.number(argument, frame) for argument in node.arguments]
        if name in ("abs", "min", "max") or (name == "norm" and len(arguments) > 1):
            evaluator.note_kink_in_rate(arguments, node.span, f"`{name}`")
        elif name in _STEPS:
            evaluator.note_kink(arguments, node.span, f"`{name}`", "use a smooth function instead")
        result = self._of_vectors(name, arguments, frame)
        if result is None:
            result = frame.vectors.elementwise(self._of_scalars(name), arguments)
        return evaluator.defined(result, node, frame)

    def check_builtin(self, node: tree.Call, frame: Frame) -> None:
        name, scope = node.name, self.evaluator.scope
        if name in _ARITY:
            check_arity(name, len(node.arguments), *_ARITY[name], node.span)
            return
        prefix = node.span.source.prefix
        own = [known.removeprefix(prefix) for known in scope.functions if known.startswith(prefix)]
        remedy = did_you_mean(name, [*_ARITY, *own], "define it with `def`")
        if name in frame.visible:
            remedy = f"give the name of a function for it; a subscript is written `{name}[...]`"
        elif prefix + name in scope.entities:
            remedy = f"a subscript is written `{name}[...]`, and a product `{name}*(...)`"
        elif name in _ELSEWHERE:
            remedy = f"write `{_ELSEWHERE[name]}`"
        raise ModelError(f"`{name}` is not a function", node.span, remedy)

    def _of_vectors(self, name: str, arguments: list[Any], frame: Frame) -> Any:
        vectors, first = frame.vectors, arguments[0]
        if name == "sum":
            return vectors.total(first)
        if name == "sumsqr":
            return vectors.sum_of_squares(first)
        if name == "norm":
            return composites.norm(vectors, *arguments)
        if name == "logsumexp":
            return composites.logsumexp(vectors, *arguments)
        if name == "dot":
            if shape_of(first) != shape_of(arguments[1]):
                shapes = " and ".join(show_shape(shape_of(argument)) for argument in arguments)
                raise ModelError(f"the shapes differ: {shapes}", None, "give both the same shape")
            return vectors.total(vectors.elementwise(algebra.multiply, arguments))
        if name == "transpose":
            return vectors.transpose(first) if isinstance(first, Vector) else first
        if name == "cross":
            return self._cross(arguments, frame)
        if name in FOLDS and len(arguments) == 1:
            if not isinstance(first, Vector):
                return first
            length, (operation, empty) = math.prod(first.shape), FOLDS[name]
            elements, owners = vectors.packed(first, length), vectors.owners(length)
            return (
                algebra.fold(operation, elements, owners, frame.count, empty) if length else empty
            )
        return None

    def _cross(self, arguments: list[Any], frame: Frame) -> Listed:
        for argument in arguments:
            if shape_of(argument) != (3,):
                found = show_shape(shape_of(argument))
                raise ModelError(f"`cross` takes two vectors of 3, not {found}")
        a, b = (frame.vectors.listed(argument, 3) for argument in arguments)
        times, minus = algebra.multiply, algebra.subtract
        pairs = ((1, 2), (2, 0), (0, 1))
        return Listed((3,), [minus(times(a[i], b[j]), times(a[j], b[i])) for i, j in pairs])

    def _of_scalars(self, name: str) -> Callable[..., Any]:
        if name in ("min", "max"):
            return lambda *operands: reduce(partial(algebra.apply, name), operands)
        if name == "pow":
            return algebra.power
        if name in ("huber", "normcdf"):
            return composites.huber if name == "huber" else composites.normcdf
        if name == "hypot":
            return algebra.norm
        if name == "div":
            return lambda left, right: self._to_whole(0.0, algebra.apply("quotient", left, right))
        if name in ("round", "trunc"):
            return partial(self._to_whole, 0.5 if name == "round" else 0.0)
        return _significant_digits if name == "precision" else partial(algebra.apply, name)

    def _to_whole(self, shift: float, value: Any, decimals: Any = 0.0) -> Any:
        """sign(x) floor(|x| + shift), after moving the decimal point."""
        is_constant = not (isinstance(value, Expression) or isinstance(decimals, Expression))
        if is_constant and np.any(decimals):
            return to_decimals(value, decimals, truncates=not shift)
        unit = algebra.power(10.0, decimals)
        magnitude = algebra.add([algebra.multiply(unit, algebra.apply("abs", value)), shift])
        whole = algebra.multiply(algebra.apply("sign", value), algebra.apply("floor", magnitude))
        return algebra.divide(whole, unit)


def _significant_digits(value: Any, digits: Any) -> Any:
    if isinstance(value, Expression) or isinstance(digits, Expression):
        raise ModelError("`precision` applies to parameters only", None, "use `round`")
    pairs = np.broadcast(spread(value, 1), np.clip(spread(digits, 1), 1, 17))
    rounded = [float(f"{number:.{int(count)}g}") for number, count in pairs]
    return rounded[0] if len(rounded) == 1 else np.array(rounded)
