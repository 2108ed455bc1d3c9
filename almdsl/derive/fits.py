"""Which least-squares problems get the steps of runtime/squares/, and with which algebra."""

import numpy as np

from almdsl.derive.fixed import always_equal
from almdsl.derive.patterns import Pattern
from almdsl.ir.program import Program
from almdsl.ir.squares import Squares
from almdsl.lower.degrees import degrees
from almdsl.lower.model import Model
from almdsl.passes.angles import as_angle
from almdsl.passes.residuals import Untied, untied

# A dense factorisation takes rows * variables^2 operations. So many cost nothing to speak of,
_FEW_OPERATIONS = 100_000
# and so many take as long as one in a sparse factorisation.
_DENSE_ADVANTAGE = 30
_FEW_VARIABLES = 100
_MUCH_DATA = 3  # Residuals for each variable.


def untied_fit(program: Program, model: Model, squares: Squares) -> Untied | None:
    """The fit without its tied variables, if most are tied and few are left. A parameter that an
    equality happens to give stays, with the start that it was given. `model` is as written."""
    count, is_equal = model.variable_count, always_equal(model)
    most_left = min(_FEW_VARIABLES, squares.count - 1, (count - 1) // 2)
    if count - is_equal[count:].sum() > most_left:
        return None
    is_free = np.isinf(model.lower.constants) & np.isinf(model.upper.constants)
    is_free[model.lower.positions] = is_free[model.upper.positions] = False
    found = untied(program, squares, is_free[:count], is_equal[count:])
    return found if found and count - found.ties <= most_left else None


def is_worth_fitting(model: Model, squares: Squares, tied: int = 0) -> bool:
    """`model` is that of the rewritten program. Its only auxiliary may be that of a norm.

    Newton's method is as fast on linear residuals, on large systems of equations, and where there
    are many constraints. So these need data to fit: more residuals than variables.
    """
    recovery, count = model.recovery, model.written_variables
    auxiliaries, cones = model.variable_count - count, len(recovery.cones) // 2
    if not auxiliaries == cones <= squares.is_root or len(recovery.stand_ins):
        return False
    if model.constraint_count - model.written_constraints > cones:
        return False
    if any(as_angle(own.value) for own in squares.residuals):  # Only its square is smooth at zero.
        return False
    constraints = model.written_constraints - len(recovery.bound_rows) - tied
    count -= tied
    is_linear = not squares.is_root and degrees(model)[-1] <= 2
    if count > _FEW_VARIABLES:
        return squares.count >= _MUCH_DATA * count and not constraints and not is_linear
    if constraints:
        return squares.count >= _MUCH_DATA * count and constraints <= count
    return squares.count > count or not is_linear


def is_dense(jacobian: Pattern) -> bool:
    dense = jacobian.height * jacobian.width**2
    sparse = np.square(np.diff(jacobian.starts), dtype=float).sum()
    return bool(dense <= max(_FEW_OPERATIONS, _DENSE_ADVANTAGE * sparse))
