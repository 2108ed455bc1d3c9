"""The expressions of a program. Each stands for all the *rows* of an index set at once.

`sin(x[k]) + w[k]` over 50 values of k is three nodes and one array, whatever the 50. A constant is
a plain float or a NumPy array with an entry for each row. Nodes never change, and are made by
ir/algebra.py.
"""

from collections.abc import Sequence
from itertools import count as counter
from typing import Any, Final, NamedTuple, TypeAlias

import numpy as np

from almdsl.errors import Span
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, Index

_serials = counter()
_LARGEST_SIZE = 2**40


class Expression:
    """`count` is the number of rows, or 0 if the value is the same for any number of them.

    `varies` says that it depends on variables, and not on inputs alone. `size` counts its nodes, a
    shared one at each use, and `terms` is the most rows of one of them that go into one of its own.
    `serial` rises from each node to the next that is made, so it puts operands before their users.
    `span` is where it was written, which a front end may fill in once.
    """

    __slots__ = ("count", "operands", "serial", "size", "span", "terms", "varies")

    def __init__(
        self,
        operands: "tuple[Operand, ...]",
        count: int = -1,
        varies: bool | None = None,
        repeats: int = 1,
    ):
        size, rows, terms, reads_variables = 1, 0, 1, False
        for operand in operands:
            if isinstance(operand, Expression):
                size += operand.size
                reads_variables |= operand.varies
                if operand.terms > terms:
                    terms = operand.terms
                if operand.count > rows:
                    rows = operand.count
            elif type(operand) is np.ndarray and len(operand) > rows:
                rows = len(operand)
        self.operands: Final = operands
        self.count: Final[int] = rows if count < 0 else count
        self.varies: Final[bool] = reads_variables if varies is None else varies
        self.size: Final[int] = size if size < _LARGEST_SIZE else _LARGEST_SIZE
        self.terms: Final[int] = terms * repeats
        self.serial: Final = next(_serials)
        self.span: Span | None = None

    def over(self, operands: "tuple[Operand, ...]") -> "Expression":
        """The same operation on other operands."""
        raise NotImplementedError


Operand: TypeAlias = float | Array | Expression


class Read(Expression):
    """The variables, or else the inputs, at these positions."""

    __slots__ = ("positions",)

    def __init__(self, positions: Index, varies: bool) -> None:
        Expression.__init__(self, (), 0 if isinstance(positions, int) else len(positions), varies)
        self.positions: Final = positions


class Apply(Expression):
    """An operation of ir/operations.py, row by row."""

    __slots__ = ("name",)

    def __init__(self, name: str, operands: tuple[Operand, ...]) -> None:
        Expression.__init__(self, operands)
        self.name: Final = name

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Apply(self.name, operands)


class Reduce(Expression):
    """Row k of the operand is combined into row `owners[k]`, by "add", "mul", "min" or "max".

    But for a sum, `owners` is sorted. A row that gets nothing has the value `empty`.
    """

    __slots__ = ("empty", "name", "owners")

    def __init__(self, name: str, body: Operand, owners: Array, count: int, empty: float) -> None:
        longest = len(owners) if count == 1 else int(np.bincount(owners).max())
        super().__init__((body,), count, repeats=longest)
        self.name: Final = name
        self.owners: Final = owners
        self.empty: Final = empty

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Reduce(self.name, operands[0], self.owners, self.count, self.empty)


class Take(Expression):
    """Row k is row `rows[k]` of the operand."""

    __slots__ = ("rows",)

    def __init__(self, value: Operand, rows: Array) -> None:
        super().__init__((value,), len(rows))
        self.rows: Final = rows

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Take(operands[0], self.rows)


class Merge(Expression):
    """Each operand fills the rows that are listed for it, and any other row is zero."""

    __slots__ = ("rows",)

    def __init__(self, values: tuple[Operand, ...], rows: Sequence[Array], count: int) -> None:
        super().__init__(values, count)
        self.rows: Final = rows

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Merge(operands, self.rows, self.count)


