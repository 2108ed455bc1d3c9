"""Parse model and data files, following `include` and `import`."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import lark

from almdsl import limits
from almdsl.errors import ModelError, Source, Span
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.syntax.builder import TreeBuilder
from almdsl.front.alm.syntax.files import is_there, read_source
from almdsl.front.alm.syntax.mistakes import check_nesting, explain, statement_end
from almdsl.storage import cache_folder, content_key

_DECLARING = tree.Declaration | tree.Constraint | tree.Objective | tree.Function | tree.Import
_BUILDER = TreeBuilder()
_BUILDER_IN_USE = threading.Lock()


def _grammar() -> str:
    packaged = Path(__file__).with_name("alm.lark")
    in_checkout = Path(__file__).parents[4] / "grammar" / "alm.lark"
    return (packaged if packaged.exists() else in_checkout).read_text(encoding="utf-8")


@cache
def _parser() -> lark.Lark:
    grammar = _grammar()
    # Lark checks its cached tables itself, and rebuilds them if they are stale or cut short.
    tables = cache_folder() / f"parser-{content_key(grammar, lark.__version__, sys.version)}"
    starts = ["model", "data_file", "data_items", "printing"]
    return lark.Lark(grammar, parser="lalr", start=starts, transformer=_BUILDER, cache=str(tables))


def parse(source: Source, is_data: bool = False) -> tuple[tree.Statement, ...]:
    """The statements of one text. After a syntax error it goes on, to report the others too."""
    check_nesting(source)
    errors: list[ModelError] = []
    position = 0
    with _BUILDER_IN_USE:
        _BUILDER.source = source
        while len(errors) < limits.REPORTED_ERRORS:
            try:
                rest = lark.TextSlice(source.text, position, len(source.text))
                parsed = _parser().parse(rest, start="data_file" if is_data else "model")
            except lark.UnexpectedInput as mistake:
                errors.append(explain(mistake, source))
            except ModelError as refusal:
                errors.append(refusal)
            else:
                if errors:
                    break
                return tuple(parsed)  # type: ignore[arg-type]
            span = errors[-1].diagnostics[0].span
            assert span is not None
            position, is_data = statement_end(source.text, position, span.start, is_data)
            if position >= len(source.text):
                break
    raise ModelError.joining(errors)


@contextmanager
def building(source: Source) -> Iterator[lark.Lark]:
    """The parser, ready to make nodes of this source."""
    with _BUILDER_IN_USE:
        _BUILDER.source = source
        yield _parser()


def parse_part(span: Span, rule: str) -> Any:
    """A stretch of a text, by one of the grammar's lesser starting rules."""
    with building(span.source) as parser:
        try:
            return parser.parse(lark.TextSlice(span.source.text, span.start, span.end), rule)
        except lark.UnexpectedInput as mistake:
            raise explain(mistake, span.source) from None


def parse_with_includes(source: Source, is_data: bool = False) -> list[tree.Statement]:
    """The statements of a text, each `include` replaced by what its file holds. Each `import` is
    given the statements of its own."""
    return _Includes().resolved(parse(source, is_data), (Path(source.name).resolve(),))


