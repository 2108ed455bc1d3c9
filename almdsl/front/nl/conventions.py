"""What Ipopt's callers mean by a huge limit, and by a scaling factor."""

import numpy as np

from almdsl.ir.columns import Array

IPOPT_INFINITY = 1e19


def without_huge(lower: Array, upper: Array, infinity: float) -> tuple[Array, Array]:
    is_range = lower < upper
    return (
        np.where(is_range & (lower <= -infinity), -np.inf, lower),
        np.where(is_range & (upper >= infinity), np.inf, upper),
    )


def typical_sizes(factors: Array) -> Array:
    """A variable times its factor is near 1. Zero, in both, stands for none."""
    return np.asarray(np.divide(1.0, np.abs(factors), np.zeros(len(factors)), where=factors != 0))
