"""Make expressions over whole index sets from a forest: one for each formula that it repeats.

Each tree is a weighted sum of terms. Terms with the same *skeleton*, which is their operators and
the kinds of their leaves, differ only in a table of numbers.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from almdsl.front.graph.vectorise import column_or_number
from almdsl.front.nl.forest import INPUT, NUMBER, SHARED, VARIABLE, Forest
from almdsl.front.nl.operators import OPERATORS, POWER
from almdsl.front.nl.segments import Entries
from almdsl.ir import algebra
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array, ranks
from almdsl.ir.expressions import Operand, Read
from almdsl.ir.members import Members, Progression

_UNUSED = -1
_LINEAR = -1  # The skeleton of a variable by itself.
_LARGEST_SIMPLE_POWER = 100


class Rows(NamedTuple):
    """Each row is the sum of at most one tree and of some linear terms."""

    size: int
    forest: Forest
    tree_rows: Array
    linear: Entries


def row_values(
    source: Rows, wanted: Array, sizes: Sequence[int], positions: dict[int, Array]
) -> list[Operand]:
    """The `wanted` rows, as values with these numbers of rows.

    `positions` has, for `VARIABLE` and any `INPUT`, where each one is in the program.
    """
    forest = source.forest.in_small_terms()
    written, added = source.size, len(forest.roots) - len(source.tree_rows)
    tree_rows = np.append(source.tree_rows, written + np.arange(added))
    # Each row that is needed gets a place in a value. The levels of shared trees come first.
    values, places = np.full((2, written + added), _UNUSED)
    values[wanted] = 0
    levels = _levels(forest, values[tree_rows] != _UNUSED)
    shared = np.flatnonzero(levels != _UNUSED)
    shared = shared[np.argsort(levels[shared], kind="stable")]
    level_sizes = np.bincount(levels[shared]).tolist()
    needed = np.append(tree_rows[shared], wanted)
    values[needed], places[needed] = ranks(np.array([*level_sizes, *sizes], dtype=np.intp))

    formulas = _Formulas(forest, levels, places[tree_rows], positions)
    nodes, weights = forest.terms()
    is_variable = forest.codes[nodes] == VARIABLE
    linear = source.linear
    rows = np.append(tree_rows[forest.trees[nodes]], linear.rows)
    weights = np.append(weights, linear.weights)
    skeletons = np.full(len(rows), _LINEAR)
    skeletons[np.flatnonzero(~is_variable)] = formulas.skeletons(nodes[~is_variable])
    # A linear term has its variable in place of its node.
    nodes[is_variable] = forest.numbers[nodes[is_variable]]
    nodes = np.append(nodes, linear.variables)

    kept = np.flatnonzero((values[rows] != _UNUSED) & (weights != 0))
    kept = kept[np.lexsort((places[rows[kept]], skeletons[kept], values[rows[kept]]))]
    groups: list[list[Array]] = [[] for _ in (*level_sizes, *sizes)]
    for group in _runs(kept, values[rows[kept]], skeletons[kept]):
        groups[values[rows[group[0]]]].append(group)
    results = []
    for size, own in zip((*level_sizes, *sizes), groups):
        addends = []
        for group in own:
            make = formulas.read if skeletons[group[0]] == _LINEAR else formulas.expression
            terms = algebra.multiply(column_or_number(weights[group]), make(nodes[group]))
            addends.append(algebra.total(terms, places[rows[group]], size))
        if len(formulas.levels) < len(level_sizes):
            formulas.define(algebra.add(addends), size)
        else:
            results.append(algebra.add(addends))
    return results


def _runs(items: Array, *keys: Array) -> list[Array]:
    """The items, split wherever one of their keys changes."""
    changes = np.flatnonzero(np.any(np.diff(keys), axis=0)) + 1
    return [items[a:b] for a, b in pairwise([0, *changes.tolist(), len(items)]) if a < b]


def _levels(forest: Forest, is_wanted: Array) -> Array:
    """For each tree that the wanted ones share, a number above those of the trees that it reads."""
    reads = np.flatnonzero(forest.codes == SHARED)
    readers, read = forest.trees[reads], forest.numbers[reads].astype(np.intp)
    levels = np.full(len(is_wanted), _UNUSED)
    levels[read[is_wanted[readers]]] = 0
    is_inner = ~is_wanted[readers]
    if not is_inner.any():
        return levels
    operands: dict[int, list[int]] = {}
    for reader, operand in zip(readers[is_inner].tolist(), read[is_inner].tolist()):
        operands.setdefault(reader, []).append(operand)
    found: dict[int, int] = {}
    pending = np.flatnonzero(levels == 0).tolist()
    while pending:
        if pending[-1] in found:
            pending.pop()
        elif unknown := [tree for tree in operands.get(pending[-1], ()) if tree not in found]:
            pending += unknown
        else:
            tree = pending.pop()
            found[tree] = 1 + max(map(found.__getitem__, operands.get(tree, ())), default=-1)
    levels[list(found)] = list(found.values())
    return levels


class _Formulas:
    """`tree_levels` and `tree_places` say where the value of each shared tree is."""

    def __init__(
        self, forest: Forest, tree_levels: Array, tree_places: Array, positions: dict[int, Array]
    ) -> None:
        self._forest, self._tree_places, self._positions = forest, tree_places, positions
        self.levels: list[Operand] = []
        codes, numbers = forest.codes, forest.numbers
        details = forest.arities.copy()
        details[codes == SHARED] = tree_levels[numbers[codes == SHARED].astype(np.intp)]
        # A square must not share a formula with a cube, since each becomes a product.
        is_exponent = (codes == NUMBER) & (codes[forest.parents] == POWER) & (forest.places == 1)
        exponents = np.flatnonzero(is_exponent & (np.abs(numbers) <= _LARGEST_SIMPLE_POWER))
        halves = 2 * (numbers[exponents] + _LARGEST_SIMPLE_POWER + 1)
        details[exponents] = np.where(halves % 1 == 0, halves, 0)
        self._lines = np.column_stack([codes, details]).astype(np.int32)

    def skeletons(self, nodes: Array) -> list[int]:
        """A number for each node, the same where their skeletons are."""
        text, width = self._lines.tobytes(), 2 * self._lines.itemsize
        known: dict[bytes, int] = {}
        stretches = zip((width * nodes).tolist(), (width * self._forest.ends[nodes]).tolist())
        return [known.setdefault(text[start:end], len(known)) for start, end in stretches]

    def define(self, value: Operand, size: int) -> None:
        members = Members([Progression(0.0, 1.0, size)])
        block = Block(f"%shared{len(self.levels) + 1}", None, members, 0)
        self.levels.append(algebra.defined(block, None, value))

    def read(self, numbers: Array, code: int = VARIABLE) -> Read:
        positions = self._positions[code][numbers]
        return Read(positions.item() if len(positions) == 1 else positions, code == VARIABLE)

    def expression(self, nodes: Array) -> Any:
        """With a row for each of these nodes, which have one skeleton."""
        forest, stack = self._forest, []
        lines = self._lines[nodes[0] : forest.ends[nodes[0]]].tolist()
        for offset, (code, detail) in reversed(list(enumerate(lines))):
            if code == NUMBER:
                stack.append(column_or_number(forest.numbers[nodes + offset]))
            elif code in (VARIABLE, INPUT):
                stack.append(self.read(forest.numbers[nodes + offset].astype(np.intp), code))
            elif code == SHARED:
                trees = forest.numbers[nodes + offset].astype(np.intp)
                stack.append(algebra.take(self.levels[detail], self._tree_places[trees]))
            else:
                stack[-detail:] = [OPERATORS[code].build(*reversed(stack[-detail:]))]
        return stack[0]
