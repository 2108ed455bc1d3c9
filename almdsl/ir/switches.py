"""See whether an expression with tests in it is continuous, and by how much its slope changes.

The tests must all compare one quantity s with numbers, which cut its axis into *pieces*. Where two
pieces meet, at s = b, their difference is divided by s - b. No remainder means no jump, and the
quotient there is the change of slope.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from almdsl.ir import algebra
from almdsl.ir.columns import Array
from almdsl.ir.duals import Dual, on_duals, value_of
from almdsl.ir.expressions import Apply, Definition, Expression, Named, Operand, Take, varies
from almdsl.ir.kinks import unwrapped
from almdsl.ir.operations import COMPARISONS, ON_NUMBERS
from almdsl.ir.polynomials import (
    Atoms,
    NoPolynomialError,
    Polynomial,
    constant,
    divided,
    is_zero,
    leading,
    plus,
    times,
)
from almdsl.ir.ranges import rows_of

_CONNECTIVES = ("and", "or", "not")
_HIGHEST_OPENED_POWER = 4
_LARGEST_OPENED = 400
_VERTICAL = 1e50  # A computed slope above this stands for an infinite one.


def is_test(node: Operand) -> bool:
    return isinstance(node, Apply) and node.varies and node.name in (*COMPARISONS, *_CONNECTIVES)


def carriers(node: Expression) -> tuple[Operand, ...]:
    """The operands through which a test switches the node between polynomials."""
    if isinstance(node, Named):
        return () if node.name == algebra.SEAM else node.operands
    if not isinstance(node, Apply):
        return ()
    if node.name == "div":
        divisor = node.operands[1]
        return (
            node.operands if _is_choice(divisor) else () if varies(divisor) else node.operands[:1]
        )
    return node.operands if node.name in ("add", "neg", "mul", "select", *_CONNECTIVES) else ()


def _is_choice(value: Operand) -> bool:
    """An `if`, which CasADi writes as a sum of two."""
    node = unwrapped(value)
    first = unwrapped(node.operands[0]) if isinstance(node, Apply) and node.name == "add" else node
    return isinstance(first, Apply) and first.name == "select"


def polynomial_of(value: Operand, atoms: Atoms) -> Polynomial:
    return _Analysis(set(), atoms, looks_closer=True).formula(value)


def first_comparison(node: Operand, switched: set[Expression]) -> Apply:
    while not (isinstance(node, Apply) and node.name in COMPARISONS):
        assert isinstance(node, Expression)
        node = next(o for o in carriers(node) if isinstance(o, Expression) and o in switched)
    return node


class Bend(NamedTuple):
    place: Any  # The s at which it is.
    change: Polynomial  # Of the slope by s.


class Pieces(NamedTuple):
    """s is the difference of the sides of `comparison`. `formulas` has one more than `bends`."""

    comparison: Apply
    bends: list[Bend]
    formulas: list[Polynomial] | None  # None unless the bends alone tell the pieces apart.
    is_continuous: Array  # For each row.
    opened: set[Expression]  # The nodes from the whole down to the comparisons of s.


def pieces_of(whole: Expression, switched: set[Expression], atoms: Atoms) -> Pieces | None:
    """`switched` are the comparisons of variables, and all that carries one."""
    for looks_closer in (False, True):
        try:
            pieces = _Analysis(switched, atoms, looks_closer).pieces(whole)
        except NoPolynomialError:
            return None
        if pieces and pieces.is_continuous.any():
            return pieces
    return None


def _without_abs(test: Apply) -> Apply | None:
    """|a| > b is a > b or -a > b."""
    for place in (0, 1) if test.name not in ("=", "!=") else ():
        size, other = unwrapped(test.operands[place]), test.operands[1 - place]
        if isinstance(size, Apply) and size.name == "abs":
            sides = size.operands[0], algebra.negate(size.operands[0])
            both = tuple(Apply(test.name, (side, other)[:: 1 - 2 * place]) for side in sides)
            return Apply("or" if (">" in test.name) != place else "and", both)
    return None


class _Analysis:
    """If it `looks_closer`, it splits each test of an `abs`, and opens defined variables."""

    def __init__(self, switched: set[Expression], atoms: Atoms, looks_closer: bool) -> None:
        self._switched, self._atoms = switched, atoms
        self._looks_closer = looks_closer
        self._opened: set[Expression] = set()
        self._split: dict[Expression, Apply] = {}
        self._thresholds: dict[Expression, tuple[Any, Any]] = {}  # A slope, and the s at its zero.
        self._is_exact = True
        # The point at which formulas are wanted: s there, its side, and s less its value there.
        self._place: Any = 0.0
        self._side, self._offset = 0, constant(0.0)
        self._formulas: dict[Expression, Polynomial] = {}

    def pieces(self, whole: Expression) -> Pieces | None:
        self._whole = whole
        first = first_comparison(self._whole, self._switched)
        if self._looks_closer and (both := _without_abs(first)):
            first = both.operands[0]  # type: ignore[assignment]
        self._s = self._difference(first)
        if not any(is_variable for is_variable, _ in leading(self._s)):
            return None
        self._open(self._whole)
        if self._whole not in self._opened or not self._thresholds:
            return None
        is_continuous = np.ones(rows_of(self._whole), dtype=bool)
        bends: list[Bend] = []
        formulas: list[Polynomial] = []
        self._is_exact = True
        places = np.broadcast_arrays(*(place for _, place in self._thresholds.values()))
        for place in np.sort(places, axis=0):
            offset = plus(self._s, constant(place), -1.0)
            before, at, after = (self._formula_at(place, side, offset) for side in (-1, 0, 1))
            formulas = formulas or [before]
            # Where several tests change at one place, the first has the whole bend.
            is_new = place != bends[-1].place if bends else True
            ratio, jump = divided(plus({}, plus(after, before, -1.0), is_new), offset)
            curvature, change = divided(ratio, offset)
            is_continuous &= is_zero(jump) & is_zero(divided(plus(at, before, -1.0), offset)[1])
            is_continuous &= np.isfinite(place + sum(change.values()))
            self._is_exact &= not curvature
            bends.append(Bend(place, change))
            formulas.append(after)
        return Pieces(
            first, bends, formulas if self._is_exact else None, is_continuous, self._opened
        )

    # ---- The tests of s

    def _difference(self, test: Expression) -> Polynomial:
        """Other tests in it stay closed."""
        opened, self._opened, self._formulas = self._opened, set(), {}
        left, right = map(self.formula, test.operands)
        self._opened = opened
        return plus(left, right, -1.0)

    def _open(self, node: Operand) -> None:
        if not isinstance(node, Expression) or node not in self._switched or node in self._opened:
            return
        is_select = isinstance(node, Apply) and node.name == "select"
        condition = node.operands[0] if is_select else node
        if is_select or is_test(node):
            before = dict(self._thresholds), set(self._opened)
            if not self._is_of_s(condition):
                self._thresholds, self._opened = before
                return
        self._opened.add(node)
        for operand in carriers(node):
            self._open(operand)

    def _is_of_s(self, test: Operand) -> bool:
        if not isinstance(test, Expression):
            return True
        if isinstance(test, Apply) and test.name in COMPARISONS:
            if self._looks_closer and (both := _without_abs(test)):
                self._split[test] = both
                is_own = self._is_of_s(both)
            else:
                ratio, rest = divided(self._difference(test), self._s)
                if is_own := set(ratio) == {()} and set(rest) <= {()}:
                    self._thresholds[test] = ratio[()], -rest.get((), 0.0) / ratio[()]
        else:
            is_logic = is_test(test) or (isinstance(test, Named) and test.name != algebra.SEAM)
            is_own = is_logic and all(map(self._is_of_s, test.operands))
        self._opened |= {test} if is_own else set()
        return is_own

    def _holds(self, test: Operand) -> Any:
        if not isinstance(test, Expression):
            return test
        if test in self._split or not isinstance(test, Apply):
            return self._holds(self._split.get(test, test.operands[0]))
        if test.name in _CONNECTIVES:
            return ON_NUMBERS[test.name](*map(self._holds, test.operands))
        slope, place = self._thresholds[test]
        lead = np.where(place == self._place, self._side, self._place - place)
        return ON_NUMBERS[test.name](slope * lead, 0.0)

    # ---- The formula of a piece, exact to first order at one of its ends

    def _formula_at(self, place: Any, side: int, offset: Polynomial) -> Polynomial:
        self._place, self._side, self._offset, self._formulas = place, side, offset, {}
        return self.formula(self._whole)

    def formula(self, node: Operand) -> Polynomial:
        if not isinstance(node, Expression):
            return constant(node)
        if node not in self._formulas:
            is_small = node.size <= _LARGEST_OPENED or node in self._opened
            found = self._expanded(node) if is_small else None
            if found is None and node in self._opened:  # An atom would hide its tests.
                raise NoPolynomialError
            self._formulas[node] = self._atoms.of(node) if found is None else found
        return self._formulas[node]

    def _expanded(self, node: Expression) -> Polynomial | None:
        first, last = (node.operands or (node,))[0], (node.operands or (node,))[-1]
        if is_test(node):
            return constant(self._holds(node)) if node in self._opened else None
        if isinstance(node, Definition | Take) and self._looks_closer:
            return self._of_other_rows(node)
        if not isinstance(node, Apply):
            return self.formula(first) if carriers(node) else None
        if node.name == "select":
            return self._chosen(*node.operands) if node in self._opened else None
        if node.name in ("add", "mul"):
            return reduce(plus if node.name == "add" else times, map(self.formula, node.operands))
        if node.name == "neg":
            return plus({}, self.formula(first), -1.0)
        if node.name == "div" and carriers(node) and (inverse := self._inverse(last)) is not None:
            return times(self.formula(first), inverse)
        is_power = node.name == "pow" and isinstance(last, float)
        if is_power and last in range(2, _HIGHEST_OPENED_POWER + 1):
            self._is_exact &= not node.varies  # Multiplied out, it could lose digits.
            return reduce(times, [self.formula(first)] * int(last))  # type: ignore[arg-type]
        return self._tangent(node) if self._offset and node.varies else None

    def _inverse(self, divisor: Operand) -> Polynomial | None:
        """Of one that no variable changes within the piece."""
        formula = self.formula(divisor)
        if set(formula) <= {()}:
            return constant(np.divide(1, formula.get((), 0.0)))
        if any(map(varies, self._atoms.nodes_in(formula))):
            return None
        plain = self._atoms.expression(formula, lambda atom: atom)
        return self._atoms.of(algebra.divide(1.0, plain))

    def _of_other_rows(self, node: Definition | Take) -> Polynomial:
        formula = polynomial_of(node.operands[0], self._atoms)
        self._is_exact = False  # Its atoms are inside it, where they are not rewritten.
        return self._atoms.at_rows(formula, node.rows) if isinstance(node, Take) else formula

    def _chosen(self, test: Operand, *branches: Operand) -> Polynomial:
        holds, chosen = np.asarray(self._holds(test)) != 0, constant(0.0)
        for branch, is_taken in zip(branches, (holds, ~holds)):
            if is_taken.any():
                own = self.formula(branch).items()
                chosen = plus(chosen, {key: np.where(is_taken, c, 0.0) for key, c in own})
        return chosen

    def _tangent(self, node: Apply) -> Polynomial | None:
        """Of a function of s alone."""
        operands = []
        for operand in node.operands:
            ratio, value = divided(self.formula(operand), self._offset)
            slope = divided(ratio, self._offset)[1]
            if not {*value, *slope} <= {()}:
                return None
            number = np.asarray(value.get((), 0.0))
            operands.append(Dual(number, np.asarray(slope[()])) if slope else number)
        result = on_duals(node.name, ON_NUMBERS[node.name], *operands)
        rate = result.gradient if isinstance(result, Dual) else 0.0
        self._is_exact = False
        rate = np.where(np.abs(rate) < _VERTICAL, rate, np.nan)
        return plus(constant(value_of(result)), self._offset, rate)
