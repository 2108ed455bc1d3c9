"""One model with its data and commands: all of a file, or the part between two `reset`s."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from almdsl.errors import Diagnostic, ErrorLog, ModelError
from almdsl.front.alm.data.files import read_data_file
from almdsl.front.alm.data.statements import read_data_statements
from almdsl.front.alm.data.values import give_value
from almdsl.front.alm.declarations.declare import declare
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.evaluate import Evaluator
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.modules.flattening import flattened
from almdsl.front.alm.modules.own_data import read_module_data
from almdsl.front.alm.modules.qualified import Qualifier
from almdsl.front.alm.script.answers import built_in_declarations
from almdsl.front.alm.script.commands import Commands
from almdsl.front.alm.script.order import COMMANDS, leading_data, places_of
from almdsl.front.alm.selection import Selection
from almdsl.front.alm.syntax import tree

# Each data file, with its statements if it is a data section.
DataFiles = list[tuple[Path, list[tree.Statement] | None]]
_ROWS = (tree.Constraint, tree.Objective)


class Script:
    """The commands of the data files run ahead of the model's first solve."""

    def __init__(
        self, own: list[tree.Statement], files: DataFiles, write: Callable[[str], None] | None
    ) -> None:
        files = [(path, statements and flattened(statements, own)) for path, statements in files]
        added = [statement for _, statements in files for statement in statements or ()]
        first = min(places_of(own, "solve"), default=len(own))
        self._own, self._files = own, files
        self.statements = own[:first] + added + own[first:]
        self.solves = places_of(self.statements, "solve")
        built_in = built_in_declarations(self.statements)
        self.built_in = [statement.span.text for statement in built_in]
        self.scope = Scope[Entity](self.statements + built_in)
        self.evaluator = Evaluator(self.scope)
        declare(self.statements + built_in, self.solves, self.evaluator, ErrorLog())
        self.commands = Commands(
            self.evaluator, Qualifier(self.statements), write, self._read_files_again
        )
        self.place = 0  # Of the statement that is running.
        self._is_read: set[int] = set()

    def read_data(self, values: Mapping[str, Any]) -> None:
        errors = ErrorLog()
        read_module_data(self.statements, self.scope, errors)
        self._read_section(leading_data(self._own, self.scope), errors)
        self._read_files(errors)
        for name, value in values.items():
            with errors:
                give_value(self.scope.find(name, None), value, is_override=True)
        errors.raise_if_any()

    def _read_section(self, section: list[tree.DataStatement], errors: ErrorLog) -> None:
        self._is_read.update(map(id, section))
        read_data_statements(section, self.scope, errors)

    def _read_files(self, errors: ErrorLog) -> None:
        for path, statements in self._files:
            self._read_section(leading_data(statements or [], self.scope), errors)
            with errors:
                if statements is None:
                    read_data_file(path, self.evaluator)

    def _read_files_again(self) -> None:
        """A script that begins with `reset data;` does not mean the files that it is run with."""
        read_module_data(self.statements, self.scope, errors := ErrorLog())
        self._read_files(errors)
        errors.raise_if_any()

    def run(self) -> Generator[tree.Command, None, bool]:
        """Yields each `solve` that is reached. Returns whether the script said `exit`."""
        changes, first = self.commands.changes, min(self.solves, default=len(self.statements))
        for place, statement in enumerate(self.statements):
            self.place, changes.is_solving = place, place >= first
            is_data = (
                isinstance(statement, tree.DataStatement) and id(statement) not in self._is_read
            )
            is_check = isinstance(statement, tree.Check) and changes.is_solving
            if not (is_data or is_check or isinstance(statement, COMMANDS)):
                changes.is_structural |= not isinstance(statement, tree.DataStatement)
            elif jump := (yield from self.commands.run([statement], self.evaluator.root)):
                if jump.word != "exit":
                    loop = f"any loop called `{jump.label}`" if jump.label else "any loop"
                    raise ModelError(f"`{jump.word}` is outside {loop}", jump.span, "remove it")
                return True
        self.place = len(self.statements)
        return False

    def selection(self) -> Selection:
        """What has been declared so far, with any later names that it uses."""
        statements, entities = self.statements[: self.place], self.scope.entities
        first = min(self.solves, default=self.place)
        later = {
            s.name
            for s in self.statements[self.place :]
            if isinstance(s, (tree.Declaration, *_ROWS))
        }
        if any(entities[name].kind in ("var", "input") for name in later):
            later -= self.scope.sources_of(
                tuple(s for s in statements if not isinstance(s, COMMANDS))
            )
        later.update(self.built_in)
        return Selection(
            self.evaluator,
            [entity for name, entity in entities.items() if name not in later],
            [statement for statement in statements[:first] if isinstance(statement, tree.Check)],
            [statement for statement in statements if isinstance(statement, tree.Setting)],
            self.commands.assignments.objective,
            next((s for s in reversed(statements) if isinstance(s, tree.Horizon)), None),
        )

    def note_on_rest(self, place: int) -> list[Diagnostic]:
        """Of the model or its data, the first statement that follows the last solve."""
        for statement in self.statements[place:]:
            is_data = (
                isinstance(statement, tree.DataStatement) and id(statement) not in self._is_read
            )
            if is_data or isinstance(statement, (*_ROWS, tree.Setting)):
                message = "this comes after the last `solve`, and is no part of it"
                return [Diagnostic(message, statement.span, "move it, or solve again", "note")]
        return []


def as_note(error: ModelError) -> Diagnostic:
    fault = error.diagnostics[0]
    message = f"the script stops here, after its last solve: {fault.message}"
    return replace(fault, message=message, severity="note")
