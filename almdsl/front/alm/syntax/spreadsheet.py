"""Split a CSV text into cells that know their place, and read numbers in either convention."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate, chain, repeat
from operator import add
from typing import NamedTuple

import numpy as np

from almdsl.errors import ModelError, Source, Span
from almdsl.front.alm.syntax.amounts import decimal_mark_in, grouped_number, undecorated
from almdsl.front.alm.syntax.encodings import refuse_garbled
from almdsl.front.alm.syntax.numbers import PASTED_MINUSES, label_in, number_in
from almdsl.ir.columns import Array, Numeral, column_of

_QUOTED = r'"(?:[^"]|"")*+"'
_SIGN = f"[-+{PASTED_MINUSES}]?"
_DECIMAL_COMMA = re.compile(rf"{_SIGN}[0-9]*,[0-9]+([eE]{_SIGN}[0-9]+)?")
_DECIMAL_POINT = re.compile(rf"{_SIGN}[0-9]*\.[0-9]+([eE]{_SIGN}[0-9]+)?")
# 1,234 and 1.234 are each a thousand and more in one country, and just over one in another.
_COULD_BE_THOUSANDS = re.compile(_SIGN + r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPACED_THOUSANDS = re.compile(_SIGN + r"[1-9][0-9]{0,2}( [0-9]{3})+(\.[0-9]+)?")
_BLANKS = " \t\u00a0\u202f\u2009\u200b\ufeff\x1a"
_ERROR_VALUE = re.compile(r"#(N/A|N/D|NV|N/B|[^\W\d][\w/]*[!?]|¡[\w/]+!|¿\w+\?|#{3,})|Err:[0-9]+")
# What stands where a number should: a mark for a missing one, or digits among signs, as in 5%.
_FAILED_NUMBER = re.compile(r"(?i)[-+]?nan|<?n[./]?a\.?>?|null|none|nat|[-?.]|\W*\d[\d\W]*")
_DECORATED = re.compile(r"[('$]|-$|[^\0-\x7f]")
_PLAIN_NUMBERS = re.compile(r"[-+.0-9eE]*")
_TRUTH = {"true": 1.0, "false": 0.0}
UNCOMPUTED = "#FORMULA!"  # Stands for a workbook's formula that has no saved value.


class Cell(NamedTuple):
    text: str
    source: Source
    start: int
    end: int

    @property
    def span(self) -> Span:
        return Span(self.source, self.start, self.end)


Line = list[Cell]


class Sheet:
    """The lines of a file that are neither blank nor comments. `name` is what it is called after.

    A sheet `is_typed` if it is from a workbook, whose numbers are written here in one known way.
    """

    def __init__(self, source: Source, name: str = "", is_typed: bool = False) -> None:
        text, self.source, self.name, self.is_typed = source.text, source, name, is_typed
        declared = re.match(r'"?sep=(.)"?[,;]*\n', text)
        self.separator = "," if is_typed else declared.group(1) if declared else _separator(text)
        self.blank_lines: list[Line] = []
        self.lines: list[Line] = []
        self.commented_header: Line = []  # NumPy writes a header as a comment above the data.
        comments: list[Line] = []
        for line in _split(source, self.separator, declared.end() if declared else 0):
            if _is_comment(line[0]):
                comments.append(line)
                if not self.lines:
                    self.commented_header = self._uncommented(line)
            elif line[0].text or any(cell.text for cell in line):
                self.lines.append(line)
            elif line[0].start < len(text):
                self.blank_lines.append(line)
        for comment in comments:
            self._refuse_if_data(comment)

    def _uncommented(self, line: Line) -> Line:
        first = line[0]._replace(text=line[0].text.lstrip("# "))
        return line[1:] if self.separator == " " and not first.text else [first, *line[1:]]

    def _refuse_if_data(self, comment: Line) -> None:
        """A label such as `#1`, or a spreadsheet's `#N/A`, must not take its line with it."""
        first = comment[0]
        is_like_data = self.lines and len(comment) == len(self.lines[-1])
        has_values = len(comment) == 1 or any(map(self.is_number, comment[1:]))
        is_word = re.fullmatch(r"#\w[\w/.]*[!?]?", first.text)
        is_above = self.lines and first.span.start < self.lines[0][0].span.start
        if is_like_data and has_values and is_word and not (is_above and len(comment) == 1):
            remedy = "put a space after `#` for a comment, or quotes round a label"
            raise ModelError(f"`{first.text}` could be a comment or data", first.span, remedy)

    @cached_property
    def _is_plain(self) -> bool:
        """No cell has a comma in it, and no point can mark thousands."""
        text = self.source.text
        if self.separator == ",":
            return '"' not in text or not any("," in quoted for quoted in re.findall(_QUOTED, text))
        return self.separator != ";" and "," not in text

    @cached_property
    def _proven_mark(self) -> str | None:
        if self._is_plain or "." not in self.source.text:
            return None
        marks = {decimal_mark_in(cell.text) for line in self.lines for cell in line} - {None}
        return marks.pop() if len(marks) == 1 and not self.is_typed else None

    @cached_property
    def _has_decimal_commas(self) -> bool:
        if self.is_typed or self._proven_mark or self._is_plain:
            return self._proven_mark == ","
        comma, point = (next(self._with_mark(mark), None) for mark in ",.")
        if comma and point:
            raise ModelError(
                f"the file has both `{comma.text}` and `{point.text}`",
                comma.span,
                "use one decimal mark throughout, and no thousands separators",
            )
        # Semicolons go with decimal commas, so there it is a point that may mark thousands.
        mark, unusual = (".", point) if self.separator == ";" else (",", comma)
        if unusual and all(_COULD_BE_THOUSANDS.fullmatch(c.text) for c in self._with_mark(mark)):
            raise ModelError(
                f"the mark in `{unusual.text}` could be for decimals or thousands",
                unusual.span,
                "use decimal points with `,` between cells, or decimal commas with `;`,"
                " and no thousands separators",
            )
        return bool(comma)

    def _with_mark(self, mark: str) -> Iterator[Cell]:
        """The numbers that have this decimal mark, with no decoration."""
        form = _DECIMAL_COMMA if mark == "," else _DECIMAL_POINT
        if mark not in self.source.text and self.source.text.isascii():
            return
        for cell in chain.from_iterable(self.lines):
            text = undecorated(cell.text) if _DECORATED.search(cell.text) else cell.text
            if mark in text and form.fullmatch(text):
                yield cell._replace(text=text)

    def number(self, cell: Cell) -> float | None:
        text = cell.text
        if self._has_decimal_commas and _DECIMAL_COMMA.fullmatch(text):
            text = text.replace(",", ".")
        if text[-1:].isalpha():
            text = re.sub(r"(?i)^([-+]?)inf(inity)?$", r"\1Infinity", text)
        return number_in(text)

    def amount(self, cell: Cell) -> float | None:
        """A number, in any of the further forms that only a value has, and no label."""
        if not self._proven_mark and (number := self.number(cell)) is not None:
            return number
        text = undecorated(cell.text)
        mark = self._proven_mark or decimal_mark_in(text)
        if mark and (number := grouped_number(text, mark)) is not None:
            return number
        return self.number(cell._replace(text=text))

    def is_number(self, cell: Cell) -> bool:
        return self.number(cell) is not None

    def is_value(self, cell: Cell) -> bool:
        """A number, or what was meant for one. It is never a title or a heading."""
        text = cell.text
        is_failed = _FAILED_NUMBER.fullmatch(text) or _ERROR_VALUE.fullmatch(text)
        return bool(is_failed) or text.lower() in _TRUTH or self.is_number(cell)

    def label(self, cell: Cell) -> float | str:
        if not cell.text:
            raise ModelError("this cell is empty", cell.span, "fill it in")
        if isinstance(label := label_in(cell.text), Numeral) or not isinstance(label, str):
            _ = self._has_decimal_commas  # It refuses a point that may mark thousands.
            return label
        refuse_garbled(label, cell.span)
        _refuse_error_value(cell)
        return label if (number := self.number(cell)) is None else number

    def values(self, cells: Sequence[Cell], allows_text: bool) -> Array:
        """Plain numbers, which fill most large files, are converted all at once."""
        texts = [cell.text for cell in cells]
        if not (allows_text or self._proven_mark):
            if self._has_decimal_commas:
                texts = [text.replace(",", ".") for text in texts]
            if _PLAIN_NUMBERS.fullmatch("".join(texts)):
                with suppress(ValueError):
                    return np.fromiter(map(float, texts), float, len(texts))
        return column_of([self.value(cell, allows_text) for cell in cells])

    def value(self, cell: Cell, allows_text: bool) -> float | str:
        if allows_text or not cell.text:
            return self.label(cell)
        if (number := self.amount(cell)) is not None:
            return number
        if cell.text.lower() in _TRUTH:
            return _TRUTH[cell.text.lower()]
        _refuse_error_value(cell)
        remedy = "write a plain number, with no unit or thousands separator"
        if self.is_value(cell) and not any(map(str.isdigit, cell.text)):
            remedy = "fill it in, or leave the cell empty so that it takes its default"
        raise ModelError(f"`{cell.text}` is not a number", cell.span, remedy)


