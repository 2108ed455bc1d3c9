"""Evaluate a model's declarations, for their shapes and for the mistakes that only then show.

No command is run. This is a process of its own, since a model may take any time to evaluate:
it answers each line of JSON on its standard input with another.
"""

import json
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from almdsl.editing.server.document import message_of
from almdsl.errors import Diagnostic, ModelError, Source, Span, counted
from almdsl.front.alm.declarations.tables import Table
from almdsl.front.alm.evaluation.bounds import declared_bounds
from almdsl.front.alm.evaluation.entities import Entity, SetEntity
from almdsl.front.alm.script.assignments import name_in
from almdsl.front.alm.script.building import build
from almdsl.front.alm.script.order import commands_in, models_in
from almdsl.front.alm.script.script import Script
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.syntax.files import remembering
from almdsl.ir.columns import show_atom
from almdsl.workload import heavy_work

# Data that a model lacks may come from files or from Python, which the editor does not know of.
_LACKING = ("has no value", "are not given")


def evaluate(name: str, text: str, unsaved: dict[str, str]) -> dict[str, Any]:
    source, faults, facts = Source(name, text), list[Diagnostic](), dict[str, str]()
    contents = {Path(path): content.encode() for path, content in unsaved.items()}
    try:
        with remembering(contents), heavy_work(), np.errstate(all="ignore"):
            for part in models_in(source):
                faults += _evaluate_part(Script(part, [], None), facts)
    except ModelError as error:
        faults += error.diagnostics
    # A fault with no place is of the model as a whole, which is not yet, or not all, here.
    kept = [(f.span, f) for f in faults if f.span and not f.message.endswith(_LACKING)]
    return {"findings": [_finding(*pair, source) for pair in kept], "facts": facts}


def _finding(span: Span, fault: Diagnostic, source: Source) -> list[Any]:
    """One in another file has that file's name in place of a start."""
    message = message_of(fault)
    if span.source is source:
        return [span.start, span.end, message, fault.severity]
    return [span.source.name, 0, f"{span.place}: {message}", fault.severity]


def _evaluate_part(script: Script, facts: dict[str, str]) -> list[Diagnostic]:
    script.read_data({})
    script.place = len(script.statements)
    selection, unknown = script.selection(), _unknown_names(script)
    entities = [entity for entity in selection.entities if entity.name not in unknown]
    for entity in script.scope.entities.values():
        with suppress(ModelError):
            if unknown.isdisjoint(script.scope.sources_of(entity.domain) if unknown else ()):
                facts[entity.name] = _shape(entity)
            if entity.name not in unknown:
                facts[entity.name] += _values(entity)
    checks = [c for c in selection.checks if unknown.isdisjoint(script.scope.sources_of(c))]
    try:
        known = replace(selection, entities=entities, checks=checks, settings=[])
        return list(build("model", known, relax_integers=True).program.notes)
    except ModelError as error:
        return error.diagnostics


def _unknown_names(script: Script) -> set[str]:
    """Those that wait for data or for a command, and all that are declared with their help."""
    scope, statements = script.scope, list(tree.within(script.statements))
    if commands_in(script.statements, "reset", "update") or any(
        isinstance(statement, tree.ComputedData) for statement in statements
    ):
        return set(scope.entities)
    unknown = {name for name, entity in scope.entities.items() if _lacks_data(entity)}
    unknown |= set(script.built_in)
    for statement in statements:
        if isinstance(statement, tree.Assignment):
            entity = scope.entities.get(tree.name_of(name_in(statement.target)))
            if entity and entity.kind != "var":
                unknown.add(entity.name)
    later = script.statements[min(script.solves, default=len(script.statements)) :]
    unknown |= {statement.name for statement in later if isinstance(statement, tree.Declaration)}
    users: dict[str, list[str]] = {}
    for entity in scope.entities.values() if unknown else ():
        for name in scope.reads(entity.declaration):
            users.setdefault(name, []).append(entity.name)
    pending = list(unknown)
    while pending:
        found = set(users.get(pending.pop(), ())) - unknown
        pending += found
        unknown |= found
    return unknown


def _lacks_data(entity: Entity) -> bool:
    if isinstance(entity, SetEntity):
        return not (entity.given or entity.attribute(":=", "=", "default"))
    return (
        isinstance(entity, Table) and entity.kind == "param" and not (entity.rule or entity.sources)
    )


def _shape(entity: Entity) -> str:
    if not entity.is_indexed:
        return ""
    members = entity.members
    size = counted(members.size, "member")
    return (
        f"shape {' x '.join(map(str, members.shape))}, {size}\n"
        if len(members.shape) > 1
        else size + "\n"
    )


def _values(entity: Entity) -> str:
    positions = np.arange(entity.members.size)
    if isinstance(entity, SetEntity) and not entity.is_indexed:
        members = entity.members_at(0, entity.span)
        return f"{counted(members.size, 'member')}: {members}\n"
    if not isinstance(entity, Table) or not len(positions) or entity.holds_text:
        return ""
    if entity.kind != "var":
        word = "default" if entity.kind == "input" else "value"
        return f"{word} {_extent(entity.values_at(positions, entity.span))}\n"
    lower, upper = map(_extent, declared_bounds(entity, positions, entity.evaluator))
    return f"lower bound {lower}, upper bound {upper}\n"


def _extent(values: Any) -> str:
    least, most = (show_atom(float(f"{end(values):.6g}")) for end in (np.min, np.max))
    return least if least == most else f"from {least} to {most}"


if __name__ == "__main__":
    for request in sys.stdin:
        print(json.dumps(evaluate(**json.loads(request))), flush=True)
