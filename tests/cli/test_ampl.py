"""`almdsl STUB -AMPL`, as real Pyomo calls it, and as AMPL and JuMP do."""

import os
import re
import shlex
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from helpers import ROOT, command, run
from nl_files import EVERY_SEGMENT, IPOPT, in_binary, needs_ipopt, objective_file, saved

from benchmarks.pyomo_models import reactor

pytestmark = pytest.mark.usefixtures("folder")
# Ipopt would otherwise widen the bounds.
EXACT = {"tol": 1e-10, "bound_relax_factor": 0}
SUFFIXES = "dual", "ipopt_zL_out", "ipopt_zU_out"
ROSENBROCK = objective_file("o0 o2 n100 o5 o1 v1 o5 v0 n2 n2 o5 o1 n1 v0 n2", [-1.2, 1])


@pytest.fixture
def ours(folder, monkeypatch):
    script = folder / "almdsl"
    script.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m almdsl "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    return pyo.SolverFactory("asl:almdsl", executable=str(script))


def by_ipopt(model, **settings):
    return pyo.SolverFactory("ipopt", executable=IPOPT).solve(model, options=EXACT, **settings)


def with_suffixes(model):
    for name in SUFFIXES:
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def answers(model):
    found = {v.name: v.value for v in model.component_data_objects(pyo.Var)}
    for name in SUFFIXES:
        found |= {(name, key.name): rate for key, rate in model.component(name).items()}
    return found


