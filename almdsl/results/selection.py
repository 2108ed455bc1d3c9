"""A part of a result that the user names: an array `x`, a member `x[1,a]` or a slice `x[:,a]`."""

from collections.abc import Callable
from operator import eq
from typing import NamedTuple

import numpy as np

from almdsl.errors import ModelError, counted
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, Atom, Key, are_alike
from almdsl.results.labels import is_whole_copy, split_label
from almdsl.results.named import UnknownNameError, unknown_name
from almdsl.results.subject import Subject

EVERY = ":"


class Selection(NamedTuple):
    block: Block
    pattern: Key  # A member or EVERY, for each subscript.
    keys: list[Key]
    positions: Array
    values: Array


def select(
    problem: Subject, label: str, variables: Array, inputs: Array, bodies: Array | None = None
) -> Selection:
    """Constraints can be named only if their `bodies` are given."""
    name, pattern = split_label(label)
    block, values = _named(problem, name, variables, inputs, bodies)
    dimension = block.members.dimension + len(block.components)
    pattern = pattern or (EVERY,) * dimension
    pattern += (EVERY,) * (dimension - len(pattern)) * is_whole_copy(label)
    if len(pattern) != dimension:
        message = f"`{name}` takes {counted(dimension, 'subscript')}, not {len(pattern)}"
        whole = f"{name}[{','.join(EVERY * dimension)}]"
        remedy = f"write `{whole}`, with a member for any `:`" if dimension else f"write `{name}`"
        raise ModelError(message, block.span, remedy)
    keys = block.keys()
    places = _matching(keys, pattern, eq) or _matching(keys, pattern, are_alike)
    if not places and set(pattern) != {EVERY}:
        sets = [str(block.members)] * bool(block.members.factors)
        sets += [f"1..{length}" for length in block.components]
        remedy = f"`{name}` is indexed over {' cross '.join(sets)}"
        raise UnknownNameError(f"`{label}` does not exist", block.span, remedy)
    positions = block.first + np.array(places, dtype=int)
    return Selection(block, pattern, [keys[k] for k in places], positions, values[positions])


def _matching(keys: list[Key], pattern: Key, is_same: Callable[[Atom, Atom], bool]) -> list[int]:
    places = list(range(len(keys)))
    for axis, wanted in enumerate(pattern):
        if wanted != EVERY:
            places = [place for place in places if is_same(keys[place][axis], wanted)]
    return places


def _named(
    problem: Subject, name: str, variables: Array, inputs: Array, bodies: Array | None
) -> tuple[Block, Array]:
    kinds = [(problem.variables, variables), (problem.inputs, inputs)]
    if bodies is not None:
        kinds.append((problem.constraints, bodies))
    for names, values in kinds:
        if name in names.blocks:
            return names.blocks[name], values
    if name in problem.reports:
        return problem.reports[name](variables, inputs)
    if name in problem.parameters:
        remedy = "declare it with `input`, or name it in a defined variable: `var copy = ...;`"
        raise UnknownNameError(f"`{name}` is data, which a result does not hold", None, remedy)
    known = [own for names, _ in kinds for own in names.blocks]
    kind = "variable or input" if bodies is None else "variable, constraint or input"
    raise unknown_name(name, kind, [*known, *problem.reports])
