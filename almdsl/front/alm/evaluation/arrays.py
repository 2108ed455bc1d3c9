"""Functions that make arrays: `zeros`, `ones`, `eye`, `diag` and `outer`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from almdsl.errors import ModelError
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.vectors import (
    MOST_LISTED,
    Listed,
    Packed,
    Value,
    check_size,
    shape_of,
)
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import show_shape, spread

# The fewest and the most arguments.
ARRAY_FUNCTIONS: dict[str, tuple[int, float]] = {
    **dict.fromkeys(["zeros", "ones"], (1, 6)),
    **dict.fromkeys(["eye", "diag"], (1, 1)),
    "outer": (2, 2),
}


def array_function(evaluator: Context, node: tree.Call, frame: Frame) -> Any:
    if node.name in ("zeros", "ones", "eye"):
        shape = tuple(_length(evaluator, argument, frame) for argument in node.arguments)
        if node.name == "eye":
            return _diagonal_matrix(1.0, shape[0], frame)
        length, number = math.prod(shape), float(node.name == "ones")
        check_size(length * frame.count)
        return Listed(shape, [number] * length) if length <= MOST_LISTED else Packed(shape, number)
    values = [evaluator.number(argument, frame) for argument in node.arguments]
    shape = shape_of(values[0])
    if node.name == "diag" and len(shape) == 2:
        places = np.arange(min(shape)) * (shape[1] + 1)
        return frame.vectors.pick(values[0], places, places.shape)
    for argument, value in zip(node.arguments, values):
        if len(shape_of(value)) != 1:
            message = f"this is {show_shape(shape_of(value))}, but `{node.name}` needs a vector"
            raise ModelError(message, argument.span, "write one as `[a, b]`")
    if node.name == "diag":
        return _diagonal_matrix(values[0], shape[0], frame)
    column, row = values
    return frame.vectors.product(
        replace(column, shape=(*shape, 1)), replace(row, shape=(1, *row.shape))
    )


def _length(evaluator: Context, node: tree.Expression, frame: Frame) -> int:
    lengths = spread(evaluator.constant(node, frame), 1)
    if not 0 <= lengths[0] < math.inf or (lengths != np.floor(lengths[0])).any():
        message = "a length is a whole number, the same for every member"
        raise ModelError(message, node.span, "write one such as `3`, or `length(v)`")
    return int(lengths[0])


def _diagonal_matrix(diagonal: Value, size: int, frame: Frame) -> Any:
    length, vectors = size * size, frame.vectors
    check_size(length * frame.count)
    if length > MOST_LISTED:
        places = np.arange(frame.count)[:, None] * length + np.arange(size) * (size + 1)
        branch = vectors.packed(diagonal, size), places.ravel()
        return Packed((size, size), algebra.merge([branch], frame.count * length))
    elements: list[Any] = [0.0] * length
    elements[:: size + 1] = vectors.listed(diagonal, size)
    return Listed((size, size), elements)
