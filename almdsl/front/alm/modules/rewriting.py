"""Rebuild syntax, knowing at each place which names an index or a function has bound."""

from collections.abc import Iterable, Mapping
from typing import Any

from almdsl.errors import Span
from almdsl.front.alm.evaluation.scope import can_see, dummies_of
from almdsl.front.alm.syntax import tree

Bound = frozenset[str]
_AS_THEY_ARE = (Span, tree.Number, tree.Text, tree.DataStatement, tree.ModuleData, tree.Command)


class Rewriter:
    """It renames what is bound. Subclasses say what becomes of the other names."""

    def __init__(self, renamed: Mapping[str, str] | None = None) -> None:
        self._renamed = renamed or {}
        # The single parameters declared so far. In `(i, j) in S`, one of them selects.
        self.parameters: dict[str, Span] = {}

    def local_name(self, name: str) -> str:
        return self._renamed.get(name, name)

    def free(self, node: tree.Reference) -> Any:
        return node

    def rewritten(self, node: Any, bound: Bound = frozenset()) -> Any:
        if not isinstance(node, tuple) or isinstance(node, _AS_THEY_ARE):
            return node
        if type(node) is tuple:
            return tuple([self.rewritten(item, bound) for item in node])
        if isinstance(node, tree.Reference):
            is_bound = node.name in bound
            return node._replace(name=self.local_name(node.name)) if is_bound else self.free(node)
        if isinstance(node, tree.Braces):
            return self.braces(node, bound)[0]
        if isinstance(node, tree.Function):
            return self._function(node, bound)
        return self._fields(node, bound)

    def note_declared(self, statement: tree.Statement) -> None:
        match statement:
            case tree.Declaration(span, "param" | "input", name, None):
                self.parameters[name] = span

    def _fields(self, node: Any, bound: Bound) -> Any:
        """A node's index binds its names in all that follows it."""
        fields = []
        for name, field in zip(node._fields, node):
            if name in ("domain", "indexing") and field is not None:
                field, bound = self.braces(field, bound)
            else:
                field = self.rewritten(field, bound)
            fields.append(field)
        return type(node)(*fields)

    def new_dummies(self, item: tree.Expression, bound: Bound) -> list[str]:
        parts = dummies_of(item)
        return [
            part.name
            for part in parts
            if isinstance(part, tree.Reference)
            and (len(parts) == 1 or not (part.name in bound or self._is_parameter(part)))
        ]

    def _is_parameter(self, node: tree.Reference) -> bool:
        declared = self.parameters.get(node.name)
        return declared is not None and can_see(node, declared)

    def braces(self, node: tree.Braces, bound: Bound) -> tuple[tree.Braces, Bound]:
        items = []
        for item in node.items:
            if isinstance(item, tree.Binary) and (fresh := self.new_dummies(item, bound)):
                members, bound = self.rewritten(item.right, bound), bound.union(fresh)
                items.append(item._replace(left=self.rewritten(item.left, bound), right=members))
            else:
                items.append(self.rewritten(item, bound))
        condition = self.rewritten(node.condition, bound)
        return node._replace(items=tuple(items), condition=condition), bound

    def _function(self, node: tree.Function, bound: Bound) -> tree.Function:
        body, bound = self._steps(node.body, bound.union(node.member, node.parameters))
        return node._replace(
            parameters=tuple(map(self.local_name, node.parameters)),
            member=tuple(map(self.local_name, node.member)),
            body=body,
            result=self.rewritten(node.result, bound),
        )

    def _steps(self, steps: Iterable[tree.Step], bound: Bound) -> tuple[tuple[Any, ...], Bound]:
        rewritten: list[tree.Step] = []
        for step in steps:
            after = bound.union(tree.names_assigned([step]))
            if isinstance(step, tree.LocalLoop):
                indexing, inside = self.braces(step.indexing, bound)
                step = tree.LocalLoop(
                    step.span, indexing, self._steps(step.body, inside | after)[0]
                )
            elif isinstance(step, tree.LocalBranch):
                blocks = [self._steps(block, after)[0] for block in step[2:]]
                step = tree.LocalBranch(step.span, self.rewritten(step.condition, bound), *blocks)
            elif isinstance(step, tree.Unpacking):
                parts = [part._replace(name=self.local_name(part.name)) for part in step.parts]
                step = self.rewritten(step._replace(parts=tuple(parts)), bound)
            else:
                step = self.rewritten(step._replace(name=self.local_name(step.name)), bound)
            rewritten.append(step)
            bound = after
        return tuple(rewritten), bound
