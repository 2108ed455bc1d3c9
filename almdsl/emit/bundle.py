"""The texts of a bundle: the templates, filled in for one model."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from almdsl.derive.plan import Plan
from almdsl.emit.engine import REAL_TIME_ITERATIONS, bundled_engine, has_newton
from almdsl.emit.kernels import c_number, kernel_code
from almdsl.emit.names import comment_text, member_names, remark_on
from almdsl.ir.blocks import Block
from almdsl.ir.columns import Array
from almdsl.ir.horizon import horizon_moves
from almdsl.lower.model import Model

_TEMPLATES = Path(__file__).with_name("templates")
# A template's lines between `#if? name` and `#end?` are kept only where that feature is.
_FEATURE = re.compile(r"^#if\? (\w+)\n((?:(?!#if\?).)*?)^#end\?\n", re.MULTILINE | re.DOTALL)
_PRINTED_BLOCKS = 20
_TABLE_PREFIXES = {"problem": "table", "residuals": "residual", "region": "table_of_region"}


@dataclass(frozen=True)
class Target:
    name: str
    is_single: bool
    options: dict[str, Any]
    real_count: int
    index_count: int
    known_objective: float | None
    self_test_iterations: int  # Enough to find that objective, whatever the default limit is.


def _struct_bytes(reals: int, integers: int, is_single: bool) -> int:
    width = 4 if is_single else 8
    return width * (reals + math.ceil(4 * integers / width))


def workspace_bytes(target: Target) -> int:
    return _struct_bytes(target.real_count, target.index_count + 1, target.is_single)


def _state_count(model: Model) -> int:
    """A model with auxiliaries keeps the engine's own arrays beside those that the caller sees."""
    has_auxiliaries = model.variable_count > model.written_variables
    return (3 * model.variable_count + 2 * model.constraint_count + 1) * has_auxiliaries


def solution_bytes(plan: Plan, is_single: bool) -> int:
    model = plan.model
    members = model.written_variables + max(1, model.written_constraints)
    typical_sizes = (model.written_variables + 1) * (plan.method == "auto")
    reals = 2 * members + typical_sizes + 6 + _state_count(model)
    return _struct_bytes(reals, 3 + bool(plan.region), is_single)


def table_bytes(plan: Plan, is_single: bool) -> int:
    tables = [*(t for part in plan.parts for t in part.tables.values()), plan.model.input_defaults]
    families = [family for part in plan.parts for family in part.families]
    in_tables = sum(table.size * (4 if is_single else table.itemsize) for table in tables)
    return int(in_tables) + 4 * sum(len(family.fields) + 1 for family in families)


def bundle_files(plan: Plan, target: Target) -> dict[str, str]:
    name, model = target.name, plan.model
    features = {
        "paper": plan.method == "paper",
        "auto": plan.method == "auto",
        "barrier": has_newton(plan.method, plan.order),
        "sensitivity": has_newton(plan.method, plan.order) and model.input_count > 0,
        "real_time": has_newton(plan.method, plan.order) and model.input_count > 0,
        "inputs": model.input_count > 0,
        "horizon": model.horizon is not None,
        "auxiliaries": _state_count(model) > 0,
        "scaled_auxiliaries": _state_count(model) > 0 and plan.method == "auto",
        "squares": plan.residuals is not None,
        "jumps": plan.region is not None,
        "known": target.known_objective is not None,
    }
    fields = _interface_fields(plan, target) | _source_fields(plan, target)

    def filled(template: str) -> str:
        text = (_TEMPLATES / template).read_text(encoding="utf-8")
        while _FEATURE.search(text):  # From the innermost outwards.
            text = _FEATURE.sub(lambda found: found.group(2) * features[found.group(1)], text)
        return Template(text).substitute(fields)

    header = filled("solver.h.in")
    # The solver's name and a suffix of its interface may spell a name that the engine uses itself.
    exported = set(re.findall(rf"\b(?:{name}|{name.upper()})_\w+", header))
    shared = sorted(exported.intersection(re.findall(r"\w+", fields["engine"])))
    fields["renamings"] = "".join(f"#define {word} {word}_\n" for word in shared)
    fields["end_of_renamings"] = "".join(f"#undef {word}\n" for word in shared)
    return {
        f"{name}.h": header,
        f"{name}.c": filled("solver.c.in"),
        f"{name}_example.c": filled("example.c.in"),
        f"{name}_selftest.c": filled("selftest.c.in"),
        "CMakeLists.txt": filled("CMakeLists.txt.in"),
    }


