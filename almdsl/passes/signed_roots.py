"""Solve a signed root, such as a flow from a difference of pressure, through its inverse.

    sign(d) |d|^p, for 0 < p < 1        y, with y |y|^(1/p - 1) = d

The root is vertical at d = 0, where a pipe carries nothing. Its inverse is level there.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from almdsl.errors import Diagnostic
from almdsl.ir import algebra
from almdsl.ir.algebra import apply, multiply, power, seam
from almdsl.ir.expressions import Apply, Expression, Named, Operand, varies
from almdsl.ir.kinks import are_same
from almdsl.ir.program import Program
from almdsl.ir.ranges import Ranges, rows_of
from almdsl.ir.walk import in_order, rewriting
from almdsl.passes.helpers import Helpers
from almdsl.passes.recovery import Method, Rewritten

_DEEPEST = 8  # How far inside a product its factors are looked for.


class _Root(NamedTuple):
    argument: Expression
    exponent: float
    factors: list[Expression]  # Those that make it up.


def invert_signed_roots(program: Program, _method: Method) -> Rewritten:
    nodes = in_order(program.expressions(), lambda node: not node.varies)
    if not any(_is_call(node, "abs") for node in nodes) or not any(map(_root_in, nodes)):
        return Rewritten(program)
    helpers, ranges, notes = Helpers(program, "root"), Ranges(program), {}

    def invert(node: Expression, rebuilt: Expression) -> Operand:
        if not (written := _root_in(node)) or not (root := _root_in(rebuilt)):
            return rebuilt
        low, high = ranges.of(written.argument)
        if np.all((low > 0) | (high < 0)) or not ranges.is_finite_everywhere(written.argument):
            return rebuilt
        d, message = algebra.named("", root.argument), "a signed root is solved through its inverse"
        notes[node.span] = Diagnostic(message, node.span, severity="note")
        y = helpers.started_at(_signed_power(d, root.exponent), rows_of(d), node.span)
        helpers.hold(algebra.subtract(_signed_power(y, 1 / root.exponent), d), rows_of(d))
        return multiply(_without(rebuilt, root.factors), y)  # type: ignore[no-any-return]

    change = rewriting(program.expressions(), invert)
    if not notes:
        return Rewritten(program)
    rewritten, recovery = helpers.finish(change)
    rewrites = (*program.rewrites, *notes.values())
    return Rewritten(replace(rewritten, rewrites=rewrites), recovery)


def _signed_power(base: Any, exponent: float) -> Any:
    """At zero its derivatives are taken as zero."""
    value = multiply(base, power(multiply(seam(apply("sign", base)), base), exponent - 1))
    return apply("select", seam(apply("=", base, 0.0)), 0.0, value)


def _is_call(node: Operand, *names: str) -> bool:
    return isinstance(node, Apply) and node.varies and node.name in names


def _powers(node: Operand) -> list[float]:
    """If it is a product of powers of its first operands, their exponents."""
    match node:
        case Named() | Apply(name="neg"):
            return [1.0]
        case Apply(name="mul" | "div"):
            return [1.0, 1.0 if node.name == "mul" else -1.0]
        case Apply(name="sqrt"):
            return [0.5]
        case Apply(name="pow", operands=(_, float(exponent))):
            return [exponent]
        case Apply(name="abs", operands=(inner,)) if _is_call(inner, "sqrt", "pow"):
            return [1.0]  # CasADi's copysign(a, b) is |a| copysign(1, b).
    return []


def _factors(
    node: Any, exponent: float, is_signed: bool, depth: int
) -> Iterator[tuple[Any, float, bool]]:
    """Each with its exponent, and whether its sign is passed on to the product."""
    if not varies(node):
        return
    if depth == 0 or not (powers := _powers(node)):
        yield node, exponent, is_signed
        return
    for operand, own in zip(node.operands, powers):
        keeps_sign = is_signed and own == 1 and not _is_call(node, "abs")
        yield from _factors(operand, exponent * own, keeps_sign, depth - 1)


def _root_in(node: Expression) -> _Root | None:
    if not _is_call(node, "mul", "div"):
        return None
    factors = list(_factors(node, 1.0, True, _DEEPEST))
    for size in (factor for factor, _, _ in factors if _is_call(factor, "abs")):
        d = size.operands[0]
        own = [(f, p) for f, p, _ in factors if are_same(f, size)]
        odd = [(f, p, is_signed) for f, p, is_signed in factors if are_same(f, d) or _is_sign(f, d)]
        if len(odd) == 1 and odd[0][2]:
            exponent = sum(p for _, p in own) + are_same(odd[0][0], d)
            if 0 < exponent < 1:
                return _Root(d, exponent, [odd[0][0], *(f for f, _ in own)])
    return None


def _is_sign(node: Any, of: Operand) -> bool:
    is_unit = _is_call(node, "copysign") and algebra.is_number(node.operands[0], 1)
    return (is_unit or _is_call(node, "sign")) and are_same(node.operands[-1], of)


def _without(node: Any, factors: list[Expression], depth: int = _DEEPEST) -> Any:
    """The product with 1 for each of these factors."""
    if isinstance(node, Expression) and node in factors:
        return 1.0
    if not varies(node) or depth == 0 or not (powers := _powers(node)):
        return node
    operands = [_without(operand, factors, depth - 1) for operand in node.operands[: len(powers)]]
    if isinstance(node, Named):
        return operands[0]
    if node.name == "mul":
        return multiply(*operands)
    return apply(node.name, *operands, *node.operands[len(powers) :])
