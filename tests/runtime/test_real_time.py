"""Real-time steps: one linearisation, solved with its inequalities."""

from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from helpers import EXAMPLES, STRICT, ipopt, run, solver_for
from numpy.testing import assert_allclose

import almdsl
from benchmarks.control_models import PROBLEMS

# A linear model is its own linearisation, so one step is exact but for the barrier.
CART = """param N := 20; input start{1..2} := [1, 0]; input goal := 0; input limit >= 0, := 2;
    var x{0..N, 1..2}; var u{0..N-1} >= -limit, <= limit;
    minimize f: sum {k in 0..N} (10*(x[k,1] - goal)^2 + x[k,2]^2) + 0.1*sumsqr(u);
    subject to begin: x[0,:] = start;
    subject to motion {k in 0..N-1}: x[k+1,:] = x[k,:] + 0.1*[x[k,2], u[k]];
    subject to slow {k in 1..N}: x[k,2] + 0.1*x[k,1] >= -1;"""


@pytest.fixture(scope="module")
def cart():
    return solver_for(CART)


@pytest.mark.parametrize(
    ("inputs", "derivatives"),
    [
        ({"start": [0.99, -0.2]}, 0),
        ({"start": [-1.5, 0.3]}, 0),
        ({"goal": 0.4}, 1),
        ({"limit": 1.0}, 1),
        ({"limit": np.inf}, 1),
    ],
)
def test_a_step_solves_a_quadratic_problem_for_the_inputs_of_the_feedback(
    inputs, derivatives, cart
):
    result = cart.prepare(cart.solve().shifted()).feedback(inputs, max_iterations=30)
    best = ipopt(cart.problem.to_casadi(inputs))
    assert (result.status, result.solved) == ("iteration_limit", False)
    assert result.events == ["real_time_step"] and "error" not in result.message
    assert result.counts["derivative_evaluations"] == derivatives
    assert result.objective == pytest.approx(best["f"][0], rel=2e-3)
    assert result["u"][0] == pytest.approx(best["x"][42], abs=0.02)
    assert_allclose(result["motion"], 0, atol=1e-5)
    assert cart.solve(inputs, result).objective == pytest.approx(best["f"][0])


def test_the_work_is_bounded_and_the_controls_keep_their_bounds(cart):
    result = cart.prepare(cart.solve()).feedback({"start": [-3.0, 0.0]}, max_iterations=2)
    assert result.inner_iterations == 2 and result.counts["factorisations"] == 1
    assert np.abs(result["u"]).max() <= 2 and result["x"][0].tolist() == [-3, 0]


def test_a_preparation_can_be_used_again(cart):
    preparation = cart.prepare(cart.solve().shifted(), {"goal": 0.1})
    first, _, again = (preparation.feedback({"start": [s, 0.0]}) for s in (0.9, 2.0, 0.9))
    assert first.variables == again.variables and first["goal"] == 0.1


@pytest.mark.parametrize(
    ("inputs", "status"),
    [
        ({"limit": -1}, "invalid_input"),
        ({"start": [np.nan, 0]}, "invalid_input"),
        ({"start": [1e200, 0]}, "evaluation_error"),
    ],
)
def test_a_failed_step_keeps_the_plan_and_the_next_one_works(inputs, status, cart):
    plan = cart.solve()
    failed = cart.prepare(plan).feedback(inputs)
    assert failed.status == status and failed.variables == plan.variables and failed.message
    later = cart.prepare(failed, plan.inputs).feedback()
    assert later.objective == pytest.approx(plan.objective, rel=2e-3)


def test_what_cannot_take_a_step_says_so(cart):
    other = almdsl.compile(cart.problem, method="paper", lazy=True)
    with pytest.raises(almdsl.ModelError, match="need the method `auto`"):
        other.prepare(other.solve())
    for start in (None, other.solve(), solver_for(CART).solve()):
        with pytest.raises(almdsl.ModelError, match="a result of this solver"):
            cart.prepare(start)
    with pytest.raises(almdsl.ModelError, match="max_iterations"):
        cart.prepare(cart.solve()).feedback(max_iterations=0)


def cost_of_loop(problem, step, push=0.0):
    state, cost, result = ca.DM(problem.start), 0.0, None
    for k in range(40):
        state[1] += push * (k == 14)
        result = step({"start": state.full().ravel()}, result and result.shifted())
        cost += float(problem.cost(state, ca.DM(result["u"][0])))
        state = problem.step(state, ca.DM(result["u"][0]))
    return cost


@pytest.mark.parametrize(
    ("name", "push", "loss"),
    [
        ("cartpole", 0.2, 0.01),
        ("quadrotor", 0.1, 0.01),
        ("race_car", 0.1, 0.01),
        ("car", 0.5, 0.03),
    ],
)
def test_a_loop_costs_little_more_than_a_converged_one(name, push, loss):
    """The car is pushed into an obstacle, so that some of its steps have no feasible point."""
    problem = next(problem for problem in PROBLEMS if problem.name == name)
    solver = almdsl.compile(EXAMPLES / f"{name}.alm", lazy=True)

    def in_real_time(inputs, plan):
        return solver.prepare(plan).feedback(inputs) if plan else solver.solve(inputs)

    converged = cost_of_loop(problem, solver.solve, push)
    assert cost_of_loop(problem, in_real_time, push) <= (1 + loss) * converged


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_bundle_takes_the_same_steps_with_auxiliaries_too(precision, folder):
    solver = solver_for(CART.replace("0.1*sumsqr(u)", "0.1*sumsqr(u) + <<0.5; 0, 3>> x[5,1]"))
    solver.export(".", "cart", precision)
    Path("main.c").write_text("""#include "cart.h"
#include <stdio.h>
#include <string.h>
static cart_workspace workspace;
static cart_solution solution;
int main(void) {
    cart_inputs inputs;
    cart_default_inputs(&inputs);
    int faults = cart_prepare(&inputs, &workspace, &solution) != CART_INVALID_INPUT;
    faults += cart_solve(&inputs, NULL, &workspace, &solution);
    for (int is_prepared = 1; is_prepared >= 0; is_prepared--) {
        cart_shift(&solution);
        memset(&workspace, 0xff, sizeof workspace);
        if (is_prepared)
            faults += cart_prepare(&inputs, &workspace, &solution) != CART_ITERATION_LIMIT;
        inputs.start[0] -= (cart_real)0.1;
        faults += cart_feedback(&inputs, CART_REAL_TIME_ITERATIONS, &workspace, &solution) !=
                  CART_ITERATION_LIMIT;
        printf("%.9g ", (double)solution.objective);
    }
    return faults;
}
""")
    run("cc", *STRICT, "-fsanitize=address", "main.c", "cart.c", "-lm")
    best = [ipopt(solver.problem.to_casadi({"start": [s, 0]}))["f"][0] for s in (0.9, 0.8)]
    assert_allclose(list(map(float, run("./a.out").split())), best, rtol=3e-3)
