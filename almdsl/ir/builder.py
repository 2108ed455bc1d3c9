"""Put a program together, block by block. Every front end and every pass does it this way."""

from dataclasses import replace
from typing import Any

import numpy as np

from almdsl.errors import Diagnostic, ModelError, Span
from almdsl.ir.blocks import Block, size_of
from almdsl.ir.columns import Array
from almdsl.ir.expressions import Operand
from almdsl.ir.members import Members
from almdsl.ir.program import (
    Complements,
    Constraints,
    Objective,
    Parts,
    Program,
    Requirement,
    Statement,
    Variables,
)


class Builder:
    """Variables and inputs are declared first, which gives them the positions that a `Read` takes.

    What is added to an existing program is marked as an auxiliary.
    """

    def __init__(self, begin_with: str | Program) -> None:
        self._adds_auxiliaries = isinstance(begin_with, Program)
        if isinstance(begin_with, str):
            begin_with = Program(begin_with, (), (), np.zeros(0), (), Objective())
        self._program = begin_with
        self._variables, self._inputs = list(begin_with.variables), list(begin_with.inputs)
        self._defaults = np.array(begin_with.input_defaults)
        self._statements: list[Statement] = list(begin_with.statements)
        self._constraint_count = begin_with.constraint_count
        self._pairs = list(begin_with.pairs)
        self.objective = begin_with.objective

    def _block(
        self, first: int, name: str, span: Span | None, members: Members, **more: Any
    ) -> Block:
        return Block(name, span, members, first, is_auxiliary=self._adds_auxiliaries, **more)

    def variables(self, name: str, span: Span | None, members: Members, **more: Any) -> Block:
        self._variables.append(self._block(size_of(self._variables), name, span, members, **more))
        return self._variables[-1]

    def inputs(self, name: str, span: Span | None, members: Members, **more: Any) -> Block:
        self._inputs.append(self._block(size_of(self._inputs), name, span, members, **more))
        return self._inputs[-1]

    def next_constraints(
        self, name: str, span: Span | None, members: Members, **more: Any
    ) -> Block:
        """The block to give to the next call of `constrain`."""
        return self._block(self._constraint_count, name, span, members, **more)

    def set_defaults(self, inputs: Block, values: Array) -> None:
        missing = size_of(self._inputs) - len(self._defaults)
        self._defaults = np.append(self._defaults, np.full(missing, np.nan))
        self._defaults[inputs.positions] = values

    def require(
        self, block: Block, holds: Operand, span: Span, fault: Diagnostic | None = None
    ) -> None:
        self._statements.append(Requirement(block, holds, span, fault))

    def describe(self, variables: Block, **parts: Parts) -> None:
        """Give the `lower` and `upper` bounds, `start` and `typical` sizes."""
        self._statements.append(Variables(variables, **parts))

    def constrain(self, block: Block, body: Parts, lower: Parts = (), upper: Parts = ()) -> None:
        assert block.first == self._constraint_count
        self._statements.append(Constraints(block, body, lower, upper))
        self._constraint_count += block.size

    def complement(self, pairs: Complements) -> None:
        """For members of a block that has been given to `constrain`."""
        self._pairs.append(pairs)

    def program(self, **facts: Any) -> Program:
        """`facts` are any other fields of a program."""
        if size_of(self._variables) == 0:
            message = f"{self._program.name} has no variables"
            raise ModelError(message, remedy="declare one, as in `var x;`")
        assert len(self._defaults) == size_of(self._inputs)
        self._defaults.setflags(write=False)
        return replace(
            self._program,
            variables=tuple(self._variables),
            inputs=tuple(self._inputs),
            input_defaults=self._defaults,
            statements=tuple(self._statements),
            objective=self.objective,
            pairs=tuple(self._pairs),
            **facts,
        )
