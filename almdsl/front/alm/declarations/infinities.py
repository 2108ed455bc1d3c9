"""Infinite data is fine as a limit. Where it leaves a formula with no value, its cell is shown."""

import re
from collections.abc import Iterable
from functools import cache

import numpy as np

from almdsl.errors import ModelError
from almdsl.front.alm.declarations.tables import Table
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.ir.columns import atom_at, first_true, show_atom, show_member
from almdsl.ir.expressions import Apply, Expression, Operand, Read, Reduce
from almdsl.ir.operations import OPERATORS
from almdsl.ir.program import Constraints, Program

_SYMPTOMS = ("this has no value", "the bounds of", "the start of", "this range has no end")


def _infinite_cells(names: Iterable[str], scope: Scope[Entity], what: str) -> list[ModelError]:
    found = []
    for table in (scope.entities[name] for name in sorted(names)):
        if not isinstance(table, Table) or table.holds_text:
            continue
        for key, values, place, _ in (source() for source in table.sources + table.overrides):
            if (row := first_true(np.isinf(values))) is not None:
                label = show_member(table.name, [atom_at(part, row) for part in key])
                message = f"{label} is {show_atom(values[row])}, which leaves {what} with no value"
                found.append(ModelError(message, place(row), "give a finite number"))
    return found


def explained(error: ModelError, scope: Scope[Entity]) -> ModelError:
    """The error, after any infinite cell that the formula at fault reads."""
    names = set[str]()
    for fault in error.diagnostics:
        if fault.span and fault.message.startswith(_SYMPTOMS):
            words = re.findall(r"\w+", fault.span.text) + re.findall(
                r"\w+(?:\.\w+)+", fault.span.text
            )
            for name in scope.entities.keys() & {fault.span.source.prefix + word for word in words}:
                names |= {name} | scope.sources_of(scope.entities[name].declaration)
    try:
        return ModelError.joining([*_infinite_cells(names, scope, "the model"), error])
    except ModelError:
        return error


def refuse_spoiling_infinities(program: Program, scope: Scope[Entity]) -> None:
    tables = (e for e in scope.entities.values() if isinstance(e, Table) and not e.holds_text)
    if not any(np.isinf(t.state[0]).any() for t in tables if t.sources or t.overrides):
        return
    rows = [
        (s.block, [part.value for part in s.body])
        for s in program.statements
        if isinstance(s, Constraints)
    ]
    if program.objective.block:
        rows.append((program.objective.block, [program.objective.body]))
    for block, values in rows:
        entity = scope.entities.get(block.name.partition("[")[0])
        if entity and _is_spoilt(values, program):
            names = scope.sources_of(entity.declaration)
            if found := _infinite_cells(names, scope, f"the {entity.kind} `{entity.name}`"):
                raise ModelError.joining(found)


def _is_spoilt(pending: list[Operand], program: Program) -> bool:
    """Whether a number that is not finite is added or multiplied into one of these values."""
    seen: set[int] = set()
    while pending:
        node = pending.pop()
        if not isinstance(node, Expression):
            if not np.isfinite(node).all():
                return True
        elif isinstance(node, Read):
            if not node.varies and np.isinf(program.input_defaults[node.positions]).any():
                return True
        elif node.serial not in seen:
            seen.add(node.serial)
            name = node.name if isinstance(node, Apply | Reduce) else ""
            pending += [o for place, o in enumerate(node.operands) if not _absorbs(name, place)]
    return False


@cache
def _absorbs(name: str, place: int) -> bool:
    """Whether an operator may have a finite value where this operand has none."""
    if name in ("", "add", "select"):
        return name == "select"
    return any(OPERATORS[name].is_finite_at(end, place) for end in (-np.inf, np.inf))
