"""Find the stages of a horizon in the pattern of [H J'; J -D], and order the pivots by them.

A search outwards from the first stage meets each step's constraints, and then the states that they
define. Eliminating those levels from the last one back is the Riccati recursion.
"""

import numpy as np

from almdsl.derive.patterns import Pattern
from almdsl.ir.columns import Array

_FEWEST_LEVELS = 8
_MOST_PARTS = 4
# An unknown with so many times the usual number of neighbours, such as a free final time, belongs
# to no stage.
_CROWDED = 8


def staged_order(
    rows: Array, columns: Array, count: int, is_removed: Array, is_equality: Array
) -> Array | None:
    """From one triangle's entries, of which the first `count` unknowns are variables."""
    size = len(is_removed)
    is_edge = (rows != columns) & ~is_removed[rows] & ~is_removed[columns]
    ends = rows[is_edge], columns[is_edge]
    graph = Pattern.union([ends, ends[::-1]], size, size)
    degrees = np.diff(graph.starts)
    if not degrees.any():
        return None
    is_crowded = degrees > _CROWDED * np.sort(degrees)[-1 - np.count_nonzero(degrees) // 4]
    is_next_to_fixed = np.zeros(size, dtype=bool)
    is_next_to_fixed[rows[(rows >= count) & is_removed[columns]]] = True
    levels = _levels(graph, (degrees > 0) & ~is_crowded, is_next_to_fixed)
    if levels is None or levels.max() < _FEWEST_LEVELS:
        return None
    # A control acts on several of its step's constraints, and follows them.
    is_defining = np.append(np.zeros(count, dtype=bool), is_equality)[graph.columns]
    is_defining &= levels[graph.columns] == levels[graph.rows] - 1
    is_variable = np.arange(size) < count
    levels -= is_variable & (np.bincount(graph.rows[is_defining], minlength=size) > 1)
    levels[degrees == 0], levels[is_crowded] = levels.max() + 1, -2
    # Within a level, those that reach furthest back come first.
    place = np.argsort(np.lexsort((is_variable, -levels)))
    reach = place.copy()
    np.minimum.at(reach, graph.rows, place[graph.columns])
    return np.lexsort((np.where(is_variable, 0, reach), is_variable, -levels))


def _levels(graph: Pattern, is_open: Array, is_next_to_fixed: Array) -> Array | None:
    """Parts that are not connected follow one another. None if there are many."""
    levels = np.full(graph.height, -1)
    for _ in range(_MOST_PARTS):
        if not is_open.any():
            return levels
        # The first variable of a part is taken to be early in time.
        from_first = _distances(graph, np.flatnonzero(is_open)[:1], is_open)
        sources = is_next_to_fixed & (from_first >= 0) & (from_first <= from_first.max() // 3)
        if not sources.any():
            from_last = _distances(graph, np.flatnonzero(from_first == from_first.max()), is_open)
            sources = from_last == from_last.max()
        own = _distances(graph, np.flatnonzero(sources), is_open)
        levels[own >= 0] = own[own >= 0] + levels.max() + 1
        is_open = is_open & (own < 0)
    return None if is_open.any() else levels


def _distances(graph: Pattern, sources: Array, is_open: Array) -> Array:
    """In plain Python: levels are too many, and too small, for NumPy to pay. -1 if out of reach."""
    distances = np.where(is_open, -1, -2)
    distances[sources] = 0
    known, queue = distances.tolist(), sources.tolist()
    starts, neighbours = graph.starts.tolist(), np.ascontiguousarray(graph.columns).data
    reachable = np.count_nonzero(distances >= -1)
    for node in queue:  # It grows as it is read.
        if len(queue) == reachable:
            break
        distance = known[node] + 1
        for other in neighbours[starts[node] : starts[node + 1]]:
            if known[other] == -1:
                known[other] = distance
                queue.append(other)
    return np.array(known).clip(-1)