def _interface_fields(plan: Plan, target: Target) -> dict[str, Any]:
    model, name = plan.model, target.name
    blocks = model.variables + model.inputs + model.constraints
    template = (_TEMPLATES / "solver.h.in").read_text(encoding="utf-8")
    own = Template(" ".join(re.findall(r"\$\{(?:name|NAME)\}\w+", template))).substitute(
        name=name, NAME=name.upper()
    )
    members = member_names((block.name for block in blocks), set(own.split()))
    sized = [block for block in blocks if block.shape]
    printed = [block for block in model.variables if block.size][:_PRINTED_BLOCKS]
    tolerance = target.options["tolerance"]
    agreement = max(1e-2, 10 * tolerance) if target.is_single else max(1e-4, 100 * tolerance)
    return {
        "name": name,
        "NAME": name.upper(),
        "real": "float" if target.is_single else "double",
        "method": plan.method,
        "order": plan.order,
        "variable_count": model.written_variables,
        "constraint_count": model.written_constraints,
        "all_variables": model.variable_count,
        "all_constraints": model.constraint_count,
        "state_count": _state_count(model),
        "engine_arrays": "engine_arrays" if _state_count(model) else "arrays_of",
        "input_count": model.input_count,
        "real_count": target.real_count,
        "index_count": target.index_count + 1,
        "size_macros": _size_macros(sized, members, name.upper(), set(members.values())),
        "input_members": _struct_members(model.inputs, members, name),
        "variable_members": _struct_members(model.variables, members, name),
        "constraint_members": _struct_members(model.constraints, members, name),
        "real_time_iterations": REAL_TIME_ITERATIONS,
        "digits": 7 if target.is_single else 10,
        "print_variables": "".join(
            f'    print_values("{members[b.name]}", &solution.variables.{members[b.name]}'
            f"{'[0]' * len(b.shape)}, {b.size});\n"
            for b in printed
        ),
        # Rounding errors around an optimum of zero differ from one processor to the next.
        "known_objective": f"{round(target.known_objective or 0.0, 5) + 0.0:.6e}",
        "agreement": f"{agreement:g}",
        "self_test_iterations": max(
            2 * target.self_test_iterations, target.options["max_iterations"]
        ),
    }


def _size_macros(blocks: list[Block], members: dict[str, str], prefix: str, taken: set[str]) -> str:
    """NAME_DIM_x_0 is the length of the first axis of x. Its case keeps it apart from X."""
    lengths = {
        f"{prefix}_DIM_{members[block.name]}_{axis}": length
        for block in blocks
        for axis, length in enumerate(block.shape)
    }
    return "".join(
        f"#define {macro} {length}\n" for macro, length in lengths.items() if macro not in taken
    )


def _struct_members(blocks: Iterable[Block], members: dict[str, str], name: str) -> str:
    lines = []
    for block in blocks:
        if block.size:
            sets = [*map(str, block.members.factors), *(f"1..{n}" for n in block.components)]
            remarks = [
                comment_text(remark_on(block.span)),
                comment_text(f"[{', '.join(sets)}]" * bool(sets)),
            ]
            comment = f" /* {' '.join(filter(None, remarks))} */" if any(remarks) else ""
            axes = "".join(f"[{length}]" for length in block.shape)
            lines.append(f"{members[block.name]}{axes};{comment}")
    return "\n".join(
        f"    {name}_real {line}" for line in lines or ["none; /* C has no empty struct. */"]
    )


def _source_fields(plan: Plan, target: Target) -> dict[str, Any]:
    is_single, model = target.is_single, plan.model
    code = kernel_code(plan, is_single)
    tables: dict[str, Array] = {}
    assignments: list[str] = []
    for struct, part in plan.named_parts.items():
        prefix = _TABLE_PREFIXES[struct]
        tables |= {f"{prefix}_{name}": table for name, table in part.tables.items()}
        fields = part.sizes | {name: f"{prefix}_{name}" for name in part.tables}
        assignments += [f"    {struct}->{name} = {value};\n" for name, value in fields.items()]
    options = {
        k: v if isinstance(v, int) else c_number(v, is_single) for k, v in target.options.items()
    }
    moves = [(0, *move) for move in horizon_moves(model.horizon, model.variables)]
    moves += [(1, *move) for move in horizon_moves(model.horizon, model.constraints)]
    moves += [(a, b, c, d) for a, b, c, d in model.recovery.moves.reshape(-1, 4).tolist()]
    tables["table_defaults"] = model.input_defaults
    if model.horizon is not None:
        tables["table_moves"] = np.array(moves, np.int32).ravel()
    return {
        "engine": bundled_engine(plan, code.text, is_single),
        "kernels": code.text,
        "tables": "".join(_table(name, table, is_single) for name, table in tables.items()),
        "families": ",\n".join(f"    {{{_designated(fields.items())}}}" for fields in code.families)
        or "    {0}",
        "problem_fields": "".join(assignments),
        "problem_count": len(plan.parts),
        "family_count": len(plan.families),
        "families_before_last": sum(len(part.families) for part in plan.parts[:-1]),
        "solve": "alm_solve_with_jumps" if plan.region else "alm_solve",
        "move_count": len(moves),
        **{f"default_{name}": value for name, value in options.items()},
    }


def _designated(fields: Iterable[tuple[str, int]]) -> str:
    return ", ".join(f".{name} = {value}" for name, value in fields)


def _table(name: str, table: Array, is_single: bool) -> str:
    if table.dtype.kind == "f":
        distinct, places = np.unique(table, return_inverse=True)
        words = np.array([c_number(value, is_single) for value in distinct.tolist()], dtype=object)[
            places
        ].tolist()
    else:
        words = list(map(str, table.tolist()))
    width = max(1, 96 // (1 + max(map(len, words[:: math.isqrt(len(words)) + 1]), default=1)))
    lines = (",".join(words[first : first + width]) for first in range(0, len(words), width))
    kind = "alm_real" if table.dtype.kind == "f" else "alm_index"
    body = ",\n    ".join(lines) or "0"
    return f"static const {kind} {name}[] = {{\n    {body}}};\n"
