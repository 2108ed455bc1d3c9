"""A control that is an angle may come out a whole turn apart at two nodes. The model cannot tell,
but the polynomial between them would sweep the circle."""

import numpy as np

from almdsl.ir.columns import Array
from almdsl.ir.time import CONTROL
from almdsl.lower.interpret import slot_values
from almdsl.lower.model import Model
from almdsl.results.time.trajectory import Trajectory

_TURNS = 2 * np.pi, 360.0


def unwound(trajectory: Trajectory, model: Model) -> Array:
    """The values with such turns taken out, where that changes no row of the model."""
    values, grid, inputs = trajectory.values.copy(), trajectory.grid, trajectory.inputs
    for block in grid.functions:
        if trajectory.time.role(block) != CONTROL or block.name in grid.mesh.orders:
            continue
        positions = grid.pieces[block.name].positions.reshape(-1, block.size)
        lower, upper = (side[block.positions] for side in trajectory.attributes[:2])
        for turn in _TURNS:
            if not (np.abs(np.diff(values[positions], axis=0)) > turn / 2).any():
                continue
            own = np.unwrap(values[positions], period=turn, axis=0)
            centre = np.where(upper - lower < np.inf, (lower + upper) / 2, 0)
            own -= turn * np.rint(((own.max(axis=0) + own.min(axis=0)) / 2 - centre) / turn)
            own += turn * np.ceil(np.fmax(lower - own, 0) / turn)
            own -= turn * np.ceil(np.fmax(own - upper, 0) / turn)
            changed = values.copy()
            changed[positions] = np.where(own >= lower, own, values[positions])
            before, after = (slot_values(model, point, inputs) for point in (values, changed))
            rows = slice(model.first_constraint, None)
            if np.allclose(before[rows], after[rows], 1e-9, 1e-11 * np.abs(values).max()):
                values = changed
    return values
