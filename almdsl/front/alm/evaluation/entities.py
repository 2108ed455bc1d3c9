"""What a declaration stands for: its index set, and for a set, its members."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from almdsl import limits
from almdsl.errors import Diagnostic, ModelError, Span, counted
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.copies import is_same_for_all
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.ordered import ordered_by
from almdsl.front.alm.evaluation.vectors import Vector
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.blocks import Block
from almdsl.ir.columns import (
    Array,
    Column,
    Index,
    Key,
    atom_at,
    first_true,
    show_member,
    show_shape,
)
from almdsl.ir.members import MISSING, SCALAR, Members

Declared = tree.Declaration | tree.Constraint | tree.Objective
_SIZE_REMEDY = "a size is written as a range, as in `{1..n}`"


class Entity:
    """A declared name. `evaluator` computes its index set and its constant values."""

    member_limit = limits.SET_MEMBERS
    # A constraint's multipliers, or those of a variable's bounds, from the last solve.
    multipliers: tuple[Block, Array] | None = None

    def __init__(self, declaration: Declared, kind: str, evaluator: Context) -> None:
        self.declaration, self.kind, self.evaluator = declaration, kind, evaluator
        self.name, self.span, self.domain = declaration.name, declaration.span, declaration.domain
        self.is_indexed = self.domain is not None
        self.attributes: tuple[tree.Attribute, ...] = getattr(declaration, "attributes", ())
        self._members: Members | None = None if self.is_indexed else SCALAR
        self._in_progress: set[object] = set()
        # In order: which members were fixed or dropped (True), or released.
        self.switches: list[tuple[list[Column], int, bool]] = []

    def attribute(self, *words: str) -> tree.Attribute | None:
        return next((a for word in words for a in self.attributes if a.word == word), None)

    @cached_property
    def reads(self) -> set[str]:
        """The names that its index set and its values are computed from."""
        rules = [a.value for a in self.attributes if a.word in (":=", "=", "default")]
        if self.domain is None and all(isinstance(rule, tree.Number) for rule in rules):
            return set()
        return self.evaluator.scope.reads((self.domain, *rules))

    @cached_property
    def recurrence(self) -> "list[Entity]":
        """The names, its own among them, that are computed from each other. Usually none."""
        scope = self.evaluator.scope
        sources = scope.computed_from(self.name) if self.is_indexed else set()
        if self.name not in sources:
            return []
        return [scope.entities[name] for name in sources if self.name in scope.computed_from(name)]

    def recurrence_depth(self) -> int:
        """How many members of its recurrence are being computed, one for another."""
        alike = (entity for entity in self.recurrence if type(entity) is type(self))
        return sum(isinstance(what, int) for entity in alike for what in entity._in_progress)

    @property
    def dimension(self) -> int:
        """How many subscripts it takes."""
        return self.evaluator.sets.dimension(self.domain) if self.domain else 0

    @property
    def member_dimension(self) -> int:
        return 1

    @property
    def copies(self) -> tree.Braces | None:
        """The part of its index that runs over the copies of its module."""
        if self.domain is None or not self.domain.copies:
            return None
        return self.domain._replace(items=self.domain.items[: self.domain.copies], condition=None)

    @property
    def members(self) -> Members:
        if self._members is None:
            assert self.domain is not None
            with self.computing("index set"):
                members = self.evaluator.sets.members(self.domain, self.evaluator.root)
            if members.size > self.member_limit:
                raise ModelError(
                    f"`{self.name}` has {members.size:,} members, above the limit of"
                    f" {self.member_limit:,}",
                    self.domain.span,
                    "check the size; index over the pairs that occur instead of over all pairs",
                )
            self._members = members
            if self._is_indexed_by_sizes():
                message = f"`{self.name}` has only the members {members}"
                note = Diagnostic(message, self.domain.span, _SIZE_REMEDY, "note")
                self.evaluator.notes[self.domain.span] = note
        return self._members

    def _is_indexed_by_sizes(self) -> bool:
        """`x{3}` and `x{m, n}` list members, but are mostly meant as sizes."""
        items, entities = self.domain.items if self.domain else (), self.evaluator.scope.entities
        if len(items) == 1 and isinstance(items[0], tree.Number):
            return items[0].value > 1
        named = [entities.get(i.name) if isinstance(i, tree.Reference) else None for i in items]
        return bool(named) and all(
            entity and entity.kind == "param" and not entity.attribute("symbolic")
            for entity in named
        )

    def forget(self) -> None:
        self._members = None if self.is_indexed else SCALAR

    def forget_data(self) -> None:
        self.forget()

    def multipliers_at(self, positions: Index, span: Span) -> Any:
        """A member that was no part of the last solve has 0."""
        if self.multipliers is None:
            return 0.0
        block, values = self.multipliers
        if block.components:
            remedy = "give each element a constraint of its own"
            raise ModelError(f"a member of `{self.name}` has several multipliers", span, remedy)
        if block.members is not self.members and self.is_indexed:
            positions = block.members.find(self.members.at(positions), np.size(positions))
        found = np.append(values[block.positions], 0.0)[positions]
        return found if np.ndim(found) else float(found)

    @contextmanager
    def computing(self, what: object) -> Iterator[None]:
        if what in self._in_progress:
            raise self.circular()
        self._in_progress.add(what)
        try:
            yield
        finally:
            self._in_progress.discard(what)

    def circular(self) -> ModelError:
        remedy = "define each member from earlier ones, starting with an `if`"
        return ModelError(f"`{self.name}` is defined in terms of itself", self.span, remedy)

    def label(self, position: int) -> str:
        return show_member(self.name, [atom_at(part, 0) for part in self.members.at(position)])

    def locate(self, key: list[Column], frame: Frame, node: tree.Expression) -> Index:
        members = self.members
        if len(key) != members.dimension:
            needed = counted(members.dimension, "subscript") if self.is_indexed else "no subscripts"
            message = f"`{self.name}` takes {needed}, not {len(key)}"
            remedy = "the first says which copy of its module is meant; " * bool(self.copies)
            raise ModelError(
                message, node.span, f"{remedy}see its declaration at {self.span.place}"
            )
        positions = members.find(key, frame.count)
        if (row := first_true(positions == MISSING)) is not None:
            raise self.no_such_member(
                [atom_at(part, row) for part in key], node.span, frame.where(row)
            )
        return positions

    def no_such_member(self, key: Any, span: Span | None, where: str = "") -> ModelError:
        message = f"{show_member(self.name, key)} does not exist{where}"
        remedy = f"`{self.name}` is indexed over {self.members}"
        return ModelError(message, span, remedy + f"; {_SIZE_REMEDY}" * self._is_indexed_by_sizes())

    @cached_property
    def _dummies(self) -> dict[str, tuple[int, tree.Expression]]:
        """Each dummy index of the declaration: which subscript it is, and its set."""
        dummies: dict[str, tuple[int, tree.Expression]] = {}
        place = 0
        for item in self.domain.items if self.domain else ():
            names = self.evaluator.scope.new_dummies(item, dummies)
            if not isinstance(item, tree.Binary) or not names:
                place += self.evaluator.sets.dimension(item, frozenset(dummies))
                continue
            for name in filter(None, names):
                dummies[name] = place, item.right
                place += 1
        return dummies

    @property
    def dummies(self) -> tuple[str, ...]:
        """What the declaration calls each subscript, if anything."""
        if not self.is_indexed:
            return ()
        by_place = {place: name for name, (place, _) in self._dummies.items()}
        return tuple(by_place.get(place, "") for place in range(max(by_place, default=-1) + 1))

    def frame_at(self, positions: Array, evaluator: Context) -> Frame:
        """A frame in which the dummy indices of the declaration run over these members."""
        columns = self.members.at(positions)
        names = {name: columns[place] for name, (place, _) in self._dummies.items()}
        frame = evaluator.root.child(np.zeros(len(positions), dtype=np.intp), names)
        frame.ranges_over = {name: members for name, (_, members) in self._dummies.items()}
        return frame

    def for_members(
        self, node: tree.Expression, positions: Array, evaluator: Context, is_text: bool = False
    ) -> Any:
        """An expression of the declaration at these members. A vector fills the last axes."""
        if type(node) is tree.Number:
            return node.value
        frame, rows = evaluator.root, None
        if self.is_indexed:
            frame = self.frame_at(positions, evaluator)
            if frame.count > 1 and (distinct := frame.distinct(evaluator.scope.mentions(node))):
                frame, rows = distinct
        value = (evaluator.value if is_text else evaluator.number)(node, frame)
        if not isinstance(value, Vector):
            return value if rows is None else algebra.take(value, rows)
        shape, length = self.members.shape, int(np.prod(value.shape))
        if shape[-len(value.shape) :] != value.shape:
            raise ModelError(
                f"this is {show_shape(value.shape)}, but `{self.name}` is {show_shape(shape)}",
                node.span,
                "give one value for each member"
                if shape
                else "declare an index set, as in `{1..n}`",
            )
        leading = sum(factor.dimension for factor in self.members.factors[: -len(value.shape)])
        for name in evaluator.scope.mentions(node).intersection(self._dummies):
            if self._dummies[name][0] >= leading:
                message = f"this is {show_shape(value.shape)} for each `{name}`, not one number"
                raise ModelError(message, node.span, "look for a missing subscript")
        rows = np.arange(frame.count) if rows is None else rows
        elements = frame.vectors.packed(value, length)
        return algebra.take(elements, rows * length + positions % length)

    def read(self, positions: Index, evaluator: Context, span: Span) -> Any:
        remedy = {
            "set": "`card(S)` is its size; `sum {i in S} ...` runs over it",
        }.get(self.kind, "give the expression a name with `var name = ...;`, and use that")
        raise ModelError(f"`{self.name}` is {_article(self.kind)}, not a number", span, remedy)


def _article(noun: str) -> str:
    return f"an {noun}" if noun[0] in "aeiou" else f"a {noun}"


class SetEntity(Entity):
    """A set, or an indexed family of sets."""

    def __init__(self, declaration: Declared, evaluator: Context) -> None:
        super().__init__(declaration, "set", evaluator)
        self.given: dict[Key, tuple[Members, Span | None]] = {}
        # What its module's own data gives, by the subscripts that follow those of the copy.
        self.given_to_copies: dict[Key, tuple[Members, Span | None]] = {}
        self.is_overridden = False
        self.is_inferred = False  # Its members are those that occur in a table.
        self._computed: dict[int, Members] = {}
        self._is_shared: bool | None = None

    @cached_property
    def member_dimension(self) -> int:
        rule = self.attribute("dimen", "within", "in", ":=", "=", "default")
        if rule is None or rule.value is None:
            return 1
        with self.computing("dimension"):
            if rule.word != "dimen":
                return self.evaluator.sets.dimension(rule.value, frozenset(self._dummies))
            dimension = self.evaluator.constant(rule.value, self.evaluator.root)
        if dimension not in range(1, 21):
            raise ModelError("`dimen` is a whole number from 1 to 20", rule.span)
        return int(dimension)

    def forget(self) -> None:
        super().forget()
        self._computed.clear()
        self._is_shared = None

    def forget_data(self) -> None:
        if not self.is_overridden:
            self.given, self.given_to_copies, self.is_inferred = {}, {}, False
        self.forget()

    def give(self, key: Key, members: Members, span: Span | None) -> None:
        if not self.is_overridden:
            self.given[key], self.is_inferred = (members, span), False
            self._computed.clear()

    def members_at(self, position: int, span: Span) -> Members:
        if position not in self._computed:
            key = tuple(atom_at(part, 0) for part in self.members.at(position))
            rule = self.attribute(":=", "=", "default")
            own = key[self.evaluator.sets.dimension(self.copies) :] if self.copies else key
            if given := self.given.get(key) or self.given_to_copies.get(own):
                members = given[0]
            elif rule is not None and rule.value is not None:
                with self.computing(position):
                    frame = self.frame_at(np.array([position]), self.evaluator)
                    members = self.evaluator.sets.members(rule.value, frame)
            else:
                name = self.label(position)
                remedy = f"list them in a data section or file, as in `set {name} := a b c;`"
                raise ModelError(f"the members of {name} are not given", span, remedy)
            self._computed[position] = self._in_declared_order(members, position)
        return self._computed[position]

    def shared_by_copies(self, span: Span) -> Members | None:
        """The one set that all copies of its module have, which spares computing each."""
        rule, count = self.attribute(":=", "=", "default"), self.members.size
        if (
            not self.copies
            or self.copies != self.domain
            or self.given
            or self.recurrence
            or count == 0
        ):
            return None
        if self._is_shared is None:
            self._is_shared = bool(self.given_to_copies)
            if rule and rule.value and not self._is_shared:
                frame = self.frame_at(np.arange(count), self.evaluator)
                is_set = self.evaluator.sets.is_set(rule.value, frame.visible)
                found = is_set and self.evaluator.sets.expansion(rule.value, frame)
                self._is_shared = bool(found and is_same_for_all(*found, count))
        return self.members_at(0, span) if self._is_shared else None

    def _in_declared_order(self, members: Members, position: int) -> Members:
        order = self.attribute("ordered", "circular")
        if order is None or order.value is None or members.size == 0:
            return members
        frame = self.frame_at(np.array([position]), self.evaluator)
        return ordered_by(self.evaluator, members, order.value, frame)
