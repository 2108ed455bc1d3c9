"""`SolverFactory("almdsl")`, in both of Pyomo's interfaces."""

import math
import pickle
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import ROOT, run
from pyomo.contrib.solver.common.factory import SolverFactory as NewerFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

import almdsl
from almdsl.pyomo import inverse_reduced_hessian
from almdsl.pyomo.solving import answer

pytestmark = pytest.mark.usefixtures("folder")
FACTORIES = {
    "classic": lambda: pyo.SolverFactory("almdsl"),
    "wrapped": lambda: pyo.SolverFactory("almdsl_v2"),
    "newer": lambda: NewerFactory("almdsl"),
}


def nearest(sign=1):
    """The point of the half-plane x + y <= budget that is nearest to (target, 3), with z >= 1."""
    m = pyo.ConcreteModel("nearest")
    m.target, m.budget = pyo.Param(initialize=3, mutable=True), pyo.Var(initialize=2)
    m.floor = pyo.Param(initialize=1, mutable=True)
    m.budget.fix()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(bounds=(-1e20, 1e19)), pyo.Var(bounds=(m.floor, None))
    m.total = pyo.Expression(expr=m.x + m.y)
    m.spent = pyo.Constraint(expr=m.total <= m.budget)
    cost = (m.x - m.target) ** 2 + (m.y - 3) ** 2 + m.z**2
    m.cost = pyo.Objective(expr=sign * cost, sense=pyo.minimize if sign > 0 else pyo.maximize)
    for name in ("dual", "ipopt_zL_out"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


def equations(*rules, start=1.0):
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(len(rules)), initialize=start), pyo.ConstraintList()
    m.p = pyo.Param(initialize=2, mutable=True)
    for rule in rules:
        m.rows.add(rule(m))
    return m


@pytest.mark.parametrize("interface", FACTORIES)
@pytest.mark.parametrize("sign", [1, -1])
def test_values_and_multipliers(interface, sign):
    m = nearest(sign)
    FACTORIES[interface]().solve(m)
    assert [m.x(), m.y(), m.z(), m.dual[m.spent]] == pytest.approx([1, 1, 1, -4 * sign], abs=1e-6)
    assert list(m.ipopt_zL_out.items()) == [(m.z, pytest.approx(2 * sign))]
    assert not m.x.stale


def test_the_solver_is_kept_until_a_formula_changes():
    m = nearest()
    problem = answer(m, {}).result.problem
    m.target, m.floor = 0, 2
    m.budget.fix(1)
    found = answer(m.clone(), {"tol": 1e-10})
    assert found.result.problem is problem
    assert found.reply.values == pytest.approx([-1, 2, 2], abs=1e-7)
    m.total.set_value(m.x - m.y)
    assert answer(m, {}).reply.values == pytest.approx([0, 3, 2], abs=1e-6)
    m.y.fix(-5)
    assert answer(m, {}).reply.values == pytest.approx([-4, 2], abs=1e-6)


@pytest.mark.parametrize(
    ("rule", "start", "root"),
    [
        (lambda m: m.x[0] ** m.p == 9, -1, -3),
        (lambda m: pyo.exp(m.x[0]) == pyo.sqrt(m.p), 1, math.log(2) / 2),
        (lambda m: m.p / m.x[0] == m.p + 2, 1, 0.5),
        (lambda m: abs(m.x[0]) + pyo.log10(50 * m.p) == 5, 1, 3),
        (lambda m: pyo.Expr_if(pyo.inequality(0, m.p, 1), m.x[0], 2 * m.x[0]) == 4, 1, 2),
        (lambda m: pyo.Expr_if(m.x[0] < 0, m.x[0], m.x[0] ** 2) == 4, 1, 2),
        (lambda m: m.x[0] + (m.p - 2) * pyo.log(-1 - m.x[0] ** 2) == 4, 1, 4),
    ],
)
def test_operators(rule, start, root):
    m = equations(rule, start=start)
    pyo.assert_optimal_termination(pyo.SolverFactory("almdsl_v2").solve(m))
    assert m.x[0]() == pytest.approx(root)


def test_a_failure_has_the_names_of_the_model():
    m = nearest()
    m.far = pyo.Constraint(expr=m.x + m.y >= 5)
    outcome = pyo.SolverFactory("almdsl").solve(m, load_solutions=False).solver
    assert outcome.termination_condition == "infeasible"
    assert "spent, far" in outcome.message
    assert m.x.value is None
    with pytest.raises(NoOptimalSolutionError):
        NewerFactory("almdsl").solve(m)


