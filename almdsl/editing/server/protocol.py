"""The language server. An edit is answered at once from its own statement; after a pause, the
whole model is evaluated, and any further mistakes are added."""

import asyncio
import re
from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from almdsl import limits
from almdsl.editing.formatting.format import formatted, is_data_file, with_line_ends_of
from almdsl.editing.server import lookup
from almdsl.editing.server.document import Declaration, Document, Finding, Library, Names
from almdsl.editing.server.pieces import Piece
from almdsl.editing.server.worker import Worker
from almdsl.errors import ModelError
from almdsl.version import __version__

_PAUSE_SECONDS = 0.25  # Shorter than a typist's pause, and longer than the time between keys.
_HOVER_SECONDS = 3.0  # So long a hover waits for shapes.
_MOST_FINDINGS = 100
_SEVERITIES = {
    "error": types.DiagnosticSeverity.Error,
    "note": types.DiagnosticSeverity.Information,
}
# The protocol's word for each kind of name, which has it for completions and for symbols.
_KINDS = {"param": "Constant", "set": "Enum", "function": "Function", "module": "Module"}
_KINDS |= {
    "constraint": "Operator",
    "objective": "Operator",
    "keyword": "Keyword",
    "suffix": "Property",
}


@dataclass
class _Open:
    """What the last evaluation found is kept with each piece, so that it moves with an edit."""

    names: Names
    evaluated: dict[Piece, list[Finding]] = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)
    described: set[Piece] = field(default_factory=set)  # What the facts were computed from.
    evaluation: "asyncio.Task[None] | None" = None


class Server(LanguageServer):
    def __init__(self) -> None:
        super().__init__("almdsl", __version__)
        self.library, self.worker = Library(), Worker()
        self.files: dict[str, _Open] = {}

    def check(self, uri: str) -> None:
        path = Path(to_fs_path(uri) or re.sub(r"\W", "_", uri)).resolve()
        document = self.library.edit(path, self.workspace.get_text_document(uri).source)
        self._renew(uri, document)
        self.check_readers_of(path, uri)

    def check_readers_of(self, path: Path, but: str = "") -> None:
        for uri, other in self.files.items():
            if uri != but and path in other.names.files:
                self._renew(uri, other.names.document)

    def _renew(self, uri: str, document: Document) -> None:
        names = Names(document, self.library)
        file = self.files.setdefault(uri, _Open(names))
        file.names = names
        self._publish(uri, file)
        if not is_data_file(document.path.name):
            file.evaluation = asyncio.create_task(self._evaluate(uri, file, names))

    async def _evaluate(self, uri: str, file: _Open, names: Names) -> None:
        def is_current() -> bool:
            return self.files.get(uri) is file and file.names is names

        await asyncio.sleep(_PAUSE_SECONDS)
        async with self.worker.turn:
            if not is_current():
                return
            unsaved = {str(path): document.text for path, document in self.library.open.items()}
            name = str(names.document.path)
            answer = await self.worker.evaluate(name=name, text=names.sound_text(), unsaved=unsaved)
        if is_current():
            message = f"evaluating the model failed, or took over {limits.EDITOR_SECONDS} s"
            unfinished = [0, 0, f"{message}\nhelp: try `almdsl check`", "note"]
            file.facts = answer["facts"] if answer else {}
            file.described = {*names.document.starts, *(d.piece for d in names.declared.values())}
            file.evaluated = _by_piece(
                names.document, answer["findings"] if answer else [unfinished]
            )
            self._publish(uri, file)

    def _publish(self, uri: str, file: _Open) -> None:
        document, findings = file.names.document, file.names.findings()
        for piece, own in file.evaluated.items():
            if (start := document.starts.get(piece)) is not None and piece not in file.names.faults:
                findings += [f._replace(start=start + f.start, end=start + f.end) for f in own]
        diagnostics = [
            types.Diagnostic(
                self.range(document, start, end),
                message,
                _SEVERITIES.get(severity),
                source="almdsl",
            )
            for start, end, message, severity in sorted(findings)[:_MOST_FINDINGS]
        ]
        version = self.workspace.get_text_document(uri).version
        self.text_document_publish_diagnostics(
            types.PublishDiagnosticsParams(uri, diagnostics, version)
        )

    def range(self, document: Document, start: int, end: int) -> types.Range:
        def position(offset: int) -> types.Position:
            line = bisect_right(document.line_starts, offset) - 1
            before = document.text[document.line_starts[line] : offset]
            return types.Position(line, self.workspace.position_codec.client_num_units(before))

        return types.Range(position(start), position(end))

    def place(self, params: Any) -> tuple[Names, int]:
        """The names of a request's document, and the offset of its position."""
        names = self.files[params.text_document.uri].names
        text, starts = names.document.text, names.document.line_starts
        if params.position.line >= len(starts):
            return names, len(text)
        offset, units = starts[params.position.line], params.position.character
        while units > 0 and text[offset : offset + 1] not in ("", "\n"):
            units -= self.workspace.position_codec.client_num_units(text[offset])
            offset += 1
        return names, offset

    def location(self, document: Document, start: int, end: int) -> types.Location:
        uris = (uri for uri, file in self.files.items() if file.names.document is document)
        return types.Location(next(uris, document.path.as_uri()), self.range(document, start, end))


