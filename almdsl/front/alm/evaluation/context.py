"""What every rule of evaluation may ask for. evaluate.py puts the rules together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from almdsl.errors import Diagnostic, ModelError, Span
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.evaluation.vectors import Value, Vector, elements_of
from almdsl.front.alm.syntax import tree
from almdsl.ir.columns import (
    Array,
    Column,
    Index,
    as_number,
    atom_at,
    first_true,
    show_shape,
    spread,
)
from almdsl.ir.expressions import Expression, varies
from almdsl.ir.members import Members

Reader = Callable[[Index], Any]


class Expansion(NamedTuple):
    """The members that a set has in each row of a frame: `owners` says in which."""

    owners: Array
    columns: list[Column]


class Indexed(NamedTuple):
    """An expanded indexing: its frame, the outer row of each row, and each row's key."""

    frame: Frame
    owners: Array
    key: list[Column]


class SetRules(Protocol):
    """See indexing.py."""

    def is_set(self, node: tree.Expression, dummies: frozenset[str] = ...) -> bool: ...
    def dimension(self, node: tree.Expression, dummies: frozenset[str] = ...) -> int: ...
    def members(self, node: tree.Expression, frame: Frame) -> Members: ...
    def by_rows(self, node: tree.Expression, frame: Frame) -> list[tuple[Members, Array]]: ...
    def expansion(self, node: tree.Expression, frame: Frame) -> Expansion: ...
    def positions(self, node: tree.Expression, key: list[Column], frame: Frame) -> Array: ...
    def sizes(self, node: tree.Expression, frame: Frame) -> Array: ...
    def expand(self, braces: tree.Braces, outer: Frame) -> Indexed: ...


class Context(ABC):
    """`readers` say what members of each variable and input stand for. Without one, it is the
    value that they were given. If `is_symbolic`, the readers give expressions. If `is_lenient`,
    what has no value is NaN instead of a fault."""

    sets: SetRules

    def __init__(
        self, scope: Scope[Any], readers: Mapping[str, Reader], is_symbolic: bool, is_lenient: bool
    ) -> None:
        self.scope, self.readers = scope, readers
        self.is_symbolic, self.is_lenient = is_symbolic, is_lenient
        self.root = Frame()
        self.is_in_rate = False  # Of an integrator, where no pass rewrites a kink.
        self.kinks: dict[Span, Diagnostic] = {}
        self.suspects: dict[Span, Diagnostic] = {}
        self.notes: dict[object, Diagnostic] = {}
        # Conditions on inputs that calls need, and what to say if they fail.
        self.requirements: dict[object, tuple[Expression, Diagnostic]] = {}
        # The defined variables evaluated so far: by name, then by member or None for all.
        self.definitions: dict[str, dict[int | None, Any]] = {}

    @abstractmethod
    def value(self, node: tree.Expression, frame: Frame) -> Any:
        """A number, text, expression or vector."""

    @abstractmethod
    def reading(self, readers: Mapping[str, Reader]) -> "Context":
        """One that reads these names in another way."""

    def number(self, node: tree.Expression, frame: Frame) -> Any:
        """A number, expression or vector, but not text."""
        if type(node) is tree.Number:
            return node.value
        value = self.value(node, frame)
        if isinstance(value, Expression):
            return value
        if isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype == object):
            atoms = list(map(as_number, spread(value, 1).tolist()))
            if (row := first_true(np.array([isinstance(a, str) for a in atoms]))) is None:
                return atoms[0] if isinstance(value, str) else np.array(atoms, dtype=float)
            message = f"`{atoms[row]}` is text, but a number is needed here{frame.where(row)}"
            raise ModelError(message, node.span, "use `ord` for a member's position in its set")
        return value

    def scalar(self, node: tree.Expression, frame: Frame) -> Any:
        return single(self.number(node, frame), node)

    def constant(self, node: tree.Expression, frame: Frame) -> Any:
        return _known(self.scalar(node, frame), node)

    def atom(self, node: tree.Expression, frame: Frame) -> Any:
        return _known(single(self.value(node, frame), node), node)

    def truth(self, node: tree.Expression, frame: Frame) -> Any:
        return self.constant(node, frame) != 0

    def key(self, nodes: Sequence[tree.Expression], frame: Frame) -> list[Column]:
        parts = (p for node in nodes for p in (node.items if type(node) is tree.Key else (node,)))
        return [self.atom(part, frame) for part in parts]

    def defined(self, value: Any, node: tree.Expression, frame: Frame) -> Any:
        """Refuse a constant that has no value, such as log(-1)."""
        if (
            isinstance(value, (float, np.ndarray))
            and (row := first_true(value != value)) is not None
            and not self.is_lenient
        ):
            remedy = "keep the arguments within the operation's domain"
            raise ModelError(f"this has no value{frame.where(row)}", node.span, remedy)
        return value

    def note_kink(self, operands: Sequence[Value], span: Span, what: str, remedy: str) -> None:
        if any(varies(e) for o in operands for e in elements_of(o)):
            message = f"{what} is not smooth in the variables, which can stall the solver"
            self.kinks.setdefault(span, Diagnostic(message, span, remedy, "note"))

    def note_kink_in_rate(self, operands: Sequence[Value], span: Span, what: str) -> None:
        if self.is_in_rate:
            remedy = "compute it outside and pass it as an argument, or smooth it"
            self.note_kink(operands, span, f"{what} inside an integrator", remedy)


def single(value: Any, node: tree.Expression) -> Any:
    if isinstance(value, Vector):
        raise ModelError(
            f"this is {show_shape(value.shape)}, but a single number is needed here",
            node.span,
            "add a subscript, or reduce it with `sum`, `sumsqr` or `dot`",
        )
    return value


def _known(value: Any, node: tree.Expression) -> Any:
    if isinstance(value, Expression):
        raise ModelError(
            f"this depends on {'variables' if value.varies else 'inputs'}, but it must be known"
            " when the model is compiled",
            node.span,
            "subscripts, sets and their conditions can use only parameters and indices",
        )
    return atom_at(value, 0) if isinstance(value, np.ndarray) and len(value) == 1 else value
