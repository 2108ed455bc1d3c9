"""Find where a program jumps, and write it as it is in a *region*, where nothing does.

Each jump is a step function of an argument. In a region its value, the *level*, is an input, and a
constraint keeps the argument between limits, which are inputs too. The engine sets them.

    a > b       (a - b > 0)             ceil(a)     ceil(a)         a = b       not sign(a - b)
    a <= b      1 - (a - b > 0)         floor(a)    -ceil(-a)       sign(a)     sign(a)
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from almdsl.errors import Span
from almdsl.ir import algebra
from almdsl.ir.algebra import add, apply, multiply, negate, subtract
from almdsl.ir.builder import Builder
from almdsl.ir.columns import Array
from almdsl.ir.expressions import (
    Abbreviated,
    Apply,
    Expression,
    Named,
    Operand,
    Read,
    Root,
    RungeKutta,
    varies,
)
from almdsl.ir.kinks import unwrapped
from almdsl.ir.members import Members, Progression
from almdsl.ir.operations import COMPARISONS, JUMPS, STEPS, names_of
from almdsl.ir.program import ALL, Part, Program
from almdsl.ir.ranges import Ranges, rows_of
from almdsl.ir.walk import in_order, rewriting
from almdsl.passes.linear_rows import find_linear_rows
from almdsl.passes.recovery import Method, Rewritten

# The kinds of step function, as runtime/problem.h numbers them.
_POSITIVE, _SIGN, _CEILING = range(3)
_LEVELS: dict[int, Callable[[Any], Any]] = {
    _POSITIVE: lambda argument: apply(">", argument, 0.0),
    _SIGN: partial(apply, "sign"),
    _CEILING: partial(apply, "ceil"),
}
_LOGICAL = (
    "select",
    "not",
    "and",
    "or",
)  # These jump where an operand is a number, and not a test.
JUMPING = names_of(JUMPS, STEPS)
_BY_ROUNDING = 1 - 1e-15, 1 + 1e-15

Step = Callable[[int, Any], Any]  # Gives the level, from the kind and the argument.


class Jumps(NamedTuple):
    nodes: frozenset[Expression] = frozenset()  # Those that a region can hold.
    places: tuple[Span | None, ...] = ()  # Of those, and of any inside an integrator.


def find_jumps(program: Program) -> Jumps:
    """Without those that the bounds keep from jumping."""
    ranges, nodes, places = Ranges(program), set(), []

    def can_jump(node: Apply) -> bool:
        are_steady: list[Any] = []

        def step(kind: int, argument: Any) -> Any:
            ends = [end * share for end in ranges.of(argument) for share in _BY_ROUNDING]
            first, *others = map(_LEVELS[kind], ends)
            are_steady.extend(np.all(first == other) for other in others)
            return 0.0

        _in_steps(node, step)
        return not all(are_steady)

    with np.errstate(all="ignore"):
        for node, span, is_in_function in _candidates(list(program.expressions()), None, False):
            if can_jump(node):
                places.append(span)
                nodes |= set() if is_in_function else {node}
    places.sort(key=lambda span: span.start if span else 0)
    return Jumps(frozenset(nodes), tuple(dict.fromkeys(places)))


def _candidates(
    values: list[Any], span: Span | None, is_in_function: bool
) -> Iterator[tuple[Apply, Span | None, bool]]:
    """Each with the place where it, or the nearest node above it, was written."""
    spans = {value: span for value in values if isinstance(value, Expression)}
    for node in reversed(in_order(values, lambda node: not node.varies)):
        if node not in spans or not node.varies:
            continue
        own, operands = node.span or spans[node], node.operands
        if isinstance(node, Abbreviated):  # An interpolation searches its table with tests.
            operands = operands[1:]
        elif isinstance(node, Named) and node.name == algebra.SEAM:
            operands = ()
        elif isinstance(node, RungeKutta | Root):
            function = node.rate if isinstance(node, RungeKutta) else node.equations
            yield from _candidates(list(function.results), own, True)
        elif isinstance(node, Apply) and node.name in JUMPING:
            yield node, own, is_in_function
        spans |= {o: own for o in operands if isinstance(o, Expression)}


def _is_stepwise(value: Operand) -> bool:
    """Whether variables reach it only through tests."""

    def is_test(node: Expression) -> bool:
        return isinstance(node, Apply) and node.name in (*COMPARISONS, "not", "and", "or")

    below = in_order([value], lambda node: is_test(node) or not node.varies)
    return all(node.operands or not node.varies for node in below)


def _in_steps(node: Apply, step: Step) -> Any:
    """The node's value, from the levels of step functions."""
    name, first, last = node.name, node.operands[0], node.operands[-1]
    if name in _LOGICAL:
        tests = 1 if name == "select" else len(node.operands)
        held = [o if _is_stepwise(o) else step(_SIGN, o) for o in node.operands[:tests]]
        return apply(name, *held, *node.operands[tests:])
    if name in ("=", "!="):
        if algebra.is_number(last, 0):
            first = _inside_abs(first) or first
        return apply(name, step(_SIGN, subtract(first, last)), 0.0)
    if name in COMPARISONS:
        more, less = (first, last) if name in (">", "<=") else (last, first)
        level = _exceeds(more, less, step)
        return subtract(1.0, level) if "=" in name else level
    if name in ("ceil", "sign"):
        return step(_CEILING if name == "ceil" else _SIGN, first)
    if name == "floor":
        return negate(step(_CEILING, negate(first)))
    if name == "copysign":
        return apply(name, first, subtract(0.5, step(_POSITIVE, negate(last))))
    ratio = apply("quotient", first, last)
    if name == "remainder":
        return subtract(first, multiply(last, step(_CEILING, subtract(ratio, 0.5))))
    whole = multiply(step(_SIGN, ratio), step(_CEILING, negate(apply("abs", ratio))))
    return add([first, multiply(last, whole)])


