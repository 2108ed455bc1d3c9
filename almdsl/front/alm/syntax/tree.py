"""The nodes of the syntax tree. They are tuples: immutable, and cheap by the million."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from almdsl.errors import Source, Span


class Number(NamedTuple):
    span: Span
    value: float


class Text(NamedTuple):
    span: Span
    value: str


class Reference(NamedTuple):
    span: Span
    name: str


class WholeAxis(NamedTuple):
    """The `:` of `x[k,:]`."""

    span: Span


class OtherAxes(NamedTuple):
    """All the subscripts that are left. No one writes it: `cart[i].x` becomes `cart.x[i, ...]`."""

    span: Span


class Subscripted(NamedTuple):
    span: Span
    base: "Expression"
    subscripts: "tuple[Expression, ...]"


class Suffixed(NamedTuple):
    """A property such as `x[i].lb`, or a name in a module, such as `cart.x`."""

    span: Span
    base: "Expression"
    suffix: str


class Call(NamedTuple):
    span: Span
    name: str
    arguments: "tuple[Expression, ...]"
    member: "tuple[Expression, ...]" = ()  # Which copy of its module the function belongs to.
    is_builtin: bool = False  # Even if a `def` has its name.


class QualifiedCall(NamedTuple):
    """`cart.rate(x)`. It becomes a `Call` once the modules are known."""

    span: Span
    function: Suffixed
    arguments: "tuple[Expression, ...]"


class Terms(NamedTuple):
    """A written-out sum, kept flat however long it is; `signs` has a `+` or `-` for each term."""

    span: Span
    terms: "tuple[Expression, ...]"
    signs: str


class Prefix(NamedTuple):
    span: Span
    operator: str
    operand: "Expression"


class Binary(NamedTuple):
    span: Span
    operator: str
    left: "Expression"
    right: "Expression"


class Range(NamedTuple):
    span: Span
    first: "Expression"
    last: "Expression"
    step: "Expression | None"


class Braces(NamedTuple):
    """An indexing such as `{i in I, J: p[i] > 0}`, or a literal set."""

    span: Span
    items: "tuple[Expression, ...]"
    condition: "Expression | None"
    copies: int = 0  # So many of the first items run over the copies of modules.


class Iterated(NamedTuple):
    span: Span
    operator: str
    indexing: Braces
    body: "Expression"


class Conditional(NamedTuple):
    span: Span
    condition: "Expression"
    when_true: "Expression"
    when_false: "Expression | None"


class Key(NamedTuple):
    """A tuple such as `(i, j)`."""

    span: Span
    items: "tuple[Expression, ...]"


class Listing(NamedTuple):
    """A vector literal such as `[a, b]`."""

    span: Span
    items: "tuple[Expression, ...]"


class Piecewise(NamedTuple):
    """`<<breakpoints; slopes>> argument`; an indexed item is an `Iterated` with operator "each"."""

    span: Span
    breakpoints: "tuple[Expression, ...]"
    slopes: "tuple[Expression, ...]"
    argument: "Expression"


Expression = (
    Number
    | Text
    | Reference
    | WholeAxis
    | OtherAxes
    | Subscripted
    | Suffixed
    | Call
    | QualifiedCall
    | Terms
    | Prefix
    | Binary
    | Range
    | Braces
    | Iterated
    | Conditional
    | Key
    | Listing
    | Piecewise
)


class Attribute(NamedTuple):
    """A phrase of a declaration, such as `>= 0`, `default 1` or `integer`."""

    span: Span
    word: str
    value: Expression | None


class Declaration(NamedTuple):
    """A `set`, `param`, `var` or `input`. The span of any named statement is its name."""

    span: Span
    kind: str
    name: str
    domain: Braces | None
    attributes: tuple[Attribute, ...]
    is_given: bool = False  # Its value is the one that the import of its module gives.


class Objective(NamedTuple):
    span: Span
    name: str
    domain: Braces | None
    maximize: bool
    body: Expression


class Constraint(NamedTuple):
    """There is a relation between each side and the next, and `complements` counts as one."""

    span: Span
    name: str
    domain: Braces | None
    sides: tuple[Expression, ...]
    relations: tuple[str, ...]
    attributes: tuple[Attribute, ...] = ()  # The start of its multiplier.


class Check(NamedTuple):
    span: Span
    domain: Braces | None
    condition: Expression


class Local(NamedTuple):
    """`name = value;` in a function. With `elements`, such as `name[i,:]`, only those change."""

    span: Span
    name: str
    elements: Subscripted | None
    value: Expression


class Unpacked(NamedTuple):
    span: Span
    name: str
    domain: Braces | None


class Unpacking(NamedTuple):
    """`[q, v] = value;`"""

    span: Span
    parts: tuple[Unpacked, ...]
    value: Expression


class LocalLoop(NamedTuple):
    span: Span
    indexing: Braces
    body: "tuple[Step, ...]"


class LocalBranch(NamedTuple):
    span: Span
    condition: Expression
    when_true: "tuple[Step, ...]"
    when_false: "tuple[Step, ...]"


Step = Local | Unpacking | LocalLoop | LocalBranch


class Function(NamedTuple):
    span: Span
    name: str
    parameters: tuple[str, ...]
    body: tuple[Step, ...]
    result: Expression
    member: tuple[str, ...] = ()  # The dummy indices that say which copy of its module is meant.


class Setting(NamedTuple):
    span: Span
    name: str
    value: Expression


class Include(NamedTuple):
    span: Span
    path: str
    is_data: bool


class Import(NamedTuple):
    """`statements` are those of the file, once it has been read."""

    span: Span
    name: str
    file: Include
    domain: Braces | None
    given: tuple[Setting, ...]
    statements: "tuple[Statement, ...]" = ()


class Module(NamedTuple):
    """What is left of an import once its statements stand beside it."""

    span: Span
    name: str
    dimension: int  # How many subscripts say which copy is meant.


class Horizon(NamedTuple):
    span: Span
    steps: Expression


class Assignment(NamedTuple):
    """`let`, `fix`, `unfix`, `drop`, `restore` or `objective`, as `action` says."""

    span: Span
    action: str
    indexing: Braces | None
    target: Expression
    value: Expression | None


class ForLoop(NamedTuple):
    span: Span
    indexing: Braces
    body: "tuple[Statement, ...]"
    label: str | None = None


class Repeat(NamedTuple):
    """A loop that goes on while its tests, before and after the body, are true."""

    span: Span
    before: Expression | None
    body: "tuple[Statement, ...]"
    after: Expression | None
    label: str | None = None


class Branch(NamedTuple):
    span: Span
    condition: Expression
    when_true: "tuple[Statement, ...]"
    when_false: "tuple[Statement, ...]"


class Jump(NamedTuple):
    span: Span
    word: str
    label: str | None = None  # Of the loop that it acts on, if not the innermost.


class ComputedData(NamedTuple):
    """`data (path);`, whose file is known only when it runs."""

    span: Span
    path: Expression


class Command(NamedTuple):
    """A command that is kept as text, such as `solve` or `display`. `span` is its first word."""

    span: Span
    word: str
    whole: Span
    arguments: tuple[str, ...]  # The words after the first, for those that take only words.


class Printing(NamedTuple):
    """`display`, `print` or `printf`. An indexed item is an `Iterated` with operator "each"."""

    span: Span
    indexing: Braces | None
    items: tuple[Expression, ...]
    destination: Expression | None


class DataItem(NamedTuple):
    """A number or symbol of a data statement, or one of its marks such as `:=`, `*` or `.`."""

    value: float | str
    is_mark: bool
    source: Source
    start: int
    end: int


class DataStatement(NamedTuple):
    span: Span
    kind: str
    items: tuple[DataItem, ...]
    includes: tuple[tuple[int, Include], ...] = ()  # Each goes before the item of that number.


class ModuleData(NamedTuple):
    span: Span
    module: str
    data: DataStatement


Statement = (
    Declaration
    | Objective
    | Constraint
    | Check
    | Function
    | Setting
    | Include
    | Import
    | Module
    | ModuleData
    | Horizon
    | Assignment
    | ForLoop
    | Repeat
    | Branch
    | Jump
    | ComputedData
    | Command
    | DataStatement
)


def within(statements: Iterable[Statement]) -> Iterator[Statement]:
    """The statements, and those in their blocks, in the order written."""
    for statement in statements:
        yield statement
        if isinstance(statement, ForLoop | Repeat):
            yield from within(statement.body)
        elif isinstance(statement, Branch):
            yield from within(statement.when_true + statement.when_false)


def is_reset(statement: Statement) -> bool:
    """`reset;` forgets every declaration."""
    return isinstance(statement, Command) and statement.word == "reset" and not statement.arguments


def assignments_in(steps: Iterable[Step]) -> Iterator[Local | Unpacking]:
    """Those of a function's steps, and those in their blocks, in the order written."""
    for step in steps:
        if isinstance(step, LocalLoop):
            yield from assignments_in(step.body)
        elif isinstance(step, LocalBranch):
            yield from assignments_in(step.when_true + step.when_false)
        else:
            yield step


def names_assigned(steps: Iterable[Step]) -> list[str]:
    return [
        part.name
        for step in assignments_in(steps)
        for part in (step.parts if isinstance(step, Unpacking) else (step,))
    ]


def name_of(node: Expression) -> str:
    """The name that a reference stands for, which in a module is more than is written."""
    return node.name if isinstance(node, Reference) else ""


def descendants(node: object) -> Iterator[object]:
    """The node and every node below it, in no particular order."""
    pending = [node]
    while pending:
        item = pending.pop()
        if isinstance(item, tuple) and not isinstance(item, Span):
            yield item
            pending.extend(item)
