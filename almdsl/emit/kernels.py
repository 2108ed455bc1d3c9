"""Print CasADi's instruction lists as C functions. No text of the model reaches them."""

import math
from typing import NamedTuple

import casadi

from almdsl.derive.kernels import Kernels
from almdsl.derive.plan import Plan
from almdsl.emit.functions import C_FUNCTIONS, unknown_operation

_OPERATORS = {
    casadi.OP_ADD: "{0} + {1}",
    casadi.OP_SUB: "{0} - {1}",
    casadi.OP_MUL: "{0} * {1}",
    casadi.OP_DIV: "{0} / {1}",
    casadi.OP_NEG: "-{0}",
    casadi.OP_SQ: "{0} * {0}",
    casadi.OP_TWICE: "{0} + {0}",
    casadi.OP_INV: "1 / {0}",
    casadi.OP_ASSIGN: "{0}",
}
_PARAMETERS = "const alm_real *slots, const alm_real *in, alm_real *out"
_EACH_VECTOR = "for (int lane = 0; lane < ALM_LANES; lane += ALM_WIDTH)"
_KINDS = ("values", "derivatives", "tensors")


class KernelCode(NamedTuple):
    text: str
    families: list[dict[str, int]]  # The fields of each, with its first case in `run_kernel`.
    operations: int


def c_number(value: float, is_single: bool) -> str:
    """A literal that reads back exactly."""
    if math.isnan(value):
        return "ALM_REAL(NAN)"
    if math.isinf(value) or (is_single and abs(value) > 3.4028234e38):
        return "ALM_INFINITY" if value > 0 else "-ALM_INFINITY"
    if not is_single:
        return repr(float(value))
    digits = f"{value if abs(value) > 1e-45 else 0.0:.9g}"
    return f"{digits}f" if "." in digits or "e" in digits else f"{digits}.0f"


def kernel_headers(kernels: str) -> list[str]:
    return ["tape/lanes.h" if "LANES_OUT" in kernels else "tape/kernel.h"]


def distinct_kernels(plan: Plan) -> tuple[list[tuple[Kernels, int]], list[dict[str, int]]]:
    """Each with its lanes, and the fields of each family with the number of its first kernel."""
    numbers: dict[tuple[int, int], int] = {}
    distinct: list[tuple[Kernels, int]] = []
    families = []
    for _, kernels, fields in (family for part in plan.parts for family in part.families):
        key = id(kernels), fields.lanes
        if key not in numbers:
            numbers[key] = len(_KINDS) * len(distinct)
            distinct.append((kernels, fields.lanes))
        families.append(fields._asdict() | {"kernel": numbers[key]})
    return distinct, families


def kernel_code(plan: Plan, is_single: bool = False) -> KernelCode:
    """A function for each distinct kernel, and `run_kernel`, which calls one by its number."""
    distinct, families = distinct_kernels(plan)
    numbers: dict[str, list[int]] = {}
    for place, (kernels, lanes) in enumerate(distinct):
        functions = kernels.values, kernels.derivatives, kernels.tensors
        for number, function in enumerate(functions, len(_KINDS) * place):
            if function is not None:
                body = _body(function, lanes > 1, is_single, kernels.derivatives is None)
                numbers.setdefault(body, []).append(number)
    definitions, cases = [], []
    for body, own in numbers.items():
        name = f"family_{own[0] // len(_KINDS)}_{_KINDS[own[0] % len(_KINDS)]}"
        definitions.append(f"ALM_KERNEL {name}({_PARAMETERS}) {{\n{body}}}\n")
        call = f"{name}(slots, in, out);"
        if "LANES_OUT" in body:
            call = f"{_EACH_VECTOR}\n            {name}(slots, in + lane, out + lane);"
        cases += [*(f"    case {number}:\n" for number in own), f"        {call}\n        break;\n"]
    dispatch = (
        f"ALM_DISPATCH run_kernel(alm_index kernel, {_PARAMETERS}) {{\n"
        f"    switch (kernel) {{\n{''.join(cases)}"
        "    default:\n        (void)slots, (void)in, (void)out;\n    }\n}\n"
    )
    text = "\n".join([*definitions, dispatch])
    return KernelCode(text, families, text.count("\n"))


def _body(function: casadi.Function, in_lanes: bool, is_single: bool, is_of_inputs: bool) -> str:
    """A compiler may fuse a product with a sum, and round once. Inputs must round as parameters do,
    so their products are volatile.

    A kernel that fetches from tables has a second input for what it fetched, and its first output
    is where that is.
    """
    kind = "alm_vector" if in_lanes else "alm_real"
    source, target = ("LANES_IN({})", "LANES_OUT({})") if in_lanes else ("in[{}]", "out[{}]")
    fetch = "lanes_fetch(slots, {})" if in_lanes else "ALM_FETCH(slots, {})"
    held: dict[int, str] = {}  # CasADi reuses its registers; here each value gets its own name.
    places: dict[int, str] = {}
    lines = ["(void)slots, (void)in, (void)out;"]

    def as_kind(operand: str) -> str:
        return f"ALM_VECTOR_OF({operand})" if in_lanes and operand[0] != "t" else operand

    for step in range(function.n_instructions()):
        operation, result = function.instruction_id(step), function.instruction_output(step)
        if operation == casadi.OP_CONST:
            held[result[0]] = f"({c_number(function.instruction_constant(step), is_single)})"
            continue
        registers = function.instruction_input(step)
        if operation == casadi.OP_INPUT:
            is_fetched, place = registers
            value = fetch.format(places[place]) if is_fetched else source.format(place)
        elif operation == casadi.OP_OUTPUT:
            if result[0] < function.n_out() - 1:
                places[result[1]] = as_kind(held[registers[0]])
            else:
                lines.append(f"{target.format(result[1])} = {as_kind(held[registers[0]])};")
            continue
        elif operation in _OPERATORS:
            value = _OPERATORS[operation].format(*(held[register] for register in registers))
        elif operation in C_FUNCTIONS:
            operands = ", ".join(as_kind(held[register]) for register in registers)
            value = f"{C_FUNCTIONS[operation].called(in_lanes, is_single)}({operands})"
        else:
            raise unknown_operation(operation)
        is_kept = is_of_inputs and operation in (casadi.OP_MUL, casadi.OP_SQ)
        lines.append(f"const {'volatile ' * is_kept}{kind} t{step} = {value};")
        held[result[0]] = f"t{step}"
    return "".join(f"    {line}\n" for line in lines)
