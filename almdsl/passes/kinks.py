"""Replace `abs`, `min`, `max` and norms by auxiliaries, so that the model is smooth.

    max(a, b), pushed down      t, with t >= a and t >= b
    max(a, b), otherwise        b + p, with p - q = a - b, and 0 <= p complements q >= 0
    norm(v)                     t >= 0, with |v|^2 / t <= t, or = t

The barriers of that row and of t >= 0 add up to -log(t^2 - |v|^2), the barrier of the cone.
"""

from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from almdsl.errors import Diagnostic
from almdsl.ir import algebra
from almdsl.ir.columns import Array, ranks
from almdsl.ir.expressions import Apply, Expression, Operand, Reduce, varies
from almdsl.ir.kinks import Piece, bend_of, is_norm, pieces_of, unwrapped
from almdsl.ir.program import Program
from almdsl.ir.ranges import at_rows, rows_of
from almdsl.ir.walk import in_order
from almdsl.passes import pushes
from almdsl.passes.angles import is_polynomial, is_squared_angle
from almdsl.passes.auxiliaries import Auxiliaries
from almdsl.passes.pushes import ASSUMED, BENT, BOTH, CURVED, DOWN, GUARDED, SHARP, UNSIGNED, UP
from almdsl.passes.recovery import Method, Rewritten

_NAMES = {"hinge": "a piecewise-linear term", "fmin": "`min`", "fmax": "`max`"}
_NAMES |= dict.fromkeys(("sqrt", "pow"), "a norm") | {"acos_squared": "the square of `acos`"}
_ANGLE_BLUR = 1e-7  # The cosine of a fifth of this is 1 but for its last bit.
_FORMS = {
    "settled": "one of its pieces, which the bounds make the only one",
    "bounded": "a variable that bounds each of its pieces",
    "paired": "a complementarity pair",
    "cone": "a cone",
    "continued": "a smooth function, with a constraint that keeps the cosine at most 1",
}


def smooth_kinks(program: Program, method: Method) -> Rewritten:
    nodes = in_order(program.expressions(), lambda node: not node.varies)
    above = {node for node in nodes if bend_of(node) or is_norm(node) or is_squared_angle(node)}
    if not above:
        return Rewritten(program)
    for node in nodes:
        if any(isinstance(operand, Expression) and operand in above for operand in node.operands):
            above.add(node)
    with np.errstate(all="ignore"):
        return _Smoothing(program, method, [node for node in nodes if node in above]).rewritten()


def _signed(sign: int, value: Operand) -> Any:
    return value if sign > 0 else algebra.negate(value)


def _taken(value: Operand, rows: Array) -> Any:
    is_whole = isinstance(value, Expression) and np.array_equal(rows, np.arange(value.count))
    return value if is_whole else algebra.take(value, rows)


