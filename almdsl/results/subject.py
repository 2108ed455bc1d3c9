"""What a result is about: one program, its names, and the forms in which methods solve it."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from almdsl.derive.fits import is_worth_fitting, untied_fit
from almdsl.emit.engine import has_newton
from almdsl.errors import Diagnostic, Span
from almdsl.front.origin import Origin, Reading
from almdsl.ir.program import Program
from almdsl.ir.squares import Squares, squares_of
from almdsl.lower.fingerprint import fingerprint_of
from almdsl.lower.lowering import USUAL_ORDER, lower, with_recovery
from almdsl.lower.model import Model
from almdsl.native.options import Options
from almdsl.passes.jumps import JUMPING, Jumps, find_jumps, region_of, with_exact_steps
from almdsl.passes.recovery import Method, Rewritten
from almdsl.passes.residuals import Untied, residual_program
from almdsl.passes.sequence import run_passes
from almdsl.results.jumps import jump_notes
from almdsl.results.layout import Layout
from almdsl.results.named import Names
from almdsl.workload import heavy_work

if TYPE_CHECKING:
    from almdsl.results.time.meshed import Meshed, Meshing


class Subject:
    def __init__(
        self,
        origin: Origin,
        reading: Reading | None = None,
        time: "Meshed | tuple[Meshing, Options] | None" = None,
    ) -> None:
        """A `reading` is given where the origin has been read already. A model in continuous time
        is held on one mesh: that of `time`, or else the first."""
        self.origin, reading = origin, reading or origin.read()
        self.time: Meshed | None = None
        if reading.program.time:
            from almdsl.results.time.meshed import on_mesh

            self.time = on_mesh(reading, time)
            reading = self.time.reading
        self.program, self.reports, self.parameters, self.earlier_solves = reading
        with heavy_work():
            self.model = lower(self.program)  # As written.
        self.variables = Names(self.model.variables, "variable")
        self.constraints = Names(self.model.constraints, "constraint")
        self.inputs = Names(self.model.inputs, "input")
        self._layouts: dict[tuple[str, int], Layout] = {}
        self._remarks: dict[tuple[str, int], Any] = {}
        self._jump_places: dict[tuple[str, int], tuple[Span | None, ...]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        if self.time:
            return type(self), (self.origin, None, (self.time.meshing, self.time.options))
        return type(self), (self.origin,)

    @cached_property
    def fingerprint(self) -> str:
        """The same for problems with the same formulas and data, whatever their inputs are."""
        # The second side of a complementarity pair is only in the rewritten model.
        rewritten = self.program.pairs and self.layout(Options(method="paper"))
        return fingerprint_of(rewritten.model if rewritten else self.model)

    def is_along_time(self, name: str) -> bool:
        """Whether a name stands for values on a mesh, which are better shown as functions."""
        return self.time is not None and self.time.is_along_time(name)

    def layout(self, options: Options) -> Layout:
        """Of the model after the passes for this method and order."""
        key = options.method, options.order
        if key not in self._layouts:
            self._layouts[key] = Layout(self._rewritten(Method(*key)))
        return self._layouts[key]

    def remarks(self, options: Options) -> tuple[tuple[Diagnostic, ...], tuple[Diagnostic, ...]]:
        """What the passes make smooth for this method and order, and what they leave."""
        self.layout(options)
        return self._remarks[options.method, options.order]  # type: ignore[no-any-return]

    def jump_places(self, options: Options) -> tuple[Span | None, ...]:
        """Where the model may jump, for all that the passes and the bounds show."""
        self.layout(options)
        return self._jump_places[options.method, options.order]

    def _jumps_of(self, program: Program) -> Jumps:
        """The lowered model has few formulas, and so tells quickly that there are none."""
        families = (f for stage in self.model.stages if stage.varies for f in stage.families)
        if not self.program.pairs and JUMPING.isdisjoint(
            step.name for family in families for step in family.formula.steps
        ):
            return Jumps()
        with heavy_work():
            return find_jumps(program)

    def _rewritten(self, method: Method) -> Model:
        program, recovery = run_passes(self.program, method)
        jumps = self._jumps_of(program)
        self._remarks[method] = program.rewrites, program.kinks or jump_notes(jumps.places)
        self._jump_places[method] = jumps.places
        exact = with_exact_steps(program, jumps) if jumps.nodes else program
        if exact is self.program:
            model = with_recovery(self.exact_to(method.order), recovery)
        else:
            model = with_recovery(lower(exact, order=max(method.order, USUAL_ORDER)), recovery)
        if jumps.nodes and method.name == "auto":  # The paper's method is followed to the letter.
            with heavy_work():
                region, kinds = region_of(Rewritten(program, recovery), jumps, method)
            lowered = with_recovery(lower(region.program), region.recovery)
            model = replace(model, region=lowered, jump_kinds=kinds)
        if not (has_newton(*method) and self.squares):
            return model
        if (fit := self.untied) and is_worth_fitting(model, fit.squares, fit.ties):
            return replace(model, residuals=lower(residual_program(fit.program, fit.squares)))
        is_fit = is_worth_fitting(model, self.squares)
        return replace(model, residuals=self.residual_model) if is_fit else model

    @cached_property
    def squares(self) -> Squares | None:
        """The objective as least squares, if it is that."""
        with heavy_work(), np.errstate(all="ignore"):
            return squares_of(self.program.objective)

    @cached_property
    def untied(self) -> Untied | None:
        with heavy_work(), np.errstate(all="ignore"):
            return untied_fit(self.program, self.model, self.squares) if self.squares else None

    @cached_property
    def residual_model(self) -> Model:
        assert self.squares
        return lower(residual_program(self.program, self.squares))

    def exact_to(self, order: int) -> Model:
        """The model as written, with all that its derivatives of this order need."""
        is_enough = order <= USUAL_ORDER or not self.model.has_roots
        return self.model if is_enough else lower(self.program, order=order)
