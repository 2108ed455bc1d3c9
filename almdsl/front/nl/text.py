"""Split the text form into records, with no step of Python for each line."""

import math
import re

import numpy as np

from almdsl.errors import ModelError, Span
from almdsl.front.nl.header import HEADER_LINES, WRITE_AGAIN, Header, line_span
from almdsl.front.nl.records import NO_LETTER, Records, external_function, is_one_of
from almdsl.ir.columns import Array, first_true

_COMMENT = re.compile(rb"#[^\n]*")
_FUNCTION = re.compile(rb"^F\d+ +\d+ +-?\d+ +(\S+)", re.MULTILINE)
_SUFFIX = re.compile(rb"S\d+[ \t]+\d+[ \t]+(\S+)")
_LETTERS = "CFGJKLOSVbdfhklnorsvx"
_LONGEST_WHOLE = 7
_SPACE = ord(" ")


def text_records(name: str, content: bytes, header: Header) -> Records:
    def span_of(line: int) -> Span:
        return line_span(name, content, HEADER_LINES + line)

    body = _COMMENT.sub(b"", content[header.length :])
    if header.functions and (found := _FUNCTION.search(body)):
        line = body.count(b"\n", 0, found.start())
        raise external_function(found[1].decode(errors="replace"), span_of(line))
    characters = np.frombuffer(bytearray(body + b"\n"), dtype=np.uint8)
    line_ends = np.flatnonzero(characters == ord("\n"))
    line_starts = np.append(0, line_ends[:-1] + 1)
    letters = characters[line_starts]
    letters[~is_one_of(letters, _LETTERS)] = NO_LETTER
    characters[line_starts[letters != NO_LETTER]] = _SPACE
    suffixes = {}
    for line in np.flatnonzero(letters == ord("S")).tolist():
        if not (found := _SUFFIX.match(body, line_starts[line])):
            raise ModelError("expected a suffix's kind, count and name", span_of(line), WRITE_AGAIN)
        suffixes[line] = found[1].decode(errors="replace")
        characters[found.start(1) : found.end(1)] = _SPACE

    is_in_word = np.logical_and.reduce([characters != blank for blank in b" \t\r\n"])
    edges = np.flatnonzero(np.diff(is_in_word, prepend=False))
    starts, ends = edges[::2], edges[1::2]
    numbers = _numbers(body, characters, starts, ends)
    if (wrong := first_true(np.isnan(numbers))) is not None:
        line = int(np.searchsorted(line_ends, starts[wrong]))
        source, shift = span_of(line).source, span_of(line).start - int(line_starts[line])
        span = Span(source, int(starts[wrong]) + shift, int(ends[wrong]) + shift)
        raise ModelError("expected a number", span, WRITE_AGAIN)

    widths = np.diff(np.searchsorted(starts, line_ends), prepend=0)
    lines = np.flatnonzero((widths > 0) | (letters != NO_LETTER))
    names = dict(zip(np.searchsorted(lines, list(suffixes)).tolist(), suffixes.values()))

    def place_of(record: int) -> Span:
        return span_of(lines.item(record) if record < len(lines) else len(letters))

    return Records(letters[lines], widths[lines], numbers, names, place_of)


def _numbers(body: bytes, characters: Array, starts: Array, ends: Array) -> Array:
    """NaN for a word that is no number. Most are short and whole, and are read digit by digit."""
    numbers, lengths = np.full(len(starts), np.nan), ends - starts
    digits = characters - np.uint8(ord("0"))  # What is below "0" wraps round.
    for length in range(1, _LONGEST_WHOLE + 1):
        own = np.flatnonzero(lengths == length)
        own_starts, values, largest = starts[own], np.zeros(len(own)), np.zeros(len(own), np.uint8)
        for place in range(length):
            column = digits[place:][own_starts]
            values, largest = 10 * values + column, np.maximum(largest, column)
        numbers[own] = np.where(largest <= 9, values, np.nan)
    others = np.flatnonzero(np.isnan(numbers))
    words = [body[start:end] for start, end in zip(starts[others].tolist(), ends[others].tolist())]
    known = {word: _number(word) for word in set(words)}
    numbers[others] = list(map(known.__getitem__, words))
    return numbers


def _number(word: bytes) -> float:
    try:
        return math.nan if b"_" in word else float(word)
    except ValueError:
        return math.nan
