"""The uncertainty of a fit as small tables, for a terminal or a page."""

from contextlib import suppress

import numpy as np

from almdsl.errors import AlmdslError, counted
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.present.arrays import LISTED_BLOCKS, Table, number
from almdsl.results.fits.observations import measurements_of
from almdsl.results.fits.uncertainty import Uncertainty
from almdsl.results.outcome import Outcome

_MOST_LINES = 30
_MOST_NAMED = 8
_MOST_PAIRS = 10
_WEAKEST_LISTED = 0.5
_MODEST_VARIABLES, _MODEST_ROWS = 1_000, 100_000
_SOURCES = {
    "residuals": "the scatter of the residuals",
    "absolute_weights": "the weights, as inverse variances",
    "likelihood": "the curvature of the log-likelihood",
}


def is_modest_fit(result: Outcome) -> bool:
    """Whether its uncertainty is worth computing unasked."""
    problem = result.problem
    if not result.solved or problem.model.variable_count > _MODEST_VARIABLES:
        return False
    squares = problem.squares
    return bool(squares and squares.count <= _MODEST_ROWS and measurements_of(result))


def unasked_uncertainty(result: Outcome) -> Uncertainty | None:
    with suppress(AlmdslError):
        return Uncertainty(result) if is_modest_fit(result) else None
    return None


def uncertainty_tables(found: Uncertainty) -> dict[str, list[Table]]:
    """By heading."""
    sections = {
        "uncertainty": [Table([], _facts(found))],
        "standard errors": [Table(["", "value", "standard error", ""], _errors(found))],
        "strongest correlations": [Table([], _correlations(found))],
    }
    return {heading: tables for heading, tables in sections.items() if tables[0].rows}


def _facts(found: Uncertainty) -> list[list[str]]:
    rows = [["estimated from", _SOURCES[found.kind]]]
    if found.observations is not None:
        observed = counted(found.observations, "observation")
        rows.append(["degrees of freedom", f"{found.degrees_of_freedom:,}, of {observed}"])
    if found.degrees_of_freedom:
        rows.append(["residual standard deviation", f"{found.residual_standard_deviation:.4g}"])
    if names := found.undetermined:
        more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
        rows.append(["not determined by the data", ", ".join(names[:_MOST_NAMED]) + more])
    return rows


def _errors(found: Uncertainty) -> list[list[str]]:
    problem, at_bounds = found.problem, set(found.at_bounds)
    parts = [
        (b, found.point, found.standard_errors.flat)
        for b in problem.model.variables
        if not problem.is_along_time(b.name)
    ]
    parts += [
        (b, found.values_of(b.name), errors)
        for b, errors in found.of_defined()
        if not problem.is_along_time(b.name)
    ]
    rows = [row for part in parts[:LISTED_BLOCKS] for row in _lines(*part, at_bounds)]
    more = ["...", "", "", f"and {len(parts) - LISTED_BLOCKS:,} more"]
    return rows + [more] * (len(parts) > LISTED_BLOCKS)


def _lines(block: Block, values: Array, errors: Array, at_bounds: set[str]) -> list[list[str]]:
    values, errors = values[block.positions], errors[block.positions]
    if block.size > _MOST_LINES:
        known = errors[~np.isnan(errors)]
        extent = f"{known.min():.4g} to {known.max():.4g}" if len(known) else "-"
        remark = f"{block.size - len(known):,} not determined" * (len(known) < block.size)
        return [[block.name, f"{block.size:,} values", extent, remark]]
    rows = []
    for label, value, error in zip(block.labels(), values.tolist(), errors.tolist()):
        if np.isnan(error):
            rows.append([label, number(value), "-", "not determined"])
        elif label in at_bounds:
            rows.append([label, number(value), "-", "at its bound"])
        else:
            share = f"{100 * error / abs(value):.2g}%" if 0 < error < 0.99 * abs(value) else ""
            rows.append([label, number(value), f"{error:.4g}", share])
    return rows


def _correlations(found: Uncertainty) -> list[list[str]]:
    """An array that far outnumbers the parameters follows from them, as states and residuals do.
    Its neighbours are all but fully correlated, and would crowd out the parameters."""
    labels, matrix = found.listed(is_normalised=True, longest=2 * found.rank)
    pairs = np.argwhere(np.triu(np.abs(matrix) >= _WEAKEST_LISTED, 1)).tolist()
    pairs.sort(key=lambda pair: -abs(matrix.item(*pair)))
    return [[labels[a], labels[b], f"{matrix[a, b]:+.4f}"] for a, b in pairs[:_MOST_PAIRS]]
