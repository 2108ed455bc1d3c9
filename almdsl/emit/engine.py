"""Join the runtime's files into one text that holds one method and order, and nothing else."""

import hashlib
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from almdsl.derive.plan import kernel_order
from almdsl.emit.functions import FUNCTIONS_MACRO
from almdsl.emit.kernels import kernel_headers

RUNTIME = Path(__file__).parents[1] / "runtime"
REAL_TIME_ITERATIONS = 10  # The most barrier steps in a real-time step, unless the caller says.
_LOCAL_INCLUDE = re.compile(r'^#include "([\w./]+)"\n', re.MULTILINE)
_VARIANT_BLOCK = re.compile(
    r"^#if (!?ALM_(?:PAPER|ORDER|SINGLE|HOSTED|INDEXED|KINKS|SQUARES)[^\n]*)\n"
    r"(.*?)(?:^#else\n(.*?))?^#endif\n",
    re.MULTILINE | re.DOTALL,
)

_COMMON = (
    "core/vectors",
    "core/evaluate",
    "core/families",
    "core/chain",
    "core/roots",
    "core/session",
    "core/helpers",
    "core/phases",
    "core/solve",
)
_FACTORISATION = tuple(
    f"linear/{name}" for name in ("factor", "panel", "panel_solve", "band", "kkt", "curvature")
)
_SCALING = ("units/scales", "verdict/outcome")
_NEWTON = tuple(
    f"newton/{name}"
    for name in (
        *("iterate", "start", "step", "trial", "search", "barrier", "multipliers", "rescale"),
        *("lengthen", "fixed", "refit", "saddle", "convergence", "restart", "higher_order"),
        "newton",
    )
)
_SQUARES = tuple(
    f"squares/{name}"
    for name in ("rows", "triangle", "model", "step", "descent", "attempts", "ending", "squares")
)


@cache
def runtime_text(name: str) -> str:
    return (RUNTIME / name).read_text(encoding="utf-8")


def has_newton(method: str, order: int) -> bool:
    return method == "auto" and order >= 2


def engine_order(method: str, order: int) -> int:
    """Orders from this one up share their code."""
    return min(kernel_order(method, order), 3)


def _unit_free_test(order: int) -> list[str]:
    fit = "units/direct" if order >= 2 else "units/iterative"
    sizes = ["units/rows", "units/evidence", "units/fit", fit, "units/sizes"]
    return ["core/presolve", *sizes, "verdict/terms", "verdict/residuals"]


def engine_files(
    method: str,
    order: int,
    has_kinks: bool = False,
    has_squares: bool = False,
    has_jumps: bool = False,
) -> list[str]:
    names = [*_COMMON, *(_FACTORISATION if order >= 2 else ())]
    names += ["core/origin", "core/feasibility"] * (method != "paper")
    names += ["core/kinks", "core/pairs"] * has_kinks
    if method == "paper":
        inner = ["quasi_newton"] if order == 1 else ["cubic", *["tensor"] * (order >= 3)]
        names += ["core/taylor"] * (order >= 3)
        names += [f"penalty/{name}" for name in ("penalty", "resume", *inner)]
        names += ["penalty/feasibility", "penalty/paper"]
    elif order == 1:
        names += [*_unit_free_test(order), *_SCALING]
        names += [
            f"penalty/{name}" for name in ("penalty", "resume", "quasi_newton", "first_order")
        ]
    else:
        names += [*_unit_free_test(order), *_SCALING, "verdict/ray", *_NEWTON]
        names += _SQUARES * has_squares
    names += ["core/regions", "core/crossings", "core/jumps"] * (has_jumps and method == "auto")
    return [f"{name}.c" for name in names]


def amalgamate(names: Sequence[str], method: str, order: int, is_single: bool = False) -> str:
    """The files in order, with each header written out where it is first included, and without the
    parts that are for other variants."""
    variant = {
        "ALM_PAPER": int(method == "paper"),
        "ALM_ORDER": engine_order(method, order),
        "ALM_SINGLE": int(is_single),
        "ALM_HOSTED": int("host/host.c" in names),
        "ALM_INDEXED": int(order >= 2 or "core/presolve.c" in names or "core/pairs.c" in names),
        "ALM_KINKS": int("core/kinks.c" in names),
        "ALM_SQUARES": int("squares/squares.c" in names),
    }
    included: set[str] = set()

    def holds(test: str) -> bool:
        name, *comparison = test.removeprefix("!").split()
        relation, number = comparison or (">=", "1")
        is_met = variant[name] >= int(number) if relation == ">=" else variant[name] == int(number)
        return is_met != test.startswith("!")

    def chosen(block: re.Match[str]) -> str:
        condition, when_true, when_false = block.groups("")
        return when_true if all(map(holds, condition.split(" && "))) else when_false

    def text_of(name: str) -> str:
        if name in included:
            return ""
        included.add(name)
        text = _VARIANT_BLOCK.sub(chosen, runtime_text(name))
        return "\n" + _LOCAL_INCLUDE.sub(lambda line: text_of(line.group(1)), text)

    macros = "".join(f"#define {name} {value}\n" for name, value in variant.items())
    text = "".join(map(text_of, names))
    return macros + FUNCTIONS_MACRO * ("ALM_FUNCTIONS" in text) + "#define ALM_API static\n" + text


@cache
def engine_identity() -> str:
    """A digest of all that an engine's text is made from, which is quicker than making it."""
    digest = hashlib.sha256(Path(__file__).read_bytes() + FUNCTIONS_MACRO.encode())
    for path in sorted(RUNTIME.rglob("*.[ch]")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def engine_source(method: str, order: int) -> str:
    """The engine for local solves."""
    files = engine_files(method, order, has_kinks=True, has_squares=True, has_jumps=True)
    files += ["newton/sensitivity.c", "newton/real_time.c"] * has_newton(method, order)
    if method == "paper":
        files += [f"{name}.c" for name in (*_unit_free_test(order), "verdict/audit")]
    files += ["host/team.c", "host/shared_families.c", *["host/shared_panels.c"] * (order >= 2)]
    return "#define _POSIX_C_SOURCE 200809L\n" + amalgamate(
        [*files, "host/interpret.c", "host/host.c"], method, order
    )


def kernel_source(kernels: str) -> str:
    """One model's kernels for local solves."""
    return amalgamate(["host/kernels.h", *kernel_headers(kernels)], "auto", 2) + kernels
