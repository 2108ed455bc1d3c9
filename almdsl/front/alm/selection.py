"""Which of a script's declarations, and which of their members, make up one problem."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from almdsl.front.alm.evaluation.context import Context
from almdsl.front.alm.evaluation.entities import Entity
from almdsl.front.alm.evaluation.scope import Scope
from almdsl.front.alm.syntax import tree
from almdsl.ir.columns import Array


@dataclass(frozen=True)
class Selection:
    evaluator: Context
    entities: list[Entity]
    checks: list[tree.Check]
    settings: list[tree.Setting]
    objective: tuple[Entity, int] | None
    horizon: tree.Horizon | None
    varying: Collection[str] = ()  # The parameters that are taken as inputs.

    @property
    def scope(self) -> Scope[Entity]:
        return self.evaluator.scope

    def role(self, entity: Entity) -> str:
        return "input" if entity.name in self.varying else entity.kind

    def switches(self, entity: Entity) -> bool:
        return bool(entity.switches)

    def switched(self, entity: Entity) -> Array:
        """Which members of a variable are fixed, or which of a constraint are dropped."""
        is_on = np.zeros(entity.members.size, dtype=bool)
        for key, count, state in entity.switches:
            positions = np.atleast_1d(entity.members.find(key, count))
            is_on[positions[positions >= 0]] = state
        return is_on
