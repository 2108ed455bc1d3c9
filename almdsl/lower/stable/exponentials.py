"""Quotients, powers and logarithms of sums of exponentials, with no overflow on the way.

Such a sum is held as m exp(s), where s is its largest exponent. A quotient subtracts the s, and a
logarithm adds it. So with e = exp(-|z|), 1/(1 + exp(z)) becomes (e if z > 0 else 1)/(1 + e), and
log(1 + exp(z)) becomes max(z, 0) + log(1 + e). Both sides of each test are identities, so all
derivatives are exact.
"""

import math
from collections import defaultdict
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

from almdsl.lower.model import Step
from almdsl.lower.stable.steps import Steps

_Exponent = tuple[tuple[int, float], ...]  # A weighted sum of steps.
_PRODUCTS = ("neg", "scale", "mul", "div", "pow", "sqrt")
_DEEPEST = 20  # No one writes an exponential further inside a sum than this.
_SATURATING = 600.0  # From here on exp(-exp(z)) is zero, and exp(z) is still finite.


class _Scaled(NamedTuple):
    mantissa: int
    exponent: _Exponent = ()


class _Kind(IntEnum):
    PLAIN = 0
    RESPELT = 1  # Its value is safe.
    EXPONENTIAL = 2  # Times any factors.
    SUM = 3  # Of exponentials, constants and single variables, times any factors.


def _combined(*parts: tuple[float, _Exponent]) -> _Exponent:
    weights: dict[int, float] = defaultdict(float)
    for factor, exponent in parts:
        for step, weight in exponent:
            weights[step] += factor * weight
    return tuple(sorted(item for item in weights.items() if item[1]))


