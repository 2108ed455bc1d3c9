"""Withdraw a front end's notes on what is not smooth, once a pass has taken that away."""

from collections import defaultdict

from almdsl.errors import Diagnostic, Span
from almdsl.ir import algebra
from almdsl.ir.expressions import Abbreviated, Apply, Operand, Root, RungeKutta, varies
from almdsl.ir.program import Program
from almdsl.ir.walk import in_order

_SUBJECTS = ("`if`", "`lookup`", "`sign`")  # The first word of a note.


def notes_left(program: Program, done: set[Span | None]) -> tuple[Diagnostic, ...]:
    """`done` has the places that were rewritten. A function's body may be in use elsewhere too."""
    left = _places_left(program)

    def is_left(note: Diagnostic) -> bool:
        subject = note.message.split()[0]
        is_elsewhere = bool(left[subject]) and (note.span is None or note.span not in done)
        return subject not in _SUBJECTS or note.span in left[subject] or is_elsewhere

    return tuple(filter(is_left, program.kinks))


def _places_left(program: Program) -> dict[str, set[Span | None]]:
    left: dict[str, set[Span | None]] = defaultdict(set)
    pending: list[Operand] = list(program.expressions())
    while pending:
        nodes, pending = in_order(pending, lambda n: not n.varies or algebra.is_seam(n)), []
        for node in filter(varies, nodes):
            match node:
                case RungeKutta(rate=function) | Root(equations=function):
                    pending += function.results
                case Abbreviated():
                    left["`lookup`"].add(node.span)
                case Apply(name="sign"):
                    left["`sign`"].add(node.span)
                case Apply(name="select", operands=(test, _, _)) if varies(test):
                    if not algebra.is_seam(test):
                        left["`if`"].add(test.span)  # type: ignore[union-attr]
    return left
