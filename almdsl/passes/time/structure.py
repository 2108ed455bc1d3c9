"""What a program in continuous time is made of, whatever the mesh."""

from collections.abc import Iterator

import numpy as np

from almdsl.ir import algebra
from almdsl.ir.blocks import block_at
from almdsl.ir.expressions import Apply, Expression, Fetch, Operand, Read, Reduce
from almdsl.ir.operations import COMPARISONS
from almdsl.ir.program import Constraints, Part, Program
from almdsl.ir.time import ALGEBRAIC, CLOCK, CONTROL, STATE, TIMELESS, Functional, Rate, Time
from almdsl.ir.walk import in_order
from almdsl.passes.time.expansion import rows_of

# These are linear in each piece.
_KEEP_DEGREE = ("add", "neg", "abs", "min", "max", "hinge", "select")


def time_in(program: Program) -> Time:
    assert program.time is not None
    return program.time


def members_of(statement: Constraints, part: Part) -> np.ndarray:
    return np.atleast_1d(np.arange(statement.block.size)[part.members])


def less_limit(equation: Constraints, part: Part) -> Operand:
    """A part of an equation, as a value that is zero where it holds."""
    limit = equation.lower[0].value
    if algebra.is_number(limit, 0):
        return part.value
    own = algebra.take(limit, members_of(equation, part) % rows_of(limit))
    return algebra.subtract(part.value, own)  # type: ignore[no-any-return]


def paths(program: Program) -> Iterator[tuple[Constraints, Part]]:
    """The parts of constraints that vary with time."""
    for statement in program.statements:
        for part in statement.body if isinstance(statement, Constraints) else ():
            if time_in(program).phases_of(part.value) is not None:
                yield statement, part  # type: ignore[misc]


def functionals(program: Program, name: str) -> list[Functional]:
    nodes = in_order(program.expressions(), lambda node: not node.varies)
    return [node for node in nodes if isinstance(node, Functional) and node.name == name]


def switching_controls(program: Program) -> list[str]:
    """The controls that the model is linear in. By Pontryagin's principle such a one jumps between
    its limits, or else is singular; and collocation would let it chatter from node to node."""
    time = time_in(program)
    degrees: dict[Expression, set[str]] = {}  # The controls that each node reads.
    refused: set[str] = set()
    for node in in_order(program.expressions(), lambda node: not node.varies):
        own = [degrees.get(o, set()) for o in node.operands if isinstance(o, Expression)]
        degrees[node] = reads = set[str]().union(*own)
        if isinstance(node, Read) and time.role_of(node) == CONTROL:
            reads.add(block_at(program.variables, int(np.ravel(node.positions)[0])).name)
        elif isinstance(node, Functional):
            degrees[node] = set()
        elif reads and isinstance(node, Apply | Reduce | Fetch):
            refused |= _bent_by(node, degrees)
    controls = [block.name for block in program.variables if time.role(block) == CONTROL]
    for statement, part in paths(program):
        roles = time.reads(part.value)
        if statement.block.name in time.equations and not roles & {Rate, ALGEBRAIC}:
            # It holds at every node, so the controls need a value at each.
            assert isinstance(part.value, Expression)
            refused |= degrees[part.value] or set(controls)
    return [name for name in controls if name not in refused]


def _bent_by(node: Apply | Reduce | Fetch, reads: dict[Expression, set[str]]) -> set[str]:
    name = getattr(node, "name", "")
    own = [reads.get(o, set()) if isinstance(o, Expression) else set() for o in node.operands]
    if name in _KEEP_DEGREE or name in COMPARISONS:
        return set()
    if name == "mul" and len(own) == 2:
        return own[0] & own[1]
    return own[1] if name == "div" else reads[node]


def step_tests(program: Program) -> list[Expression]:
    """Values that change, by a step, where the model has a kink or a jump in time or a state."""
    time, tests = time_in(program), list[Expression]()
    for node in in_order(program.expressions(), lambda node: not node.varies):
        if not isinstance(node, Apply) or time.phases_of(node) is None:
            continue
        if node.name in (*COMPARISONS, "floor", "ceil", "sign"):
            test = node
        elif node.name in ("abs", "min", "max", "hinge"):
            test = algebra.apply(">=", *(*node.operands, 0.0)[:2])
        elif node.name == "mod":
            test = algebra.apply("floor", algebra.divide(*node.operands))
        else:
            continue
        if time.reads(test) <= {TIMELESS, CLOCK, STATE}:
            tests.append(test)
    return tests