class _Includes:
    """`chain` is the files that include each other, down to the one in hand."""

    def __init__(self) -> None:
        self._files_read = 0
        # The files, and the imports, that have declared their names in the model or module in hand.
        self._declared: set[Path | tuple[Path, str]] = set()

    def resolved(
        self, written: Iterable[tree.Statement], chain: tuple[Path, ...]
    ) -> list[tree.Statement]:
        statements: list[tree.Statement] = []
        for statement in written:
            if isinstance(statement, tree.Include):
                statements += self._included(statement, chain)
                continue
            if isinstance(statement, tree.Import):
                statements += self._imported(statement, chain)
                continue
            if tree.is_reset(statement):
                self._declared.clear()
            elif isinstance(statement, tree.DataStatement) and statement.includes:
                statement = statement._replace(items=self._items(statement, chain), includes=())
            elif isinstance(statement, tree.ForLoop | tree.Repeat):
                statement = statement._replace(body=self._block(statement.body, chain))
            elif isinstance(statement, tree.Branch):
                blocks = [self._block(block, chain) for block in statement[2:]]
                statement = tree.Branch(statement.span, statement.condition, *blocks)
            statements.append(statement)
        return statements

    def _included(self, include: tree.Include, chain: tuple[Path, ...]) -> list[tree.Statement]:
        """A file that declares names counts once. One of data or commands acts each time."""
        if is_there(path := _path_of(include)) and path.resolve() in self._declared:
            return []
        source, inner = self._read(include, chain, include.span.source.imported_as)
        written = parse(source, include.is_data or source.name.lower().endswith(".dat"))
        statements = self.resolved(written, inner)
        if any(isinstance(s, _DECLARING) for s in written) and not any(
            map(tree.is_reset, statements)
        ):
            self._declared.add(inner[-1])
        return statements

    def _imported(self, statement: tree.Import, chain: tuple[Path, ...]) -> list[tree.Statement]:
        if statement.span.source.prefix.count(".") >= limits.IMPORT_DEPTH:
            message = f"modules nest deeper than the limit of {limits.IMPORT_DEPTH}"
            raise ModelError(message, statement.file.span, "import some of them side by side")
        source, inner = self._read(statement.file, chain, statement.span)
        if not (statement.domain or statement.given):
            if (inner[-1], statement.name) in self._declared:
                return []
            self._declared.add((inner[-1], statement.name))
        outer, self._declared = self._declared, set()
        statements = self.resolved(parse(source), inner)
        self._declared = outer
        return [statement._replace(statements=tuple(statements))]

    def _block(
        self, written: Iterable[tree.Statement], chain: tuple[Path, ...]
    ) -> tuple[tree.Statement, ...]:
        statements = tuple(self.resolved(written, chain))
        for statement in statements:
            if isinstance(statement, _DECLARING | tree.Setting):
                remedy = (
                    "include its file before the loop or `if`; `reset data;` forgets only values"
                )
                raise ModelError(
                    f"`{statement.name}` is declared within a block", statement.span, remedy
                )
        return statements

    def _items(
        self, statement: tree.DataStatement, chain: tuple[Path, ...]
    ) -> tuple[tree.DataItem, ...]:
        items = list(statement.items)
        for place, include in reversed(statement.includes):
            source, inner = self._read(include, chain, include.span.source.imported_as)
            included = parse_part(Span(source, 0, len(source.text)), "data_items")
            items[place:place] = self._items(included, inner)
        return tuple(items)

    def _read(
        self, include: tree.Include, chain: tuple[Path, ...], imported_as: Span | None
    ) -> tuple[Source, tuple[Path, ...]]:
        path = _path_of(include)
        source = replace(read_source(path, include.span), imported_as=imported_as)
        self._files_read += 1
        if (path := path.resolve()) in chain:
            verb = "includes" if imported_as is include.span.source.imported_as else "imports"
            others = ", then ".join(link.name for link in chain[chain.index(path) + 1 :])
            message = f"{include.path} {verb} itself" + f", through {others}" * bool(others)
            remedy = "move what they share to a file of its own" if others else "remove this line"
            raise ModelError(message, include.span, remedy)
        if self._files_read > limits.INCLUDED_FILES:
            message = (
                f"more than the limit of {limits.INCLUDED_FILES:,} files are included or imported"
            )
            remedy = "one import can serve each member of a set: `as cart{i in CARTS}`"
            raise ModelError(message, include.span, remedy)
        return source, (*chain, path)


def _path_of(include: tree.Include) -> Path:
    folder = Path(include.span.source.name).parent
    portable = folder / include.path.replace("\\", "/")  # As it may have been written on Windows.
    return portable if is_there(portable) else folder / include.path
