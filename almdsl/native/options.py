"""Solver options: one table for keyword arguments, `solver` statements and command-line flags."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from dataclasses import field as dataclass_field
from numbers import Integral, Real
from typing import Any

import numpy as np

from almdsl import limits
from almdsl.emit.engine import has_newton
from almdsl.errors import ModelError, Span, did_you_mean, show_choices
from almdsl.ir.program import Program
from almdsl.lower.model import Model
from almdsl.native.structures import RULES

_LARGEST_COUNT = 2**31 - 1


@dataclass(frozen=True)
class Rule:
    """What an option means and may be. A number lies strictly between `above` and `below`."""

    kind: type
    help: str
    above: float = -math.inf
    below: float = math.inf
    choices: tuple[str, ...] = ()
    method: str = ""  # The only method that reads it, if there is one.

    def requirement(self) -> str:
        if self.choices or self.kind is bool:
            return show_choices(self.choices or ("true", "false"))
        if self.kind is int:
            return f"a whole number from {self.above + 1:,.0f} to {self.below - 1:,.0f}"
        ends = [f"{word} {end:g}" for word, end in (("above", self.above), ("below", self.below))]
        return " ".join(["a number", " and ".join(end for end in ends if "inf" not in end)]).strip()

    def accepts(self, value: Any) -> bool:
        if self.choices or self.kind is bool:
            allowed = self.choices or (True, False, "true", "false")
            return isinstance(value, str | Real | np.bool_) and value in allowed
        if not isinstance(value, Real) or isinstance(value, bool):
            return False
        return self.above < value < self.below and (self.kind is float or value % 1 == 0)  # type: ignore[operator]


def whole_number(value: Any, name: str, least: int) -> int:
    if not isinstance(value, int | Integral) or int(value) < least:
        remedy = f"give a whole number from {least} up"
        raise ModelError(f"`{name}` cannot be {value!r}", remedy=remedy)
    return int(value)


def _option(default: Any, *rule: Any, **named: Any) -> Any:
    return dataclass_field(default=default, metadata={"rule": Rule(*rule, **named)})


@dataclass(frozen=True)
class Options:
    """Where an option is None, its default depends on the method, order and precision."""

    method: str = _option(
        "auto", str, "auto is built for speed; paper is Algorithm 1.", choices=("auto", "paper")
    )
    order: int = _option(2, int, "Highest derivative used.", 0, limits.DERIVATIVE_ORDER + 1)
    tolerance: float | None = _option(None, float, "Residuals at which a solve ends.", 0, 1)
    acceptable_tolerance: float | None = _option(
        None, float, "Residuals that count as solved if no further progress is made.", 0, 1
    )
    max_violation: float | None = _option(
        None, float, "The most that a solution may violate, as written (auto).", 0, method="auto"
    )
    negligible_violation: float | None = _option(
        None, float, "As written, one that equations may be left with (auto).", 0, method="auto"
    )
    max_iterations: int | None = _option(
        None, int, "Limit on inner iterations.", -1, _LARGEST_COUNT + 1
    )
    time_limit: float | None = _option(None, float, "Limit on the solve, in seconds.", 0)
    penalty: float | None = _option(None, float, "The first penalty, sigma.", 0)
    barrier: float = _option(0.1, float, "The first barrier weight (auto).", 0, method="auto")
    bound_push: float | None = _option(
        None, float, "How far inside its bounds the start is put (auto).", 0, 0.5, method="auto"
    )
    scaling: bool = _option(True, bool, "Work in units found from the model (auto).", method="auto")
    alpha: float = _option(3.0, float, "How fast the penalty grows (paper).", 1, method="paper")
    gamma: float = _option(
        0.5, float, "The fall of theta that keeps the penalty (paper).", 0, 1, method="paper"
    )
    penalty_rule: str = _option(
        "power",
        str,
        "(k+1)^alpha, 4^(k+1) or alpha*sigma (paper).",
        choices=tuple(RULES),
        method="paper",
    )
    f_low: float | None = _option(
        None, float, "A bound on the objective, for a certificate (paper)."
    )
    mesh_tolerance: float = _option(1e-6, float, "The error allowed along time.", 1e-13, 1)
    intervals: int | None = _option(
        None, int, "Fix the mesh, with so many equal intervals in each phase.", 0, 10**6 + 1
    )
    transcription: str = _option(
        "collocation", str, "Shooting needs `intervals`.", choices=("collocation", "shooting")
    )
    degree: int | None = _option(None, int, "Of a state in an interval (collocation).", 0, 13)
    hold_controls: bool = _option(False, bool, "Keep controls constant in each fixed interval.")
    substeps: int = _option(1, int, "Runge-Kutta steps in an interval (shooting).", 0, 1001)
    history: bool = _option(False, bool, "Record each outer iteration.")
    log: bool = _option(False, bool, "Print each iteration to standard error.")
    threads: int | None = _option(
        None, int, "The most threads to use. [default: all cores]", 0, _LARGEST_COUNT + 1
    )
    # No order was given, so `auto` goes up to 3 where that pays.
    chooses_order: bool = dataclass_field(default=True, compare=False, repr=False)

    @property
    def mesh_choices(self) -> tuple[Any, ...]:
        return self.intervals, self.transcription, self.degree, self.hold_controls, self.substeps

    def updated(self, changes: Mapping[str, Any], span: Span | None = None) -> "Options":
        checked: dict[str, Any] = {}
        for name, value in changes.items():
            if name not in OPTION_RULES:
                remedy = did_you_mean(
                    name, OPTION_RULES, f"the options are {', '.join(OPTION_RULES)}"
                )
                raise ModelError(f"there is no option `{name}`", span, remedy)
            rule = OPTION_RULES[name]
            if name == "time_limit" and isinstance(value, float) and value == math.inf:
                checked[name] = None
            elif value is not None:
                if not rule.accepts(value):
                    message = f"the option `{name}` cannot be {value!r}"
                    raise ModelError(message, span, f"give {rule.requirement()}")
                checked[name] = value in (True, "true") if rule.kind is bool else rule.kind(value)
        return replace(self, **checked, chooses_order=self.chooses_order and "order" not in checked)

    def overridden(self, changes: Mapping[str, Any], model: Model) -> "Options":
        """With the keyword arguments or flags that a caller gave."""
        for block in model.inputs:
            if block.name in changes and block.name not in OPTION_RULES:
                remedy = f'write `solve(inputs={{"{block.name}": ...}})`'
                raise ModelError(f"`{block.name}` is an input, not an option", remedy=remedy)
        chosen = self.updated(changes)
        if changes.get("f_low") is not None and chosen.method != "paper":
            remedy = "choose the method `paper`"
            raise ModelError("`f_low` is for the paper's certificate", remedy=remedy)
        return chosen

    @classmethod
    def of(cls, program: Program) -> "Options":
        options = cls()
        for name, (value, span) in program.settings.items():
            options = options.updated({name: value}, span)
        return options

    def for_engine(self, is_single: bool = False) -> dict[str, Any]:
        """The fields of `alm_options`."""
        is_newton = has_newton(self.method, self.order)
        if is_newton:
            usual = (1e-4, 1e-3) if is_single else (1e-8, 1e-6)
        else:
            usual = (1e-3, 1e-3) if is_single else (1e-6, 1e-6)
        tolerance = self.tolerance or usual[0]
        acceptable = self.acceptable_tolerance or self.tolerance or usual[1]
        iterations = 10_000 if is_newton else 1_000_000 if self.order == 1 else 100_000
        return {
            "tolerance": min(tolerance, acceptable),
            "acceptable_tolerance": acceptable,
            "max_violation": self.max_violation or 0.0,
            "negligible_violation": self.negligible_violation or 0.0,
            "bound_push": self.bound_push or 0.0,
            "penalty": self.penalty or 0.0,
            "barrier": self.barrier,
            "scaling": int(self.scaling),
            "alpha": self.alpha,
            "gamma": self.gamma,
            "penalty_rule": RULES[self.penalty_rule],
            "max_iterations": iterations if self.max_iterations is None else self.max_iterations,
        }


OPTION_RULES: dict[str, Rule] = {
    field.name: field.metadata["rule"] for field in fields(Options) if field.metadata
}