def _by_piece(document: Document, findings: list[list[Any]]) -> dict[Piece, list[Finding]]:
    """A mistake in another file is shown where that file is named, or else where any is."""
    includes = [(piece, include) for piece in document.starts for _, include in piece.files]
    found: dict[Piece, list[Finding]] = {}
    for start, end, message, severity in findings:
        if isinstance(start, str):
            direct = [pair for pair in includes if Path(pair[1].path).name == Path(start).name]
            start = end = 0
            for piece, include in (direct or includes)[:1]:
                start, end = (document.starts[piece] + at for at in include.span[1:])
        first = document.starts[piece := document.piece_at(start)]
        found.setdefault(piece, []).append(Finding(start - first, end - first, message, severity))
    return found


server = Server()


@server.feature(types.TEXT_DOCUMENT_DID_OPEN)
def _opened(params: types.DidOpenTextDocumentParams) -> None:
    server.check(params.text_document.uri)


@server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
def _changed(params: types.DidChangeTextDocumentParams) -> None:
    server.check(params.text_document.uri)


@server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def _closed(params: types.DidCloseTextDocumentParams) -> None:
    uri = params.text_document.uri
    if file := server.files.pop(uri, None):
        server.library.open.pop(file.names.document.path, None)
        server.check_readers_of(file.names.document.path)
    server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, []))


@server.feature(types.TEXT_DOCUMENT_HOVER)
async def _hover(params: types.HoverParams) -> types.Hover | None:
    names, offset = server.place(params)
    word, declaration = lookup.word_at(names.document, offset), lookup.declaration_at(names, offset)
    if word is None or declaration is None:
        return None
    file, facts = server.files[params.text_document.uri], ""
    if declaration.span in declaration.piece.declared.values():
        is_stale = not file.described.issuperset(names.pieces_behind([*word.modules, word.name][0]))
        if is_stale and file.evaluation:
            await asyncio.wait([file.evaluation], timeout=_HOVER_SECONDS)
        facts = file.facts.get(".".join([*word.modules, word.name]), "")
    contents = _as_code(lookup.description(declaration, facts))
    return types.Hover(contents, server.range(names.document, word.start, word.end))


def _as_code(text: str) -> types.MarkupContent:
    """The fence is longer than any run of backquotes, so nothing in a model is read as markup."""
    abilities = server.client_capabilities.text_document
    formats = abilities.hover.content_format if abilities and abilities.hover else None
    if types.MarkupKind.Markdown not in (formats or ()):
        return types.MarkupContent(types.MarkupKind.PlainText, text)
    fence = "```" + max(re.findall("`*", text), key=len)
    return types.MarkupContent(types.MarkupKind.Markdown, f"{fence}alm\n{text}\n{fence}")


@server.feature(types.TEXT_DOCUMENT_DEFINITION)
def _definition(params: types.DefinitionParams) -> types.Location | None:
    names, offset = server.place(params)
    if named := lookup.file_at(names, offset):
        return server.location(named, 0, 0)
    declaration = lookup.declaration_at(names, offset)
    return _location_of(declaration) if declaration else None


def _location_of(declaration: Declaration) -> types.Location:
    start = declaration.start
    return server.location(declaration.document, start, start + len(declaration.span.text))


@server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=["."]))
def _completion(params: types.CompletionParams) -> list[types.CompletionItem]:
    names, offset = server.place(params)
    is_triggered = params.context and params.context.trigger_character
    word = lookup.word_at(names.document, offset, is_whole=False)
    if is_triggered and not (word and word.modules):  # The point of a number or a range.
        return []
    return [
        types.CompletionItem(
            label,
            kind=types.CompletionItemKind[_KINDS.get(kind, "Variable")],
            detail=detail or None,
        )
        for label, kind, detail in {s.label: s for s in lookup.suggestions(names, offset)}.values()
    ]


@server.feature(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL)
def _symbols(params: types.DocumentSymbolParams) -> list[types.SymbolInformation]:
    names = server.files[params.text_document.uri].names
    return [
        types.SymbolInformation(
            name=name,
            kind=types.SymbolKind[_KINDS.get(lookup.kind_of(declaration), "Variable")],
            location=_location_of(declaration),
        )
        for name, declaration in names.declared.items()
        if declaration.document is names.document
    ]


@server.feature(types.TEXT_DOCUMENT_FORMATTING)
def _formatting(params: types.DocumentFormattingParams) -> list[types.TextEdit]:
    """A text with a syntax error is left as it is."""
    uri = params.text_document.uri
    document = server.files[uri].names.document
    with suppress(ModelError):
        if (text := formatted(document.source)) != document.text:
            text = with_line_ends_of(server.workspace.get_text_document(uri).source, text)
            beyond = types.Position(len(document.line_starts), 0)
            return [types.TextEdit(types.Range(types.Position(0, 0), beyond), text)]
    return []


@server.feature(types.SHUTDOWN)
def _shut_down(params: None) -> None:
    server.files.clear()
    server.worker.end()


def serve() -> None:
    try:
        server.start_io()
    finally:
        server.worker.end()
