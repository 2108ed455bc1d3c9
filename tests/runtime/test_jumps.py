"""Models that jump. Each optimum is worked by hand."""

import csv
import itertools

import casadi
import numpy as np
import pytest
from helpers import STRICT, command, document, needs, run

import almdsl

TRUCKS = """input least := 40; var load >= least, <= 100, := 50;
minimize cost: 100*ceil(load/20) + 3*load;"""
HEATER = """var heat >= 0, <= 10, := 5; maximize warm: heat;
subject to supply: (if heat > 0 then heat + 2 else 0) <= 1;"""
X = "var x >= 0, := 1;"
THREE = "var x{1..3} >= 0; minimize f: sum {i in 1..3} (x[i] - i)^2 + 100*ceil(sum(x)/20);"

AT_A_JUMP = {
    "trucks": (TRUCKS, 320),
    "infeasible side": (HEATER, 0),
    "fee": (X + "minimize f: x + (if x > 0 then 5);", 0),
    "limit with no multiplier": (X + "minimize f: x^2 + 5*sign(x);", 0),
    "limit in a constraint": ("var x := 1; minimize f: x + 5*(x > 0); s.t. c: x >= 0;", 0),
    "number as a test": (X + "minimize f: x + (if x then 5);", 0),
    "single point": ("var x := 1; minimize f: x^2 + (if x = 0 then 0 else 5);", 0),
    "fee on a trade": ("var x := 1; minimize f: abs(x) + (if abs(x) > 0 then 5);", 0),
    "guarded root": (X + "minimize f: x + (if x > 0 then 3 + sqrt(x));", 0),
    "large units": ("var x >= 4e9, := 5e9; minimize f: 1e10*ceil(x/2e9) + 3*x;", 3.2e10),
    "reciprocal too large": ("var x >= 6e5, := 7e5; minimize f: x/1e5 + ceil(x/1e5);", 12),
    "reciprocal too small": ("var x >= 9, <= 49; maximize f: x + 100*floor(x/49);", 149),
    "floor": ("var x >= 0, <= 60; maximize f: x + 100*floor(x/20);", 360),
    "round": ("var x >= 0, <= 2.5; maximize f: x + 10*round(x);", 32.5),
    "mod": ("var x >= 0, <= 6, := 5; maximize f: 2*x - x mod 3;", 12),
    "table": ("var x >= 2, <= 4; minimize f: x + lookup([0, 2, 4], [0, 20, 80], ceil(x));", 22),
    "equation": (THREE + "s.t. c: sum(x) = 40;", 200 + 34**2 / 3),
    "inequality": (THREE + "s.t. c: sum(x) >= 40;", 200 + 34**2 / 3),
    "circle": (
        "var x := 2; var y := 1; minimize f: (x - 0.1)^2 + y^2 + (if x^2 + y^2 > 1 then 5);"
        "s.t. c: x^2 + y^2 >= 1;",
        0.81,
    ),
    "bonus out of reach": (
        X + "var y >= 0; maximize f: x + 2*y + (if x + y > 50 then 100); s.t. c: x + y <= 50;",
        100,
    ),
    "bonus by rounding": (
        X + "var y >= 0; maximize f: x - y^2 + 100*(x + y > 0.3); s.t. c: x + y = 0.1 + 0.2;",
        0.3,
    ),
    "steps to and fro": ("var x := 1; minimize f: if x^2 < 2 then 2 - x^2 else x^2 - 1.999;", 0),
    "written twice": (
        X + "var y; minimize f: x + y + (if x > 0 then 3); s.t. c: y >= (if 2*x > 0 then 4);",
        0,
    ),
    "through an equation": (X + "var y; minimize f: x + y; s.t. c: y = (if x > 0 then 4);", 0),
    "either": (X + "var y >= 0; minimize f: x + y + (if x > 0 or y > 0 then 7);", 0),
    "one forces another": (
        "var x >= 2, := 2.5; var y >= 0, := 0.2;"
        "minimize f: x + (y - 0.1)^2 - 0.5*(y > 0); s.t. c: ceil(x + y) <= 2;",
        2.01,
    ),
    "nested": ("var x >= 40, := 50; minimize f: x + (if ceil(x/20) > 2 then 7);", 40),
    "far stairs": ("var x >= 0, <= 1000, := 900; maximize f: x; s.t. c: ceil(x/20) <= 2.5;", 40),
    "some on, some off": (
        "param cap{1..4} := [1, 5, 1.5, 8]; var h{1..4} >= 0, <= 10, := 5; maximize f: sum(h);"
        "s.t. c {i in 1..4}: (if h[i] > 0 then h[i] + 2) <= cap[i];",
        9,
    ),
    "with pairs": (
        X + "var y >= 0; var z >= 0; minimize f: x + (y - 1)^2 + (z - 2)^2 + 7*(x > 0);"
        "s.t. p: y >= 0 complements z >= 0;",
        1,
    ),
    "fit": (X + "var y; minimize f: (x + 1 + (if x > 0 then 2))^2 + (y - 1)^2;", 1),
    "long sum": ("var x{1..500} >= 0; minimize f: sumsqr(x + 1) + 100*ceil(sum(x)/20);", 500),
}


