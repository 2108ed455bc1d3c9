"""A model in continuous time as a controller, from the command line, and in files."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas
import pytest
from helpers import STRICT, command, document, run, solve, solver_for

import almdsl

RATE = "input start{1..2} := [1, 0]; def f(x, u) = [x[2], u - sin(x[1])];"
SWING = f"""{RATE} time t from 0 to 2; state x{{1..2}}; control u >= -0.5, <= 0.5;
    var energy = x[2]^2/2 + 1 - cos(x[1]);
    minimize cost: integral(u^2) + 5*sumsqr(final(x));
    s.t. begin: initial(x) = start; s.t. motion: der(x) = f(x, u);"""
BY_HAND = f"""{RATE} var x{{0..20, 1..2}}; var u{{0..19}} >= -0.5, <= 0.5;
    minimize cost: 0.1*sumsqr(u) + 5*sumsqr(x[20,:]); s.t. begin: x[0,:] = start;
    s.t. motion {{k in 0..19}}: x[k+1,:] = rk4(f, x[k,:], u[k], 0.1, steps = 2);"""
SHOOTING = {"intervals": 20, "transcription": "shooting", "substeps": 2}


@pytest.mark.parametrize("options", [SHOOTING, {"intervals": 20, "hold_controls": True}])
def test_a_fixed_mesh_is_the_controller_that_one_writes_by_hand(options):
    plans = []
    for solver in (solver_for(SWING, **options), solver_for(BY_HAND)):
        plan = solver.solve()
        assert plan.shifted()["x"][:-1] == pytest.approx(plan["x"][1:])
        for _ in range(3):
            plan = solver.solve({"start": plan["x"][1]}, warm_start=plan.shifted())
        step = solver.prepare(plan.shifted()).feedback({"start": plan["x"][1]})
        plans.append((plan, step))
    (ours, our_step), (theirs, their_step) = plans
    assert ours["u"] == pytest.approx(theirs["u"], abs=1e-5)
    assert ours["x"] == pytest.approx(theirs["x"], abs=1e-5)
    assert our_step["u"][0] == pytest.approx(their_step["u"][0], abs=1e-2)
    assert ours.at(0.15)["u"] == ours["u"][1]


def test_shooting_takes_many_states_and_a_free_end():
    result = solve(
        """var tf := 1; time t from 0 to tf; state x{1..30}; s.t. b: initial(x) = 1;
        s.t. m {i in 1..30}: 30*der(x[i]) = -i*t*x[i]; s.t. e: final(x[30]) = exp(-2);""",
        intervals=40,
        transcription="shooting",
    )
    assert result["tf"] == pytest.approx(2, rel=1e-5)


def test_a_bundle_needs_a_fixed_mesh(folder):
    Path("swing.alm").write_text(SWING)
    assert "a bundle needs a fixed mesh" in command("compile", "swing.alm").output
    command("compile", "swing.alm", "-o", ".", "--intervals", 10, "--hold-controls")
    assert "x[11][2];" in Path("swing.h").read_text()
    assert "swing_shift" in Path("swing.h").read_text()
    run("cc", *STRICT, "swing.c", "swing_selftest.c", "-lm")
    run("./a.out")


def test_starts_carry_over_by_time(folder):
    coarse = solver_for(SWING, intervals=7).solve()
    coarse.save("coarse.json")
    fine, refining = solver_for(SWING, intervals=30), solver_for(SWING)
    for start in (coarse, "coarse.json"):
        begun = fine.solve(warm_start=start, max_iterations=0)
        assert begun["x"] == pytest.approx(coarse.at(begun["t"])["x"], abs=0.01)
        assert refining.solve(warm_start=start).solved
    first = refining.solve()
    assert refining.solve(warm_start=first).inner_iterations <= 2 < first.inner_iterations
    guessed = fine.solve(guess={"x": lambda t: [1 + t, t], "u": [0, 0.3]}, max_iterations=0)
    assert guessed.at(1.0)["x"] == pytest.approx([2, 1])
    assert guessed.at(1.0)["u"] == pytest.approx(0.15)
    with pytest.raises(almdsl.ModelError, match="no step to shift by"):
        first.shifted()


def test_a_result_survives_pickling():
    result = solve(SWING)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.at(0.77)["energy"] == result.at(0.77)["energy"]
    assert copy.error == result.error


def test_the_command_line_shows_and_saves_along_time(folder):
    Path("swing.alm").write_text(SWING)
    printed = command("solve", "swing.alm", "-o", "r.csv", "--report", "r.html").output
    assert "along time" in printed
    assert "inner" not in printed + Path("r.csv").read_text()
    table = pandas.read_csv("r.csv").query("name == 'x' and index == 1")
    assert table["time"].iloc[[0, -1]].tolist() == [0, 2]
    assert table["value"].iloc[0] == 1
    along = document("solve", "swing.alm")["time"]
    assert along["error"] <= 1e-6
    assert len(along["functions"]["x[2]"]["values"]) == len(along["times"]["t"])
    assert command("solve", "swing.alm", "--plot", "p.png", "--xy", "x[:,1]", "u").exit_code == 0
    assert json.loads(command("check", "swing.alm", "--explain", "--json").stdout)["smooth"]
    Path("rows.csv").write_text("start[1],start[2]\n1,0\n0.1,0\n")
    assert command("sweep", "swing.alm", "rows.csv", "-o", "out.csv").exit_code == 0
    assert np.allclose(pandas.read_csv("out.csv")["x[0,1]"], [1, 0.1])
