"""Enter the solver in Pyomo's two factories."""

from pyomo.contrib.solver.common.factory import SolverFactory as NewerFactory
from pyomo.opt import SolverFactory

from almdsl.pyomo.classic import ClassicSolver
from almdsl.pyomo.newer import NewerSolver, WrappedSolver

DESCRIPTION = "almdsl, an augmented Lagrangian solver, in this process"


def register(name: str) -> None:
    """As with Ipopt, the older factory has the newer interface too, as NAME_v2."""
    NewerFactory.register(name, f"{name}_v2", DESCRIPTION)(NewerSolver, WrappedSolver)
    SolverFactory.register(name, DESCRIPTION)(ClassicSolver)
    NewerSolver.name = "almdsl"
