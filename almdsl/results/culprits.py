"""Find the operation that leaves a constraint or the objective with no value, or no derivative.

A lowered model has lost the places of its operations, so the program is evaluated, node by node.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from almdsl.errors import Span
from almdsl.ir import algebra
from almdsl.ir.columns import Array
from almdsl.ir.expressions import (
    Apply,
    Component,
    Expression,
    Fetch,
    Function,
    Merge,
    Operand,
    Read,
    Reduce,
    Root,
    RungeKutta,
    Take,
    varies,
)
from almdsl.ir.integrators import STAGE_WEIGHTS, stage_rates
from almdsl.ir.operations import NUMBERS, ON_NUMBERS, OPERATORS
from almdsl.ir.operator import Trend
from almdsl.ir.program import Constraints, Program
from almdsl.ir.ranges import at_rows, rows_of
from almdsl.ir.walk import in_order

# The surest cause comes first: a pole or an overflow is harmless in a formula with a stable form.
OUTSIDE_DOMAIN, POLE, NO_SLOPE, OVERFLOW = range(4)
_NAMES = {"pow": "a power", "mul": "a product", "add": "a sum", "div": "a division"}
_NAMES |= {"quotient": "a division", "norm": "a norm"}
_NEAR_OVERFLOW = 1e150  # Second derivatives have its square.


class Culprit(NamedTuple):
    kind: int
    text: str
    span: Span | None


class Culprits:
    """Of a program at one point."""

    def __init__(self, program: Program, point: Array, inputs: Array) -> None:
        self._program, self._values = program, _Values({}, point, inputs)

    def of_row(self, position: int, lacks_value: bool) -> Culprit | None:
        """`position` is that of a constraint, or of the objective after the last of them."""
        program = self._program
        wanted: list[tuple[Operand, Array]] = []
        if position == program.constraint_count:
            wanted.append((program.objective.body, np.zeros(1, np.intp)))
        for statement in program.statements:
            if isinstance(statement, Constraints):
                for part in statement.body:
                    positions = np.atleast_1d(part.positions_in(statement.block))
                    wanted.append((part.value, np.flatnonzero(positions == position)))
        return min(self._found(wanted, lacks_value), key=lambda found: found.kind, default=None)

    def overflow(self) -> Culprit | None:
        """Any operation that is at the end of the range of floating point, or close to it."""
        wanted = [(value, np.arange(rows_of(value))) for value in self._program.expressions()]
        varying = [(value, rows) for value, rows in wanted if value.varies]
        return next((c for c in self._found(varying, False) if c.kind == OVERFLOW), None)

    def _found(self, wanted: Sequence[tuple[Operand, Array]], lacks_value: bool) -> list[Culprit]:
        with np.errstate(all="ignore"):
            return list(self._values.culprits(wanted, lacks_value, None))


class _Values:
    """Of the nodes of a program, or of one call of a function."""

    def __init__(self, known: Mapping[Expression, Any], point: Array, inputs: Array) -> None:
        self._known, self._point, self._inputs = dict(known), point, inputs
        self._calls: dict[Expression, list[_Values]] = {}

    def of(self, value: Operand) -> Any:
        if not isinstance(value, Expression):
            return value
        for node in in_order([value], self._known.__contains__):
            if node not in self._known:
                operands = [
                    self._known[o] if isinstance(o, Expression) else o for o in node.operands
                ]
                self._known[node] = self._computed(node, operands)
        return self._known[value]

    def _computed(self, node: Expression, operands: list[Any]) -> Any:
        match node:
            case Read():
                return (self._point if node.varies else self._inputs)[node.positions]
            case Apply():
                return ON_NUMBERS[node.name](*map(np.asarray, operands))
            case Reduce(name="add"):
                terms = np.broadcast_to(operands[0], len(node.owners))
                return np.bincount(node.owners, terms, node.count)
            case Reduce():
                return algebra.fold(node.name, operands[0], node.owners, node.count, node.empty)
            case Take():
                return at_rows(operands[0], node.rows)
            case Merge():
                merged = np.zeros(node.count)
                for value, rows in zip(operands, node.rows):
                    merged[rows] = value
                return merged
            case Fetch():
                entries = np.broadcast_to(self.of(node.table.value), node.table.length)
                return entries.take(np.nan_to_num(operands[0]).astype(np.intp), mode="clip")
            case RungeKutta():
                return self._step(node, *operands)
            case Root():  # Only the engine finds the root. The equations are tried at the guess.
                self._call(node, node.equations, operands)
                return [np.nan] * len(node.equations.results)
            case Component():
                return operands[0][node.place]
        return operands[0]

    def _call(self, node: Expression, function: Function, arguments: Iterable[Any]) -> list[Any]:
        inner = _Values(dict(zip(function.parameters, arguments)), self._point, self._inputs)
        self._calls.setdefault(node, []).append(inner)
        return list(map(inner.of, function.results))

    def _step(self, node: RungeKutta, length: Any, *arguments: Any) -> list[Any]:
        state, others = arguments[: len(node.rate.results)], arguments[len(node.rate.results) :]

        def advance(weights: Sequence[float], rates: Sequence[Any]) -> list[Any]:
            means = (sum(w * k for w, k in zip(weights, own)) for own in zip(*rates))
            return [start + length * mean for start, mean in zip(state, means)]

        rates = stage_rates(lambda at: self._call(node, node.rate, [*at, *others]), state, advance)
        return advance(STAGE_WEIGHTS, rates)

    def culprits(
        self, wanted: Sequence[tuple[Operand, Array]], lacks_value: bool, span: Span | None
    ) -> Iterator[Culprit]:
        """From the wanted rows down. A missing value is followed only through missing ones."""
        used: dict[Expression, Array] = {}
        spans: dict[Expression, Span | None] = {}

        def use(value: Operand, rows: Array, above: Span | None) -> None:
            if isinstance(value, Expression) and len(rows):
                is_used = used.setdefault(value, np.zeros(rows_of(value), dtype=bool))
                is_used[rows if len(is_used) > 1 else 0] = True
                spans.setdefault(value, value.span or above)

        for value, rows in wanted:
            use(value, rows, span)
        nodes = in_order(used)
        for node in nodes:
            self.of(node)
        for node in reversed(nodes):
            if node not in used:
                continue
            rows = np.flatnonzero(used[node])
            if isinstance(node, RungeKutta | Root):
                results = (node.rate if isinstance(node, RungeKutta) else node.equations).results
                for call in self._calls[node]:
                    yield from call.culprits([(r, rows) for r in results], lacks_value, spans[node])
            elif lacks_value:
                rows = rows[~np.isfinite(at_rows(self._known[node], rows))]
            if isinstance(node, Apply) and len(rows):
                operands = [at_rows(self.of(operand), rows) for operand in node.operands]
                value = at_rows(self._known[node], rows)
                if fault := _fault_of(node, operands, value, lacks_value):
                    yield Culprit(*fault, spans[node])
            for operand, own in zip(node.operands, self._rows_read(node, rows)):
                use(operand, own, spans[node])

    def _rows_read(self, node: Expression, rows: Array) -> list[Array]:
        """Of each operand."""
        match node:
            case Apply(name="select"):
                holds = at_rows(self.of(node.operands[0]), rows) != 0
                return [rows[:0], rows[holds], rows[~holds]]
            case Reduce():
                return [np.flatnonzero(np.isin(node.owners, rows))]
            case Take():
                return [node.rows[rows]]
            case Merge():
                return [np.flatnonzero(np.isin(own, rows)) for own in node.rows]
        return [rows] * len(node.operands)


def _fault_of(
    node: Apply, operands: list[Array], value: Array, lacks_value: bool
) -> tuple[int, str] | None:
    """What the operation itself does wrong with finite operands, in the first row where it does."""
    name, first, last = node.name, operands[0], operands[-1]
    is_own = np.isfinite(operands).all(axis=0)
    entry, is_infinite = OPERATORS[name], np.isinf(value)
    if entry.arity == 1:
        # A function that has a trend has no pole inside its domain.
        may_grow = ~np.isin(first, entry.domain) & ((entry.trend is not Trend.NONE) | (first > 0))
        slope = entry.slope(0, NUMBERS, value, first) if entry.slopes else 0.0
        is_at_edge = np.isinf(slope) & ~is_infinite
    else:
        may_grow, is_at_edge = (last if name != "pow" else first) != 0, np.False_
    if name == "pow":
        is_at_edge = (first == 0) & (last > 0) & (last < 2) & (last != 1)
    is_first_huge = (np.abs(value) > _NEAR_OVERFLOW) & (np.abs(operands) <= _NEAR_OVERFLOW).all(0)
    faults = [
        (OUTSIDE_DOMAIN, np.isnan(value), "has no value for"),
        (POLE, is_infinite & ~may_grow, "is infinite for"),
        (OVERFLOW, is_infinite & may_grow, "overflows for"),
    ]
    if not lacks_value and varies(node):
        faults.append((NO_SLOPE, is_at_edge, "has no finite derivative at"))
        faults.append((OVERFLOW, is_first_huge, "nearly overflows for"))
    for kind, is_faulty, verb in faults:
        for row in np.flatnonzero(is_faulty & is_own)[:1]:
            if name in ("div", "quotient") and last[row] == 0:
                return kind, "a divisor is zero"
            numbers = " and ".join(f"{operand[row]:.6g}" for operand in operands[:2])
            return kind, f"{_NAMES.get(name, f'`{name}`')} {verb} {numbers}"
    return None
