"""The spans of time that a model declares, and the variables that run over them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from almdsl.errors import ErrorLog, ModelError
from almdsl.front.alm.declarations.tables import Table
from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.syntax import tree
from almdsl.ir import algebra
from almdsl.ir.blocks import Block, block_at, size_of
from almdsl.ir.columns import Array, first_true, show_atom, spread
from almdsl.ir.expressions import Expression, Read
from almdsl.ir.program import Constraints, Program, Variables
from almdsl.ir.time import (
    ALGEBRAIC,
    CLOCK,
    CONTROL,
    NO_PHASE,
    STATE,
    TIMELESS,
    Rate,
    Time,
    is_functional,
)
from almdsl.ir.walk import in_order

_ROLES = {"time": CLOCK, "state": STATE, "control": CONTROL, "over": ALGEBRAIC}


def role_of(table: Table) -> int:
    found = table.attribute(*_ROLES)
    return _ROLES[found.word] if found else TIMELESS


def roles_of(tables: list[Table]) -> Array | None:
    """Of each variable, if the model has time."""
    roles = list(map(role_of, tables))
    return np.repeat(roles, [table.members.size for table in tables]) if any(roles) else None


def time_of(
    tables: list[Table], blocks: Mapping[str, Block], evaluator: Context, equations: frozenset[str]
) -> Time:
    roles, errors = evaluator.scope.time_roles, ErrorLog()
    assert roles is not None
    phases = np.where(roles == CLOCK, np.cumsum(roles == CLOCK) - 1, NO_PHASE)
    tables = [table for table in tables if table.members.size]
    clocks, ends = [table for table in tables if role_of(table) == CLOCK], list[Any]()
    has_start = np.zeros(len(roles), dtype=bool)
    for table in tables:
        own = blocks[table.name].positions
        has_start[own] = table.state[2] | (table.rule is not None)
        with errors:
            if role_of(table) == CLOCK:
                ends.append((_ends(table, evaluator, roles), phases[own]))
            elif role_of(table) != TIMELESS:
                phases[own] = phases[_clock_of(table, clocks, blocks, evaluator, roles)]
    errors.raise_if_any()
    count = sum(table.members.size for table in clocks)
    first, last = (algebra.merge([(own[k], rows) for own, rows in ends], count) for k in (0, 1))
    declared = tuple(blocks[table.name] for table in clocks)
    return Time(roles, phases, declared, first, last, has_start, equations)


def _ends(clock: Table, evaluator: Context, roles: Array) -> list[Any]:
    ends, positions = [], np.arange(clock.members.size)
    for word in ("from", "to"):
        attribute = clock.attribute(word)
        if attribute is None or attribute.value is None:
            remedy = f"write `time {clock.name} from 0 to 1;`"
            raise ModelError(f"the time `{clock.name}` has no `{word}`", clock.span, remedy)
        ends.append(clock.for_members(attribute.value, positions, evaluator))
        for node in in_order(ends[-1:]):
            is_read = isinstance(node, Read) and node.varies and np.any(roles[node.positions])
            if is_read or is_functional(node):
                message = "the end of a time cannot depend on what varies with time"
                remedy = "give it a `var` of its own, and tie that with a constraint"
                raise ModelError(message, attribute.value.span, remedy)
    if not any(isinstance(end, Expression) for end in ends):
        first, last = (spread(end, len(positions)) for end in ends)
        if (row := first_true(~((first < last) & np.isfinite(last - first)))) is not None:
            span = f"from {show_atom(first.item(row))} to {show_atom(last.item(row))}"
            remedy = "give finite ends, the earlier one first"
            raise ModelError(f"the time {clock.label(row)} runs {span}", clock.span, remedy)
    return ends


def _clock_of(
    table: Table, clocks: list[Table], blocks: Mapping[str, Block], evaluator: Context, roles: Array
) -> Any:
    """The position of each member's clock."""
    over = table.attribute("over")
    if over is not None and over.value is not None:
        read = table.for_members(over.value, np.arange(table.members.size), evaluator)
        if isinstance(read, Read) and read.varies and np.all(roles[read.positions] == CLOCK):
            return read.positions
        raise ModelError("`over` names a time", over.value.span, "declare one with `time`")
    if not clocks:
        remedy = "declare one, as in `time t from 0 to 1;`"
        raise ModelError(f"`{table.name}` needs a span of time", table.span, remedy)
    # A module has its own time, or else that of the file that imports it.
    seen = [own for own in clocks if table.name.startswith(own.span.source.prefix)] or clocks
    nearest = max(own.span.source.prefix for own in seen)
    clock, *others = (own for own in seen if own.span.source.prefix == nearest)
    is_copied = clock.domain and clock.domain.copies == len(clock.domain.items)
    if others or (clock.members.size > 1 and not (is_copied and table.name.startswith(nearest))):
        message = f"there are several times, and `{table.name}` does not say which is its own"
        raise ModelError(message, table.span, f"add one, as in `over {clock.label(0)}`")
    if clock.members.size == 1:
        return blocks[clock.name].first
    copy = table.members.columns()[: clock.members.dimension]
    return blocks[clock.name].first + clock.members.find(list(copy), table.members.size)


