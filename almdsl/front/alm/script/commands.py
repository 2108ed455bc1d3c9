"""Run commands in order. The run pauses at each `solve`, which it yields."""

from collections import Counter
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from pathlib import Path

from almdsl import limits
from almdsl.errors import ErrorLog, ModelError, Span
from almdsl.front.alm.data.statements import names_given, read_data_statements
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.modules.qualified import Qualifier
from almdsl.front.alm.script.assignments import Assignments
from almdsl.front.alm.script.changes import Changes
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.syntax.files import read_source
from almdsl.front.alm.syntax.parser import parse_part, parse_with_includes
from almdsl.ir.columns import first_true, show_atom

PRINTING = ("display", "print", "printf")
PASSED_OVER = ("option", "options", "expand", "show", "write", "close")
# The `break`, `continue` or `exit` that ended a block, if one did.
Running = Generator[tree.Command, None, tree.Jump | None]


def _is_for(jump: tree.Jump, loop: tree.ForLoop | tree.Repeat) -> bool:
    return jump.word != "exit" and jump.label in (None, loop.label)


def _leaves(jump: tree.Jump, loop: tree.ForLoop | tree.Repeat) -> bool:
    return jump.word != "continue" or not _is_for(jump, loop)


class Commands:
    def __init__(
        self,
        evaluator: Context,
        qualifier: Qualifier,
        write: Callable[[str], None] | None,
        after_reset: Callable[[], None],
    ) -> None:
        self.evaluator, self.scope = evaluator, evaluator.scope
        self._qualifier = qualifier
        self.changes = Changes()
        self.assignments = Assignments(evaluator, self.changes)
        self._write, self._after_reset = write, after_reset
        self._steps: Counter[str] = Counter()
        self._repeats: list[tree.Repeat] = []
        self._printings: dict[Span, tree.Printing] = {}

    def run(self, statements: Iterable[tree.Statement], frame: Frame) -> Running:
        for statement in statements:
            jump = None
            if isinstance(statement, tree.Assignment):
                self.assignments.run(statement, frame)
            elif isinstance(statement, tree.Command):
                if statement.word in ("exit", "quit"):
                    return tree.Jump(statement.span, "exit")
                if statement.word == "solve":
                    self._before_solve(statement)
                    yield statement
                elif statement.word in PRINTING:
                    self._print(statement, frame)
                elif statement.word == "reset":
                    self._reset(statement)
            elif isinstance(statement, tree.Branch):
                holds = self.evaluator.truth(statement.condition, frame)
                jump = yield from self.run(
                    statement.when_true if holds else statement.when_false, frame
                )
            elif isinstance(statement, tree.ForLoop):
                jump = yield from self._for_loop(statement, frame)
            elif isinstance(statement, tree.Repeat):
                jump = yield from self._repeat(statement, frame)
            elif isinstance(statement, tree.DataStatement):
                self._read_data(statement)
            elif isinstance(statement, tree.ComputedData):
                yield from self.run(self._data_in(statement, frame), frame)
            elif isinstance(statement, tree.Check):
                self._check(statement, frame)
            elif isinstance(statement, tree.Jump):
                jump = statement
            if jump is not None:
                return jump
        return None

    # ---- Loops

    def _count(self, what: str, steps: int, limit: int, span: Span) -> None:
        self._steps[f"{what} {limit}"] += steps
        if self._steps[f"{what} {limit}"] > limit:
            remedy = "check that it ends; `let {i in I} ...` assigns many members in one step"
            remedy = remedy if what == "steps" else "check that it ends, or bound it with `for`"
            raise ModelError(f"loops take more than the limit of {limit:,} {what}", span, remedy)

    def _for_loop(self, loop: tree.ForLoop, frame: Frame) -> Running:
        inner = self.evaluator.sets.expand(loop.indexing, frame).frame
        self._count("steps", inner.count, limits.LOOP_STEPS, loop.span)
        for row in inner.single_rows():
            jump = yield from self.run(loop.body, row)
            if jump and _leaves(jump, loop):
                return None if _is_for(jump, loop) else jump
        return None

    def _repeat(self, loop: tree.Repeat, frame: Frame) -> Running:
        """An endless `repeat` shows only by running, so its limits are the lower ones."""
        jump = None
        self._repeats.append(loop)
        while loop.before is None or self.evaluator.truth(loop.before, frame):
            self._count("steps", 1, limits.REPEAT_STEPS, loop.span)
            jump = yield from self.run(loop.body, frame)
            if jump and _leaves(jump, loop):
                break
            if loop.after is not None and not self.evaluator.truth(loop.after, frame):
                break
        self._repeats.pop()
        return None if jump is None or _is_for(jump, loop) else jump

    def _before_solve(self, command: tree.Command) -> None:
        if command.arguments and command.arguments[0] != ">":
            remedy = "write `solve;`, and choose with `objective`, `drop` and `fix` before it"
            raise ModelError("named problems are not supported", command.whole, remedy)
        if self._repeats:
            self._count("solves", 1, limits.REPEATED_SOLVES, self._repeats[0].span)

    # ---- Data

    def _reset(self, command: tree.Command) -> None:
        if not command.arguments:
            remedy = "`reset data;` forgets the values, and keeps the model"
            raise ModelError("`reset;` cannot be within a block", command.span, remedy)
        what, *names = command.arguments
        entities: list[Entity] = list(self.scope.entities.values())
        if what == "data":
            entities = [self.scope.find(name, command.whole) for name in names] or entities
        else:
            entities = [entity for entity in entities if entity.kind == "var" and what == "initial"]
        for entity in entities:
            self.changes.before_data(entity)
            entity.forget_data()
            self.scope.forget_readers_of(entity.name)
        if what == "data" and not names and not self.changes.is_solving:
            self._after_reset()

    def _data_in(self, command: tree.ComputedData, frame: Frame) -> list[tree.Statement]:
        name = show_atom(self.evaluator.atom(command.path, frame))
        source = read_source(Path(command.span.source.name).parent / name, command.path.span)
        statements = parse_with_includes(source, is_data=True)
        for statement in statements:
            if not isinstance(statement, tree.DataStatement | tree.Assignment):
                message = "a file with a computed name may hold only data, `let` and `fix`"
                raise ModelError(message, statement.span, "move this to the script")
        return list(map(self._qualifier.rewritten, statements))

    def _read_data(self, statement: tree.DataStatement) -> None:
        names, errors = self.scope.entities.keys() & set(names_given(statement)), ErrorLog()
        for name in names:
            self.changes.before_data(self.scope.entities[name])
            self.scope.entities[name].forget()
        read_data_statements([statement], self.scope, errors)
        errors.raise_if_any()
        for name in names:
            self.scope.forget_readers_of(name)

    # ---- Reports

    def _check(self, check: tree.Check, frame: Frame) -> None:
        if check.domain is not None:
            frame = self.evaluator.sets.expand(check.domain, frame).frame
        if (
            frame.count
            and (row := first_true(self.evaluator.constant(check.condition, frame) == 0))
            is not None
        ):
            message = f"this check fails{frame.where(row)}"
            raise ModelError(message, check.condition.span, "correct the data, or the check")

    def _print(self, command: tree.Command, frame: Frame) -> None:
        """What cannot be printed has no bearing on the problem, so it costs only a note."""
        if self._write is None:
            return
        from almdsl.front.alm.script.printing import text_of

        try:
            if command.span not in self._printings:
                printing = parse_part(command.whole, "printing")
                self._printings[command.span] = self._qualifier.rewritten(printing, frame.visible)
            text = text_of(self._printings[command.span], self.evaluator, frame)
        except ModelError as error:
            fault = error.at(command.span).diagnostics[0]
            message = f"passed over this `{command.word}`: {fault.message}"
            self.evaluator.notes.setdefault(
                command.span, replace(fault, message=message, severity="note")
            )
        else:
            self._write(text)