def _split(source: Source, separator: str, start: int) -> Iterator[Line]:
    """A line with no quotes is split with no step of Python for each cell."""
    text, escaped = source.text, re.escape(separator)
    pattern = re.compile(rf" *(?:({_QUOTED}) *|([^{escaped}\n]*))([{escaped}\n]|\Z)")
    while start <= len(text):
        end = text.find("\n", start)
        whole = text[start : len(text) if end < 0 else end]
        if '"' not in whole and not (
            " " in whole and (whole[0] == " " or f"{separator} " in whole)
        ):
            parts = whole.split(separator)
            lengths = list(map(len, parts))
            starts = list(accumulate(map(add, lengths, repeat(1)), initial=start))
            texts = map(str.strip, parts, repeat(_BLANKS))
            fields = zip(texts, repeat(source), starts, map(add, starts, lengths))
            yield list(map(tuple.__new__, repeat(Cell), fields))
            start = starts[-1]
            continue
        line = []
        for match in pattern.finditer(text, start):
            quoted, plain, ending = match.groups()
            content = quoted[1:-1].replace('""', '"') if quoted else plain
            line.append(Cell(content.strip(_BLANKS), source, *match.span(1 if quoted else 2)))
            if ending != separator:
                start = match.end() + (not ending)
                break
        yield line


