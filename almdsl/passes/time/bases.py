"""Polynomials on one interval, whose own time runs from 0 to 1."""

import math
from functools import cache

import numpy as np

from almdsl.ir.columns import Array

_ROUNDING = 1e-12


def legendre(at: Array, count: int) -> tuple[Array, Array]:
    """The values and slopes of the first Legendre polynomials, with a line for each time."""
    x = 2 * at - 1
    values, slopes = np.ones((count + 1, len(at))), np.zeros((count + 1, len(at)))
    values[1], slopes[1] = x, 2
    for n in range(1, count - 1):
        values[n + 1] = ((2 * n + 1) * x * values[n] - n * values[n - 1]) / (n + 1)
        slopes[n + 1] = slopes[n - 1] + 2 * (2 * n + 1) * values[n]
    return values[:count].T, slopes[:count].T


@cache
def radau(degree: int) -> tuple[Array, Array]:
    """The nodes and weights of Radau's rule that includes the end, as in the method Radau IIA.

    The other nodes are the zeros of a Jacobi polynomial: the eigenvalues of its recurrence.
    """
    n = np.arange(degree - 1)
    beside = np.sqrt(n * (n + 1))[1:] / (2 * n[1:] + 1)
    recurrence = np.diag(-1 / ((2 * n + 1) * (2 * n + 3)))
    recurrence[n[1:], n[:-1]] = beside
    nodes = np.append((np.linalg.eigvalsh(recurrence) + 1) / 2, 1.0)
    return nodes, np.linalg.inv(legendre(nodes, degree)[0])[0]


class Basis:
    """`modes` takes a polynomial's coefficients in this basis to those in Legendre's."""

    def __init__(self, nodes: Array, at_nodes: Array) -> None:
        self.nodes, self.size = nodes, len(nodes)
        self.modes = np.linalg.solve(legendre(nodes, self.size)[0], at_nodes)
        self.at_nodes = self.slopes(nodes)  # The differentiation matrix.

    def values(self, at: Array) -> Array:
        found = legendre(at, self.size)[0] @ self.modes
        whole = np.rint(found)  # At a node, one coefficient is read and no others.
        return np.where(np.abs(found - whole) < _ROUNDING, whole, found)

    def slopes(self, at: Array) -> Array:
        return np.asarray(legendre(at, self.size)[1] @ self.modes)


@cache
def continuous(degree: int) -> Basis:
    """For a state: its values at the start and at the nodes."""
    return Basis(np.append(0.0, radau(degree)[0]), np.eye(degree + 1))


@cache
def nodal(degree: int) -> Basis:
    """For what may jump between intervals: its values at the nodes."""
    return Basis(radau(degree)[0], np.eye(degree))


@cache
def bernstein(size: int) -> Basis:
    """A polynomial stays within the range of these coefficients, so their bounds hold throughout.
    With one coefficient it is held."""
    nodes, k = np.linspace(0, 1, size) if size > 1 else np.array([0.5]), np.arange(size)
    choices = np.array([math.comb(size - 1, own) for own in range(size)])
    return Basis(nodes, choices * nodes[:, None] ** k * (1 - nodes[:, None]) ** k[::-1])
