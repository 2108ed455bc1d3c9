"""Formulas as CasADi expressions, and a whole model as a problem for `casadi.nlpsol`."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any

import casadi
import numpy as np

from almdsl.errors import ModelError
from almdsl.ir.columns import Array
from almdsl.ir.operations import OPERATORS
from almdsl.ir.operator import Functions, Operator
from almdsl.lower.interpret import LOWERED
from almdsl.lower.model import READS, Family, Formula, Model, Step
from almdsl.lower.stable.formulas import stable_form


def casadi_operation(entry: Operator) -> Callable[..., Any]:
    """By its code. That takes an eighth of the time of CasADi's functions, which try many types."""
    code = getattr(casadi, f"OP_{entry.casadi.upper()}")
    return partial(casadi.SX.unary if entry.arity == 1 else casadi.SX.binary, code)


SYMBOLS = Functions(lambda name, *operands: _ON_SYMBOLS[name](*operands))
_ON_SYMBOLS: dict[str, Callable[..., Any]] = {
    **{name: casadi_operation(own) for name, own in OPERATORS.items() if own.casadi},
    **{name: partial(own.formula, SYMBOLS) for name, own in OPERATORS.items() if own.formula},
    "select": casadi.if_else,
}
_ON_SYMBOLS["add"] = lambda *addends, plus=_ON_SYMBOLS["add"]: reduce(plus, addends)
_ON_SYMBOLS |= {form: _ON_SYMBOLS[name] for form, name in LOWERED.items()}

# Gives the entry of a table, from the table's first slot, the place in it and its length.
Fetcher = Callable[[Any, Any, int], Any]


class _Branch:
    """The steps of a formula, evaluated for the part of it that a condition selects.

    Derivatives of a branch that is not taken may be NaN, and NaN times zero is NaN. So a branch
    is cut off by `if_else` at both ends: at its result, and at the variables that it reads.
    """

    def __init__(
        self, formula: Formula, read: Callable[[str, int], Any], fetched: Callable[[int], Any]
    ) -> None:
        self._formula, self._read, self._fetched = formula, read, fetched
        self._values: dict[int, Any] = {}

    def value(self, number: int) -> Any:
        if number not in self._values:
            self._values[number] = self._compute(number)
        return self._values[number]

    def _compute(self, number: int) -> Any:
        name, operands, literal = self._formula.steps[number]
        if name == "literal":
            return casadi.SX(literal)
        if name in READS:
            return self._read(name, operands[0])
        if name == "fetch":
            return self._fetched(number)
        if name == "mul":
            (base, first), (other, second) = map(self._as_power, operands)
            # x^2 * x^0.5 has derivatives at zero, which the product rule would lose in 0 * inf.
            if base == other and min(first, second) > 0 and (first + second) % 1:
                return self.value(base) ** (first + second)
        if name != "select":
            # Not `map`: Python 3.12 limits recursion through C code to some hundreds of levels.
            return _ON_SYMBOLS[name](*[self.value(operand) for operand in operands])
        holds = self.value(operands[0])
        when_true = self._under(holds).value(operands[1])
        return casadi.if_else(
            holds, when_true, self._under(casadi.logic_not(holds)).value(operands[2])
        )

    def _as_power(self, number: int) -> tuple[int, float]:
        name, operands, _ = self._formula.steps[number]
        if name == "pow" and self._formula.steps[operands[1]].name == "literal":
            return operands[0], self._formula.steps[operands[1]].value
        return (operands[0], 0.5) if name == "sqrt" else (number, 1.0)

    def _under(self, condition: Any) -> "_Branch":
        def guarded(kind: str, column: int) -> Any:
            value = self._read(kind, column)
            return value if kind == "constant" else casadi.if_else(condition, value, 0)

        return _Branch(self._formula, guarded, self._fetched)


def results_of(formula: Formula, tables: Mapping[str, Sequence[Any]], fetch: Fetcher) -> list[Any]:
    """Each entry is fetched once, outside any branch: it has no derivative to cut off."""
    formula = stable_form(formula)
    has_fetch = any(step.name == "fetch" for step in formula.steps)
    originals = _originals(formula) if has_fetch else []

    @cache
    def entry(number: int) -> Any:
        _, (first, place), length = formula.steps[number]
        return fetch(whole.value(first), whole.value(place), int(length))

    whole = _Branch(formula, lambda kind, k: tables[kind][k], lambda k: entry(originals[k]))
    return [whole.value(result) for result in formula.results]


