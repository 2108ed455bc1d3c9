"""Derivatives of any generated order, of the objective or one constraint, at a point."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.api.runner import Runner
from almdsl.derive.plan import Plan, kernel_order, make_plan
from almdsl.errors import ModelError
from almdsl.front.alm.data.values import array_for
from almdsl.ir.columns import Array
from almdsl.lower.interpret import bounds_and_start
from almdsl.native.library import Library, Workspace

_Polynomial = dict[tuple[int, ...], float]  # In the step, by the sorted variables of each monomial.


@dataclass(frozen=True, eq=False)
class Tensor:
    """A derivative of any order, as a sparse symmetric tensor over the variables.

    Attributes:
        size: The number of variables, which is the length of each axis.
        indices: A line for each stored entry. It is sorted, and stands for all its permutations.
        values: The entry for each line of `indices`.
    """

    size: int
    indices: Array
    values: Array

    @property
    def order(self) -> int:
        """The number of axes: 1 for a gradient, 2 for a Hessian, and so on."""
        return int(self.indices.shape[1])

    def dense(self) -> Array:
        """The full array, zeros included."""
        full = np.zeros((self.size,) * self.order)
        for axes in permutations(range(self.order)):
            full[tuple(self.indices[:, axes].T) or ...] = (
                self.values if self.order else self.values[0]
            )
        return full

    def along(self, direction: ArrayLike) -> float:
        """The tensor applied to `order` copies of a direction."""
        direction = array_for(direction, (self.size,), "direction", None)
        counts = [math.factorial(self.order) / _repeats(line) for line in self.indices.tolist()]
        return float(np.sum(counts * self.values * np.prod(direction[self.indices], axis=1)))


def _repeats(indices: Any) -> int:
    return math.prod(map(math.factorial, Counter(indices).values()))


class Differentiator:
    """For the model as written. That needs kernels of its own only if the solver's has auxiliaries,
    or lacks the tensors."""

    def __init__(self, solver: Runner) -> None:
        self._problem, self._order = solver.problem, solver.options.order
        self._compiled: dict[int, tuple[Plan, Library]] = {}
        if not solver.layout.has_auxiliaries:
            highest = kernel_order(solver.options.method, self._order)
            self._compiled[highest] = solver.plan, solver.library

    def derivative(self, order: int, at: Any, of: str | None, inputs: Any) -> Tensor:
        problem, model = self._problem, self._problem.model
        if order not in range(self._order + 1):
            message = f"this solver has derivatives of order 0 to {self._order}, not {order}"
            raise ModelError(message, remedy="compile it with a higher `order`")
        if isinstance(at, Result):
            at, inputs = at.variables, at.inputs if inputs is None else inputs
        values = problem.input_values(inputs)
        if isinstance(at, Mapping):
            point = bounds_and_start(model, values)[2]
            problem.variables.assign(point, at)
        else:
            point = array_for(at, (model.variable_count,), "at", None)
        row = _row_of(problem, of)
        # A gradient must not pay for a dense Hessian that the solver's auxiliaries avoid.
        at_hand = (highest for highest in self._compiled if highest >= order)
        enough = min(at_hand, default=self._order if order >= 3 else max(order, 1))
        return self._from_kernels(enough, order, point, row, values)

    def _from_kernels(
        self, highest: int, order: int, point: Array, row: int, inputs: Array
    ) -> Tensor:
        if highest not in self._compiled:
            method = "paper" if highest >= 3 else "auto"
            plan = make_plan(self._problem.exact_to(highest), method, highest, use_lanes=True)
            self._compiled[highest] = plan, Library(plan)
        plan, library = self._compiled[highest]
        model, count, workspace = plan.model, len(point), Workspace(library)
        workspace.inputs[:] = inputs
        weights = np.arange(model.constraint_count + 1) == row
        slots, jacobian, hessian, tensors = workspace.differentiate(point, weights)
        if order == 0:
            return Tensor(count, np.zeros((1, 0), dtype=int), slots[[model.first_constraint + row]])
        if order == 1:
            own = slice(*plan.sparsity.jacobian.starts[row : row + 2])
            return Tensor(count, plan.sparsity.jacobian.columns[own, None], jacobian[own])
        if order == 2 and np.isfinite(hessian).all():
            pairs = np.column_stack([plan.sparsity.hessian.columns, plan.sparsity.hessian.rows])
            return Tensor(count, pairs[hessian != 0], hessian[hessian != 0])
        # The Hessian kernels weigh all rows, and zero times another row's infinity is NaN. The
        # kernels of order 3 keep the rows apart.
        if highest == 2:
            return self._from_kernels(3, order, point, row, inputs)
        polynomial = _Expansion(plan, tensors, order).of(model.first_constraint + row)
        entries = sorted(
            (key, c * _repeats(key)) for key, c in polynomial.items() if len(key) == order and c
        )
        indices = np.array([key for key, _ in entries], dtype=int).reshape(-1, order)
        return Tensor(count, indices, np.array([value for _, value in entries]))


def _row_of(problem: Problem, label: str | None) -> int:
    model = problem.model
    if label is None or (model.objective and label == model.objective.name):
        return model.constraint_count
    block, position = problem.constraints.locate(label)
    if position is None and block.size > 1:
        remedy = f'name one member, as in "{block.label(block.first)}"'
        raise ModelError(f"`{label}` has {block.size} members", block.span, remedy)
    return block.first if position is None else position


class _Expansion:
    """Taylor polynomials of rows, composed from the kernels' tensors through any links."""

    def __init__(self, plan: Plan, tensors: Array, order: int) -> None:
        self.plan, self.tensors, self.order = plan, tensors, order
        # A root that the engine finds has no derivatives; the links that correct it have them.
        roots = (family.targets for family in plan.model.families if family.inverses is not None)
        self._known: dict[int, _Polynomial] = {k: {} for own in roots for k in own.ravel().tolist()}

    def of(self, slot: int) -> _Polynomial:
        """Without its constant term."""
        model = self.plan.model
        if slot < model.first_varying_row:
            return {(slot,): 1.0} if slot < model.variable_count else {}
        if slot not in self._known:
            total: _Polynomial = defaultdict(float)
            for coefficient, factors in self._terms(slot):
                product = {(): coefficient}  # type: _Polynomial
                for factor in factors if coefficient else ():
                    product = self._times(product, self.of(factor))
                for key, value in product.items():
                    total[key] += value
            total.pop((), None)
            self._known[slot] = total
        return self._known[slot]

    def _terms(self, slot: int) -> list[tuple[float, list[int]]]:
        """The row as a sum of products of the changes in the slots that it reads."""
        _, columns, coefficients = self.plan.model.linear.of_rows(slot, slot + 1)
        terms = [(c, [k]) for c, k in zip(coefficients.tolist(), columns.tolist())]
        for family, kernels, fields in self.plan.families:
            lanes, skipped = fields.lanes, fields.variable_count
            height = skipped + len(kernels.partials)
            for member, result in np.argwhere(family.targets == slot).tolist():
                first = fields.tensors + member // lanes * height * lanes + member % lanes
                stored = self.tensors[first : first + height * lanes : lanes][skipped:].tolist()
                reads = family.variables[member].tolist()
                pieces: dict[int, list[tuple[float, list[int]]]] = defaultdict(list)
                for (piece, by), value in zip(kernels.partials, stored):
                    pieces[piece].append((value / _repeats(by), [reads[k] for k in by]))
                for of, coefficient, factor, is_squared in kernels.products:
                    terms += [
                        (stored[coefficient] * a * b, left + right)
                        for a, left in (pieces[factor] if of == result else ())
                        for b, right in (pieces[factor] if is_squared else [(1.0, [])])
                        if 0 < len(left + right) <= self.order
                    ]
        return terms

    def _times(self, left: _Polynomial, right: _Polynomial) -> _Polynomial:
        product: _Polynomial = defaultdict(float)
        for first, a in left.items():
            for second, b in right.items():
                if len(first) + len(second) <= self.order:
                    product[tuple(sorted(first + second))] += a * b
        return product
