"""Functions that CasADi lacks, written with those that it has.

Each formula is analytic and as accurate as a double, so its derivatives are the function's.
"""

import math
from collections.abc import Callable
from typing import Any

import casadi

from almdsl.ir.operations import COSINE_SLACK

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


def _branch(holds: Any, function: Callable[[Any], Any], x: Any, elsewhere: float) -> Any:
    """Where the test fails, the function gets a harmless argument, and the result is zero."""
    return casadi.if_else(holds, function(casadi.if_else(holds, x, elsewhere)), 0)


def _erfc_tail(x: Any) -> Any:
    """Laplace's continued fraction, two terms at a time."""
    twice_square, rest = 2 * x * x, 0
    for k in range(_FRACTION_TERMS, 0, -1):
        rest = 2 * k * (2 * k - 1) / (twice_square + (4 * k + 1) - rest)
    return 2 / math.sqrt(math.pi) * x * casadi.exp(-x * x) / (twice_square + 1 - rest)


def erfc(x: Any) -> Any:
    is_tail = x > _ERFC_TAIL
    return casadi.if_else(is_tail, 0, 1 - casadi.erf(x)) + _branch(is_tail, _erfc_tail, x, 3)


def erfinv(y: Any) -> Any:
    """Each of Halley's steps from a constant triples both the digits and the orders that are right.

    `floor` makes the first guess such a constant.
    """
    sign = 1 - 2 * (y < 0)
    size, logarithm = sign * y, casadi.log((1 - y) * (1 + y))
    middle = 2 / (math.pi * _WINITZKI) + logarithm / 2
    guess = casadi.sqrt(casadi.fabs(casadi.sqrt(middle**2 - logarithm / _WINITZKI) - middle))
    x = casadi.floor(_GRID * guess) / _GRID
    for _ in range(_HALLEY_STEPS):
        miss = casadi.if_else(size < 0.5, casadi.erf(x) - size, (1 - size) - erfc(x))
        newton = math.sqrt(math.pi) / 2 * casadi.exp(x * x) * miss
        x = x - newton / (1 + x * newton)
    return sign * x


def lgamma(x: Any) -> Any:
    """Stirling's series, after Γ(x) Γ(1 - x) = π / sin(πx) and Γ(x + 1) = x Γ(x)."""
    is_negative = x < 0
    x, mirrored = casadi.if_else(is_negative, 1 - x, x), x
    is_small = x < _STIRLING_FROM
    z = x + _STIRLING_FROM * is_small
    series = 0
    for coefficient in reversed(_STIRLING):
        series = coefficient + series / (z * z)
    value = (z - 0.5) * casadi.log(z) - z + math.log(2 * math.pi) / 2 + series / z
    value -= _branch(is_small, _log_of_rising_product, x, 1)
    return (1 - 2 * is_negative) * value + _branch(is_negative, _log_of_reflection, mirrored, 0.5)


def _log_of_rising_product(x: Any) -> Any:
    return casadi.log(math.prod(x + k for k in range(_STIRLING_FROM)))


def _log_of_reflection(x: Any) -> Any:
    return casadi.log(math.pi / casadi.sin(math.pi * (x - casadi.floor(x))))


def acos_squared(cosine: Any) -> Any:
    """It is analytic at 1, where `acos` has no slope."""
    is_small = casadi.logic_and(cosine > 1 - _SMALL_VERSINE, cosine <= 1 + COSINE_SLACK)
    large = _branch(casadi.logic_not(is_small), lambda c: casadi.acos(c) ** 2, cosine, 0)
    return large + _branch(is_small, _squared_angle, 1 - cosine, 0)


def continued_acos_squared(cosine: Any) -> Any:
    """Beyond 1 it goes on as -acosh^2, with the same series."""
    is_above, is_below = cosine > 1 + _SMALL_VERSINE, cosine < 1 - _SMALL_VERSINE
    return (
        _branch(is_below, lambda c: casadi.acos(c) ** 2, cosine, 0)
        - _branch(is_above, lambda c: casadi.acosh(c) ** 2, cosine, 2)
        + _branch(1 - is_above - is_below, _squared_angle, 1 - cosine, 0)
    )


def _squared_angle(versine: Any) -> Any:
    """acos(1 - v)^2 is the sum over n >= 1 of 2 (2v)^n / (n^2 C(2n, n))."""
    series = 0
    for n in range(_VERSINE_TERMS, 0, -1):
        series = versine * (2 ** (n + 1) / (n * n * math.comb(2 * n, n)) + series)
    return series
