"""The tables of the chain rule, which runtime/model/chain.c follows."""

from typing import NamedTuple

import numpy as np

from almdsl.derive.clusters import Alike, find_alike
from almdsl.derive.patterns import Pattern, check_entries
from almdsl.derive.tables import LANES, Pool, in_blocks, lanes_for
from almdsl.ir.columns import Array

_FIELDS = 29  # Of the struct `chain`.


class Stored(NamedTuple):
    """Where the value of each entry of a local matrix is kept."""

    places: Array
    size: int


class Chained(NamedTuple):
    jacobian: Pattern
    hessian: Pattern
    stored_jacobian: Stored
    stored_hessian: Stored
    sizes: dict[str, int]
    tables: dict[str, Array]


class _Products:
    """The patterns of one member. H = G' (W G), and the product in brackets is the `half`."""

    def __init__(self, alike: Alike) -> None:
        count, local, curvature = alike.variables.shape[1], *alike[:2]
        gradients = Pattern(np.arange(count + 1), np.arange(count), count)
        for end in alike.stage_ends.tolist():
            own = local.selection(np.arange(gradients.height - count, end))
            gradients = gradients.above(
                Pattern(own.starts, own.columns, gradients.height).times(gradients)
            )
        self.gradients = gradients
        outputs = local.selection(np.arange(gradients.height - count, local.height))
        self.jacobian = outputs.times(gradients)
        ends = curvature.rows, curvature.columns
        self.symmetric = Pattern.of(
            np.concatenate(ends), np.concatenate(ends[::-1]), curvature.height, curvature.height
        )
        self.half = self.symmetric.times(gradients)
        is_curved = (np.diff(self.half.starts) > 0)[gradients.rows]
        self.transposed = Pattern.of(
            gradients.columns[is_curved], gradients.rows[is_curved], count, gradients.height
        )
        whole = self.transposed.times(self.half)
        is_lower = whole.columns <= whole.rows
        starts = np.searchsorted(whole.rows[is_lower], np.arange(count + 1))
        self.hessian = Pattern(starts, whole.columns[is_lower], count)
        check_entries(len(alike.variables) * max(self.hessian.size, self.jacobian.size))
        self.in_jacobian = _entries(self.jacobian, alike.outputs, alike.variables)
        self.in_hessian = _entries(self.hessian, alike.variables, alike.variables)


def _entries(own: Pattern, rows: Array, columns: Array) -> tuple[Array, Array]:
    return rows[:, own.rows], columns[:, own.columns]


def _stored(
    whole: Pattern, direct: Array, groups: list[Array], lanes: list[int]
) -> tuple[Stored, list[int]]:
    """Direct entries come first, then those of each chain. Also gives where each chain begins."""
    places, firsts, size = np.zeros(whole.size, np.intp), [], len(direct)
    places[direct] = np.arange(size)
    for entries, width in zip(groups, lanes):
        firsts.append(size + -size % LANES)
        members, count = np.arange(len(entries))[:, None], entries.shape[1]
        in_block = np.arange(count) * width + members % width
        places[entries] = firsts[-1] + members // width * count * width + in_block
        size = firsts[-1] + -(-len(entries) // width) * count * width
    return Stored(places, size), firsts


def plan_chains(
    local: Pattern, curvature: Pattern, count: int, stage_ends: Array, use_lanes: bool
) -> Chained:
    """From the local Jacobian and Hessian of a model with `count` variables."""
    links = local.width - count
    groups = find_alike(local, curvature, count, stage_ends)
    products = list(map(_Products, groups))
    lanes = [lanes_for(len(alike.variables), use_lanes) for alike in groups]
    firsts = np.flatnonzero((local.rows >= links) & (local.columns < count))
    seconds = np.flatnonzero(curvature.rows < count)
    of_firsts = local.rows[firsts] - links, local.columns[firsts]
    of_seconds = curvature.rows[seconds], curvature.columns[seconds]
    jacobian = Pattern.union(
        [of_firsts, *(p.in_jacobian for p in products)], local.height - links, count
    )
    hessian = Pattern.union([of_seconds, *(p.in_hessian for p in products)], count, count)
    slopes, slope_firsts = _stored(local, firsts, [g.jacobian_entries for g in groups], lanes)
    bends, bend_firsts = _stored(curvature, seconds, [g.hessian_entries for g in groups], lanes)

    pool, heads = Pool(np.int32, _FIELDS * len(groups)), []
    for alike, own, width, *begins in zip(groups, products, lanes, slope_firsts, bend_firsts):
        members, variables = alike.variables.shape
        heads += [width, -(-members // width), variables, own.gradients.height - variables]
        heads += [own.jacobian.height, *begins, alike.local_hessian.size]
        ends = own.symmetric.rows, own.symmetric.columns
        for pattern, positions in (
            (alike.local_jacobian, np.arange(alike.local_jacobian.size)),
            (own.gradients, ()),
            (own.jacobian, in_blocks(jacobian.positions(*own.in_jacobian), width, jacobian.size)),
            (own.symmetric, alike.local_hessian.positions(np.maximum(*ends), np.minimum(*ends))),
            (own.half, ()),
            (own.transposed, own.gradients.positions(own.transposed.columns, own.transposed.rows)),
            (own.hessian, in_blocks(hessian.positions(*own.in_hessian), width, hessian.size)),
        ):
            heads += map(pool.add, (pattern.starts, pattern.columns, positions))
    chains = pool.joined()
    chains[: len(heads)] = heads
    reads_link = np.flatnonzero(local.columns >= count)
    scratch = [p.gradients.width + p.gradients.size + p.half.size for p in products]
    sizes = {
        "direct_jacobian_size": len(firsts),
        "direct_hessian_size": len(seconds),
        "chain_count": len(groups),
        "chain_scratch_size": max(size * width for size, width in zip(scratch, lanes)),
    }
    tables = {
        "chains": chains,
        "direct_targets": np.append(jacobian.positions(*of_firsts), hessian.positions(*of_seconds)),
        "link_starts": np.searchsorted(reads_link, local.starts),
        "link_columns": local.columns[reads_link] - count,
        "link_positions": slopes.places[reads_link],
    }
    return Chained(jacobian, hessian, slopes, bends, sizes, tables)
