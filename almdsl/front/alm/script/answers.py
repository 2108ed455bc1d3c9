"""Give a script the answer of a solve: values, multipliers and AMPL's built-in parameters."""

import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from almdsl.errors import Source
from almdsl.front.alm.data.values import give_value
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.reports import value_after_solve
from almdsl.front.alm.script.changes import Changes
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.syntax.parser import parse
from almdsl.front.origin import Answer
from almdsl.ir.blocks import Block
from almdsl.ir.program import Program

_RESULTS = {
    "solved": ("solved", 0),
    "infeasible": ("infeasible", 200),
    "unbounded": ("unbounded", 300),
    "iteration_limit": ("limit", 400),
    "time_limit": ("limit", 401),
}
_FAILURE = ("failure", 500)


def _labels(blocks: Sequence[Block]) -> list[str]:
    return [label for block in blocks for label in block.labels()]


# The rest of each one's declaration, and its value after a solve. A size precedes what it indexes.
_BUILT_IN: dict[str, tuple[str, Callable[[Answer, Program], Any]]] = {
    "solve_result": ("symbolic default '?'", lambda a, _: _RESULTS.get(a.status, _FAILURE)[0]),
    "solve_result_num": ("default -1", lambda a, _: _RESULTS.get(a.status, _FAILURE)[1]),
    "solve_exitcode": ("default -1", lambda *_: 0),
    "solve_message": ("symbolic default ''", lambda a, _: f"almdsl: {a.status}"),
    "_solve_time": ("default 0", lambda a, _: a.seconds),
    "_solve_elapsed_time": ("default 0", lambda a, _: a.seconds),
    "_obj": ("default 0", lambda a, _: np.nan_to_num(a.objective)),
    "_nvars": ("", lambda _, p: p.variable_count),
    "_ncons": ("", lambda _, p: p.constraint_count),
    "_var": ("{1.._nvars}", lambda a, _: np.nan_to_num(a.variables)),
    "_con": ("{1.._ncons}", lambda a, _: np.nan_to_num(a.multipliers)),
    "_varname": ("{1.._nvars} symbolic", lambda _, p: _labels(p.variables)),
    "_conname": ("{1.._ncons} symbolic", lambda _, p: _labels(p.constraints)),
}
BUILT_IN_NAMES = tuple(_BUILT_IN)


@cache
def _declarations() -> dict[str, tree.Statement]:
    text = "\n".join(f"param {name} {rest};" for name, (rest, _) in _BUILT_IN.items())
    return dict(zip(_BUILT_IN, parse(Source("built-in names", text))))


def built_in_declarations(statements: Sequence[tree.Statement]) -> list[tree.Statement]:
    """Those that the script may use, and does not declare itself."""
    if not any(isinstance(statement, tree.Command) for statement in tree.within(statements)):
        return []
    texts = [source.text for source in {s.span.source for s in tree.within(statements)}]
    used = {word for text in texts for word in re.findall(r"\b(?:solve)?_\w+", text)}
    used |= {
        size
        for size in ("_nvars", "_ncons")
        for n in used & _BUILT_IN.keys()
        if size in _BUILT_IN[n][0]
    }
    if used.isdisjoint(_BUILT_IN):
        return []
    used -= {getattr(statement, "name", "") for statement in statements}
    return [declaration for name, declaration in _declarations().items() if name in used]


def store(
    answer: Answer, program: Program, built_in: Sequence[str], scope: Scope[Any], changes: Changes
) -> None:
    """After a solve that gives no point, the variables keep their values. The far point of an
    unbounded one would give the next solve its start, and its idea of what is small."""
    entities = scope.entities
    if answer.status != "unbounded" and np.isfinite(answer.variables).all():
        if answer.value_of:
            scope.solution_along_time = partial(value_after_solve, scope, program, answer.value_of)
        for block in program.variables:
            if program.time and program.time.role(block):  # It keeps its start.
                scope.forget_readers_of(block.name)
                continue
            changes.before_answer(table := entities[block.name])
            table.fill(answer.variables[block.positions])
            table.multipliers = block, answer.bound_multipliers
            scope.forget_readers_of(block.name)
    for block in program.constraints:
        changes.before_answer(constraint := entities[block.name])
        constraint.multipliers = block, answer.multipliers
        scope.forget_readers_of(block.name)
    if objective := program.objective.block:
        scope.forget_readers_of(objective.name.partition("[")[0])
    for name in built_in:
        entity: Entity = entities[name]
        changes.before_data(entity)
        entity.forget_data()
        give_value(entity, _BUILT_IN[name][1](answer, program), False)
        scope.forget_readers_of(name)
