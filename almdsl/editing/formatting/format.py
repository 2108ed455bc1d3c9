"""Format a text or a file, and make sure that it still says the same."""

import codecs
import shutil
import tempfile
from pathlib import Path

from almdsl.editing.formatting.lines import text_of
from almdsl.editing.formatting.words import COMMENT, words_of
from almdsl.errors import ModelError, Source, Span
from almdsl.front.alm.syntax.encodings import decode
from almdsl.front.alm.syntax.files import source_from_text
from almdsl.front.alm.syntax.mistakes import check_nesting
from almdsl.front.alm.syntax.tokens import Token, tokens_of
from almdsl.workload import heavy_work

_MARKS = {codecs.BOM_UTF32_LE: "utf-32-le", codecs.BOM_UTF32_BE: "utf-32-be"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_MARKS |= {codecs.BOM_UTF8: "utf-8"}


def is_data_file(name: str) -> bool:
    return name.lower().endswith(".dat")


def formatted(source: Source) -> str:
    is_data = is_data_file(source.name)
    check_nesting(source)
    with heavy_work():
        tokens = tokens_of(source, is_data)
        text = text_of(words_of(source.text, tokens))
        if text != source.text:
            _refuse_changes(source, tokens, Source(source.name, text), is_data)
    return text


def _refuse_changes(source: Source, tokens: list[Token], result: Source, is_data: bool) -> None:
    """A few words are told from names by what follows them on their line."""
    try:
        after = _content(result.text, tokens_of(result, is_data))
    except ModelError:
        after = []
    before = _content(source.text, tokens)
    if [item[:2] for item in before] != [item[:2] for item in after]:
        at = next((a[2] for a, b in zip(before, after) if a[:2] != b[:2]), 0)
        message = "formatting would change how this is read, so the text is left as it is"
        raise ModelError(message, Span(source, at, at + 1), "end each statement with `;`")


def _content(text: str, tokens: list[Token]) -> list[tuple[str, str, int]]:
    found, end = [], 0
    for token in (*tokens, Token("", "", len(text), ())):
        comments = (
            COMMENT.finditer(text, end, token.start)
            if token.start > end + 1 or not token.kind
            else ()
        )
        found += [("", comment.group().rstrip(), comment.start()) for comment in comments]
        found.append(token[:3])
        end = token.end
    return found


def formatted_bytes(content: bytes, name: str) -> bytes:
    """In the same encoding, and with the same line ends."""
    text = decode(content, Path(name))
    mark = next((mark for mark in _MARKS if content.startswith(mark)), b"")
    for encoding in (_MARKS[mark],) if mark else ("utf-8", "cp1252", "utf-16-le", "utf-16-be"):
        if mark + text.encode(encoding, errors="replace") == content:
            return mark + with_line_ends_of(text, formatted(source_from_text(name, text))).encode(
                encoding
            )
    raise ModelError(f"{name} has letters in an unknown encoding", None, "save it as UTF-8")


def with_line_ends_of(original: str, text: str) -> str:
    return text.replace("\n", "\r\n") if original.partition("\n")[0].endswith("\r") else text


def replace_file(path: Path, content: bytes) -> None:
    """The file is never left half written. It keeps its permissions, and a link stays one."""
    path = path.resolve()
    path.open("r+b").close()  # One that is read-only is not replaced.
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder:
        written = Path(folder) / path.name
        written.write_bytes(content)
        shutil.copymode(path, written)
        written.replace(path)