def lazy(text, **options):
    return almdsl.compile(almdsl.loads(text), lazy=True, **options)


@pytest.mark.parametrize(("text", "optimum"), AT_A_JUMP.values(), ids=AT_A_JUMP)
def test_both_sides_are_tried(text, optimum):
    result = lazy(text).solve()
    assert result.solved and "at_jump" in result.events
    assert result.objective == pytest.approx(optimum, rel=1e-7, abs=1e-6)
    assert "jump" in result.message


@pytest.mark.parametrize("name", ["trucks", "infeasible side", "bonus out of reach"])
def test_at_order_one(name):
    text, optimum = AT_A_JUMP[name]
    result = lazy(text, order=1).solve()
    assert result.solved and result.objective == pytest.approx(optimum, rel=1e-4, abs=1e-4)


def test_depots_pay_only_for_what_they_open():
    """Each customer has a nearest depot, and no depot pays a fee unless it is one."""
    solver = lazy("""
        input unit{1..4, 1..3}; var ship{1..4, 1..3} >= 0;
        minimize cost: sum {i in 1..4} (sum {j in 1..3} unit[i,j]*ship[i,j]
            + (if sum {j in 1..3} ship[i,j] > 0 then 7));
        subject to need {j in 1..3}: sum {i in 1..4} ship[i,j] = 10;""")
    for unit in np.random.default_rng(1).uniform(1, 5, (20, 4, 3)):
        result = solver.solve({"unit": unit})
        costs = {
            used: 10 * unit[list(used)].min(axis=0).sum() + 7 * len(used)
            for count in (1, 2, 3)
            for used in itertools.combinations(range(4), count)
        }
        used = tuple(np.flatnonzero(result["ship"].sum(axis=1) > 0))
        assert result.solved and result.objective == pytest.approx(costs[used])
        assert result.objective <= costs[tuple(np.unique(unit.argmin(axis=0)))] + 1e-6


def test_a_long_solve_is_not_disturbed_by_a_far_jump():
    valley = """var x{1..400} := -1.2;
        minimize f: sum {i in 1..399} (100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2)"""
    smooth, jumping = (lazy(valley + more).solve() for more in (";", " + (x[1] > 50);"))
    assert jumping.solved and jumping.inner_iterations == smooth.inner_iterations > 500


def test_a_large_constant_hides_no_jump():
    assert lazy(X + "minimize f: 1e9 + x + 5*sign(x);").solve().objective == 1e9


def test_what_no_side_can_meet_is_infeasible():
    result = lazy(
        HEATER.replace(">= 0,", ">= 1,").replace("heat > 0", "heat > 2") + "s.t. c: heat >= 3;"
    ).solve()
    assert result.status == "infeasible" and "a feasible point may lie beyond" in result.message


def test_a_far_jump_is_noted_at_its_place():
    result = lazy("var x;\nminimize f: (x - 3)^2 + 5*(x > 2);").solve()
    assert result.solved and not result.events
    (note,) = result.diagnostics
    assert "beyond a jump" in note.message and "x > 2" in note.span.text


def test_a_jump_inside_an_integrator_is_noted():
    text = "def f(x, u) = u - floor(x); var u; minimize c: (rk4(f, 0.5, u, 0.1) - 0.6)^2;"
    assert "beyond a jump" in lazy(text).solve().message


def test_the_paper_tries_nothing_and_says_so():
    assert "tries no other side" in lazy(TRUCKS, method="paper").solve().message


