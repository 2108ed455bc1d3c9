"""The longer formulas of the table of operators, most for functions that CasADi lacks.

Each formula is analytic and as accurate as a double, so its derivatives are the function's.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from almdsl.ir.operator import Functions

# The cosine of a zero angle may exceed 1 by this much, since a vector has unit length only within
# rounding or a tolerance.
COSINE_SLACK = 1e-6
_ERFC_TAIL = 2.0  # From here on, 1 - erf(x) would lose more than two digits.
_FRACTION_TERMS = 22
_STIRLING_FROM = 10
# B(2k) / (2k (2k - 1)), for the Bernoulli numbers B.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_WINITZKI = 0.147  # His formula for erfinv is then good to 0.2%.
_HALLEY_STEPS = 3
_GRID = 2.0**20
_SMALL_VERSINE = 1 / 8  # Up to here, each term of the series is under 1/16 of the one before.
_VERSINE_TERMS = 16
# 1 / (k + 1)!, which are enough for a double up to |x| = 1.
_EXPREL = tuple(1 / math.factorial(k + 1) for k in range(22))


def _branch(
    f: Functions, holds: Any, function: Callable[..., Any], x: Any, elsewhere: float
) -> Any:
    """Where the test fails, the function gets a harmless argument, and the result is zero."""
    return f.select(holds, function(f, f.select(holds, x, elsewhere)), 0)


def _erfc_tail(f: Functions, x: Any) -> Any:
    """Laplace's continued fraction, two terms at a time."""
    twice_square, rest = 2 * x * x, 0
    for k in range(_FRACTION_TERMS, 0, -1):
        rest = 2 * k * (2 * k - 1) / (twice_square + (4 * k + 1) - rest)
    return 2 / math.sqrt(math.pi) * x * f.exp(-x * x) / (twice_square + 1 - rest)


def erfc(f: Functions, x: Any) -> Any:
    is_tail = x > _ERFC_TAIL
    return f.select(is_tail, 0, 1 - f.erf(x)) + _branch(f, is_tail, _erfc_tail, x, 3)


def erfinv_of_number(y: float) -> float:
    if not abs(y) < 1:
        return math.copysign(math.inf, y) if abs(y) == 1 else math.nan
    from statistics import NormalDist  # It is slow to import.

    x = -NormalDist().inv_cdf((1 - abs(y)) / 2) / math.sqrt(2)
    if abs(y) < 0.5:  # A Newton step restores the digits that 1 - |y| has lost.
        x -= (math.erf(x) - abs(y)) * math.exp(x * x) * math.sqrt(math.pi) / 2
    return math.copysign(x, y)


def erfinv(f: Functions, y: Any) -> Any:
    """Each of Halley's steps from a constant triples both the digits and the orders that are right.

    `floor` makes the first guess such a constant.
    """
    sign = 1 - 2 * (y < 0)
    size, logarithm = sign * y, f.log((1 - y) * (1 + y))
    middle = 2 / (math.pi * _WINITZKI) + logarithm / 2
    guess = f.sqrt(f.abs(f.sqrt(middle**2 - logarithm / _WINITZKI) - middle))
    x = f.floor(_GRID * guess) / _GRID
    for _ in range(_HALLEY_STEPS):
        miss = f.select(size < 0.5, f.erf(x) - size, (1 - size) - erfc(f, x))
        newton = math.sqrt(math.pi) / 2 * f.exp(x * x) * miss
        x = x - newton / (1 + x * newton)
    return sign * x


def lgamma_of_number(x: float) -> float:
    try:
        return math.lgamma(x)
    except (ValueError, OverflowError):
        return math.inf


def lgamma(f: Functions, x: Any) -> Any:
    """Stirling's series, after Γ(x) Γ(1 - x) = π / sin(πx) and Γ(x + 1) = x Γ(x)."""
    is_negative = x < 0
    x, mirrored = f.select(is_negative, 1 - x, x), x
    is_small = x < _STIRLING_FROM
    z = x + _STIRLING_FROM * is_small
    series = 0
    for coefficient in reversed(_STIRLING):
        series = coefficient + series / (z * z)
    value = (z - 0.5) * f.log(z) - z + math.log(2 * math.pi) / 2 + series / z
    value -= _branch(f, is_small, _log_of_rising_product, x, 1)
    return (1 - 2 * is_negative) * value + _branch(
        f, is_negative, _log_of_reflection, mirrored, 0.5
    )


