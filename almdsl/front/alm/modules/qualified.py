"""Read `cart.x`, `cart[i].x[k]` and `cart[i].rate(s)` as uses of what a module declares."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from almdsl.errors import ModelError, Span, counted
from almdsl.front.alm.modules.rewriting import Bound, Rewriter
from almdsl.front.alm.syntax import tree

Named = tree.Declaration | tree.Constraint | tree.Objective | tree.Function | tree.Module


def declared_in(statements: Iterable[tree.Statement]) -> dict[str, Named]:
    return {s.name: s for s in statements if isinstance(s, Named)}


def of_copy(
    span: Span, name: str, declared: Named | None, member: tuple[tree.Expression, ...]
) -> tree.Reference | tree.Subscripted:
    """All that a name has in one copy of its module, whose subscripts come first in it."""
    if not member:
        return tree.Reference(span, name)
    domain: tree.Braces | None = getattr(declared, "domain", None)
    is_set = isinstance(declared, tree.Declaration) and declared.kind == "set"
    others = (tree.OtherAxes(span),) if domain and domain.items and not is_set else ()
    return tree.Subscripted(span, tree.Reference(span, name), member + others)


class _Path(NamedTuple):
    name: str
    member: tuple[tree.Expression, ...]


class Qualifier(Rewriter):
    def __init__(self, statements: Iterable[tree.Statement]) -> None:
        super().__init__()
        self._declared = declared_in(statements)
        self._modules = {n: s for n, s in self._declared.items() if isinstance(s, tree.Module)}

    def free(self, node: tree.Reference) -> Any:
        self._refuse_module(node.name, node.span)
        return node

    def rewritten(self, node: Any, bound: Bound = frozenset()) -> Any:
        if not self._modules:
            return node
        if isinstance(node, tree.Suffixed) and (path := self._within(node, bound)):
            self._refuse_module(path.name, node.span)
            declared = self._declared.get(path.name)
            if path.member and not self._leaves_axes(path):
                return tree.Subscripted(
                    node.span, tree.Reference(node.span, path.name), path.member
                )
            return of_copy(node.span, path.name, declared, path.member)
        if isinstance(node, tree.Subscripted) and (path := self._within(node.base, bound)):
            self._refuse_module(path.name, node.span)
            subscripts = path.member + self.rewritten(node.subscripts, bound)
            return tree.Subscripted(
                node.span, tree.Reference(node.base.span, path.name), subscripts
            )
        if isinstance(node, tree.QualifiedCall) and (path := self._within(node.function, bound)):
            arguments = self.rewritten(node.arguments, bound)
            return tree.Call(node.span, path.name, arguments, path.member)
        return super().rewritten(node, bound)

    def _leaves_axes(self, path: _Path) -> bool:
        domain = getattr(self._declared.get(path.name), "domain", None)
        module = self._modules[path.name.rpartition(".")[0]]
        return bool(domain and domain.items[domain.copies :]) or len(path.member) < module.dimension

    def _refuse_module(self, name: str, span: Span) -> None:
        if name in self._modules:
            first = next((n for n in self._declared if n.startswith(f"{name}.")), f"{name}.x")
            raise ModelError(
                f"`{name}` is a module", span, f"name something in it, as in `{first}`"
            )

    def _within(self, node: tree.Expression, bound: Bound) -> _Path | None:
        """What `module.name` stands for."""
        if isinstance(node, tree.Suffixed) and (module := self._module(node.base, bound)):
            return _Path(f"{module.name}.{node.suffix}", module.member)
        return None

    def _module(self, node: tree.Expression, bound: Bound) -> _Path | None:
        base, subscripts = node[1:] if isinstance(node, tree.Subscripted) else (node, ())
        is_free = isinstance(base, tree.Reference) and base.name not in bound
        path = _Path(tree.name_of(base), ()) if is_free else self._within(base, bound)
        if path is None or path.name not in self._modules:
            return None
        own = [p for s in subscripts for p in (s.items if isinstance(s, tree.Key) else (s,))]
        member, needed = path.member + self.rewritten(tuple(own), bound), self._modules[path.name]
        if own and len(member) != needed.dimension:
            takes = counted(needed.dimension, "subscript") if needed.dimension else "no subscripts"
            message = f"the module `{path.name}` takes {takes}, not {len(member)}"
            raise ModelError(message, node.span, f"see its import at {needed.span.place}")
        return _Path(path.name, member)