@pytest.mark.parametrize(
    "objective",
    [
        "huber(x - 2) + huber(y)",
        "spline([0, 1, 2, 3], [1, 0, 1, 4], x) + y^2",
        "sumsqr(solve([[x, y, 1], [y, 3, 0], [1, 0, 4]], [1, 2, 3])) + x + y^2",
        "x + y^2 - logdet([[x, y], [y, 3]])",
        "x + y^2 + sign(x) + (if x > 0 then 1)",
    ],
)
def test_what_cannot_jump_costs_nothing(objective):
    solver = lazy(f"var x >= 1, := 2; var y; minimize f: {objective};")
    assert solver.plan.region is None and "jump" not in solver.solve().message


def test_warm_starts_limits_and_sensitivities():
    solver = lazy(TRUCKS)
    first = solver.solve()
    assert any("jumps" in reason for reason in solver.sensitivity(first).reasons)
    for least, cost in ((40, 320), (45, 435), (20, 160)):
        assert solver.solve({"least": least}, first).objective == pytest.approx(cost)
    for most in range(1, first.inner_iterations):
        stopped = solver.solve(max_iterations=most)
        assert stopped.inner_iterations <= most
        assert not stopped.solved or stopped.objective == pytest.approx(320)
        assert solver.solve(warm_start=stopped).objective == pytest.approx(320)
    inside = solver.solve({"least": 45})
    assert solver.sensitivity(inside).objective["least"] == pytest.approx(3)


def test_the_commands_say_so(folder):
    (folder / "m.alm").write_text(TRUCKS)
    assert "m.alm:2" in command("solve", "m.alm").stderr
    answer = document("solve", "m.alm")
    assert "at_jump" in answer["events"] and "jump" in answer["messages"][0]["message"]
    (folder / "rows.csv").write_text("least\n40\n45\n")
    assert "jump" in command("sweep", "m.alm", "rows.csv", "-o", "out.csv").stderr
    at, between = csv.DictReader((folder / "out.csv").read_text().splitlines())
    assert "at this point" in at["message"] and "may jump" in between["message"]
    (folder / "test.alm").write_text("var x; minimize f: x^2 + 5*(x > 1);")
    assert not document("check", "test.alm")["smooth"]


def test_the_ampl_solver_says_so(folder):
    pyomo = pytest.importorskip("pyomo.environ")
    model = pyomo.ConcreteModel()
    model.x = pyomo.Var(bounds=(40, 100), initialize=50)
    model.cost = pyomo.Objective(expr=100 * pyomo.ceil(model.x / 20) + 3 * model.x)
    model.write("m.nl")
    command("m.nl", "-AMPL")
    message = (folder / "m.sol").read_text().split("\n\n")[0]
    assert "objective 320" in message and "jump" in message


@pytest.mark.parametrize("callback", [None, lambda x: None])
def test_minimize_warns(callback):
    with pytest.warns(almdsl.JumpWarning) as warned:
        answer = almdsl.minimize(
            lambda x: x[0] + np.where(x[0] > 0, 5, 0), [1.0], bounds=[(0, 2)], callback=callback
        )
    assert answer.success and answer.fun == 0 and "jump" in answer.message
    assert warned[0].filename == __file__


def test_nlpsol_warns():
    x = casadi.SX.sym("x")
    solver = almdsl.nlpsol("s", "ipopt", {"x": x, "f": 100 * casadi.ceil(x / 20) + 3 * x})
    with pytest.warns(almdsl.JumpWarning) as warned:
        assert float(solver(x0=50, lbx=40, ubx=100)["f"]) == pytest.approx(320)
    assert warned[0].filename == __file__


@needs("cc")
@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_bundle_tries_both_sides(folder, precision):
    bundle = lazy(TRUCKS).export(folder, "m", precision)
    assert "at_jump" in bundle.notes[0]
    (folder / "main.c").write_text(f"""#include "m.h"
        static m_workspace workspace;
        int main(void) {{
            m_solution solution;
            m_inputs inputs = {{45}};
            if (m_solve(0, 0, &workspace, &solution) || solution.objective != 320 ||
                !solution.at_jump)
                return 1;
            return m_solve(&inputs, 0, &workspace, &solution) || solution.at_jump ||
                sizeof solution != {bundle.solution_bytes};
        }}\n""")
    run("cc", *STRICT, "m.c", "main.c", "-lm", "-o", "main")
    run(folder / "main")


def test_a_smooth_bundle_has_none_of_it(folder):
    lazy("var x; minimize f: (x - 1)^2;").export(folder, "m")
    assert "alm_solve_with_jumps" not in (folder / "m.c").read_text()
