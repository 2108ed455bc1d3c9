"""Everything that the engine needs to know of a model: kernels, sizes and tables.

The names of sizes and tables are those of `alm_problem` and `alm_family` in runtime/problem.h.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from almdsl.derive.blocks import system_blocks
from almdsl.derive.contractions import contractions
from almdsl.derive.correctors import corrector_sizes, costs_of, order_that_pays
from almdsl.derive.elimination import Elimination, plan_elimination
from almdsl.derive.fits import is_dense
from almdsl.derive.fixed import always_equal, bound_count, curved_inputs, left_out
from almdsl.derive.kernels import Kernels, derive_kernels
from almdsl.derive.sparsity import Sparsity, find_sparsity, hessian_entries, jacobian_entries
from almdsl.derive.tables import Pool, in_blocks, lanes_for
from almdsl.ir.columns import Array
from almdsl.lower.degrees import has_constant_hessian
from almdsl.lower.model import Family, Model
from almdsl.workload import heavy_work

# The name of each one's number of lines, and their width.
_KINK_TABLES = {
    "maxima": ("maximum_count", 2),
    "cones": ("cone_count", 2),
    "pairs": ("pair_count", 3),
    "stand_ins": ("stand_in_count", 3),
}
_LIMIT_TABLES = ("given", "patch_positions", "patch_slots")
_SHARED_KERNELS: ContextVar[dict[Any, Kernels]] = ContextVar("kernels")


class FamilyFields(NamedTuple):
    """Those of `alm_family`, but for the number of its kernel."""

    lanes: int
    blocks: int
    variable_count: int
    read_count: int
    constant_count: int
    result_count: int
    jacobian_count: int
    hessian_count: int
    partial_count: int
    # Where its own part of each shared table begins.
    reads: int
    constants: int
    targets: int
    jacobian_targets: int
    hessian_targets: int
    inverses: int  # -1 unless it is a root.
    contractions: int = 0
    tensors: int = 0


class PlannedFamily(NamedTuple):
    family: Family
    kernels: Kernels
    fields: FamilyFields


@dataclass(frozen=True)
class Plan:
    model: Model
    method: str
    order: int
    families: tuple[PlannedFamily, ...]
    sparsity: Sparsity
    sizes: dict[str, int]
    tables: dict[str, Array]
    residuals: "Plan | None" = None  # It has only what evaluation and a factorisation need.
    region: "Plan | None" = None

    @property
    def named_parts(self) -> "dict[str, Plan]":
        """Each is an `alm_problem`, and the first points to the others by these names."""
        parts = {"problem": self, "residuals": self.residuals, "region": self.region}
        return {name: part for name, part in parts.items() if part}

    @property
    def parts(self) -> "tuple[Plan, ...]":
        """They share one set of kernels, and one table of families."""
        return tuple(self.named_parts.values())

    def extended(self, sizes: dict[str, int], tables: dict[str, Array]) -> "Plan":
        tables = {name: _for_c(table) for name, table in tables.items()}
        return replace(self, sizes=self.sizes | sizes, tables=self.tables | tables)


def kernel_order(method: str, order: int) -> int:
    """The highest derivative that is generated. Only the paper's method forms tensors."""
    return order if method == "paper" else min(order, 2)


def make_plan(
    model: Model, method: str, order: int, use_lanes: bool, chooses_order: bool = False
) -> Plan:
    with heavy_work():
        plan = _plan(model, method, order, use_lanes)
        if order >= 2:
            factor = _elimination(plan, left_out(model) & (method == "auto"), use_lanes)
            plan = plan.extended(factor.sizes, factor.tables)
            if method == "auto":
                costs = costs_of(factor.column_lengths, plan.sparsity)
                is_chosen = chooses_order and order == 2
                wanted = order_that_pays(costs, model) if is_chosen else order
                plan = plan.extended(corrector_sizes(costs, wanted), {})
                if (blocks := system_blocks(model, plan.sparsity.jacobian)) is not None:
                    plan = plan.extended({"block_count": int(blocks.max()) + 1}, {"blocks": blocks})
        if model.region and model.jump_kinds is not None:
            kinds = model.jump_kinds
            plan = plan.extended({"jump_count": len(kinds)}, {"jump_kinds": kinds})
            plan = replace(plan, region=make_plan(model.region, method, order, use_lanes))
        if model.residuals is None:
            return plan
        return replace(plan, residuals=_residual_plan(model.residuals, use_lanes))


def _residual_plan(model: Model, use_lanes: bool) -> Plan:
    plan = _plan(model, "auto", 2, use_lanes)
    tables = {name: table for name, table in plan.tables.items() if name not in _LIMIT_TABLES}
    plan = replace(plan, tables=tables)
    if is_dense(plan.sparsity.jacobian):
        return plan
    factor = _elimination(plan, left_out(model), use_lanes)
    return plan.extended(factor.sizes, factor.tables)


