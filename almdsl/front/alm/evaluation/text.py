"""Functions of text, with which models make and take apart the names of members."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from almdsl import limits
from almdsl.errors import ModelError
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.vectors import shape_of
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.syntax.numbers import number_in
from almdsl.ir.columns import Array, Atom, are_alike, as_number, column_of, show_atom, spread
from almdsl.ir.members import keys_of
from almdsl.ir.operations import COMPARISONS

# A width or precision of over three digits is no conversion, which bounds the size of the result.
_CONVERSION = re.compile(
    r"%(?:%|([-+ 0#]*)(\*|[0-9]{0,3})(\.(?:\*|[0-9]{0,3}))?l?([diufeEgGsqQxXoc]))?|\\[nt\\]"
)
_ESCAPES = {"%%": "%", "\\n": "\n", "\\t": "\t", "\\\\": "\\"}


def formatted(layout: Atom, *values: Atom) -> str:
    """As C's printf. The layout is used again while there are values left."""
    remaining = list(values)[::-1]

    def starred(part: str) -> str:
        return part.replace("*", str(int(remaining.pop()))[:3]) if "*" in part else part

    def converted(conversion: re.Match[str]) -> str:
        if conversion.group() in _ESCAPES:
            return _ESCAPES[conversion.group()]
        flags, width, precision, kind = conversion.groups("")
        if not kind:
            raise ValueError
        width, precision, value = starred(width), starred(precision), remaining.pop()
        if kind in "sqQc":
            text = show_atom(value)
            if kind == "Q" or (kind == "q" and not re.fullmatch(r"[\w.+-]+", text)):
                text = "'" + text.replace("'", "''") + "'"
            return f"%{flags}{width}{precision}s" % text
        number: Any = as_number(value)
        if math.isinf(number) or (kind == "g" and precision in (".", ".0")):
            return f"%{flags}{width}s" % show_atom(number)
        number = round(number) if kind in "diuxXo" else number
        return str(f"%{flags}{width}{precision}{kind}" % number)

    pieces = [_CONVERSION.sub(converted, show_atom(layout))]
    while 0 < len(remaining) < len(values):
        pieces.append(_CONVERSION.sub(converted, show_atom(layout)))
    return "".join(pieces)


def _number(text: Atom) -> float:
    if (number := number_in(show_atom(text).strip())) is None:
        raise ValueError
    return number


def _part(text: Atom, first: float, length: float | None = None) -> str:
    if first < 1 or (length or 0) < 0:
        raise ValueError
    return show_atom(text)[int(first) - 1 :][: None if length is None else int(length)]


# The fewest and the most arguments, and what the function does to one set of them.
TEXT_FUNCTIONS: dict[str, tuple[int, float, Callable[..., Atom]]] = {
    "length": (1, 1, lambda text: float(len(show_atom(text)))),
    "num": (1, 1, _number),
    "substr": (2, 3, _part),
    "ichar": (1, 1, lambda text: float(ord(show_atom(text)[0]))),
    "char": (1, 1, lambda code: chr(int(code)).encode().decode()),
    "sprintf": (1, float("inf"), formatted),
}


def compared(relation: str, left: Any, right: Any, count: int) -> Array:
    """A comparison in which there is text. A numeral beside a number is a number."""

    def holds(a: Atom, b: Atom) -> bool:
        if relation in ("=", "!="):
            return are_alike(a, b) == (relation == "=")
        if str not in (type(a), type(b)):
            a, b = as_number(a), as_number(b)
        return bool(COMPARISONS[relation](a, b))

    if relation in ("=", "!=") and isinstance(right, str) and number_in(right) is None:
        return np.asarray(COMPARISONS[relation](spread(left, count).astype(object), right) * 1.0)
    return np.array([holds(a, b) for a, b in keys_of([left, right], count)], dtype=float)


def has_text(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype == object)


def joined(evaluator: Context, node: tree.Binary, frame: Frame) -> Any:
    sides = [evaluator.atom(side, frame) for side in (node.left, node.right)]
    return _as_column([show_atom(a) + show_atom(b) for a, b in keys_of(sides, frame.count)])


def _as_column(results: Sequence[Atom]) -> Any:
    if any(isinstance(text, str) and len(text) > limits.TEXT_LENGTH for text in results):
        message = f"this text is longer than the limit of {limits.TEXT_LENGTH:,} characters"
        raise ModelError(message, None, "look for text that is joined to itself")
    return results[0] if len(results) == 1 else column_of(results)


def text_function(evaluator: Context, node: tree.Call, frame: Frame) -> Any:
    if node.name == "length" and (shape := shape_of(evaluator.value(node.arguments[0], frame))):
        return float(shape[0])
    results = []
    columns = [evaluator.atom(argument, frame) for argument in node.arguments]
    for row, arguments in enumerate(keys_of(columns, frame.count)):
        try:
            results.append(TEXT_FUNCTIONS[node.name][2](*arguments))
        except (ValueError, TypeError, IndexError, OverflowError):
            shown = ", ".join(f"`{show_atom(argument)}`" for argument in arguments)
            message = f"`{node.name}` cannot take {shown}{frame.where(row)}"
            raise ModelError(message, node.span, "check its arguments") from None
    return _as_column(results)
