"""What is fixed whatever the inputs are, and so takes no part in the steps."""

import numpy as np

from almdsl.ir.columns import Array
from almdsl.lower.model import Model


def always_equal(model: Model) -> Array:
    """For each variable, then each constraint: its two bounds agree."""
    lower_slots, upper_slots = np.full((2, len(model.lower.constants)), -1)
    lower_slots[model.lower.positions] = model.lower.slots
    upper_slots[model.upper.positions] = model.upper.slots
    is_equal = (model.lower.constants == model.upper.constants) & (lower_slots == upper_slots)
    return np.asarray(is_equal)


def left_out(model: Model) -> Array:
    """For each variable, then each constraint: the default method's presolve always removes it."""
    count, bound_rows = model.variable_count, model.recovery.bound_rows
    is_equal = always_equal(model)
    is_removed = np.append(is_equal[:count], np.zeros(model.constraint_count, dtype=bool))
    is_removed[count + bound_rows] = True
    replaced, defining = model.recovery.stand_ins[::3], model.recovery.maxima[1::2]
    is_removed[count + replaced] = True
    is_removed[count + defining] |= model.upper.constants[count + defining] == np.inf
    fixing = model.first_constraint + bound_rows[is_equal[count + bound_rows]]
    is_removed[model.linear.columns[np.searchsorted(model.linear.rows, fixing)]] = True
    return is_removed


def curved_inputs(model: Model) -> Array:
    """The inputs that a kernel or a link reads. The others only move bounds and constant terms."""
    is_read = np.zeros(model.slot_count, dtype=bool)
    is_read[model.linear.columns[model.linear.rows < model.first_constraint]] = True
    for family in model.families:
        is_read[family.inputs] = True
    return np.flatnonzero(is_read[model.variable_count :][: model.input_count])


def bound_count(model: Model) -> int:
    """The most limits of variables and constraints that can be inequalities."""
    is_finite = np.isfinite([model.lower.constants, model.upper.constants])
    return int(is_finite.sum() - 2 * always_equal(model).sum())