def _elimination(plan: Plan, is_removed: Array, use_lanes: bool) -> Elimination:
    is_equality = always_equal(plan.model)[plan.model.variable_count :]
    return plan_elimination(
        plan.sparsity.jacobian, plan.sparsity.hessian, is_removed, is_equality, use_lanes
    )


def _plan(model: Model, method: str, order: int, use_lanes: bool) -> Plan:
    derived = _derive_all(model, kernel_order(method, order))
    smooth = [(f, k) for f, k in derived if k.derivatives is not None and f.inverses is None]
    sparsity = find_sparsity(model, smooth, use_lanes)
    indices, constants, tensors = Pool(np.int32), Pool(float), 0
    monomial_size = 0
    families = []
    for family, kernels in derived:
        lanes = lanes_for(family.members, use_lanes and family.inverses is None)
        fields = _family_fields(model, family, kernels, sparsity, lanes, indices, constants)
        table, scratch_rows = contractions(kernels)
        fields = fields._replace(tensors=tensors, contractions=indices.add(table))
        monomial_size = max(monomial_size, lanes * scratch_rows)
        if kernels.partials:
            tensors += fields.blocks * lanes * (fields.variable_count + len(kernels.partials))
        families.append(PlannedFamily(family, kernels, fields))

    tables = _model_tables(model) | _derivative_tables(sparsity)
    tables |= {"family_indices": indices.joined(), "family_constants": constants.joined()}
    sizes = dict(sparsity.chained.sizes)
    if model.recovery.has_kinks:
        sizes["kink_depth"] = model.recovery.kink_depth
        for name, (count, width) in _KINK_TABLES.items():
            tables[name] = getattr(model.recovery, name)
            sizes[count] = len(tables[name]) // width
    tables = {name: _for_c(table) for name, table in tables.items()}
    sizes |= _sizes(model, [planned.fields for planned in families], tables)
    sizes |= {
        "order": order,
        "tensor_size": tensors,
        "monomial_size": monomial_size,
        "local_hessian_size": sparsity.chained.stored_hessian.size,
    }
    return Plan(model, method, order, tuple(families), sparsity, sizes, tables)


@contextmanager
def sharing_kernels(known: dict[Any, Kernels]) -> Iterator[None]:
    """Plans that are made within take their kernels from this store, and add to it."""
    token = _SHARED_KERNELS.set(known)
    try:
        yield
    finally:
        _SHARED_KERNELS.reset(token)


def _derive_all(model: Model, order: int) -> list[tuple[Family, Kernels]]:
    has_branches = any(step.name == "select" for f in model.families for step in f.formula.steps)
    known = _SHARED_KERNELS.get({})
    derived = []
    for stage in model.stages:
        may_be_unused = has_branches and stage is not model.stages[-1]
        for family in stage.families:
            # Long recurrences and integrators repeat one formula over many stages.
            highest = 1 if family.inverses is not None else order * stage.varies
            key = family.formula, highest, may_be_unused, _repeated_reads(family)
            if key not in known:
                known[key] = derive_kernels(family, highest, may_be_unused)
            derived.append((family, known[key]))
    return derived


def _repeated_reads(family: Family) -> bytes:
    """Which pairs of reads are one variable in some member, since a kernel depends on that."""
    reads = family.variables
    ordered = np.sort(reads, axis=1)
    repeating = reads[(ordered[:, 1:] == ordered[:, :-1]).any(axis=1)]
    return b"".join((repeating == own[:, None]).any(axis=0).tobytes() for own in repeating.T)


def _derivative_targets(
    model: Model, family: Family, kernels: Kernels, sparsity: Sparsity
) -> tuple[Array, Array]:
    if family.inverses is not None:  # These go into the matrix of runtime/model/roots.c.
        places = kernels.jacobian @ [2 * family.targets.shape[1], 1]
        return places[None], np.zeros((1, 0), int)
    slopes, bends = sparsity.chained.stored_jacobian, sparsity.chained.stored_hessian
    in_jacobian = sparsity.local_jacobian.positions(*jacobian_entries(model, family, kernels))
    rows, columns = hessian_entries(model, family, kernels)
    is_wanted = (kernels.hessian[:, 2] == 0) | (rows == columns)
    in_hessian = bends.places[sparsity.local_hessian.positions(rows, columns)]
    targets = slopes.places[in_jacobian], np.where(is_wanted, in_hessian, bends.size)
    return tuple(  # type: ignore[return-value]
        own if len(own) == family.members else np.repeat(own.astype(np.int32), family.members, 0)
        for own in targets
    )


