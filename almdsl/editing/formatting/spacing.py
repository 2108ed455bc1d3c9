"""The space between two tokens on one line. What no rule mentions gets a single space."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from almdsl.front.alm.syntax.tokens import Token

OPENERS = ("OPEN", "OPEN_BRACKET", "OPEN_BRACE", "PIECE_BRACE", "OPEN_PIECES")
CLOSERS = ("CLOSE", "CLOSE_BRACKET", "CLOSE_BRACE", "_CLOSE_PIECES")
_TIGHT_BEFORE = (*CLOSERS, "_END", "_COMMA", "_COLON", "SUFFIX")
_ARITHMETIC = ("ADDITIVE", "MULTIPLICATIVE")
_IN_A_SUM = (*_ARITHMETIC, "POWER", "NAME", "NUMBER", "SUFFIX", "_DOTS")
_IN_A_TABLE = ("NUMBER", "ADDITIVE", "_COMMA", "OPEN_BRACKET", "CLOSE_BRACKET")
# After these words a name is followed by `{i in S}` as a clause, and not as a shape.
_NAMING_ROWS = ("_SUBJECT_TO", "MINIMIZE", "MAXIMIZE", "FOR", "REPEAT")


@dataclass
class _Bracket:
    first: int
    is_subscript: bool
    operators: list[int] = field(default_factory=list)  # Of the sum in hand.
    has_range: bool = False


def spaces_before(text: str, tokens: list[Token]) -> Iterator[str]:
    tight, in_tables = _closed_up(text, tokens)
    for place, token in enumerate(tokens):
        before = tokens[place - 1]
        written = text[before.end : token.start]
        if place in in_tables and token.kind != "_COMMA" and not written.strip(" "):
            yield written or " " * (before.kind == "_COMMA")
        elif place and _is_spaced(text, tokens, place, tight):
            yield " "
        else:
            yield ""


def _is_spaced(text: str, tokens: list[Token], place: int, tight: set[int]) -> bool:
    before, token = tokens[place - 1], tokens[place]
    if before.kind in OPENERS or token.kind in _TIGHT_BEFORE:
        return before.kind == "_COMMA" and place - 1 not in tight
    if before.kind == "ADDITIVE" and not _ends_operand(tokens[place - 2]):
        return False
    if "_DOTS" in (before.kind, token.kind):
        return before.text.endswith(".") and token.text.startswith(".")
    if place in tight or place - 1 in tight or "POWER" in (before.kind, token.kind):
        return False
    for at in (place, place - 1):
        if tokens[at].kind == "MULTIPLICATIVE" and tokens[at].text not in ("@", "div", "mod"):
            # `a*b + c` and `a * (b + c)` show the grouping, so that choice is the author's.
            left, sign, right = tokens[at - 1 : at + 2]
            is_broken = "\n" in text[left.end : right.start]
            return is_broken or (left.end < sign.start and sign.end < right.start)
    if token.kind == "OPEN":
        return before.kind not in ("NAME", "SUFFIX") and before.text != "!"
    if token.kind == "OPEN_BRACKET":
        return not _takes_subscript(before)
    if token.kind == "OPEN_BRACE" and before.kind == "NAME" and "NUMBER" in token.followers:
        return (
            place < 2
            or tokens[place - 2].kind in _NAMING_ROWS
            or "_SUBJECT_TO" in tokens[place - 2].followers
        )
    return before.text != "!"


def _ends_operand(token: Token) -> bool:
    return "POWER" in token.followers


def _takes_subscript(token: Token) -> bool:
    return token.kind in ("NAME", "SUFFIX", "CLOSE_BRACKET") or _ends_operand(token)


def _closed_up(text: str, tokens: list[Token]) -> tuple[set[int], set[int]]:
    """The signs and commas of subscripts and ranges, as in `x[k+1,:]` and `0..N-1`. Also the tokens
    of matrices that have several lines of numbers, whose columns may be aligned."""
    tight, in_tables = set[int](), set[int]()
    brackets, last_other = [_Bracket(0, False)], -1
    for place, token in enumerate(tokens):
        inner = brackets[-1]
        last_other = last_other if token.kind in _IN_A_TABLE else place
        if token.kind in OPENERS:
            is_subscript = token.kind == "OPEN_BRACKET" and _takes_subscript(tokens[place - 1])
            is_within = token.kind == "OPEN" and inner.is_subscript
            brackets.append(_Bracket(place, is_subscript or is_within))
            continue
        is_sign = token.kind in _ARITHMETIC and not token.text.isalpha()
        if inner.is_subscript and (is_sign or token.kind == "_COMMA"):
            is_binary = token.kind != "ADDITIVE" or _ends_operand(tokens[place - 1])
            tight.update([place] * is_binary)
        elif is_sign and _ends_operand(tokens[place - 1]):
            inner.operators.append(place)
        inner.has_range |= token.kind == "_DOTS"
        if token.kind not in _IN_A_SUM:
            tight.update(inner.operators if inner.has_range else ())
            inner.operators, inner.has_range = [], False
        if token.kind in CLOSERS:
            brackets.pop()
            is_numbers = last_other < inner.first and not inner.is_subscript
            if is_numbers and text.find("\n", tokens[inner.first].start, token.start) >= 0:
                cells = range(inner.first + 1, place)
                in_tables.update(
                    k for k in cells if tokens[k - 1].kind in ("_COMMA", "OPEN_BRACKET")
                )
    return tight, in_tables
