"""The outcome of a solve. It is a view of one array, so making it costs almost nothing."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from almdsl.errors import BuildError, Diagnostic, ModelError
from almdsl.ir.columns import Array
from almdsl.native.options import Options, whole_number
from almdsl.native.structures import NOTES, STATUSES, SUMMARY
from almdsl.results.conflict import Conflict, find_conflict
from almdsl.results.explain import explain, structure_notes
from almdsl.results.history import Iterate, iterate_document, iterates_from
from almdsl.results.jumps import misled_by_jumps
from almdsl.results.layout import SECTIONS, Layout
from almdsl.results.named import Names, UnknownNameError, Values, name_in, unknown_name
from almdsl.results.structure import structure_of
from almdsl.results.subject import Subject
from almdsl.theory.certificate import certificate

if TYPE_CHECKING:
    from almdsl.results.time.solution import Series, Solution

FORMAT_VERSION = 1
# What a warm start needs of the auxiliaries. Their values follow from the other variables.
CARRIED_SECTIONS = ("multipliers", "bound_multipliers", "typical_sizes")
_COUNTS = (
    *("outer_iterations", "inner_iterations", "feasibility_iterations"),
    *("function_evaluations", "derivative_evaluations", "factorisations"),
)


class Refined(NamedTuple):
    """How the refinement of a mesh ended."""

    meshes: int
    status_on_mesh: str  # Of the last solve, whatever its error.
    notes: tuple[Diagnostic, ...]


class Outcome:
    """The data of a result. api/result.py adds the ways to show and save it."""

    records: Array | None = None
    refusal: ModelError | None = None  # Why a row of a batch could not be solved at all.
    is_shifted = False  # It is then a start, and no longer a solution.
    workspace: Any = None  # Kept after a limit, so that the next solve can resume.
    refined: Refined | None = None

    def __init__(self, problem: Subject, options: Options, solution: Array, inputs: Array) -> None:
        self.problem, self.options = problem, options
        self.solution, self._inputs = solution, inputs

    def __getstate__(self) -> dict[str, Any]:
        kept = ("problem", "options", "solution", "_inputs", "records", "refusal", "is_shifted")
        return {name: getattr(self, name) for name in (*kept, *["refined"] * bool(self.refined))}

    @property
    def layout(self) -> Layout:
        return self.problem.layout(self.options)

    def _number(self, name: str) -> float:
        return float(self.solution.item(SUMMARY[name]))

    def _values(self, section: str, names: Names) -> Values:
        return Values(names, self.solution[self.layout.written[section]])

    @property
    def status(self) -> str:
        """How the solve ended, such as `"solved"`, `"infeasible"` or `"iteration_limit"`."""
        return STATUSES[int(self.solution.item(0))]

    @property
    def solved(self) -> bool:
        """Whether the status is `"solved"`, so that the point is a local optimum."""
        return self.status == "solved"

    @property
    def objective(self) -> float:
        """The objective's value, with the sign that it has in the model."""
        return self._number("objective")

    @property
    def variables(self) -> Values:
        """The solution. With any status but `solved`, the best point that was seen."""
        return self._values("variables", self.problem.variables)

    @property
    def multipliers(self) -> Values:
        """The rate at which the optimal objective changes with each constraint's limit."""
        return self._values("multipliers", self.problem.constraints)

    @property
    def bound_multipliers(self) -> Values:
        """The rate at which the optimal objective changes with the bound that holds a variable."""
        return self._values("bound_multipliers", self.problem.variables)

    @property
    def constraints(self) -> Values:
        """The value of each constraint's body."""
        return self._values("constraints", self.problem.constraints)

    @property
    def typical_sizes(self) -> Values:
        """The order of magnitude that the solver took each variable to have."""
        return self._values("typical_sizes", self.problem.variables)

    @property
    def inputs(self) -> Values:
        """The inputs of this solve, defaults included."""
        return Values(self.problem.inputs, self._inputs)

    @property
    def residuals(self) -> dict[str, float]:
        """How far the point is from optimal: `feasibility`, `stationarity`, `complementarity`."""
        return {
            name: self._number(name) for name in ("feasibility", "stationarity", "complementarity")
        }

    @property
    def counts(self) -> dict[str, int]:
        """Iterations, evaluations and factorisations."""
        return {name: int(self._number(name)) for name in _COUNTS}

    @property
    def outer_iterations(self) -> int:
        """The iterations of the outer loop, which updates the multipliers and the penalty."""
        return int(self._number("outer_iterations"))

    @property
    def inner_iterations(self) -> int:
        """The steps taken in all, which `max_iterations` limits."""
        return int(self._number("inner_iterations"))

    @property
    def solve_seconds(self) -> float:
        """The time that the solve took, without reading or compiling the model."""
        return self._number("solve_seconds")

    @property
    def events(self) -> list[str]:
        """What happened on the way, such as "left_saddle" or "multipliers_diverge"."""
        return [name for name, bit in NOTES.items() if int(self._number("notes")) & bit]

    @cached_property
    def conflict(self) -> Conflict | None:
        """If the problem is infeasible, a small set of constraints and bounds that make it so.

        Its `labels` name them. `is_local` says that some are nonlinear, so that a distant point
        might meet them all, and `is_minimal` that each one is needed.
        """
        if self.status != "infeasible":
            return None
        try:
            return find_conflict(self.problem, self.options, self._inputs, self.solution)
        except BuildError:  # A result may be read where there is no compiler.
            return None

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """Why the solve failed, or what to know of its answer, with places in the model."""
        if self.refusal:
            return self.refusal.diagnostics
        point = self.variables.flat
        acceptable = self.options.for_engine()["acceptable_tolerance"]
        is_feasible = self._number("feasibility") <= acceptable
        _, status, of_mesh = self.refined or (0, self.status, ())
        found = explain(
            self.problem, status, self.events, point, self._inputs, self.conflict, is_feasible
        )
        if status in ("infeasible", "stalled", "iteration_limit") and not is_feasible:
            structure = None
            if "real_time_step" not in self.events:
                structure = structure_of(self.problem, point, self._inputs)
            found += structure_notes(self.problem.model, structure, "where the solve ended")
        return [*found, *self.jump_notes, *of_mesh]

    @property
    def jump_notes(self) -> list[Diagnostic]:
        """The diagnostics that say that a jump may have misled the solver."""
        places = self.problem.jump_places(self.options)
        return misled_by_jumps(places, self.status, self.events, self.options.method)

    @property
    def message(self) -> str:
        """The diagnostics as text; empty after an uneventful solve."""
        return "\n".join(map(str, self.diagnostics))

    @cached_property
    def history(self) -> list[Iterate]:
        """An entry for each outer iteration, if the solve was given `history=True`."""
        return (
            []
            if self.records is None
            else iterates_from(self.records, self.problem, self.layout.model)
        )

    @cached_property
    def certificate(self) -> dict[str, Any] | None:
        """How a run of `paper` compares with the paper's bounds, if the solve was given `f_low`."""
        options = self.options
        if options.method != "paper" or options.f_low is None or not self.history:
            return None
        sign = -1 if self.problem.model.maximize else 1
        steps = [
            (
                sign * it.objective,
                it.penalty,
                it.theta or 0.0,
                it.squared_multipliers,
            )
            for it in self.history
        ]
        settings = options.for_engine()["tolerance"], options.alpha, options.gamma
        return certificate(np.array(steps), sign * options.f_low, *settings, options.penalty_rule)

    # ---- Continuous time

    @cached_property
    def along_time(self) -> "Solution":
        if self.problem.time is None:
            remedy = "declare one, as in `time t from 0 to 1;`"
            raise ModelError("the model has no continuous time", remedy=remedy)
        from almdsl.results.time.solution import Solution

        barrier = np.nan_to_num(abs(self._number("barrier") / (self.solution.item(-1) or 1)))
        return Solution(
            self.problem.time,
            self.variables.flat,
            self.multipliers.flat,
            self._inputs,
            barrier,
            max(abs(self.objective), 1e-3 * abs(self.solution.item(-1))) or 1,
        )

    def at(self, times: Any) -> "Series":
        """The states, controls and all else that varies with time, by name, at these times."""
        return self.along_time.at(times)

    def variables_of(self, problem: Subject) -> Array:
        """All in one array, as that problem has them: on its mesh, if this one was refined."""
        if self.refined and problem.time:
            return self.along_time.values_on(problem.time)
        return self.variables.flat

    def costates(self, times: Any) -> "Series":
        """The rate at which the optimal objective changes with a push on each state."""
        return self.along_time.costates(times)

    @property
    def mesh(self) -> Array:
        """The times of the knots, with a column for each phase if there are several."""
        knots = self.along_time.knot_times
        return knots[0] if len(knots) == 1 else knots.T

    @property
    def switches(self) -> Array:
        """The times at which the refinement found a control to jump."""
        return self.along_time.switch_times

    @property
    def errors(self) -> dict[str, float]:
        """The estimated errors along time, each relative to the sizes of what it concerns."""
        found = self.along_time.errors._asdict()
        return {name: float(own.max()) for name, own in found.items()}

    @property
    def error(self) -> float:
        """The largest of the `errors`. It is no less than the solver's own tolerance."""
        if self.status == "invalid_input":
            return float("nan")
        least: float = self.options.for_engine()["tolerance"]
        if self.refined and self.options.tolerance is None:
            least = min(least, self.options.mesh_tolerance)
        return max(*self.errors.values(), least)

    def _defined(self, name: str) -> Values:
        block, values = self.problem.reports[name](self.variables.flat, self._inputs)
        return Values(Names((block,), "defined variable"), values)

    def __getitem__(self, label: Any) -> Any:
        name = name_in(label)
        problem, objective = self.problem, self.problem.model.objective
        if name in problem.variables.blocks:
            return self.variables[label]
        if name in problem.reports:
            return self._defined(name)[label]
        if name in problem.constraints.blocks:
            return self.constraints[label]
        if name in problem.inputs.blocks:
            return self.inputs[label]
        if objective and name == label == objective.name:
            return self.objective
        raise unknown_name(name or label, "variable, constraint or input", list(self))

    def __iter__(self) -> Iterator[str]:
        """The names that can be looked up."""
        model = self.problem.model
        yield from (*self.variables, *self.problem.reports, *self.constraints, *self.inputs)
        if model.objective:
            yield model.objective.name

    def __contains__(self, label: Any) -> bool:
        try:
            self[label]
        except UnknownNameError:
            return False
        return True

    def shifted(self, steps: int = 1) -> Self:
        """This solution moved on along its horizon, as a warm start for the next control step."""
        if self.refined:
            remedy = "warm-start from the result as it is, or fix the mesh with `intervals`"
            raise ModelError("a refined mesh has no step to shift by", remedy=remedy)
        solution, later = self.solution, self.layout.shift
        for _ in range(whole_number(steps, "steps", least=0)):
            solution = solution[later]
        moved = type(self)(self.problem, self.options, solution, self._inputs)
        moved.is_shifted = self.is_shifted or steps > 0
        return moved

    def to_dict(self) -> dict[str, Any]:
        """What `almdsl solve --json` prints, and `save` writes."""
        defined = [self._defined(name).by_label() for name in self.problem.reports]
        document = {
            "format_version": FORMAT_VERSION,
            "status": self.status,
            "objective": self.objective,
            **{name: getattr(self, name).by_label() for name in (*SECTIONS, "inputs")},
            "typical_objective": self.solution.item(-1),
            "defined": {label: value for part in defined for label, value in part.items()},
            "residuals": self.residuals,
            **self.counts,
            **{name: self._number(name) for name in ("solve_seconds", "penalty", "barrier")},
            "method": self.options.method,
            "order": self.options.order,
            "events": self.events,
            "messages": [diagnostic.to_dict() for diagnostic in self.diagnostics],
        }
        if self.options.history:
            document["history"] = [iterate_document(it, self.problem) for it in self.history]
        if self.layout.has_auxiliaries:
            kept = (self.solution[self.layout.auxiliaries[name]] for name in CARRIED_SECTIONS)
            document["warm_start_state"] = np.concatenate(list(kept)).tolist()
        if self.problem.time and np.isfinite(self.variables.flat).all():
            document["time"] = self.along_time.document() | {
                "error": self.error,
                "errors": self.errors,
            }
        if self.conflict is not None:
            document["conflict"] = self.conflict.to_dict()
        if self.certificate is not None:
            document["certificate"] = self.certificate
        return document

    def __repr__(self) -> str:
        effort = f"{self.inner_iterations} iterations"
        return f"<almdsl result: {self.status}, objective {self.objective:.10g}, {effort}>"
