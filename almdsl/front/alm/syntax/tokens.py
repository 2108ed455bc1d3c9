"""A text as the parser sees it, token by token, for tools that must follow the grammar."""

import re
from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple

import lark

from almdsl.errors import Source
from almdsl.front.alm.syntax.parser import building, parse


class Token(NamedTuple):
    """`kind` is a terminal of the grammar, and `followers` are those that may come next."""

    kind: str
    text: str
    start: int
    followers: Collection[str]

    @property
    def end(self) -> int:
        return self.start + len(self.text)


def tokens_of(source: Source, is_data: bool = False, is_whole: bool = True) -> list[Token]:
    """A text that is not whole may stop in the middle of a statement."""
    tokens = []
    try:
        with building(source) as parser:
            state: Any = parser.parse_interactive(source.text, _start(is_data))
            for token in state.lexer_thread.lex(state.parser_state):
                state.feed_token(token)
                # A command with no `;` takes the white space after it.
                text = token.rstrip() if token.type == "COMMAND" else str(token)
                tokens.append(Token(token.type, text, token.start_pos, state.choices()))
            if is_whole:
                state.feed_eof()
    except lark.UnexpectedInput:
        parse(source, is_data)  # It explains the mistake.
        raise
    return tokens


def followers_of(text: str, is_data: bool = False) -> Collection[str]:
    """The terminals that may come after the start of a statement."""
    tokens = tokens_of(Source("", text), is_data, is_whole=False)
    if tokens:
        return tokens[-1].followers
    with building(Source("", "")) as parser:
        state: Any = parser.parse_interactive("", _start(is_data))
        return list(state.choices())


def _start(is_data: bool) -> str:
    return "data_file" if is_data else "model"


@cache
def keywords() -> dict[str, tuple[str, ...]]:
    """The words of each terminal that is a keyword, as found in its name and its pattern."""
    with building(Source("", "")) as parser:
        patterns = {terminal.name: terminal.pattern.to_regexp() for terminal in parser.terminals}
    found = {}
    for name, pattern in patterns.items():
        if re.match(pattern, "zzz z;") or name in ("UNSUPPORTED", "DATA_INCLUDE"):
            continue
        words = [name.strip("_").lower().replace("_", " ")]
        words += re.findall(r"(?<![\\a-z])[a-z]{2,}(?![\[(a-z])", pattern)
        found[name] = tuple(
            word
            for word in dict.fromkeys(words)
            for ends in [{_match_end(pattern, word + rest) for rest in _CONTINUATIONS}]
            if len(word) in ends or (name == "COMMAND" and any(ends))
        )
    return {name: words for name, words in found.items() if words}


_CONTINUATIONS = (" z;", " {", ' "z" z', " (", ";")


def _match_end(pattern: str, text: str) -> int:
    found = re.match(pattern, text)
    return found.end() if found else 0
