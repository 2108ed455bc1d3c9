"""Lower a program, statement by statement."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, Index, spread
from almdsl.ir.program import (
    Constraints,
    Objective,
    Part,
    Program,
    Requirement,
    Statement,
    Variables,
)
from almdsl.lower.algebra import Algebra
from almdsl.lower.expressions import Terms
from almdsl.lower.model import Model, Numbers, RequiredSlots
from almdsl.lower.rows import Rows
from almdsl.lower.terms import Symbolic
from almdsl.passes.recovery import Recovery
from almdsl.workload import heavy_work

USUAL_ORDER = 2


def lower(program: Program, regroups_inputs: bool = False, order: int = USUAL_ORDER) -> Model:
    """The derivatives of an implicit step are exact up to `order`. All others always are."""
    with heavy_work(), np.errstate(all="ignore"):
        return _Lowering(program, regroups_inputs, order).model()


def with_recovery(model: Model, recovery: Recovery) -> Model:
    """Presolve reads its rows from the linear part, so it loses those that were put in a link."""
    rows, columns, _ = model.linear
    is_plain = np.zeros(model.slot_count, dtype=bool)
    is_plain[rows[columns < model.variable_count]] = True
    is_plain[rows[columns >= model.first_varying_row]] = False
    for family in model.stages[-1].families:
        is_plain[family.targets] = False
    lengths = np.bincount(rows[columns < model.variable_count], minlength=model.slot_count)
    is_plain[_rows_that_may_close_cones(model, recovery)] = False
    lengths = (lengths * is_plain)[model.first_constraint :]
    bound_rows = recovery.bound_rows[lengths[recovery.bound_rows] == 1]
    boxed_rows = recovery.boxed_rows[lengths[recovery.boxed_rows] > 1]
    return replace(model, recovery=replace(recovery, bound_rows=bound_rows, boxed_rows=boxed_rows))


def _rows_that_may_close_cones(model: Model, recovery: Recovery) -> Array:
    """Presolve must not fix a cone's auxiliary at zero, where its row has no value. The method can
    come as close as it needs. Only a row that is known to be a positive upper bound is safe."""
    rows, columns, coefficients = model.linear
    is_read = np.isin(columns, recovery.cones[::2]) & (rows >= model.first_constraint)
    is_read &= rows < model.slot_count - 1
    own, slopes = rows[is_read], coefficients[is_read]
    places = own - model.first_constraint + model.variable_count
    limits = np.where(slopes > 0, model.upper.constants[places], model.lower.constants[places])
    is_safe = (np.bincount(rows)[own] == 1) & ((limits - model.offsets[own]) * slopes > 0)
    is_safe &= ~np.isin(places, np.append(model.lower.positions, model.upper.positions))
    return np.asarray(own[~is_safe])


class _NumbersBuilder:
    """Bounds or starts. One that depends on inputs is read from a link."""

    def __init__(self, size: int, default: float, rows: Rows) -> None:
        self._constants, self._slots, self._rows = np.full(size, default), np.full(size, -1), rows

    def set(self, where: Index, value: Any) -> None:
        if isinstance(where, int) and not isinstance(value, float):
            where = np.array([where])
        if isinstance(value, Symbolic):
            self._constants[where], self._slots[where] = 0.0, self._rows.link(value).index
        else:
            self._constants[where], self._slots[where] = value, -1

    def finish(self, final_slots: Array) -> Numbers:
        patched = np.flatnonzero(self._slots >= 0)
        return Numbers(self._constants, patched, final_slots[self._slots[patched]])


class _Lowering:
    def __init__(self, program: Program, regroups_inputs: bool, order: int) -> None:
        self.program = program
        self.variable_count = count = program.variable_count
        self.rows = Rows(count + len(program.input_defaults))
        self.terms = Terms(Algebra(self.rows, regroups_inputs), count, order)
        self.lower = _NumbersBuilder(count + program.constraint_count, -math.inf, self.rows)
        self.upper = _NumbersBuilder(count + program.constraint_count, math.inf, self.rows)
        self.start = _NumbersBuilder(count, 0.0, self.rows)
        self.typical = _NumbersBuilder(count, 0.0, self.rows)
        self.requirements: list[RequiredSlots] = []
        self.outputs = self.rows.reserve(program.constraint_count + 1)

    def model(self) -> Model:
        program = self.program
        statements = (*program.statements, program.objective)
        if program.is_traced:
            self._add(statements)
        for statement in () if program.is_traced else statements:
            self._add([statement])
        final_slots, offsets, linear, stages = self.rows.layout(self.outputs)
        has_sizes = any(isinstance(s, Variables) and s.typical for s in statements)
        return Model(
            name=program.name,
            variables=tuple(block for block in program.variables if not block.is_auxiliary),
            inputs=program.inputs,
            constraints=tuple(block for block in program.constraints if not block.is_auxiliary),
            objective=program.objective.block,
            maximize=program.objective.maximize,
            start=self.start.finish(final_slots),
            lower=self.lower.finish(final_slots),
            upper=self.upper.finish(final_slots),
            input_defaults=program.input_defaults,
            offsets=offsets,
            linear=linear,
            stages=stages,
            typical=self.typical.finish(final_slots) if has_sizes else None,
            requirements=tuple(r._replace(slots=final_slots[r.slots]) for r in self.requirements),
            horizon=program.horizon,
        )

    def _add(self, statements: Sequence[Statement | Objective]) -> None:
        """The rows of statements that are added together can share kernels."""
        terms = iter(self.terms.of([value for s in statements for value in s.values()]))
        outputs: list[tuple[Index, Any]] = []
        numbers: list[tuple[_NumbersBuilder, int, Block, Part, Any]] = []
        for statement in statements:
            if isinstance(statement, Variables):
                builders = self.lower, self.upper, self.start, self.typical
                for builder, parts in zip(builders, statement[1:]):
                    numbers += [(builder, 0, statement.block, part, next(terms)) for part in parts]
            elif isinstance(statement, Constraints):
                block, first = statement.block, self.variable_count
                outputs += [
                    (self.outputs.start + p.positions_in(block), next(terms))
                    for p in statement.body
                ]
                for builder, parts in zip((self.lower, self.upper), statement[2:]):
                    numbers += [(builder, first, block, part, next(terms)) for part in parts]
            elif isinstance(statement, Requirement):
                slots = spread(self.rows.link(next(terms)).index, statement.block.size)
                required = RequiredSlots(statement.block, slots, statement.span, statement.fault)
                self.requirements.append(required)
            else:
                value, slot = next(terms), self.outputs[-1]
                is_column = getattr(value, "count", 0) == 1 or isinstance(value, np.ndarray)
                outputs.append((np.array([slot]) if is_column else slot, value))
        if outputs:
            self.rows.add_outputs(outputs)
        for builder, first, block, part, value in numbers:
            builder.set(first + part.positions_in(block), value)
