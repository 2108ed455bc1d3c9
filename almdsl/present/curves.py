"""One sequence of a result against another, such as `x[:,1]` and `x[:,2]` for a path."""

from typing import Any, NamedTuple

from almdsl.errors import ModelError, counted
from almdsl.ir.columns import Array
from almdsl.results.selection import EVERY, select
from almdsl.results.subject import Subject

_EXAMPLE = "name two sequences, as in `x[:,1]` and `x[:,2]`"


class Curve(NamedTuple):
    labels: tuple[str, str]
    across: Array
    up: Array


def curves_of(problem: Subject, variables: Array, inputs: Array, pairs: Any) -> list[Curve]:
    """`pairs` is two labels, or a list of such pairs."""
    curves = []
    for pair in pairs if isinstance(pairs, list | tuple) and not _is_pair(pairs) else [pairs]:
        if not _is_pair(pair):
            raise ModelError(f"{pair!r} is not a pair of names", remedy=_EXAMPLE)
        across, up = (_sequence(problem, variables, inputs, label) for label in pair)
        # A control has no value at one end of a mesh. The plot samples both again.
        is_along_time = problem.time and {len(across), len(up)} == {
            count := problem.time.mesh.intervals,
            count + 1,
        }
        if len(across) != len(up) and not is_along_time:
            sizes = (
                f"`{pair[0]}` has {counted(len(across), 'value')}, but `{pair[1]}` has {len(up)}"
            )
            remedy = "choose two of one length, or define one with `var name{...} = ...;`"
            raise ModelError(sizes, remedy=remedy)
        curves.append(Curve((pair[0], pair[1]), across, up))
    return curves


def _is_pair(labels: Any) -> bool:
    return isinstance(labels, list | tuple) and [type(label) for label in labels] == [str, str]


def _sequence(problem: Subject, variables: Array, inputs: Array, label: str) -> Array:
    part = select(problem, label, variables, inputs)
    if not part.keys:
        raise ModelError(f"`{part.block.name}` has no members", part.block.span, _EXAMPLE)
    if part.pattern.count(EVERY) > 1:
        remedy = "write `:` for one subscript and a member for each other, as in `x[:,1]`"
        raise ModelError(f"`{label}` is not one sequence", part.block.span, remedy)
    return part.values
