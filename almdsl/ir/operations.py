"""The table of operators: the value, derivative, range, curvature and names of each.

In a derivative or a formula, `f` has the functions, `y` is the value, and the operands follow.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from math import inf, pi
from typing import Any

import numpy as np

from almdsl.ir import special
from almdsl.ir.operator import Curvature, Functions, Lanes, Operator, Smoothness, Trend

RISING, FALLING, EVEN = Trend.RISING, Trend.FALLING, Trend.EVEN
CONVEX, CONCAVE = Curvature.CONVEX, Curvature.CONCAVE
KINKS, JUMPS, STEPS = Smoothness.KINKS, Smoothness.JUMPS, Smoothness.STEPS
_POSITIVE, _UNIT = (0.0, inf), (-1.0, 1.0)
_ROOT_PI = math.sqrt(pi)

NUMBERS = Functions(lambda name, *operands: ON_NUMBERS[name](*operands))


def _in_libm(name: str, value: Any, slopes: Any = (), c: str = "", **facts: Any) -> Operator:
    """A function that CasADi and math.h both have, under one name."""
    c, numpy = c or name, facts.pop("numpy", value.__name__)
    return Operator(name, value, slopes, numpy=numpy, casadi=c, c=c, **facts)


def _test(name: str, holds: Any, casadi: str = "", arity: int = 2, **facts: Any) -> Operator:
    """Its value is 1 or 0."""
    facts |= {"range": (0.0, 1.0), "smoothness": STEPS, "is_callable": False, "casadi": casadi}
    c = casadi and f"ALM_{casadi.upper()}"
    return Operator(name, lambda *operands: holds(*operands) * 1.0, arity=arity, c=c, **facts)


def _each(function: Callable[[float], float]) -> Any:
    return np.vectorize(function, otypes=[float])


def _by_formula(formula: Callable[..., Any]) -> Callable[..., Any]:
    """The value of a function that NumPy lacks."""
    return lambda *operands: formula(NUMBERS, *(np.asarray(own, float) for own in operands))


def _by_base(_f: Functions, _y: Any, a: Any, b: Any) -> Any:
    """b a^(b - 1), which is 0 and not 0/0 where a constant b and a are both zero."""
    return b * a ** (b - (b != 0 if isinstance(b, float | np.ndarray) else 1))


def _ignoring_nan(name: str, f: Functions, a: Any, b: Any) -> Any:
    """CasADi would simplify `a == a`."""
    return f(name, f.select(a <= inf, a, b), f.select(b <= inf, b, a))


# Operators that a model writes in another way, or that only front ends and passes make.
_unnamed = partial(Operator, is_callable=False)
_extreme = partial(_unnamed, arity=2, trend=RISING, smoothness=KINKS)
_OF_QUOTIENT = (lambda f, y, a, b: 1 / b, lambda f, y, a, b: -(y / b))
_OF_REMAINDER = (lambda f, y, a, b: 1.0, lambda f, y, a, b: (y - a) / b)
_OF_LARGER = (lambda f, y, a, b: a >= b, lambda f, y, a, b: a < b)
_OF_CHOSEN = (lambda f, y, a, b: f("=", y, a), lambda f, y, a, b: f("!=", y, a))

# fmt: off
_TABLE = (
    # ---- Arithmetic. A sum takes any number of operands.
    _unnamed("add", lambda first, *others: sum(others, first), lambda *_: 1.0,
             arity=2, trend=RISING, numpy="add", casadi="add"),
    _unnamed("neg", operator.neg, lambda f, y, x: -1.0,
             trend=FALLING, numpy="negative", casadi="neg"),
    _unnamed("mul", operator.mul, (lambda f, y, a, b: b, lambda f, y, a, b: a),
             arity=2, numpy="multiply", casadi="mul"),
    _unnamed("div", np.divide, _OF_QUOTIENT, arity=2, numpy="divide", casadi="div"),
    # A division that must not become a product with the reciprocal.
    _unnamed("quotient", np.divide, _OF_QUOTIENT, arity=2, formula=lambda f, a, b: a / b),
    _in_libm("pow", np.power, (_by_base, lambda f, y, a, b: y * f.log(a + f("=", a, 0.0))),
             arity=2),

    # ---- Roots, exponentials and logarithms
    _in_libm("sqrt", np.sqrt, lambda f, y, x: 0.5 / y, nl=39, lanes=Lanes.INSTRUCTION,
             domain=_POSITIVE, range=_POSITIVE, trend=RISING, curvature=CONCAVE),
    # The root of a sum of squares, which squaring undoes.
    _unnamed("norm", np.sqrt, lambda f, y, x: 0.5 / y, formula=lambda f, x: f.sqrt(x),
             domain=_POSITIVE, range=_POSITIVE, trend=RISING, curvature=CONCAVE),
    _in_libm("exp", np.exp, lambda f, y, x: y, nl=44, lanes=Lanes.GLIBC_2_22,
             range=_POSITIVE, trend=RISING, curvature=CONVEX),
    _in_libm("expm1", np.expm1, lambda f, y, x: f.exp(x),
             range=(-1.0, inf), trend=RISING, curvature=CONVEX),
    _in_libm("log", np.log, lambda f, y, x: 1 / x, nl=43, lanes=Lanes.GLIBC_2_22,
             domain=_POSITIVE, trend=RISING, curvature=CONCAVE),
    _in_libm("log1p", np.log1p, lambda f, y, x: 1 / (1 + x),
             domain=(-1.0, inf), trend=RISING, curvature=CONCAVE),
    Operator("log10", np.log10, lambda f, y, x: 1 / math.log(10) / x, numpy="log10", nl=42,
             formula=lambda f, x: f.log(x) * (1 / math.log(10)),
             domain=_POSITIVE, trend=RISING, curvature=CONCAVE),

    # ---- Trigonometric and hyperbolic functions
    _in_libm("sin", np.sin, lambda f, y, x: f.cos(x), nl=41, lanes=Lanes.GLIBC_2_22, range=_UNIT),
    _in_libm("cos", np.cos, lambda f, y, x: -f.sin(x), nl=46, lanes=Lanes.GLIBC_2_22, range=_UNIT),
    _in_libm("tan", np.tan, lambda f, y, x: 1 + y**2, nl=38, lanes=Lanes.GLIBC_2_35),
    _in_libm("asin", np.arcsin, lambda f, y, x: (1 - x**2) ** -0.5, nl=51,
             domain=_UNIT, range=(-pi / 2, pi / 2), trend=RISING),
    _in_libm("acos", np.arccos, lambda f, y, x: -((1 - x**2) ** -0.5), nl=53,
             domain=_UNIT, range=(0.0, pi), trend=FALLING),
    _in_libm("atan", np.arctan, lambda f, y, x: 1 / (1 + x**2), nl=49, lanes=Lanes.GLIBC_2_35,
             range=(-pi / 2, pi / 2), trend=RISING),
    _in_libm("atan2", np.arctan2,
             (lambda f, y, a, b: b / (a**2 + b**2), lambda f, y, a, b: -(a / (a**2 + b**2))),
             arity=2, nl=48, range=(-pi, pi)),
    _in_libm("sinh", np.sinh, lambda f, y, x: f.cosh(x), nl=40, trend=RISING),
    _in_libm("cosh", np.cosh, lambda f, y, x: f.sinh(x), nl=45,
             range=(1.0, inf), trend=EVEN, curvature=CONVEX),
    _in_libm("tanh", np.tanh, lambda f, y, x: 1 - y**2, nl=37, lanes=Lanes.GLIBC_2_35,
             range=_UNIT, trend=RISING),
    _in_libm("asinh", np.arcsinh, lambda f, y, x: (x**2 + 1) ** -0.5, nl=50, trend=RISING),
    _in_libm("acosh", np.arccosh, lambda f, y, x: (x**2 - 1) ** -0.5, nl=52,
             domain=(1.0, inf), range=_POSITIVE, trend=RISING, curvature=CONCAVE),
    _in_libm("atanh", np.arctanh, lambda f, y, x: 1 / (1 - x**2), nl=47,
             domain=_UNIT, trend=RISING),
    # Passes put these for acos(c)^2. Both are smooth at 1, and the second is beyond it too.
    _unnamed("acos_squared", lambda c: special.forgiving_acos(c) ** 2,
             special.slope_of_squared_angle, formula=special.acos_squared,
             domain=_UNIT, range=(0.0, pi**2), trend=FALLING, curvature=CONVEX),
    _unnamed("continued_acos_squared",
             lambda c: np.arccos(np.minimum(c, 1)) ** 2 - np.arccosh(np.maximum(c, 1)) ** 2,
             special.slope_of_squared_angle, formula=special.continued_acos_squared,
             domain=(-1.0, inf), range=(-inf, pi**2), trend=FALLING, curvature=CONVEX),

    # ---- Special functions
    _in_libm("erf", _each(math.erf), lambda f, y, x: 2 / _ROOT_PI * f.exp(-(x**2)), numpy="erf",
             range=_UNIT, trend=RISING),
    Operator("erfc", _each(math.erfc), lambda f, y, x: -2 / _ROOT_PI * f.exp(-(x**2)),
             numpy="erfc", formula=special.erfc, range=(0.0, 2.0), trend=FALLING),
    Operator("erfinv", _each(special.erfinv_of_number), lambda f, y, x: _ROOT_PI / 2 * f.exp(y**2),
             numpy="erfinv", casadi="erfinv", formula=special.erfinv, domain=_UNIT, trend=RISING),
    Operator("lgamma", _each(special.lgamma_of_number), lambda f, y, x: f.digamma(x),
             numpy="gammaln", formula=special.lgamma),
    Operator("digamma", _by_formula(special.digamma), special.slope_of_digamma,
             numpy="psi", formula=special.digamma),
    Operator("exprel", _by_formula(special.exprel), special.slope_of_exprel,
             numpy="exprel", formula=special.exprel,
             range=_POSITIVE, trend=RISING, curvature=CONVEX),

    # ---- Kinks. A kernel's minimum and maximum pass a NaN on.
    _in_libm("abs", np.abs, lambda f, y, x: f.sign(x), c="fabs", nl=15,
             range=_POSITIVE, trend=EVEN, curvature=CONVEX, smoothness=KINKS),
    _extreme("min", np.minimum, (lambda f, y, a, b: a <= b, lambda f, y, a, b: a > b),
             curvature=CONCAVE, numpy="minimum", casadi="fmin", c="ALM_FMIN"),
    _extreme("max", np.maximum, _OF_LARGER,
             curvature=CONVEX, numpy="maximum", casadi="fmax", c="ALM_FMAX"),
    # The max(e, 0) of a piecewise-linear term.
    _extreme("hinge", np.maximum, _OF_LARGER,
             curvature=CONVEX, formula=lambda f, a, b: f.max(a, b)),
    # These two pass over a NaN. As the later entries, they are what CasADi's own are read as.
    _extreme("fmin", np.fmin, _OF_CHOSEN, curvature=CONCAVE,
             numpy="fmin", casadi="fmin", formula=partial(_ignoring_nan, "min")),
    _extreme("fmax", np.fmax, _OF_CHOSEN, curvature=CONVEX,
             numpy="fmax", casadi="fmax", formula=partial(_ignoring_nan, "max")),

    # ---- Jumps
    _in_libm("mod", np.fmod, _OF_REMAINDER, c="fmod", arity=2, nl=4, smoothness=JUMPS),
    _in_libm("remainder", lambda a, b: a - b * np.rint(np.divide(a, b)), _OF_REMAINDER,
             arity=2, numpy="", smoothness=JUMPS, is_callable=False),
    _in_libm("copysign", np.copysign, (lambda f, y, a, b: f.sign(y * a), lambda *_: 0.0),
             arity=2, smoothness=JUMPS, is_callable=False),
    _unnamed("select", np.where,
             (lambda *_: 0.0, lambda f, y, c, *_: f("!=", c, 0), lambda f, y, c, *_: f("not", c)),
             arity=3, smoothness=JUMPS, numpy="where"),
    _in_libm("floor", np.floor, nl=13, smoothness=STEPS),
    _in_libm("ceil", np.ceil, nl=14, smoothness=STEPS),
    Operator("sign", np.sign, numpy="sign", casadi="sign", c="ALM_SIGN",
             range=_UNIT, smoothness=STEPS),

    # ---- Conditions
    _test("<", operator.lt, "lt", numpy="less", nl=22, lanes=Lanes.MASK),
    _test("<=", operator.le, "le", numpy="less_equal", nl=23, lanes=Lanes.MASK),
    _test("=", operator.eq, "eq", numpy="equal", nl=24, lanes=Lanes.MASK),
    _test("!=", operator.ne, "ne", numpy="not_equal", nl=30, lanes=Lanes.MASK),
    _test(">=", operator.ge, numpy="greater_equal", nl=28, formula=lambda f, a, b: f("<=", b, a)),
    _test(">", operator.gt, numpy="greater", nl=29, formula=lambda f, a, b: f("<", b, a)),
    _test("and", np.logical_and, "and", numpy="logical_and", nl=21),
    _test("or", np.logical_or, "or", numpy="logical_or", nl=20),
    _test("not", np.logical_not, "not", 1, numpy="logical_not", nl=34, lanes=Lanes.MASK),
)
# fmt: on

OPERATORS = {entry.name: entry for entry in _TABLE}
ON_NUMBERS: dict[str, Callable[..., Any]] = {entry.name: entry.value for entry in _TABLE}

# These give truth values, and take text too.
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


def names_of(*kinds: Smoothness) -> frozenset[str]:
    return frozenset(entry.name for entry in _TABLE if entry.smoothness in kinds)
