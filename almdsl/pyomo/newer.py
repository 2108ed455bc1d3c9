"""The solver of Pyomo's newer interface, `pyomo.contrib.solver`."""

import datetime
import time
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.common.tee import TeeStream
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.nl_writer import NLWriter

from almdsl.pyomo.classic import VERSION
from almdsl.pyomo.solving import Answer, answer

_OUTCOMES = {
    "solved": ("convergenceCriteriaSatisfied", "optimal"),
    "infeasible": ("locallyInfeasible", "infeasible"),
    "unbounded": ("unbounded", "unknown"),
    "iteration_limit": ("iterationLimit", "unknown"),
    "time_limit": ("maxTimeLimit", "unknown"),
}


class _Config(SolverConfig):
    """With what code written for Ipopt sets. Of the writer's settings, `scale_model` counts."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.declare("executable", ConfigValue(description="Not used."))
        self.declare("writer_config", NLWriter.CONFIG())


class _Loader(SolutionLoader):
    def __init__(self, model: Any, found: Answer) -> None:
        self._model, self._found = model, found

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        found = self._found
        return _chosen(zip(found.taken.variables, found.reply.values.tolist()), vars_to_load)

    def get_duals(self, cons_to_load: Iterable[Any] | None = None) -> Any:
        return dict(_chosen(self._found.entries("dual"), cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        return _chosen(self._found.entries("rc"), vars_to_load)

    def load_import_suffixes(self) -> None:
        filled = set()
        for suffix in self._model.component_objects(pyo.Suffix, active=True):
            if suffix.import_enabled():
                suffix.clear()
                if suffix.local_name not in filled:
                    suffix.update(self._found.entries(suffix.local_name))
                filled.add(suffix.local_name)


def _chosen(entries: Iterable[tuple[Any, float]], wanted: Iterable[Any] | None) -> Any:
    known = ComponentMap(entries)
    return known if wanted is None else ComponentMap((owner, known[owner]) for owner in wanted)


class NewerSolver(SolverBase):
    CONFIG = _Config()

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **keywords: Any) -> Any:
        results, began = Results(), time.perf_counter()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        config = self.config(value=keywords, preserve_implicit=True)
        limits = {"max_wall_time": config.time_limit, "threads": config.threads}
        options = {name: limit for name, limit in limits.items() if limit is not None}
        options |= config.solver_options.value()
        StaleFlagManager.mark_all_as_stale()
        found = answer(model, options, config.writer_config.scale_model)
        condition, status = _OUTCOMES.get(found.reply.status, ("error", "unknown"))
        results.termination_condition = TerminationCondition[condition]
        results.solution_status = SolutionStatus[status]
        results.solver_name, results.solver_version = "almdsl", VERSION
        results.solver_config, results.solution_loader = config, _Loader(model, found)
        results.solver_log = "\n".join([*found.reply.message, ""])
        results.extra_info.iteration_count = found.iterations
        results.extra_info.solver_message = "; ".join(found.reply.message)
        if config.tee:
            with TeeStream(*config.tee) as streams:
                streams.STDOUT.write(results.solver_log)
        if status == "optimal" and (objective := found.taken.objective) is not None:
            result = found.result
            results.incumbent_objective = objective() if result is None else result.objective
        if config.raise_exception_on_nonoptimal_result and status != "optimal":
            raise NoOptimalSolutionError
        if config.load_solutions:
            results.solution_loader.load_solution()
        results.timing_info.timer = config.timer or HierarchicalTimer()
        results.timing_info.wall_time = time.perf_counter() - began
        return results


class WrappedSolver(LegacySolverWrapper, NewerSolver):
    """The newer solver, called in the older way."""
