"""Vectors and matrices, one for each row of an indexing."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from almdsl import limits
from almdsl.errors import ModelError
from almdsl.ir import algebra
from almdsl.ir.columns import Array, Column, show_shape
from almdsl.ir.expressions import Expression

# Up to so many, elements get an expression each, in which zeros cancel. More share one.
MOST_LISTED = 4096


@dataclass(frozen=True)
class Listed:
    """Elements that each have their own expression, in row-major order."""

    shape: tuple[int, ...]
    elements: Sequence[Any]


@dataclass(frozen=True)
class Packed:
    """Elements that share one expression, whose rows run through each vector in turn."""

    shape: tuple[int, ...]
    elements: Any


Vector = Listed | Packed
Value = Column | Expression | Vector


def shape_of(value: Value) -> tuple[int, ...]:
    return value.shape if isinstance(value, Vector) else ()


def elements_of(value: Value) -> Sequence[Any]:
    if isinstance(value, Listed):
        return value.elements
    return [value.elements if isinstance(value, Packed) else value]


def with_elements(value: Value, elements: Sequence[Any]) -> Any:
    """The same shape, with others in place of its `elements_of`."""
    if isinstance(value, Listed):
        return Listed(value.shape, elements)
    return Packed(value.shape, elements[0]) if isinstance(value, Packed) else elements[0]


def named(name: str, value: Any) -> Any:
    """The value, with each element marked as one that has several uses."""
    if isinstance(value, Listed):
        elements = enumerate(value.elements, 1)
        return Listed(value.shape, [algebra.named(f"{name}[{k}]", e) for k, e in elements])
    if isinstance(value, Packed):
        return Packed(value.shape, algebra.named(name, value.elements))
    return algebra.named(name, value)


def check_size(count: int) -> None:
    if count > limits.SET_MEMBERS:
        raise ModelError(
            f"this has {count:,} members, above the limit of {limits.SET_MEMBERS:,}",
            remedy="check the size; index over the pairs that occur instead of over all pairs",
        )


class Vectors:
    """Vector operations on an indexing of `count` rows."""

    def __init__(self, count: int) -> None:
        self.count = count

    def listed(self, value: Value, length: int) -> Sequence[Any]:
        """The elements of a vector, or `length` copies of a scalar."""
        if isinstance(value, Listed):
            return value.elements
        if isinstance(value, Packed):
            firsts = np.arange(self.count) * length
            return [algebra.take(value.elements, firsts + place) for place in range(length)]
        return [value] * length

    def packed(self, value: Value, length: int) -> Any:
        """The elements of a vector as one value, or a scalar repeated `length` times."""
        if isinstance(value, Packed):
            return value.elements
        if isinstance(value, Listed):
            firsts = np.arange(self.count) * length
            branches = [(element, firsts + place) for place, element in enumerate(value.elements)]
            return algebra.merge(branches, self.count * length)
        return algebra.take(value, self.owners(length))

    def owners(self, length: int) -> Array:
        check_size(self.count * length)
        return np.repeat(np.arange(self.count), length)

    def take(self, value: Value, rows: Array) -> Any:
        if isinstance(value, Listed):
            return Listed(value.shape, [algebra.take(e, rows) for e in value.elements])
        if isinstance(value, Packed):
            length = math.prod(value.shape)
            check_size(len(rows) * length)
            element_rows = (rows[:, None] * length + np.arange(length)).ravel()
            return Packed(value.shape, algebra.take(value.elements, element_rows))
        return algebra.take(value, rows)

    def merged(self, branches: Sequence[tuple[Value, Array]]) -> Any:
        """One value from several that each fill some of the rows."""
        shapes = list(dict.fromkeys(filter(None, (shape_of(value) for value, _ in branches))))
        if not shapes:
            return algebra.merge(branches, self.count)
        if len(shapes) > 1:
            shown = " and ".join(map(show_shape, shapes))
            raise ModelError(f"the branches are {shown}", None, "give both the same shape")
        length, rows = math.prod(shapes[0]), [own for _, own in branches]
        lists = [Vectors(len(own)).listed(value, length) for value, own in branches]
        elements = [algebra.merge(list(zip(alike, rows)), self.count) for alike in zip(*lists)]
        return Listed(shapes[0], elements)

    def elementwise(self, operation: Callable[..., Any], operands: Sequence[Value]) -> Any:
        shapes = [o.shape for o in operands if isinstance(o, (Listed, Packed))]
        if not shapes:
            return operation(*operands)
        shapes = list(dict.fromkeys(shapes))
        if len(shapes) > 1:
            raise ModelError(
                f"the shapes differ: {show_shape(shapes[0])} and {show_shape(shapes[1])}",
                remedy="give both the same shape; the matrix product is written `A @ v`",
            )
        length = math.prod(shapes[0])
        if length == 0:
            return Listed(shapes[0], [])
        if any(isinstance(operand, Listed) for operand in operands):
            columns = [self.listed(operand, length) for operand in operands]
            return Listed(shapes[0], [operation(*elements) for elements in zip(*columns)])
        return Packed(shapes[0], operation(*(self.packed(o, length) for o in operands)))

    def total(self, value: Value) -> Any:
        if isinstance(value, Packed):
            owners = self.owners(math.prod(value.shape))
            return algebra.total(value.elements, owners, self.count)
        return algebra.add(self.listed(value, 1))

    def sum_of_squares(self, value: Value) -> Any:
        return self.total(self.elementwise(lambda item: algebra.power(item, 2.0), [value]))

    def concatenate(self, items: Sequence[Value]) -> Listed:
        """`[a, b]` of scalars and vectors is one longer vector."""
        lengths = [math.prod(shape_of(item)) for item in items]
        elements = [e for item, length in zip(items, lengths) for e in self.listed(item, length)]
        return Listed((len(elements),), elements)

    def pick(self, vector: Vector, places: Array, shape: tuple[int, ...]) -> Any:
        """The elements at the same row-major places of each row's vector."""
        if isinstance(vector, Listed):
            elements = [vector.elements[place] for place in places.ravel().tolist()]
            return Listed(shape, elements) if shape else elements[0]
        check_size(self.count * places.size)
        firsts = np.arange(self.count)[:, None] * math.prod(vector.shape)
        elements = algebra.take(vector.elements, (firsts + places.ravel()).ravel())
        return Packed(shape, elements) if shape else elements

    def transpose(self, matrix: Vector) -> Any:
        places = np.arange(math.prod(matrix.shape)).reshape(matrix.shape).T
        return self.pick(matrix, places, places.shape)

    def product(self, left: Value, right: Value) -> Any:
        """`left @ right`, summing over the last axis of one and the first of the other."""
        first, second = shape_of(left), shape_of(right)
        if not isinstance(left, Vector) or not isinstance(right, Vector) or first[-1] != second[0]:
            raise ModelError(
                f"cannot take the product of {show_shape(first)} and {show_shape(second)}",
                remedy="the columns of the first must match the rows of the second; `*` scales",
            )
        shape, inner = first[:-1] + second[1:], first[-1]
        height, width = math.prod(first[:-1]), math.prod(second[1:])
        check_size(self.count * height * width * inner)
        row, column, along = np.indices((height, width, inner))
        left_places, right_places = row * inner + along, along * width + column
        result: Vector
        if row.size <= MOST_LISTED and (
            isinstance(left, Listed) or isinstance(right, Listed) or not inner
        ):
            lefts, rights = self.listed(left, height * inner), self.listed(right, inner * width)
            pairs = np.stack([left_places, right_places], -1).reshape(height * width, inner, 2)
            products = [
                [algebra.multiply(lefts[a], rights[b]) for a, b in line] for line in pairs.tolist()
            ]
            result = Listed(shape, [algebra.add(line) for line in products])
            return result if shape else result.elements[0]
        factors = [
            self.pick(Packed(v.shape, self.packed(v, math.prod(v.shape))), places, (row.size,))
            for v, places in ((left, left_places), (right, right_places))
        ]
        terms = algebra.multiply(*(factor.elements for factor in factors))
        entries = self.count * height * width
        summed = algebra.total(terms, np.repeat(np.arange(entries), inner), entries)
        return Packed(shape, summed) if shape else summed
