"""A module's data section. It speaks of one copy, in the module's own names, and serves all."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from almdsl.errors import ErrorLog, Span
from almdsl.front.alm.data.statements import read_data_statements
from almdsl.front.alm.declarations.tables import Entries, Table
from almdsl.front.alm.evaluation.entities import Entity, SetEntity
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.syntax import tree
from almdsl.ir.columns import Column, spread
from almdsl.ir.members import Members


def read_module_data(
    statements: Sequence[tree.Statement], scope: Scope[Entity], errors: ErrorLog
) -> None:
    sections: dict[str, list[tree.DataStatement]] = {}
    for statement in statements:
        if isinstance(statement, tree.ModuleData):
            sections.setdefault(statement.module, []).append(statement.data)
    for module, section in sections.items():
        names = _OwnNames(module, scope)
        read_data_statements(section, names, errors)
        for entity, stand_in in names.stand_ins.items():
            if not getattr(entity.declaration, "is_given", False):
                _hand_over(stand_in, entity)


class _OneCopy(Table):
    """Takes the data of a table, without the subscripts that say which copy is meant."""

    def __init__(self, table: Table) -> None:
        super().__init__(_of_one_copy(table), table.kind, table.evaluator)
        self._table = table

    @property
    def members(self) -> Members:
        if self.domain is None or (copies := self._table.copies) is None:
            return super().members
        sets = self.evaluator.sets
        return sets.members(self.domain, sets.expand(copies, self.evaluator.root).frame)


def _of_one_copy(entity: Entity) -> Any:
    if (domain := entity.domain) is None:
        return entity.declaration
    own = tree.Braces(domain.span, domain.items[domain.copies :], domain.condition)
    return entity.declaration._replace(domain=own if own.items else None)


class _OwnNames(Scope[Entity]):
    def __init__(self, module: str, whole: Scope[Entity]) -> None:
        super().__init__(())
        self._module, self._whole = module, whole
        self.stand_ins: dict[Entity, Entity] = {}

    def find(self, name: str, span: Span | None, dummies: Iterable[str] = ()) -> Entity:
        entity = self._whole.find(f"{self._module}.{name}", span)
        is_direct = not (entity.copies or getattr(entity.declaration, "is_given", False))
        if is_direct or not isinstance(entity, Table | SetEntity):
            return entity
        if entity not in self.stand_ins:
            self.stand_ins[entity] = (
                _OneCopy(entity)
                if isinstance(entity, Table)
                else SetEntity(_of_one_copy(entity), entity.evaluator)
            )
        return self.stand_ins[entity]


def _hand_over(stand_in: Any, entity: Any) -> None:
    if isinstance(entity, SetEntity):
        entity.given_to_copies = stand_in.given
    else:
        entity.rule = stand_in.rule
        entity.sources += [partial(_for_each_copy, entity, source) for source in stand_in.sources]


def _for_each_copy(table: Table, source: Callable[[], Entries]) -> Entries:
    assert table.copies is not None
    copies = table.evaluator.sets.members(table.copies, table.evaluator.root)
    if copies.size == 0:
        return Entries(list(table.members.columns()), np.zeros(0), lambda _: None)
    own = source()
    count = len(own.values)
    key: list[Column] = [np.repeat(column, count) for column in copies.columns()]
    key += [np.tile(spread(column, count), copies.size) for column in own.key]
    return Entries(key, np.tile(own.values, copies.size), lambda entry: own.place(entry % count))
