"""Subscripts and slices, of declared names and of vector values."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from almdsl.errors import ModelError, Span, counted
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.copies import starting_with
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.vectors import Packed, Value, Vector, check_size
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import (
    Array,
    Column,
    Index,
    atom_at,
    first_true,
    show_atom,
    show_shape,
    spread,
)
from almdsl.ir.members import MISSING, Progression


def read_entity(
    evaluator: Context,
    entity: Entity,
    node: tree.Reference | tree.Subscripted,
    frame: Frame,
    read: Callable[[Index, Context, Span], Any] | None = None,
) -> Any:
    """`x[i]`, the slice `x[i,:]`, or plain `x`, which is all of it. `read` may give a suffix."""
    read = read or entity.read
    if isinstance(node, tree.Reference):
        if not entity.is_indexed:
            return read(0, evaluator, node.span)
        members = entity.members
        check_size(members.size * frame.count)
        positions = np.tile(np.arange(members.size), frame.count)
        elements = read(positions, evaluator, node.span) if members.size else 0.0
        return Packed(members.shape, elements)
    if not has_slice(evaluator, node, frame):
        key = evaluator.key(node.subscripts, frame)
        return read(entity.locate(key, frame, node), evaluator, node.span)
    shape, inner, key = slice_of(evaluator, entity, node, frame)
    if inner.count == 0:
        return Packed(shape, 0.0)
    return Packed(shape, read(entity.locate(key, inner, node), evaluator, node.span))


def has_slice(evaluator: Context, node: tree.Subscripted, frame: Frame) -> bool:
    return any(_is_slice(evaluator, subscript, frame) for subscript in node.subscripts)


def slice_of(
    evaluator: Context, entity: Entity, node: tree.Subscripted, frame: Frame
) -> tuple[tuple[int, ...], Frame, list[Column]]:
    if isinstance(node.subscripts[-1], tree.OtherAxes):
        return _slice_of_copy(evaluator, entity, node, frame)
    axes = _axes_of(entity)
    if len(node.subscripts) != len(axes):
        entity.locate([0.0] * len(node.subscripts), frame, node)
    return _sliced_key(evaluator, node, axes, frame)


def _slice_of_copy(
    evaluator: Context, entity: Entity, node: tree.Subscripted, frame: Frame
) -> tuple[tuple[int, ...], Frame, list[Column]]:
    leading, members = node._replace(subscripts=node.subscripts[:-1]), entity.members
    if members.size == 0 and len(members.factors) == 1:
        return (0,), frame.child(np.zeros(0, dtype=np.intp)), []
    shape, copies, key = _sliced_key(evaluator, leading, _axes_of(entity), frame)
    if copies.count == 0:
        return shape, copies, key
    own, firsts = starting_with(members, key, copies.count, entity.name)
    if (row := first_true(firsts == MISSING)) is not None:
        raise entity.no_such_member([atom_at(p, row) for p in key], node.span, copies.where(row))
    length = math.prod(own)
    inner = frame.child(frame.vectors.owners(math.prod(shape) * length))
    return shape + own, inner, members.at((firsts[:, None] + np.arange(length)).ravel())


def _axes_of(entity: Entity) -> list[Any]:
    return [
        f if f.dimension == 1 else None for f in entity.members.factors for _ in range(f.dimension)
    ]


def places_in(
    evaluator: Context, vector: Value, node: tree.Subscripted, frame: Frame
) -> tuple[tuple[int, ...], Array]:
    """The shape of what is picked from a computed vector, and its places: a line for each row."""
    if not isinstance(vector, Vector):
        raise ModelError(f"`{node.base.span.text}` takes no subscripts", None, "remove them")
    if len(node.subscripts) != len(vector.shape):
        needed = counted(len(vector.shape), "subscript")
        message = f"`{node.base.span.text}` is {show_shape(vector.shape)} and takes {needed}"
        raise ModelError(message, None, "write `:` for a whole row or column")
    axes = [Progression(1.0, 1.0, length) for length in vector.shape]
    shape, inner, key = _sliced_key(evaluator, node, axes, frame)
    places: Any = 0
    for axis, part, subscript in zip(axes, key, node.subscripts):
        within = spread(axis.find([part], inner.count), inner.count)
        if (row := first_true(within == MISSING)) is not None:
            raise ModelError(
                f"subscript {show_atom(atom_at(part, row))} is outside {axis}{inner.where(row)}",
                subscript.span,
                "the elements of a computed vector count from 1",
            )
        places = places * axis.size + within
    return shape, places.reshape(frame.count, math.prod(shape))


def subscript_vector(evaluator: Context, vector: Any, node: tree.Subscripted, frame: Frame) -> Any:
    shape, by_row = places_in(evaluator, vector, node, frame)
    if (by_row == by_row[0]).all():
        return frame.vectors.pick(vector, by_row[0], shape)
    length = math.prod(vector.shape)
    elements = frame.vectors.packed(vector, length)
    picked = algebra.take(elements, (np.arange(frame.count)[:, None] * length + by_row).ravel())
    return Packed(shape, picked) if shape else picked


def _is_slice(evaluator: Context, subscript: tree.Expression, frame: Frame) -> bool:
    is_axis = isinstance(subscript, tree.WholeAxis | tree.OtherAxes)
    return is_axis or evaluator.sets.is_set(subscript, frame.visible)


def _sliced_key(
    evaluator: Context, node: tree.Subscripted, axes: list[Any], frame: Frame
) -> tuple[tuple[int, ...], Frame, list[Column]]:
    """The shape of a slice, a frame with a row for each of its elements, and their keys."""
    tables: list[Array] = []  # For each subscript, its values: a line for each row of the frame.
    is_kept = [_is_slice(evaluator, subscript, frame) for subscript in node.subscripts]
    for subscript, axis, is_slice in zip(node.subscripts, axes, is_kept):
        if not is_slice:
            tables.append(spread(evaluator.atom(subscript, frame), frame.count)[:, None])
        elif not isinstance(subscript, tree.WholeAxis):
            owners, columns = evaluator.sets.expansion(subscript, frame)
            lengths = np.bincount(owners, minlength=frame.count)
            if len(columns) != 1 or (lengths != lengths[0]).any():
                message = "a slice must be one index, of the same length for every member"
                raise ModelError(message, subscript.span, "write it as `sum {j in ...}`")
            tables.append(spread(columns[0], len(owners)).reshape(frame.count, lengths[0]))
        elif axis is None:
            remedy = "`:` needs an index with a set of its own; write `sum {(i, j) in ...}`"
            raise ModelError("this index depends on the others", subscript.span, remedy)
        else:
            check_size(axis.size)
            values = axis.at(np.arange(axis.size))[0]
            tables.append(np.broadcast_to(values, (frame.count, axis.size)))
    extents = [table.shape[1] for table in tables]
    owners = frame.vectors.owners(math.prod(extents))
    places = np.indices(extents).reshape(len(extents), math.prod(extents))
    key: list[Column] = [table[:, place].ravel() for table, place in zip(tables, places)]
    shape = tuple(extent for extent, kept in zip(extents, is_kept) if kept)
    return shape, frame.child(owners), key
