"""Standard errors, covariances and correlations, by the model's own names."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from almdsl.errors import ModelError, counted
from almdsl.ir.blocks import Block, block_at
from almdsl.ir.columns import Array
from almdsl.results.fits.estimate import estimate
from almdsl.results.fits.rows import Sparse, differentiable, model_of
from almdsl.results.named import Names, Values, name_in, unknown_name
from almdsl.results.outcome import Outcome

_LARGEST_LISTED_BLOCK = 30
_MOST_LISTED = 100


class Uncertainty:
    """How well the data determines a fit, to first order. What it cannot determine has NaN."""

    def __init__(
        self, result: Outcome, likelihood: bool = False, absolute_weights: bool = False
    ) -> None:
        if likelihood and absolute_weights:
            raise ModelError("a likelihood has no weights to be absolute", remedy="ask for one")
        self.problem, self._inputs = result.problem, result.inputs.flat
        self._estimate = found = estimate(result, likelihood)
        self.kind = (
            "likelihood" if likelihood else "absolute_weights" if absolute_weights else "residuals"
        )
        self.observations: int | None = None
        self.degrees_of_freedom: int | None = None
        self.residual_standard_deviation: float | None = None
        self._noise = 1.0  # The standard deviation of a residual of weight 1.
        if not likelihood:
            self.observations = found.observations
            self.degrees_of_freedom = left = found.observations - found.spread.rank
            variance = found.sum_of_squares / left if left else math.nan
            self.residual_standard_deviation = math.sqrt(variance / (found.mean_weight or 1))
            self._noise = 1.0 if absolute_weights else math.sqrt(variance)
        if math.isnan(self._noise):
            raise ModelError(
                f"with {counted(found.observations, 'observation')} and as many parameters, nothing"
                " is left to estimate the noise from",
                remedy="add data, or divide each residual by its known standard deviation and say"
                " `--absolute-weights` or `absolute_weights=True`",
            )
        self._defined: dict[str, tuple[Names, Sparse]] = {}

    def __repr__(self) -> str:
        return f"<almdsl uncertainty of {self.problem.model.name}, from its {self.kind}>"

    @property
    def point(self) -> Array:
        return self._estimate.point

    @cached_property
    def standard_errors(self) -> "StandardErrors":
        """By the name of a variable, a defined variable or a member. `flat` has the variables'."""
        return StandardErrors(self)

    @property
    def covariance(self) -> "Pairs":
        """`covariance["a", "b"]` has the axes of a and then those of b.

        Either may be a defined variable or a member. `covariance.matrix` is over all the variables.
        """
        return Pairs(self, is_normalised=False)

    @property
    def correlation(self) -> "Pairs":
        """The correlations, from -1 to 1, which are looked up as the `covariance` is."""
        return Pairs(self, is_normalised=True)

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The variables that can change, alone or together, without changing the fit."""
        return self._labels(np.flatnonzero(np.isnan(self.standard_errors.flat)))

    @property
    def at_bounds(self) -> tuple[str, ...]:
        """The variables that a bound holds. They count as fixed, with a standard error of 0."""
        return self._labels(np.flatnonzero(self._estimate.is_at_bound))

    def _labels(self, positions: Array) -> tuple[str, ...]:
        return tuple(block_at(self.problem.model.variables, k).label(k) for k in positions.tolist())

    def gradients(self, label: Any) -> tuple[Sparse, tuple[int, ...]]:
        """Of a variable or a defined variable, or of one member; and its shape."""
        name, problem = name_in(label), self.problem
        if name in problem.reports:
            names, gradients = self.defined(name)
        elif name in problem.variables.blocks:
            names, gradients = problem.variables, self.of_variables()
        else:
            raise unknown_name(name, "variable", [*problem.variables.blocks, *problem.reports])
        block, position = names.locate(label)
        if position is None:
            return gradients.at(block.first + np.arange(block.size)), block.shape
        return gradients.at(np.array([position])), ()

    def of_variables(self) -> Sparse:
        return Sparse.picking(np.arange(len(self.point)), len(self.point))

    def defined(self, name: str) -> tuple[Names, Sparse]:
        if name not in self._defined:
            block, value = self.problem.reports[name].expression()
            gradients = self.of_variables()
            if block.size:
                program, values = self.problem.program, [(value, block.size)]
                rows = differentiable(self.problem, name, lambda: model_of(program, values))
                gradients = rows.linearised(self.point, self._inputs)[1]
            names = Names((block,), "defined variable")
            self._defined[name] = names, gradients.at(np.arange(block.size))
        return self._defined[name]

    def values_of(self, name: str) -> Array:
        return self.problem.reports[name](self.point, self._inputs)[1]

    def deviations(self, gradients: Sparse) -> Array:
        with np.errstate(all="ignore"):
            return self._noise * self._estimate.spread.deviations(gradients)

    def loadings(self, gradients: Sparse, is_normalised: bool) -> Array:
        with np.errstate(all="ignore"):
            rows = self._estimate.spread.loadings(gradients)
            lengths = np.linalg.norm(rows, axis=1, keepdims=True)
            return np.asarray(rows / lengths if is_normalised else self._noise * rows)

    def of_defined(self) -> Iterator[tuple[Block, Array]]:
        """The standard errors of each defined variable that has derivatives."""
        for name in self.problem.reports:
            try:
                names, gradients = self.defined(name)
            except ModelError:  # One that the model does not use may count, or lack its data.
                continue
            yield names.blocks[name], self.deviations(gradients)

    @property
    def rank(self) -> int:
        """How many independent parameters the data determines."""
        return self._estimate.spread.rank

    def listed(
        self, is_normalised: bool, longest: int = _LARGEST_LISTED_BLOCK
    ) -> tuple[tuple[str, ...], Array]:
        """The labels and the matrix of the variables, less long arrays such as states."""
        longest = min(longest, _LARGEST_LISTED_BLOCK)
        blocks = (b for b in self.problem.model.variables if b.size <= longest)
        blocks = (b for b in blocks if not self.problem.is_along_time(b.name))
        places = [block.first + k for block in blocks for k in range(block.size)]
        positions = np.array(places[:_MOST_LISTED], dtype=np.intp)
        rows = self.loadings(self.of_variables().at(positions), is_normalised)
        return self._labels(positions), rows @ rows.T

    def to_dict(self) -> dict[str, Any]:
        """What `almdsl solve --uncertainty --json` has under `uncertainty`."""
        errors = self.standard_errors.by_label()
        for block, values in self.of_defined():
            errors.update(zip(block.labels(), values.tolist()))
        document: dict[str, Any] = {
            "kind": self.kind,
            "observations": self.observations,
            "degrees_of_freedom": self.degrees_of_freedom,
            "residual_standard_deviation": self.residual_standard_deviation,
            "standard_errors": errors,
            "undetermined": list(self.undetermined),
            "at_bounds": list(self.at_bounds),
        }
        for key, is_normalised in (("covariance", False), ("correlation", True)):
            labels, matrix = self.listed(is_normalised)
            document[key] = {a: dict(zip(labels, row)) for a, row in zip(labels, matrix.tolist())}
        return document


class StandardErrors(Values):
    """Those of the variables. A defined variable's are computed when it is looked up."""

    def __init__(self, whole: Uncertainty) -> None:
        super().__init__(whole.problem.variables, whole.deviations(whole.of_variables()))
        self._whole = whole

    def __getitem__(self, label: Any) -> Any:
        if name_in(label) in self._names.blocks:
            return super().__getitem__(label)
        gradients, shape = self._whole.gradients(label)
        return _shaped(self._whole.deviations(gradients), shape)


class Pairs:
    """`pairs["a", "b"]` has the axes of a and then those of b. Either may be a defined variable, or
    one member, as in `pairs["k[1]", "k[2]"]`."""

    def __init__(self, whole: Uncertainty, is_normalised: bool) -> None:
        self._whole, self._is_normalised = whole, is_normalised

    @property
    def matrix(self) -> Array:
        """With a row and a column for each variable."""
        rows = self._whole.loadings(self._whole.of_variables(), self._is_normalised)
        return np.asarray(rows @ rows.T)

    def __getitem__(self, labels: tuple[str, str]) -> Any:
        if not isinstance(labels, tuple) or len(labels) != 2:
            raise ModelError("name two variables", remedy='write `covariance["a", "b"]`')
        (first, down), (second, across) = map(self._whole.gradients, labels)
        left, right = (self._whole.loadings(own, self._is_normalised) for own in (first, second))
        return _shaped(left @ right.T, down + across)


def _shaped(values: Array, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape) if shape else values.item()
