"""An expression at points in time: as an expression in a grid's variables or, where those are
given numbers, as numbers."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from almdsl.errors import ModelError, Span
from almdsl.ir import algebra
from almdsl.ir.addends import grouped_rows
from almdsl.ir.blocks import Block, block_at
from almdsl.ir.columns import Array, first_true, show_atom, spread
from almdsl.ir.expressions import (
    Apply,
    Definition,
    Expression,
    Fetch,
    Linked,
    Merge,
    Named,
    Operand,
    Read,
    Reduce,
    Table,
    Take,
)
from almdsl.ir.folding import folded
from almdsl.ir.members import Members, Progression
from almdsl.ir.time import CLOCK, Functional, Rate, is_functional
from almdsl.ir.walk import in_order
from almdsl.passes.time.bases import Basis, continuous, radau
from almdsl.passes.time.mesh import PLAIN, Grid

_SLACK = 1e-9  # Of a phase. A time may lie this far outside it.


class Points:
    """Times, each as an interval and how far into it. They keep what was computed at them."""

    def __init__(self, intervals: Array, offsets: Array) -> None:
        self.intervals, self.offsets, self.count = intervals, offsets, len(intervals)
        self.known: dict[Any, Any] = {}

    @classmethod
    def in_each(cls, intervals: int, offsets: Array) -> "Points":
        return cls(np.repeat(np.arange(intervals), len(offsets)), np.tile(offsets, intervals))

    def weights(self, basis: Basis, of_slopes: bool = False) -> Array:
        if (key := (basis, of_slopes)) not in self.known:
            self.known[key] = (basis.slopes if of_slopes else basis.values)(self.offsets)
        return self.known[key]  # type: ignore[no-any-return]

    def every(self, rows: int) -> "Entries":
        """All of so many rows at the first point, then all at the next, and so on."""
        which = np.repeat(np.arange(self.count), rows)
        return Entries(self, np.tile(np.arange(rows), self.count), which)


class Entries:
    """Entry k is row `rows[k]` of an expression at the point numbered `which[k]`."""

    def __init__(self, points: Points, rows: Array, which: Array) -> None:
        self.points, self.rows, self.which, self.count = points, rows, which, len(rows)
        self.known = points.known.setdefault((rows.tobytes(), which.tobytes()), {})

    def at(self, rows: Array, kept: Array | slice = slice(None)) -> "Entries":
        return Entries(self.points, rows, self.which[kept])

    @cached_property
    def of_one_row(self) -> "Entries":
        return self.at(np.zeros(self.count, dtype=np.intp))

    @property
    def intervals(self) -> Array:
        return np.asarray(self.points.intervals[self.which])


def rows_of(value: Operand) -> int:
    return max(value.count, 1) if isinstance(value, Expression) else int(np.size(value))


def _take(value: Any, rows: Array) -> Any:
    return algebra.take(value, rows % rows_of(value))


class Expansion:
    """Without `values` and `inputs` it gives expressions. `conditions` gathers what those need:
    each is a value that must lie from 0 to 1, and where it comes from."""

    def __init__(self, grid: Grid, values: Array | None = None, inputs: Array | None = None):
        self.grid, self.time, self.mesh = grid, grid.time, grid.mesh
        self.values, self.inputs = values, inputs
        self.conditions: list[tuple[Expression, Span | None]] = []
        self._timeless: dict[Expression, Any] = {}
        self._tables: dict[Table, Table] = {}
        self._has_rate: dict[Expression, bool] = {}
        count, (nodes, weights) = self.mesh.intervals, radau(self.mesh.degree)
        if self.mesh.substeps:  # Shooting knows only the ends of an interval: the trapezoidal rule.
            nodes, weights = np.array([0.0, 1.0]), np.array([0.5, 0.5])
        self.nodes, self.weights = Points.in_each(count, nodes), np.tile(weights, count)
        self.ends = Points(np.array([0, count - 1]), np.array([0.0, 1.0]))

    # ---- What does not vary with time

    def timeless(self, value: Operand) -> Any:
        known = self._timeless
        if not isinstance(value, Expression) or not (value.varies or self.inputs is not None):
            return value

        def stops_at(node: Expression) -> bool:
            return node in known or is_functional(node) or not (node.varies or is_numeric)

        is_numeric = self.inputs is not None
        for node in in_order([value], stops_at) if value not in known else ():
            if node in known:
                continue
            if isinstance(node, Functional):
                known[node] = self._functional(node)
            elif not (node.varies or is_numeric):
                known[node] = node
            elif isinstance(node, Read):
                known[node] = self._read_timeless(node)
            else:
                own = tuple(known[o] if isinstance(o, Expression) else o for o in node.operands)
                known[node] = self._over(node, own)
        return known[value]

    def take_as_known(self, values: Mapping[Expression, Any]) -> None:
        self._timeless.update(values)

    def _read_timeless(self, node: Read) -> Any:
        if node.varies:
            return self.read(self.grid.places[node.positions])
        assert self.inputs is not None
        return algebra.take(self.inputs, np.atleast_1d(node.positions))

    def read(self, positions: Any) -> Any:
        positions = np.atleast_1d(positions)
        if self.values is not None:
            return algebra.take(self.values, positions)
        return Read(positions.item(0) if len(positions) == 1 else positions, True)

    def _over(self, node: Expression, operands: tuple[Any, ...]) -> Any:
        if isinstance(node, Fetch) and self.inputs is not None:
            table = node.table
            if table not in self._tables:
                self._tables[table] = Table(self.timeless(table.value), table.length)
            return algebra.fetch(self._tables[table], np.nan_to_num(operands[0]))
        made = folded(node, operands)
        if isinstance(made, Expression) and made.span is None:
            made.span = node.span
        return made

    @cached_property
    def first(self) -> Any:
        return self.timeless(self.time.first)

    @cached_property
    def durations(self) -> Any:
        last = self.timeless(self.time.last)
        return last if algebra.is_number(self.first, 0) else algebra.subtract(last, self.first)

    # ---- The clock

    def _span(self, phases: Array, intervals: Array) -> tuple[Any, Any, Array, Array]:
        """Where the stretch between switches begins and how long it is, now and in the mesh."""
        anchors = self.mesh.knots[self.mesh.kinds != PLAIN]
        before, after = (side[phases, intervals] for side in self.mesh.spans())
        assert self.grid.switches
        begin, end = (self.read(self.grid.switches.first + side) for side in (before, after))
        return (
            begin,
            algebra.subtract(end, begin),
            anchors[before],
            anchors[after] - anchors[before],
        )

    @property
    def _moves(self) -> bool:
        return self.grid.switches is not None and self.values is None

    def lengths(self, phases: Array, intervals: Array) -> Any:
        """How long these intervals last."""
        widths: Any = self.mesh.widths[phases, intervals]
        if self._moves:
            _, length, _, in_mesh = self._span(phases, intervals)
            widths = algebra.multiply(widths / in_mesh, length)
        elif np.ptp(widths) <= 1e-12 * widths[0]:
            widths = widths.item(0)
        return algebra.multiply(widths, _take(self.durations, phases))

    def clock(self, phases: Array, intervals: Array, offsets: Array) -> Any:
        fractions: Any = self.mesh.knots[phases, intervals]
        fractions = fractions + offsets * self.mesh.widths[phases, intervals]
        if self._moves:
            begin, length, was, in_mesh = self._span(phases, intervals)
            fractions = algebra.add([begin, algebra.multiply((fractions - was) / in_mesh, length)])
        elapsed = algebra.multiply(fractions, _take(self.durations, phases))
        if algebra.is_number(self.first, 0):
            return elapsed
        return algebra.add([_take(self.first, phases), elapsed])

    def phases(self, value: Operand, rows: Array) -> Array:
        """A row that does not vary has the same value in any phase, and gets the first."""
        own = self.time.phases_of(value)
        return np.zeros(len(rows), np.intp) if own is None else own[rows % len(own)].clip(0)

    # ---- Values at points

    def along(self, value: Operand, entries: Entries) -> Any:
        if not isinstance(value, Expression) or self.time.phases_of(value) is None:
            return _take(self.timeless(value), entries.rows)
        entries = entries.of_one_row if value.count <= 1 else entries
        if value not in entries.known:
            entries.known[value] = self._along(value, entries)
        return entries.known[value]

    def _along(self, node: Expression, entries: Entries) -> Any:
        if isinstance(node, Read):
            return self.function(node, entries)
        if isinstance(node, Rate):
            lengths = self.lengths(self.phases(node, entries.rows), entries.intervals)
            return algebra.divide(self._change(node, entries), lengths)
        if isinstance(node, Take | Reduce | Merge):
            return self._rearranged(node, entries)
        if isinstance(node, Definition | Linked):
            return self._shared(node, entries)
        return self._over(node, tuple(self.along(operand, entries) for operand in node.operands))

    def _rearranged(
        self, node: Take | Reduce | Merge, entries: Entries, phases: Array | None = None
    ) -> Any:
        """Given the `phases` of the entries, it is times the lengths of their intervals."""

        def expand(operand: Operand, inner: Array, uses: Array | slice) -> Any:
            own = entries.at(inner, uses)
            return (
                self.along(operand, own)
                if phases is None
                else self._scaled(operand, own, phases[uses])
            )

        rows = entries.rows
        if isinstance(node, Take):
            return expand(node.operands[0], node.rows[rows], slice(None))
        if isinstance(node, Reduce):
            inner, uses = grouped_rows(node.owners, node.count, rows)
            if len(uses) == 0:
                return node.empty
            body = expand(node.operands[0], inner, uses)
            if node.name == "add":
                return algebra.total(body, uses, entries.count)
            return algebra.fold(node.name, body, uses, entries.count, node.empty)
        branches = []
        for operand, filled in zip(node.operands, node.rows):
            inner, uses = grouped_rows(filled, node.count, rows)
            if len(uses):
                branches.append((expand(operand, inner, uses), uses))
        return algebra.merge(branches, entries.count) if branches else 0.0

    def _shared(self, node: Definition | Linked, entries: Entries) -> Any:
        """It is computed once for each row and point, however often it is read."""
        rows = rows_of(node)
        distinct, uses = np.unique(entries.which * rows + entries.rows, return_inverse=True)
        once = Entries(entries.points, distinct % rows, distinct // rows)
        if once.known is not entries.known:
            return _take(self.along(node, once), uses)
        value = self.along(node.operands[0], entries)
        if isinstance(node, Linked):
            return algebra.linked(value)
        members = Members([Progression(1.0, 1.0, entries.count)] * (entries.count > 1))
        return algebra.defined(Block(node.block.name, node.block.span, members, 0), None, value)

    def function(self, node: Read, entries: Entries) -> Any:
        """The value of a clock, a state, a control or an algebraic variable."""
        if self.time.role_of(node) == CLOCK:
            offsets = entries.points.offsets[entries.which]
            return self.clock(self.phases(node, entries.rows), entries.intervals, offsets)
        weights, positions = self._coefficients(node, entries, False)
        if self.values is not None:
            return (weights * self.values[positions]).sum(axis=1)
        is_read = weights != 0
        if is_read.sum() == entries.count:
            return self.read(positions[is_read])
        terms = [algebra.multiply(w, self.read(own)) for w, own in zip(weights.T, positions.T)]
        if entries.count == 1:
            terms = [
                algebra.multiply(w, self.read(p)) for w, p in zip(*weights.tolist(), *positions)
            ]
        return algebra.named("between", algebra.add(terms))

    def _coefficients(self, node: Read, entries: Entries, of_slopes: bool) -> tuple[Array, Array]:
        written = np.atleast_1d(node.positions)
        block = block_at(self.grid.program.variables, written.item(0))
        basis, positions = self.grid.pieces[block.name]
        members = written[entries.rows % len(written)] - block.first
        weights = entries.points.weights(basis, of_slopes)[entries.which]
        return weights, positions[entries.intervals, :, members]

    def _change(self, node: Rate, entries: Entries) -> Any:
        """A rate times its interval's length, which is linear in the state's values."""
        read = node.operands[0]
        assert isinstance(read, Read)
        weights, positions = self._coefficients(read, entries, True)
        terms = algebra.multiply(weights.ravel(), self.read(positions.ravel()))
        owners = np.repeat(np.arange(entries.count), weights.shape[1])
        return algebra.total(terms, owners, entries.count)

    # ---- Differential equations

    def has_rate(self, value: Operand) -> bool:
        known = self._has_rate
        if not isinstance(value, Expression):
            return False
        for node in in_order([value], lambda n: n in known or is_functional(n) or not n.varies):
            if node not in known:
                inner = (known.get(o, False) for o in node.operands if isinstance(o, Expression))
                known[node] = isinstance(node, Rate) or (not is_functional(node) and any(inner))
        return known[value]

    def times_length(self, value: Operand, entries: Entries) -> Any:
        """The value times its interval's length. That cancels the division in each rate, and keeps
        an equation well scaled however short the interval."""
        return self._scaled(value, entries, self.phases(value, entries.rows))

    def _scaled(self, node: Operand, entries: Entries, phases: Array) -> Any:
        if isinstance(node, Rate):
            return self._change(node, entries)
        if isinstance(node, Expression) and self.has_rate(node):
            first, last = node.operands[0], node.operands[-1]
            name = node.name if isinstance(node, Apply | Reduce) else ""
            own = entries.of_one_row if node.count <= 1 else entries
            if isinstance(node, Take | Merge) or (isinstance(node, Reduce) and name == "add"):
                return self._rearranged(node, own, phases)
            if isinstance(node, Named | Definition):
                return self._scaled(first, own, phases)
            if name in ("add", "neg"):
                return self._over(node, tuple(self._scaled(o, own, phases) for o in node.operands))
            if name in ("mul", "div") and not self.has_rate(last):
                return self._over(node, (self._scaled(first, own, phases), self.along(last, own)))
            if name == "mul" and not self.has_rate(first):
                return self._over(node, (self.along(first, own), self._scaled(last, own, phases)))
        return algebra.multiply(self.lengths(phases, entries.intervals), self.along(node, entries))

    # ---- Numbers made of functions

    def _functional(self, node: Functional) -> Any:
        value, count = node.operands[0], rows_of(node)
        rows = np.arange(count)
        if node.name == "integral":
            entries = self.nodes.every(count)
            lengths = self.lengths(self.phases(value, entries.rows), entries.intervals)
            weights = algebra.multiply(self.weights[entries.which], lengths)
            terms = algebra.multiply(weights, self.along(value, entries))
            return algebra.total(terms, entries.rows, count)
        if node.name != "at":
            end = np.full(count, int(node.name == "final"))
            return _single(self.along(value, Entries(self.ends, rows, end)))
        phases = self.phases(value, rows)
        fractions = self.fractions(self.timeless(node.operands[1]), phases)
        if isinstance(fractions, Expression):
            self.conditions.append((fractions, node.span))
            return self._at_any_time(node, phases, algebra.named("fraction", fractions))
        fractions = spread(fractions, count)
        outside = first_true(np.abs(fractions - 0.5) > 0.5 + _SLACK)
        if outside is not None and self.values is None:
            when = show_atom(spread(node.operands[1], count).item(outside))  # type: ignore[arg-type]
            message = f"the time {when} is outside `{self.time.phase_name(phases[outside])}`"
            raise ModelError(message, node.span, "lengthen the span, or leave this time out")
        intervals, offsets = self.mesh.locate(phases, fractions.clip(0, 1))
        offsets = np.where(np.abs(offsets - np.rint(offsets)) < _SLACK, np.rint(offsets), offsets)
        if self.mesh.substeps and (offsets % 1).any():
            self._refuse_shooting(node)
        found = self.along(value, Entries(Points(intervals, offsets), rows, rows))
        if outside is not None:
            found = np.where(np.abs(fractions - 0.5) > 0.5 + _SLACK, np.nan, found)
        return _single(found)

    def fractions(self, when: Any, phases: Array) -> Any:
        elapsed = algebra.subtract(when, _take(self.first, phases))
        return algebra.divide(elapsed, _take(self.durations, phases))

    def _refuse_shooting(self, node: Functional) -> None:
        message = "shooting knows the states only at its knots, and this time may not be one"
        raise ModelError(message, node.span, "use collocation, with `hold_controls` if need be")

    def _at_any_time(self, node: Functional, phases: Array, fractions: Any) -> Any:
        """The polynomial through the values in each interval, of which a test picks one."""
        if self.mesh.substeps:
            self._refuse_shooting(node)
        count, last, basis = len(phases), self.mesh.intervals - 1, continuous(self.mesh.degree)
        intervals, rows = np.divmod(np.arange((last + 1) * count), count)
        begin, end = (self.mesh.knots[phases[rows], intervals + k] for k in (0, 1))
        when = _take(fractions, rows)
        offset = algebra.named("offset", algebra.divide(algebra.subtract(when, begin), end - begin))
        terms = []
        for own in basis.nodes.tolist():
            points = Points.in_each(last + 1, np.array([own]))
            term = self.along(node.operands[0], Entries(points, rows, intervals))
            for other in basis.nodes[basis.nodes != own].tolist():
                factor = algebra.multiply(1 / (own - other), algebra.subtract(offset, other))
                term = algebra.multiply(term, factor)
            terms.append(term)
        value = algebra.add(terms)
        for test, knots, is_open in ((">", begin, intervals == 0), ("<=", end, intervals == last)):
            limit = np.where(is_open, 1e9 * (2 * knots - 1), knots)
            value = algebra.apply(
                "select", algebra.seam(algebra.apply(test, when, limit)), value, 0.0
            )
        return algebra.total(value, rows, count)


def _single(value: Any) -> Any:
    return value.item(0) if isinstance(value, np.ndarray) and len(value) == 1 else value
