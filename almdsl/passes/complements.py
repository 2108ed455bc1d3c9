"""Give each side of a `complements` an auxiliary of at least 0. The engine makes one of them 0.

A side with two limits makes two pairs: its partner is p - q, where p complements the distance to
the lower limit, and q that to the upper one.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from almdsl.errors import Diagnostic
from almdsl.ir import algebra
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Expression
from almdsl.ir.program import Complements, Constraints, Part, Program, Statement
from almdsl.passes.auxiliaries import Auxiliaries
from almdsl.passes.recovery import Method, Rewritten


def pair_complements(program: Program, _method: Method) -> Rewritten:
    if not program.pairs:
        return Rewritten(program)
    auxiliaries = Auxiliaries(program, "side")
    replaced: dict[int, list[Array]] = {}
    for pairs in program.pairs:
        count = len(pairs.members)
        has_lower, has_upper = (_is_finite(end, count) for end in (pairs.lower, pairs.upper))
        is_open = np.ones(count, dtype=bool)
        if not any(isinstance(limit, Expression) for limit in (pairs.lower, pairs.upper)):
            is_open &= pairs.lower != pairs.upper  # An equation leaves its partner free.
        for sides in ((1,), (-1,), (1, -1), ()):
            is_own = is_open & (has_lower == (1 in sides)) & (has_upper == (-1 in sides))
            if len(rows := np.flatnonzero(is_own)):
                _add_pairs(auxiliaries, pairs, rows, sides)
                replaced.setdefault(pairs.block.first, []).append(pairs.members[rows])
    rewritten, recovery = auxiliaries.finish()
    statements = tuple(_without_limits(statement, replaced) for statement in rewritten.statements)
    message = "`complements` is solved by relaxing it, and then choosing a side of each pair"
    spans = dict.fromkeys(pairs.block.span for pairs in program.pairs)
    notes = tuple(Diagnostic(message, span, severity="note") for span in spans)
    return Rewritten(replace(rewritten, statements=statements, pairs=(), rewrites=notes), recovery)


def _is_finite(limit: Any, count: int) -> Array:
    return np.broadcast_to(isinstance(limit, Expression) or np.isfinite(limit), count)


def _add_pairs(
    auxiliaries: Auxiliaries, pairs: Complements, rows: Array, sides: tuple[int, ...]
) -> None:
    """A side is 1 for the lower limit, and -1 for the upper one."""
    count, span, written = len(rows), pairs.block.span, pairs.block.first + pairs.members[rows]
    held, lower, upper, partner = (algebra.take(value, rows) for value in pairs[2:6])
    forces, sign = {}, sides[0] if sides else 1
    if len(sides) == 2:
        forces[-1] = auxiliaries.positive_part(algebra.negate(partner), count, span)
        partner = algebra.add([partner, forces[-1]])
    if sides:
        forces[sign], own = auxiliaries.slack_for(
            algebra.multiply(float(sign), partner), count, span
        )
    else:
        own = auxiliaries.require(partner, 0.0, 0.0, count, span)
    if not pairs.body_is_held:
        auxiliaries.record("stand_ins", written, own, sign)
    for side in sides:
        distance = algebra.subtract(held, lower) if side > 0 else algebra.subtract(upper, held)
        gap, own = auxiliaries.slack_for(distance, count, span)
        auxiliaries.pair(gap, forces[side], count)
        if pairs.body_is_held:
            auxiliaries.record("stand_ins", written, own, side)


def _without_limits(statement: Statement, replaced: dict[int, list[Array]]) -> Statement:
    if not isinstance(statement, Constraints) or not statement.block.size:
        return statement
    if statement.block.first not in replaced:
        return statement
    members = np.concatenate(replaced[statement.block.first])
    return statement._replace(
        lower=(*statement.lower, Part(members, -np.inf)),
        upper=(*statement.upper, Part(members, np.inf)),
    )
