"""Run `let`, `fix`, `unfix`, `drop`, `restore` and `objective`."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from almdsl.errors import Diagnostic, ModelError, show_choices
from almdsl.front.alm.declarations.rows import ConstraintEntity
from almdsl.front.alm.declarations.tables import Entries, Table
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.entities import Entity, SetEntity
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.subscripts import has_slice, slice_of
from almdsl.front.alm.evaluation.vectors import Vector, check_size
from almdsl.front.alm.script.changes import Changes
from almdsl.front.alm.syntax import tree
from almdsl.ir.columns import Array, Column, show_shape, sorted_once, spread
from almdsl.ir.members import keys_of

_APPLIES_TO = {
    "let": ("param", "var", "input", "set", "constraint"),
    "fix": ("var",),
    "unfix": ("var",),
    "drop": ("constraint", "objective"),
    "restore": ("constraint", "objective"),
    "objective": ("objective",),
}


_ASSIGNABLE_SUFFIXES = {"var": "val", "constraint": "dual"}


def name_in(target: Any) -> tree.Expression:
    while isinstance(target, tree.Subscripted | tree.Suffixed):
        target = target.base
    return target  # type: ignore[no-any-return]


def _is_single(statement: tree.Assignment, entity: Entity) -> bool:
    is_plain = statement.action == "let" and type(statement.target) is tree.Reference
    return is_plain and type(entity) is Table and not (entity.is_indexed or entity.overrides)


class Assignments:
    def __init__(self, evaluator: Context, changes: Changes) -> None:
        self.evaluator, self.scope, self._changes = evaluator, evaluator.scope, changes
        self.objective: tuple[Entity, int] | None = None

    def run(self, statement: tree.Assignment, frame: Frame) -> None:
        named = name_in(statement.target)
        entity = self.scope.find(tree.name_of(named), named.span)
        if entity.kind not in _APPLIES_TO[statement.action]:
            raise ModelError(
                f"`{statement.action}` does not apply to the {entity.kind} `{entity.name}`",
                named.span,
                f"it takes {show_choices(_APPLIES_TO[statement.action])}",
            )
        if isinstance(target := statement.target, tree.Suffixed):
            if statement.action != "let" or target.suffix != _ASSIGNABLE_SUFFIXES.get(entity.kind):
                remedy = "`let` takes a variable's `.val` and a constraint's `.dual`"
                raise ModelError(f"`.{target.suffix}` can only be read", target.span, remedy)
            statement = statement._replace(target=target.base)
        self._changes.before_command(entity, statement.action == "let")
        if statement.action == "let" and isinstance(entity, ConstraintEntity):
            entity = entity.given_duals()
        if statement.indexing is None and _is_single(statement, entity):
            self._assign_single(statement, entity, frame)
            return
        if statement.indexing is not None:
            frame = self.evaluator.sets.expand(statement.indexing, frame).frame
        if frame.count == 0:
            return
        if frame.count > 1 and isinstance(entity, SetEntity):
            for row in frame.single_rows():
                self._assign_rows(statement, entity, row)
        elif frame.count > 1 and self._may_read_others(statement, entity, frame):
            self._assign_in_order(statement, entity, frame)
        else:
            self._assign_rows(statement, entity, frame)

    def _assign_single(self, statement: Any, table: Any, frame: Frame) -> None:
        """The commonest command of a loop needs none of the work on members."""
        evaluate = self.evaluator.atom if table.holds_text else self.evaluator.constant
        value = evaluate(statement.value, frame)
        table.fill(np.array([value], dtype=object if table.holds_text else float))
        self.scope.forget_readers_of(table.name)

    def _may_read_others(self, statement: tree.Assignment, entity: Entity, frame: Frame) -> bool:
        """Whether one row of a `let` may read what another assigns. `x[i] := 2*x[i]` does not."""
        if entity.name not in self.scope.mentions(statement.value):
            return False
        parts, target = list(tree.descendants(statement.value)), statement.target
        uses = sum(isinstance(p, tree.Reference) and p.name == entity.name for p in parts)
        own = sum(
            isinstance(p, tree.Subscripted) and p.span.text == target.span.text for p in parts
        )
        if uses > own or any(isinstance(part, tree.Braces) for part in parts):
            return True
        _, positions, shape = self._target(target, entity, frame)
        return len(sorted_once(positions)) < frame.count * math.prod(shape)

    def _assign_in_order(self, statement: tree.Assignment, table: Any, frame: Frame) -> None:
        """A later member sees the new values of earlier ones. Where that matters, it is noted."""
        at_once = None
        if statement.span not in self.evaluator.notes:
            with suppress(ModelError):
                shape = self._target(statement.target, table, frame)[2]
                at_once = self._values(statement, table, frame, shape)
        in_order = [self._assign_rows(statement, table, row) for row in frame.single_rows()]
        if at_once is None or not table.is_indexed or table.holds_text:
            return
        if not np.allclose(np.concatenate(in_order), at_once, rtol=1e-9, atol=0):
            self.evaluator.notes[statement.span] = Diagnostic(
                f"members are assigned in order, so later ones read new values of `{table.name}`",
                statement.span,
                "if that is meant, write a `for` loop; if not, compute into a `param` first",
                "note",
            )

    def _target(
        self, target: tree.Expression, entity: Entity, frame: Frame
    ) -> tuple[list[Column], Any, tuple[int, ...]]:
        """The keys and positions that a command acts on, and the shape of those of one row."""
        evaluator, key = self.evaluator, list[Column]()
        if isinstance(target, tree.Subscripted):
            if has_slice(evaluator, target, frame) and not isinstance(entity, SetEntity):
                shape, inner, key = slice_of(evaluator, entity, target, frame)
                return key, entity.locate(key, inner, target), shape
            key = evaluator.key(target.subscripts, frame)
        elif entity.is_indexed and entity.members.shape and not isinstance(entity, SetEntity):
            check_size(entity.members.size * frame.count)
            positions = np.tile(np.arange(entity.members.size), frame.count)
            return entity.members.at(positions), positions, entity.members.shape
        return key, entity.locate(key, frame, target), ()

    def _assign_rows(self, statement: tree.Assignment, entity: Entity, frame: Frame) -> Array:
        """Returns the values that a table was given."""
        key, positions, shape = self._target(statement.target, entity, frame)
        count, values = frame.count * math.prod(shape), np.zeros(0)
        if count == 0:
            return values
        if statement.action == "objective":
            self.objective = entity, int(np.ravel(positions)[0])
        elif statement.action != "let":
            is_on = statement.action in ("fix", "drop")
            entity.switches.append((key, count, is_on))
        if statement.value is None:
            return values
        if isinstance(entity, SetEntity):
            members = self.evaluator.sets.members(statement.value, frame)
            entity.give(keys_of(key, 1)[0] if key else (), members, statement.span)
        else:
            assert isinstance(entity, Table)
            values = self._values(statement, entity, frame, shape)
            entity.give(Entries(key, values, lambda _: statement.span, is_data=False))
        self.scope.forget_readers_of(entity.name)
        return values

    def _values(
        self, statement: tree.Assignment, table: Table, frame: Frame, shape: tuple[int, ...]
    ) -> Array:
        node, evaluator, length = statement.value, self.evaluator, math.prod(shape)
        assert node is not None
        if not shape:
            single = evaluator.atom if table.holds_text else evaluator.constant
            return spread(single(node, frame), frame.count)
        value = evaluator.number(node, frame)
        if isinstance(value, Vector) and value.shape != shape:
            target = statement.target.span.text
            message = f"this is {show_shape(value.shape)}, but `{target}` is {show_shape(shape)}"
            raise ModelError(message, node.span, "give one value for each member")
        return spread(frame.vectors.packed(value, length), frame.count * length)
