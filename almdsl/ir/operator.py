"""What is known of one operator. ir/operations.py has the table of them all."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum, IntEnum, auto
from functools import partial
from typing import Any

import numpy as np

Interval = tuple[float, float]
REALS: Interval = (-math.inf, math.inf)


class Functions:
    """The operators on one kind of operand, as `f.exp(x)` or `f("=", a, b)`.

    A formula that takes its functions from here serves numbers, expressions and CasADi alike.
    """

    def __init__(self, apply: Callable[..., Any]) -> None:
        self._apply = apply

    def __call__(self, name: str, *operands: Any) -> Any:
        return self._apply(name, *operands)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._apply, name)


class Trend(Enum):
    """How the value moves with each operand. Only continuous operators have one."""

    NONE = auto()
    RISING = auto()
    FALLING = auto()
    EVEN = auto()  # It rises with the magnitude.


class Curvature(IntEnum):
    """In all operands together. It is the sign of the second derivative."""

    CONCAVE = -1
    NONE = 0
    CONVEX = 1


class Smoothness(Enum):
    SMOOTH = auto()
    KINKS = auto()  # The slope jumps.
    JUMPS = auto()  # The value does.
    STEPS = auto()  # It is constant between its jumps.


class Lanes(Enum):
    """How C computes it for a vector. Each names a macro of lanes.h."""

    LOOP = auto()
    MASK = auto()
    INSTRUCTION = auto()
    GLIBC_2_22 = auto()  # The GNU C library has a vector version from this release on.
    GLIBC_2_35 = auto()


@dataclass(frozen=True)
class Operator:
    name: str
    value: Callable[..., Any]  # On numbers and arrays.
    # The derivative by each operand, from `Functions`, the value and the operands. Steps have none.
    slopes: Callable[..., Any] | tuple[Callable[..., Any], ...] = ()
    _: KW_ONLY
    arity: int = 1
    domain: Interval = REALS  # Of the first operand.
    range: Interval = REALS
    trend: Trend = Trend.NONE
    curvature: Curvature = Curvature.NONE
    smoothness: Smoothness = Smoothness.SMOOTH
    is_callable: bool = True  # By its name, in a model.
    numpy: str = ""  # The `__name__` of its function in NumPy or `scipy.special`.
    nl: int | None = None
    casadi: str = ""  # What follows `OP_`, in lower case.
    # What kernels compute in place of CasADi's operation, from `Functions` and the operands.
    formula: Callable[..., Any] | None = None
    c: str = ""  # What computes CasADi's operation: a function of math.h, or a macro of kernel.h.
    lanes: Lanes = Lanes.LOOP

    def slope(self, place: int, f: Functions, value: Any, *operands: Any) -> Any:
        rule = self.slopes[place] if isinstance(self.slopes, tuple) else self.slopes
        return rule(f, value, *operands)

    @property
    def is_condition(self) -> bool:
        return self.smoothness is Smoothness.STEPS and self.range == (0, 1)

    @property
    def poles(self) -> list[float]:
        """The ends of the domain at which it is infinite."""
        return [end for end in self.domain if math.isfinite(end) and not self.is_finite_at(end)]

    def is_finite_at(self, operand: float, place: int = 0) -> bool:
        """Any other operands are ordinary numbers. At infinity, this says that it levels off."""
        operands = np.full(max(self.arity, place + 1), 0.5)
        operands[place] = operand
        with np.errstate(all="ignore"):
            return bool(np.isfinite(self.value(*operands)))
