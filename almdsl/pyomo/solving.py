"""Solve a Pyomo model, for either interface, with a solver that is kept for its formulas."""

import re
import threading
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.api.solver import Solver
from almdsl.api.stand_ins.ipopt_reply import Request, headline_of, reply_to
from almdsl.api.stand_ins.ipopt_settings import Settings, read_settings
from almdsl.api.stand_ins.linearised import Linearised
from almdsl.api.starts import place_model_start
from almdsl.derive.kernels import Kernels
from almdsl.derive.plan import sharing_kernels
from almdsl.errors import ModelError, SolveError
from almdsl.front.nl.segments import BOUND_MULTIPLIERS
from almdsl.front.pyomo.snapshot import Snapshot, snapshot
from almdsl.ir.columns import Array
from almdsl.ir.program import Duals
from almdsl.lower.interpret import bounds_and_start
from almdsl.native.structures import STARTS
from almdsl.present.sol import Reply

# The solvers that were used last are kept, until they have this many nodes in all.
_KEPT_NODES, _NODES_OF_A_SOLVER = 2_000_000, 10_000
_KEPT: OrderedDict[tuple[object, ...], Solver] = OrderedDict()
_KERNELS: dict[Any, Kernels] = {}  # The models of one flowsheet have most formulas in common.
_KEEPING = threading.Lock()
_NUMBERED = re.compile(r"\b([xc])\[(\d+)\]|(?<=the objective )f\b")


class Answer(NamedTuple):
    taken: Snapshot
    reply: Reply
    result: Result | None  # None if there was nothing to solve.

    @property
    def iterations(self) -> int:
        return 0 if self.result is None else self.result.inner_iterations

    def entries(self, suffix: str) -> Iterator[tuple[Any, float]]:
        """The variables and constraints for which an imported suffix has a value."""
        taken, reply = self.taken, self.reply
        of_variables, of_rows = reply.suffixes.get(suffix), reply.row_suffixes.get(suffix)
        if suffix == "dual":
            of_rows = reply.duals
            yield from ((constraint, 0.0) for constraint, _ in taken.settled)
        elif suffix == "rc" and self.result is not None:
            of_variables = self.result.bound_multipliers.flat
        for owners, values in ((taken.variables, of_variables), (taken.constraints, of_rows)):
            for k in () if values is None else np.flatnonzero(~np.isnan(values)).tolist():
                yield owners[k], values.item(k)  # type: ignore[union-attr]

    def inverse_reduced_hessian(self, variables: Iterable[Any], margin: float) -> Array:
        if self.result is None or not self.result.solved:
            raise SolveError("\n".join(self.reply.message))
        places = {id(variable): k for k, variable in enumerate(self.taken.variables)}
        members = [m for v in variables for m in (v.values() if v.is_indexed() else [v])]
        lower, upper, _ = bounds_and_start(self.result.problem.model, self.result.inputs.flat)
        for member in members:
            if (k := places.get(id(member))) is None:
                message = f"{member.name} is fixed, or is no part of the model"
                raise ModelError(message, remedy="leave it out of the independent variables")
            if min(self.reply.values[k] - lower[k], upper[k] - self.reply.values[k]) <= margin:
                message = f"{member.name} is at a bound, so it is not independent"
                raise ModelError(message, remedy="fix it, or widen the bound")
        chosen = np.array([places[id(member)] for member in members], dtype=np.intp)
        return Linearised(self.result).inverse_reduced_hessian(chosen)


def inverse_reduced_hessian(model: Any, variables: Iterable[Any], **options: Any) -> Array:
    """Solve, and invert the Hessian of the objective as a function of these variables alone.

    For a sum of squares, the covariance is this times twice the variance of the noise.
    """
    return answer(model, options).inverse_reduced_hessian(variables, 0.0)


