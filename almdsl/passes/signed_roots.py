"""Solve a signed root, such as a flow from a difference of pressure, through its inverse.

    sign(d) |d|^p, for 0 < p < 1        y, with y |y|^(1/p - 1) = d

The root is vertical at d = 0, where a pipe carries nothing. Its inverse is level there. Any
product, or `if` between two, is such a root if it has the degree p in d and changes sign with it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from almdsl.errors import Diagnostic
from almdsl.ir import algebra
from almdsl.ir.algebra import apply, multiply, power, seam, subtract
from almdsl.ir.expressions import Apply, Expression, Named, Operand, varies
from almdsl.ir.kinks import are_same, unwrapped
from almdsl.ir.polynomials import Atoms, NoPolynomialError, as_operand, divided, plus
from almdsl.ir.program import Program
from almdsl.ir.ranges import Ranges, rows_of
from almdsl.ir.switches import polynomial_of
from almdsl.ir.walk import in_order, rewriting
from almdsl.passes.auxiliaries import Auxiliaries
from almdsl.passes.notes import notes_left
from almdsl.passes.recovery import Method, Rewritten

_DEEPEST = 8  # How far inside a product its factors are looked for.
_ORDERS = {">": 1, ">=": 1, "<": -1, "<=": -1}


class _Root(NamedTuple):
    argument: Expression
    exponent: float
    factor: Operand


def invert_signed_roots(program: Program, _method: Method) -> Rewritten:
    nodes = in_order(program.expressions(), lambda node: not node.varies)
    has_sides = any(_is_call(node, "abs", "select") for node in nodes)
    if not has_sides or not any(exponent % 1 for node in nodes for exponent in _powers(node)):
        return Rewritten(program)
    roots = {node: root for node in nodes if (root := _root_in(node))}
    if not roots:
        return Rewritten(program)
    auxiliaries, ranges, notes = Auxiliaries(program, "root"), Ranges(program), {}

    def invert(node: Expression, rebuilt: Expression) -> Any:
        if node not in roots or not (root := _root_in(rebuilt)):
            return rebuilt
        low, high = ranges.of(written := roots[node].argument)
        if np.all((low > 0) | (high < 0)) or not ranges.is_finite_everywhere(written):
            return rebuilt
        d, message = algebra.named("", root.argument), "a signed root is solved through its inverse"
        notes[node.span] = Diagnostic(message, node.span, severity="note")
        y = auxiliaries.started_at(_signed_power(d, root.exponent), rows_of(d), node.span)
        auxiliaries.hold(subtract(_signed_power(y, 1 / root.exponent), d), rows_of(d))
        return multiply(root.factor, y)

    change = rewriting(program.expressions(), invert)
    if not notes:
        return Rewritten(program)
    rewritten, recovery = auxiliaries.finish(change)
    kinks = notes_left(rewritten, {node.span for node in in_order(roots)})
    rewrites = (*program.rewrites, *notes.values())
    return Rewritten(replace(rewritten, kinks=kinks, rewrites=rewrites), recovery)


def _signed_power(base: Any, exponent: float) -> Any:
    """At zero its derivatives are taken as zero."""
    value = multiply(base, power(multiply(seam(apply("sign", base)), base), exponent - 1))
    return apply("select", seam(apply("=", base, 0.0)), 0.0, value)


def _is_call(node: Operand, *names: str) -> bool:
    return isinstance(node, Apply) and node.varies and node.name in names


def _powers(node: Operand) -> list[float]:
    """If it scales as a product of powers of its first operands does, their exponents."""
    match node:
        case Named() if not algebra.is_seam(node):
            return [1.0]
        case Apply(name="neg" | "abs"):
            return [1.0]
        case Apply(name="mul" | "div"):
            return [1.0, 1.0 if node.name == "mul" else -1.0]
        case Apply(name="sign"):
            return [0.0]
        case Apply(name="copysign"):
            return [1.0, 0.0]
        case Apply(name="sqrt"):
            return [0.5]
        case Apply(name="pow", operands=(_, float(exponent))):
            return [exponent]
    return []


def _factors(
    node: Any, exponent: float = 1.0, depth: int = _DEEPEST
) -> Iterator[tuple[Any, float]]:
    if varies(node) and depth and (powers := _powers(node)):
        for operand, own in zip(node.operands, powers):
            yield from _factors(operand, exponent * own, depth - 1)
    elif varies(node):
        yield node, exponent


def _as_choice(node: Operand) -> tuple[Any, Any, Any] | None:
    """A test, and the values where it holds and where not. CasADi adds two that each have one."""
    match unwrapped(node):
        case Apply(name="select", operands=(test, first, second)):
            return unwrapped(test), first, second
        case Apply(name="mul", operands=(float(weight), rest)) if _is_call(rest, "select"):
            test, *values = rest.operands  # type: ignore[union-attr]
            return unwrapped(test), multiply(weight, values[0]), multiply(weight, values[1])
        case Apply(name="add", operands=(left, right)) if not _is_call(left, "add"):
            match _as_choice(left), None if _is_call(right, "add") else _as_choice(right):
                case (test, first, float(0)), (Apply(name="not") as other, second, float(0)):
                    return (test, first, second) if are_same(test, other.operands[0]) else None
    return None


def _root_in(node: Expression) -> _Root | None:
    if _is_call(node, "mul", "div"):
        arguments, sides = [f for f, exponent in _factors(node) if exponent % 1], (node, node)
    elif _is_call(node, "select", "add") and (choice := _as_choice(node)):
        test, sides = choice[0], choice[1:]
        is_order = _is_call(test, *_ORDERS)
        arguments = [subtract(*test.operands[:: _ORDERS[test.name]])] if is_order else []
    else:
        return None
    try:
        return next(filter(None, (_root_of(d, *sides) for d in arguments)), None)
    except NoPolynomialError:
        return None


def _root_of(d: Expression, above: Operand, below: Operand) -> _Root | None:
    """From the products that hold for d > 0 and for d < 0."""
    atoms, degrees, values = Atoms(), [], []
    unit = polynomial_of(d, atoms)
    for side, product in ((1.0, above), (-1.0, below)):
        degree, known = 0.0, {}
        for factor, exponent in _factors(product) if unit else ():
            ratio, rest = divided(polynomial_of(factor, atoms), unit)
            if set(ratio) == {()} and not rest:
                degree, known[factor] = degree + exponent, as_operand(side * ratio[()])
        if not 0 < degree < 1:
            return None
        degrees.append(degree)
        values.append(_given(product, known))
    is_odd = not plus(*(polynomial_of(value, atoms) for value in values))
    return _Root(d, degrees[0], values[0]) if is_odd and degrees[0] == degrees[1] else None


def _given(node: Any, known: dict[Expression, Operand], depth: int = _DEEPEST) -> Any:
    """The product, with these values for some of its factors."""
    if not varies(node):
        return node
    if not depth or not (powers := _powers(node)):
        return known.get(node, node)
    operands = [_given(operand, known, depth - 1) for operand in node.operands[: len(powers)]]
    if isinstance(node, Named):
        return operands[0]
    if node.name == "mul":
        return multiply(*operands)
    return apply(node.name, *operands, *node.operands[len(powers) :])