def _log_of_rising_product(f: Functions, x: Any) -> Any:
    return f.log(math.prod(x + k for k in range(_STIRLING_FROM)))


def _log_of_reflection(f: Functions, x: Any) -> Any:
    return f.log(math.pi / f.sin(math.pi * (x - f.floor(x))))


def digamma(f: Functions, x: Any) -> Any:
    """The derivative of each part of `lgamma`."""
    is_negative = x < 0
    mirrored = f.select(is_negative, 1 - x, x)
    z = mirrored + _STIRLING_FROM
    series = _polynomial([(2 * k + 1) * c for k, c in enumerate(_STIRLING)], z**-2.0)
    value = f.log(z) - (0.5 + series / z) / z
    value -= sum(1 / (mirrored + k) for k in reversed(range(_STIRLING_FROM)))
    return value - _branch(f, is_negative, lambda f, x: math.pi / f.tan(math.pi * x), x, 0.25)


def slope_of_digamma(f: Functions, _value: Any, x: Any) -> Any:
    is_negative = x < 0
    mirrored = f.select(is_negative, 1 - x, x)
    z = mirrored + _STIRLING_FROM
    bernoulli = [(2 * k + 2) * (2 * k + 1) * c for k, c in enumerate(_STIRLING)]
    slope = (1 + (0.5 + _polynomial(bernoulli, z**-2.0) / z) / z) / z
    slope += sum((mirrored + k) ** -2.0 for k in reversed(range(_STIRLING_FROM)))
    reflection = _branch(f, is_negative, lambda f, x: (math.pi / f.sin(math.pi * x)) ** 2, x, 0.5)
    return f.select(is_negative, reflection - slope, slope)


def exprel(f: Functions, x: Any) -> Any:
    """(exp(x) - 1) / x. Near zero that would lose the digits of its derivatives."""
    near = _branch(f, x * x < 1, lambda _, x: _polynomial(_EXPREL, x), x, 0)
    return near + _branch(f, f("not", x * x < 1), lambda f, x: f.expm1(x) / x, x, 1)


def slope_of_exprel(f: Functions, value: Any, x: Any) -> Any:
    is_near = x * x < 1
    series = _polynomial([k * c for k, c in enumerate(_EXPREL)][1:], f.select(is_near, x, 0))
    return f.select(is_near, series, (f.exp(x) - value) / f.select(is_near, 1, x))


def _polynomial(coefficients: Sequence[float], x: Any) -> Any:
    """The constant comes first."""
    return reduce(lambda rest, coefficient: coefficient + x * rest, reversed(coefficients))


def forgiving_acos(cosine: Any) -> Any:
    return np.arccos(np.where(cosine <= 1 + COSINE_SLACK, np.minimum(cosine, 1), cosine))


def slope_of_squared_angle(f: Functions, _value: Any, cosine: Any) -> Any:
    """-2 angle / sin(angle), which is -2 at a zero angle."""
    is_zero = f("=", cosine, 1.0)
    sine_squared = (1 - cosine) * (1 + cosine)
    return -2 * f.sqrt((f.continued_acos_squared(cosine) + is_zero) / (sine_squared + is_zero))


def acos_squared(f: Functions, cosine: Any) -> Any:
    """It is analytic at 1, where `acos` has no slope."""
    is_small = f("and", cosine > 1 - _SMALL_VERSINE, cosine <= 1 + COSINE_SLACK)
    large = _branch(f, f("not", is_small), lambda f, c: f.acos(c) ** 2, cosine, 0)
    return large + _branch(f, is_small, _squared_angle, 1 - cosine, 0)


def continued_acos_squared(f: Functions, cosine: Any) -> Any:
    """Beyond 1 it goes on as -acosh^2, with the same series."""
    is_above, is_below = cosine > 1 + _SMALL_VERSINE, cosine < 1 - _SMALL_VERSINE
    return (
        _branch(f, is_below, lambda f, c: f.acos(c) ** 2, cosine, 0)
        - _branch(f, is_above, lambda f, c: f.acosh(c) ** 2, cosine, 2)
        + _branch(f, 1 - is_above - is_below, _squared_angle, 1 - cosine, 0)
    )


def _squared_angle(_f: Functions, versine: Any) -> Any:
    """acos(1 - v)^2 is the sum over n >= 1 of 2 (2v)^n / (n^2 C(2n, n))."""
    series = 0
    for n in range(_VERSINE_TERMS, 0, -1):
        series = versine * (2 ** (n + 1) / (n * n * math.comb(2 * n, n)) + series)
    return series
