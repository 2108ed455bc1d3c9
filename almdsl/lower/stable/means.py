"""The logarithmic mean (a - b)/log(a/b) is a at a = b, and loses its digits near there.

With s = (a - b)/(a + b) it is (a + b)/2 times s/atanh(s), and atanh(s)/s = 1 + s^2/3 + s^4/5 + ...
"""

import math
from collections import defaultdict

from almdsl.lower.stable.steps import Steps

_NEAR, _TERMS = 0.05, 7  # Within this |s|, so many terms leave an error below 1e-19.
_DEEPEST = 8  # How far inside products and sums the parts are looked for.
_Sum = dict[int | None, float]  # The weight of each step, and under None the constant.


def with_logarithmic_mean(steps: Steps, number: int) -> int:
    """What stands for an operation: itself, unless it divides a - b by log(a/b)."""
    name, operands, _ = steps[number]
    if name != "div" or not (ends := _ends_of(steps, operands[1])):
        return number
    difference = _sum_of(steps, [(ends[0], 1.0), (ends[1], -1.0)])

    def respelt(factor: int, depth: int) -> int | None:
        name, parts, _ = steps[factor]
        for sign in (1.0, -1.0):
            if difference and _sum_of(steps, [(factor, sign)]) == difference:
                mean = _mean(steps, *ends)
                return mean if sign > 0 else steps.apply("neg", mean)
        is_product = name in ("mul", "scale", "neg")
        for k in range(len(parts) if is_product else name == "div") if depth else ():
            if (found := respelt(parts[k], depth - 1)) is not None:
                return steps.apply(name, *parts[:k], found, *parts[k + 1 :])
        return None

    return respelt(operands[0], _DEEPEST) or number


def _ends_of(steps: Steps, number: int) -> tuple[int, int] | None:
    """The a and b of log(a/b), or of log(a) - log(b)."""
    terms = sorted(_sum_of(steps, [(number, 1.0)]).items(), key=lambda term: -term[1])
    arguments = [steps[k].operands[0] for k, _ in terms if k is not None and steps[k].name == "log"]
    weights = [weight for _, weight in terms] if len(arguments) == len(terms) else []
    if weights == [1, -1]:
        return arguments[0], arguments[1]
    if weights == [1] and steps[arguments[0]].name == "div":
        return steps[arguments[0]].operands[0], steps[arguments[0]].operands[1]
    return None


def _sum_of(steps: Steps, terms: list[tuple[int, float]]) -> _Sum:
    total: _Sum = defaultdict(float)
    pending = [(*term, _DEEPEST) for term in terms]
    while pending:
        number, weight, depth = pending.pop()
        name, operands, value = steps[number]
        if name == "literal":
            total[None] += weight * value
        elif depth and name in ("add", "neg"):
            pending += [(k, weight if name == "add" else -weight, depth - 1) for k in operands]
        elif depth and name == "scale" and math.isfinite(factor := steps.known(operands[0])):
            pending.append((operands[1], weight * factor, depth - 1))
        else:
            total[number] += weight
    return {key: weight for key, weight in total.items() if weight}


def _mean(steps: Steps, a: int, b: int) -> int:
    apply, literal = steps.apply, steps.literal
    difference, both = apply("add", a, apply("neg", b)), apply("add", a, b)
    share = apply("div", difference, both)
    square, series = apply("mul", share, share), literal(2 / (2 * _TERMS - 1))
    for k in reversed(range(_TERMS - 1)):
        series = apply("add", literal(2 / (2 * k + 1)), apply("mul", square, series))
    far = apply("div", difference, apply("log", apply("div", a, b)))
    return apply("select", apply("<", square, literal(_NEAR**2)), apply("div", both, series), far)
