"""The steps of a formula that is being written, each distinct one once."""

import math

from almdsl.lower.model import READS, Step


class Steps:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.varies: list[bool] = []
        self._numbers: dict[tuple[Step, float], int] = {}

    def __getitem__(self, number: int) -> Step:
        return self.steps[number]

    def number_of(self, step: Step) -> int:
        number = self._numbers.setdefault((step, math.copysign(1, step.value)), len(self.steps))
        if number == len(self.steps):
            operands = () if step.name in READS else step.operands
            self.steps.append(step)
            self.varies.append(step.name == "variable" or any(self.varies[k] for k in operands))
        return number

    def apply(self, name: str, *operands: int) -> int:
        return self.number_of(Step(name, operands))

    def literal(self, value: float) -> int:
        return self.number_of(Step("literal", value=value))

    def known(self, number: int) -> float:
        """Its value if it is a literal, and otherwise NaN."""
        return self[number].value if self[number].name == "literal" else math.nan
