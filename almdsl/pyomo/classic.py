"""The solver that `pyomo.environ.SolverFactory` gives."""

import time
from pathlib import Path
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, SolverResults

from almdsl.present.files import write_whole
from almdsl.present.sol import STATUS_CODES
from almdsl.pyomo.solving import Answer, answer
from almdsl.version import __version__

VERSION = tuple(int(part) for part in __version__.split(".")[:3])
# The solver's status, its reason to stop and the point's status, as Pyomo reads them from Ipopt.
_AT_LIMIT = "warning", "maxIterations", "stoppedByLimit"
_OUTCOMES = {
    "solved": ("ok", "optimal", "optimal"),
    "infeasible": ("warning", "infeasible", "infeasible"),
    "unbounded": ("warning", "unbounded", None),
    "iteration_limit": _AT_LIMIT,
    "time_limit": _AT_LIMIT,
}
_FAILED = "error", "internalSolverError", None
# These say how to write a file, and there is none.
_OF_FILES = (
    *("keepfiles", "symbolic_solver_labels", "file_determinism", "export_defined_variables"),
    *("skip_trivial_constraints", "export_nonlinear_variables", "use_signal_handling"),
    *("io_options", "row_order", "column_order", "show_section_timing"),
)


class ClassicSolver(OptSolver):
    last_answer: Answer

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords | {"type": "almdsl"})
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)

    def _get_version(self) -> tuple[int, ...]:
        return (*VERSION, 0)

    def _presolve(self, model: Any, **keywords: Any) -> None:
        self._model = model
        super()._presolve(model, **{k: v for k, v in keywords.items() if k not in _OF_FILES})

    def _apply_solver(self) -> Any:
        options = {name: value for name, value in self.options.items() if name != "solver"}
        options |= {} if self._timelimit is None else {"max_wall_time": self._timelimit}
        model, self._model, began = self._model, None, time.perf_counter()
        self.last_answer = found = answer(model, {"log": bool(self._tee)} | options)
        self.results, symbols = _results(found, self._suffixes)
        self.results.solver.time = time.perf_counter() - began
        if not hasattr(model, "solutions"):  # A block that is no whole model.
            model.solutions = ModelSolutions(model)
        model.solutions.add_symbol_map(symbols)
        self._smap_id, log = id(symbols), "\n".join([*found.reply.message, ""])
        if self._tee:
            print(log, end="")
        if self._log_file:
            write_whole(Path(self._log_file), log.encode())
        return Bunch(rc=0, log=log)


def _results(found: Answer, suffixes: list[str]) -> tuple[Any, Any]:
    results, symbols, (taken, reply, _) = SolverResults(), SymbolMap(), found
    solver, problem = results.solver, results.problem
    solver.status, solver.termination_condition, status = _OUTCOMES.get(reply.status, _FAILED)
    solver.name, solver.id, solver.error_rc = "almdsl", STATUS_CODES[reply.status], 0
    solver.message, solver.iterations = "; ".join(reply.message), found.iterations
    problem.number_of_variables = len(taken.variables)
    problem.number_of_constraints = len(taken.constraints)
    problem.number_of_objectives = int(taken.objective is not None)
    if status is None:
        return results, symbols
    solution = results.solution.add()
    solution.status, solution.message = status, solver.message
    symbols.addSymbols((variable, f"v{k}") for k, variable in enumerate(taken.variables))
    for k, value in enumerate(reply.values.tolist()):
        solution.variable[f"v{k}"] = {"Value": value}
    for name in suffixes:
        for owner, value in found.entries(name):
            symbol = symbols.getSymbol(owner, lambda _: f"c{len(symbols.bySymbol)}")
            if owner.is_variable_type():
                solution.variable[symbol][name] = value
            else:
                solution.constraint.setdefault(symbol, {})[name[0].upper() + name[1:]] = value
    return results, symbols
