"""Models with no objective."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import EXAMPLES
from scipy import optimize

import almdsl

pytestmark = pytest.mark.usefixtures("folder")
# Each stage is easy once the one before is solved. Until then, its Newton step is far off.
CASCADE = """
var x{0..12} := 1;
subject to first: x[0]^3 = 27;
subject to next {i in 1..12}: atan(20*(x[i] - x[i-1] - 1)) = 0;
"""


def solve(text, **options):
    return almdsl.compile(almdsl.loads(text), lazy=True).solve(**options)


def test_linear_equations_take_one_step_whatever_their_bounds():
    result = solve("var x >= 0, := 1; var y <= 9; s.t. a: x + y = 3; s.t. b: 2*x - y = 1e-3 - 3;")
    assert result.inner_iterations <= 2
    assert result.variables.flat == pytest.approx([1e-3 / 3, 3 - 1e-3 / 3], rel=1e-9)


def test_variables_whose_start_hides_their_size():
    result = solve("""
        var t{0..30} := 300; var q{1..30} := 1; var lost{1..30} := 1;
        s.t. inlet: t[0] = 400;
        s.t. flow {i in 1..30}: 1e9*(t[i] - t[i-1]) = q[i];
        s.t. wall {i in 1..30}: q[i] + lost[i] = 0;
        s.t. air {i in 1..30}: lost[i] = 1e8*(t[i] - 300);
    """)
    assert result.solved and result.inner_iterations <= 3
    assert result["t"] == pytest.approx(300 + 100 / 1.1 ** np.arange(31), rel=1e-9)


def test_with_many_solutions_the_nearest_is_taken():
    result = solve("var x >= 0, := 3; var y >= 0, := 4; s.t. disc: x^2 + y^2 <= 36;")
    assert list(result.variables.flat) == [3, 4]


def test_a_cascade():
    result = solve(CASCADE)
    assert result.solved and result["x"] == pytest.approx(3 + np.arange(13))


def test_blocks_follow_the_order_in_which_they_can_be_solved():
    text = "var c; var a; var b; var d; s.t. p: c*d = a; s.t. q: a^3 = b; s.t. r: b = 2;"
    plan = almdsl.compile(almdsl.loads(text + "s.t. s: c = d + a^2;"), lazy=True).plan
    c, a, _, d, p, q, _, s = plan.tables["blocks"]
    assert a == q < c == d == p == s


@pytest.mark.parametrize("text", [CASCADE, "var x := 3; s.t. c: x^2 + 1 = 0;"])
def test_a_solve_that_is_stopped_at_each_iteration_ends_as_an_unbroken_one(text):
    solver = almdsl.compile(almdsl.loads(text), lazy=True)
    whole, result = solver.solve(), solver.solve(max_iterations=1)
    for _ in range(whole.inner_iterations + 2):
        if result.status == "iteration_limit":
            result = solver.solve(warm_start=result, max_iterations=1)
    assert result.status == whole.status
    assert np.array_equal(result.variables.flat, whole.variables.flat)


def test_a_heat_exchanger_whose_differences_are_equal_at_both_ends():
    result = solve("""
        var hot := 380; var cold := 310;
        s.t. balance: 400 - hot = cold - 300;
        s.t. transfer: 400 - hot = 3*((400 - cold) - (hot - 300))/log((400 - cold)/(hot - 300));
    """)
    assert result.solved and result["hot"] == pytest.approx(325, abs=1e-7)


def test_an_absolute_limit_on_the_violation():
    text = "var x := 1e3; var y := 1; minimize f: (y - 2)^2; s.t. c: 1e3*x^2 + y = 4e9;"
    result = solve(text, tolerance=1e-2, max_violation=1e-4)
    assert result.solved and abs(1e3 * result["x"] ** 2 + result["y"] - 4e9) < 1.2e-4


def test_a_flow_that_must_be_zero_but_is_kept_above_it():
    text = "var f >= 1e-12, := 1e-12; var g := 1; s.t. none: f*g = 0; s.t. other: g^2 = 2;"
    assert not solve(text).solved
    result = solve(text, negligible_violation=1e-8)
    assert result.solved and result["g"] == pytest.approx(math.sqrt(2))


def test_the_push_from_a_bound():
    text = "var x >= 0; minimize f: (x - 1)^2 + x^4;"
    assert solve(text, bound_push=0.25, max_iterations=0)["x"] == 0.25
    root = optimize.brentq(lambda x: 2 * (x - 1) + 4 * x**3, 0, 1)
    assert solve(text, bound_push=1e-9)["x"] == pytest.approx(root)


def test_only_a_bundle_with_no_objective_has_the_method():
    for name, has_it in (("flowsheet", True), ("first", False)):
        almdsl.compile(EXAMPLES / f"{name}.alm", lazy=True).export(name)
        assert ("alm_attempt_equations" in Path(name, f"{name}.c").read_text()) == has_it
