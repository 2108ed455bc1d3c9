"""Read a CasADi function of scalar operations as a graph."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import casadi

from almdsl.errors import ModelError
from almdsl.front.casadi.arguments import MUST_EXPAND
from almdsl.front.casadi.interpolants import INTERPOLANTS, operations_of
from almdsl.front.graph.graph import CONSTANT, INPUT, VARIABLE, Graph
from almdsl.ir import algebra
from almdsl.ir.operations import OPERATORS

# By the names of CasADi's operations, in lower case.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{own.casadi: partial(algebra.apply, name) for name, own in OPERATORS.items() if own.casadi},
    "add": lambda *addends: algebra.add(addends),
    "sub": algebra.subtract,
    "mul": algebra.multiply,
    "pow": algebra.power,
    "constpow": algebra.power,
    "sq": lambda a: algebra.power(a, 2.0),
    "inv": lambda a: algebra.divide(1.0, a),
    "if_else_zero": lambda condition, a: algebra.apply("select", condition, a, 0.0),
    "hypot": algebra.norm,
    # CasADi's own derivative leaves out the sign of the first operand.
    "copysign": lambda a, b: algebra.multiply(
        algebra.apply("abs", a), algebra.apply("copysign", 1.0, b)
    ),
}
OPERATOR_PREFIX = "almdsl_operator_"  # A call of a function so named stands for that operator.
_NAMES = {getattr(casadi, f"OP_{name.upper()}"): name for name in _OPERATIONS}
# Each has the value of its first operand. A solver prints nothing from inside a kernel.
_PASSED_THROUGH = (casadi.OP_ASSIGN, casadi.OP_PRINTME, casadi.OP_LIFT)


class _Calls:
    """Adds an operation for each output of each interpolant that a function calls."""

    def __init__(self, caller: casadi.Function, operations: dict[str, Callable[..., Any]]) -> None:
        self._caller, self._operations = caller, operations
        self._names: dict[int, list[str]] = {}

    @cached_property
    def _instructions(self) -> Any:
        return self._caller.instructions_sx()

    def names_at(self, step: int) -> list[str]:
        called = self._instructions[step].which_function()
        if (own := called.name().removeprefix(OPERATOR_PREFIX)) != called.name():
            self._operations[called.name()] = partial(algebra.apply, own)
            return [called.name()]
        if called.class_name() not in INTERPOLANTS:
            message = f"the problem calls a function that is not inlined, `{called.name()}`"
            raise ModelError(message, remedy=MUST_EXPAND)
        if hash(called) not in self._names:
            found = enumerate(operations_of(called), len(self._operations))
            added = {f"table{number}": operation for number, operation in found}
            self._operations.update(added)
            self._names[hash(called)] = list(added)
        return self._names[hash(called)]


def graph_of(function: casadi.Function) -> tuple[Graph, list[list[int]]]:
    """Also gives the nodes of each output. The arguments are the variables and the inputs."""
    operations = dict(_OPERATIONS)
    graph = Graph(operations)
    calls = _Calls(function, operations)
    names, operands = graph.names, graph.operands
    outputs = [[0] * function.nnz_out(k) for k in range(function.n_out())]
    held = [0] * function.sz_w()  # The node whose value is in each of CasADi's registers.
    two = graph.add_leaf(CONSTANT, 2.0)
    steps = range(function.n_instructions())
    readers = function.instruction_id, function.instruction_input, function.instruction_output
    for step, code, sources, places in zip(steps, *(map(read, steps) for read in readers)):
        if name := _NAMES.get(code):
            first = held[sources[0]]
            operands.append((first, held[sources[1]]) if len(sources) > 1 else (first,))
            held[places[0]] = len(names)
            names.append(name)
        elif code == casadi.OP_OUTPUT:
            outputs[places[0]][places[1]] = held[sources[0]]
        elif code == casadi.OP_INPUT:
            held[places[0]] = graph.add_leaf(INPUT if sources[0] else VARIABLE, sources[1])
        elif code == casadi.OP_CONST:
            held[places[0]] = graph.add_leaf(CONSTANT, function.instruction_constant(step))
        elif code == casadi.OP_TWICE:
            held[places[0]] = graph.add("mul", (two, held[sources[0]]))
        elif code in _PASSED_THROUGH:
            held[places[0]] = held[sources[0]]
        elif code == casadi.OP_CALL:
            point = tuple(held[source] for source in sources)
            for name, place in zip(calls.names_at(step), places):
                if place >= 0:  # Else this output is not used.
                    held[place] = graph.add(name, point)
        else:
            raise _unsupported(code)
    return graph, outputs


def _unsupported(code: int) -> ModelError:
    names = (key for key in dir(casadi) if key.startswith("OP_") and getattr(casadi, key) == code)
    message = f"CasADi's {next(names, code)} is not supported"
    return ModelError(message, remedy="write it with other functions")
