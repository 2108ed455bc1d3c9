"""Give a long sum inside a nonlinear function a variable of its own.

f(s) with s a sum in k variables has a Hessian with a dense block of k by k. With an auxiliary t = s
it has one entry, and the Jacobian one more row of k.
"""

import math
from collections import defaultdict
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from almdsl.ir import algebra
from almdsl.ir.columns import Array
from almdsl.ir.expressions import (
    Apply,
    Definition,
    Expression,
    Merge,
    Named,
    Operand,
    Reduce,
    Take,
    count_of,
    varies,
)
from almdsl.ir.program import Program
from almdsl.ir.reads import Reads, reads_of
from almdsl.ir.walk import in_order, rewriting
from almdsl.passes.auxiliaries import Auxiliaries
from almdsl.passes.pushes import is_stepwise
from almdsl.passes.recovery import Method, Rewritten

# Below this many variables a dense block costs little.
FEWEST_VARIABLES = 400
# Where a variable is in d sums, the auxiliaries make dense blocks of d by d. They must be this many
# times narrower than those they replace.
LEAST_GAIN = 4
# Shared parts make many a short sum look long. Finding out may visit each node so many times.
_VISITS = 10
_FEW_TERMS = 12  # A sum over more rows than this is always looked into.


class _LongSum(NamedTuple):
    rows: Array  # Those of the node that have many terms.
    width: int  # The variables of the longest row.
    reads: Reads  # Of all those rows.


def lift_long_sums(program: Program, method: Method) -> Rewritten:
    # Order 1 has no Hessian, and an auxiliary would put the model in another of the paper's
    # classes.
    if method.name != "auto" or method.order < 2 or program.variable_count < FEWEST_VARIABLES:
        return Rewritten(program)
    nodes = in_order(program.expressions(), lambda node: not _may_be_long(node))
    nodes = list(filter(_may_be_long, nodes))
    chosen = _worthwhile(_long_sums(nodes, _curved(nodes)), program.variable_count)
    return _lifted(program, chosen) if chosen else Rewritten(program)


def _may_be_long(node: Expression) -> bool:
    return node.varies and node.size * node.terms >= FEWEST_VARIABLES


def _is_sum(node: Expression) -> bool:
    return isinstance(node, Apply | Reduce) and node.name == "add"


def _term_counts(node: Expression, known: dict[Expression, Any]) -> Any:
    """About how many terms each row has, seen as a sum."""

    def of(operand: Operand) -> Any:
        if not isinstance(operand, Expression) or not operand.varies:
            return 0.0
        return known.get(operand, float(operand.terms * (operand.size if _is_sum(operand) else 1)))

    counts = list(map(of, node.operands))
    if isinstance(node, Reduce) and node.name == "add":
        return algebra.total(np.resize(counts[0], len(node.owners)), node.owners, node.count)
    if isinstance(node, Take):
        return algebra.take(counts[0], node.rows)
    if isinstance(node, Merge):
        return algebra.merge(list(zip(counts, node.rows)), node.count)
    is_linear = _is_sum(node) or not any(
        _partners(node, k, set()) for k in range(len(counts)) if varies(node.operands[k])
    )
    if is_linear:
        return np.minimum(algebra.add(counts), 1e12)
    return reduce(np.maximum, counts) if isinstance(node, Apply) else float(node.terms)


