"""Importing this makes almdsl answer wherever Pyomo is asked for Ipopt or sIPOPT."""

from contextlib import suppress
from typing import Any

from pyomo.opt import SolverFactory, check_optimal_termination

from almdsl.pyomo.classic import ClassicSolver
from almdsl.pyomo.factories import DESCRIPTION, register


def _solve_for_reduced_hessian(
    model: Any,
    independent_variables: Any,
    bound_tolerance: float = 1e-6,
    solver_options: Any = None,
    tee: bool = False,
) -> tuple[Any, Any]:
    """Pyomo's own, which parmest calls, needs a library that is built with Ipopt's tools."""
    solver = ClassicSolver(options=solver_options)
    results = solver.solve(model, tee=tee)
    if not check_optimal_termination(results):
        return results, None
    return results, solver.last_answer.inverse_reduced_hessian(
        independent_variables, bound_tolerance
    )


register("ipopt")
SolverFactory.register("ipopt_sens", DESCRIPTION)(ClassicSolver)
with suppress(ImportError):  # Without SciPy there is no parmest either.
    from pyomo.contrib.interior_point import inverse_reduced_hessian

    inverse_reduced_hessian.inv_reduced_hessian_barrier = _solve_for_reduced_hessian
