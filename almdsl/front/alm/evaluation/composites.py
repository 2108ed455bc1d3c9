"""Built-in functions that are written with others: norms, `logsumexp`, `huber` and `normcdf`."""

import math
from functools import partial, reduce
from typing import Any

import numpy as np

from almdsl.errors import ModelError
from almdsl.front.alm.evaluation.vectors import Packed, Value, Vectors, elements_of, named, shape_of
from almdsl.ir import algebra
from almdsl.ir.expressions import Expression


def norm(vectors: Vectors, value: Value, order: Any = 2.0) -> Any:
    is_known = not isinstance(order, Expression) and not shape_of(order)
    orders = set(np.ravel(order).tolist()) if is_known else set()
    if orders == {2}:
        return algebra.apply("norm", vectors.sum_of_squares(value))
    if orders not in ({1}, {math.inf}):
        remedy = "write any other as `(sum {i in S} abs(v[i])^p)^(1/p)`"
        raise ModelError("the order of a norm must be 1, 2 or Infinity", None, remedy)
    if len(shape_of(value)) > 1:
        remedy = "write `sum(abs(A))` or `max(abs(A))` for that of its elements"
        raise ModelError("only the 2-norm applies to a matrix", None, remedy)
    sizes = vectors.elementwise(partial(algebra.apply, "abs"), [value])
    return vectors.total(sizes) if orders == {1} else _largest(vectors, sizes, 0.0)


def _largest(vectors: Vectors, value: Value, of_none: float) -> Any:
    length = math.prod(shape_of(value))
    if length and isinstance(value, Packed):
        return algebra.fold("max", value.elements, vectors.owners(length), vectors.count, of_none)
    return reduce(partial(algebra.apply, "max"), elements_of(value)) if length else of_none


def logsumexp(vectors: Vectors, *arguments: Value) -> Any:
    """m + log(sum(exp(v - m))) holds for any m. One just above the largest element rules out an
    overflow, and as a whole number it has no derivative."""
    value = named("v", arguments[0] if len(arguments) == 1 else vectors.concatenate(arguments))
    if not math.prod(shape_of(value)):
        return -math.inf
    shift = algebra.named("m", algebra.apply("ceil", _largest(vectors, value, -math.inf)))
    powers = vectors.elementwise(
        lambda e, m: algebra.apply("exp", algebra.subtract(e, m)), [value, shift]
    )
    return algebra.add([shift, algebra.apply("log", vectors.total(powers))])


def huber(value: Any, width: Any = 1.0) -> Any:
    """x^2/2 within the width, and with that slope beyond it."""
    if not isinstance(width, Expression) and np.any(width <= 0):
        raise ModelError("the width of `huber` must be positive", None, "for no width, use `abs`")
    value = algebra.named("x", value)
    sign = algebra.seam(algebra.apply("sign", value))
    size = algebra.named("size", algebra.multiply(sign, value))
    inside = algebra.multiply(0.5, algebra.power(value, 2.0))
    outside = algebra.multiply(width, algebra.subtract(size, algebra.multiply(0.5, width)))
    return algebra.apply("select", algebra.seam(algebra.apply("<=", size, width)), inside, outside)


def normcdf(value: Any) -> Any:
    return algebra.multiply(0.5, algebra.apply("erfc", algebra.multiply(-math.sqrt(0.5), value)))
