"""Labels such as `x[1,a]` and `x['a,b']`, as results print them."""

import re
from collections.abc import Mapping
from typing import Any

from almdsl.errors import ModelError
from almdsl.front.alm.data.values import atom_from
from almdsl.ir.columns import Key, show_atom

_SUBSCRIPT = re.compile(r"\s*(?:'((?:[^']|'')*)'|\"([^\"]*)\")\s*(?:,|\Z)|([^,]*)(?:,|\Z)")
_INSIDE = r"""(?:'[^']*'|"[^"]*"|[^\[\]'"])++"""
_OF_COPY = re.compile(rf"([\w.]+)\[({_INSIDE})\]\.([\w.]+)(?:\[({_INSIDE})\])?(\..*)?")
_LISTED = re.compile(r"[^,\[]*\[.*?(?:\]\s*(?=,\s*[\w.]+\s*(?:[,\[]|\Z))|\Z)|[^,]+")


def in_one_bracket(label: str) -> str:
    """A module's `cart[1].x[2]` as `cart.x[1,2]`."""
    while found := _OF_COPY.fullmatch(label):
        module, copy, name, own, rest = found.groups("")
        label = f"{module}.{name}[{copy}{',' * bool(own)}{own}]{rest}"
    return label


def is_whole_copy(label: Any) -> bool:
    """Whether it is of the form `cart[1].x`."""
    return isinstance(label, str) and not label.endswith("]") and in_one_bracket(label) != label


def split_label(label: Any) -> tuple[Any, Key | None]:
    """The name, and the subscripts if there are any. A subscript in quotes is text."""
    label = in_one_bracket(label) if isinstance(label, str) and "]." in label else label
    if not (isinstance(label, str) and label.endswith("]") and "[" in label):
        return label, None
    name, subscripts = label[:-1].split("[", 1)
    key: list[float | str] = []
    for match in _SUBSCRIPT.finditer(subscripts):
        single, double, plain = match.groups()
        if plain is not None:
            key.append(atom_from(plain.strip(), name, None))
        else:
            key.append(double if single is None else single.replace("''", "'"))
        if not match.group().endswith(","):
            break
    return name.strip(), tuple(key)


def labels_in(text: str) -> list[str]:
    """The labels of a list with commas, such as `x[1,a], y`."""
    return [label for found in _LISTED.findall(text) if (label := found.strip())] or [text]


def plain_label(key: Key) -> str:
    """Subscripts as their data spells them, with none of the language's quotes."""
    return ", ".join(map(show_atom, key))


def grouped_by_name(values: Mapping[str, Any]) -> dict[str, Any]:
    """`{"a[1]": 5, "b": 2}` as `{"a": {(1,): 5}, "b": 2}`."""
    whole: dict[str, Any] = {}
    by_member: dict[str, dict[Key, Any]] = {}
    for label, value in values.items():
        name, key = split_label(str(label))
        if key is None:
            whole[name] = value
        else:
            by_member.setdefault(name, {})[key] = value
    for name in whole:
        if name in by_member:
            raise ModelError(f"`{name}` is given both whole and by member", remedy="give it once")
    return whole | by_member
