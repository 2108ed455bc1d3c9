"""x log(x) is zero at x = 0, and so are x (g + log(x/y)) and the like.

Its slope there is infinite, and stays so: only a variable that is fixed at zero can rest there.
A weight of zero, such as a count in a likelihood, makes its logarithm count for nothing too.
"""

from almdsl.lower.stable.steps import Steps

_LOGARITHMS = ("log", "log10")
_DEEPEST = 8  # How far inside a product its factors and logarithms are looked for.


class Logarithms:
    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._depths: dict[int, int] = {}  # Of the nearest logarithm that each step grows with.

    def respelt(self, number: int) -> int:
        """What stands for an operation, whose operands have been through here."""
        name, operands, _ = self._steps[number]
        below = [self._depths[k] for k in self._carried(number) if k in self._depths]
        if below and name in ("mul", "scale"):
            pairs = zip(operands, map(self._factors, reversed(operands)))
            number = self._steps.apply(name, *(self._finite(*pair) for pair in pairs))
        if name in _LOGARITHMS or min(below, default=_DEEPEST) < _DEEPEST:
            self._depths[number] = 1 + min(below, default=0)
        return number

    def _carried(self, number: int) -> tuple[int, ...]:
        """The first operands: those that are terms of the step, or its factors."""
        name, operands, _ = self._steps[number]
        if name in ("add", "neg", "scale", "mul", "sqrt"):
            return operands
        is_power = name == "pow" and self._steps.known(operands[1]) > 0
        return operands[:1] if is_power or name == "div" else ()

    def _factors(self, number: int, with_divisors: bool = False) -> set[int]:
        found, level = {number}, {number}
        for _ in range(_DEEPEST):
            level = {
                operand
                for k in level
                if (step := self._steps[k]).name != "add"
                for operand in (
                    step.operands if with_divisors and step.name == "div" else self._carried(k)
                )
            }
            found |= level
        return {k for k in found if self._steps[k].name != "literal"}

    def _finite(self, number: int, zeros: set[int], depth: int = _DEEPEST) -> int:
        """The step, with any logarithm in it finite where one of `zeros` is zero."""
        steps, (name, operands, _) = self._steps, self._steps[number]
        if self._depths.get(number, depth + 1) > depth:
            return number
        if name not in _LOGARITHMS:
            carried = [self._finite(k, zeros, depth - 1) for k in self._carried(number)]
            return steps.apply(name, *carried, *operands[len(carried) :])
        common = zeros & self._factors(operands[0], with_divisors=True)
        for factor in sorted(common):
            if common.isdisjoint(self._factors(factor) - {factor}):
                is_zero = steps.apply("=", factor, steps.literal(0.0))
                # The root is zero too, and keeps the slope from being finite.
                number = steps.apply("select", is_zero, steps.apply("sqrt", factor), number)
        if common or not steps.varies[number]:
            return number
        argument = operands[0]
        for weight in sorted(k for k in zeros if not steps.varies[k]):
            is_zero = steps.apply("=", weight, steps.literal(0.0))
            argument = steps.apply("where", is_zero, steps.literal(1.0), argument)
        return steps.apply(name, argument)