class _Smoothing:
    """`nodes` are the kinks and all that depends on them, in order."""

    def __init__(self, program: Program, method: Method, nodes: list[Expression]) -> None:
        self._program, self._nodes = program, nodes
        # Only a barrier keeps a cone's t above zero.
        self._has_cones = method.name == "auto" and method.order >= 2
        self._pushes, self._auxiliaries = (
            pushes.Pushes(program, nodes),
            Auxiliaries(program, "piece"),
        )
        self._ranges = self._pushes.ranges
        self._forms: dict[Expression, dict[str, Array]] = {}  # The rows that take each form.
        self._new: dict[Expression, Operand] = {}
        self._left: dict[object, Diagnostic] = {}
        self._done: dict[object, Diagnostic] = {}

    def rewritten(self) -> Rewritten:
        for node in reversed(self._nodes):
            self._choose(node)
        for node in self._nodes if self._forms else ():
            self._rebuild(node)
        program, recovery = Rewritten(self._program)
        if self._forms:
            program, recovery = self._auxiliaries.finish(self._new_form)
        if self._forms or self._left:
            kinks = (*program.kinks, *reversed(self._left.values()))
            program = replace(
                program, kinks=kinks, rewrites=(*program.rewrites, *self._done.values())
            )
        return Rewritten(program, recovery)

    # ---- From the objective and the constraints down: the form of each row of each kink

    def _choose(self, node: Expression) -> None:
        push = self._pushes.on(node)
        forms = {}
        if isinstance(node, Apply | Reduce) and (push & BENT).any():
            forms = self._of_kink(node, push) if bend_of(node) else self._of_norm(node, push)
            forms = {form: np.flatnonzero(mask) for form, mask in forms.items() if mask.any()}
            if forms and not self._may_lift(node, push):
                remedy = "give its variables bounds within which its arguments have values"
                self._leave(node, "may pass over an argument with no value", remedy)
                forms = {}
        if forms:
            self._forms[node] = forms
        push = push.copy()
        if (rows := forms.get("bounded")) is not None:
            for piece in pieces_of(node, rows):
                self._pushes.hand_to_piece(piece, push[rows])
            push[rows] = 0
        if bend_of(node):  # A piece that loses has no slope, so nothing holds an auxiliary in it.
            is_held = self._is_needed(node, push)
            is_held[forms.get("settled", [])] = False
            push |= BOTH * is_held
        self._pushes.hand_on(node, push)

    def _of_kink(self, node: Apply | Reduce, push: Array) -> dict[str, Array]:
        is_open = push & BENT != 0
        is_settled = np.zeros_like(is_open)
        if isinstance(node, Reduce):
            is_open &= np.bincount(node.owners, minlength=node.count) > 0
        else:
            is_settled = is_open & np.logical_or(*self._winners(node))
        is_open &= ~is_settled
        is_bounded = is_open & ~self._is_needed(node, push) & (push & ASSUMED == 0)
        is_paired = is_open & ~is_bounded & (push & SHARP != 0)
        return {"settled": is_settled, "bounded": is_bounded, "paired": is_paired}

    def _is_needed(self, kink: Expression, push: Array) -> Array:
        """Whether something gains from an auxiliary that is beyond the kink's value."""
        return np.asarray(push & (DOWN if bend_of(kink) < 0 else UP) != 0)

    def _winners(self, node: Apply) -> tuple[Array, Array]:
        """The rows in which the first piece is always the one, and those in which the second is."""
        first, last = self._ranges.of(node.operands[0]), self._ranges.of(node.operands[-1])
        if node.name == "abs":
            wins = first.low >= 0, first.high <= 0
        else:
            wins = (first.low >= last.high, last.low >= first.high)[:: bend_of(node)]
        return np.broadcast_to(wins[0], rows_of(node)), np.broadcast_to(wins[1], rows_of(node))

    def _of_norm(self, node: Apply | Reduce, push: Array) -> dict[str, Array]:
        """One that is only pushed up has no minimum at its tip."""
        if is_squared_angle(node):
            return {"continued": (push != 0) & self._may_pass_1(node, push)}
        if not is_norm(node):
            return {}
        is_cone = push & (BENT | DOWN | UNSIGNED) == BENT | DOWN
        if node.name != "norm":  # An equation with a root in it is better left to Newton's method.
            is_cone &= push & UP == 0
        is_cone &= self._ranges.of(node).low <= 0
        if node.name == "acos":  # Where a cosine can pass 1, the tip would have no multipliers.
            is_cone &= ~self._may_pass_1(node, push) & self._has_cones
            is_cone &= node not in self._factors
        if is_cone.any() and not self._has_cones:
            self._leave(
                node,
                "is a cone only from order 2 of `auto`",
                "use that method if the norm may be zero",
            )
            return {}
        return {"cone": is_cone}

    @cached_property
    def _factors(self) -> set[Operand]:
        """Those of products in which both vary. An arc's length is such a product, and it would
        pay the solver to shrink the angle's auxiliary as the radius grows."""
        products = (n for n in self._nodes if isinstance(n, Apply) and n.name == "mul")
        return {unwrapped(f) for n in products if all(map(varies, n.operands)) for f in n.operands}

    def _may_pass_1(self, angle: Expression, push: Array) -> Array:
        """Only constraints can keep a polynomial a cosine, and steps do not meet them exactly."""
        cosine = angle.operands[0]
        is_unsafe = (self._ranges.of(cosine).high > 1) & is_polynomial(cosine)
        return np.asarray(is_unsafe & (push & GUARDED == 0))

    def _may_lift(self, node: Apply | Reduce, push: Array) -> bool:
        """An auxiliary's rows need the values of the pieces at every point."""
        is_guarded = (push & GUARDED).any() or node.name in ("fmin", "fmax")
        return not is_guarded or self._ranges.is_defined_everywhere(node)

    def _leave(self, node: Apply | Reduce, why: str, remedy: str) -> None:
        message = f"{_name_of(node)} {why}, so it is left as it is, which can stall the solver"
        self._left[node.span, message] = Diagnostic(message, node.span, remedy, "note")

    # ---- From the variables up: the new expressions

    def _new_form(self, value: Operand) -> Operand:
        return self._new.get(value, value) if isinstance(value, Expression) else value

    def _rebuild(self, node: Expression) -> None:
        """A test keeps the kinks that it reads: it would jump as an auxiliary moved."""
        if pushes.is_stepwise(node):
            return
        operands, rebuilt = tuple(map(self._new_form, node.operands)), node
        if isinstance(node, Apply) and node.name == "select":
            operands = (node.operands[0], *operands[1:])
        if any(new is not old for new, old in zip(operands, node.operands)):
            self._new[node] = rebuilt = node.over(operands)
            rebuilt.span = node.span
        if node not in self._forms:
            return
        assert isinstance(node, Apply | Reduce)
        is_left, branches = np.ones(rows_of(node), dtype=bool), []
        for form, rows in self._forms[node].items():
            branches.append((getattr(self, f"_{form}")(node, rows), rows))
            is_left[rows] = False
            message = f"{_name_of(node)} is solved as {_FORMS[form]}"
            self._done[node.span, message] = Diagnostic(message, node.span, severity="note")
        if len(rows := np.flatnonzero(is_left)):
            branches.append((algebra.take(rebuilt, rows), rows))
        self._new[node] = algebra.merge(branches, rows_of(node))

    def _operands(self, node: Expression, rows: Array) -> list[Any]:
        return [_taken(self._new_form(operand), rows) for operand in node.operands]

    def _settled(self, node: Apply, rows: Array) -> Any:
        is_first, branches = self._winners(node)[0][rows], []
        for own, place in ((np.flatnonzero(is_first), 0), (np.flatnonzero(~is_first), -1)):
            if len(own):
                value = self._operands(node, rows[own])[place]
                branches.append((_signed(-1 if place and node.name == "abs" else 1, value), own))
        return algebra.merge(branches, len(rows))

    def _bounded(self, node: Expression, rows: Array) -> Any:
        bend, count = bend_of(node), len(rows)
        pieces: list[tuple[Any, Array]] = []
        floors: list[Any] = []
        for piece in pieces_of(node, rows):
            value = self._value_of(piece)
            if varies(value):
                pieces.append((value, piece.owners))
            elif np.array_equal(piece.owners, np.arange(count)):
                floors.append(value)
            else:
                floors.append(algebra.fold("max", value, piece.owners, count, -np.inf))
        # A function of the auxiliary may have no value, or may turn, below the kink's least value.
        if (self._pushes.on(node)[rows] & CURVED).any():
            floors.append(bend * at_rows(self._ranges.of(node)[bend < 0], rows))
        floor = reduce(partial(algebra.apply, "max"), floors) if floors else -np.inf
        return _signed(bend, self._auxiliaries.above(pieces, floor, count, node.span))

    def _value_of(self, piece: Piece) -> Any:
        return _signed(piece.sign, _taken(self._new_form(piece.value), piece.rows))

    def _unless_assumed(self, node: Expression, rows: Array, otherwise: float) -> Any:
        """A limit that is 0 where an auxiliary must be held to its kink."""
        push = self._pushes.on(node)[rows]
        relaxed: Any = otherwise
        if (push & ASSUMED).any():
            relaxed = algebra.apply("select", self._assumptions_hold, otherwise, 0.0)
        is_needed = self._is_needed(node, push)
        branches = [(0.0, np.flatnonzero(is_needed)), (relaxed, np.flatnonzero(~is_needed))]
        return algebra.merge(branches, len(rows))

    @cached_property
    def _assumptions_hold(self) -> Any:
        return self._pushes.assumptions_hold()

    def _cone(self, node: Apply, rows: Array) -> Any:
        least = self._unless_assumed(node, rows, -np.inf)
        squares = self._operands(node, rows)[0]
        if node.name != "acos":
            return self._auxiliaries.root_of(squares, least, len(rows), node.span)
        # Rounding hides the slope of a tiny angle a, so it is taken as a^2 / sqrt(a^2 + blur^2).
        squares = algebra.add([algebra.apply("acos_squared", squares), _ANGLE_BLUR**2])
        root = self._auxiliaries.root_of(squares, least, len(rows), node.span)
        return algebra.subtract(root, algebra.divide(_ANGLE_BLUR**2, root))

    def _continued(self, node: Apply, rows: Array) -> Any:
        cosine = algebra.named("", self._operands(node, rows)[0])
        self._auxiliaries.require(cosine, -np.inf, 1.0, len(rows), node.span)
        return algebra.apply("continued_acos_squared", cosine)

    def _paired(self, node: Apply | Reduce, rows: Array) -> Any:
        limits = self._unless_assumed(node, rows, np.inf)
        if isinstance(node, Reduce):
            return self._tournament(node, rows, limits)
        operands = self._operands(node, rows)
        if node.name == "abs":
            return algebra.add(
                self._auxiliaries.parts_of(operands[0], limits, len(rows), node.span)
            )
        first, second = sorted(operands, key=varies, reverse=True)
        return self._winner(node, first, second, limits, len(rows))

    def _winner(self, node: Expression, first: Any, second: Any, limits: Any, count: int) -> Any:
        lead = _signed(bend_of(node), algebra.subtract(first, second))
        excess, _ = self._auxiliaries.parts_of(lead, limits, count, node.span)
        return algebra.add([second, _signed(bend_of(node), excess)])

    def _tournament(self, node: Reduce, rows: Array, limits: Any) -> Any:
        """Each round halves the number of candidates of each row."""
        all_rows = np.flatnonzero(np.isin(node.owners, rows))
        value = self._operands(node, all_rows)[0]
        lengths = np.bincount(node.owners, minlength=node.count)[rows]
        while lengths.max() > 1:
            owners, places = ranks(lengths)
            lefts = np.flatnonzero(places % 2 == 0)
            has_rival = places[lefts] + 1 < lengths[owners[lefts]]
            met, alone = lefts[has_rival], lefts[~has_rival]
            rivals = algebra.take(value, met), algebra.take(value, met + 1)
            winners = self._winner(node, *rivals, algebra.take(limits, owners[met]), len(met))
            branches = [(winners, np.flatnonzero(has_rival))]
            if len(alone):
                branches.append((algebra.take(value, alone), np.flatnonzero(~has_rival)))
            value, lengths = algebra.merge(branches, len(lefts)), (lengths + 1) // 2
        return value


def _name_of(node: Apply | Reduce) -> str:
    return _NAMES.get(node.name, f"`{node.name}`")
