"""What is at a place in a document: a name's declaration and description, and what may be typed."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from almdsl.editing.formatting.words import COMMENT
from almdsl.editing.server.document import Declaration, Document, Names
from almdsl.editing.server.pieces import Piece, code_start
from almdsl.errors import ModelError, Span
from almdsl.front.alm.evaluation.calls import FUNCTION_NAMES
from almdsl.front.alm.evaluation.scope import CONSTANTS, dummies_of
from almdsl.front.alm.evaluation.suffixes import SUFFIXES
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.syntax.lexemes import LEXEME
from almdsl.front.alm.syntax.tokens import followers_of, keywords

_NAME = r"[^\W\d]\w*"
# The modules before a name, as in `fleet[i].cart.`, and what there is of the name so far.
_PATH = re.compile(rf"(?<!\w)((?:{_NAME}(?:\[[^][]*\])?\.)*)({_NAME})?\Z")
_LOCAL = re.compile(rf"({_NAME})(?=[\w\s,]*\)?\s*(?:\bin\b|∈)|[\w\s,]*\]?\s*:?=(?!=))")
_SHOWN_LINES, _SHOWN_WIDTH, _LONGEST_PATH = 8, 200, 300
_KINDS = {"def": "function", "import": "module", "minimize": "objective", "maximize": "objective"}


class Word(NamedTuple):
    start: int
    end: int
    modules: list[str]
    name: str


class Suggestion(NamedTuple):
    label: str
    kind: str
    detail: str = ""


def word_at(document: Document, offset: int, is_whole: bool = True) -> Word | None:
    """None within a comment or a text."""
    text, begin = document.text, document.starts[document.piece_at(offset)]
    for lexeme in LEXEME.finditer(text, begin):
        if lexeme.start() >= offset:
            break
        is_inside = offset < lexeme.end() + lexeme.group().startswith("#")
        if is_inside and lexeme.group().startswith(("#", "/*", '"', "'")):
            return None
    rest = re.match(r"\w*", text[offset : offset + _LONGEST_PATH] if is_whole else "")
    end = offset + (rest.end() if rest else 0)
    before = text[max(begin, end - _LONGEST_PATH) : end]
    if not (path := _PATH.search(re.sub(r"s\.t\.", "    ", before))):
        return None
    modules, name = re.findall(_NAME, re.sub(r"\[[^][]*\]", "", path[1])), path[2] or ""
    return Word(end - len(name), end, modules, name)


def _within(names: Names | None, modules: list[str]) -> Names | None:
    for module in modules:
        names = names.of_module(module) if names else None
    return names


def declaration_at(names: Names, offset: int) -> Declaration | None:
    document, word = names.document, word_at(names.document, offset)
    if word is None or not word.name:
        return None
    piece = document.piece_at(word.start)
    local = (
        None if word.modules else _binding(piece, word.name, word.start - document.starts[piece])
    )
    if local is not None:
        return Declaration(document, piece, local)
    owner = _within(names, word.modules)
    return owner.declared.get(word.name) if owner else None


def file_at(names: Names, offset: int) -> Document | None:
    piece = names.document.piece_at(offset)
    for _, include in piece.files:
        if include.span.start <= offset - names.document.starts[piece] <= include.span.end:
            try:
                return names.library.named_by(names.document, include)
            except ModelError:
                return None
    return None


def _binding(piece: Piece, name: str, offset: int) -> Span | None:
    """The nearest index of that name, or else a function's argument or local name."""
    if piece.is_data or name in piece.used or offset in (s.start for s in piece.declared.values()):
        return None
    indices = [
        dummy.span
        for node in tree.descendants(piece.statements)
        if isinstance(node, tree.Braces)
        for item in node.items
        for dummy in dummies_of(item)
        if dummy.span.text == name and dummy.span.start <= offset
    ]
    if indices:
        return max(indices, key=lambda span: span.start)
    text = piece.source.text
    if name in piece.called or not text.startswith("def", code_start(text)):
        return None
    found = (m for m in LEXEME.finditer(text, text.find("(") + 1) if m.group() == name)
    first = next(found, None) if name in _locals(text) else None
    return Span(piece.source, *first.span()) if first else None


