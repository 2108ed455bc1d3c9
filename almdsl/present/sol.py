"""The `.sol` file, in which a solver answers AMPL, Pyomo or JuMP."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from almdsl.errors import printable
from almdsl.front.nl.header import Header
from almdsl.ir.columns import Array

# Callers go by the hundreds: solved, infeasible, unbounded, at a limit, and failed.
STATUS_CODES = {
    "solved": 0,
    "infeasible": 200,
    "unbounded": 300,
    "iteration_limit": 400,
    "time_limit": 401,
    "stalled": 500,
    "evaluation_error": 501,
    "invalid_input": 502,
}
_REAL_OF_VARIABLES, _REAL_OF_CONSTRAINTS = 4, 5


class Reply(NamedTuple):
    """In the caller's order. A suffix is NaN where it has no entry."""

    status: str
    message: list[str]  # No line may be blank, which would end it.
    values: Array
    duals: Array
    suffixes: dict[str, Array]
    row_suffixes: dict[str, Array]


def sol_text(header: Header, reply: Reply) -> str:
    tolerance = [header.bound_tolerance] if header.bound_tolerance else []
    options = [len(header.options) + 2 * len(tolerance), *header.options]
    sizes = len(reply.duals), len(reply.duals), len(reply.values), len(reply.values)
    lines = [
        *map(printable, reply.message),
        "",
        *(map(str, ["Options", *options, *sizes, *tolerance]) if header.options else ()),
        *_numbers(reply.duals),
        *_numbers(reply.values),
        f"objno 0 {STATUS_CODES[reply.status]}",
    ]
    for kind, suffixes in zip((_REAL_OF_VARIABLES, _REAL_OF_CONSTRAINTS), reply[-2:]):
        for name, values in suffixes.items():
            lines += _suffix(kind, name, values)
    return "\n".join([*lines, ""])


def _numbers(values: Array) -> Iterable[str]:
    """Not every caller reads NaN, which only a failed solve has."""
    return map(repr, (np.nan_to_num(values) + 0.0).tolist())


def _suffix(kind: int, name: str, values: Array) -> list[str]:
    given = np.flatnonzero(~np.isnan(values))
    entries = [f"{k} {value}" for k, value in zip(given.tolist(), _numbers(values[given]))]
    return [f"suffix {kind} {len(given)} {len(name) + 1} 0 0", name, *entries] if entries else []
