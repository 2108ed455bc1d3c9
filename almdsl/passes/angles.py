"""Make the square of an angle one function of its cosine, which has derivatives at zero too."""

from typing import Any, NamedTuple

from almdsl.ir import algebra
from almdsl.ir.expressions import Apply, Expression, Operand, Take, varies
from almdsl.ir.kinks import are_same, unwrapped
from almdsl.ir.program import Program
from almdsl.ir.walk import in_order, rewriting
from almdsl.passes.recovery import Method, Rewritten


class Angle(NamedTuple):
    """factor * acos(cosine), where the factor depends on no variable."""

    factor: Any
    cosine: Operand


def square_angles(program: Program, _method: Method) -> Rewritten:
    nodes = in_order(program.expressions(), lambda node: not node.varies)
    if not any(isinstance(node, Apply) and node.name == "acos" for node in nodes):
        return Rewritten(program)
    if not any(map(_smooth_square, nodes)):
        return Rewritten(program)
    change = rewriting(program.expressions(), lambda _, new: _smooth_square(new) or new)
    return Rewritten(program.changed(change))


def _smooth_square(node: Expression) -> Expression | None:
    match node:
        case Apply(name="pow", operands=(base, float(2))):
            first = second = as_angle(base)
        case Apply(name="mul", operands=(left, right)):
            first, second = as_angle(left), as_angle(right)
        case _:
            return None
    if not (first and second and are_same(first.cosine, second.cosine)):
        return None
    square = Apply("acos_squared", (first.cosine,))
    square.span = node.span
    return algebra.multiply(algebra.multiply(first.factor, second.factor), square) or None


def as_angle(value: Operand) -> Angle | None:
    node = unwrapped(value)
    if not (isinstance(node, Apply | Take) and node.varies):
        return None
    first, last = node.operands[0], node.operands[-1]
    if isinstance(node, Take):
        angle = as_angle(first)
        return angle and Angle(*(algebra.take(part, node.rows) for part in angle))
    if node.name == "acos":
        return Angle(1.0, first)
    if node.name == "mul" and not varies(first):
        first, last = last, first
    if node.name in ("mul", "div") and not varies(last) and (angle := as_angle(first)):
        scaled = algebra.multiply if node.name == "mul" else algebra.divide
        return angle._replace(factor=scaled(angle.factor, last))
    return None


def is_squared_angle(node: Expression) -> bool:
    return isinstance(node, Apply) and node.name == "acos_squared"


def is_polynomial(value: Operand) -> bool:
    """Or the size of one, as in the angle between two quaternions."""
    return all(
        node.name in ("add", "neg", "mul", "abs")
        or (node.name in ("div", "pow") and not varies(node.operands[1]))
        for node in in_order([value], lambda node: not node.varies)
        if isinstance(node, Apply) and node.varies
    )
