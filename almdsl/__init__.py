"""Write a nonconvex constrained problem as text; solve it at once, or embed it as C.

solver = almdsl.compile("cartpole.alm", params={"N": 80})
result = solver.solve(inputs={"start": [0, 0.5, 0, 0]})
result.status, result.objective, result["u"], result.multipliers["motion"]
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from almdsl.version import __version__

if TYPE_CHECKING:
    from almdsl.api.derivatives import Tensor
    from almdsl.api.export import Bundle
    from almdsl.api.foreign import from_casadi, from_pyomo
    from almdsl.api.loading import compile, load, loads, run
    from almdsl.api.problem import Problem
    from almdsl.api.real_time import Preparation
    from almdsl.api.result import Result
    from almdsl.api.sensitivity import Sensitivity
    from almdsl.api.solver import Solver
    from almdsl.api.stand_ins.minimize import minimize
    from almdsl.api.stand_ins.nlpsol import nlpsol
    from almdsl.api.stand_ins.opti import solve_opti
    from almdsl.api.uncertainty import Uncertainty
    from almdsl.cli.notebook import load_ipython_extension
    from almdsl.errors import (
        AlmdslError,
        BuildError,
        Diagnostic,
        JumpWarning,
        ModelError,
        PassedOverWarning,
        SolveError,
    )
    from almdsl.results.history import Iterate
    from almdsl.results.named import Values
    from almdsl.results.series import Minimum

# Each name is imported when it is first used, so a command loads only what it needs.
_HOMES = {
    "api.derivatives": ("Tensor",),
    "api.export": ("Bundle",),
    "api.foreign": ("from_casadi", "from_pyomo"),
    "api.loading": ("compile", "load", "loads", "run"),
    "api.problem": ("Problem",),
    "api.real_time": ("Preparation",),
    "api.result": ("Result",),
    "api.sensitivity": ("Sensitivity",),
    "api.solver": ("Solver",),
    "api.stand_ins.minimize": ("minimize",),
    "api.stand_ins.nlpsol": ("nlpsol",),
    "api.stand_ins.opti": ("solve_opti",),
    "api.uncertainty": ("Uncertainty",),
    "cli.notebook": ("load_ipython_extension",),
    "errors": (
        "AlmdslError",
        "BuildError",
        "Diagnostic",
        "JumpWarning",
        "ModelError",
        "PassedOverWarning",
        "SolveError",
    ),
    "results.history": ("Iterate",),
    "results.named": ("Values",),
    "results.series": ("Minimum",),
}

__all__ = [
    "AlmdslError",
    "BuildError",
    "Bundle",
    "Diagnostic",
    "Iterate",
    "JumpWarning",
    "Minimum",
    "ModelError",
    "PassedOverWarning",
    "Preparation",
    "Problem",
    "Result",
    "Sensitivity",
    "SolveError",
    "Solver",
    "Tensor",
    "Uncertainty",
    "Values",
    "__version__",
    "compile",
    "from_casadi",
    "from_pyomo",
    "load",
    "load_ipython_extension",
    "loads",
    "minimize",
    "nlpsol",
    "run",
    "solve_opti",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"almdsl.{home}"), name))
    raise AttributeError(f"module 'almdsl' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
