"""What is wrong with a model's equations: too many, too few, or some that depend on each other."""

from typing import Any, NamedTuple

import casadi
import numpy as np

from almdsl.derive.blocks import decomposed
from almdsl.derive.patterns import Pattern
from almdsl.derive.symbolic import unrolled
from almdsl.ir.columns import Array
from almdsl.lower.interpret import bounds_and_start
from almdsl.lower.model import Model
from almdsl.results.subject import Subject
from almdsl.workload import heavy_work

# Every operation is written out, so there is a limit on their number. Where there is an objective,
# the equations are less often at fault.
_MOST_OPERATIONS, _MOST_WITH_OBJECTIVE = 300_000, 30_000
_CANCELLED = 1e-6  # Rows are dependent if a sum of them leaves this share of each column's terms.
_DAMPING, _ROUNDS = 1e-13, 4


class Part(NamedTuple):
    """Positions of some equations, and of the variables in them."""

    constraints: Array
    variables: Array


class Structure(NamedTuple):
    """Equations are the equality constraints. A variable whose bounds agree is a constant."""

    degrees_of_freedom: int
    overdetermined: Part
    underdetermined: Part  # Empty if an objective or a complementarity pair may settle them.
    dependent: list[Array]  # Groups of equations.

    def to_dict(self, problem: Subject) -> dict[str, Any]:
        rows, columns = problem.constraints.labels(), problem.variables.labels()

        def named(part: Part) -> dict[str, list[str]]:
            return {
                "constraints": [rows[k] for k in part.constraints],
                "variables": [columns[k] for k in part.variables],
            }

        return {
            "degrees_of_freedom": self.degrees_of_freedom,
            "overdetermined": named(self.overdetermined),
            "underdetermined": named(self.underdetermined),
            "dependent": [[rows[k] for k in group] for group in self.dependent],
        }


def structure_of(problem: Subject, point: Array | None, inputs: Array) -> Structure | None:
    """At a point, or else the start. None for a model with no equations, or one too large."""
    model, count = problem.model, problem.model.variable_count
    lower, upper, start = bounds_and_start(model, inputs)
    takes_part = np.append(lower[:count] != upper[:count], lower[count:] == upper[count:])
    if not takes_part[count:].any() or np.isnan(inputs).any() or _is_too_large(model):
        return None
    point = np.clip(start if point is None else point, lower[:count], upper[:count])
    with heavy_work():
        variables, parameters, slots = unrolled(model)
        bodies = slots[model.first_constraint : -1, 0]
        jacobian = casadi.jacobian(bodies, variables).T
        found = casadi.Function("jacobian", [variables, parameters], [jacobian])(point, inputs)
    pattern, entries = Pattern.from_casadi(found.sparsity()), np.array(found.nonzeros())
    _, is_over, is_under = decomposed(pattern, takes_part)
    is_under &= model.objective is None and not problem.program.pairs
    is_kept = (takes_part & ~is_over)[count:]
    is_kept[pattern.rows[takes_part[pattern.columns] & ~np.isfinite(entries)]] = False
    own = is_kept[pattern.rows] & takes_part[pattern.columns] & (entries != 0)
    with np.errstate(all="ignore"):
        groups = _dependent_rows(pattern.rows[own], pattern.columns[own], entries[own])
    flat = np.setdiff1d(np.flatnonzero(is_kept), pattern.rows[own])
    return Structure(
        int(takes_part[:count].sum() - takes_part[count:].sum()),
        Part(np.flatnonzero(is_over[count:]), np.flatnonzero(is_over[:count])),
        Part(np.flatnonzero(is_under[count:]), np.flatnonzero(is_under[:count])),
        [*groups, *flat[:, None]],
    )


def _is_too_large(model: Model) -> bool:
    operations = sum(family.members * len(family.formula.steps) for family in model.families)
    limit = _MOST_WITH_OBJECTIVE if model.objective else _MOST_OPERATIONS
    return operations + len(model.linear.columns) + model.variable_count > limit


def _dependent_rows(rows: Array, columns: Array, entries: Array) -> list[Array]:
    """Inverse iteration suggests a sum of rows. The test of it is the same in any units."""
    if not len(entries):
        return []
    height, width = int(rows.max()) + 1, int(columns.max()) + 1
    for _ in range(_ROUNDS):
        for owners in (rows, columns):
            entries = entries / np.bincount(owners, np.abs(entries))[owners]
    matrix = casadi.DM.triplet(rows.tolist(), columns.tolist(), casadi.DM(entries), height, width)
    system = casadi.blockcat(
        casadi.DM.eye(width), matrix.T, matrix, -_DAMPING * casadi.DM.eye(height)
    )
    solver = casadi.Linsol("rows", "ldl", system.sparsity())
    weights = np.random.default_rng(0).uniform(1, 2, height) * (np.bincount(rows) > 0)
    for _ in range(_ROUNDS):
        weights = solver.solve(system, np.append(np.zeros(width), weights)).full()[width:, 0]
        weights /= np.abs(weights).max()
    groups, is_grouped = [], np.zeros(height, bool)
    for least in (1e-3, 1e-6, 1e-9):
        own = (np.abs(weights[rows]) > least) & ~is_grouped[rows]
        terms, labels = (weights[rows] * entries)[own], _components(rows[own], columns[own])
        left = np.abs(np.bincount(columns[own], terms))
        fails = (left > _CANCELLED * np.bincount(columns[own], np.abs(terms)))[columns[own]]
        for label in np.setdiff1d(labels, labels[fails]):
            groups.append(np.unique(rows[own][labels == label]))
            is_grouped[groups[-1]] = True
    return groups


def _components(rows: Array, columns: Array) -> Array:
    """For each entry, the least row that a chain of shared columns leads to."""
    least = np.arange(rows.max(initial=0) + 1)
    while True:
        of_columns = np.full(columns.max(initial=0) + 1, len(least))
        np.minimum.at(of_columns, columns, least[rows])
        if np.array_equal(of_columns[columns], least[rows]):
            return np.asarray(least[rows])
        np.minimum.at(least, least[rows], of_columns[columns])
        np.minimum.at(least, rows, of_columns[columns])
        least = least[least]