def _long_sums(nodes: list[Expression], curved: set[Expression]) -> dict[Expression, _LongSum]:
    """A sum that is found counts as its auxiliaries in those around it."""
    found: dict[Expression, _LongSum] = {}
    counts: dict[Expression, Any] = {}
    work_left = _VISITS * len(nodes) + 50_000
    for node in nodes:
        if node not in curved:
            continue
        counts[node] = terms = _term_counts(node, counts)
        if not _is_sum(node) or np.max(terms) < FEWEST_VARIABLES:
            continue
        if work_left < 0 and not (isinstance(node, Reduce) and len(node.owners) > _FEW_TERMS):
            continue
        terms = np.broadcast_to(terms, max(node.count, 1))
        longest = reads_of(node, np.array([terms.argmax()]), found.__contains__)
        width = len(longest.variables) + sum(map(len, longest.opaque.values()))
        work_left -= longest.work
        # With as many terms as pairs of variables, the sum's own Hessian is likely to be dense.
        is_dense = isinstance(node, Reduce) and terms.max() * LEAST_GAIN >= width**2 / 2
        if width < FEWEST_VARIABLES or is_dense:
            counts[node] = np.minimum(terms, width) if node.count > 1 else float(width)
            continue
        rows = np.flatnonzero(terms >= FEWEST_VARIABLES)
        reads = longest if len(rows) == 1 else reads_of(node, rows, found.__contains__)
        found[node] = _LongSum(rows, width, reads)
        counts[node] = np.where(terms >= FEWEST_VARIABLES, 1.0, terms) if node.count > 1 else 1.0
    return found


def _curved(nodes: list[Expression]) -> set[Expression]:
    """Those whose gradient meets many others in the Hessian.

    One in a branch is left out, since an auxiliary's constraint would need its value everywhere.
    So is one in a step function, which has no slope.
    """
    may_be_long = set(nodes)
    partners: dict[Expression, float] = defaultdict(float)
    in_branch: set[Expression] = set()
    for node in reversed(nodes):
        is_select = isinstance(node, Apply) and node.name == "select"
        for place, operand in enumerate(node.operands):
            if isinstance(operand, Expression) and operand in may_be_long:
                partners[operand] += partners[node] + _partners(node, place, may_be_long)
                if is_select or is_stepwise(node) or node in in_branch:
                    in_branch.add(operand)
    many = {node for node in nodes if partners[node] >= FEWEST_VARIABLES}
    return many - in_branch


def _partners(node: Expression, place: int, may_be_long: set[Expression]) -> float:
    """About how many variables the node pairs this operand's with, in second derivatives."""
    if isinstance(node, Take | Merge | Named | Definition):
        return 0
    if not isinstance(node, Apply | Reduce):
        return math.inf
    if node.name in ("add", "neg"):
        return 0
    if not isinstance(node, Apply) or (node.name, place) not in (
        ("mul", 0),
        ("mul", 1),
        ("div", 0),
    ):
        return math.inf
    other = node.operands[1 - place]
    if not varies(other):
        return 0
    if other in may_be_long:
        return math.inf
    # A sum that serves many rows meets the variables of them all.
    own = node.operands[place]
    while isinstance(own, Take | Named):
        own = own.operands[0]
    return max(count_of(other), 1) / max(count_of(own), 1)


def _worthwhile(sums: dict[Expression, _LongSum], count: int) -> dict[Expression, _LongSum]:
    """A sum around another was found on the assumption that this is lifted."""
    sums_of_variable = np.zeros(count if sums else 0)
    for rows, width, reads in sums.values():
        read = len(reads.variables) + sum(map(len, reads.opaque.values()))
        sums_of_variable[reads.variables] += len(rows) * width / read
    chosen: dict[Expression, _LongSum] = {}
    for node, found in sums.items():
        variables = found.reads.variables
        overlap = sums_of_variable[variables].mean() if len(variables) else 0
        if overlap * LEAST_GAIN <= found.width and chosen.keys() >= found.reads.opaque.keys():
            chosen[node] = found
    return chosen


def _lifted(program: Program, chosen: dict[Expression, _LongSum]) -> Rewritten:
    auxiliaries = Auxiliaries(program, "sum")

    def replace(node: Expression, rebuilt: Expression) -> Operand:
        if node not in chosen:
            return rebuilt
        long, count = chosen[node].rows, max(node.count, 1)
        if len(long) == count:
            return auxiliaries.equal_to(rebuilt, count, node.span)
        short = np.delete(np.arange(count), long)
        auxiliary = auxiliaries.equal_to(algebra.take(rebuilt, long), len(long), node.span)
        return algebra.merge([(auxiliary, long), (algebra.take(rebuilt, short), short)], count)  # type: ignore[no-any-return]

    return auxiliaries.finish(rewriting(program.expressions(), replace))
