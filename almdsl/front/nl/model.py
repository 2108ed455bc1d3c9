"""Read a `.nl` file, with the names beside it, into a program."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np

from almdsl.errors import Diagnostic, ModelError, counted
from almdsl.front.nl.conventions import typical_sizes, without_huge
from almdsl.front.nl.forest import VARIABLE
from almdsl.front.nl.names import Naming, named, numbered
from almdsl.front.nl.rows import Rows, row_values
from almdsl.front.nl.segments import (
    BOUND_MULTIPLIERS,
    ORDERED_SETS,
    SCALING,
    Contents,
    read_contents,
)
from almdsl.front.origin import Reading
from almdsl.ir import algebra
from almdsl.ir.blocks import Block
from almdsl.ir.builder import Builder
from almdsl.ir.columns import Array, first_true
from almdsl.ir.expressions import Operand, Read
from almdsl.ir.members import SCALAR
from almdsl.ir.program import ALL, Complements, Duals, Objective, Part, Parts, Program
from almdsl.workload import heavy_work


@dataclass(frozen=True, eq=False)
class NlModel:
    """`column_names` and `row_names` are the contents of the `.col` and `.row` files, if any."""

    path: PurePath
    content: bytes = field(repr=False)
    column_names: bytes = field(default=b"", repr=False)
    row_names: bytes = field(default=b"", repr=False)
    relax_integers: bool = False
    uses_duals: bool = True
    uses_scaling: bool = False
    infinity: float = np.inf  # A limit of this size is none.

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, own.name) for own in fields(self))

    @cached_property
    def contents(self) -> Contents:
        with np.errstate(all="ignore"):
            contents = read_contents(str(self.path), self.content)
        return contents._replace(
            variable_bounds=without_huge(*contents.variable_bounds, self.infinity),
            constraint_bounds=without_huge(*contents.constraint_bounds, self.infinity),
        )

    @cached_property
    def _labels(self) -> tuple[list[str], list[str], list[Diagnostic]]:
        """Of variables, and of rows. Names that do not fit are from some other file."""
        header, notes = self.contents.header, []

        def lines_of(content: bytes, suffix: str, count: int, optional: int) -> list[str]:
            lines = [line.decode(errors="replace").strip() for line in content.splitlines()]
            if lines and len(lines) not in (count, count + optional):
                message = f"{self.path.with_suffix(suffix)} has {counted(len(lines), 'name')}"
                message += f" for a model with {count:,}, so they are not used"
                notes.append(Diagnostic(message, None, "write it again, or delete it", "note"))
                return []
            return lines

        columns = lines_of(self.column_names, ".col", header.variables, header.defined_variables)
        rows = lines_of(self.row_names, ".row", header.constraints, header.objectives)
        return columns, rows, notes

    @cached_property
    def variables(self) -> Naming:
        return self._naming(self._labels[0], ".col", "x", self.contents.header.variables)

    @cached_property
    def constraints(self) -> Naming:
        return self._naming(self._labels[1], ".row", "c", self.contents.header.constraints)

    def _naming(self, labels: list[str], suffix: str, name: str, count: int) -> Naming:
        file_name = str(self.path.with_suffix(suffix))
        return named(labels[:count], file_name) if labels else numbered(name, count)

    def read(self) -> Reading:
        with heavy_work(), np.errstate(all="ignore"):
            self._refuse_discrete_parts()
            return Reading(self._program(), {})

    def _refuse_discrete_parts(self) -> None:
        contents, columns = self.contents, self._labels[0]

        def variable(position: int) -> str:
            return columns[position] if columns else f"x[{position}]"

        if contents.header.variables == 0:
            raise ModelError(f"{self.path} has no variables", remedy="leave one of them unfixed")
        if (integers := contents.header.integers) and not self.relax_integers:
            others = sum(map(len, integers)) - 1
            message = f"{self.path}: {variable(integers[0][0])} is an integer variable"
            message += f", and so {'are' if others > 1 else 'is'} {others:,} more" * (others > 0)
            remedy = "almdsl solves continuous problems; `relax_integers` drops integrality"
            raise ModelError(message, remedy=remedy)
        for suffix in ORDERED_SETS:
            if (member := first_true(contents.suffixes.get(suffix, 0) != 0)) is not None:
                raise ModelError(
                    f"{self.path}: {variable(member)} is in a special ordered set (`{suffix}`)",
                    remedy="almdsl solves continuous problems; write it as smooth constraints",
                )

    def _program(self) -> Program:
        contents, variables, constraints = self.contents, self.variables, self.constraints
        header, builder = contents.header, Builder(self.path.stem)
        lower, upper, start = map(variables.arranged, (*contents.variable_bounds, contents.start))
        parts = {"lower": lower, "upper": upper, "start": start}
        if self.uses_scaling and SCALING in contents.suffixes:
            parts["typical"] = variables.arranged(typical_sizes(contents.suffixes[SCALING]))
        for name, members in variables.blocks:
            block = builder.variables(name, None, members)
            builder.describe(block, **{key: _share(block, own) for key, own in parts.items()})

        rows = constraints.arranged(np.arange(header.constraints))
        sizes = [members.size for _, members in constraints.blocks]
        if header.objectives:
            rows, sizes = np.append(rows, header.constraints), [*sizes, 1]
        written = header.constraints + header.objectives + header.defined_variables
        source = Rows(written, contents.forest, contents.tree_rows, contents.linear)
        bodies = row_values(source, rows, sizes, {VARIABLE: variables.positions})
        lower, upper = map(constraints.arranged, contents.constraint_bounds)
        for (name, members), body in zip(constraints.blocks, bodies):
            block = builder.next_constraints(name, None, members)
            builder.constrain(block, (Part(ALL, body),), _share(block, lower), _share(block, upper))
            self._add_pairs(builder, block, body, rows[block.positions])

        notes = list(self._labels[2])
        last_line = self.content[self.content.rfind(b"\n") + 1 :]
        if not header.is_binary and last_line[-1:].strip() and b"#" not in last_line:
            message = f"{self.path} does not end with a newline"
            remedy = "if it was cut short, its last number may have lost digits"
            notes.append(Diagnostic(message, None, remedy, "note"))
        if header.objectives:
            name = next(iter(self._labels[1][header.constraints :]), "") or "f"
            block = Block(name, None, SCALAR, 0)
            builder.objective = Objective(block, bodies[-1], bool(contents.maximize[0]))
            if header.objectives > 1:
                message = f"of {header.objectives:,} objectives, only the first, {name}, is used"
                notes.append(Diagnostic(message, severity="note"))
        return builder.program(duals=self._duals(), notes=tuple(notes), kinks=contents.kinks)

    def _add_pairs(self, builder: Builder, block: Block, body: Operand, rows: Array) -> None:
        """`rows` are the block's in the file. Each complements the bounds of a variable."""
        partners = self.contents.complements
        if len(members := np.flatnonzero(np.isin(rows, list(partners)))):
            columns = np.array([partners[row] for row in rows[members].tolist()])
            held = Read(self.variables.positions[columns], varies=True)
            lower, upper = (bounds[columns] for bounds in self.contents.variable_bounds)
            own = algebra.take(body, members)
            builder.complement(Complements(block, members, held, lower, upper, own, False))

    def _duals(self) -> Duals | None:
        """The file's have the signs of a result's."""
        contents = self.contents
        of_bounds = np.zeros(contents.header.variables)
        for suffix in BOUND_MULTIPLIERS:
            of_bounds += contents.suffixes.get(suffix, 0.0)
        duals = Duals(self.constraints.arranged(contents.duals), self.variables.arranged(of_bounds))
        return duals if self.uses_duals and any(map(np.any, duals)) else None


def _share(block: Block, values: Array) -> Parts:
    own = values[block.positions]
    return (Part(ALL, own.item() if block.size == 1 else own),)
