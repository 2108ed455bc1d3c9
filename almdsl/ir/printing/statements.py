"""Print a program, statement by statement, in a notation close to the language's."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from almdsl.errors import printable
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, spread
from almdsl.ir.expressions import Definition
from almdsl.ir.horizon import doubt_on
from almdsl.ir.printing.formulas import Formulas
from almdsl.ir.printing.views import View, show_indexing
from almdsl.ir.program import (
    ALL,
    Complements,
    Constraints,
    Objective,
    Part,
    Parts,
    Program,
    Requirement,
    Variables,
)
from almdsl.workload import heavy_work

_MOST_STATEMENTS = 500
_MOST_PARTS = 3


def program_text(program: Program) -> str:
    with heavy_work():
        return "\n".join(map(printable, _Printer(program).lines()))


class _Printer:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._taken = {block.name for block in (*program.variables, *program.inputs)}
        self._printed: set[Definition] = set()
        self._formulas = Formulas(program)
        self._rows = {
            Requirement: self._requirement,
            Variables: self._variables,
            Constraints: self._constraints,
            Objective: self._objective,
        }

    def lines(self) -> Iterator[str]:
        program = self._program
        for block in program.inputs[:_MOST_STATEMENTS]:
            head, view = self._head(block)
            defaults = program.input_defaults[block.positions]
            has_default = block.size and not np.isnan(defaults).any()
            yield (
                f"input {head} := {view.show(defaults, False)};"
                if has_default
                else f"input {head};"
            )
        # Each variable is shown before its first use.
        statements = sorted(program.statements, key=lambda s: not isinstance(s, Variables))
        for statement in (*statements[:_MOST_STATEMENTS], program.objective):
            yield from self._with_parts(list(self._rows[type(statement)](statement)))  # type: ignore[operator]
        for pairs in program.pairs[:_MOST_STATEMENTS]:
            yield from self._with_parts([self._complements(pairs)])
        if (rest := len(statements) - _MOST_STATEMENTS) > 0:
            yield f"# and {rest:,} more statements"
        if program.horizon:
            yield f"# The horizon has {program.horizon:,} steps."
            if doubt := doubt_on(program.horizon, program.variables):
                yield f"# But {doubt}"

    def _with_parts(self, lines: list[str]) -> list[str]:
        """The lines just made, between the definitions and the named parts that they use."""
        formulas, self._formulas = self._formulas, Formulas(self._program)
        before = []
        for node in formulas.definitions:
            if node not in self._printed and len(self._printed) < _MOST_STATEMENTS:
                self._printed.add(node)
                head, view = self._head(node.block, ALL if node.member is None else node.member)
                before += self._with_parts(
                    [f"var {head} = {self._formulas.show(node.operands[0], view)};"]
                )
        return [
            *before,
            *lines,
            *(f"    where {k} = {text}" for k, text in formulas.locals.items()),
        ]

    def _index_names(self, taken: set[str]) -> Iterator[str]:
        names = (letter + str(number or "") for number in count() for letter in "ijklmn")
        return (name for name in names if name not in taken and name not in self._taken)

    def _head(self, block: Block, members: int | Array | slice = ALL) -> tuple[str, View]:
        """`c[i,2] {i in 1..5}` for these members, and a view of a value with a row for each."""
        places = np.atleast_1d(np.arange(block.size)[members])
        outer, within = np.divmod(places, math.prod(block.components))
        columns = [spread(column, len(places)) for column in block.members.at(outer)]
        if block.components:
            columns += [axis + 1.0 for axis in np.unravel_index(within, block.components)]
        view = View(np.arange(len(places)), {}, self._index_names(set(block.dummies)))
        if len(places) == 0:
            return f"{block.name} {{}}", view
        subscripts = []
        for column, name in zip(columns, (*block.dummies, *[""] * len(columns))):
            if (column == column[0]).all():
                subscripts.append(view.show(column, is_subscript=True))
            else:
                subscripts.append(name or next(view.unused_names))
                view.indices[subscripts[-1]] = column
        named = f"{block.name}[{','.join(subscripts)}]" if subscripts else block.name
        return f"{named} {show_indexing(view.indices, len(places))}".rstrip(), view

    def _given(self, block: Block, parts: Parts, view: View) -> str:
        """The view is of all members."""
        texts = []
        for part in parts[:_MOST_PARTS]:
            if isinstance(part.members, slice) and part.members == ALL:
                texts.append(self._formulas.show(part.value, view))
            else:
                head, own = self._head(block, part.members)
                texts.append(f"{self._formulas.show(part.value, own)} for {head}")
        texts += [f"{len(parts) - _MOST_PARTS:,} more"] * (len(parts) > _MOST_PARTS)
        return f"({', but '.join(texts)})" if len(texts) > 1 else "".join(texts)

    def _requirement(self, statement: Requirement) -> Iterator[str]:
        if statement.fault:
            yield f"# Refused at {statement.span.place} if {statement.fault.message}."
            return
        head, view = self._head(statement.block)
        yield f"check {head}: {self._formulas.show(statement.holds, view)};"

    def _variables(self, statement: Variables) -> Iterator[str]:
        head, view = self._head(statement.block)
        words = (">=", "-Infinity"), ("<=", "Infinity"), (":=", "0"), ("typical", "0")
        texts = [self._given(statement.block, parts, view) for parts in statement[1:]]
        given = [f" {word} {t}" for (word, usual), t in zip(words, texts) if t not in ("", usual)]
        yield f"var {head}{','.join(given)};"

    def _constraints(self, statement: Constraints) -> Iterator[str]:
        block, view = statement.block, None
        for members, body in statement.body[:_MOST_STATEMENTS]:
            head, own = self._head(block, members)
            # The elements of a vector share their view, and so what has been printed of them.
            view = view if view and view.has_indices_of(own) else own
            whole = view.through(
                np.atleast_1d(Part(members, body).positions_in(block)) - block.first
            )
            lower, upper = (self._given(block, parts, whole) for parts in statement[2:])
            text = self._formulas.show(body, view)
            if lower == upper == "":
                text = f"{text} <= Infinity"
            elif lower == upper:
                text = f"{text} = {upper}"
            elif lower in ("", "-Infinity"):
                text = f"{text} <= {upper}"
            else:
                text = (
                    f"{text} >= {lower}"
                    if upper in ("", "Infinity")
                    else f"{lower} <= {text} <= {upper}"
                )
            yield f"subject to {head}: {text};"

    def _complements(self, pairs: Complements) -> str:
        head, view = self._head(pairs.block, pairs.members)
        held, lower, upper, partner = (self._formulas.show(value, view) for value in pairs[2:6])
        return f"# {head}: {lower} <= {held} <= {upper} complements {partner}"

    def _objective(self, statement: Objective) -> Iterator[str]:
        if statement.block:
            head, view = self._head(statement.block)
            word = "maximize" if statement.maximize else "minimize"
            yield f"{word} {head}: {self._formulas.show(statement.body, view)};"
