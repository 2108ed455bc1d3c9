"""A file as it is being edited: its pieces, and the mistakes that show without evaluating it."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from almdsl import limits
from almdsl.editing.formatting.format import is_data_file
from almdsl.editing.server.pieces import Piece, cuts_in, read_piece
from almdsl.errors import Diagnostic, ModelError, Span, did_you_mean
from almdsl.front.alm.declarations.declare import NUMBER_SETS
from almdsl.front.alm.evaluation.calls import FUNCTION_NAMES
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.ordered import NATURAL_ORDERS
from almdsl.front.alm.evaluation.scope import CONSTANTS, Scope
from almdsl.front.alm.script.answers import BUILT_IN_NAMES
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.syntax.files import read_source, source_from_text

_ALWAYS_KNOWN = {*CONSTANTS, *NUMBER_SETS, *NATURAL_ORDERS, *BUILT_IN_NAMES, *FUNCTION_NAMES}
_SUGGESTIONS = 3  # Finding a like name among thousands takes milliseconds.


class Finding(NamedTuple):
    """A message about a stretch of a document."""

    start: int
    end: int
    message: str
    severity: str = "error"


class Declaration(NamedTuple):
    document: "Document"
    piece: Piece
    span: Span  # Of the name, within the piece.

    @property
    def start(self) -> int:
        return self.document.starts[self.piece] + self.span.start


class Document:
    """Pieces that an `earlier` version has are not read again."""

    def __init__(self, path: Path, text: str, earlier: "Document | None" = None) -> None:
        self.path, self.source = path, source_from_text(str(path), text)
        self.text = self.source.text
        self._earlier = earlier._pieces if earlier else {}
        self._pieces: dict[tuple[str, bool, int], Piece] = {}
        self._copies: Counter[str] = Counter()
        self.starts: dict[Piece, int] = dict(self._cut())
        self._earlier = {}

    def _cut(self) -> Iterator[tuple[Piece, int]]:
        cuts, is_data = [*cuts_in(self.text), len(self.text)], is_data_file(self.path.name)
        place = 0
        while place + 1 < len(cuts):
            start, place = cuts[place], place + 1
            piece = self._piece(start, cuts[place], is_data)
            if piece.mistakes and place + 1 < len(cuts):  # The cut may be the mistake.
                longer = self._piece(start, cuts[place + 1], is_data)
                if not longer.mistakes:
                    piece, place = longer, place + 1
            is_data = piece.keeps_data_open
            yield piece, start

    def _piece(self, start: int, end: int, is_data: bool) -> Piece:
        text = self.text[start:end]
        self._copies[text] += 1
        key = text, is_data, self._copies[text]
        self._pieces[key] = self._earlier.get(key) or read_piece(str(self.path), text, is_data)
        return self._pieces[key]

    @cached_property
    def _in_order(self) -> tuple[list[Piece], list[int]]:
        return list(self.starts), list(self.starts.values())

    def piece_at(self, offset: int) -> Piece:
        pieces, starts = self._in_order
        return pieces[bisect_right(starts, offset) - 1]

    @cached_property
    def line_starts(self) -> list[int]:
        return [0, *accumulate(len(line) + 1 for line in self.text.split("\n"))][:-1]

    def finding(self, piece: Piece, fault: Diagnostic) -> Finding:
        start, (first, end) = self.starts[piece], fault.span[1:] if fault.span else (0, 0)
        return Finding(start + first, start + end, message_of(fault), fault.severity)


def message_of(fault: Diagnostic) -> str:
    return f"{fault.message}\nhelp: {fault.remedy}" if fault.remedy else fault.message


class Library:
    """The documents that are open, and the files that they include or import."""

    def __init__(self) -> None:
        self.open: dict[Path, Document] = {}
        self._saved: dict[Path, tuple[object, Document]] = {}

    def edit(self, path: Path, text: str) -> Document:
        self.open[path] = Document(path, text, self.open.get(path))
        return self.open[path]

    def named_by(self, document: Document, include: tree.Include) -> Document:
        path = document.path.parent / include.path.replace("\\", "/")
        try:
            path = path.resolve()
            if path in self.open:
                return self.open[path]
            status = path.stat()
            stamp: object = status.st_mtime_ns, status.st_size
            if not (path.is_file() or path.is_dir()):
                raise ModelError(f"{include.path} is not an ordinary file", include.span)
        except (OSError, ValueError, RuntimeError):
            stamp = None  # Reading it gives the reason.
        known, earlier = self._saved.get(path, (None, None))
        if earlier is None or stamp is None or known != stamp:
            earlier = Document(path, read_source(path, include.span).text, earlier)
            self._saved[path] = stamp, earlier
        return earlier


class Names:
    """What a document declares, by itself and through the files that it includes."""

    def __init__(self, document: Document, library: Library) -> None:
        self.document, self.library = document, library
        self.declared: dict[str, Declaration] = {}
        self.files = {document.path}
        self._unread: dict[Piece, list[Diagnostic]] = {}
        self._add(document, None)

    def _add(self, document: Document, through: Piece | None) -> None:
        for piece in document.starts:
            for name, span in piece.declared.items():
                if name not in self.declared:
                    self.declared[name] = Declaration(document, piece, span)
            for module, include in piece.files:
                if include.is_data or is_data_file(include.path):
                    continue  # It declares nothing, and may be large.
                try:
                    other = self.library.named_by(document, include)
                except ModelError as error:
                    found = error.at(include.span).diagnostics if through is None else []
                    self._unread.setdefault(through or piece, []).extend(found)
                    continue
                is_new = other.path not in self.files and len(self.files) <= limits.INCLUDED_FILES
                self.files.add(other.path)
                if is_new and not module:
                    self._add(other, through or piece)

    def pieces_behind(self, name: str) -> set[Piece]:
        """Those that a name's shape and values may come from."""
        found = {piece for piece in self.document.starts if piece.is_data or piece.files}
        pending = [name]
        while pending:
            declaration = self.declared.get(pending.pop())
            if declaration and declaration.piece not in found:
                found.add(declaration.piece)
                pending += [*declaration.piece.used, *declaration.piece.called]
        return found

    def of_module(self, name: str) -> "Names | None":
        found = self.declared.get(name)
        for module, include in found.piece.files if found else ():
            if found and module == name:
                try:
                    return Names(self.library.named_by(found.document, include), self.library)
                except ModelError:
                    return None
        return None

    @cached_property
    def faults(self) -> dict[Piece, list[Diagnostic]]:
        found: dict[Piece, list[Diagnostic]] = {}
        known = _ALWAYS_KNOWN.union(self.declared)
        is_complete = not self._unread and not is_data_file(self.document.path.name)
        for piece in self.document.starts:
            if piece.mistakes or piece in self._unread:
                found[piece] = piece.mistakes or self._unread[piece]
            elif is_complete and not (
                known.issuperset(piece.used) and known.issuperset(piece.called)
            ):
                suggest = did_you_mean if len(found) < _SUGGESTIONS else _no_suggestion
                found[piece] = list(self._unknown(piece, known, suggest))
        return found

    def _unknown(
        self, piece: Piece, known: set[str], suggest: Callable[..., str]
    ) -> Iterator[Diagnostic]:
        for name, span in piece.used.items():
            if name not in known:
                try:
                    Scope[Entity](()).find(name, span)
                except ModelError as error:
                    fault = error.diagnostics[0]
                    own = set(re.findall(r"[^\W\d]\w*", piece.source.text)) - set(piece.used)
                    remedy = suggest(name, [*own, *self.declared], fault.remedy)
                    is_general = fault.remedy.startswith("declare")
                    yield Diagnostic(fault.message, span, remedy if is_general else fault.remedy)
        for name, span in piece.called.items():
            if name not in known:
                remedy = suggest(name, [*FUNCTION_NAMES, *self.declared], "define it with `def`")
                yield Diagnostic(f"there is no function `{name}`", span, remedy)

    def findings(self) -> list[Finding]:
        pairs = ((piece, fault) for piece, faults in self.faults.items() for fault in faults)
        return [self.document.finding(*pair) for pair in pairs]

    def sound_text(self) -> str:
        """The text with each faulty statement made blank, and each that needs one of those."""
        users: dict[str, list[Piece]] = {}
        for piece in self.document.starts if self.faults else ():
            in_data = (
                re.findall(r"[^\W\d]\w*", piece.source.text.partition(":=")[0])
                if piece.is_data
                else ()
            )
            for name in (*piece.used, *piece.called, *in_data):
                users.setdefault(name, []).append(piece)
        blank, pending = set(self.faults), list(self.faults)
        while pending:
            found = {user for name in pending.pop().declared for user in users.get(name, ())}
            pending += found - blank
            blank |= found
        return "".join(
            re.sub(r"\S", " ", piece.source.text) if piece in blank else piece.source.text
            for piece in self.document.starts
        )


def _no_suggestion(name: str, known: object, otherwise: str) -> str:
    return otherwise
