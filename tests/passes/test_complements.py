"""Complementarity, in each of its forms."""

import itertools

import numpy as np
import pytest
from helpers import EXAMPLES, STRICT, command, error_of, run
from numpy.testing import assert_allclose

import almdsl


def solver_for(text, **options):
    return almdsl.compile(almdsl.loads(text), lazy=True, **options)


NEAREST = "var x := 2; var y; minimize f: (x - 3)^2 + (y - 1)^2; c: "
OPTIMA = {
    NEAREST + "x >= 0 complements y >= 0;": 1,
    NEAREST + "0 <= x complements -y <= 0;": 1,
    NEAREST + "x <= 2 complements y >= x - 2;": 1,
    NEAREST + "0 <= x <= 2 complements y;": 2,
    NEAREST + "-y complements 2 >= x >= 0;": 1,
    NEAREST + "x = 1 complements y;": 4,
    NEAREST + "-Infinity <= x <= Infinity complements y;": 1,
    "input top := 2; " + NEAREST + "0 <= x <= top complements -y;": 1,
    # Both members are zero at the start, and one branch descends from there.
    "var x; var y; minimize f: (x + 1)^2 + (y - 1)^2; c: x >= 0 complements y >= 0;": 1,
    # The relaxations lead along x = y, to a corner from which both branches descend.
    "var x; var y; minimize f: (x - 1)^2 + (y - 1)^2; c: x >= 0 complements y >= 0;": 1,
    # No branch descends, though no multipliers show that for both at once.
    """var x; var y; var z; minimize f: x + y - z; a: z <= 4*x; b: z <= 4*y;
       c: x >= 0 complements y >= 0;""": 0,
    # The relaxations are unbounded.
    "var x; var y <= 1; minimize f: (x - 1)^2 + y - x^3*y^2; c: x >= 0 complements y >= 0;": 0,
}


@pytest.mark.parametrize(("text", "optimum"), OPTIMA.items())
def test_the_optimum_is_solved(text, optimum):
    result = solver_for(text).solve()
    assert (result.status, result.objective) == ("solved", pytest.approx(optimum, abs=1e-7))
    assert "weakly_stationary" not in result.events


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    "pair",
    [
        "c: x >= 0 complements M @ x + q >= 0;",
        "c {i in 1..6}: x[i] >= 0 complements dot(M[i,:], x) + q[i] >= 0;",
    ],
)
def test_a_linear_problem_against_all_of_its_branches(pair, unit):
    random = np.random.default_rng(3)
    root, q = random.normal(size=(6, 6)), unit * random.normal(size=6)
    matrix = root @ root.T + np.eye(6)
    for free in itertools.product([0, 1], repeat=6):
        x = np.linalg.solve(np.where(np.c_[list(free)], matrix, np.eye(6)), -q * free)
        if min(x.min(), (matrix @ x + q).min()) > -1e-12 * unit:
            break
    text = "param M{1..6, 1..6}; param q{1..6}; var x{1..6};" + pair
    result = almdsl.compile(almdsl.loads(text, params={"M": matrix, "q": q}), lazy=True).solve()
    assert result.solved
    assert_allclose(result["x"], x, atol=1e-7 * unit)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x >= 2; var y >= 2; c: x >= 0 complements y >= 0;", "infeasible"),
        ("var x >= 0.1; var y >= 0.1; c: x >= 0 complements y >= 0;", "infeasible"),
        ("var x; var y; minimize f: y - x; c: x >= 0 complements y >= 0;", "unbounded"),
    ],
)
def test_no_solution(text, status):
    result = solver_for(text).solve()
    assert result.status == status and result.message


def test_multipliers_and_sensitivities_are_those_written():
    solver = solver_for("""input a := 1; input b := 4; var x; var y := 4;
        minimize f: (x + 2)^2 + (y - b)^2; c: x >= a complements y >= 0;""")
    result = solver.solve()
    assert_allclose([*result.variables.flat, *result.constraints.flat], [1, 4, 1], atol=1e-7)
    assert_allclose(result.multipliers.flat, [6], rtol=1e-6)
    found = solver.sensitivity(result)
    assert not found.degenerate
    assert_allclose(found.matrix, np.eye(2), atol=1e-6)


def test_a_warm_start_changes_branch_if_it_must():
    solver = solver_for("input a := 1; var x; c: x >= 0 complements x - a >= 0;")
    result = solver.solve()
    for a in (2, -1, 0, 3):
        result = solver.solve({"a": a}, result)
        assert (result.status, result["x"]) == ("solved", pytest.approx(max(a, 0), abs=1e-7))


