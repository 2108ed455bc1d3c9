"""The operators of the format, by their codes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from almdsl.ir import algebra, operations
from almdsl.ir.expressions import Operand

PLUS, MINUS, TIMES, DIVIDE, POWER, NEGATE, SUM, PIECEWISE = 0, 1, 2, 3, 5, 16, 54, 64
LISTED = -1  # The next record has the number of operands.
_JUMPING = operations.names_of(operations.JUMPS, operations.STEPS)


class Operator(NamedTuple):
    arity: int
    build: Callable[..., Any]
    kink: str = ""  # Its name, if it is not smooth and no pass makes it so.


def _plain(name: str, arity: int, kink: str = "") -> Operator:
    return Operator(arity, partial(algebra.apply, name), kink)


def _in_pairs(name: str, *operands: Operand) -> Operand:
    """A long list makes a shallow tree."""
    if len(operands) == 1:
        return operands[0]
    halves = operands[: len(operands) // 2], operands[len(operands) // 2 :]
    return algebra.apply(name, *(_in_pairs(name, *half) for half in halves))  # type: ignore[no-any-return]


def _excess(value: Operand, level: Operand) -> Any:
    return algebra.apply("hinge", algebra.subtract(value, level), 0.0)


def _whole_quotient(left: Operand, right: Operand) -> Any:
    ratio = algebra.apply("quotient", left, right)
    size = algebra.apply("floor", algebra.apply("abs", ratio))
    return algebra.multiply(algebra.apply("sign", ratio), size)


def _piecewise(*operands: Operand) -> Any:
    """Slopes with breakpoints between them, and then the argument. It is zero at zero."""
    slopes, breakpoints, argument = operands[:-1:2], operands[1:-1:2], operands[-1]
    addends = [algebra.multiply(slopes[0], argument)]
    for before, after, point in zip(slopes, slopes[1:], breakpoints):
        change = algebra.subtract(after, before)
        addends.append(algebra.multiply(change, _excess(argument, point)))
        addends.append(algebra.negate(algebra.multiply(change, _excess(0.0, point))))
    return algebra.add(addends)


OPERATORS = {
    **{
        own.nl: _plain(name, own.arity, name if own.is_callable and name in _JUMPING else "")
        for name, own in operations.OPERATORS.items()
        if own.nl is not None
    },
    PLUS: Operator(2, lambda *addends: algebra.add(addends)),
    MINUS: Operator(2, algebra.subtract),
    TIMES: Operator(2, algebra.multiply),
    DIVIDE: Operator(2, algebra.divide),
    POWER: Operator(2, algebra.power),
    6: Operator(2, _excess),
    11: Operator(LISTED, partial(_in_pairs, "min")),
    12: Operator(LISTED, partial(_in_pairs, "max")),
    NEGATE: Operator(1, algebra.negate),
    35: _plain("select", 3, "if"),
    SUM: Operator(LISTED, lambda *addends: algebra.add(addends)),
    55: Operator(2, _whole_quotient, "div"),
    PIECEWISE: Operator(LISTED, _piecewise),
    70: Operator(LISTED, partial(_in_pairs, "and")),
    71: Operator(LISTED, partial(_in_pairs, "or")),
    72: _plain("select", 3),
    73: _plain("=", 2),
}
UNSUPPORTED = {
    **{56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof", 61: "numberof"},
    **{62: "atleast", 63: "atmost", 65: "if ... then with text", 66: "exactly", 67: "!atleast"},
    **{68: "!atmost", 69: "!exactly", 74: "alldiff", 75: "!alldiff", 79: "logistic", 80: "signpow"},
}
COUNTED = frozenset(
    [
        *(code for code, operator in OPERATORS.items() if operator.arity == LISTED),
        59,
        60,
        61,
        74,
        75,
    ]
)
