"""A script as a session: it hands over a program at each `solve`, and is given the answer."""

from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from almdsl import limits
from almdsl.errors import Diagnostic, ModelError, Source, Span, counted, show_choices
from almdsl.front.alm.data.files import is_data_text
from almdsl.front.alm.script.answers import store
from almdsl.front.alm.script.building import build
from almdsl.front.alm.script.commands import PASSED_OVER, PRINTING
from almdsl.front.alm.script.order import COMMANDS, commands_in, models_in, places_of
from almdsl.front.alm.script.reuse import Reuse
from almdsl.front.alm.script.script import DataFiles, Script, as_note
from almdsl.front.alm.selection import Selection
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.syntax.encodings import note_on_guess
from almdsl.front.alm.syntax.files import read_source, remembering
from almdsl.front.alm.syntax.parser import parse_with_includes
from almdsl.front.origin import Answer, Reading
from almdsl.workload import heavy_work

Made = TypeVar("Made")


class Solve(NamedTuple):
    """One that `is_continued` differs from the one before only in its `inputs` and any `guess`."""

    reading: Reading
    is_last: bool  # No other can follow.
    is_continued: bool = False
    inputs: Mapping[str, Any] | None = None
    guess: Mapping[str, Any] | None = None


class Session:
    """A model with no `solve` has one at its end."""

    def __init__(
        self,
        source: Source,
        data: Sequence[Path],
        values: Mapping[str, Any],
        relax_integers: bool,
        files: dict[Path, bytes],
        write: Callable[[str], None] | None,
    ) -> None:
        self._source, self._values, self._relax_integers = source, values, relax_integers
        self._contents, self._write = files, write
        self.reuses = True  # Whether a solve may continue the one before.
        self._statuses: Counter[str] = Counter()
        self._begun = 0
        self._scripts: list[Script] = []
        self._notes: list[Diagnostic] = []
        self._reuse: Reuse | None = None
        self._last: tuple[Script, Selection, int, Span | None] | None = None
        self._working(lambda: self._parse(data))
        self._run = self._solves()

    def _working(self, work: Callable[[], Made]) -> Made:
        with remembering(self._contents), heavy_work(), np.errstate(all="ignore"):
            return work()

    def _parse(self, data: Sequence[Path]) -> None:
        self._parts = models_in(self._source)
        statements = [statement for part in self._parts for statement in part]
        self._files: DataFiles = [
            (path, parse_with_includes(read_source(path), True) if is_data_text(path) else None)
            for path in data
        ]
        for _, own in self._files:
            for reset in (
                command for command in commands_in(own or [], "reset") if not command.arguments
            ):
                remedy = "give the script first, and let it read the model with `model FILE;`"
                raise ModelError(
                    "`reset;` in a data file would forget the model", reset.span, remedy
                )
        self._statements = statements + [s for _, own in self._files for s in own or ()]
        self._written = commands_in(statements, "solve")
        self._written[:0] = commands_in(self._statements[len(statements) :], "solve")
        loops = [
            s for s in tree.within(self._statements) if isinstance(s, tree.ForLoop | tree.Repeat)
        ]
        self._is_looped = bool(commands_in(loops, "solve"))

    # ---- For whoever solves

    def advance(self, answer: Answer | None) -> Solve | None:
        """Take the answer of the last solve, and run to the next. None at the end."""
        try:
            return self._working(lambda: self._run.send(answer))  # type: ignore[arg-type]
        except StopIteration:
            return None

    def only_reading(self) -> Reading | None:
        """The program of a model that solves once at the most. Nothing need be solved for it."""
        if self._is_looped or len(self._written) > 1:
            return None
        solve = self.advance(None)
        assert solve is not None
        return self.described(solve.reading)

    def plain_reading(self) -> Reading:
        """The program of the last solve, with its parameters as constants. Whatever has been
        changed since is taken back, so that defined variables are as they were in that solve."""
        self.take_back()
        assert self._last is not None
        selection, self._reuse = self._last[1], None
        return self._working(lambda: self._build(selection))

    def take_back(self) -> None:
        assert self._last is not None
        self._last[0].commands.changes.take_back()

    def described(self, reading: Reading) -> Reading:
        """With notes on what the program of the last solve leaves out of its script."""
        assert self._last is not None
        script, _, place, span = self._last
        notes = list(dict.fromkeys(self.notes() + script.note_on_rest(place)))
        earlier = self._begun - 1
        rest = [s for s in script.statements[place + 1 :] if isinstance(s, COMMANDS)]
        if earlier:
            message = (
                "this is the problem of the script's last solve; the answers of the"
                f" {counted(earlier, 'solve')} before it are constants in it"
            )
            notes.append(Diagnostic(message, span, "`almdsl solve` runs the whole script", "note"))
        elif found := [*commands_in(self._statements, *PRINTING), *rest]:
            message = "passed over what the script prints, and the commands after its `solve`"
            notes.append(Diagnostic(message, found[0].span, "`almdsl solve` runs them", "note"))
        program = replace(reading.program, notes=tuple(notes))
        return reading._replace(program=program, earlier_solves=earlier)

    def notes(self) -> list[Diagnostic]:
        notes = [
            n for path, content in self._contents.items() for n in note_on_guess(content, path)
        ]
        if passed := commands_in(self._statements, *PASSED_OVER):
            words = show_choices(list(dict.fromkeys(command.word for command in passed)), "and")
            notes.append(Diagnostic(f"passed over AMPL's {words}", passed[0].span, "", "note"))
        found = (note for script in self._scripts for note in script.evaluator.notes.values())
        return [*notes, *islice(found, limits.REPORTED_ERRORS), *self._notes]

    # ---- The run

    def _solves(self) -> Generator[Solve, Answer, None]:
        parts = [part for part in self._parts if _declares(part)] or [self._parts[-1]]
        for part in self._parts:
            script = self._started(part, is_model=any(part is other for other in parts))
            if (yield from self._solves_of(script)):
                break
        if self._last is None:
            models = (script for script in reversed(self._scripts) if _declares(script.statements))
            yield self._next_solve(next(models, script), None)
        else:
            self._notes += self._last[0].note_on_rest(self._last[2])
        if failed := {status: n for status, n in self._statuses.items() if status != "solved"}:
            counts = ", ".join(f"{count:,} ended `{status}`" for status, count in failed.items())
            message = f"of the script's {counted(self._statuses.total(), 'solve')}, {counts}"
            self._notes += [Diagnostic(message, None, "", "note")] * (self._statuses.total() > 1)

    def _started(self, part: list[tree.Statement], is_model: bool) -> Script:
        """Given values go to each model that declares them, and are a fault if none does."""
        script = Script(part, self._files if is_model else [], self._write)
        self._scripts.append(script)
        declared = (
            {getattr(s, "name", "") for s in self._statements} if len(self._parts) > 1 else set()
        )
        elsewhere = declared - script.scope.entities.keys()
        script.read_data({n: v for n, v in self._values.items() if is_model and n not in elsewhere})
        self._reuse = None
        return script

    def _solves_of(self, script: Script) -> Generator[Solve, Answer, bool]:
        run = script.run()
        while True:
            try:
                command = next(run)
            except StopIteration as end:
                return bool(end.value)
            except ModelError as error:
                if not self._is_over(script):
                    raise
                self._notes.append(as_note(error))
                return True
            answer = yield self._next_solve(script, command)
            self._statuses[answer.status] += 1
            store(answer, self._program, script.built_in, script.scope, script.commands.changes)

    def _is_over(self, script: Script) -> bool:
        """Whether a solve has been made, and no other is written from here on."""
        rest = script.statements[script.place :]
        rest += [statement for part in self._parts[len(self._scripts) :] for statement in part]
        return self._last is not None and not places_of(rest, "solve")

    def _next_solve(self, script: Script, command: tree.Command | None) -> Solve:
        changes, reuse, span = script.commands.changes, self._reuse, command and command.span
        changed, is_alike = frozenset(changes.names), self.reuses and not changes.is_structural
        is_last = command is None or (not self._is_looped and command is self._written[-1])
        changes.clear()
        self._begun += 1
        if reuse and self._last and is_alike and not is_last and reuse.follow(changed):
            self._last = script, self._last[1], script.place, span
            return Solve(reuse.reading, False, True, reuse.inputs, reuse.guess(changed))
        selection = script.selection()
        reading = self._build(selection)
        self._last = script, selection, script.place, span
        self._reuse = Reuse(selection, reading, self._build)
        return Solve(reading, is_last)

    def _build(self, selection: Selection) -> Reading:
        reading = build(Path(self._source.name).stem, selection, self._relax_integers)
        self._program = reading.program
        return reading


def _declares(statements: list[tree.Statement]) -> bool:
    return any(isinstance(statement, tree.Declaration) for statement in statements)