def answer(model: Any, options: Mapping[str, Any], uses_scaling: bool = False) -> Answer:
    """The model is left as it is."""
    settings = read_settings(options, uses_duals=False)
    reading = {"relax_integers": settings.relax_integers}
    reading["uses_scaling"] = uses_scaling or settings.uses_scaling
    # As a constant, a parameter of zero removes a term even where that has no value.
    for has_inputs in (True, False):
        taken = snapshot(model, has_inputs=has_inputs, **reading)
        if (settled := _without_solving(taken, settings)) is not None:
            return Answer(taken, settled, None)
        suffixes, row_suffixes = _exported(model, taken, settings)
        result = _solve(taken, settings, suffixes, row_suffixes)
        if result.status not in ("evaluation_error", "invalid_input"):
            break

    def name_of(found: re.Match[str]) -> str:
        owners = taken.variables if found[1] == "x" else taken.constraints
        return str((owners[int(found[2])] if found[1] else taken.objective).name)

    places = np.arange(len(taken.variables)), np.arange(len(taken.constraints))
    is_bounded = np.isfinite(taken.model.limits) | (taken.model.limit_trees >= 0)
    request = Request(
        *places,
        is_bounded[:, places[0]],
        suffixes,
        row_suffixes,
        lambda text: _NUMBERED.sub(name_of, text),
    )
    return Answer(taken, reply_to(request, result, settings), result)


def _without_solving(taken: Snapshot, settings: Settings) -> Reply | None:
    """If a constraint on fixed variables alone fails, or there is nothing else."""
    broken = [
        f"- the constraint {constraint.name} has no free variable, and is violated by {amount:.6g}"
        for constraint, amount in taken.settled
        if not amount <= (settings.options.max_violation or 0.0)
    ]
    if taken.variables and not broken:
        return None
    status, duals = "infeasible" if broken else "solved", np.zeros(len(taken.constraints))
    return Reply(status, [headline_of(status, 0), *broken[:5]], taken.model.start, duals, {}, {})


def _exported(model: Any, taken: Snapshot, settings: Settings) -> list[dict[str, Array]]:
    """The suffixes that are needed: those of variables, and those of constraints."""
    wanted = ("dual", *BOUND_MULTIPLIERS) * settings.uses_duals + ("sens_",) * settings.runs_sens
    wanted += ("red_hessian",) * settings.gives_reduced_hessian
    found: list[dict[str, Array]] = [{}, {}]
    for suffix in model.component_objects(pyo.Suffix, active=True) if wanted else ():
        if suffix.export_enabled() and (name := suffix.local_name).startswith(wanted):
            for known, owners in zip(found, (taken.variables, taken.constraints)):
                values = [suffix.get(own, suffix.get(own.parent_component())) for own in owners]
                if any(value is not None for value in values):
                    known[name] = known.get(name, 0.0) + np.array([v or 0.0 for v in values])
    return found


def _solve(
    taken: Snapshot, settings: Settings, suffixes: dict[str, Array], row_suffixes: dict[str, Array]
) -> Result:
    solver = _solver_for(taken, settings)
    inputs = np.append(taken.model.input_values, taken.model.start)
    of_bounds = [suffixes[name] for name in BOUND_MULTIPLIERS if name in suffixes]
    with solver.workspace() as workspace:
        start = STARTS["cold"]
        if of_bounds or "dual" in row_suffixes:
            duals = Duals(
                row_suffixes.get("dual", np.zeros(len(taken.constraints))),
                sum(of_bounds, np.zeros(len(taken.variables))),
            )
            start = place_model_start(
                solver.problem, solver.layout, workspace.solution, inputs, duals
            )
        return solver.run(workspace, inputs, start, settings.options)


def _solver_for(taken: Snapshot, settings: Settings) -> Solver:
    """Copies of a model, and the like units of a flowsheet, get the same one."""
    options = settings.options
    key = options.method, options.order, options.chooses_order, *taken.model.key()
    with _KEEPING:
        if key not in _KEPT:
            with sharing_kernels(_KERNELS):
                _KEPT[key] = Solver(Problem(taken.model), options, lazy=True)
            while len(_KEPT) > 1 and sum(map(_weight, _KEPT.values())) > _KEPT_NODES:
                _KEPT.popitem(last=False)
                _KERNELS.clear()
        _KEPT.move_to_end(key)
        return _KEPT[key]


def _weight(solver: Any) -> int:
    return _NODES_OF_A_SOLVER + len(solver.problem.origin.nodes)