def _locals(text: str) -> list[str]:
    """By their looks alone, since the statement may be half typed."""
    text = COMMENT.sub(" ", text).lstrip()
    head = re.match(r"def\s+\w+\s*\(([^)]*)\)?", text)
    found = [
        m[1]
        for m in _LOCAL.finditer(text)
        if head or re.match(r"[\w\s,]*\)?\s*(\bin\b|∈)", text[m.end() :])
    ]
    return list(dict.fromkeys([*re.findall(_NAME, head[1] if head else ""), *found]))


def description(declaration: Declaration, facts: str) -> str:
    """The declaration as it is written, under its comment, and above what it evaluates to."""
    document, piece, span = declaration
    text = piece.source.text
    if span not in piece.declared.values():
        line = text[text.rfind("\n", 0, span.start) + 1 :].partition("\n")[0]
        return line.strip()[:_SHOWN_WIDTH]
    first = code_start(text)
    ends = [m.end() for m in LEXEME.finditer(text, first) if not m.group().startswith(("#", "/*"))]
    lines = text[first : ends[-1]].split("\n")
    shown = [line[:_SHOWN_WIDTH] for line in lines[:_SHOWN_LINES]] + ["..."] * (
        len(lines) > _SHOWN_LINES
    )
    beside = text[ends[-1] :].partition("\n")[0].strip()
    comments = (
        [beside] if beside else _comments_above(document.text, document.starts[piece] + first)
    )
    return "\n".join([*comments, *shown, *(f"# {fact}" for fact in facts.splitlines())])


def _comments_above(text: str, start: int) -> list[str]:
    *lines, own = text[max(0, start - _SHOWN_LINES * _SHOWN_WIDTH) : start].split("\n")
    comments: list[str] = []
    while lines and not own.strip() and lines[-1].startswith((own + "#", own + "/*")):
        comments.insert(0, lines.pop().strip())
    return comments


def kind_of(declaration: Declaration) -> str:
    text = declaration.piece.source.text
    before = text[code_start(text) : declaration.span.start].split()
    word = before[0] if before and not before[0].startswith(("subj", "s.t.")) else "constraint"
    return _KINDS.get(word, word)


def suggestions(names: Names, offset: int) -> Iterator[Suggestion]:
    document, word = names.document, word_at(names.document, offset, is_whole=False)
    if word is None:
        return
    if word.modules:
        yield from _after_point(names, word.modules)
        return
    piece = document.piece_at(word.start)
    typed = document.text[document.starts[piece] : word.start]
    followers = _followers(typed, piece.is_data)
    words = (w for kind, own in keywords().items() if kind in followers for w in own)
    yield from (Suggestion(keyword, "keyword") for keyword in dict.fromkeys(words))
    is_operand = "NUMBER" in followers
    is_target = re.search(r"\b(let|fix|unfix|drop|restore|objective)\b[^;]*\Z", typed)
    if is_operand or "DATA_WORDS" in followers or (is_target and "NAME" in followers):
        yield from _declared(names)
    if is_operand:
        known = names.declared
        yield from (Suggestion(name, "local") for name in _locals(typed) if name not in known)
        yield from (Suggestion(name, "function") for name in FUNCTION_NAMES if name not in known)
        yield from (Suggestion(name, "param") for name in CONSTANTS if name not in known)


def _followers(typed: str, is_data: bool) -> Collection[str]:
    """After a mistake, or within a command, anything may be meant."""
    try:
        followers = followers_of(typed, is_data)
    except ModelError:
        return {*keywords(), "NUMBER"}
    is_open_command = re.search(r"\b(display|printf?)\b[^;]*\Z", COMMENT.sub("", typed))
    return {"NUMBER", "IF", "ITERATED"} if is_open_command else followers


def _after_point(names: Names, modules: list[str]) -> Iterator[Suggestion]:
    if owner := _within(names, modules):
        yield from _declared(owner)
    elif (outer := _within(names, modules[:-1])) and (found := outer.declared.get(modules[-1])):
        yield from (Suggestion(suffix, "suffix") for suffix in SUFFIXES.get(kind_of(found), ()))


def _declared(names: Names) -> Iterator[Suggestion]:
    for name, declaration in names.declared.items():
        text = declaration.piece.source.text
        head = re.split(r"[;\n]", text[code_start(text) :][:_SHOWN_WIDTH], maxsplit=1)[0]
        yield Suggestion(name, kind_of(declaration), head)
