"""Spell each continuous `if` and `lookup` with max(e, 0), so that it is solved as a kink.

one straight piece after another    one of them, and k max(s - b, 0) for each change k of slope
curved pieces                       the same terms, and the rest, which has a slope everywhere
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from almdsl.errors import Span
from almdsl.ir import algebra
from almdsl.ir.algebra import add, apply, multiply, negate, subtract
from almdsl.ir.expressions import (
    Abbreviated,
    Apply,
    Expression,
    Operand,
    varies,
)
from almdsl.ir.operations import COMPARISONS
from almdsl.ir.polylines import hinge, with_hinges
from almdsl.ir.polynomials import Atoms, Polynomial, as_operand
from almdsl.ir.program import Program
from almdsl.ir.ranges import Ranges, rows_of
from almdsl.ir.squares import squares_of
from almdsl.ir.switches import Pieces, carriers, first_comparison, is_test, pieces_of
from almdsl.ir.walk import in_order
from almdsl.passes.notes import notes_left
from almdsl.passes.recovery import Method, Rewritten

# Above so many bends in all its rows, a formula is left as it is if each bend is slight: in a fit
# to much data, or in a table that samples a curve. Their auxiliaries would cost more than they
# gain.
_MANY_BENDS = 1000
_MOST_KNOTS_OF_TIERS = 12
_LARGEST_SWITCH = 2000  # In nodes.
_LARGEST_PRODUCT = 100


def bend_switches(program: Program, _method: Method) -> Rewritten:
    nodes = [n for n in in_order(program.expressions(), lambda n: not n.varies) if n.varies]
    if not any(map(is_test, nodes)) and not any(map(_is_polyline, nodes)):
        return Rewritten(program)
    return Rewritten(_Bending(program, nodes).rewritten())


def _is_polyline(node: Expression) -> bool:
    return isinstance(node, Abbreviated) and node.polyline is not None


class _Bending:
    def __init__(self, program: Program, nodes: list[Expression]) -> None:
        self._program, self._nodes, self._atoms = program, nodes, Atoms()
        self._switched: set[Expression] = set()
        for node in nodes:
            is_comparison = isinstance(node, Apply) and node.name in COMPARISONS
            if is_comparison or any(map(self._is_switched, carriers(node))):
                self._switched.add(node)
        self._parts, self._pieces = cache(self._find_parts), cache(self._find_pieces)
        self._new: dict[Expression, Operand] = {}
        self._done: set[Span | None] = set()  # The places of the tests and tables that are gone.

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(self._program)

    def _is_in_large_fit(self, rows: int, bends: int) -> bool:
        has_much_data = rows * bends > _MANY_BENDS and rows > self._program.variable_count
        return has_much_data and squares_of(self._program.objective) is not None

    def _is_switched(self, value: Operand) -> bool:
        return isinstance(value, Expression) and value in self._switched

    def _new_form(self, value: Operand) -> Any:
        return self._new.get(value, value) if isinstance(value, Expression) else value

    def rewritten(self) -> Program:
        parts = self._plan()
        for node in self._nodes:
            operands = tuple(map(self._new_form, node.operands))
            if any(new is not old for new, old in zip(operands, node.operands)):
                self._new[node] = rebuilt = node.over(operands)
                rebuilt.span = node.span
            if node in parts:
                self._new[node] = add([self._part(node, *part) for part in parts[node]])
            elif _is_polyline(node) and (bent := self._of_polyline(node)) is not None:
                self._new[node] = bent
                self._done.add(node.span)
        if not self._new:
            return self._program
        program = self._program.changed(self._new_form)
        return replace(program, kinks=notes_left(program, self._done))

    # ---- From the outside in, so that a chain of `if` is taken whole

    def _plan(self) -> dict[Expression, list[tuple[Operand, Pieces | None]]]:
        """Each node that is to be rewritten, as a sum of parts."""
        wanted, plans = set(self._program.expressions()), {}
        for node in reversed(self._nodes):
            if node not in wanted:
                continue
            parts = [
                (part, self._pieces(part) if is_own else None) for part, is_own in self._parts(node)
            ]
            below: list[Operand] = list(node.operands[isinstance(node, Abbreviated) :])
            if any(pieces for _, pieces in parts):
                plans[node] = parts
                if all(pieces.is_continuous.all() for _, pieces in parts if pieces):
                    below = [own for part in parts for own in self._read_by(*part)]
            wanted.update(value for value in below if isinstance(value, Expression))
        return plans

    def _find_parts(self, node: Expression) -> list[tuple[Any, bool]]:
        """Each says whether it is a switch. CasADi writes one as a sum over its branches."""
        if node not in self._switched or not isinstance(node, Apply):
            return []
        if node.name in ("mul", "div"):  # A factor that jumps may do so where another is zero.
            is_own = node.size <= _LARGEST_PRODUCT and any(map(self._jumps, carriers(node)))
            return [(node, True)] if is_own else []
        if node.name != "add":
            return [(node, True)] if node.name == "select" else []
        alike: dict[object, list[Any]] = defaultdict(list)
        for term in node.operands:
            alike[self._is_switched(term) and self._compared_in(term)].append(term)
        return [(add(terms), bool(key) and len(terms) > 1) for key, terms in alike.items()]

    def _jumps(self, value: Any) -> bool:
        if not self._is_switched(value) or is_test(value):
            return is_test(value)
        if not (parts := self._parts(value)):
            return any(map(self._jumps, carriers(value)))
        return any(not self._pieces(own) if is_own else self._jumps(own) for own, is_own in parts)

    def _compared_in(self, term: Operand) -> frozenset[object]:
        sides = first_comparison(term, self._switched).operands
        nodes = in_order(sides, lambda node: not isinstance(node, Apply) and not carriers(node))
        leaves = (n for n in nodes if n.varies and not isinstance(n, Apply) and not carriers(n))
        return frozenset(monomial for leaf in leaves for monomial in self._atoms.of(leaf))

    def _find_pieces(self, part: Any) -> Pieces | None:
        self._switched.add(part)
        if part.size > _LARGEST_SWITCH:
            return None
        pieces = pieces_of(part, self._switched, self._atoms)
        return pieces if pieces and all(self._is_safe(b.change) for b in pieces.bends) else None

    def _is_safe(self, formula: Polynomial) -> bool:
        """A test may be there to keep a formula away from where it has no value."""
        return all(map(self._ranges.is_finite_everywhere, self._atoms.nodes_in(formula)))

    def _read_by(self, part: Any, pieces: Pieces | None) -> list[Operand]:
        if pieces is None:
            return list(part.operands) if self._is_new(part) else [part]
        operands = (operand for node in pieces.opened for operand in node.operands)
        return [o for o in operands if isinstance(o, Expression) and o not in pieces.opened]

    def _is_new(self, part: Operand) -> bool:
        """A sum of some of a node's terms."""
        return isinstance(part, Expression) and part.varies and part.serial > self._nodes[-1].serial

    # ---- The new expressions

    def _part(self, node: Expression, part: Any, pieces: Pieces | None) -> Any:
        as_written = self._new_form(part)
        if self._is_new(part):
            as_written = add([self._new_form(term) for term in part.operands])
        if pieces is None:
            return as_written
        bent = self._of_pieces(part, pieces, node.span or pieces.comparison.span)
        if pieces.is_continuous.all():
            return bent
        rows = np.flatnonzero(pieces.is_continuous), np.flatnonzero(~pieces.is_continuous)
        branches = [(algebra.take(v, own), own) for v, own in zip((bent, as_written), rows)]
        return algebra.merge(branches, rows_of(part))

    def _of_pieces(self, part: Expression, pieces: Pieces, span: Span | None) -> Any:
        bends = [(k, bend) for k, bend in enumerate(pieces.bends) if bend.change]
        seamed = self._with_seams(part, pieces.opened, {})
        if self._is_in_large_fit(rows_of(part), len(bends)):
            return seamed
        self._done |= {node.span for node in pieces.opened}
        formulas = (pieces.formulas or []) if bends else []
        # From a piece that is zero, the kinks are seen to vanish, as in (if x > 0 then x else 0)^2.
        base = min(range(len(formulas)), key=lambda k: len(formulas[k]), default=0)
        if formulas and self._is_safe(formulas[base]):
            terms = (
                [self._atoms.expression(formulas[base], self._new_form)] if formulas[base] else []
            )
        else:
            formulas, base, terms = [], 0, [seamed]
        left, right = (self._new_form(o) for o in pieces.comparison.operands)
        s = algebra.named("", subtract(left, right))
        for number, bend in bends:
            place = as_operand(np.nan_to_num(bend.place, posinf=0, neginf=0))
            lead = s if algebra.is_number(place, 0) else subtract(s, place)
            bent = hinge(lead if number >= base else negate(lead), span)
            if not formulas:
                is_past = algebra.seam(apply(">", lead, 0.0))
                bent = subtract(bent, apply("select", is_past, lead, 0.0))
            terms.append(multiply(self._atoms.expression(bend.change, self._new_form), bent))
        return add(terms)

    def _with_seams(self, value: Operand, opened: set[Expression], known: dict[Any, Any]) -> Any:
        """As written, but with its tests marked as no jumps."""
        if not isinstance(value, Expression) or value not in opened:
            return self._new_form(value)
        if is_test(value):
            return algebra.seam(value)
        if value not in known:
            operands = tuple(self._with_seams(o, opened, known) for o in value.operands)
            known[value] = value.over(operands)
            known[value].span = value.span
        return known[value]

    def _of_polyline(self, node: Any) -> Any:
        point, count = [self._new_form(own) for own in node.operands[1:]], rows_of(node)
        lengths = [axis.length for axis, own in zip(node.polyline, point) if varies(own)]
        bends = sum(length - 2 for length in lengths)
        is_curve = math.prod(lengths) > _MOST_KNOTS_OF_TIERS and count * bends > _MANY_BENDS
        if not bends or is_curve or self._is_in_large_fit(count, bends):
            return None
        return with_hinges(node.polyline, point, count, node.span)
