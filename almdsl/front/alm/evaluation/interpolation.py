"""`lookup(knots, values, t)` and `spline(knots, values, t)`, and both in two dimensions."""

import math
from textwrap import shorten
from typing import Any, NamedTuple

import numpy as np

from almdsl.errors import Diagnostic, ModelError, Span, counted
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.vectors import shape_of
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import Array, first_true, show_atom, show_shape, spread
from almdsl.ir.digests import row_digests
from almdsl.ir.expressions import Expression, Operand, Parameter, Table, varies
from almdsl.ir.interpolation import Stored, as_call, interpolated, with_curvatures
from almdsl.ir.tangents import Independent
from almdsl.ir.walk import in_order

INTERPOLATIONS = ("lookup", "spline")
_SORTING = "list the knots from the smallest to the largest, each once, and the values to match"


class _Argument(NamedTuple):
    """The distinct arrays that an argument has in the rows of a frame, and each row's number."""

    table: Table
    shape: tuple[int, ...]
    which: Array
    span: Span

    def stored(self, which: Array) -> Stored:
        return _stored(self.table, math.prod(self.shape), which)


def _stored(table: Table, length: int, which: Array) -> Stored:
    firsts = 1.0 * length * which
    return Stored(table, length, firsts.item(0) if (which == which[0]).all() else firsts)


def _distinct(lines: Array) -> tuple[Array, Array]:
    """The first of each kind of line, and the kind of each line."""
    if (lines == lines[0]).all():
        return np.zeros(1, dtype=np.intp), np.zeros(len(lines), dtype=np.intp)
    _, firsts, kinds = np.unique(lines, axis=0, return_index=True, return_inverse=True)
    return firsts, kinds.ravel()


