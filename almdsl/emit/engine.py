"""Join the engine's files into one text: all of them for local solves, and some for a bundle."""

import hashlib
import re
from collections.abc import Collection, Iterable
from functools import cache
from pathlib import Path

from almdsl.derive.plan import Plan
from almdsl.emit.functions import FUNCTIONS_MACRO
from almdsl.emit.kernels import kernel_headers

RUNTIME = Path(__file__).parents[1] / "runtime"
REAL_TIME_ITERATIONS = 10  # The most barrier steps in a real-time step, unless the caller says.
# A folder includes and calls only those before it.
LAYERS = (
    *("base", "tape", "model", "linear", "session", "session/units", "session/verdict"),
    *("methods/newton", "methods/squares", "methods/equations", "methods/penalty"),
    *("drivers", "drivers/jumps", "apps"),
)
_LOCAL_INCLUDE = re.compile(r'^#include "([\w./]+)"\n', re.MULTILINE)

# The files that a bundle has only for one of these reasons. Those in capitals are in base/parts.h.
_OPTIONAL = {
    "hosted": r"apps/|base/(threads|clock)|tape/interpret|\w+/shared_|drivers/audit",
    "auto": r"session/(presolve|units/|verdict/)",
    "penalty": r"methods/penalty/",
    "gradients only": r"session/units/iterative|methods/penalty/quasi_newton",
    "inputs": r"drivers/(sensitivity|real_time)",
    "jumps": r"drivers/jumps/",
    "NEWTON": r"methods/newton/|drivers/(attempts|sensitivity|real_time)|session/verdict/ray",
    "FIRST_ORDER": r"methods/penalty/first_order",
    "PAPER": r"methods/penalty/(paper|feasibility)",
    "HESSIAN": r"linear/|session/units/direct|methods/penalty/cubic",
    "TENSORS": r"model/taylor|methods/penalty/tensor",
    "SQUARES": r"methods/squares/|drivers/fits",
    "EQUATIONS": r"methods/equations/|drivers/systems",
    "KINKS": r"drivers/pairs",
}
# Code that a bundle has in any case, and that the compiler drops if these sizes are zero.
_BY_SIZE = {
    "LINKS": "link_count",
    "ROOTS": "most_unknowns",
    "BAND": "band_width",
    "PANELS": "panel_width",
    "CORRECTORS": "corrector_count",
}


@cache
def runtime_text(name: str) -> str:
    return (RUNTIME / name).read_text(encoding="utf-8")


def has_newton(method: str, order: int) -> bool:
    return method == "auto" and order >= 2


def engine_files(suffix: str) -> list[str]:
    """Lowest first."""
    paths = (path for layer in LAYERS for path in sorted((RUNTIME / layer).glob(f"*{suffix}")))
    return [path.relative_to(RUNTIME).as_posix() for path in paths]


def amalgamate(names: Iterable[str], left_out: Collection[str] = ()) -> str:
    """The files in order, with each header written out where it is first included."""
    written = set(left_out)

    def text_of(name: str) -> str:
        if name in written:
            return ""
        written.add(name)
        return "\n" + _LOCAL_INCLUDE.sub(lambda line: text_of(line.group(1)), runtime_text(name))

    text = "".join(map(text_of, names))
    return FUNCTIONS_MACRO * ("ALM_FUNCTIONS" in text) + text


@cache
def engine_identity() -> str:
    """A digest of all that the engine's text is made from, which is quicker than making it."""
    digest = hashlib.sha256(Path(__file__).read_bytes() + FUNCTIONS_MACRO.encode())
    for path in sorted(RUNTIME.rglob("*.[ch]")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def engine_source() -> str:
    """The library for local solves, with every method and order."""
    return "#define _POSIX_C_SOURCE 200809L\n" + amalgamate(engine_files(".c"))


def kernel_source(kernels: str) -> str:
    """One model's kernels for local solves."""
    return amalgamate(["tape/hosted_kernels.h", *kernel_headers(kernels)]) + kernels


def _reasons(plan: Plan) -> dict[str, bool]:
    is_paper, is_newton = plan.method == "paper", has_newton(plan.method, plan.order)
    return {
        "hosted": False,
        "auto": not is_paper,
        "penalty": not is_newton,
        "gradients only": plan.order == 1,
        "inputs": plan.model.input_count > 0,
        "jumps": plan.region is not None,
        "NEWTON": is_newton,
        "FIRST_ORDER": not is_paper and not is_newton,
        "PAPER": is_paper,
        "HESSIAN": plan.order >= 2,
        "TENSORS": is_paper and plan.order >= 3,
        "SQUARES": plan.residuals is not None,
        "EQUATIONS": any("blocks" in own.tables for own in plan.parts),
        "KINKS": plan.model.recovery.has_kinks,
    } | {part: any(own.sizes.get(size) for own in plan.parts) for part, size in _BY_SIZE.items()}


def bundled_engine(plan: Plan, kernels: str, is_single: bool) -> str:
    """The files that this plan needs, after the macros that say which those are."""
    reasons = _reasons(plan)
    lacking = re.compile("|".join(files for key, files in _OPTIONAL.items() if not reasons[key]))
    macros = {"HOSTED": False, "SINGLE": is_single}
    macros |= {f"HAS_{part}": is_there for part, is_there in reasons.items() if part.isupper()}
    head = "".join(f"#define ALM_{name} {int(value)}\n" for name, value in macros.items())
    left_out = {name for name in engine_files(".[ch]") if lacking.match(name)}
    return head + amalgamate([*engine_files(".c"), *kernel_headers(kernels)], left_out)
