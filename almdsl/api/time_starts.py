"""Starts for a model in continuous time. They carry over by time, whatever their mesh was."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.api.starts import as_document
from almdsl.errors import ModelError
from almdsl.front.alm.data.values import array_for
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.results.named import Names, name_in
from almdsl.results.time.trajectory import Trajectory

Curve = Callable[[Array], Array]  # From fractions of a phase to one member's values.
_SAMPLES = 101


def adjustment(warm_start: Any, guess: Any) -> Callable[[Trajectory], Array]:
    """From a start to the same with what a result and a guess give."""
    results = [warm_start] * (warm_start is not None) + [guess] * isinstance(guess, Result)
    documents = list(map(as_document, results))

    def adjust(start: Trajectory) -> Array:
        curves: dict[int, Curve] = {}
        for document in documents:
            _take_result(start, document, curves)
        if guess is not None and not isinstance(guess, Result):
            _take_guess(start, guess, curves)

        def source(block: Block, members: Array, fractions: Array) -> Array:
            found = start.source(block, members, fractions)
            for column, position in enumerate((block.first + members).tolist()):
                if position in curves:
                    found[:, column] = curves[position](fractions)
            return found

        values = start.onto(start.grid, source)
        if not np.isfinite(values).all():
            raise ModelError("the guess is not finite", remedy="give a number for each variable")
        return values

    return adjust


def _through(fractions: Array, values: Array) -> Curve:
    return lambda wanted: np.interp(wanted, fractions, values)


def _take_result(start: Trajectory, document: Mapping[str, Any], curves: dict[int, Curve]) -> None:
    """A result of a failed solve is no start."""
    if document.get("status", "solved") not in (
        "solved",
        "iteration_limit",
        "time_limit",
        "stalled",
    ):
        return
    stored, grid, found = document["variables"], start.grid, 0
    along = document.get("time")
    functions = along.get("functions") if isinstance(along, Mapping) else None
    for block in grid.program.variables:
        for position, label in enumerate(block.labels(), block.first):
            if grid.places[position] >= 0 and stored.get(label) is not None:
                start.values[grid.places[position]] = array_for(stored[label], (), label, None)[0]
                found += 1
            elif (
                block.name in grid.pieces and isinstance(functions, Mapping) and label in functions
            ):
                times, values = _samples(document["time"], label)
                curves[position] = _through((times - times[0]) / (np.ptp(times) or 1), values)
                found += 1
    if not found:
        raise ModelError(
            "the warm start has none of the model's variables", remedy="check the file"
        )


def _samples(along: Any, label: str) -> Array:
    try:
        own = along["functions"][label]
        found = np.array([along["times"][own["phase"]], own["values"]], dtype=float)
    except (KeyError, TypeError, ValueError, IndexError):
        found = np.zeros(0)
    if found.ndim != 2 or found.size == 0:
        raise ModelError(f"the warm start's values of {label} are damaged", remedy="check the file")
    return found


def _take_guess(start: Trajectory, guess: Any, curves: dict[int, Curve]) -> None:
    """A function of time is given as a constant, as values at evenly spaced times, or as a Python
    function of the time."""
    grid = start.grid
    if not hasattr(guess, "items"):
        raise ModelError("variables are given by name", remedy='write `{"name": value}`')
    along = {label: value for label, value in guess.items() if name_in(label) in grid.pieces}
    others = {label: value for label, value in guess.items() if label not in along}
    Names(tuple(grid.blocks), "variable").assign(start.values, others)
    moved, names = (
        Trajectory(grid, start.values, start.inputs),
        Names(tuple(grid.functions), "variable"),
    )
    for label, value in along.items():
        block, position = names.locate(label)
        first, shape = (block.first, block.shape) if position is None else (position, ())
        for member in range(int(np.prod(shape))):
            phase = grid.time.phases[first + member]
            fractions = np.linspace(0, 1, _SAMPLES)
            if callable(value):
                times = (moved.begins[phase] + fractions * moved.spans[phase]).tolist()
                lines = [array_for(value(own), shape, block.name, block.span) for own in times]
            elif _has_time_axis(value, shape):
                lines = [array_for(own, shape, block.name, block.span) for own in value]
            else:
                lines = [array_for(value, shape, block.name, block.span)]
            values = np.array([line[member] for line in lines])
            curves[first + member] = _through(np.linspace(0, 1, len(values)), values)


def _has_time_axis(value: Any, shape: tuple[int, ...]) -> bool:
    try:
        return np.ndim(value) == len(shape) + 1 and len(value) > 0
    except ValueError:
        return False


def on_fixed_mesh(problem: Problem, inputs: Array, warm_start: Any, guess: Any) -> tuple[Any, Any]:
    """The warm start and the guess, by the positions of this problem's own variables."""
    assert problem.time is not None
    is_own = isinstance(warm_start, Result) and warm_start.problem is problem
    values = warm_start.variables.flat if is_own else problem.time.start
    start = problem.time.trajectory(values.copy(), inputs)
    with np.errstate(all="ignore"):
        values = adjustment(None if is_own else warm_start, guess)(start)
    given = {
        block.name: values[block.positions].reshape(block.shape) for block in start.grid.blocks
    }
    return warm_start if is_own else None, given
