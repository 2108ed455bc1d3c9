"""Solve a problem that was written in CasADi or Pyomo."""

from collections.abc import Iterable
from typing import Any

from almdsl.api.loading import compile
from almdsl.api.problem import Problem
from almdsl.api.solver import Solver
from almdsl.front.casadi.arguments import read_arguments
from almdsl.front.casadi.nlp import Nlp


def from_casadi(
    nlp: Any,
    *,
    x0: Any = 0.0,
    lbx: Any = None,
    ubx: Any = None,
    lbg: Any = None,
    ubg: Any = None,
    p: Any = None,
    lam_x0: Any = None,
    lam_g0: Any = None,
    typical: Any = None,
    name: str = "nlp",
    **options: Any,
) -> Solver:
    """A solver for the dict or Function that `casadi.nlpsol` takes, with the arguments of its call.

    The variables are `x`, the constraints `g` and the input `p`, each counted from 0. A start or
    bound may be an expression in `p`. A matrix becomes a vector, column by column.
    `typical` gives the variables' orders of magnitude, with 0 for those left to the solver.
    """
    given = {"x0": x0, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg, "p": p}
    given |= {"lam_x0": lam_x0, "lam_g0": lam_g0}
    if typical is not None:
        given["typical"] = typical
    return compile(Problem(Nlp(str(name), read_arguments(nlp, given))), **options)


def from_pyomo(model: Any, inputs: Iterable[Any] | None = None, **options: Any) -> Solver:
    """A solver for a Pyomo model as it now stands, with Pyomo's names.

    `inputs` lists the mutable parameters and fixed variables that may change; by default, all.
    """
    from almdsl.front.pyomo.snapshot import with_named_inputs

    return compile(Problem(with_named_inputs(model, inputs)), **options)
