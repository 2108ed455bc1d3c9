"""The elementary operations, and what each does to numbers."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

_SAME_IN_NUMPY = ("sqrt", "exp", "log", "log10", "log1p", "expm1", "floor", "ceil", "sign")
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")

# The functions of one argument that a model may call.
UNARY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SAME_IN_NUMPY + _TRIGONOMETRIC},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _TRIGONOMETRIC},
    "abs": np.abs,
    "erf": np.vectorize(math.erf, otypes=[float]),
}


def _erfinv(y: float) -> float:
    if not abs(y) < 1:
        return math.copysign(math.inf, y) if abs(y) == 1 else math.nan
    from statistics import NormalDist  # It is slow to import.

    x = -NormalDist().inv_cdf((1 - abs(y)) / 2) / math.sqrt(2)
    if abs(y) < 0.5:  # A Newton step restores the digits that 1 - |y| has lost.
        x -= (math.erf(x) - abs(y)) * math.exp(x * x) * math.sqrt(math.pi) / 2
    return math.copysign(x, y)


def _lgamma(x: float) -> float:
    try:
        return math.lgamma(x)
    except (ValueError, OverflowError):
        return math.inf


# Those that derive/special.py writes with others.
SPECIAL: dict[str, Callable[..., Any]] = {
    name: np.vectorize(function, otypes=[float])
    for name, function in (("erfc", math.erfc), ("erfinv", _erfinv), ("lgamma", _lgamma))
}

# The cosine of a zero angle may exceed 1 by this much, since a vector has unit length only within
# rounding or a tolerance.
COSINE_SLACK = 1e-6


def forgiving_acos(cosine: Any) -> Any:
    return np.arccos(np.where(cosine <= 1 + COSINE_SLACK, np.minimum(cosine, 1), cosine))


# Passes put these for acos(c)^2. Both are smooth at 1, and the second is beyond it too.
SQUARED_ANGLES: dict[str, Callable[..., Any]] = {
    "acos_squared": lambda c: forgiving_acos(c) ** 2,
    "continued_acos_squared": lambda c: (
        np.arccos(np.minimum(c, 1)) ** 2 - np.arccosh(np.maximum(c, 1)) ** 2
    ),
}

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}

# The operation that each iterated operator repeats, and its value over an empty set.
FOLDS = {
    "prod": ("mul", 1.0),
    "min": ("min", np.inf),
    "max": ("max", -np.inf),
    "forall": ("min", 1.0),
    "exists": ("max", 0.0),
}


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: test(*operands) * 1.0


ON_NUMBERS: dict[str, Callable[..., Any]] = {
    **UNARY,
    **SPECIAL,
    **SQUARED_ANGLES,
    **{name: _as_number(test) for name, test in COMPARISONS.items()},
    "and": _as_number(np.logical_and),
    "or": _as_number(np.logical_or),
    "not": _as_number(np.logical_not),
    "add": lambda first, *others: sum(others, first),
    "neg": operator.neg,
    "mul": operator.mul,
    "div": np.divide,
    "quotient": np.divide,  # A division that must not become a product with the reciprocal.
    "pow": np.power,
    "mod": np.fmod,
    "remainder": lambda a, b: a - b * np.rint(np.divide(a, b)),
    "copysign": np.copysign,
    "atan2": np.arctan2,
    "min": np.minimum,
    "max": np.maximum,
    "fmin": np.fmin,  # These two pass over an operand that is NaN.
    "fmax": np.fmax,
    "hinge": np.maximum,  # The max(e, 0) of a piecewise-linear term.
    "norm": np.sqrt,  # The root of a sum of squares, which squaring undoes.
    "select": np.where,
}
