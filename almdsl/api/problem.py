"""A loaded model with its data: what can be done before, or without, compiling it."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from almdsl.derive.symbolic import unrolled
from almdsl.errors import ModelError
from almdsl.front.origin import Origin, Reading
from almdsl.ir.blocks import block_at
from almdsl.ir.columns import Array
from almdsl.lower.interpret import bounds_and_start, slot_values, violations, with_auxiliaries
from almdsl.lower.model import Model
from almdsl.native.options import Options
from almdsl.passes.sequence import ANOTHER_SOLVER
from almdsl.results.subject import Subject
from almdsl.workload import heavy_work

PathLike = str | os.PathLike[str]


class CasadiProblem(dict[str, Any]):
    """The `nlp` for `casadi.nlpsol`. `arguments` has its start, bounds and inputs."""

    arguments: dict[str, Array]


class Problem(Subject):
    """A model with its data, read but not compiled. `load` makes it, and `compile` takes it."""

    def __init__(self, origin: Origin, reading: Reading | None = None, time: Any = None) -> None:
        super().__init__(origin, reading, time)
        self.options = Options.of(self.program)
        self.runners: dict[tuple[str, int], Any] = {}  # Of a refined mesh, for warm starts.
        self._lacks_defaults = bool(np.isnan(self.model.input_defaults).any())

    def __repr__(self) -> str:
        model = self.model
        sizes = f"{model.variable_count} variables, {model.constraint_count} constraints"
        return f"<almdsl problem {model.name}: {sizes}, {model.input_count} inputs>"

    def on_mesh(self, meshing: Any, options: Options, inputs: Array) -> "Problem":
        """The same model in continuous time on another mesh, or on the first for these options."""
        from almdsl.results.time.meshed import Meshed

        assert self.time is not None
        meshed = Meshed(self.time.continuous, meshing, options, inputs)
        return Problem(self.origin, self.time.continuous.reading, meshed)

    def meshed_for(self, options: Options) -> "Problem":
        if self.time is None or self.time.options.mesh_choices == options.mesh_choices:
            return self
        return self.on_mesh(None, options, self.model.input_defaults)

    def is_model_of(self, result: Any) -> bool:
        """Whether that is a result of this model in continuous time, on a mesh that was refined."""
        if self.time is None or not getattr(result, "refined", None):
            return False
        return result.problem.time.continuous is self.time.continuous

    def input_values(self, inputs: Mapping[str, Any] | None) -> Array:
        values = self.model.input_defaults.copy()
        if inputs is not None:
            self.inputs.assign(values, inputs)
        if self._lacks_defaults and np.isnan(values).any():
            self._refuse_missing({} if inputs is None else inputs)
        return values

    def _refuse_missing(self, inputs: Mapping[str, Any]) -> None:
        named = {self.inputs.locate(label)[0].name for label, _ in inputs.items()}
        for position in np.flatnonzero(np.isnan(self.model.input_defaults)).tolist():
            block = block_at(self.model.inputs, position)
            if block.name not in named:
                remedy = (
                    f"give it with `--set {block.name}=...` or `inputs=`, or a default with `:=`"
                )
                raise ModelError(
                    f"the input {block.label(position)} has no value", block.span, remedy
                )

    def start_summary(self) -> dict[str, Any]:
        """The model's sizes, and how good its start is.

        The keys are `variables`, `constraints`, `inputs`, `start_objective` and `start_violation`,
        the largest violation of a constraint.
        """
        model = self.model
        start = bounds_and_start(model, model.input_defaults)[2]
        slots = slot_values(model, start, model.input_defaults)
        return {
            "variables": model.variable_count,
            "constraints": model.constraint_count,
            "inputs": model.input_count,
            "start_objective": slots.item(-1),
            "start_violation": float(violations(model, slots).max(initial=0)),
        }

    @property
    def smooth_model(self) -> Model:
        """With only the rewrites that any method for smooth problems needs."""
        return self.layout(Options(method="paper")).model

    def to_casadi(
        self, inputs: Mapping[str, Any] | None = None, *, helpers: bool = True
    ) -> CasadiProblem:
        """The same problem for `casadi.nlpsol`. A maximised objective is negated.

        A kink, such as `abs`, is made smooth by variables and constraints that follow those
        written, unless `helpers` is false.
        """
        if self.program.pairs and not helpers:
            remedy = "leave out `helpers=False`"
            raise ModelError(
                "CasADi can only be given `complements` with auxiliary variables", remedy=remedy
            )
        model = self._rewritten(ANOTHER_SOLVER) if helpers else self.model
        with heavy_work():
            variables, parameters, slots = unrolled(model)
        objective = -slots[-1] if model.maximize else slots[-1]
        nlp = CasadiProblem(
            x=variables, p=parameters, f=objective, g=slots[model.first_constraint : -1, 0]
        )
        values = model.input_defaults.copy()
        self.inputs.assign(values, {} if inputs is None else inputs)
        lower, upper, start = bounds_and_start(model, values)
        count = model.variable_count
        bounds = {
            "lbx": lower[:count],
            "ubx": upper[:count],
            "lbg": lower[count:],
            "ubg": upper[count:],
        }
        nlp.arguments = {"x0": with_auxiliaries(model, start, values), "p": values, **bounds}
        return nlp


def require_fixed_mesh(problem: Problem, what: str) -> None:
    if problem.time and not problem.time.mesh.is_fixed:
        remedy = "give the option `intervals`, as in `solver intervals = 50;`"
        raise ModelError(
            f"{what} needs a fixed mesh", problem.time.grid.time.clocks[0].span, remedy
        )