def test_constraints_on_fixed_variables_alone():
    m = equations(lambda m: m.x[0] + m.x[1] == 0.3, lambda m: m.x[1] == m.p / 10)
    m.x[1].fix(0.2 + 1e-15)
    assert answer(m, {}).reply.values == pytest.approx([0.1])
    m.x[0].fix(0.1)
    assert answer(m, {}).reply.status == "solved"
    m.x[0].fix(1)
    assert "rows[1] has no free variable, and is violated by 0.9" in answer(m, {}).reply.message[1]


def test_what_is_refused():
    m = nearest()
    m.x.domain = pyo.Integers
    with pytest.raises(almdsl.ModelError, match="x is an integer variable"):
        answer(m, {})
    m.budget.value = None
    with pytest.raises(almdsl.ModelError, match="budget is fixed, but has no value"):
        answer(m, {})
    m.either = pyo.SOSConstraint(var=equations(lambda m: m.x[0] == 1).x, sos=1)
    with pytest.raises(almdsl.ModelError, match="either is a SOSConstraint"):
        answer(m, {})


def test_a_warm_start_from_suffixes():
    m, solver = nearest(), pyo.SolverFactory("almdsl")
    solver.solve(m)
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    m.ipopt_zL_in = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    assert answer(m, {"warm_start_init_point": "yes"}).iterations <= 2 < answer(m, {}).iterations


def test_ipopts_files_and_scaling_factors():
    m = equations(lambda m: m.x[0] ** 3 == 8e-15, start=1e-3)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 2**16
    found = answer(m, {"nlp_scaling_method": "user-scaling"})
    assert found.result.typical_sizes.flat == [2**-16]
    Path("ipopt.opt").write_text("max_iter 1\noutput_file Log.txt\n")
    assert answer(m, {"max_iter": 50}).reply.status == "iteration_limit"
    assert "Number of Iterations....: 1\n" in Path("Log.txt").read_text()


def test_halting_where_the_start_has_no_value():
    m = equations(lambda m: pyo.log(m.x[0]) == 1, start=0)
    assert answer(m, {}).reply.values == pytest.approx([math.e])
    reply = answer(m, {"halt_on_ampl_error": "yes"}).reply
    assert (reply.status, "rows[1] has no finite" in reply.message[1]) == ("evaluation_error", True)


def test_named_inputs():
    m = nearest()
    solver = pickle.loads(pickle.dumps(almdsl.from_pyomo(m)))
    result = solver.solve({"target": 0, "budget": 1, "floor": 2})
    assert [result[name] for name in "xyz"] == pytest.approx([-1, 2, 2], abs=1e-6)
    assert list(almdsl.from_pyomo(m, [m.budget], lazy=True).problem.inputs.blocks) == ["budget"]
    with pytest.raises(almdsl.ModelError, match="x cannot be an input"):
        almdsl.from_pyomo(m, [m.x])


def test_the_reduced_hessian():
    """With y = budget - x, the objective's second derivative by x is 4."""
    m = nearest(-1)
    assert inverse_reduced_hessian(m, [m.x]) == pytest.approx(np.array([[0.25]]))
    with pytest.raises(almdsl.ModelError, match="is fixed"):
        inverse_reduced_hessian(m, [m.budget])


def test_in_the_place_of_ipopt():
    """In a process of its own, since it changes Pyomo's factories."""
    done = run(sys.executable, str(ROOT / "tests/pyomo_solver/callers_of_ipopt.py"))
    assert "all agree" in str(done)


def test_indexed_inputs_in_limits():
    """Each x is as near to 2 as its own limits allow."""
    m = pyo.ConcreteModel()
    m.most = pyo.Param(["b", "a"], initialize={"b": 1, "a": 5}, mutable=True)
    m.x = pyo.Var([3, 1, 2], bounds=lambda m, i: (0, m.most["b"] if i == 3 else 9))
    m.equal = pyo.Constraint(expr=m.x[1] == 2 * m.most["a"] - 7)
    m.between = pyo.Constraint(expr=(m.most["a"] - 1, 2 * m.x[2], 10))
    m.cost = pyo.Objective(expr=sum((m.x[i] - 2) ** 2 for i in m.x))
    result = almdsl.from_pyomo(m, lazy=True).solve({"most[a]": 7, "most[b]": 0.5})
    assert result["x"] == pytest.approx([7, 3, 0.5])
    m.most["a"], m.most["b"] = 7, 0.5
    pyo.SolverFactory("almdsl").solve(m)
    assert [m.x[i]() for i in (1, 2, 3)] == pytest.approx([7, 3, 0.5])
