"""Verdicts under offsets, at flat points and beside better points; the answers are closed forms."""

import math

import numpy as np
import pytest
from helpers import ROOT

import almdsl


def solver_of(text):
    return almdsl.compile(almdsl.loads(text), lazy=True)


def model_text(name):
    return (ROOT / "tests" / "status" / f"{name}.alm").read_text()


@pytest.mark.parametrize(
    ("text", "least"),
    [
        ("var x{1..3} >= -1, <= 1; minimize f: x[1]*x[2]*x[3];", -1),
        ("var x >= 2, := 9; var y := 1; minimize f: (x - 5)^3 + (y - 2)^2;", -27),
        ("var x >= -1, <= 1; var y; minimize f: y^2 - x^4;", -1),
        ("var x{1..2} >= -1, <= 1; minimize f: -x[1]^2*x[2]^2;", -1),
        ("var x; var y; minimize f: x^3 - 3*x*y^2 + (x^2 + y^2)^2;", -27 / 256),
        ("var x; var y := 1; minimize f: x^3; s.t. circle: x^2 + y^2 = 1;", -1),
        ("var x >= -1, := 1; var y; minimize f: y; s.t. above: y >= x^3;", -1),
        ("var x >= 999999, := 1e6; minimize f: (x - 1e6)^3;", -1),
        ("var x >= -1e-6, <= 1e-6; minimize f: x^3;", -1e-18),
    ],
)
def test_a_point_with_no_curvature_is_left_if_it_is_no_minimum(text, least):
    result = solver_of(text).solve()
    assert result.solved and result.objective == pytest.approx(least, rel=1e-6, abs=0)


def test_a_flat_minimum_is_not_left_for_a_far_slope():
    result = solver_of("var x := 0; minimize f: x^4 - 10*x^6;").solve()
    assert result.solved and abs(result["x"]) < 1e-3


@pytest.mark.parametrize(
    "text",
    [
        "input fixed := 1e15; var x := 1; minimize f: fixed + cos(x);",
        "var x := 1; var cost = 1e12 + cos(x); minimize f: 2*cost;",
    ],
)
def test_a_constant_in_the_objective_costs_no_digits(text):
    result = solver_of(text).solve()
    assert result.solved and math.cos(result["x"]) == pytest.approx(-1, abs=1e-9)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("offset", [0, 5e6, 1.7e9])
def test_the_nearest_point_of_a_disc_has_its_digits_anywhere(offset, order):
    problem = almdsl.loads(f"""
        param o := {offset}; var x := o; var y := o;
        minimize f: (x - o - 3)^2 + (y - o - 4)^2;
        s.t. disc: (x - o)^2 + (y - o)^2 <= 1;
    """)
    result = almdsl.compile(problem, order=order, lazy=True).solve()
    assert result.solved
    assert result.variables.flat - offset == pytest.approx([0.6, 0.8], abs=2e-5)
    assert result.multipliers["disc"] == pytest.approx(-4, rel=1e-3)


def test_the_earliest_time_is_right_to_a_millisecond():
    text = "var begin >= 1.7e9; var end; minimize f: end; s.t. job: end >= begin + 3605;"
    assert solver_of(text).solve()["end"] - 1.7e9 == pytest.approx(3605, abs=1e-3)


def test_a_warm_start_keeps_the_digits_of_an_offset():
    solver = solver_of("""
        input due := 100; var t >= 1.7e9;
        minimize f: (t - 1.7e9 - 500)^2; s.t. deadline: t <= 1.7e9 + due;
    """)
    result = solver.solve({"due": 101}, warm_start=solver.solve())
    assert result.solved and result["t"] - 1.7e9 == pytest.approx(101, abs=1e-4)


def test_bounds_can_make_a_ray_infeasible():
    result = solver_of("""
        var make >= 0; var sell >= 0; var stock >= 20;
        maximize profit: 5*sell - 3*make;
        s.t. keep: make - sell - stock >= 0; s.t. store: make - sell <= 0;
    """).solve()
    assert result.status == "infeasible"


@pytest.mark.parametrize("name", ["contradictory_stock_rule", "deadline_in_unix_time"])
def test_a_verdict_that_takes_several_solves_can_be_resumed(name):
    solver = solver_of(model_text(name))
    whole, result, iterations = solver.solve(), solver.solve(max_iterations=7), 7
    while result.status == "iteration_limit" and iterations < 1000:
        result = solver.solve(warm_start=result, max_iterations=7)
        iterations += result.inner_iterations
    assert (result.status, iterations) == ("infeasible", whole.inner_iterations)


@pytest.mark.parametrize("depth", [15, 30, 50])
def test_a_trace_has_digits_of_its_own(depth):
    result = solver_of(f"""
        var a >= 0, := 0.5; var b >= 0, := 0.5;
        minimize gibbs: a*log(a) + b*({depth} + log(b)); s.t. atoms: a + b = 1;
    """).solve()
    assert result["b"] == pytest.approx(1 / (1 + math.exp(depth)), rel=1e-3, abs=0)


def test_a_feasible_start_is_not_given_up_for_a_higher_valley():
    solver = solver_of("""
        var x >= 0, <= 10, := 0;
        minimize f: -2*exp(-(x/0.002)^2) + 0.01*(x - 6)^2;
    """)
    result = solver.solve()
    assert result.solved and result.objective <= -2 + 0.36


def test_random_starts_reach_different_branches():
    minima = solver_of("""
        var on{1..4};
        minimize f: sum {i in 1..4} (on[i] - 0.1*i)^2;
        s.t. either {i in 1..4}: on[i] >= 0 complements on[i] <= 1;
    """).multistart(40)
    corners = {tuple(np.round(minimum.result["on"], 6)) for minimum in minima}
    assert len(corners) >= 8 and set(np.ravel(list(corners))) == {0, 1}
