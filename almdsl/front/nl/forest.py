"""All the expressions of a file, in one set of arrays. An operator is followed by its operands."""

from functools import cached_property

import numpy as np

from almdsl.front.nl.operators import DIVIDE, MINUS, NEGATE, PLUS, SUM, TIMES
from almdsl.ir.columns import Array, ranks

# The codes of leaves. A shared one stands for the value of another tree.
NUMBER, VARIABLE, SHARED, INPUT = -1, -2, -3, -4
# A longer sum inside a nonlinear function becomes a tree of its own, and so does what lies deeper.
_MOST_ADDENDS = 12
_DEEPEST = 200


class Forest:
    """`numbers` has a leaf's value, variable, tree or input, and `roots` each tree's first node."""

    def __init__(self, codes: Array, arities: Array, numbers: Array, roots: Array) -> None:
        self.codes, self.arities, self.numbers, self.roots = codes, arities, numbers, roots
        count = len(codes)
        # With h the operands that are still awaited at a node, its own operands begin where
        # h + arity - 1, ..., h are next awaited, and it has ended where h - 1 are.
        awaited = np.append(0, np.cumsum(arities - 1)) + len(roots)
        keys = np.sort(awaited * (count + 1) + np.arange(count + 1))

        def next_with(wanted: Array, after: Array) -> Array:
            least = wanted * (count + 1)
            return np.asarray(keys[np.searchsorted(keys, least + after + 1)] - least)

        operators = np.flatnonzero(arities)
        self.ends = np.arange(1, count + 1)
        self.ends[operators] = next_with(awaited[operators] - 1, operators)
        owners, places = ranks(arities)
        operands = np.where(places == 0, owners + 1, self.ends[owners + 1])
        later = np.flatnonzero(places > 1)
        wanted = awaited[owners[later] + 1] - places[later]
        operands[later] = next_with(wanted, owners[later])
        self.parents, self.places = np.arange(count), np.zeros(count, dtype=np.intp)
        self.parents[operands], self.places[operands] = owners, places

    @cached_property
    def trees(self) -> Array:
        """The tree of each node."""
        return np.repeat(np.arange(len(self.roots)), self.ends[self.roots] - self.roots)

    @cached_property
    def _sums(self) -> tuple[Array, Array, Array]:
        """Which nodes are linear operations, the largest sum that each is in, and its weight."""
        codes, numbers = self.codes, self.numbers
        is_linear = (codes == PLUS) | (codes == MINUS) | (codes == NEGATE) | (codes == SUM)
        above = codes[self.parents]
        weights = np.where((above == NEGATE) | ((above == MINUS) & (self.places == 1)), -1.0, 1.0)
        is_factor = (codes == NUMBER) & np.isfinite(numbers)
        nodes = np.flatnonzero((codes == TIMES) | (codes == DIVIDE))
        lefts, rights, is_product = nodes + 1, self.ends[nodes + 1], codes[nodes] == TIMES
        by_left = is_product & is_factor[lefts]
        factors, scaled = np.where(by_left, lefts, rights), np.where(by_left, rights, lefts)
        scales = np.where(is_product, numbers[factors], 1 / numbers[factors])
        holds = is_factor[factors] & np.isfinite(scales)
        is_linear[nodes[holds]] = True
        weights[scaled[holds]], weights[factors[holds]] = scales[holds], 0.0
        weights[self.roots] = 1.0
        steps = np.where(is_linear[self.parents], self.parents, np.arange(len(codes)))
        return is_linear, *_climb(steps, weights, np.multiply)

    def terms(self) -> tuple[Array, Array]:
        """Each tree as a weighted sum of nodes that are not sums: those, and their weights."""
        is_linear, tops, weights = self._sums
        nodes = np.flatnonzero(~is_linear & (self.parents[tops] == tops) & (weights != 0))
        return nodes, weights[nodes]

    def in_small_terms(self) -> "Forest":
        """With long inner sums and deep parts moved to new trees, which follow the others."""
        is_linear, tops, weights = self._sums
        is_root = self.parents == np.arange(len(tops))
        addends = np.bincount(tops[~is_linear & (weights != 0)], minlength=len(tops))
        is_opened = is_root | (addends > _MOST_ADDENDS)
        is_nested = ~is_opened[tops]
        depths = _climb(self.parents, is_nested.astype(np.intp), np.add)[1]
        is_deep = is_nested & (depths % _DEEPEST == 0) & (self.arities > 0)
        is_moved = (is_opened | is_deep) & ~is_root
        return self._moving(is_moved) if is_moved.any() else self

    def _moving(self, is_moved: Array) -> "Forest":
        nodes, moved = np.arange(len(is_moved)), np.flatnonzero(is_moved)
        added = len(self.roots) + np.arange(len(moved))
        trees = self.trees.copy()
        trees[moved] = added
        trees = trees[_climb(np.where(is_moved, nodes, self.parents), nodes * 0, np.add)[0]]
        # A shared leaf takes the place of each node that is moved.
        trees = np.append(trees, trees[self.parents[moved]])
        order = np.lexsort((np.append(nodes, moved), trees))
        return Forest(
            np.append(self.codes, np.full(len(moved), SHARED))[order],
            np.append(self.arities, np.zeros_like(moved))[order],
            np.append(self.numbers, added)[order],
            np.flatnonzero(np.diff(trees[order], prepend=-1)),
        )


def _climb(steps: Array, values: Array, combine: np.ufunc) -> tuple[Array, Array]:
    """Where the steps from each node lead, and the values on the way combined.

    The last node of a way steps to itself, and has a neutral value. Each round doubles the steps.
    """
    while not np.array_equal(further := steps[steps], steps):
        steps, values = further, combine(values, values[steps])
    return steps, values