def _family_fields(
    model: Model,
    family: Family,
    kernels: Kernels,
    sparsity: Sparsity,
    lanes: int,
    indices: Pool,
    constants: Pool,
) -> FamilyFields:
    """Results that are not wanted go to a spare place, one past the end of each array."""
    jacobian, hessian = sparsity.chained.stored_jacobian, sparsity.chained.stored_hessian
    in_jacobian, in_hessian = _derivative_targets(model, family, kernels, sparsity)
    reads = np.hstack([family.variables, family.inputs])
    return FamilyFields(
        lanes=lanes,
        blocks=-(-family.members // lanes),
        variable_count=family.variables.shape[1],
        read_count=reads.shape[1],
        constant_count=family.constants.shape[1],
        result_count=family.targets.shape[1],
        jacobian_count=len(kernels.jacobian),
        hessian_count=len(kernels.hessian),
        reads=indices.add(in_blocks(reads, lanes)),
        constants=constants.add(in_blocks(family.constants, lanes)),
        targets=indices.add(in_blocks(family.targets, lanes, model.slot_count)),
        jacobian_targets=indices.add(in_blocks(in_jacobian, lanes, jacobian.size)),
        hessian_targets=indices.add(in_blocks(in_hessian, lanes, hessian.size)),
        inverses=-1 if family.inverses is None else indices.add(family.inverses),
        partial_count=len(kernels.partials),
    )


def _model_tables(model: Model) -> dict[str, Array]:
    first_row = model.variable_count + model.input_count
    rows = np.arange(first_row, model.slot_count + 1)
    numbers = [model.lower, model.upper, model.start, *([model.typical] if model.typical else [])]
    firsts = np.cumsum([0, *(len(part.constants) for part in numbers)])
    return {
        "stage_starts": np.array([*(stage.first for stage in model.stages), model.slot_count]),
        "stage_families": np.cumsum([0, *(len(stage.families) for stage in model.stages)]),
        "offsets": model.offsets[first_row:],
        "linear_starts": np.searchsorted(model.linear.rows, rows),
        "linear_columns": model.linear.columns,
        "linear_coefficients": model.linear.coefficients,
        "given": np.concatenate([part.constants for part in numbers]),
        "patch_positions": np.concatenate([p.positions + at for p, at in zip(numbers, firsts)]),
        "patch_slots": np.concatenate([part.slots for part in numbers]),
        "lifted_sums": model.recovery.lifted_sums,
        "lifted_sum_rows": model.recovery.lifted_sum_rows,
        "bound_rows": model.recovery.bound_rows,
        "boxed_rows": model.recovery.boxed_rows,
        "curved_inputs": curved_inputs(model),
        "required_slots": np.concatenate(
            [np.zeros(0, int), *(r.slots for r in model.requirements)]
        ),
    }


def _derivative_tables(sparsity: Sparsity) -> dict[str, Array]:
    return sparsity.chained.tables | {
        "local_constants": sparsity.local_constants,
        "jacobian_starts": sparsity.jacobian.starts,
        "jacobian_columns": sparsity.jacobian.columns,
        "hessian_starts": sparsity.hessian.starts,
        "hessian_columns": sparsity.hessian.columns,
    }


def _for_c(table: Array) -> Array:
    return np.ascontiguousarray(table, dtype=float if table.dtype.kind == "f" else np.int32)


def _sizes(model: Model, families: list[FamilyFields], tables: dict[str, Array]) -> dict[str, int]:
    def largest(width: Callable[[FamilyFields], int]) -> int:
        return max((own.lanes * width(own) for own in families), default=0)

    return {
        "has_constant_hessian": int(has_constant_hessian(model)),
        "variable_count": model.variable_count,
        "constraint_count": model.constraint_count,
        "input_count": model.input_count,
        "link_count": model.first_constraint - model.first_varying_row,
        "slot_count": model.slot_count,
        "stage_count": len(model.stages),
        "input_stage_count": sum(not stage.varies for stage in model.stages),
        "objective_sign": -1 if model.maximize else 1,
        "patch_count": len(tables["patch_slots"]),
        "curved_input_count": len(tables["curved_inputs"]),
        "required_count": len(tables["required_slots"]),
        "bound_capacity": bound_count(model),
        "lifted_sum_count": len(tables["lifted_sums"]),
        "lifted_sum_depth": model.recovery.lifted_sum_depth,
        "written_variable_count": model.written_variables,
        "bound_row_count": len(tables["bound_rows"]),
        "boxed_row_count": len(tables["boxed_rows"]),
        "gives_typical_sizes": int(model.typical is not None),
        "local_jacobian_size": len(tables["local_constants"]),
        "argument_size": largest(lambda f: f.read_count + f.constant_count + f.result_count),
        "output_size": largest(lambda f: f.result_count + f.jacobian_count + f.hessian_count),
        "most_unknowns": max((f.result_count for f in families if f.inverses >= 0), default=0),
    }
