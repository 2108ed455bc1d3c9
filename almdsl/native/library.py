"""A model's kernels and tables, loaded beside the engine that runs them."""

import ctypes
import os
import threading
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import accumulate
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from almdsl.derive.plan import Plan
from almdsl.emit.engine import engine_identity, engine_source, kernel_source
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
_POINTERS_TAKEN = {
    **dict.fromkeys(("alm_run", "alm_prepare_step", "alm_destroy_solver"), 1),
    **dict.fromkeys(("alm_set_bounds", "alm_find_sensitivity"), 3),
    "alm_find_derivatives": 7,
}


def _load(path: Path) -> Any:
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise BuildError(f"cannot load the compiled solver: {error}") from None


def load_engine() -> Any:
    """The functions of runtime/apps/almdsl.h."""
    return _engine(os.environ.get("CC"), os.environ.get("ALMDSL_CACHE"))


@cache
def _engine(*_settings: str | None) -> Any:
    return engine_at(build_library("engine", engine_identity(), engine_source, ["-O3", *_THREADS]))


def engine_at(path: Path) -> Any:
    engine = _load(path)
    engine.alm_create_solver.restype = ctypes.c_void_p
    for name, pointers in _POINTERS_TAKEN.items():
        getattr(engine, name).argtypes = [ctypes.c_void_p] * pointers
    engine.alm_take_step.argtypes = [ctypes.c_void_p, ctypes.c_int32]
    return engine


class Library:
    """A `lazy` one interprets its kernels, and compiles them once that has cost as much as
    compiling does. The answers are the same to the last bit, so the change never shows."""

    def __init__(self, plan: Plan, lazy: bool = False) -> None:
        self.engine = load_engine()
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
                is_paper=plan.method == "paper",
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
        self.engine.alm_measure_workspace(ctypes.byref(self.problem), ctypes.byref(needed))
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
            return self.engine.alm_run(workspace.address)  # type: ignore[no-any-return]
        hook = _HOOK(self.compile_now)
        workspace.call.on_long_solve = ctypes.cast(hook, ctypes.c_void_p)
        workspace.call.long_solve_iterations = min(left, 2**31 - 1)
        try:
            return self.engine.alm_run(workspace.address)  # type: ignore[no-any-return]
        finally:
            workspace.call.on_long_solve = None
            with self._compiling:
                if self.iterations_until_compiled is not None:
                    spent = int(workspace.solution[SUMMARY["inner_iterations"]]) + 1
                    self.iterations_until_compiled = max(self.iterations_until_compiled - spent, 0)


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
    """The engine's `alm_solver`: the memory for one solve at a time. `call` has its fields."""

    def __init__(self, library: Library) -> None:
        sizes, engine = library.sizes, library.engine
        self.library = library
        self.address = engine.alm_create_solver(ctypes.byref(library.problem))
        if not self.address:
            raise MemoryError
        self.call = structure("alm_solver").from_address(self.address)
        weakref.finalize(self.call, engine.alm_destroy_solver, self.address).atexit = False
        self.options = self.call.options
        self.inputs = self._view(self.call.inputs, sizes["input_count"])
        length = SUMMARY["size"] + 3 * sizes["variable_count"] + 2 * sizes["constraint_count"] + 1
        self.solution = self._view(self.call.solution, length)
        self.configured_for: object = None

    def _view(self, address: int, length: int) -> Array:
        """It keeps the solver alive."""
        interface = {"shape": (length,), "typestr": "f8", "data": (address, False), "version": 3}
        return np.asarray(SimpleNamespace(__array_interface__=interface, owner=self.call))

    def set_bounds(self, lower: Array, upper: Array) -> None:
        """For the variables, then the constraints."""
        given = [np.ascontiguousarray(array, dtype=float) for array in (lower, upper)]
        if not self.library.engine.alm_set_bounds(self.address, *(a.ctypes.data for a in given)):
            raise MemoryError

    def configure(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            setattr(self.options, name, value)

    def sensitivity(self) -> tuple[int, Array, Array]:
        """The degeneracy flags, and for each input the rates of the variables and the objective."""
        count = len(self.inputs)
        rates = np.zeros((count, self.library.sizes["written_variable_count"])), np.zeros(count)
        pointers = (array.ctypes.data for array in rates)
        return self.library.engine.alm_find_sensitivity(self.address, *pointers), *rates

    def take_history(self, width: int) -> Array:
        call = self.call
        size = call.history_length * width * ctypes.sizeof(ctypes.c_double)
        history = np.frombuffer(ctypes.string_at(call.history, size) if size else b"")
        return history.reshape(-1, width)

    def differentiate(self, variables: Array, weights: Array) -> list[Array]:
        """The slots, the Jacobian's and the Hessian's entries, and the kernels' tensors."""
        sizes, tables = self.library.sizes, self.library.tables
        lengths = [sizes["slot_count"], len(tables["jacobian_columns"])]
        lengths += [len(tables["hessian_columns"]), sizes["tensor_size"]]
        given = [np.ascontiguousarray(array, dtype=float) for array in (variables, weights)]
        results = [np.zeros(length) for length in lengths]
        pointers = (array.ctypes.data for array in given + results)
        self.library.engine.alm_find_derivatives(self.address, *pointers)
        return results
