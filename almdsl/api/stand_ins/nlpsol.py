"""A stand-in for `casadi.nlpsol`."""

import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.api.solver import Solver
from almdsl.api.stand_ins.ipopt_options import NlpsolOptions, read_nlpsol_options
from almdsl.api.stand_ins.nlpsol_call import INPUTS, OUTPUTS, Call, by_name, read_call
from almdsl.api.stand_ins.nlpsol_stats import stats_of
from almdsl.api.stand_ins.notes import note_jumps, note_passed_over
from almdsl.api.stand_ins.open_bounds import OpenBounds, Pattern
from almdsl.errors import ModelError, SolveError
from almdsl.front.casadi.arguments import read_arguments
from almdsl.front.casadi.nlp import Nlp

_KEPT_PATTERNS = 8


class NlpSolver:
    """Is called as the Function from `casadi.nlpsol` is, with numbers.

    `result` is the last call's `Result`, whose `message` explains a failure.
    """

    def __init__(self, name: str, nlp: Any, settings: NlpsolOptions) -> None:
        arguments = read_arguments(nlp, dict.fromkeys(("p", "lam_x0", "lam_g0")))
        self._function, self._settings = arguments.function, settings
        self._program = Nlp(str(name), arguments).read().program
        x, g = self._function.size_in(0), self._function.size_out(1)
        g = g[::-1] if arguments.g_is_row else g
        p = self._function.size_in(1) if self._function.nnz_in(1) else (0, 0)
        self._input_shapes = dict(zip(INPUTS, (x, p, x, x, g, g, x, g)))
        self._output_shapes = dict(zip(OUTPUTS, (x, (1, 1), g, x, g, p)))
        self._solvers: dict[bytes, Solver] = {}
        self._seconds = 0.0, 0.0
        self.result: Result | None = None

    def __repr__(self) -> str:
        return f"<almdsl nlpsol {self.name()}: ({', '.join(INPUTS)}) -> ({', '.join(OUTPUTS)})>"

    def __call__(self, *in_order: Any, **named: Any) -> Any:
        """Arguments by name give a dict; all eight in order give a tuple."""
        if in_order and named:
            message = "some arguments are given by position and some by name"
            raise ModelError(message, remedy="name them all, as in `solver(x0=start, lbg=0)`")
        return tuple(self.call(in_order)) if in_order else self.call(named)

    def call(self, arguments: Mapping[str, Any] | Sequence[Any]) -> Any:
        """A dict for a dict, and a list for a list."""
        if not isinstance(arguments, Mapping):
            answer = self.call(by_name(arguments))
            return [answer[name] for name in OUTPUTS]
        wall, processor = time.perf_counter(), time.process_time()
        call = read_call(arguments, self._input_shapes)
        result = self._solve(call)
        self.result, answer = result, self._answer(result, call)
        self._seconds = time.perf_counter() - wall, time.process_time() - processor
        note_jumps(result)
        if self._settings.error_on_fail:
            self.require_success()
        return answer

    def stats(self) -> dict[str, Any]:
        """Of the last call, under the names that CasADi gives Ipopt's."""
        if self.result is None:
            raise ModelError("there are no statistics yet", remedy="call the solver first")
        return stats_of(self.result, *self._seconds)

    def require_success(self) -> None:
        if self.result is not None and not self.result.solved:
            status = f"the solve failed: return_status is '{self.stats()['return_status']}'"
            raise SolveError(f"{status}\n{self.result.message}".strip())

    def _solve(self, call: Call) -> Result:
        pattern = Pattern.of(call.lower, call.upper)
        solver = self._solver_for(pattern)
        inputs = pattern.inputs(call.start, call.lower, call.upper)
        if len(call.p):
            inputs["p"] = call.p
        has_multipliers = call.multipliers.any()
        return solver.solve(inputs, _warm_start(solver, call) if has_multipliers else None)

    def _solver_for(self, pattern: Pattern) -> Solver:
        key = pattern.key()
        solver = self._solvers.pop(key, None)
        if solver is None:
            problem = Problem(OpenBounds(self._program, pattern))
            solver = Solver(problem, self._settings.options, lazy=True)
        self._solvers[key] = solver  # The one that was used longest ago comes first.
        if len(self._solvers) > _KEPT_PATTERNS:
            del self._solvers[next(iter(self._solvers))]
        return solver

    def _answer(self, result: Result, call: Call) -> dict[str, casadi.DM]:
        # CasADi adds its multipliers to the objective, where a result's are subtracted.
        values = {
            "x": result.variables.flat,
            "f": result.objective,
            "g": result.constraints.flat,
            "lam_x": 0.0 - result.bound_multipliers.flat,
            "lam_g": 0.0 - result.multipliers.flat,
            "lam_p": np.zeros(len(call.p)),
        }
        answer = {name: _matrix(value, self._output_shapes[name]) for name, value in values.items()}
        if len(call.p) and self._settings.calc_lam_p:
            p = _matrix(call.p, self._input_shapes["p"])
            answer["lam_p"] = self._lam_p(answer["x"], p, answer["lam_g"])
        return answer

    @cached_property
    def _lam_p(self) -> casadi.Function:
        """lam_p = -d(f + lam_g' g)/dp."""
        x, p = self._function.sx_in()
        f, g = self._function(x, p)
        lam_g = casadi.SX.sym("lam_g", g.sparsity())
        slope = casadi.gradient(f + casadi.dot(lam_g, g), p)
        return casadi.Function("lam_p", [x, p, lam_g], [casadi.densify(-slope)])

    def name(self) -> str:
        return self._program.name

    def n_in(self) -> int:
        return len(INPUTS)

    def n_out(self) -> int:
        return len(OUTPUTS)

    def name_in(self, place: int | None = None) -> Any:
        return list(INPUTS) if place is None else INPUTS[place]

    def name_out(self, place: int | None = None) -> Any:
        return list(OUTPUTS) if place is None else OUTPUTS[place]

    def size_in(self, which: int | str) -> tuple[int, int]:
        return self._input_shapes[which if isinstance(which, str) else INPUTS[which]]

    def size_out(self, which: int | str) -> tuple[int, int]:
        return self._output_shapes[which if isinstance(which, str) else OUTPUTS[which]]


