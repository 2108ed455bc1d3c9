"""`der`, `initial`, `final`, `at` and `integral`."""

from functools import partial
from typing import Any

from almdsl.errors import ModelError
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Expression, Operand, Read, varies
from almdsl.ir.tangents import Differentiation
from almdsl.ir.time import CLOCK, STATE, TIMELESS, Functional, Rate, is_functional
from almdsl.ir.walk import in_order

TIME_FUNCTIONS = {**dict.fromkeys(["der", "initial", "final", "integral"], (1, 1)), "at": (2, 2)}


def time_function(evaluator: Context, node: tree.Call, frame: Frame) -> Any:
    scope = evaluator.scope
    if not evaluator.is_symbolic and scope.solution_along_time and node.name != "der":
        return scope.solution_along_time(node, frame)
    if scope.time_roles is None or not evaluator.is_symbolic:
        if any(entity.attribute("time") for entity in scope.entities.values()):
            message = f"`{node.name}` has no value here"
            raise ModelError(message, node.span, "use it in a constraint, or after `solve`")
        remedy = "declare one, as in `time t from 0 to 1;`"
        raise ModelError(f"`{node.name}` needs a span of time", node.span, remedy)
    arguments = [evaluator.number(argument, frame) for argument in node.arguments]
    if node.name == "der":
        return frame.vectors.elementwise(partial(_rate, scope.time_roles, node), arguments)
    return frame.vectors.elementwise(partial(_functional, node), arguments)


def _functional(node: tree.Call, value: Operand, *when: Operand) -> Any:
    if node.name != "integral" and not varies(value):
        return value
    made = Functional(node.name, (value, *when))
    made.span = node.span
    return made


def _rate(roles: Array, call: tree.Call, value: Operand) -> Any:
    """By the chain rule, so that only a state's own rate remains."""
    seeds: dict[Expression, dict[float, Any]] = {}
    for node in in_order([value], lambda node: is_functional(node) or not node.varies):
        if isinstance(node, Rate):
            remedy = "declare a state for the first rate, as in `der([x, v]) = [v, a]`"
            raise ModelError("`der` cannot be applied to a rate", call.span, remedy)
        if is_functional(node):
            seeds[node] = {}
        elif isinstance(node, Read) and node.varies:
            role = roles[node.positions].flat[0]
            if role not in (TIMELESS, CLOCK, STATE):
                message = "only a `state` has a rate: a control or an algebraic variable may jump"
                raise ModelError(message, call.span, "declare it with `state`")
            if role != TIMELESS:
                seeds[node] = {0: Rate((node,)) if role == STATE else 1.0}
    if not any(seeds.values()):
        if varies(value):
            remedy = "declare the variable with `state`"
            raise ModelError("this does not vary with time, so it has no rate", call.span, remedy)
        return 0.0
    if isinstance(value, Expression) and value in seeds:
        return seeds[value][0]
    return algebra.add([Differentiation(seeds).of([value])[0].get(0, 0.0)])
