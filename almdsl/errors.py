"""The exceptions of the package, and the source locations that they point at."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import NamedTuple

from almdsl import limits

EXCERPT_WIDTH = 110


@dataclass(frozen=True, eq=False, repr=False)
class Source:
    """The text of one model or data file."""

    name: str
    text: str
    imported_as: "Span | None" = None  # For the text of a module, its name in the import.

    @property
    def prefix(self) -> str:
        """What a module puts ahead of the names in this text, such as `fleet.cart.`."""
        name = self.imported_as
        return f"{name.source.prefix}{name.text}." if name else ""


class Span(NamedTuple):
    """A stretch of a source, in characters."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def place(self) -> str:
        return f"{self.source.name}:{self.line}"

    def through(self, last: "Span") -> "Span":
        return Span(self.source, self.start, last.end)

    def excerpt(self) -> str:
        """The first line of the span with carets under it."""
        text = self.source.text
        line_start = self.start - self.column + 1
        line_end = text.find("\n", self.start)
        line_end = len(text) if line_end < 0 else line_end
        first = max(line_start, min(self.start - EXCERPT_WIDTH // 2, line_end - EXCERPT_WIDTH))
        last = min(line_end, first + EXCERPT_WIDTH)
        shown = printable(text[first:last]).rstrip()
        carets = "^" * max(1, min(self.end, last) - self.start)
        number = str(self.line)
        return f"  {number} | {shown}\n  {' ' * len(number)} | {' ' * (self.start - first)}{carets}"


def printable(text: str) -> str:
    """The text with a space for each character that a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in text)


@dataclass(frozen=True)
class Diagnostic:
    """One fault or note. As a string, it shows its place in the source, with carets.

    Attributes:
        message: What is the matter.
        span: Where, with a `line` and a `column`; `None` if that is not known.
        remedy: What to do about it; it may be empty.
        severity: `"error"` for a fault, or else `"note"`.
    """

    message: str
    span: Span | None = None
    remedy: str = ""
    severity: str = "error"

    def to_dict(self) -> dict[str, object]:
        """As in the `messages` of a JSON document."""
        span = self.span
        place = {"file": span.source.name, "line": span.line, "column": span.column} if span else {}
        if span and span.source.imported_as:
            place["module"] = span.source.prefix[:-1]
        return {"severity": self.severity, "message": self.message, "remedy": self.remedy, **place}

    def __str__(self) -> str:
        lines = [f"{self.severity}: {printable(self.message)}"]
        if self.span is not None:
            lines[0] = f"{printable(self.span.place)}:{self.span.column}: {lines[0]}"
            lines.append(self.span.excerpt())
            if name := self.span.source.imported_as:
                module = self.span.source.prefix[:-1]
                lines.append(printable(f"  in the module `{module}`, imported at {name.place}"))
        if self.remedy:
            lines.append(f"  help: {printable(self.remedy)}")
        return "\n".join(lines)


class AlmdslError(Exception):
    """The root of every exception that almdsl raises on purpose."""


class ModelError(AlmdslError):
    """A model, its data, an input or an option is wrong. `diagnostics` lists each fault."""

    def __init__(self, message: str, span: Span | None = None, remedy: str = "") -> None:
        super().__init__(message)
        self.diagnostics = [Diagnostic(message, span, remedy)]

    @classmethod
    def joining(cls, errors: "Iterable[ModelError]") -> "ModelError":
        diagnostics = list(dict.fromkeys(item for error in errors for item in error.diagnostics))
        joined = cls(diagnostics[0].message)
        joined.diagnostics = diagnostics
        return joined

    def at(self, span: Span) -> "ModelError":
        """This error, pointing at the span unless it already points somewhere."""
        self.diagnostics = [
            item if item.span else replace(item, span=span) for item in self.diagnostics
        ]
        return self

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


class ErrorLog:
    """`with log:` notes a ModelError and goes on, so that one run reports several faults."""

    def __init__(self) -> None:
        self._errors: list[ModelError] = []

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        if isinstance(error, ModelError):
            self.extend([error])
        return isinstance(error, ModelError)

    def extend(self, errors: Iterable[ModelError]) -> None:
        for error in errors:
            self._errors.append(error)
            if len(self._errors) >= limits.REPORTED_ERRORS:
                self.raise_if_any()

    def raise_if_any(self) -> None:
        if self._errors:
            raise ModelError.joining(self._errors) from None


class BuildError(AlmdslError):
    """C code could not be written, compiled or loaded."""


class SolveError(AlmdslError, RuntimeError):
    """`nlpsol` or `solve_opti` failed to solve, where CasADi would raise a `RuntimeError`."""


class PassedOverWarning(UserWarning):
    """Another solver's option was given, which has no meaning here."""


class JumpWarning(UserWarning):
    """A call in another tool's style succeeded, but a jump may have misled the solver."""


def did_you_mean(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """A remedy that names the closest of the known names, if one is close."""
    by_lower_case = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), by_lower_case, n=1, cutoff=0.7)
    return f"did you mean `{by_lower_case[close[0]]}`?" if close else otherwise


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def show_choices(words: Sequence[str], conjunction: str = "or") -> str:
    *others, last = [f"`{word}`" for word in words]
    return f"{', '.join(others)} {conjunction} {last}" if others else last
