"""Find a small set of constraints and bounds that cannot all hold.

Each is taken out in turn, in groups at first, and stays out if the rest are still infeasible.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from almdsl.derive.plan import make_plan
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.lower.degrees import degrees
from almdsl.lower.interpret import bounds_and_start
from almdsl.lower.model import Model, Numbers
from almdsl.native.library import Library, Workspace
from almdsl.native.options import Options
from almdsl.native.structures import STARTS, STATUSES, SUMMARY
from almdsl.results.layout import Layout
from almdsl.results.subject import Subject

# The search is limited by counts, so that it names the same set everywhere. Work is iterations
# times the size of the workspace; this much takes about a second.
_WORK = 500_000_000
_WORK_OF_A_CALL = 20_000
_LEAST_TRIALS = 20
_ITERATIONS = 3000
_PENALTY = 100.0  # A mild one leads straight to the least violation.
# A limit this far from its value, relative to their sizes, is unlikely to play a part.
_CLEARLY_SLACK = 1e-3

_libraries: WeakKeyDictionary[Layout, Library] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Conflict:
    """Constraints and bounds that cannot all hold, each listed by its label."""

    model: Model
    members: dict[str, Array]  # The positions of each kind.
    is_local: bool  # Some are nonlinear, so a point far from those tried might meet them all.
    is_minimal: bool  # Each is needed. If not, the search ran out of work.

    def by_block(self) -> Iterator[tuple[str, Block, Array]]:
        for kind, positions in self.members.items():
            for block in self.model.constraints if kind == "constraints" else self.model.variables:
                first, end = np.searchsorted(positions, [block.first, block.first + block.size])
                if end > first:
                    yield kind, block, positions[first:end]

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {kind: [] for kind in self.members}
        for kind, block, positions in self.by_block():
            found[kind] += map(block.label, positions.tolist())
        return found

    def to_dict(self) -> dict[str, Any]:
        return {**self.labels, "is_local": self.is_local, "is_minimal": self.is_minimal}

    def __repr__(self) -> str:
        return f"<almdsl conflict: {self.labels}>"


def _without_objective(model: Model) -> Model:
    """The objective becomes a last constraint. Every bound is finite, and differs from its partner,
    so that the plan leaves room for any choice of them."""
    count, none = model.variable_count + model.constraint_count + 1, np.zeros(0, np.intp)
    *earlier, last = model.stages
    return replace(
        model,
        lower=Numbers(np.zeros(count), none, none),
        upper=Numbers(np.ones(count), none, none),
        offsets=np.append(model.offsets, 0),
        stages=(*earlier, replace(last, end=last.end + 1)),
        region=None,
    )


class _Trials:
    """Solves with some of the limits. Limit k is the lower bound of variable k, then come the upper
    bounds, then the constraints."""

    def __init__(self, layout: Layout, options: Options, inputs: Array, point: Array) -> None:
        if layout not in _libraries:
            plan = make_plan(_without_objective(layout.model), "auto", 2, use_lanes=True)
            _libraries[layout] = Library(plan, lazy=True)
        self._point = point
        self.lower, self.upper, _ = bounds_and_start(layout.model, inputs)
        self._workspace = Workspace(_libraries[layout])
        self._workspace.inputs[:] = inputs
        self._workspace.call.time_limit = options.time_limit or np.inf
        settings = Options(max_iterations=_ITERATIONS, penalty=_PENALTY).for_engine()
        self._workspace.configure(settings | {"start": STARTS["guess"]})
        self._count = self._work = 0

    @property
    def are_spent(self) -> bool:
        return self._work > _WORK and self._count >= _LEAST_TRIALS

    def are_infeasible(self, is_kept: Array) -> bool:
        n, solution = len(self._point), self._workspace.solution
        lower = np.where(np.append(is_kept[:n], is_kept[2 * n :]), self.lower, -np.inf)
        upper = np.where(is_kept[n:], self.upper, np.inf)
        self._workspace.set_bounds(np.append(lower, -np.inf), np.append(upper, np.inf))
        solution[SUMMARY["size"] :][:n] = self._point
        self._workspace.library.solve(self._workspace)
        iterations = int(solution[SUMMARY["inner_iterations"]]) + 1
        self._work += iterations * self._workspace.library.real_count + _WORK_OF_A_CALL
        self._count += 1
        return STATUSES[int(solution[SUMMARY["status"]])] == "infeasible"


def _slack_limits(trials: _Trials, values: Array, typical: Array) -> Array:
    n = len(typical)
    margin = _CLEARLY_SLACK * np.abs(values) + np.append(_CLEARLY_SLACK * typical, 0 * values[n:])
    is_above, is_below = values - trials.lower > margin, trials.upper - values > margin
    return np.flatnonzero(np.concatenate([is_above[:n], is_below[:n], (is_above & is_below)[n:]]))


def find_conflict(
    problem: Subject, options: Options, inputs: Array, solution: Array
) -> Conflict | None:
    """`solution` is that of a solve that ended as infeasible.

    None if, without the objective, the limits are not found to be infeasible.
    """
    if problem.program.pairs:  # The limits of a pair cannot be left out one by one.
        return None
    written, layout = problem.model, problem.layout(options)
    model, n = layout.model, layout.model.variable_count
    point, bodies, typical = (
        solution[layout.whole(name)] for name in ("variables", "constraints", "typical_sizes")
    )
    values = np.append(point, bodies)
    trials = _Trials(layout, options, inputs, point)
    has_lower, has_upper = np.isfinite(trials.lower), np.isfinite(trials.upper)
    is_kept = np.concatenate([has_lower[:n], has_upper[:n], (has_lower | has_upper)[n:]])
    # What defines an auxiliary always holds, and is never named.
    is_written = np.arange(n) < model.written_variables
    is_written = np.r_[is_written, is_written, np.arange(len(bodies)) < model.written_constraints]
    if not trials.are_infeasible(is_kept):
        return None

    def takes_out(group: Array) -> bool:
        is_kept[group] = False
        is_kept[group] = is_needed = not trials.are_infeasible(is_kept)
        return not is_needed

    def still_kept(group: Array) -> Array:
        return np.asarray(group[is_kept[group] & is_written[group]])

    takes_out(still_kept(_slack_limits(trials, values, typical)))
    kinds = {"lower_bounds": 0, "upper_bounds": n, "constraints": 2 * n}
    groups = [
        still_kept(first + np.arange(block.first, block.first + block.size))
        for kind, first in kinds.items()
        for block in (model.constraints if kind == "constraints" else model.variables)
    ]
    # Whole declarations go first, and the largest of them, which keeps the answer short.
    pending = sorted(filter(len, groups), key=len, reverse=True)
    tried = 0
    while tried < len(pending) and not trials.are_spent:
        group, tried = pending[tried], tried + 1
        if not takes_out(group) and len(group) > 1:
            pending += reversed(np.array_split(group, 2))
    ends = np.split(is_kept & is_written, [n, 2 * n])
    members = {kind: np.flatnonzero(ends[k]) for k, kind in enumerate(kinds)}
    members = {"constraints": members.pop("constraints"), **members}
    is_local = bool((degrees(written)[members["constraints"]] > 1).any())
    return Conflict(model, members, is_local, is_minimal=tried == len(pending))