def _inside_abs(value: Operand) -> Expression | None:
    node = unwrapped(value)
    is_abs = isinstance(node, Apply) and node.name == "abs" and node.varies
    return node.operands[0] if is_abs else None  # type: ignore[union-attr,return-value]


def _exceeds(more: Operand, less: Operand, step: Step) -> Any:
    """A test of |a| is two of a, since the kink of |a| > 0 lies on its threshold."""
    if inner := _inside_abs(more):
        return apply("or", *(step(_POSITIVE, subtract(a, less)) for a in (inner, negate(inner))))
    return step(_POSITIVE, subtract(more, less))


def with_exact_steps(program: Program, jumps: Jumps) -> Program:
    """Lowering multiplies by a divisor's reciprocal, after which floor(x/49) is 0 at 49."""
    steps = {n for n in jumps.nodes if isinstance(n, Apply) and n.name not in _LOGICAL}

    def divided(_node: Expression, rebuilt: Expression) -> Operand:
        is_division = isinstance(rebuilt, Apply) and rebuilt.name == "div" and rebuilt.varies
        return Apply("quotient", rebuilt.operands) if is_division else rebuilt

    exact = rewriting(steps, divided)
    if all(exact(node) is node for node in steps):
        return program
    return program.changed(
        rewriting(program.expressions(), lambda n, rebuilt: exact(n) if n in steps else rebuilt)
    )


def region_of(rewritten: Rewritten, jumps: Jumps, method: Method) -> tuple[Rewritten, Array]:
    """Also gives the kind of each jump. The variables, and the first constraints, stay the same."""
    program = rewritten.program
    arguments: list[Part] = []
    kinds: list[int] = []

    def hold(node: Expression, rebuilt: Expression) -> Operand:
        def step(kind: int, argument: Any) -> Any:
            if not varies(argument):  # It changes only as the jumps within it do.
                return _LEVELS[kind](argument)
            own = len(kinds) + np.arange(rows_of(argument))
            kinds.extend([kind] * len(own))
            arguments.append(Part(own, argument))
            places = len(program.input_defaults) + own
            return Read(places if argument.count else places.item(), varies=False)

        if node not in jumps.nodes or not isinstance(rebuilt, Apply):
            return rebuilt
        return _in_steps(rebuilt, step)  # type: ignore[no-any-return]

    with np.errstate(all="ignore"):
        held = program.changed(rewriting(program.expressions(), hold))
        builder, members = Builder(held), Members([Progression(1.0, 1.0, len(kinds))])
        limits = []
        for name in ("%level", "%least", "%most"):
            block = builder.inputs(name, None, members)
            builder.set_defaults(block, np.zeros(len(kinds)))
            limits.append((Part(ALL, Read(block.first + np.arange(len(kinds)), varies=False)),))
        rows = builder.next_constraints("%argument", None, members)
        builder.constrain(rows, tuple(arguments), *limits[1:])
        region, linear = find_linear_rows(builder.program(), method)
    recovery = replace(
        rewritten.recovery, bound_rows=linear.bound_rows, boxed_rows=linear.boxed_rows
    )
    return Rewritten(region, recovery), np.array(kinds, dtype=np.intp)
