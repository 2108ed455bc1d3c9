"""Libraries that ask Pyomo for Ipopt by name, checked against closed forms."""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.parmest import parmest
from pyomo.contrib.parmest.experiment import Experiment
from pyomo.contrib.sensitivity_toolbox.sens import sensitivity_calculation

import almdsl.pyomo.as_ipopt  # noqa: F401

TIMES, LEVELS = np.array([1.0, 2, 3, 4, 5, 7]), np.array([8.3, 10.3, 19.0, 16.0, 15.6, 19.8])


class Reading(Experiment):
    def __init__(self, time, level):
        self.time, self.level = time, level

    def get_labeled_model(self):
        m = pyo.ConcreteModel()
        m.a, m.b, m.y = (pyo.Var(initialize=1) for _ in range(3))
        m.a.fix(), m.b.fix()
        m.line = pyo.Constraint(expr=m.y == m.a + m.b * self.time)
        for name in ("experiment_outputs", "unknown_parameters", "measurement_error"):
            m.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
        m.experiment_outputs[m.y], m.measurement_error[m.y] = self.level, None
        m.unknown_parameters.update((own, pyo.ComponentUID(own)) for own in (m.a, m.b))
        return m


design = np.column_stack([np.ones(6), TIMES])
best, (squares,), *_ = np.linalg.lstsq(design, LEVELS)
covariance = squares / 4 * np.linalg.inv(design.T @ design)
estimator = parmest.Estimator(list(map(Reading, TIMES, LEVELS)), obj_function="SSE")
assert np.allclose([estimator.theta_est()[1][name] for name in "ab"], best)
for method in ("finite_difference", "reduced_hessian"):
    assert np.allclose(estimator.cov_est(method=method), covariance)

# The nearest point to 0 with x + 2y = p^2 is (1, 2)p^2/5, which moves by (1, 2)2p/5.
m = pyo.ConcreteModel()
m.x, m.y, m.p = pyo.Var(), pyo.Var(), pyo.Param(initialize=5, mutable=True)
m.cost, m.line = pyo.Objective(expr=m.x**2 + m.y**2), pyo.Constraint(expr=m.x + 2 * m.y == m.p**2)
moved = sensitivity_calculation("sipopt", m, [m.p], [5.5])
assert np.allclose([moved.sens_sol_state_1[moved.x], moved.sens_sol_state_1[moved.y]], [6, 12])
print("all agree")
