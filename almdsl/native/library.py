"""A model's kernels and tables, loaded beside the engine that runs them."""

import ctypes
import os
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from functools import cache, partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from almdsl.derive.plan import Plan
from almdsl.emit.engine import (
    engine_identity,
    engine_order,
    engine_source,
    has_newton,
    kernel_source,
)
from almdsl.emit.instructions import kernel_instructions
from almdsl.emit.kernels import kernel_code
from almdsl.errors import BuildError
from almdsl.ir.columns import Array
from almdsl.native.compiler import build_library
from almdsl.native.structures import SUMMARY, structure

# Optimising straight-line code takes time that grows faster than its length.
_LONGEST_OPTIMISED_KERNELS = 30_000
# No product is fused with a sum, and no call of the maths library is replaced by another.
_AS_INTERPRETED = ("-ffp-contract=off", *(f"-fno-builtin-{name}" for name in ("pow", "sin", "cos")))
# The time to start the compiler, and to compile an instruction, in those that could be interpreted.
_COMPILER_START, _COMPILER_COST = 40_000_000, 100_000
_THREADS = ["-pthread"] * (os.name == "posix")
_HOOK = ctypes.CFUNCTYPE(None)


def _load(path: Path) -> Any:
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise BuildError(f"cannot load the compiled solver: {error}") from None


def load_engine(method: str, order: int) -> Any:
    return _engine(method, order, os.environ.get("CC"), os.environ.get("ALMDSL_CACHE"))


@cache
def _engine(method: str, order: int, *_settings: str | None) -> Any:
    identity, text = (
        f"{method} {engine_order(method, order)} {engine_identity()}",
        partial(engine_source, method, order),
    )
    engine = _load(build_library("engine", identity, text, ["-O3", *_THREADS]))
    engine.alm_host_solve.argtypes = [ctypes.c_void_p]
    if has_newton(method, order):
        engine.alm_host_prepare.argtypes = [ctypes.c_void_p]
        engine.alm_host_feed_back.argtypes = [ctypes.c_void_p, ctypes.c_int32]
    return engine


class Library:
    """A `lazy` one interprets its kernels, and compiles them once that has cost as much as
    compiling does. The answers are the same to the last bit, so the change never shows."""

    def __init__(self, plan: Plan, lazy: bool = False) -> None:
        self.engine = load_engine(plan.method, plan.order)
        self._plan, self.sizes, self.tables = plan, plan.sizes, plan.tables
        self.iterations_until_compiled: int | None = None
        self._compiling = threading.Lock()
        interpreted: dict[str, int] = {}
        if lazy:
            listed = kernel_instructions(plan)
            families, self.tables = listed.families, self.tables | listed.tables
            interpreted = _addresses(listed.tables) | {"register_size": listed.register_size}
            compiling = _COMPILER_START + _COMPILER_COST * listed.length
            self.iterations_until_compiled = compiling // (listed.iteration_length + 1)
        else:
            path, families = compile_kernels(plan)
        family = structure("alm_family")
        self._families = (family * len(families))(*(family(**fields) for fields in families))
        firsts = accumulate(
            (len(p.families) * ctypes.sizeof(family) for p in plan.parts), initial=0
        )
        self._parts = [
            structure("alm_problem")(
                families=ctypes.addressof(self._families) + first,
                **part.sizes,
                **_addresses(part.tables),
                **interpreted,
            )
            for part, first in zip(plan.parts, firsts)
        ]
        self.problem = self._parts[0]
        for name, part in list(zip(plan.named_parts, self._parts))[1:]:
            setattr(self.problem, name, ctypes.addressof(part))
        if not lazy:
            self._use_kernels(path)
        needed = structure("alm_arena")()
        self.engine.alm_host_measure(ctypes.byref(self.problem), ctypes.byref(needed))
        self.real_count: int = needed.real_count
        self.index_count: int = needed.index_count

    def _use_kernels(self, path: Path) -> None:
        self._kernels = _load(path)
        for part in self._parts:
            part.run_kernel = ctypes.cast(self._kernels.run_kernel, ctypes.c_void_p)

    def compile_now(self) -> None:
        """Where there is no compiler, the interpreter goes on. So do solves on other threads."""
        with self._compiling:
            is_due, self.iterations_until_compiled = (
                self.iterations_until_compiled is not None,
                None,
            )
        if is_due:
            with suppress(BuildError):
                self._use_kernels(compile_kernels(self._plan, _AS_INTERPRETED)[0])

    def solve(self, workspace: "Workspace") -> bool:
        """Returns whether Ctrl-C stopped it."""
        left = self.iterations_until_compiled
        if left is None:
            return self.engine.alm_host_solve(workspace.address)  # type: ignore[no-any-return]
        hook = _HOOK(self.compile_now)
        workspace.call.on_long_solve = ctypes.cast(hook, ctypes.c_void_p)
        workspace.call.long_solve_iterations = min(left, 2**31 - 1)
        try:
            return self.engine.alm_host_solve(workspace.address)  # type: ignore[no-any-return]
        finally:
            workspace.call.on_long_solve = None
            with self._compiling:
                if self.iterations_until_compiled is not None:
                    spent = int(workspace.solution[SUMMARY["inner_iterations"]]) + 1
                    self.iterations_until_compiled = max(self.iterations_until_compiled - spent, 0)

    def with_own_table(self, name: str) -> "Library":
        """The same, with a copy of one table that the caller may change."""
        other = copy(self)
        other.tables = {**self.tables, name: self.tables[name].copy()}
        other.problem = type(self.problem).from_buffer_copy(self.problem)
        setattr(other.problem, name, other.tables[name].ctypes.data)
        return other