class Exponentials:
    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._zero, self._one = steps.literal(0.0), steps.literal(1.0)
        self._kinds: dict[int, _Kind] = defaultdict(lambda: _Kind.PLAIN)
        self._depths: dict[int, int] = defaultdict(int)
        self._scaled: dict[int, _Scaled] = {}
        self._powers: dict[_Exponent, int] = {(): self._one}  # exp of each.
        self._shares: dict[int, tuple[int, int]] = {}  # For a/(a + b): b and a + b.

    def respelt(self, number: int) -> int:
        """What stands for an operation, whose operands have been through here."""
        _, operands, _ = step = self._steps[number]
        kinds = [self._kinds[operand] for operand in operands]
        if any(kinds) and (better := self._better(step, kinds)) is not None:
            return better
        depth = 1 + max(self._depths[operand] for operand in operands)
        if depth <= _DEEPEST and (kind := self._kind_of(step, kinds)):
            self._kinds[number], self._depths[number] = kind, depth
        return number

    def _kind_of(self, step: Step, kinds: list[_Kind]) -> _Kind:
        name, operands, _ = step
        varies = self._steps.varies
        if varies[operands[-1]]:
            if name == "exp" or (name == "pow" and self._steps.known(operands[0]) > 0):
                return _Kind.EXPONENTIAL
            if name in ("expm1", "cosh", "sinh"):
                return _Kind.SUM
        if name == "add" and max(kinds) >= _Kind.EXPONENTIAL:
            # Any other sum, such as a stage of an integrator, is not worth the extra operations.
            others = (k for k, kind in zip(operands, kinds) if kind < _Kind.EXPONENTIAL)
            if all(not varies[k] or self._steps[k].name == "variable" for k in others):
                return _Kind.SUM
        elif name in _PRODUCTS:
            return kinds[0] if name == "pow" else max(kinds)
        return _Kind.PLAIN

    def _better(self, step: Step, kinds: list[_Kind]) -> int | None:
        steps, (name, operands, _) = self._steps, step
        if name == "div" and kinds[1] in (_Kind.SUM, _Kind.RESPELT):
            return self._quotient(*operands)
        is_inverse = name == "pow" and kinds[0] == _Kind.SUM and not steps.known(operands[1]) > 0
        if is_inverse or (name == "mul" and min(kinds) == _Kind.RESPELT < max(kinds)):
            return self._value(self._from_operands(step))
        if name in ("log", "log10") and kinds[0] != _Kind.EXPONENTIAL:
            mantissa, exponent = self._scaled_form(operands[0])
            shift = _combined((1.0 if name == "log" else 1 / math.log(10), exponent))
            return steps.apply("add", steps.apply(name, mantissa), self._total(shift))
        if name == "log1p" and (term := self._scaled_form(operands[0])).mantissa == self._one:
            larger, (_, _, smaller) = self._aligned(term.exponent, ())
            return steps.apply("add", steps.apply(name, smaller), self._total(larger))
        if name in ("exp", "expm1") and kinds[0] == _Kind.EXPONENTIAL:
            mantissa, exponent = self._scaled_form(operands[0])
            capped = steps.apply("min", self._total(exponent), steps.literal(_SATURATING))
            return steps.apply(name, self._times(mantissa, steps.apply("exp", capped)))
        if name == "add" and len(operands) == 2 and self._one in operands:
            other = steps[operands[operands[0] == self._one]]
            if other.name == "neg" and other.operands[0] in self._shares:
                # 1 - a/(a + b) would round to zero, which has no logarithm.
                return self._quotient(*self._shares[other.operands[0]])
        return None

    def _quotient(self, top: int, bottom: int) -> int:
        value = self._value(self._from_operands(Step("div", (top, bottom))))
        name, terms, _ = self._steps[bottom]
        if name == "add" and len(terms) == 2 and top in terms:
            self._shares[value] = terms[terms[0] == top], bottom
        return value

    def _value(self, scaled: _Scaled) -> int:
        if scaled.exponent not in self._powers:
            self._powers[scaled.exponent] = self._steps.apply("exp", self._total(scaled.exponent))
        value = self._times(scaled.mantissa, self._powers[scaled.exponent])
        self._kinds[value], self._scaled[value] = _Kind.RESPELT, scaled
        return value

    # ---- A step as m exp(s)

    def _scaled_form(self, number: int) -> _Scaled:
        if not self._kinds[number]:
            return _Scaled(number)
        if number not in self._scaled:
            self._scaled[number] = self._from_operands(self._steps[number])
        return self._scaled[number]

    def _from_operands(self, step: Step) -> _Scaled:
        steps, (name, operands, _) = self._steps, step
        if name == "exp":
            return _Scaled(self._one, ((operands[0], 1.0),))
        if name == "pow" and (base := steps.known(operands[0])) > 0:
            return _Scaled(self._one, ((operands[1], math.log(base)),))
        if name in ("expm1", "cosh", "sinh"):
            return self._named_sum(name, operands[0])
        if name == "add":
            return reduce(self._sum, map(self._scaled_form, operands))
        mantissa, exponent = self._scaled_form(operands[0])
        if name in ("neg", "sqrt"):
            exponent = _combined((1.0 if name == "neg" else 0.5, exponent))
            return _Scaled(steps.apply(name, mantissa), exponent)
        if name == "pow":
            if math.isnan(power := steps.known(operands[1])):
                power, exponent = 1.0, ((self._times(operands[1], self._total(exponent)), 1.0),)
            return _Scaled(steps.apply(name, mantissa, operands[1]), _combined((power, exponent)))
        other = self._scaled_form(operands[1])
        exponent = _combined((1.0, exponent), (-1.0 if name == "div" else 1.0, other.exponent))
        if name == "div":
            return _Scaled(steps.apply(name, mantissa, other.mantissa), exponent)
        return _Scaled(self._times(mantissa, other.mantissa), exponent)

    def _named_sum(self, name: str, z: int) -> _Scaled:
        """`expm1` keeps the digits of a small z."""
        steps = self._steps
        is_up = steps.apply(">", z, self._zero)
        sign = steps.apply("where", is_up, self._one, steps.literal(-1.0))
        size = self._times(sign, z)
        less = steps.apply("expm1", self._total(((size, -1.0 if name == "expm1" else -2.0),)))
        if name == "expm1":
            exponent = steps.apply("where", is_up, z, self._zero)
            return _Scaled(steps.apply("neg", self._times(sign, less)), ((exponent, 1.0),))
        if name == "cosh":
            return _Scaled(self._total(((self._one, 1.0), (less, 0.5))), ((size, 1.0),))
        return _Scaled(self._total(((self._times(sign, less), -0.5),)), ((size, 1.0),))

    def _sum(self, left: _Scaled, right: _Scaled) -> _Scaled:
        larger, factors = self._aligned(left.exponent, right.exponent)
        terms = map(self._times, (left.mantissa, right.mantissa), factors)
        return _Scaled(self._steps.apply("add", *terms), larger)

    def _aligned(self, left: _Exponent, right: _Exponent) -> tuple[_Exponent, tuple[int, int, int]]:
        """The larger one s; then exp(left - s), exp(right - s), and the smaller of these two."""
        steps, one = self._steps, self._one
        if left == right:
            return left, (one, one, one)
        lead = self._total(_combined((1.0, left), (-1.0, right)))
        leads = steps.apply(">", lead, self._zero)
        # The tests are 0 or 1, and their products have shorter derivatives than choices have.
        trails = self._total(((one, 1.0), (leads, -1.0)))
        smaller = steps.apply("exp", self._times(self._total(((trails, 1.0), (leads, -1.0))), lead))
        larger = ((steps.apply("where", leads, self._total(left), self._total(right)), 1.0),)
        cases = (leads, trails), (trails, leads)
        factors = [steps.apply("add", own, self._times(other, smaller)) for own, other in cases]
        for own, factor in zip((left, right), factors):
            self._powers[_combined((1.0, own), (-1.0, larger))] = factor
        return larger, (factors[0], factors[1], smaller)

    def _times(self, left: int, right: int) -> int:
        if self._one in (left, right):
            return right if left == self._one else left
        return self._steps.apply("mul", left, right)

    def _total(self, exponent: _Exponent) -> int:
        terms = [self._times(self._steps.literal(weight), step) for step, weight in exponent]
        return self._steps.apply("add", *terms) if len(terms) > 1 else [*terms, self._zero][0]