def _originals(formula: Formula) -> list[int]:
    """For each step, the first that computes the same."""
    firsts: dict[Step, int] = {}
    originals: list[int] = []
    for number, step in enumerate(formula.steps):
        if step.name not in READS:
            step = step._replace(operands=tuple(originals[k] for k in step.operands))
        originals.append(firsts.setdefault(step, number))
    return originals


def _entry_among(slots: Any, firsts: Any, places: Any, length: int) -> Any:
    """SX cannot be indexed by an expression, so each entry is weighed by a comparison."""
    firsts = casadi.evalf(firsts).full().ravel().astype(int).tolist()
    every_place = casadi.DM(np.arange(length))
    entries = (
        casadi.dot(slots[first : first + length, 0], place == every_place)
        for first, place in zip(firsts, (places + casadi.SX.zeros(len(firsts))).elements())
    )
    return casadi.vcat(list(entries))


def _matrix(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Any:
    """A sparse matrix from entries that are all in different places."""
    order = np.lexsort((rows, columns))
    starts = np.searchsorted(columns[order], np.arange(shape[1] + 1))
    return casadi.DM(casadi.Sparsity(*shape, starts.tolist(), rows[order].tolist()), values[order])


def _roots(family: Family, member: int, guess: Any, slots: Any, inputs: Any) -> Any:
    """A call of CasADi's Newton method. It is given the model's inputs too, for the tables."""
    unknowns, read = casadi.SX.sym("z", guess.numel()), family.inputs[member].tolist()
    arguments = casadi.SX.sym("a", len(read))
    tables: dict[str, Any] = {
        "variable": unknowns.elements(),
        "input": arguments.elements(),
        "constant": list(map(casadi.SX, family.constants[member].tolist())),
    }
    residuals = casadi.vcat(results_of(family.formula, tables, partial(_entry_among, slots)))
    equations = casadi.Function("step", [unknowns, casadi.vertcat(arguments, inputs)], [residuals])
    try:
        finder = casadi.rootfinder("implicit_step", "newton", equations)
    except RuntimeError:
        remedy = "let the residuals of `radau` determine its algebraic elements"
        raise ModelError("the equations of an implicit step are singular", remedy=remedy) from None
    return finder(guess, casadi.vertcat(slots[read, 0], inputs))


def unrolled(model: Model) -> tuple[Any, Any, Any]:
    """The variables, the inputs and all slots as CasADi columns."""
    variables, inputs = (
        casadi.SX.sym("x", model.variable_count),
        casadi.SX.sym("p", model.input_count),
    )
    slots = casadi.vertcat(variables, inputs)
    for stage in model.stages:
        rows, columns, coefficients = model.linear.of_rows(stage.first, stage.end)
        height = stage.end - stage.first
        linear = _matrix(rows - stage.first, columns, coefficients, (height, stage.first))
        values = casadi.DM(model.offsets[stage.first : stage.end]) + casadi.mtimes(linear, slots)
        for family in stage.families:
            if family.inverses is not None:
                # A rootfinder has derivatives, so the inverse stays zero and nothing is corrected.
                for member, own in enumerate((family.targets - stage.first).tolist()):
                    values[own] = _roots(family, member, values[own], slots, inputs)
                continue
            tables = {
                "variable": [slots[column.tolist(), 0] for column in family.variables.T],
                "input": [slots[column.tolist(), 0] for column in family.inputs.T],
                "constant": [casadi.SX(casadi.DM(column)) for column in family.constants.T],
            }
            members, shape = np.arange(family.members), (height, family.members)
            results = results_of(family.formula, tables, partial(_entry_among, slots))
            for targets, result in zip(family.targets.T, results):
                adding = _matrix(targets - stage.first, members, np.ones(family.members), shape)
                values += casadi.mtimes(adding, result + casadi.SX.zeros(family.members))
        slots = casadi.vertcat(slots, casadi.densify(values))
    return variables, inputs, slots
