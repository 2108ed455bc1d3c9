"""Suffixes, such as `x[i].lb` and `c.dual`."""

import math
from functools import partial
from typing import Any

import numpy as np

from almdsl.errors import ModelError, Span, show_choices
from almdsl.front.alm.evaluation.bounds import declared_bounds
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.subscripts import read_entity
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.columns import Array, Index

_OF_RANGES = ("lb", "ub", "slack", "lslack", "uslack")
SUFFIXES = {
    "var": ("val", "rc", *_OF_RANGES),
    "constraint": ("body", "dual", *_OF_RANGES),
    "objective": ("val",),
    "defined variable": ("val",),
}
_SYNONYMS = {"lb0": "lb", "ub0": "ub", "init": "val", "dinit": "dual"}


def read_suffix(evaluator: Context, node: tree.Suffixed, frame: Frame) -> Any:
    named = node.base.base if isinstance(node.base, tree.Subscripted) else node.base
    entity = evaluator.scope.find(tree.name_of(named) or named.span.text, named.span)
    suffix, known = _SYNONYMS.get(node.suffix, node.suffix), SUFFIXES.get(entity.kind, ())
    if suffix not in known:
        choices = f"it has {show_choices([f'.{s}' for s in known], 'and')}; " if known else ""
        raise ModelError(
            f"the suffix `.{node.suffix}` is not supported on the {entity.kind} `{entity.name}`",
            node.span,
            f"{choices}a range is written `first..last`",
        )
    assert isinstance(node.base, tree.Reference | tree.Subscripted)
    return read_entity(evaluator, entity, node.base, frame, partial(_read, entity, suffix))


def _read(entity: Any, suffix: str, positions: Index, evaluator: Context, span: Span) -> Any:
    if suffix in ("dual", "rc"):
        return entity.multipliers_at(positions, span)
    if suffix not in ("lb", "ub") and evaluator.is_symbolic:
        evaluator = entity.evaluator  # The value that it has now, and not an expression.
    if suffix == "val":
        return entity.read(positions, evaluator, span)
    rows = np.atleast_1d(positions)
    if entity.kind == "var":
        lower, upper = declared_bounds(entity, rows, evaluator)
        value = None if suffix in ("lb", "ub") else entity.read(positions, evaluator, span)
    else:
        value, lower, upper = _body_and_limits(entity, rows, evaluator)
    if suffix in ("body", "lb", "ub"):
        return {"body": value, "lb": lower, "ub": upper}[suffix]
    slacks = {"lslack": value - lower, "uslack": upper - value}
    return slacks[suffix] if suffix in slacks else algebra.apply("min", *slacks.values())


def _body_and_limits(entity: Entity, rows: Array, evaluator: Context) -> tuple[Any, Any, Any]:
    """As in a result: the body is the side with variables, or left minus right if both have."""
    statement, scope = entity.declaration, evaluator.scope
    assert isinstance(statement, tree.Constraint)
    if not statement.relations or not {"<=", ">=", "="}.issuperset(statement.relations):
        raise ModelError(f"`{entity.name}` has no one body", entity.span, "use its sides")
    frame = entity.frame_at(rows, evaluator)
    with entity.computing("body"):
        sides = [evaluator.scalar(side, frame) for side in statement.sides]
    is_upper, is_lower = (statement.relations[0] != other for other in (">=", "<="))
    if len(sides) == 3:
        return (sides[1], sides[0], sides[2]) if is_upper else (sides[1], sides[2], sides[0])
    body, limit = sides
    left, right = (scope.has_variables(side) for side in statement.sides)
    if left and right:
        body, limit = algebra.subtract(body, limit), 0.0
    elif right:
        body, limit, is_upper, is_lower = limit, body, is_lower, is_upper
    return body, limit if is_lower else -math.inf, limit if is_upper else math.inf
