"""A model's kernels as lists of instructions, for the interpreter of runtime/tape/interpret.c."""

import re
from typing import NamedTuple

import casadi
import numpy as np

from almdsl.derive.plan import Plan
from almdsl.emit.engine import runtime_text
from almdsl.emit.functions import C_FUNCTIONS, LISTED, unknown_operation
from almdsl.emit.kernels import distinct_kernels
from almdsl.ir.columns import Array

_NAMES = re.findall(r"ALM_OP_(\w+)", runtime_text("tape/interpret.h"))
_END, _INPUT, _OUTPUT, _CONST, _FETCH, _ASSIGN = map(
    _NAMES.index, ("END", "INPUT", "OUTPUT", "CONST", "FETCH", "ASSIGN")
)
_CODES = {getattr(casadi, f"OP_{name}", None): code for code, name in enumerate(_NAMES)}
_CODES |= {theirs: len(_NAMES) + LISTED.index(own) for theirs, own in C_FUNCTIONS.items()}


class Instructions(NamedTuple):
    tables: dict[str, Array]
    register_size: int
    families: list[dict[str, int]]  # The fields of each, with its first kernel's number.
    length: int
    iteration_length: int  # So many are run for one value and one derivative of the model.


def kernel_instructions(plan: Plan) -> Instructions:
    distinct, families = distinct_kernels(plan)
    words: list[int] = []
    constants: list[float] = []
    starts, registers = [0], 0
    for kernels, lanes in distinct:
        for function in (kernels.values, kernels.derivatives, kernels.tensors):
            if function is not None:
                registers = max(registers, lanes * _translate(function, words, constants))
            words += (_END, 0, 0, 0, 0)
            starts.append(len(words) // 5)
    tables = {
        "instructions": np.array(words, np.int32),
        "instruction_starts": np.array(starts, np.int32),
        "instruction_constants": np.array(constants, float),
    }
    run = sum(f["blocks"] * (starts[f["kernel"] + 3] - starts[f["kernel"]]) for f in families)
    return Instructions(tables, registers, families, starts[-1], run)


def _translate(function: casadi.Function, words: list[int], constants: list[float]) -> int:
    """Returns the number of registers. Places in tables are kept in those after CasADi's own."""
    own, has_places = function.sz_w(), function.n_out() > 1
    steps = range(function.n_instructions())
    readers = function.instruction_id, function.instruction_input, function.instruction_output
    for step, operation, sources, targets in zip(steps, *(map(read, steps) for read in readers)):
        code = _CODES.get(operation)
        if code is None:
            raise unknown_operation(operation)
        if code > _FETCH:
            words += (code, targets[0], sources[0], sources[-1], 0)
        elif code == _CONST:
            words += (code, targets[0], 0, 0, len(constants))
            constants.append(function.instruction_constant(step))
        elif code == _INPUT and sources[0]:
            words += (_FETCH, targets[0], own + sources[1], 0, 0)
        elif code == _INPUT:
            words += (code, targets[0], 0, 0, sources[1])
        elif has_places and targets[0] == 0:
            words += (_ASSIGN, own + targets[1], sources[0], 0, 0)
        else:
            words += (code, 0, sources[0], 0, targets[1])
    return int(own + (function.nnz_out(0) if has_places else 1))
