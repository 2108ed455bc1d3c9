"""The functions that kernels call, from the table of operators."""

from typing import NamedTuple

import casadi

from almdsl.errors import BuildError
from almdsl.ir.operations import OPERATORS
from almdsl.ir.operator import Lanes


class CFunction(NamedTuple):
    c: str
    arity: int
    lanes: Lanes

    @property
    def name(self) -> str:
        return self.c.removeprefix("ALM_")

    def called(self, in_lanes: bool, is_single: bool) -> str:
        is_macro = self.c != self.name
        return f"lanes_{self.name}" if in_lanes else self.c + "f" * (is_single and not is_macro)


# By CasADi's code of the operation.
C_FUNCTIONS = {
    getattr(casadi, f"OP_{entry.casadi.upper()}"): CFunction(entry.c, entry.arity, entry.lanes)
    for entry in OPERATORS.values()
    if entry.c
}
C_FUNCTIONS[casadi.OP_CONSTPOW] = C_FUNCTIONS[casadi.OP_POW]
C_FUNCTIONS[casadi.OP_IF_ELSE_ZERO] = CFunction("ALM_IF_ELSE_ZERO", 2, Lanes.MASK)  # Half a select.
LISTED = tuple(dict.fromkeys(C_FUNCTIONS.values()))
# It must come before tape/lanes.h and tape/interpret.h.
FUNCTIONS_MACRO = "#define ALM_FUNCTIONS(F) \\\n{}\n".format(
    " \\\n".join(f"    F({own.name}, {own.c}, {own.arity}, {own.lanes.name})" for own in LISTED)
)


def unknown_operation(operation: int) -> BuildError:
    return BuildError(f"CasADi's operation number {operation} has no counterpart in C")
