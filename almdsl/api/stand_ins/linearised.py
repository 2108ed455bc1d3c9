"""The optimality conditions, linearised at a solution: sIPOPT's steps and the reduced Hessian.

With H the Hessian of f - y'c - z'x, and J the Jacobian of c and then of x, the first rows are

    H dx - J' d(y, z) = 0.

Each constraint and bound adds one: its gap times its multiplier is constant. So one that holds
the point stays put, one that does not keeps a zero multiplier, and none needs to be classed.
"""

from typing import Any

import casadi
import numpy as np

from almdsl.api.result import Result
from almdsl.derive.symbolic import unrolled
from almdsl.errors import SolveError
from almdsl.ir.columns import Array
from almdsl.lower.interpret import bounds_and_start
from almdsl.workload import heavy_work


class Linearised:
    """Its unknowns are the variables, the constraints' multipliers and the bounds'."""

    def __init__(self, result: Result) -> None:
        model, self._result = result.problem.model, result
        point, inputs, count = result.variables.flat, result.inputs.flat, model.variable_count
        rates = np.append(result.multipliers.flat, result.bound_multipliers.flat)
        self.point = np.append(point, rates)
        with heavy_work():
            variables, parameters, slots = unrolled(model)
            rows = casadi.vertcat(slots[model.first_constraint : -1, 0], variables)
            hessian = casadi.hessian(slots[-1] - casadi.dot(rates, rows), variables)[0]
            outputs = [rows, casadi.jacobian(rows, variables), hessian]
            function = casadi.Function("conditions", [variables, parameters], outputs)
        values, self._jacobian, self._hessian = function(point, inputs)
        lower, upper = (np.roll(side, -count) for side in bounds_and_start(model, inputs)[:2])
        values = values.full().ravel()
        gaps = np.where((rates > 0) != model.maximize, values - lower, values - upper)
        self._rates = np.where(lower == upper, 1.0, np.where(np.isfinite(gaps), rates, 0.0))
        self._gaps = np.where(lower == upper, 0.0, np.where(self._rates == 0, 1.0, gaps))

    def step(self, released: Array, moved: Array, changes: Array) -> Array:
        """The change in all unknowns if the `moved` variables change by so much, and the
        `released` constraints, which pinned them, hold no longer."""
        jacobian, count = casadi.DM(self._jacobian), self._hessian.shape[0]
        jacobian[released.tolist(), :] = casadi.DM.eye(count)[moved.tolist(), :]
        right = np.zeros(len(self.point))
        right[count + released] = changes
        return self._solved(jacobian, right).ravel()

    def inverse_reduced_hessian(self, independent: Array) -> Array:
        right = np.zeros((len(self.point), len(independent)))
        right[independent, np.arange(len(independent))] = 1.0
        sign = -1 if self._result.problem.model.maximize else 1
        return np.asarray(sign * self._solved(self._jacobian, right)[independent])

    def _solved(self, jacobian: Any, right: Array) -> Array:
        sizes = np.abs(self._rates) + np.abs(self._gaps)
        held = casadi.mtimes(casadi.diag(casadi.DM(self._rates / sizes)), jacobian)
        free = casadi.diag(casadi.DM(self._gaps / sizes))
        matrix = casadi.blockcat(self._hessian, -self._jacobian.T, held, free)
        try:
            solution = casadi.solve(matrix, casadi.DM(right), "csparse").full()
        except RuntimeError:
            solution = np.full(right.shape, np.nan)
        if not np.isfinite(solution).all():
            reason = "the solution is not unique, or the constraints that hold it are dependent"
            raise SolveError(f"there are no sensitivities, since {reason}")
        return np.asarray(solution)