def _matrix(values: Any, shape: tuple[int, int]) -> casadi.DM:
    # CasADi reads a list several times faster than an array.
    column = casadi.DM(np.ravel(values).tolist())
    return column if shape[0] and shape[1] == 1 else casadi.reshape(column, *shape)


def _warm_start(solver: Solver, call: Call) -> Result:
    """A multiplier that points at no limit is taken as 0."""
    rates = -call.multipliers
    rates[np.isinf(np.where(rates > 0, call.lower, call.upper))] = 0
    solution, written, count = np.zeros(solver.layout.size), solver.layout.written, len(call.start)
    solution[written["variables"]] = call.start
    solution[written["bound_multipliers"]] = rates[:count]
    solution[written["multipliers"]] = rates[count:]
    return Result(solver.problem, solver.options, solution, solver.problem.model.input_defaults)


def nlpsol(name: str, plugin: str, nlp: Any, opts: Mapping[str, Any] | None = None) -> NlpSolver:
    """Takes what `casadi.nlpsol` takes. Whichever plugin is named, almdsl solves the problem.

    `opts` may hold Ipopt's options under "ipopt", and ours under "almdsl".
    """
    if not isinstance(plugin, str):
        remedy = 'write `nlpsol("solver", "ipopt", nlp)`'
        raise ModelError("the second argument is not the name of a plugin", remedy=remedy)
    settings = read_nlpsol_options(opts)
    note_passed_over(settings.passed_over)
    return NlpSolver(name, nlp, settings)