class Interpolations:
    """A table is stored once, however many calls, rows and stages of an integrator use it."""

    def __init__(self, evaluator: Context) -> None:
        self._evaluator = evaluator
        self._tables: dict[bytes, Table] = {}
        self._curvatures: dict[tuple[object, ...], list[Table]] = {}

    def evaluate(self, node: tree.Call, frame: Frame) -> Any:
        if len(node.arguments) not in (3, 5):
            message = f"`{node.name}` takes 3 or 5 arguments, not {len(node.arguments)}"
            remedy = f"write `{node.name}(knots, values, t)` or `{node.name}(xs, ys, values, x, y)`"
            raise ModelError(message, node.span, remedy)
        dimensions = len(node.arguments) // 2
        given, coordinates = node.arguments[: dimensions + 1], node.arguments[dimensions + 1 :]
        *knots, values = arguments = [self._argument(argument, frame) for argument in given]
        _check_shapes(knots, values)
        for argument in arguments:
            self._check_entries(argument, argument is not values, frame)
        point = [self._evaluator.number(coordinate, frame) for coordinate in coordinates]
        stored = [argument.stored(argument.which) for argument in arguments]
        if node.name == "spline":
            stored += self._curvatures_of(arguments)
        else:
            self._evaluator.note_kink(point, node.span, "`lookup`", "`spline` is smooth")
        texts = (shorten(argument.span.text, 40, placeholder=" ...") for argument in given)
        head = f"{node.name}({', '.join(texts)}"

        def at(*operands: Any) -> Any:
            own = [s._replace(first=first) for s, first in zip(stored, operands[dimensions:])]
            call = own[:dimensions], own[dimensions:], operands[:dimensions]
            return as_call(head, *call, interpolated(*call))

        result = frame.vectors.elementwise(at, [*point, *(s.first for s in stored)])
        return self._evaluator.defined(result, node, frame)

    def _argument(self, node: tree.Expression, frame: Frame) -> _Argument:
        evaluator, rows = self._evaluator, np.arange(frame.count)
        if frame.count > 1 and (distinct := frame.distinct(evaluator.scope.mentions(node))):
            frame, rows = distinct
        value = evaluator.number(node, frame)
        length = math.prod(shape_of(value))
        elements = frame.vectors.packed(value, length) if length else 0.0
        if varies(elements) or any(
            isinstance(n, Parameter | Independent) for n in in_order([elements])
        ):
            what = (
                "variables"
                if varies(elements)
                else "the state of an integrator, or what is differentiated by"
            )
            remedy = "give its knots and values by parameters or inputs"
            raise ModelError(f"a table cannot depend on {what}", node.span, remedy)
        digests = row_digests(elements, frame.count * length).reshape(frame.count, length)
        firsts, kinds = _distinct(digests)
        if (key := digests[firsts].tobytes()) not in self._tables:
            kept = (firsts[:, None] * length + np.arange(length)).ravel()
            entries = algebra.take(elements, kept)
            is_known = not isinstance(entries, Expression)
            self._tables[key] = Table(
                spread(entries, len(kept)) if is_known else entries, len(kept)
            )
        return _Argument(self._tables[key], shape_of(value), kinds[rows], node.span)

    def _check_entries(self, argument: _Argument, are_knots: bool, frame: Frame) -> None:
        table, length = argument.table, math.prod(argument.shape)
        places = np.arange(table.length, dtype=float)
        is_finite = algebra.apply("<", algebra.apply("abs", algebra.fetch(table, places)), np.inf)
        message = f"these {'knots' if are_knots else 'values'} are not all finite"
        self._require(is_finite, places, argument, frame, message, "give finite numbers")
        if are_knots:
            places = places[places % length < length - 1]
            before, after = algebra.fetch(table, places), algebra.fetch(table, places + 1)
            rises, message = algebra.apply("<", before, after), "these knots do not increase"
            if not isinstance(rises, Expression) and (at := first_true(rises == 0)) is not None:
                message += f": {show_atom(after.item(at))} follows {show_atom(before.item(at))}"
            self._require(rises, places, argument, frame, message, _SORTING)

    def _require(
        self,
        holds: Operand,
        places: Array,
        argument: _Argument,
        frame: Frame,
        message: str,
        remedy: str,
    ) -> None:
        """`holds` has a row for each of these places of the table."""
        if isinstance(holds, Expression):
            key = argument.table, argument.shape, message
            if key not in self._evaluator.requirements:
                faults = algebra.total(algebra.apply("not", holds), np.zeros(len(places), int), 1)
                fault = Diagnostic(f"{message} for the inputs given", argument.span, remedy)
                self._evaluator.requirements[key] = algebra.apply("=", faults, 0.0), fault
        elif (at := first_true(holds == 0)) is not None:
            row = int(np.argmax(argument.which == places[at] // math.prod(argument.shape)))
            raise ModelError(message + frame.where(row), argument.span, remedy)

    def _curvatures_of(self, arguments: list[_Argument]) -> list[Stored]:
        choices = np.column_stack([argument.which for argument in arguments])
        firsts, kinds = _distinct(choices)
        key = (choices[firsts].tobytes(), *((a.table, a.shape) for a in arguments))
        *axes, values = (argument.stored(argument.which[firsts]) for argument in arguments)
        if key not in self._curvatures:
            self._curvatures[key] = with_curvatures(axes, values, len(firsts))
        return [_stored(table, values.length, kinds) for table in self._curvatures[key]]


def _check_shapes(knots: list[_Argument], values: _Argument) -> None:
    for axis in knots:
        if len(axis.shape) != 1 or axis.shape[0] < 2:
            message = f"this is {show_shape(axis.shape)}, but knots are a vector of at least 2"
            raise ModelError(message, axis.span, "the knots come first, and the point last")
    needed = tuple(axis.shape[0] for axis in knots)
    if values.shape != needed:
        counts = " by ".join([*map(str, needed[:-1]), counted(needed[-1], "knot")])
        remedy = "give a value for each knot"
        if len(knots) > 1:
            remedy = "give a row for each of the first knots, and a column for each of the second"
        message = f"this is {show_shape(values.shape)}, but there are {counts}"
        raise ModelError(message, values.span, remedy)
