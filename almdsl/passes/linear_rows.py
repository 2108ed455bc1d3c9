"""The structural part of presolve: find the constraints that are bounds, or may fix variables.

Limits can depend on inputs, so runtime/session/presolve.c does the arithmetic, at each solve.
"""

import math

import numpy as np

from almdsl.ir.addends import addends
from almdsl.ir.columns import Array
from almdsl.ir.entries import SparseEntries, summed
from almdsl.ir.expressions import Expression, Read, varies
from almdsl.ir.program import Constraints, Program, Variables
from almdsl.passes.recovery import Method, Recovery, Rewritten


def find_linear_rows(program: Program, method: Method) -> Rewritten:
    if method.name != "auto":  # The paper's method is followed to the letter.
        return Rewritten(program)
    is_linear, rows, columns = _linear_entries(program)
    lengths = np.bincount(rows, minlength=len(is_linear))
    is_bound = is_linear & (lengths == 1)
    is_free = ~_has_bound(program)
    is_free[columns[is_bound[rows]]] = False
    is_boxed = is_linear & (lengths > 1)
    is_boxed[rows[is_free[columns]]] = False
    found = Recovery(bound_rows=np.flatnonzero(is_bound), boxed_rows=np.flatnonzero(is_boxed))
    return Rewritten(program, found)


def _linear_entries(program: Program) -> tuple[Array, Array, Array]:
    """Which constraints are linear, and the row and variable of each of their coefficients."""
    is_linear, entries = np.ones(program.constraint_count, dtype=bool), SparseEntries(3)
    for statement in program.statements:
        for part in statement.body if isinstance(statement, Constraints) else ():
            positions, linear = part.positions_in(statement.block), []
            for addend in addends(part.value, positions):
                if isinstance(addend.value, Read) and addend.value.varies:
                    linear.append(addend)
                elif varies(addend.value):
                    if (
                        isinstance(positions, int)
                        and isinstance(addend.weights, float)
                        and addend.weights
                    ):
                        is_linear[positions] = False
                        break
                    owners, weights = np.broadcast_arrays(addend.owners, addend.weights)
                    is_linear[owners[weights != 0]] = False
                    if not is_linear[positions].any():
                        break
            else:
                for addend in linear:
                    read = addend.value.positions  # type: ignore[union-attr]
                    entries.add(addend.owners, addend.at_rows(read), addend.weights)
    (rows, columns), coefficients = entries.table()
    rows, columns, _ = summed(rows, columns, coefficients, program.variable_count)
    return is_linear, rows, columns


def _has_bound(program: Program) -> Array:
    has_bound = np.zeros(program.variable_count, dtype=bool)
    for statement in program.statements:
        for part in statement.lower + statement.upper if isinstance(statement, Variables) else ():
            positions = part.positions_in(statement.block)
            if isinstance(part.value, np.ndarray):
                has_bound[np.atleast_1d(positions)] |= np.isfinite(part.value)
            else:
                has_bound[positions] = isinstance(part.value, Expression) or math.isfinite(
                    part.value
                )
    return has_bound