def _addresses(tables: Mapping[str, Array]) -> dict[str, int]:
    return {name: table.ctypes.data for name, table in tables.items()}


def compile_kernels(
    plan: Plan, more_flags: Sequence[str] = ()
) -> tuple[Path, list[dict[str, int]]]:
    code = kernel_code(plan)
    is_long = code.operations > _LONGEST_OPTIMISED_KERNELS
    flags = ["-O0"] if is_long else ["-O1", "-fexpensive-optimizations"]
    text = kernel_source(code.text)
    return build_library("kernels", text, lambda: text, [*flags, *more_flags]), code.families


class Workspace:
    """The memory for one solve at a time. `call` is the engine's `alm_call`."""

    def __init__(self, library: Library) -> None:
        sizes = library.sizes
        self.library = library
        self.reals = np.empty(library.real_count + 1)
        self.indices = np.empty(library.index_count + 1, dtype=np.int32)
        self.inputs = np.zeros(sizes["input_count"])
        self.solution = np.zeros(
            SUMMARY["size"] + 3 * sizes["variable_count"] + 2 * sizes["constraint_count"] + 1
        )
        self.call = structure("alm_call")(
            problem=ctypes.addressof(library.problem),
            workspace=structure("alm_arena")(self.reals.ctypes.data, self.indices.ctypes.data),
            inputs=self.inputs.ctypes.data,
            solution=self.solution.ctypes.data,
        )
        self.options = self.call.options
        self.address = ctypes.addressof(self.call)
        self.configured_for: object = None

    def configure(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            setattr(self.options, name, value)

    def sensitivity(self) -> tuple[int, Array, Array]:
        """The degeneracy flags, and for each input the rates of the variables and the objective."""
        count = len(self.inputs)
        rates = np.zeros((count, self.library.sizes["written_variable_count"])), np.zeros(count)
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in rates)
        return self.library.engine.alm_host_sensitivity(ctypes.byref(self.call), *pointers), *rates

    def take_history(self, width: int) -> Array:
        call = self.call
        size = call.history_length * width * ctypes.sizeof(ctypes.c_double)
        history = np.frombuffer(ctypes.string_at(call.history, size) if size else b"")
        self.library.engine.alm_host_free_history(ctypes.byref(call))
        return history.reshape(-1, width)

    def differentiate(self, variables: Array, weights: Array) -> list[Array]:
        """The slots, the Jacobian's and the Hessian's entries, and the kernels' tensors."""
        sizes, tables = self.library.sizes, self.library.tables
        lengths = [sizes["slot_count"], len(tables["jacobian_columns"])]
        lengths += [len(tables["hessian_columns"]), sizes["tensor_size"]]
        given = [np.ascontiguousarray(array, dtype=float) for array in (variables, weights)]
        results = [np.zeros(length) for length in lengths]
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in given + results)
        self.library.engine.alm_host_differentiate(ctypes.byref(self.call), *pointers)
        return results
