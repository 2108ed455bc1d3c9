"""Call the engine for one problem, method and order."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.api.starts import place_model_start
from almdsl.derive.plan import make_plan
from almdsl.ir.columns import Array
from almdsl.native.library import Library, Workspace
from almdsl.native.options import Options
from almdsl.native.structures import DISPLAYS, STARTS
from almdsl.native.threads import usual_threads
from almdsl.results.history import record_width
from almdsl.workload import WATCHERS, activity

_COLD = STARTS["cold"]
_MAIN_THREAD = threading.main_thread().ident


class Runner:
    """The compiled code, and the workspaces that are not in use."""

    def __init__(self, problem: Problem, options: Options, lazy: bool = False) -> None:
        problem = problem.meshed_for(options)
        self.refines = problem.time is not None and not problem.time.mesh.is_fixed
        self.problem, self.options, self._is_lazy = problem, options, lazy
        with activity(f"preparing {problem.model.name}"):
            self.layout = problem.layout(options)
            self.plan = make_plan(
                self.layout.model,
                options.method,
                options.order,
                use_lanes=True,
                chooses_order=options.chooses_order,
            )
            self.library = Library(self.plan, lazy or self.refines)
        self._run = self.library.solve
        self._idle: list[Workspace] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.options, self._is_lazy)

    def take_workspace(self) -> Workspace:
        try:
            return self._idle.pop()
        except IndexError:
            return Workspace(self.library)

    def give_back(self, workspace: Workspace) -> None:
        self._idle.append(workspace)

    @contextmanager
    def workspace(self) -> Iterator[Workspace]:
        workspace = self.take_workspace()
        yield workspace
        self.give_back(workspace)

    def run(self, workspace: Workspace, inputs: Array, start: int, options: Options) -> Result:
        """One call of the engine. Any start is already in the workspace."""
        self.configure(workspace, options)
        if start == _COLD and self.problem.program.duals:
            start = place_model_start(self.problem, self.layout, workspace.solution, inputs)
        workspace.inputs[:] = inputs
        workspace.options.start = start
        workspace.call.catches_interrupts = threading.get_ident() == _MAIN_THREAD
        was_interrupted = self._watched(workspace, options) if WATCHERS else self._run(workspace)
        result = Result(self.problem, options, workspace.solution.copy(), inputs)
        if options.history or options.f_low is not None:
            result.records = workspace.take_history(record_width(self.layout.model, options.method))
        if was_interrupted:
            signal.raise_signal(signal.SIGINT)
        return result

    def _watched(self, workspace: Workspace, options: Options) -> bool:
        call = workspace.call
        call.latest_iteration = -1

        def describe() -> str:
            if call.latest_iteration < 0:
                return "starting to solve"
            reached = (
                f"objective {call.latest_objective:.6g}, violation {call.latest_violation:.1e}"
            )
            return f"iteration {call.latest_iteration:,}, {reached}"

        with WATCHERS[0].making_room() if options.log else activity(describe):
            return self._run(workspace)

    def configure(self, workspace: Workspace, options: Options) -> None:
        if workspace.configured_for is options:
            return
        workspace.configure(options.for_engine())
        workspace.options.reports_outer = options.history or options.f_low is not None
        workspace.call.time_limit = options.time_limit or math.inf
        workspace.call.threads = options.threads or usual_threads()
        workspace.call.display = DISPLAYS["log" if options.log else "none"]
        workspace.configured_for = options