class Named(Expression):
    """A value with several uses, such as a function's argument. They are computed together."""

    __slots__ = ("name",)

    def __init__(self, name: str, value: Operand) -> None:
        super().__init__((value,))
        self.name: Final = name

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Named(self.name, operands[0])


class Linked(Expression):
    """A value that is computed in rows of its own, which its uses then read."""

    __slots__ = ()

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Linked(operands)


class Definition(Expression):
    """A defined variable: all of its members, or the one numbered `member`.

    Any statement may use it, and a large one is computed once for them all.
    """

    __slots__ = ("block", "member")

    def __init__(self, block: Block, member: int | None, value: Operand) -> None:
        super().__init__((value,), block.size if member is None and block.shape else 0)
        self.block: Final = block
        self.member: Final = member

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Definition(self.block, self.member, operands[0])


class Table:
    """Numbers that depend on no variable, to be stored one after another. It is not a node."""

    __slots__ = ("length", "value")

    def __init__(self, value: Operand, length: int) -> None:
        self.value: Final = value
        self.length: Final = length


class Fetch(Expression):
    """The entry of a table at a whole-number place, from 0. Its derivative is zero.

    Nothing tests the place, so whatever computes it must keep it in range for any values.
    """

    __slots__ = ("table",)

    def __init__(self, table: Table, place: Operand) -> None:
        super().__init__((place,))
        self.table: Final = table

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Fetch(self.table, operands[0])


class Abbreviated(Expression):
    """Its first operand, which is printed as a call: `head`, and then the other operands.

    If it joins points by straight lines, `polyline` has the knots of each axis, then the values.
    """

    __slots__ = ("head", "polyline")

    def __init__(
        self, head: str, operands: tuple[Operand, ...], polyline: tuple[Any, ...] | None = None
    ) -> None:
        super().__init__(operands)
        self.head: Final = head
        self.polyline: Final = polyline

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Abbreviated(self.head, operands, self.polyline)


class Parameter(Expression):
    """Stands for an argument inside a `Function`."""

    __slots__ = ()


class Function(NamedTuple):
    """Its results read nothing but its parameters. `body` lists their other nodes, in order."""

    name: str
    parameters: tuple[Parameter, ...]
    body: tuple[Expression, ...]
    results: tuple[Operand, ...]


class RungeKutta(Expression):
    """One classical step along x' = rate(x, ...), with a `Component` for each of its results.

    The operands are the step's length, then the rate's arguments, of which the state is the first
    few. `width` is the number of states; they are one operand each, or the rows of a single one.
    """

    __slots__ = ("rate", "width")

    def __init__(self, rate: Function, width: int, operands: tuple[Operand, ...]) -> None:
        super().__init__(operands, max(map(count_of, (*operands, *rate.results))))
        self.rate: Final = rate
        self.width: Final = width

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return RungeKutta(self.rate, self.width, operands)


class Root(Expression):
    """The z with equations(z, ...) = 0, with a `Component` for each of its last `wanted` elements.

    The operands are a guess for each element, then the other arguments. The equations work row by
    row: they have no sums over rows, and no integrators.
    """

    __slots__ = ("equations", "wanted")

    def __init__(
        self, equations: Function, wanted: int, operands: tuple[Operand, ...], count: int
    ) -> None:
        super().__init__(operands, count)
        self.equations: Final = equations
        self.wanted: Final = wanted

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Root(self.equations, self.wanted, operands, self.count)


class Component(Expression):
    """One of the results of an operand that has several."""

    __slots__ = ("place",)

    def __init__(self, whole: Operand, place: int, count: int, varies: bool) -> None:
        super().__init__((whole,), count, varies)
        self.place: Final = place

    def over(self, operands: tuple[Operand, ...]) -> Expression:
        return Component(operands[0], self.place, self.count, self.varies)


def varies(value: object) -> bool:
    return isinstance(value, Expression) and value.varies


def count_of(value: Operand) -> int:
    if isinstance(value, Expression):
        return value.count
    return len(value) if isinstance(value, np.ndarray) else 0
