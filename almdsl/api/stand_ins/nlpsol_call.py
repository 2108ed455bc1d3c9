"""Check the arguments of one call of an `nlpsol`, and read them as CasADi and Ipopt do."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np

from almdsl.errors import ModelError, did_you_mean
from almdsl.front.casadi.arguments import unwrapped
from almdsl.front.nl.conventions import IPOPT_INFINITY, without_huge
from almdsl.ir.columns import Array, first_true

INPUTS = ("x0", "p", "lbx", "ubx", "lbg", "ubg", "lam_x0", "lam_g0")
OUTPUTS = ("x", "f", "g", "lam_x", "lam_g", "lam_p")
_NO_BOUNDS = {"lbx": -np.inf, "lbg": -np.inf, "ubx": np.inf, "ubg": np.inf}


class Call(NamedTuple):
    """The last three are for each variable, and then each constraint."""

    start: Array
    p: Array
    lower: Array
    upper: Array
    multipliers: Array  # With CasADi's signs.


def by_name(arguments: Sequence[Any]) -> dict[str, Any]:
    if len(arguments) != len(INPUTS):
        message = f"a call by position takes {len(INPUTS)} arguments, not {len(arguments)}"
        raise ModelError(message, remedy=f"give {', '.join(INPUTS)}, with [] for a default")
    return dict(zip(INPUTS, arguments))


def read_call(arguments: Mapping[str, Any], shapes: Mapping[str, tuple[int, int]]) -> Call:
    for name in arguments:
        if name not in INPUTS:
            remedy = did_you_mean(str(name), INPUTS, f"the arguments are {', '.join(INPUTS)}")
            raise ModelError(f"the solver has no argument `{name}`", remedy=remedy)
    x0, p, lbx, ubx, lbg, ubg, lam_x0, lam_g0 = (
        _vector(arguments.get(name), shapes[name], name) for name in INPUTS
    )
    for letter, lower, upper in (("x", lbx, ubx), ("g", lbg, ubg)):
        k = first_true((lower > upper) | (lower == np.inf) | (upper == -np.inf))
        if k is not None:
            limits = f"lb{letter}[{k}] = {lower[k]:g} and ub{letter}[{k}] = {upper[k]:g}"
            raise ModelError(f"no number lies between {limits}", remedy="correct the bounds")
    lower, upper = without_huge(np.append(lbx, lbg), np.append(ubx, ubg), IPOPT_INFINITY)
    return Call(x0, p, lower, upper, np.concatenate([lam_x0, lam_g0]))


def _vector(given: Any, shape: tuple[int, int], name: str) -> Array:
    """One number stands for all, and nothing for the default. A matrix goes column by column."""
    size = shape[0] * shape[1]
    numbers = np.zeros(0) if given is None else _numbers(unwrapped(given), name)
    if numbers.size == 0:
        return np.full(size, _NO_BOUNDS.get(name, 0.0))
    is_matrix = numbers.squeeze().ndim > 1
    if numbers.size != 1 and (numbers.size != size or (is_matrix and numbers.shape != shape)):
        found = " x ".join(map(str, numbers.shape))
        message = f"`{name}` is {found}, not {shape[0]} x {shape[1]}"
        raise ModelError(message, remedy="give one number, or one for each")
    may_be_infinite = name in _NO_BOUNDS or name == "p"
    if np.isnan(numbers).any() or not (may_be_infinite or np.isfinite(numbers).all()):
        raise ModelError(f"`{name}` holds a value that is not finite", remedy="give numbers")
    return np.full(size, numbers.item()) if numbers.size == 1 else numbers.ravel(order="F")


def _numbers(given: Any, name: str) -> Array:
    items = given if isinstance(given, list | tuple) else [given]
    kinds = set(map(type, items))
    if kinds & {casadi.SX, casadi.MX}:  # As numbers, their symbols would be NaN.
        remedy = "give numbers: this solver cannot be part of a CasADi expression"
        raise ModelError(f"`{name}` is an expression", remedy=remedy)
    try:
        if casadi.DM in kinds and items is given:
            given = casadi.veccat(*given)
        if isinstance(given, np.ndarray | list | tuple | int | float):
            return np.asarray(given, dtype=float)
        matrix = given if isinstance(given, casadi.DM) else casadi.DM(given)
        return np.asarray(matrix.full())
    except (RuntimeError, TypeError, ValueError):
        remedy = "give a number, a list, an array or a DM"
        raise ModelError(f"`{name}` is not numeric", remedy=remedy) from None
