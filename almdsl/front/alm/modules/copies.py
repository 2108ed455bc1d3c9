"""The index of an import: one copy of the module for each of its members."""

from collections.abc import Container, Mapping
from typing import NamedTuple

from almdsl.errors import ModelError
from almdsl.front.alm.evaluation.scope import SET_OPERATORS, dummies_of
from almdsl.front.alm.modules.qualified import Named
from almdsl.front.alm.modules.rewriting import Rewriter
from almdsl.front.alm.syntax import tree


class Copies(NamedTuple):
    """`items` go ahead of each index in the module. Their dummies have names such as `cart.i`,
    which none of the module's can hide, and `renamed` has them by the names that were written."""

    items: tuple[tree.Expression, ...] = ()
    dummies: tuple[str, ...] = ()
    renamed: Mapping[str, str] = {}


def lists_members(braces: tree.Braces, declared: Mapping[str, Named]) -> bool:
    """Whether it is a set such as `{'a', 'b'}`, and no product of sets."""

    def is_set(node: tree.Expression) -> bool:
        match node:
            case tree.Reference(_, name):
                return getattr(declared.get(name), "kind", "") == "set"
            case tree.Subscripted(_, inner, _) | tree.Conditional(_, _, inner, _):
                return is_set(inner)
            case tree.Binary(operator=operator) | tree.Iterated(operator=operator):
                return operator in (*SET_OPERATORS, "setof")
        return isinstance(node, tree.Range | tree.Braces | tree.Suffixed)

    return bool(braces.items) and not any(dummies_of(i) or is_set(i) for i in braces.items)


def copies_of(
    statement: tree.Import, outside: Mapping[str, Named], inside: Container[str], before: Rewriter
) -> Copies:
    """`before` has seen the statements that come before the import."""
    domain, span = statement.domain, statement.span
    if domain is None:
        return Copies()
    if not domain.items:
        remedy = f"write `{statement.name}{{i in S}}`, with any condition after a `:`"
        raise ModelError("the index of an import needs a set", domain.span, remedy)
    is_list = lists_members(domain, outside)
    if (
        is_list
        and len(domain.items) == 1
        and isinstance(domain.items[0], tree.Number | tree.Reference)
    ):
        size = domain.items[0].span.text
        raise ModelError(
            "this is no set", domain.span, f"a number of copies is written `{{1..{size}}}`"
        )
    width = len(domain.items[0].items) if is_list and isinstance(domain.items[0], tree.Key) else 1
    items, names = [], list[str]()
    for item in (domain,) if is_list else domain.items:
        if not dummies_of(item):
            item = _member_of([f"(index{len(names) + k + 1})" for k in range(width)], item)
        items.append(item)
        names += before.new_dummies(item, frozenset(names))
    renamed = {name: name.strip("()") for name in names}
    renamed = {n: f"{statement.name}.{own}" + "'" * (own in inside) for n, own in renamed.items()}
    renamer = Rewriter(renamed)
    renamer.parameters = before.parameters
    named = renamer.rewritten(tree.Braces(domain.span, tuple(items), domain.condition))
    dummies = tuple(renamed[name] for name in names)
    if not dummies:
        raise ModelError("this index names no member", span, "give it a new name, as in `{i in S}`")
    return Copies(
        (_member_of(dummies, named),) if named.condition else named.items, dummies, renamed
    )


def _member_of(names: "list[str] | tuple[str, ...]", members: tree.Expression) -> tree.Binary:
    parts = tuple(tree.Reference(members.span, name) for name in names)
    left = parts[0] if len(parts) == 1 else tree.Key(members.span, parts)
    return tree.Binary(members.span, "in", left, members)
