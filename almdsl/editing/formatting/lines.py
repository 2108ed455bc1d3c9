"""Set words in lines: indent them, and break a line that is too long."""

from dataclasses import replace
from typing import NamedTuple

from almdsl.editing.formatting.spacing import CLOSERS, OPENERS
from almdsl.editing.formatting.words import Word

WIDTH = 100
_INDENT = 4
_DEEPEST_ALIGNMENT = 60
_SHORTEST_LINE = 16  # A break must leave at least this much before it.
# Where a line may break, best first: before a word of such a kind, or else after one.
_BEFORE = {"COMPLEMENTS": 1, "_WITH": 1, "_ELSE": 1, "OR": 1, "AND": 2, "_THEN": 2, "RELATION": 3}
_BEFORE |= {"ADDITIVE": 4, "SET_OPERATOR": 4, "JOIN": 4, "MULTIPLICATIVE": 6}
_AFTER = {"_COLON": 0, "_COMMA": 1, "_EQUALS": 5, "ASSIGN": 5, "CLOSE_BRACE": 5}
_OPERANDS = ("NAME", "NUMBER", "STRING", "SUFFIX", "CLOSE", "CLOSE_BRACKET")


class _Bracket(NamedTuple):
    """An open bracket: the indent of the lines within it, and of the line that opened it."""

    inside: int
    outside: int
    depth: int
    outer: "_Bracket | None"


class _Pen(NamedTuple):
    """Where the next word would go."""

    column: int = 0
    indent: int = 0
    line_start: int = 0  # The number of the line's first word.
    bracket: _Bracket | None = None


def text_of(words: list[Word]) -> str:
    words, pieces, pens = list(words), list[str](), [_Pen()]
    while (place := len(pieces)) < len(words):
        piece, pen = _set(words, place, pens[-1])
        pieces.append(piece)
        pens.append(pen)
        is_over = pen.column > WIDTH and words[place].kind not in ("comment", "data", "COMMAND")
        if is_over and (cut := _best_break(words, pens, pen.line_start, place)):
            words[cut] = replace(words[cut], breaks=1)
            del pieces[cut:], pens[cut + 1 :]
    return "".join(pieces) + "\n" * bool(pieces)


def _set(words: list[Word], place: int, pen: _Pen) -> tuple[str, _Pen]:
    word, (column, indent, line_start, bracket) = words[place], pen
    if word.breaks or not place:
        column = indent = _indent(words, place, pen)
        line_start, lead = place, "\n" * (word.breaks if place else 0) + " " * indent
    else:
        is_remark = word.text.startswith("#")
        lead = " " * (word.column - column if word.column > column else 2)
        lead = lead if is_remark else word.space
        column += len(lead)
    last_line = word.text.rpartition("\n")[2]
    column = len(last_line) + column * (last_line == word.text)
    if word.kind in OPENERS:
        following = words[place + 1]
        is_hanging = following.breaks or following.text.startswith("#")
        inside = indent + _INDENT if is_hanging or column > _DEEPEST_ALIGNMENT else column
        bracket = _Bracket(inside, indent, bracket.depth + 1 if bracket else 1, bracket)
    elif word.kind in CLOSERS and bracket:
        bracket = bracket.outer
    return lead + word.text, _Pen(column, indent, line_start, bracket)


def _indent(words: list[Word], place: int, pen: _Pen) -> int:
    word, before = words[place], words[place - 1]
    if word.kind == "data" and "\n" in word.text:
        return word.column  # Its later lines are aligned with its first.
    is_continued = place and word.kind == before.kind == "comment" and word.breaks == 1
    is_continued = is_continued and (not before.breaks or pen.indent > _usual_indent(before, pen))
    if is_continued and place > 1 and word.column == before.column:
        return pen.column - len(before.text) if "\n" not in before.text else word.column
    return _usual_indent(word, pen)


def _usual_indent(word: Word, pen: _Pen) -> int:
    if pen.bracket:
        return pen.bracket.outside if word.kind in CLOSERS else pen.bracket.inside
    return _INDENT * (word.level + (not word.begins_statement))


def _best_break(words: list[Word], pens: list[_Pen], first: int, last: int) -> int:
    """Within the fewest brackets, at the loosest operator, and then as late as can be."""
    if pens[last].column > WIDTH:  # Nothing earlier would do.
        first = max(first, last - 1)
    choices = []
    for place in range(first + 1, last + 1):
        word, before, pen = words[place], words[place - 1], pens[place]
        rank = _BEFORE.get(word.kind) if before.kind in _OPERANDS else _AFTER.get(before.kind)
        is_worthwhile = pen.column >= _usual_indent(word, pen) + _SHORTEST_LINE
        is_bound = word.kind in ("comment", "block", *CLOSERS)
        if rank is not None and word.space and is_worthwhile and not is_bound:
            choices.append((pen.bracket.depth if pen.bracket else 0, rank, -place))
    return -min(choices)[2] if choices else 0
