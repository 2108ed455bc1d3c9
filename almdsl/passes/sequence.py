"""The passes, in the order in which they run."""

from collections.abc import Callable

import numpy as np

from almdsl.ir.program import Program
from almdsl.passes.angles import square_angles
from almdsl.passes.complements import pair_complements
from almdsl.passes.kinks import smooth_kinks
from almdsl.passes.linear_rows import find_linear_rows
from almdsl.passes.long_sums import lift_long_sums
from almdsl.passes.recovery import Method, Recovery, Rewritten
from almdsl.passes.signed_roots import invert_signed_roots
from almdsl.passes.switches import bend_switches
from almdsl.workload import heavy_work

PASSES: tuple[Callable[[Program, Method], Rewritten], ...] = (
    pair_complements,
    bend_switches,
    invert_signed_roots,
    square_angles,
    smooth_kinks,
    lift_long_sums,
    find_linear_rows,
)
# These make pairs, or steep functions, which another solver is better off without.
_FOR_OWN_METHODS = bend_switches, invert_signed_roots, square_angles
ANOTHER_SOLVER = Method("another solver", 2)


def run_passes(program: Program, method: Method) -> Rewritten:
    """A pass that finds nothing to do hands on the very program that it got."""
    recovery = Recovery()
    with heavy_work(), np.errstate(all="ignore"):
        for rewrite in PASSES:
            if method == ANOTHER_SOLVER and rewrite in _FOR_OWN_METHODS:
                continue
            program, own = rewrite(program, method)
            recovery = recovery.then(own)
    return Rewritten(program, recovery)
