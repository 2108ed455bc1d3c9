"""Brackets: the vector `[a, b]`, the matrix `[[a, b], [c, d]]`, and a matrix of blocks."""

import math
from typing import Any

import numpy as np

from almdsl.errors import ModelError
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.vectors import MOST_LISTED, Listed, Packed, shape_of
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import Array, show_shape

# A block's value, its number of rows, and its number of columns, which a `0` leaves open.
_Block = tuple[Any, int, int | None]


def listing(evaluator: Context, node: tree.Listing, frame: Frame) -> Any:
    rows = [item for item in node.items if isinstance(item, tree.Listing)]
    if not rows or len(rows) < len(node.items):
        return frame.vectors.concatenate([evaluator.number(item, frame) for item in node.items])
    if all(row.items and all(isinstance(i, tree.Listing) for i in row.items) for row in rows):
        return _stacked(rows, [evaluator.number(row, frame) for row in rows], frame)
    values = [[evaluator.number(item, frame) for item in row.items] for row in rows]
    if counts := {len(line) for line in values if any(len(shape_of(v)) > 1 for v in line)}:
        lines = [_blocks_of(row, line, counts) for row, line in zip(rows, values)]
        return _of_blocks(rows, lines, frame)
    return _stacked(rows, [frame.vectors.concatenate(line) for line in values], frame)


def _stacked(rows: list[tree.Listing], lines: list[Listed], frame: Frame) -> Listed:
    for row, line in zip(rows, lines):
        if line.shape != lines[0].shape:
            shapes = f"{show_shape(line.shape)}, but the first is {show_shape(lines[0].shape)}"
            raise ModelError(f"this row is {shapes}", row.span, "give all rows one length")
    return Listed((len(lines), *lines[0].shape), frame.vectors.concatenate(lines).elements)


def _is_zero(item: tree.Expression) -> bool:
    return isinstance(item, tree.Number) and item.value == 0


def _blocks_of(row: tree.Listing, values: list[Any], counts: set[int]) -> list[_Block]:
    """Beside a matrix, a vector is a column. A row with no matrix is one line, whose zeros stretch
    if it has as many blocks as a row with one, which is what `counts` are."""
    shapes = list(map(shape_of, values))
    height = next((shape[0] for shape in shapes if len(shape) > 1), None)
    if height is None:
        return [
            (value, 1, None if _is_zero(item) and len(values) in counts else math.prod(shape))
            for item, value, shape in zip(row.items, values, shapes)
        ]
    blocks: list[_Block] = []
    for item, value, shape in zip(row.items, values, shapes):
        if _is_zero(item):
            blocks.append((value, height, None))
        elif len(shape) <= 2 and (shape or (1,))[0] == height:
            blocks.append((value, height, math.prod(shape[1:])))
        else:
            message = f"this is {show_shape(shape)}, but it stands beside a block of {height} rows"
            remedy = "give the blocks of a row one height; only `0` stretches to fit"
            raise ModelError(message, item.span, remedy)
    return blocks


def _widths(rows: list[tree.Listing], lines: list[list[_Block]]) -> list[list[int]]:
    """A `0` takes what a whole row leaves, or else the width of the blocks above and below it."""
    known = [[width for _, _, width in line] for line in lines]
    whole = next((sum(filter(None, line)) for line in known if None not in line), None)
    found = []
    for row, line in zip(rows, known):
        if whole is not None and line.count(None) == 1:
            left = whole - sum(filter(None, line))
            line = [max(left, 1) if width is None else width for width in line]
        widths = []
        for place, width in enumerate(line):
            alike = {other[place] for other in known if len(other) == len(line)} - {None}
            if width is None and len(alike) != 1:
                message = "the width of this block of zeros cannot be told"
                raise ModelError(message, row.items[place].span, "write `zeros(rows, columns)`")
            widths.append(max(filter(None, alike), default=0) if width is None else width)
        found.append(widths)
        if sum(widths) != sum(found[0]):
            message = f"this row has {sum(widths)} columns, but the first has {sum(found[0])}"
            raise ModelError(message, row.span, "give all rows one width")
    return found


def _of_blocks(rows: list[tree.Listing], lines: list[list[_Block]], frame: Frame) -> Any:
    widths, vectors = _widths(rows, lines), frame.vectors
    placed: list[tuple[Any, Array]] = []
    top, whole_width = 0, sum(widths[0])
    for line, own in zip(lines, widths):
        for (value, height, _), left, width in zip(line, np.cumsum([0, *own]), own):
            places = (top + np.arange(height))[:, None] * whole_width + left + np.arange(width)
            placed.append((value, places.ravel()))
        top += line[0][1] if line else 0
    shape, length = (top, whole_width), top * whole_width
    if length > MOST_LISTED:
        firsts = np.arange(len(vectors.owners(length)), step=length)[:, None]
        branches = [(vectors.packed(v, len(at)), (firsts + at).ravel()) for v, at in placed]
        return Packed(shape, algebra.merge(branches, frame.count * length))
    elements: list[Any] = [0.0] * length
    for value, places in placed:
        for place, element in zip(places.tolist(), vectors.listed(value, len(places))):
            elements[place] = element
    return Listed(shape, elements)
