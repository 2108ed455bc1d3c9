"""Columns: one constant for each row of an indexing, or a single one that stands for them all."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Atom = float | str
Column = Atom | Array
Index = int | Array
Key = tuple[Atom, ...]


class Numeral(str):
    """A label such as 00501 or 1.10. It keeps its spelling, and is a number where one is needed."""

    __slots__ = ()

    @property
    def number(self) -> float:
        return float(self.lower().replace("d", "e"))


class Code(Numeral):
    """A numeral whose set spells the same number in another way too, as with 1.1 and 1.10."""

    __slots__ = ()


def as_number(atom: Atom) -> Atom:
    return atom.number if isinstance(atom, Numeral) else atom


def value_of_label(atom: Atom) -> Atom:
    """What labels that differ only in spelling share. A long ID keeps all of its digits."""
    if type(atom) is not Numeral:
        return atom
    return int(atom) if atom.isdigit() else atom.number


def are_alike(left: Atom, right: Atom) -> bool:
    """Whether two labels are spelled alike, or stand for the same number."""
    return value_of_label(left) == value_of_label(right) or show_atom(left) == show_atom(right)


def column_of(atoms: Sequence[Atom]) -> Array:
    has_text = any(isinstance(atom, str) for atom in atoms)
    return np.array(atoms, dtype=object if has_text else float)


def spread(column: Column, count: int) -> Array:
    if isinstance(column, np.ndarray):
        return column
    if isinstance(column, str):  # `np.full` would make a numeral plain text.
        return np.array([column], dtype=object).repeat(count)
    return np.full(count, column)


def atom_at(column: Column, row: int) -> Atom:
    atom: Atom = column.item(row) if isinstance(column, np.ndarray) else column
    return atom


def same_or_column(column: Column) -> Any:
    """One value in place of a column that repeats it."""
    is_repeated = isinstance(column, np.ndarray) and (column == column[0]).all()
    return atom_at(column, 0) if is_repeated else column


def first_true(mask: Any) -> int | None:
    """The first row at which a mask, or a single truth value, holds."""
    if isinstance(mask, np.ndarray):
        return int(mask.argmax()) if mask.any() else None
    return 0 if mask else None


def sorted_once(positions: Array) -> Array:
    """What `np.unique` gives for positions, without its slow import of masked arrays."""
    ordered = np.sort(positions, axis=None)
    is_first = np.ones(len(ordered), dtype=bool)
    is_first[1:] = ordered[1:] != ordered[:-1]
    return np.asarray(ordered[is_first])


def ranks(counts: Array) -> tuple[Array, Array]:
    """For consecutive groups of these sizes: each element's group, and its place in the group."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def show_atom(atom: Atom) -> str:
    if isinstance(atom, str):
        return atom
    if float(atom).is_integer() and abs(atom) < 1e16:
        return str(int(atom))
    return repr(float(atom)).replace("inf", "Infinity")


def show_member(name: str, key: Sequence[Atom]) -> str:
    return f"{name}[{','.join(map(_show_subscript, key))}]" if key else name


def _show_subscript(atom: Atom) -> str:
    """Quotes keep two members apart where a symbol holds a comma or looks like a number."""
    if type(atom) is not str:
        return show_atom(atom)
    try:
        is_ambiguous = show_atom(float(atom)) == atom
    except ValueError:
        is_ambiguous = "," in atom or atom.startswith("'")
    return "'" + atom.replace("'", "''") + "'" if is_ambiguous else atom


def show_shape(shape: Sequence[int]) -> str:
    if len(shape) == 1:
        return f"a vector of {shape[0]}"
    return f"a {' x '.join(map(str, shape))} array" if shape else "a single number"
