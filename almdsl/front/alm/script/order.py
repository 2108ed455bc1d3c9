"""Statements act in order, except for data that can only have been meant to come first."""

import re
from collections.abc import Sequence

from almdsl.errors import Source
from almdsl.front.alm.data.statements import names_given
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.modules.flattening import flattened
from almdsl.front.alm.script.assignments import name_in
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.syntax.parser import parse_with_includes

COMMANDS = (
    tree.Assignment,
    tree.ForLoop,
    tree.Repeat,
    tree.Branch,
    tree.Command,
    tree.Jump,
    tree.ComputedData,
)


def commands_in(statements: Sequence[tree.Statement], *words: str) -> list[tree.Command]:
    found = tree.within(s for s in statements if isinstance(s, COMMANDS))
    return [s for s in found if isinstance(s, tree.Command) and s.word in words]


def places_of(statements: Sequence[tree.Statement], *words: str) -> list[int]:
    """Which statements are, or hold, one of these commands."""
    return [
        place
        for place, statement in enumerate(statements)
        if isinstance(statement, COMMANDS) and commands_in([statement], *words)
    ]


def models_in(source: Source) -> list[list[tree.Statement]]:
    """`reset;` forgets every declaration, so each part is a model of its own."""
    parts: list[list[tree.Statement]] = [[]]
    for statement in parse_with_includes(source):
        if tree.is_reset(statement):
            parts.append([])
        else:
            parts[-1].append(statement)
    return list(map(flattened, parts))


def leading_data(
    statements: Sequence[tree.Statement], scope: Scope[Entity]
) -> list[tree.DataStatement]:
    """The data that is read before any command.

    Ahead of the first solve, that is data which the commands above it either leave alone or cannot
    do without. After the last, it is a section that the model cannot do without.
    """
    solves, resets = places_of(statements, "solve"), places_of(statements, "reset", "update")
    resets = [k for k in resets if getattr(statements[k], "arguments", ())[:1] != ("options",)]
    end = min([*solves, *resets, len(statements)])
    leading: list[tree.DataStatement] = []
    given, assigned, read = set[str](), set[str](), set[str]()
    unseen: list[tree.Statement] = []

    def lacking(statement: tree.DataStatement) -> set[str]:
        names = (set(names_given(statement)) & scope.entities.keys()) - given - assigned
        return {name for name in names if _has_no_default(scope.entities[name])}

    for place, statement in enumerate(statements):
        if isinstance(statement, COMMANDS):
            unseen.append(statement)
        elif isinstance(statement, tree.DataStatement):
            for command in unseen:
                _add_names(command, scope, assigned, read)
            unseen.clear()
            if solves and place > solves[-1] and not resets:
                trailing = [s for s in statements[place:] if isinstance(s, tree.DataStatement)]
                return leading + trailing * any(map(lacking, trailing))
            names = names_given(statement)
            if place < end and (read.isdisjoint(names) or lacking(statement) & read):
                leading.append(statement)
            given.update(names)
    return leading


def _has_no_default(entity: Entity) -> bool:
    return entity.kind in ("set", "param", "input") and not entity.attribute(":=", "=", "default")


def _add_names(
    command: tree.Statement, scope: Scope[Entity], assigned: set[str], read: set[str]
) -> None:
    """What is assigned counts as read too."""
    read |= scope.sources_of(command)
    for part in tree.within([command]):
        if isinstance(part, tree.Assignment):
            assigned.add(tree.name_of(name_in(part.target)))
        elif isinstance(part, tree.DataStatement):
            assigned.update(names_given(part))
        elif isinstance(part, tree.Command) and part.word in ("display", "print", "printf"):
            read.update(re.findall(r"\w+", part.whole.text))
            read.update(re.findall(r"\w+(?:\.\w+)+", re.sub(r"\[[^][]*\]", "", part.whole.text)))
    read |= assigned
