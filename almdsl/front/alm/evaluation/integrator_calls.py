"""The arguments of an integrator: `rk4(f, x, ..., h, steps = n)`, or the same with `radau`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from almdsl.errors import ModelError, counted, did_you_mean, show_choices
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.frame import Frame, FunctionValue
from almdsl.front.alm.evaluation.functions import Functions
from almdsl.front.alm.evaluation.integrators import radau_steps, runge_kutta_step
from almdsl.front.alm.evaluation.scope import INTEGRATOR_OPTIONS
from almdsl.front.alm.evaluation.vectors import elements_of, named, shape_of
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import first_true, show_atom, show_shape, spread

_MOST_STEPS = 1000
_MOST_IMPLICIT_STATES = 100  # Newton's method on them is dense.


def integrate(evaluator: Context, functions: Functions, node: tree.Call, frame: Frame) -> Any:
    """The state a time h later, along x' = f(x, ...)."""
    called, function = _rate_function(evaluator, functions, node, frame)
    given = evaluator.scope.options_of(node)
    options = _by_name(node.name, given)
    arguments = node.arguments[1 : len(node.arguments) - len(given)]
    if len(arguments) != len(function.parameters) + 1 or not function.parameters:
        needed = counted(len(function.parameters), "argument")
        message = f"`{function.name}` takes {needed}, not {max(len(arguments) - 1, 0)}"
        remedy = f"write `{node.name}({function.name}, state, its other arguments, step length)`"
        raise ModelError(message, node.span, remedy)
    state = evaluator.number(arguments[0], frame)
    others = [functions.value(other, frame) for other in arguments[1:-1]]
    step, shape = evaluator.scalar(arguments[-1], frame), shape_of(state)

    def rate(point: Any) -> Any:
        before, evaluator.is_in_rate = evaluator.is_in_rate, True
        try:
            result = functions.call(called, [point, *others], frame)
        finally:
            evaluator.is_in_rate = before
        if shape_of(result) != shape:
            shapes = f"{show_shape(shape_of(result))}, but the state is {show_shape(shape)}"
            remedy = "return the rate of change of each state"
            raise ModelError(f"`{function.name}` returns {shapes}", None, remedy)
        return result

    steps = _whole_number(evaluator, options, "steps", range(1, _MOST_STEPS + 1), frame)
    if steps > 1:
        step = algebra.named("substep", algebra.divide(step, float(steps)))
    if node.name == "radau":
        _check_implicit_state(shape, arguments[0])
        algebraic = _whole_number(evaluator, options, "algebraic", range(math.prod(shape)), frame)
        state = radau_steps(function.name, rate, state, step, frame.vectors, steps, algebraic)
        _refuse_failed_step(evaluator, elements_of(state)[0], node, frame)
        return state
    for done in range(steps):
        state = named("reached", state) if done else state
        state = runge_kutta_step(function.name, rate, state, step, frame.vectors)
    return state


def _check_implicit_state(shape: tuple[int, ...], node: tree.Expression) -> None:
    if not 1 <= math.prod(shape) <= _MOST_IMPLICIT_STATES:
        message = (
            f"this is {show_shape(shape)}, but `radau` takes 1 to {_MOST_IMPLICIT_STATES} states"
        )
        raise ModelError(message, node.span, "use `rk4`, or write the step as constraints")


def _refuse_failed_step(evaluator: Context, reached: Any, node: tree.Call, frame: Frame) -> None:
    if evaluator.is_lenient or not isinstance(reached, float | np.ndarray):
        return
    if (row := first_true(np.isnan(reached))) is not None:
        message = f"this step has no solution near its state{frame.where(row)}"
        remedy = "raise `steps`, or see that the residuals determine the algebraic elements"
        raise ModelError(message, node.span, remedy)


def _rate_function(
    evaluator: Context, functions: Functions, node: tree.Call, frame: Frame
) -> tuple[FunctionValue, tree.Function]:
    first, known = node.arguments[0], evaluator.scope.functions
    found = functions.named_by(first, frame) or functions.declared(tree.name_of(first), (), frame)
    if found is None or found.definition is None:
        remedy = did_you_mean(tree.name_of(first), known, "define it with `def`")
        message = f"the first argument of `{node.name}` names a function"
        raise ModelError(message, first.span, remedy)
    return found, found.definition


def _by_name(integrator: str, given: list[tree.Binary]) -> dict[str, tree.Expression]:
    options, known = {}, INTEGRATOR_OPTIONS[integrator]
    for _, _, word, value in given:
        name = word.span.text
        if name not in known:
            remedy = did_you_mean(name, known, f"it takes {show_choices(known)}")
            raise ModelError(f"`{integrator}` has no option `{name}`", word.span, remedy)
        if name in options:
            raise ModelError(f"`{name}` is given twice", word.span, "remove one")
        options[name] = value
    return options


def _whole_number(
    evaluator: Context,
    options: Mapping[str, tree.Expression],
    name: str,
    allowed: range,
    frame: Frame,
) -> int:
    """The least that is allowed is the default."""
    if name not in options:
        return allowed[0]
    values, span = spread(evaluator.constant(options[name], frame), 1), options[name].span
    if (values != values[0]).any():
        remedy = "write a statement for each of its values"
        raise ModelError(f"`{name}` must be the same for every member", span, remedy)
    if values.item(0) not in allowed:
        remedy = f"give a whole number from {allowed[0]} to {allowed[-1]:,}"
        raise ModelError(f"`{name}` cannot be {show_atom(values.item(0))}", span, remedy)
    return int(values[0])