def is_equation(statement: Any) -> bool:
    return isinstance(statement, tree.Constraint) and statement.relations == ("=",)


def check_use_of_time(program: Program) -> None:
    time, errors = program.time, ErrorLog()
    assert time is not None
    for statement in program.statements:
        with errors:
            if isinstance(statement, Variables):
                _check_start(statement, time)
            elif isinstance(statement, Constraints):
                _check_constraint(statement, program, time)
    with errors:
        if time.phases_of(program.objective.body) is not None:
            assert program.objective.block
            remedy = "make it one number with `integral(...)` or `final(...)`"
            raise ModelError("the objective varies with time", program.objective.block.span, remedy)
    errors.raise_if_any()
    _check_determined(program, time)


def _check_start(statement: Variables, time: Time) -> None:
    block = statement.block
    for part in statement.start:
        is_made_of_others = any(map(is_functional, in_order([part.value])))
        if is_made_of_others or not time.reads(part.value) <= {TIMELESS, CLOCK}:
            message = f"the start of `{block.name}` depends on what varies with time"
            raise ModelError(message, block.span, "write it in terms of the clock")
        phases = time.phases_of(part.value)
        if phases is not None and (phases != time.phases[part.positions_in(block)]).any():
            message = f"the start of `{block.name}` depends on a time that is not its own"
            raise ModelError(message, block.span, "use the time that `over` names")


def _check_constraint(statement: Constraints, program: Program, time: Time) -> None:
    block = statement.block
    try:
        varying = [time.phases_of(part.value) for part in statement.body]
        partners = [time.phases_of(p.partner) for p in program.pairs if p.block is block]
    except ModelError as error:
        raise error.at(block.span) if block.span else error from None
    is_paired = bool(partners) and any(phases is not None for phases in (*varying, *partners))
    if is_paired:
        remedy = "write the steps by hand, or use `max` or `abs`"
        raise ModelError("`complements` cannot vary with time", block.span, remedy)


def _check_determined(program: Program, time: Time) -> None:
    has_rate, is_tied = np.zeros((2, size_of(program.variables)), dtype=bool)
    for node in in_order(program.expressions()):
        if isinstance(node, Rate) and isinstance(read := node.operands[0], Read):
            has_rate[read.positions] = True
    equations = (s for s in program.statements if isinstance(s, Constraints))
    bodies = [p.value for s in equations if s.block.name in time.equations for p in s.body]
    for node in in_order(bodies, is_functional):
        if isinstance(node, Read) and node.varies:
            is_tied[node.positions] = True
    is_loose = np.where(time.roles == STATE, ~has_rate, (time.roles == ALGEBRAIC) & ~is_tied)
    faults: dict[str, ModelError] = {}
    for position in np.flatnonzero(is_loose)[::-1].tolist():
        block = block_at(program.variables, position)
        label = block.label(position)
        is_state = time.roles[position] == STATE
        remedy = f"add one, as in `{f'der({label})' if is_state else label} = ...`"
        faults[block.name] = ModelError(
            f"the {'state' if is_state else 'algebraic variable'} {label} has no equation",
            block.span,
            f"{remedy}, or declare it with `control`",
        )
    if faults:
        raise ModelError.joining(reversed(faults.values()))