def hs71(sign=1):
    """Hock and Schittkowski's problem 71."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(x[k] ** 2 for k in x) == 40)
    cost = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]
    m.cost = pyo.Objective(expr=sign * cost, sense=pyo.minimize if sign > 0 else pyo.maximize)
    return with_suffixes(m)


def infeasible():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.5), pyo.Var(initialize=0)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.far = pyo.Constraint(expr=m.x + m.y >= 3)
    m.cost = pyo.Objective(expr=m.x)
    return m


def unbounded():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1, bounds=(0, None)), pyo.Var(initialize=1)
    m.above = pyo.Constraint(expr=m.y >= m.x)
    m.cost = pyo.Objective(expr=m.x**2 + m.y, sense=pyo.maximize)
    return m


def iterations(results):
    return int(re.search(r"after (\d+) iteration", results.solver.message)[1])


@pytest.mark.parametrize("sign", [1, -1], ids=["minimise", "maximise"])
def test_duals_are_the_rates_of_the_objective_as_written(ours, sign):
    m = with_suffixes(pyo.ConcreteModel())
    m.z, m.y, m.x = pyo.Var(), pyo.Var(bounds=(None, -1)), pyo.Var(bounds=(1, 7))
    m.floor, m.roof = pyo.Constraint(expr=m.z >= 3), pyo.Constraint(expr=m.z + m.x <= 50)
    sense = pyo.minimize if sign > 0 else pyo.maximize
    m.cost = pyo.Objective(expr=sign * (m.x**2 + m.y**2 + m.z**2), sense=sense)
    pyo.assert_optimal_termination(ours.solve(m, symbolic_solver_labels=True))
    rates = {("dual", "floor"): 6 * sign, ("ipopt_zL_out", "x"): 2 * sign}
    rates |= {("ipopt_zU_out", "y"): -2 * sign, ("ipopt_zU_out", "x"): 0, ("dual", "roof"): 0}
    assert answers(m) == pytest.approx({"x": 1, "y": -1, "z": 3} | rates, abs=1e-7)


@needs_ipopt
@pytest.mark.parametrize("sign", [1, -1], ids=["minimise", "maximise"])
def test_values_and_duals_agree_with_ipopt(ours, sign):
    model, reference = hs71(sign), hs71(sign)
    pyo.assert_optimal_termination(ours.solve(model, options=EXACT))
    pyo.assert_optimal_termination(by_ipopt(reference))
    assert answers(model) == pytest.approx(answers(reference), abs=1e-7)


@needs_ipopt
def test_collocation_agrees_with_ipopt(ours):
    model, reference = with_suffixes(reactor(10)), with_suffixes(reactor(10))
    pyo.assert_optimal_termination(ours.solve(model, options=EXACT, symbolic_solver_labels=True))
    pyo.assert_optimal_termination(by_ipopt(reference))
    assert answers(model) == pytest.approx(answers(reference), rel=1e-6, abs=1e-6)


def test_a_warm_start_in_the_place_of_ipopt(ours):
    solver, m = pyo.SolverFactory("ipopt", executable=ours.executable()), hs71()
    solver.solve(m)
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    for side in ("ipopt_zL", "ipopt_zU"):
        m.add_component(f"{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
        m.component(f"{side}_in").update(m.component(f"{side}_out"))
    from_values = solver.solve(m, options={"warm_start_init_point": "no"})
    warm = solver.solve(m, options={"warm_start_init_point": "yes", "OF_mu_strategy": "adaptive"})
    assert iterations(warm) <= 2 < iterations(from_values)
    assert "`mu_strategy` has no meaning here" in warm.solver.message
    assert pyo.value(m.cost) == pytest.approx(17.0140173, abs=1e-7)  # As published.


@pytest.mark.parametrize("make", [infeasible, unbounded])
def test_a_model_with_no_solution(ours, make):
    outcome = ours.solve(make(), load_solutions=False, symbolic_solver_labels=True).solver
    assert str(outcome.termination_condition) == make.__name__
    assert make is unbounded or "the constraint disc" in outcome.message


@needs_ipopt
@pytest.mark.parametrize("make", [infeasible, unbounded])
def test_ipopt_gives_those_verdicts_too(make):
    outcome = by_ipopt(make(), load_solutions=False).solver
    assert str(outcome.termination_condition) == make.__name__


def test_the_newer_interface_of_pyomo(ours):
    model = hs71()
    solver = pyo.SolverFactory("ipopt_v2", executable=ours.executable())
    pyo.assert_optimal_termination(solver.solve(model, options={"mu_strategy": "adaptive"}))
    assert pyo.value(model.cost) == pytest.approx(17.0140173, abs=1e-7)


def answer(content, *options, stub="model.nl"):
    """The message, and the lines after it."""
    saved(content, stub.removesuffix(".nl") + ".nl")
    assert command(stub, "-AMPL", *options).exit_code == 0
    message, _, rest = Path(stub.removesuffix(".nl") + ".sol").read_text().partition("\n\n")
    return message, rest.splitlines()


def test_the_layout_of_the_answer_to_a_binary_stub():
    lines = answer(in_binary(EVERY_SEGMENT), stub="at1.2")[1]
    assert lines[:9] == ["Options", "3", "1", "1", "0", "2", "2", "3", "3"]
    assert list(map(float, lines[9:14])) == pytest.approx([0, -1, 2, 0, -1], abs=1e-7)
    assert lines[14:17] == ["objno 0 0", "suffix 4 1 13 0 0", "ipopt_zU_out"]
    assert lines[18:20] == ["suffix 4 2 13 0 0", "ipopt_zL_out"]
    assert len(lines) == 22


@needs_ipopt
@pytest.mark.parametrize("first_line", ["g9 0 1 0 7 0 0 0 0 2", "g3 1 3 0 0.125", "g0"])
def test_the_callers_options_come_back_as_from_ipopt(first_line):
    def head(lines):
        return lines[: next(k for k, line in enumerate(lines) if line.startswith("objno")) - 1]

    ours = head(answer(objective_file("o5 o1 v0 n1 n2", [0], first_line))[1])
    text = Path("model.nl").read_text().replace("0 0\n0 0\n0 0 0 0 0\nO", "0 1\n0 0\n0 0 0 0 0\nO")
    saved(text + "G0 1\n0 0\n")
    run(IPOPT, "model.nl", "-AMPL")
    assert ours == head(Path("model.sol").read_text().rpartition("\n\n")[2].splitlines())


def test_options_from_the_command_line_win_over_the_environment_and_a_file(monkeypatch):
    saved("max_iter 1 # Few.\nlinear_solver ma27\n", "my options.txt")
    monkeypatch.setenv("almdsl_options", 'option_file_name="my options.txt"')
    message, lines = answer(ROSENBROCK)
    assert "iteration limit after 1 iteration" in message
    assert "`linear_solver` has no meaning here" in message
    assert lines[-1] == "objno 0 400"
    monkeypatch.setenv("almdsl_options", "option_file_name 'my options.txt' sb max_iter = 2")
    assert "after 2 iterations" in answer(ROSENBROCK)[0]
    assert "after 3 iterations" in answer(ROSENBROCK, "max_iter=3", "tol=1d-9")[0]
    assert "after 4 iterations" in answer(ROSENBROCK, "max_iterations=4", 'scaling="no"')[0]


def test_a_time_limit_and_a_failure_are_answers_too():
    assert answer(ROSENBROCK, "max_cpu_time=1e-12")[1][-1] == "objno 0 401"
    message, lines = answer(objective_file("o43 o1 n-1 o5 v0 n2", [1]))
    assert "has no finite value" in message
    assert lines[-1] == "objno 0 501"


def test_silence_and_the_version():
    assert command(saved(ROSENBROCK), "-AMPL", "print_level=0").output == ""
    assert re.search(r"\d+\.\d+", command("-v").stdout)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "no model is named"),
        (["modle"], "did you mean `model.nl`?"),
        (["model", "tol=small"], "the option `tol` cannot be 'small'"),
        (["model", "max_iter=-1"], "cannot be -1"),
        (["model", "obj_scaling_factor=-1"], "makes Ipopt maximise"),
        (["model", "objno=2"], "`objno` can only be 1"),
        (["model", "relax_integers=maybe"], "give `yes` or `no`"),
    ],
)
def test_a_bad_call_gets_no_answer(words, message):
    saved(ROSENBROCK)
    outcome = command(*words, "-AMPL")
    assert (outcome.exit_code, message in outcome.stderr) == (2, True)
    assert not list(Path().glob("*.sol"))


def test_a_limit_of_1e19_is_none(ours):
    m = unbounded()
    m.x.setub(1e19), m.y.setub(1e20)
    assert ours.solve(m, load_solutions=False).solver.termination_condition == "unbounded"


def test_the_suffixes_of_sipopt(ours):
    """The nearest point to 0 with x + 2y = p^2 is (1, 2)p^2/5. With y held at 2, x is p^2 - 4."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(), pyo.Var(bounds=(None, 2)), pyo.Var(initialize=5)
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2)
    m.line, m.given = pyo.Constraint(expr=m.x + 2 * m.y == m.p**2), pyo.Constraint(expr=m.p == 5)
    for name in ("state_1", "state_value_1", "init_constr", "sol_state_1", "sol_state_1_z_U"):
        m.add_component(f"sens_{name}", pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT))
    m.sens_state_1[m.p], m.sens_state_value_1[m.p], m.sens_init_constr[m.given] = 1, 5.5, 1
    ours.solve(m, options={"run_sens": "yes"})
    moved = [m.sens_sol_state_1[own] for own in (m.x, m.y, m.p)] + [m.sens_sol_state_1_z_U[m.y]]
    assert moved == pytest.approx([21 + 2 * 5 * 0.5, 2, 5.5, 2 * 2 - 4 * 26])
