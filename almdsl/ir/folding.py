"""Put other operands into expressions, and compute at once whatever that makes constant."""

from collections.abc import Callable, Container, Sequence
from typing import Any

from almdsl.ir import algebra
from almdsl.ir.expressions import (
    Abbreviated,
    Apply,
    Component,
    Definition,
    Expression,
    Fetch,
    Function,
    Linked,
    Merge,
    Named,
    Operand,
    Reduce,
    Root,
    RungeKutta,
    Take,
)
from almdsl.ir.integrators import STAGE_WEIGHTS, stage_rates
from almdsl.ir.roots import root_from

_SIMPLIFYING: dict[str, Callable[..., Any]] = {
    "add": lambda *addends: algebra.add([a for a in addends if not algebra.is_number(a, 0)]),
    "mul": algebra.multiply,
    "pow": algebra.power,
}


def folded(node: Expression, operands: tuple[Any, ...]) -> Any:
    """The node over these operands. One with several results may give a list of them."""
    is_constant = not any(isinstance(operand, Expression) for operand in operands)
    match node:
        case Apply(name=name):
            simplify = _SIMPLIFYING.get(name)
            return simplify(*operands) if simplify else algebra.apply(name, *operands)
        case Reduce(name="add"):
            return algebra.total(operands[0], node.owners, node.count)
        case Reduce():
            return algebra.fold(node.name, operands[0], node.owners, node.count, node.empty)
        case Take():
            return algebra.take(operands[0], node.rows)
        case Merge():
            return algebra.merge(list(zip(operands, node.rows)), node.count)
        case Fetch():
            return algebra.fetch(node.table, operands[0])
        case RungeKutta() if is_constant:
            return written_out(node, operands)
        case Root() if is_constant:
            return root_from(node.equations, node.wanted, operands, node.count)
        case Component() if isinstance(operands[0], list):
            first = (
                len(whole.equations.results) if isinstance(whole := node.operands[0], Root) else 0
            )
            return operands[0][node.place - first]
        case Named() | Linked() | Definition() | Abbreviated() if not isinstance(
            operands[0], Expression
        ):
            return operands[0]
    return node.over(operands)


def refolded(
    nodes: Sequence[Expression],
    known: dict[Expression, Any],
    values: Sequence[Operand],
    dropped: Container[Expression] = (),
) -> list[Any]:
    """The values, whose `nodes` these are. `known` has what stands for some nodes, and one that is
    `dropped` gives way to its operand."""

    def of(operands: Sequence[Operand]) -> tuple[Any, ...]:
        return tuple([known.get(o, o) if isinstance(o, Expression) else o for o in operands])

    for node in nodes:
        operands = of(node.operands)
        if node in dropped:
            known[node] = algebra.named(getattr(node, "name", ""), operands[0])
        elif any(new is not old for new, old in zip(operands, node.operands)):
            known[node] = new = folded(node, operands)
            if isinstance(new, Expression) and new.span is None:
                new.span = node.span
    return list(of(values))


def _called(function: Function, arguments: Sequence[Any]) -> list[Any]:
    return refolded(function.body, dict(zip(function.parameters, arguments)), function.results)


def written_out(node: RungeKutta, operands: Sequence[Any]) -> list[Any]:
    """The results of a step, with a copy of the rate for each of its stages."""
    step, *arguments = operands
    state, others = arguments[: len(node.rate.results)], arguments[len(node.rate.results) :]

    def advance(weights: Sequence[float], rates: Sequence[Any]) -> list[Any]:
        means = [algebra.add(list(map(algebra.multiply, weights, own))) for own in zip(*rates)]
        ends = [algebra.add([x, algebra.multiply(step, mean)]) for x, mean in zip(state, means)]
        return [algebra.named("stage", end) for end in ends]

    rates = stage_rates(lambda point: _called(node.rate, [*point, *others]), state, advance)
    return advance(STAGE_WEIGHTS, rates)
