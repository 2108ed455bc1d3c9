"""Cut a text into statements, and read each alone, so that an edit costs only its own statement."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import chain

from almdsl.editing.formatting.words import COMMENT
from almdsl.errors import Diagnostic, ModelError, Source, Span
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.syntax.parser import parse
from almdsl.front.alm.syntax.tokens import followers_of, keywords
from almdsl.workload import heavy_work

_GAP = re.compile(rf"(?:\s++|{COMMENT.pattern})*+")
_CONTINUES = re.compile(r";|(?:else|while|until)\b(?!\s*:)")
_OPENS_DATA = re.compile(r"(?:^|\n)\s*data\s*;")
_DATA_STATEMENT = re.compile(r"(?:set|param|var|input|include)\b")
_FIRST_NAME = re.compile(r"(?:import\b[^;]*?\bas|subj\w*\s+to|s\.t\.|\w+(?=\s))\s*([^\W\d]\w*)")
_NOT_CHECKED = (tree.Setting, tree.Command, tree.DataStatement)


@dataclass(eq=False)
class Piece:
    """Usually one statement, with the comments after it. Its spans count from its own start."""

    source: Source
    is_data: bool
    statements: tuple[tree.Statement, ...] = ()
    mistakes: list[Diagnostic] = field(default_factory=list)
    declared: dict[str, Span] = field(default_factory=dict)
    used: dict[str, Span] = field(default_factory=dict)  # Where each free name first occurs.
    called: dict[str, Span] = field(default_factory=dict)
    files: list[tuple[str, tree.Include]] = field(default_factory=list)  # With a module's name.
    keeps_data_open: bool = False


def read_piece(name: str, text: str, is_data: bool) -> Piece:
    piece = Piece(Source(name, text), is_data)
    is_within = is_data and (not text.strip() or _DATA_STATEMENT.match(text, code_start(text)))
    piece.keeps_data_open = bool(is_within or _OPENS_DATA.search(COMMENT.sub(" ", text)))
    try:
        with heavy_work():
            piece.statements = parse(piece.source, is_data)
    except ModelError as error:
        piece.mistakes = error.diagnostics
        # What it was going to declare is not reported again at each use.
        if not is_data and (named := _FIRST_NAME.match(text, code_start(text))):
            piece.declared[named[1]] = Span(piece.source, *named.span(1))
        return piece
    for statement in piece.statements:
        _add_names(piece, statement)
    return piece


def code_start(text: str, position: int = 0) -> int:
    gap = _GAP.match(text, position)
    return gap.end() if gap else position


def _add_names(piece: Piece, statement: tree.Statement) -> None:
    if isinstance(statement, _NOT_CHECKED):
        return
    if name := getattr(statement, "name", ""):
        piece.declared.setdefault(name, statement.span)
    for reference in Scope[Entity](()).free_references(statement):
        piece.used.setdefault(reference.name, reference.span)
    for node in tree.descendants(statement):
        if isinstance(node, tree.Include):
            piece.files.append((name, node))
        elif isinstance(node, tree.Call) and node.span.text.startswith(node.name):
            # A function's own arguments and local names may be functions too.
            is_local = isinstance(statement, tree.Function) and re.search(
                rf"\b{re.escape(node.name)}\b(?!\s*\()", piece.source.text
            )
            if not is_local:
                span = node.span._replace(end=node.span.start + len(node.name))
                piece.called.setdefault(node.name, span)


@cache
def _marks() -> re.Pattern[str]:
    """What ends a statement, what hides such an end, and a line that must begin a declaration."""
    only_outside = set(followers_of("")) - set(followers_of("repeat {"))
    words = chain.from_iterable(keywords().get(kind, ()) for kind in sorted(only_outside))
    declaring = "|".join(re.escape(word) for word in words)
    return re.compile(
        rf"""[;{{}}]|<<|>>|{COMMENT.pattern}|"[^"\n]*"|'[^'\n]*'"""
        rf"""|\n(?=[ \t]*(?:s\.t\.|(?:{declaring})[ \t]+(?!(?:in|then|else|and|or)\b)[^\W\d]))"""
    )


def cuts_in(text: str) -> Iterator[int]:
    """Where statements begin. A declaration begins one even after an unclosed brace."""
    depth, start, has_statements, in_slopes = 0, 0, False, False
    first = code_start(text)
    yield 0
    for mark in _marks().finditer(text, first):
        sign = mark.group()
        if sign in ("<<", ">>"):
            in_slopes = sign == "<<"
        elif sign == "{":
            depth += 1
        elif sign in (";", "}", "\n") and mark.start() >= start:
            if sign == "\n":
                depth, in_slopes = 0, False
            depth = max(depth - (sign == "}"), 0)
            has_statements |= sign == ";" and depth > 0 and not in_slopes
            if depth or in_slopes or (sign == "}" and not has_statements):
                continue
            if sign == ";" and text[max(start, first) : mark.start()].rstrip() == "end":
                return
            following, has_statements = code_start(text, mark.end()), False
            if following < len(text) and not _CONTINUES.match(text, following):
                yield (start := following)
