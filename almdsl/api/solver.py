"""A compiled solver. What a plain solve does not need is imported when it is first used."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from almdsl.api.problem import PathLike, require_fixed_mesh
from almdsl.api.real_time import Preparation
from almdsl.api.result import Result
from almdsl.api.runner import Runner
from almdsl.api.starts import place_start
from almdsl.emit.engine import has_newton
from almdsl.errors import ModelError
from almdsl.ir.columns import Array
from almdsl.native.library import Workspace
from almdsl.native.options import Options
from almdsl.native.structures import STARTS, STATUSES
from almdsl.results.series import Minimum

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from almdsl.api.derivatives import Differentiator, Tensor
    from almdsl.api.export import Bundle
    from almdsl.api.sensitivity import Sensitivity

_LIMITS = STATUSES.index("iteration_limit"), STATUSES.index("time_limit")
_COLD, _RESUME = STARTS["cold"], STARTS["resume"]


class Solver(Runner):
    """Solves one problem, for any inputs. `compile` makes it.

    Threads may share a solver, and it can be pickled. Its `problem` is the `Problem` it solves.
    """

    def __repr__(self) -> str:
        method = f"method {self.options.method}, order {self.options.order}"
        return f"<almdsl solver for {self.problem.model.name}: {method}>"

    def solve(
        self,
        inputs: Mapping[str, Any] | None = None,
        warm_start: Result | PathLike | Mapping[str, Any] | None = None,
        *,
        guess: Mapping[str, Any] | Result | None = None,
        multipliers: Mapping[str, Any] | float | None = None,
        **options: Any,
    ) -> Result:
        """Solve once. A solve that fails raises nothing: read the result's `status` and `message`.

        Args:
            inputs: Values by name or by member, such as `{"start[2]": 0.3}`. Inputs that are not
                given keep their defaults.
            warm_start: An earlier result to start from: a `Result`, a saved `.json` file, or its
                dict. If a limit stopped it and the inputs are the same, that solve is resumed.
            guess: Starting values for some variables, in place of the model's or the warm start's.
            multipliers: Starting multipliers by constraint, or one number for all of them.
            **options: Any option but `method` and `order`, for this solve only.
        """
        chosen = self.options_with(options) if options else self.options
        values = self.problem.input_values(inputs)
        if self.refines:
            from almdsl.api.refining import solve_refining

            return solve_refining(self, chosen, values, warm_start, guess, multipliers)
        if self.problem.time and (warm_start is not None or guess is not None):
            warm_start, guess = self._along_time(values, warm_start, guess)
        stopped = self._stopped_workspace(warm_start)
        workspace = stopped or self.take_workspace()
        is_altered = guess is not None or multipliers is not None
        if stopped and not is_altered and (stopped.inputs == values).all():
            start = _RESUME
        elif warm_start is not None or is_altered:
            start = place_start(
                self.problem,
                self.layout,
                workspace.solution,
                values,
                warm_start,
                guess,
                multipliers,
            )
        else:
            start = _COLD
        result = self.run(workspace, values, start, chosen)
        if result.solution.item(0) in _LIMITS:
            result.workspace = workspace
        else:
            self.give_back(workspace)
        return result

    def _along_time(self, inputs: Array, warm_start: Any, guess: Any) -> tuple[Any, Any]:
        if guess is None and getattr(warm_start, "problem", None) is self.problem:
            return warm_start, None
        from almdsl.api.time_starts import on_fixed_mesh

        return on_fixed_mesh(self.problem, inputs, warm_start, guess)

    def prepare(self, earlier: Result, inputs: Mapping[str, Any] | None = None) -> Preparation:
        """Do the work of a real-time step that can come before the measurement.

        Args:
            earlier: A result of this solver, usually `shifted()`. The model is linearised there.
            inputs: Those that are known already. The others stay as in `earlier`.
        """
        return Preparation(self, earlier, inputs)

    def options_with(self, changes: Mapping[str, Any]) -> Options:
        chosen = self.options.overridden(changes, self.problem.model)
        if (chosen.method, chosen.order) != (self.options.method, self.options.order):
            raise ModelError("a solver has one method and order", remedy="pass them to `compile`")
        if self.problem.time and chosen.mesh_choices != self.options.mesh_choices:
            raise ModelError(
                "a solver has one kind of mesh", remedy="pass its options to `compile`"
            )
        return chosen

    def _stopped_workspace(self, earlier: object) -> Workspace | None:
        """The workspace that a result kept when it reached a limit. It is handed over only once."""
        kept = getattr(earlier, "workspace", None)
        if kept is None or kept.library is not self.library:
            return None
        return vars(earlier).pop("workspace", None)  # type: ignore[no-any-return]

    def solve_batch(
        self,
        inputs: Any,
        *,
        threads: int | None = None,
        executor: Executor | None = None,
        on_result: Callable[[int, Result], None] | None = None,
        **options: Any,
    ) -> list[Result]:
        """Solve for each row of inputs, and return the results in the same order.

        A bad row gets the status `invalid_input`, and the others are solved.

        Args:
            inputs: A list of dicts, a dict of columns, or a DataFrame.
            threads: How many solves run at once; by default, one for each core.
            executor: A `concurrent.futures` executor or a Dask client to send the rows to.
            on_result: Called with the row's number and its result, as each solve ends.
            **options: As for `solve`.
        """
        from almdsl.api import batch
        from almdsl.api.input_rows import input_rows

        jobs = [batch.Job(row, None) for row in input_rows(inputs, self.problem.inputs)]
        return batch.run_jobs(self, jobs, self.options_with(options), threads, executor, on_result)

    def multistart(
        self,
        count: int,
        inputs: Mapping[str, Any] | None = None,
        *,
        seed: int = 0,
        threads: int | None = None,
        executor: Executor | None = None,
        on_result: Callable[[int, Result], None] | None = None,
        **options: Any,
    ) -> list[Minimum[Result]]:
        """Solve from the model's start and `count - 1` random ones, drawn with `seed`.

        Returns the distinct minima, best first. If no start leads to a solution, the list has the
        least infeasible result alone. The other arguments are those of `solve` and `solve_batch`;
        `on_result` also sees the results that are not solved.
        """
        from almdsl.api import batch
        from almdsl.api.multistart import distinct_minima, random_starts

        starts = random_starts(self.problem, self.problem.input_values(inputs), count, seed)
        jobs = [batch.Job(inputs, start) for start in starts]
        results = batch.run_jobs(
            self, jobs, self.options_with(options), threads, executor, on_result
        )
        return distinct_minima(results)

    def sensitivity(self, result: Result) -> Sensitivity:
        """Derivatives of a solution, and of its objective, with respect to the inputs."""
        from almdsl.api.sensitivity import require_solution_of, sensitivity

        if self.refines and self.problem.is_model_of(result) and self._newton is self:
            require_solution_of(result.problem, result)  # type: ignore[arg-type]
            return sensitivity(Runner(result.problem, self.options, lazy=True), result)  # type: ignore[arg-type]
        if self.refines:
            require_fixed_mesh(
                self.problem, "the sensitivity of another solver's or method's result"
            )
        require_solution_of(self.problem, result)
        newton = self._newton
        if (
            len(result.solution) != newton.layout.size
        ):  # It lacks the multipliers of some auxiliaries.
            result = newton.solve(result.inputs, warm_start=result)
            require_solution_of(self.problem, result)
        return sensitivity(newton, result)

    @cached_property
    def _newton(self) -> Solver:
        if has_newton(self.options.method, self.options.order):
            return self
        usual = replace(self.options, method="auto", order=2) if self.problem.time else Options()
        return Solver(self.problem, usual, lazy=True)

    @cached_property
    def _differentiator(self) -> Differentiator:
        from almdsl.api.derivatives import Differentiator

        return Differentiator(self)

    def derivative(
        self,
        order: int,
        at: Mapping[str, Any] | Sequence[float] | Array | Result,
        of: str | None = None,
        inputs: Mapping[str, Any] | None = None,
    ) -> Tensor:
        """An exact derivative of the objective or of one constraint, with respect to the variables.

        Args:
            order: From 0, for the value, up to the solver's order.
            at: The point: values by name, all variables in one vector, or a result.
            of: A member of a constraint, such as `"c[2]"`; by default, the objective.
            inputs: As for `solve`. If `at` is a result, they default to its inputs.
        """
        return self._differentiator.derivative(order, at, of, inputs)

    def export(
        self, folder: PathLike | None = None, name: str | None = None, precision: str = "double"
    ) -> Bundle:
        """Write this solver as C files that need only the maths library, as `almdsl compile` does.

        Args:
            folder: Where to write them; by default, `generated/NAME`.
            name: The start of each file's and symbol's name; by default, the model's name.
            precision: `"double"` or `"single"`.
        """
        from almdsl.api.export import export

        return export(
            self.problem, self.options, None if folder is None else Path(folder), name, precision
        )
