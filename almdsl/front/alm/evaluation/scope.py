"""The names that a model declares, and which of them each expression mentions."""

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Container, Iterable, Sequence
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

from almdsl.errors import ModelError, Source, Span, did_you_mean
from almdsl.front.alm.syntax import tree

CONSTANTS = {"Infinity": math.inf, "inf": math.inf, "pi": math.pi, "π": math.pi}
SET_OPERATORS = ("union", "inter", "diff", "symdiff", "cross")
INTEGRATOR_OPTIONS = {"rk4": ("steps",), "radau": ("steps", "algebraic")}


class Declared(Protocol):
    """What the scope needs to know of a name."""

    name: str
    kind: str
    span: Span
    is_indexed: bool

    @property
    def reads(self) -> set[str]: ...
    def forget(self) -> None: ...


Entity = TypeVar("Entity", bound=Declared)


class Scope(Generic[Entity]):
    def __init__(self, statements: Sequence[tree.Statement]) -> None:
        self._statements = statements
        self.entities: dict[str, Entity] = {}
        self.functions: dict[str, tree.Function] = {}
        self._mentions: dict[int, tuple[object, frozenset[str]]] = {}
        self._has_variables: dict[int, tuple[object, bool]] = {}
        self._readers: dict[str, set[str]] | None = None
        # If the model has time: the role of each variable, and a call's value after a solve.
        self.time_roles: Any = None
        self.solution_along_time: Callable[[tree.Call, Any], Any] | None = None

    def claim(self, name: str, span: Span) -> None:
        earlier = self.entities.get(name) or self.functions.get(name)
        if earlier is not None:
            raise ModelError(
                f"`{name}` is already declared, at {earlier.span.place}",
                span,
                "rename one of them; values go after `data;` or in a `let`",
            )

    def find(self, name: str, span: Span | None, dummies: Iterable[str] = ()) -> Entity:
        if name in self.entities:
            return self.entities[name]
        if name in self.functions:
            raise ModelError(f"`{name}` is a function", span, f"call it, as in `{name}(...)`")
        prefix = span.source.prefix if span else ""
        own = [n.removeprefix(prefix) for n in (*dummies, *self.entities) if n.startswith(prefix)]
        known = [*(n for n in dummies if n.isidentifier()), *own, *CONSTANTS]
        remedy = f"declare it with `var` or `param`, or bind it as in `{{{name} in 1..n}}`"
        if span and _was_index_before(name, span):
            remedy = "a `sum` ends at the next `+` or `-`; put brackets round all of its terms"
            raise ModelError(f"the index `{name}` is not declared here", span, remedy)
        if name[-1:] in tuple("\u00b2\u00b3"):
            raise ModelError(f"`{name}` is not declared", span, "a power is written `x^2`")
        raise ModelError(
            f"`{name}` is not declared",
            span,
            did_you_mean(name.removeprefix(prefix), known, remedy),
        )

    def new_dummies(self, item: tree.Expression, bound: Container[str] = ()) -> list[str | None]:
        """The name that each part of `(i, j) in S` introduces; None for one that selects."""
        parts = dummies_of(item)
        return [
            part.name
            if isinstance(part, tree.Reference)
            and (len(parts) == 1 or not (part.name in bound or self._is_known_parameter(part)))
            else None
            for part in parts
        ]

    def _is_known_parameter(self, name: tree.Reference) -> bool:
        """A script may declare `param i` after a model has used `i` as an index."""
        entity = self.entities.get(name.name)
        if entity is None or entity.kind not in ("param", "input") or entity.is_indexed:
            return False
        if not can_see(name, entity.span):
            return False
        return self._statement_number(entity.span) < self._statement_number(name.span)

    def _statement_number(self, span: Span) -> int:
        starts = self._statement_starts[span.source]
        return starts[bisect_right(starts, span.start, key=lambda start: start[0]) - 1][1]

    @cached_property
    def _statement_starts(self) -> dict[Source, list[tuple[int, int]]]:
        starts: dict[Source, list[tuple[int, int]]] = {}
        for number, statement in enumerate(self._statements):
            starts.setdefault(statement.span.source, []).append((statement.span.start, number))
        return starts

    def mentions(self, node: object) -> frozenset[str]:
        """Every name that occurs in a piece of syntax, bound there or not."""
        if id(node) not in self._mentions:
            parts = tree.descendants(node)
            names = frozenset(p.name for p in parts if isinstance(p, tree.Reference | tree.Call))
            self._mentions[id(node)] = node, names
        return self._mentions[id(node)][1]

    def free_references(self, node: Any) -> list[tree.Reference]:
        """The references to names that nothing in this piece of syntax binds."""
        parts = list(tree.descendants(node))
        bound = {name for part in parts for name in self._bound_by(part)}
        words = {id(o.left) for p in parts if isinstance(p, tree.Call) for o in self.options_of(p)}
        free = [p for p in parts if isinstance(p, tree.Reference) and p.name not in bound]
        return sorted((p for p in free if id(p) not in words), key=lambda p: p.span.start)

    def is_builtin(self, call: tree.Call) -> bool:
        return call.is_builtin or call.name not in self.functions

    def options_of(self, call: tree.Call) -> list[tree.Binary]:
        """The last arguments of an integrator that have the form `name = value`.

        That is also how a comparison is written, and it is one where the rate needs the argument,
        unless the name is that of an option and of nothing else.
        """
        if call.name not in INTEGRATOR_OPTIONS or not self.is_builtin(call) or not call.arguments:
            return []
        rate = self.functions.get(tree.name_of(call.arguments[0]))
        needed = 2 + (len(rate.parameters) if rate else 0)
        options: list[tree.Binary] = []
        for place, argument in reversed(list(enumerate(call.arguments))):
            match argument:
                case tree.Binary(_, "=", tree.Reference(_, name), _) if place >= needed or (
                    name in INTEGRATOR_OPTIONS[call.name] and not self._is_a_name(name)
                ):
                    options.insert(0, argument)
                case _:
                    break
        return options

    def _is_a_name(self, name: str) -> bool:
        """It is declared or bound somewhere."""
        return name in self.entities or name in self._bound_anywhere

    @cached_property
    def _bound_anywhere(self) -> set[str]:
        parts = tree.descendants(tuple(self._statements))
        return {name for part in parts for name in self._bound_by(part)}

    def _bound_by(self, part: object) -> list[str]:
        if isinstance(part, tree.Braces):
            return [name for item in part.items for name in self.new_dummies(item) if name]
        if isinstance(part, tree.Function):
            return [*part.member, *part.parameters, *tree.names_assigned(part.body)]
        return []

    def reads(self, node: object) -> set[str]:
        """The declared names that a piece of syntax uses, through the functions it calls too."""
        found: set[str] = set()
        pending = [node]
        while pending:
            part = pending.pop()
            names = {reference.name for reference in self.free_references(part)}
            names |= self.functions.keys() & self.mentions(part)
            pending += [self.functions[name] for name in names - found if name in self.functions]
            found |= names
        return found

    def computed_from(self, name: str) -> set[str]:
        """The declared names that this one is computed from, directly or through others."""
        reached: set[str] = set()
        pending = [name]
        while pending:
            found = {n for n in self.entities[pending.pop()].reads if n in self.entities} - reached
            pending += found
            reached |= found
        return reached

    def sources_of(self, node: object) -> set[str]:
        """The declared names that a piece of syntax uses, and all that they are computed from."""
        names = self.reads(node) & self.entities.keys()
        return names.union(*map(self.computed_from, names))

    def has_variables(self, node: object) -> bool:
        if id(node) not in self._has_variables:
            kinds = {self.entities[name].kind for name in self.sources_of(node)}
            self._has_variables[id(node)] = node, "var" in kinds
        return self._has_variables[id(node)][1]

    def readers_of(self, changed: str) -> set[str]:
        """The other names that are computed from this one, directly or through others."""
        if self._readers is None:
            self._readers = {}
            for entity in self.entities.values():
                for name in entity.reads:
                    self._readers.setdefault(name, set()).add(entity.name)
        stale, pending = {changed}, [changed]
        while pending:
            found = self._readers.get(pending.pop(), set()) - stale
            pending += found
            stale |= found
        return stale - {changed}

    def forget_readers_of(self, changed: str) -> None:
        """After a `let`, what was computed from the old value is computed anew when needed."""
        if self._readers is None or changed in self._readers:
            for name in self.readers_of(changed):
                self.entities[name].forget()


def _was_index_before(name: str, span: Span) -> bool:
    text = span.source.text
    earlier = text[max(text.rfind(";", 0, span.start) + 1, span.start - 2_000) : span.start]
    return bool(
        re.search(rf"sum\s*\{{[^{{}}]*\b{re.escape(name)}\b[\w\s,]*\)?\s*in\b[^{{}}]*\}}", earlier)
    )


def can_see(name: tree.Reference, declared: Span) -> bool:
    """A module does not see the names of the file that imports it."""
    return "." in name.name or name.span.source.imported_as is declared.source.imported_as


def dummies_of(item: tree.Expression) -> tuple[tree.Expression, ...]:
    """The `i` of `i in S`, or the parts of `(i, j) in S`."""
    if isinstance(item, tree.Binary) and item.operator == "in":
        return item.left.items if isinstance(item.left, tree.Key) else (item.left,)
    return ()
