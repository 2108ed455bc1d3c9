"""The values of defined variables at a point.

They are evaluated from the text, and only when asked for. So one that the model does not use costs
nothing, and may do what a constraint cannot, such as count the variables above a limit.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from almdsl.errors import ModelError
from almdsl.front.alm.declarations.tables import Defined, Table
from almdsl.front.alm.evaluation.context import Reader
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.evaluate import Evaluator
from almdsl.front.alm.evaluation.frame import Frame
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.evaluation.vectors import elements_of
from almdsl.front.alm.syntax import tree
from almdsl.front.origin import Reports
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, spread
from almdsl.ir.expressions import Operand, Read
from almdsl.ir.program import Program
from almdsl.workload import heavy_work


def reports_of(scope: Scope[Entity], program: Program) -> Reports:
    entities = list(scope.entities.values())
    defined = {e.name: _Defined(e, program) for e in entities if isinstance(e, Defined)}
    return Reports(defined, partial(_columns, entities))


def _columns(entities: list[Entity]) -> dict[str, Array]:
    """A member that has no value is NaN."""
    found = {}
    for table in entities:
        if isinstance(table, Table) and table.kind == "param" and table.is_indexed:
            with suppress(ModelError):  # One that the model does not use may lack its set.
                values, is_known, _ = table.state
                if not table.holds_text:
                    found[table.name] = np.where(is_known, values, np.nan)
    return found


def _readers(blocks: Sequence[Block], values: Array) -> dict[str, Reader]:
    def reader(own: Array) -> Reader:
        return lambda at: own.item(at) if isinstance(at, int) else own[at]

    return {block.name: reader(values[block.positions]) for block in blocks}


def _symbols(blocks: Sequence[Block], varies: bool) -> dict[str, Reader]:
    def reader(first: int) -> Reader:
        return lambda at: Read(first + at, varies)

    return {block.name: reader(block.first) for block in blocks}


def value_after_solve(
    scope: Scope[Entity], program: Program, value_of: Any, call: tree.Call, frame: Frame
) -> Any:
    """Of a call such as `final(x)` in a command."""
    assert program.time is not None
    readers = _symbols(program.variables, True) | _symbols(program.inputs, False)
    found = Evaluator(scope, readers, is_symbolic=True).value(call, frame)
    for element in elements_of(found):
        program.time.phases_of(element)
    return frame.vectors.elementwise(value_of, [found])


class _Defined:
    def __init__(self, entity: Defined, program: Program) -> None:
        self._entity, self._program = entity, program

    def __call__(self, variables: Array, inputs: Array) -> tuple[Block, Array]:
        program = self._program
        readers = _readers(program.variables, variables) | _readers(program.inputs, inputs)
        with heavy_work():
            block = self._entity.block()
        try:
            found = self._read(readers, is_lenient=True)[1]
        except ModelError:  # It has no value at this point.
            found = np.nan
        return block, np.array(spread(found, block.size))

    def expression(self) -> tuple[Block, Operand]:
        program = self._program
        readers = _symbols(program.variables, True) | _symbols(program.inputs, False)
        return self._read(readers, is_symbolic=True)

    def _read(self, readers: dict[str, Reader], **manner: bool) -> tuple[Block, Any]:
        entity = self._entity
        evaluator = Evaluator(entity.evaluator.scope, readers, **manner)
        with heavy_work(), np.errstate(all="ignore"):
            block = entity.block()
            members = np.arange(block.size)
            return block, entity.read(members, evaluator, entity.span) if block.size else 0.0
