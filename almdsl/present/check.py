"""What `almdsl check` says of a model: its parts and its start, and on request the theory."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from almdsl.errors import counted, printable
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.ir.convexity import is_convex
from almdsl.lower.degrees import degrees
from almdsl.lower.interpret import bounds_and_start, slot_values, violations
from almdsl.present.arrays import LISTED_BLOCKS, number
from almdsl.present.cells import aligned
from almdsl.results.subject import Subject

_VIOLATED = 1e-8
_LISTED_VALUES = 6


def model_summary(problem: Subject, document: dict[str, Any]) -> str:
    model, paired = problem.model, {pairs.block.name for pairs in problem.program.pairs}
    sizes = ", ".join(
        counted(document[f"{noun}s"], noun) for noun in ("variable", "constraint", "input")
    )
    lower, upper, start = bounds_and_start(model, model.input_defaults)
    missed = violations(model, slot_values(model, start, model.input_defaults))
    degree, first_row = degrees(model), model.variable_count

    def of_variable(block: Block) -> list[str]:
        own = block.positions
        return [_bounds(lower[own], upper[own]), f"starting at {_extent(start[own])}"]

    def of_constraint(block: Block) -> list[str]:
        if block.name in paired:
            return ["complementarity", ""]
        own = block.positions
        is_equality = lower[first_row:][own] == upper[first_row:][own]
        relation = "equality" if is_equality.all() else "inequality"
        relation = "equality and inequality" if np.ptp(is_equality * 1) else relation
        return [f"{_form(degree[own].max())} {relation}", _at_the_start(missed[own])]

    def of_input(block: Block) -> list[str]:
        own = model.input_defaults[block.positions]
        if np.isnan(own).any():
            return ["no value"]
        return [", ".join(map(number, own)) if block.size <= _LISTED_VALUES else _extent(own)]

    goal = "no objective: any feasible point will do"
    if model.objective:
        verb = "maximise" if model.maximize else "minimise"
        goal = f"{verb} {model.objective.name}, which is {_form(degree[-1])}"
    lines = [
        printable(f"{model.name}: {sizes}"),
        printable(goal),
        f"at the start: objective {document['start_objective']:.10g},"
        f" violation {document['start_violation']:.6g}",
        *["the model is convex, so any local optimum is global"] * is_convex(problem.program),
        *_freedom(document["structure"]),
        *_section("variables", model.variables, of_variable),
        *_section("constraints", model.constraints, of_constraint),
        *_section("inputs", model.inputs, of_input),
    ]
    return "\n".join(lines)


def _freedom(structure: dict[str, Any] | None) -> list[str]:
    return [f"degrees of freedom: {structure['degrees_of_freedom']:,}"] if structure else []


def _section(
    heading: str, blocks: Sequence[Block], describe: Callable[[Block], list[str]]
) -> list[str]:
    listed = blocks[:LISTED_BLOCKS]
    told = {block.name: describe(block) for block in listed if block.size}
    width = max(map(len, told.values()), default=1)
    rows = [
        [
            block.name,
            " x ".join(f"{length:,}" for length in block.shape) or "scalar",
            *told.get(block.name, ["no members", *[""] * (width - 1)]),
        ]
        for block in listed
    ]
    rest = [f"  and {len(blocks) - len(listed):,} more"] * (len(blocks) > len(listed))
    return ["", heading, *aligned(rows), *rest] if blocks else []


def _form(degree: float) -> str:
    return "linear" if degree <= 1 else "quadratic" if degree == 2 else "nonlinear"


def _extent(values: Array) -> str:
    if np.isnan(values).any():
        return "an unknown value"
    return " to ".join(dict.fromkeys(map(number, (values.min(), values.max()))))


def _bounds(lower: Array, upper: Array) -> str:
    if (lower == upper).all():
        return "fixed"
    sides = [
        f"{relation} {number(bound[0])}" if (bound == bound[0]).all() else f"bounded {side}"
        for relation, side, bound in ((">=", "below", lower), ("<=", "above", upper))
        if not np.isinf(bound).all()
    ]
    return ", ".join(sides) or "free"


def _at_the_start(missed: Array) -> str:
    undefined, violated = int(np.isnan(missed).sum()), int((missed > _VIOLATED).sum())
    how_many = f"{undefined or violated:,} " * (len(missed) > 1)
    if undefined:
        return f"{how_many}{'have' if undefined > 1 else 'has'} no value at the start"
    if not violated:
        return "met at the start"
    return f"{how_many}violated at the start, by {'up to ' * (violated > 1)}{missed.max():.4g}"


def theory_line(theory: dict[str, Any]) -> str:
    return f"class for `--method paper`: {theory['class']}; `--theory` gives its bounds"


def theory_summary(theory: dict[str, Any]) -> str:
    rows = [["order", "inner iterations, penalty bounded", "penalty growing", "by"]]
    for order, theorem, bounded, growing in (found.values() for found in theory["rates"]):
        rates = (
            [f"O(|log eps|^2 eps^-{bounded:.3g})", f"O(eps^-{growing:.3g})", theorem]
            if theorem
            else ["no bound", "no bound", ""]
        )
        rows.append([str(order), *rates])
    lines = [
        f"class for `--method paper`: {theory['class']} (alpha = {theory['alpha']:g})",
        "  outer iterations: O(|log eps|) if the penalty stays bounded (Theorem 2.7),"
        f" else O(eps^-{theory['outer_exponent']:.3g}) (Theorem 2.8)",
        *aligned(rows),
        "assumed, and not verified:",
        *(f"  {assumption}" for assumption in theory["unverified"]),
    ]
    return "\n".join(lines)