def test_a_limit_is_reported_and_the_solve_goes_on():
    solver = almdsl.compile(EXAMPLES / "block.alm", lazy=True)
    stopped = solver.solve(max_iterations=3)
    assert (stopped.status, stopped.inner_iterations) == ("iteration_limit", 3)
    assert solver.solve(warm_start=stopped).solved


@pytest.mark.parametrize("options", [{"method": "paper"}, {"order": 1}])
def test_other_methods(options):
    result = solver_for(NEAREST + "x >= 0 complements y >= 0;", **options).solve()
    assert (result.status, result.objective) == ("solved", pytest.approx(1, abs=1e-4))


def test_from_an_nl_file(folder):
    """Minimise (x - 3)^2 + (y - 1)^2, where 0 <= x <= 2 complements -y."""
    header = "g3 1 1 0\n2 1 1 0 0\n0 1 1 0 1 0\n0 0\n0 2 0\n0 0 0 1\n0 0 0 0 0\n1 2\n0 0\n0 0 0 0 0"
    body = "C0;n0;O0 0;o0;o5;o0;v0;n-3;n2;o5;o0;v1;n-1;n2;"
    body += "r;5 3 1;b;0 0 2;3;k1;0;J0 1;1 -1;G0 2;0 0;1 0;"
    (folder / "pair.nl").write_text(header + "\n" + body.replace(";", "\n"))
    result = almdsl.compile("pair.nl", lazy=True).solve()
    assert result.solved
    assert_allclose(result.variables.flat, [2, 1], atol=1e-6)


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        ("x >= 0 complements y = 0", "two inequalities"),
        ("x complements y", "two inequalities"),
        ("x >= 0 complements y >= 0 complements x <= 1", "one `complements`"),
        ("x >= 0 complements [x, y] >= 0", "a single number and a vector of 2"),
    ],
)
def test_a_wrong_form(pair, message):
    assert message in error_of(f"var x; var y; c: {pair};")


def test_real_time_steps_are_refused():
    solver = almdsl.compile(EXAMPLES / "block.alm", lazy=True)
    with pytest.raises(almdsl.ModelError, match="sides of a complementarity pair"):
        solver.prepare(solver.solve())


def test_it_is_explained():
    assert "complements" in command("check", EXAMPLES / "block.alm", "--explain").stdout


@pytest.mark.parametrize(("method", "order"), [("auto", 1), ("auto", 2), ("paper", 1)])
def test_a_bundle_with_no_inputs_passes_its_self_test(method, order, folder):
    text = NEAREST + "x >= 0 complements y >= 0; d: abs(x) <= 9;"
    solver_for(text, method=method, order=order).export(".", "m")
    run("cc", *STRICT, "m.c", "m_selftest.c", "-lm", "-o", "selftest")
    run("./selftest")


LOOP = """#include <stdio.h>
#include "m.h"
static m_workspace workspace;
static m_solution solution;
int main(void) {
    m_inputs in;
    m_options options;
    m_default_inputs(&in);
    m_default_options(&options);
    for (int step = 0; step < 12; step++) {
        if (m_solve(&in, &options, &workspace, &solution) != M_SOLVED)
            return 1;
        const m_variables *v = &solution.variables;
        %s
        printf("%%.9g\\n", (double)in.start[%d]);
        m_shift(&solution);
        options.start = M_START_WARM;
    }
    return 0;
}
"""


@pytest.mark.parametrize(
    ("name", "precision", "state"),
    [
        ("soft_limits", "single", ["x[1][0]", "x[1][1]"]),
        ("block", "double", ["height[1]", "climb[1]", "speed[1]"]),
    ],
)
def test_a_bundle_in_closed_loop(name, precision, state, folder):
    solver = almdsl.compile(EXAMPLES / f"{name}.alm", lazy=True)
    solver.export(".", "m", precision)
    moves = "".join(f"in.start[{k}] = v->{member};" for k, member in enumerate(state))
    (folder / "loop.c").write_text(LOOP % (moves, len(state) - 1))
    run("cc", *STRICT, "m.c", "loop.c", "-lm", "-o", "loop")
    # The block follows its first plan. The cart brakes as hard as it can, down to its speed limit.
    expected = solver.solve()["speed"][1:13] if name == "block" else [1.3, 1.1] + [1] * 10
    assert_allclose(np.array(run("./loop").split(), float), expected, atol=2e-3)


def test_casadi_is_never_given_half_of_a_pair():
    problem = almdsl.loads("var a; var b; subject to pair: a >= 0 complements b >= 1;")
    with pytest.raises(almdsl.ModelError, match="with auxiliary variables"):
        problem.to_casadi(helpers=False)