def _is_comment(first: Cell) -> bool:
    if first.text.startswith("```"):  # The fence round a table that was copied from a page.
        return True
    if not first.text.startswith("#") or first.span.text.startswith('"'):
        return False
    return first.text.startswith("###") or not _ERROR_VALUE.fullmatch(first.text)


def _refuse_error_value(cell: Cell) -> None:
    if cell.text == UNCOMPUTED:
        remedy = "open the workbook in a spreadsheet program, and save it again"
        raise ModelError("this cell's formula has never been computed", cell.span, remedy)
    if _ERROR_VALUE.fullmatch(cell.text):
        message = f"`{cell.text}` is not a number, but a spreadsheet's error"
        raise ModelError(message, cell.span, "mend the formula, and save the file again")


def _separator(text: str) -> str:
    """Judged by the last lines, since a title may hold anything. A comma may be a decimal mark."""
    unquoted = re.sub(_QUOTED, "q", text) if '"' in text else text
    lines = [line for line in unquoted.split("\n") if line.strip()]
    lines = [line for line in lines if not line.lstrip().startswith(("#", "```"))]
    last = lines[-min(20, (len(lines) + 1) // 2) :]
    for separator in "\t;|":
        if last and all(separator in line for line in last):
            return separator
    rows = [line.split() for line in last]
    is_spaced = all(len(row) > 1 and None not in map(number_in, row) for row in rows)
    if rows and is_spaced and not all(_SPACED_THOUSANDS.fullmatch(line.strip()) for line in last):
        return " "
    return ","
