"""The form in which a formula is evaluated and differentiated. A model keeps it as written."""

from almdsl.lower.model import READS, Formula
from almdsl.lower.stable.exponentials import Exponentials
from almdsl.lower.stable.logarithms import Logarithms
from almdsl.lower.stable.means import with_logarithmic_mean
from almdsl.lower.stable.steps import Steps

_AT_RISK = frozenset(("exp", "expm1", "cosh", "sinh", "log", "log10"))


def stable_form(formula: Formula) -> Formula:
    """It may have steps that no result needs, and "where": a "select" of two finite values."""
    if not any(
        name in _AT_RISK or (name == "pow" and formula.steps[operands[0]].name == "literal")
        for name, operands, _ in formula.steps
    ):
        return formula
    steps = Steps()
    exponentials, logarithms = Exponentials(steps), Logarithms(steps)
    numbers: list[int] = []
    is_changed = False
    for step in formula.steps:
        if step.name in READS or step.name == "literal":
            numbers.append(steps.number_of(step))
            continue
        written = steps.number_of(step._replace(operands=tuple(numbers[k] for k in step.operands)))
        number = exponentials.respelt(written)
        number = with_logarithmic_mean(steps, number) if number == written else number
        numbers.append(logarithms.respelt(number) if number == written else number)
        is_changed |= numbers[-1] != written
    results = tuple(numbers[result] for result in formula.results)
    return Formula(tuple(steps.steps), results) if is_changed else formula
