"""Importing this registers almdsl with both of Pyomo's solver factories.

import almdsl.pyomo
pyomo.environ.SolverFactory("almdsl").solve(model)
"""

import pyomo.environ  # noqa: F401  It registers Pyomo's own solvers, which must come first.

from almdsl.pyomo.factories import register
from almdsl.pyomo.solving import inverse_reduced_hessian

__all__ = ["inverse_reduced_hessian"]

register("almdsl")
