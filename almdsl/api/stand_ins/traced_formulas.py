"""The elementwise functions of NumPy and `scipy.special`, by name, in CasADi's operations."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import casadi

from almdsl.derive.symbolic import SYMBOLS, casadi_operation
from almdsl.front.casadi.instructions import OPERATOR_PREFIX
from almdsl.ir.operations import OPERATORS
from almdsl.ir.operator import Operator


@cache
def _kept_whole(entry: Operator) -> casadi.Function:
    operands = [casadi.SX.sym("x") for _ in range(entry.arity)]
    value = SYMBOLS(entry.name, *operands)
    return casadi.Function(OPERATOR_PREFIX + entry.name, operands, [value], {"never_inline": True})


def _traced(entry: Operator) -> Callable[..., Any]:
    """A function's formula stays out of the trace, where its branches would look like jumps."""
    if entry.is_callable and entry.formula:
        return lambda *operands: _kept_whole(entry)(*operands)
    return casadi_operation(entry) if entry.casadi else partial(SYMBOLS, entry.name)


def _logaddexp(a: Any, b: Any) -> Any:
    """Each branch is exact, with all its derivatives, and the one taken does not overflow."""
    from_a, from_b = a + casadi.log1p(casadi.exp(b - a)), b + casadi.log1p(casadi.exp(a - b))
    return casadi.if_else(a >= b, from_a, from_b)


def _remainder(a: Any, b: Any) -> Any:
    """Python's has the sign of b, and C's that of a."""
    rest = casadi.fmod(a, b)
    return rest + b * (rest * b < 0)


def _expit(a: Any) -> Any:
    return casadi.if_else(a >= 0, 1 / (1 + casadi.exp(-a)), casadi.exp(a) / (1 + casadi.exp(a)))


_BITWISE = {"bitwise_and": "and", "bitwise_or": "or", "invert": "not"}
CONDITIONS = {*_BITWISE, *(own.numpy for own in OPERATORS.values() if own.is_condition)}
FORMULAS: dict[str, Callable[..., Any]] = {
    **{own.numpy: _traced(own) for own in OPERATORS.values() if own.numpy},
    **{theirs: partial(SYMBOLS, ours) for theirs, ours in _BITWISE.items()},
    "subtract": casadi.minus,
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    "float_power": casadi.power,
    "fabs": casadi.fabs,
    "hypot": casadi.hypot,
    "clip": lambda a, least, most: casadi.fmin(casadi.fmax(a, least), most),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "cbrt": lambda a: casadi.sign(a) * casadi.fabs(a) ** (1 / 3),
    "exp2": lambda a: 2**a,
    "log2": lambda a: casadi.log(a) / math.log(2),
    "floor_divide": lambda a, b: casadi.floor((a - _remainder(a, b)) / b + 0.5),
    "remainder": _remainder,
    **dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)),
    "logaddexp": _logaddexp,
    "expit": _expit,
    "xlogy": lambda a, b: casadi.if_else(a == 0, 0, a * casadi.log(b)),
}
# Of no operands, for those that can reduce an array in any order.
IDENTITIES = {
    **{"add": 0.0, "multiply": 1.0, "logical_or": False, "logical_and": True},
    **dict.fromkeys(("maximum", "minimum", "fmax", "fmin")),
}
