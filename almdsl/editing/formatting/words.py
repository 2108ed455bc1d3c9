"""Turn tokens and comments into words, each of which knows what goes before it."""

import re
from dataclasses import dataclass
from itertools import pairwise

from almdsl.editing.formatting.spacing import CLOSERS, OPENERS, spaces_before
from almdsl.front.alm.syntax.tokens import Token

COMMENT = re.compile(r"#[^\n]*|/\*[\s\S]*?\*/")
_MOST_BREAKS = 2  # That is one blank line.


@dataclass(slots=True)
class Word:
    """A token, a comment, or a whole data statement.

    It follows so many line `breaks`, or else `space`. `level` counts the blocks around it.
    """

    kind: str
    text: str
    space: str
    breaks: int
    level: int
    column: int  # As it was written.
    begins_statement: bool = False


def words_of(text: str, tokens: list[Token]) -> list[Word]:
    tokens = _with_data_joined(text, tokens)
    words: list[Word] = []
    brackets: list[str] = []
    level, end, previous, is_between = 0, 0, "", True
    for token, space in zip(tokens, spaces_before(text, tokens)):
        kind = _kind_of(token, brackets)
        comments = _comments(text, end, token.start, level, is_between)
        end = comments[-1][1] if comments else end
        words += [comment for comment, _ in comments]
        breaks = min(text.count("\n", end, token.start), _MOST_BREAKS)
        level -= kind == "end of block"
        follows_block = previous == "end of block" and kind in ("_ELSE", "WHILE", "UNTIL")
        is_joined = follows_block or kind in ("_END", "_COMMA", "block")
        if is_joined and not comments:
            breaks = 0
        elif (is_between or kind == "end of block") and not (
            comments and breaks == 0 and is_joined
        ):
            breaks = max(breaks, 1)
        if kind == "end of block":
            breaks = 1
        space = space or " " * bool(comments and not is_joined)
        column = _column(text, token.start) if kind == "data" else 0
        begins = is_between or kind in ("block", "end of block")
        words.append(Word(kind, token.text, space, breaks, level, column, begins))
        level += kind == "block"
        is_between = _ends_statement(kind, previous, brackets)
        end, previous = token.end, kind
    words += [comment for comment, _ in _comments(text, end, len(text), 0, True)]
    for before, word in pairwise(words):
        if before.kind == "block":
            word.breaks = min(word.breaks, 1)
    return words


def _with_data_joined(text: str, tokens: list[Token]) -> list[Token]:
    """A data statement is often a table, and is kept as it is."""
    joined: list[Token] = []
    first = None
    for token in tokens:
        if "DATA_WORDS" in token.followers:
            first = token if first is None else first
        elif first is not None:
            joined.append(Token("data", text[first.start : token.end], first.start, ()))
            first = None
        else:
            joined.append(token)
    return joined


def _kind_of(token: Token, brackets: list[str]) -> str:
    """Braces hold a block of statements, unless an expression may follow the first."""
    if token.kind in OPENERS:
        is_block = token.text == "{" and "NUMBER" not in token.followers
        brackets.append("block" if is_block else token.kind)
        return brackets[-1]
    if token.kind in CLOSERS and brackets.pop() == "block":
        return "end of block"
    return token.kind


def _ends_statement(kind: str, previous: str, brackets: list[str]) -> bool:
    if kind == "_END":
        return brackets[-1:] != ["OPEN_PIECES"]
    return kind in ("block", "end of block", "data", "COMMAND") or previous in ("INCLUDE", "READ")


def _comments(
    text: str, start: int, end: int, level: int, is_between: bool
) -> list[tuple[Word, int]]:
    """Each with where it ends."""
    found = []
    for match in COMMENT.finditer(text, start, end):
        breaks = min(text.count("\n", start, match.start()), _MOST_BREAKS)
        column, start = _column(text, match.start()), match.end()
        word = Word("comment", match.group().rstrip(), " ", breaks, level, column, is_between)
        found.append((word, start))
    return found


def _column(text: str, position: int) -> int:
    return len(text[text.rfind("\n", 0, position) + 1 : position].expandtabs())
