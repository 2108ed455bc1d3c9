"""Results: look-up, views and files, from Python and from the command line."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import CARTPOLE_OPTIMUM, EXAMPLES, command, document, solve, solver_for
from numpy.testing import assert_allclose

import almdsl

MODEL = """set S := {'a', 'b'}; var x{1..2, S}; var total = sum(x); var z >= 1;
    minimize f: sum {i in 1..2, s in S} (x[i,s] - 10*i - ord(s))^2 + z;
    subject to c {i in 2..2, s in S}: x[i,s] <= 20 + 2*ord(s) - 2;"""


@pytest.fixture(scope="module")
def result():
    return solver_for(MODEL.replace("20 + 2*ord(s) - 2", "10 + 10*ord(s)")).solve()


def test_values_by_name_and_by_member(result):
    assert_allclose(result["x"], [[11, 12], [20, 22]], atol=1e-7)
    assert (
        result["x", 1, "b"]
        == result["x[1,b]"]
        == result.variables["x", (1, "b")]
        == pytest.approx(12)
    )
    assert (result["total"], result["z"]) == pytest.approx((65, 1))
    assert result["c", 2, "a"] == result.constraints["c[2,a]"] == pytest.approx(20)
    assert_allclose(result.multipliers["c"], [[-2, 0]], atol=1e-7)
    assert "solved, objective 2" in repr(result)
    with pytest.raises(KeyError, match=r"x\[3,a\] does not exist"):
        result["x", 3, "a"]
    with pytest.raises(almdsl.AlmdslError, match="did you mean `x`"):
        result["X"]


def test_the_pandas_view(result):
    assert result.to_pandas("x").unstack().loc[2, "b"] == pytest.approx(22)
    row = result.to_pandas().query("name == 'c'").iloc[0]
    assert (row["index"], row["upper"], row["multiplier"]) == ("2,a", 20, pytest.approx(-2))


def test_json_has_the_documented_keys_and_nothing_beside_it(folder):
    Path("model.alm").write_text(MODEL + " solve;")
    found = document("solve", "model.alm", "--log")
    assert (found["status"], found["objective"]) == ("solved", pytest.approx(2))
    assert list(found["variables"]) == ["x[1,a]", "x[1,b]", "x[2,a]", "x[2,b]", "z"]
    assert found["multipliers"]["c[2,a]"] == pytest.approx(-2)
    assert set(found["residuals"]) == {"feasibility", "stationarity", "complementarity"}
    assert found["outer_iterations"] >= 1 <= found["inner_iterations"]
    assert found["solve_seconds"] > 0


@pytest.mark.parametrize(
    ("text", "flags", "status", "code"),
    [
        ("var x; minimize f: x^2;", [], "solved", 0),
        ("var x; minimize f: log(-x^2);", [], "evaluation_error", 1),
        ("var x; minimize f: exp(x) - 3*x; solver max_iterations = 0;", [], "iteration_limit", 1),
        (
            "var x; minimize f: exp(x) - 3*x; solver max_iterations = 0;",
            ["--max-iterations", 50],
            "solved",
            0,
        ),
        ("input p > 0; var x;", ["--set", "p=-1"], "invalid_input", 2),
        ("input p; var x;", [], "invalid_input", 2),
        ("input p{1..2}; var x;", ["--set", "p=[1,"], "invalid_input", 2),
        ("input p{1..2}; var x;", ["--set", "p[1]=.5", "--set", "p[2]=1e3"], "solved", 0),
        ("var x;", ["--tolerance", "nan"], "invalid_input", 2),
        ("var x", [], "invalid_input", 2),
    ],
)
def test_exit_statuses(text, flags, status, code, folder):
    Path("model.alm").write_text(text)
    assert command("solve", "model.alm", *flags).exit_code == code
    assert document("solve", "model.alm", *flags)["status"] == status


def test_a_saved_result_warm_starts_a_longer_horizon(cartpole, folder):
    command("solve", EXAMPLES / "cartpole.alm", "--save", "first.json")
    again = cartpole.solve(warm_start="first.json")
    assert again.objective == pytest.approx(CARTPOLE_OPTIMUM)
    assert again.inner_iterations <= 1
    assert (
        document("solve", EXAMPLES / "cartpole.alm", "--set", "N=52", "--warm-start", "first.json")[
            "status"
        ]
        == "solved"
    )
    Path("future.json").write_text(
        json.dumps(json.loads(Path("first.json").read_text()) | {"format_version": 2})
    )
    with pytest.raises(almdsl.ModelError, match="format version 2"):
        cartpole.solve(warm_start="future.json")


@pytest.mark.parametrize(
    ("ranges", "axis"),
    [
        ("0..9, 1..4", 0),
        ("1..4, 0..9", 1),
        ("0..5, 1..12", 0),
        ("1..4, 1..20", 1),
        ("1..9, 0..2", 0),
    ],
)
def test_time_may_be_any_index(ranges, axis):
    first, second = ranges.split(", ")
    cost = f"sum {{i in {first}, j in {second}}} (x[i,j] - 50*i - j)^2"
    result = solve(f"var x{{{ranges}}}; minimize f: {cost};")
    steps = result["x"].shape[axis]
    later = np.take(result["x"], [*range(1, steps), steps - 1], axis)
    with pytest.warns(UserWarning, match="the horizon is a guess"):
        assert (result.shifted()["x"] == later).all()


def test_shifting_moves_along_the_horizon(cartpole):
    result = cartpole.solve()
    later = result.shifted()
    assert (later["x"] == np.vstack([result["x"][1:], result["x"][-1]])).all()
    assert (later.multipliers["motion"][:-1] == result.multipliers["motion"][1:]).all()
    assert (later.multipliers["begin"] == result.multipliers["begin"]).all()


def test_a_guess_chooses_the_minimum():
    solver = solver_for("var x := 1; minimize f: (x^2 - 1)^2;")
    assert (solver.solve()["x"], solver.solve(guess={"x": -3})["x"]) == pytest.approx((1, -1))


def test_a_result_pickles(result):
    assert pickle.loads(pickle.dumps(result))["total"] == pytest.approx(65)


def test_an_input_file_is_never_an_output(folder):
    Path("fit.csv").write_bytes((EXAMPLES / "fit.csv").read_bytes())
    assert command("solve", EXAMPLES / "fit.alm", "fit.csv", "--save", "fit.csv").exit_code == 2
    assert Path("fit.csv").read_bytes() == (EXAMPLES / "fit.csv").read_bytes()


def test_a_pipe_gets_no_progress():
    assert command("solve", EXAMPLES / "first.alm").stderr == ""
    assert command("--version").stdout == f"almdsl, version {almdsl.__version__}\n"


def test_every_printed_label_can_be_read_back(folder):
    members = ["a,b", "it's", "'q'", "x y", "c]"]
    text = "set S; input p{1..2, S} := 0; var x{1..2, S}; minimize f: sumsqr(x - p);"
    solver = almdsl.compile(almdsl.loads(text, params={"S": members}))
    labels = solver.solve().to_dict()["inputs"]
    inputs = {label: float(place) for place, label in enumerate(labels)}
    loaded = almdsl.compile(almdsl.loads(text, params={"S": members} | inputs))
    for result in (solver.solve(inputs), loaded.solve()):
        assert_allclose([result[label] for label in result.to_dict()["variables"]], range(10))


def test_a_result_knows_its_names(result):
    assert list(result) == ["x", "z", "total", "c", "f"]
    assert [name in result for name in ("x", "x[1,a]", "x[3,a]", "y", 0)] == [1, 1, 0, 0, 0]
    assert result["f"] == pytest.approx(2)
    assert result.to_pandas("x[1,b]").tolist() == pytest.approx([12])
    assert result.variables == pickle.loads(pickle.dumps(result)).variables
    with pytest.raises(KeyError, match="did you mean `total`"):
        result["totl"]


def test_arithmetic_in_place_cannot_spoil_a_result(result):
    state = result["x"][0]
    with pytest.raises(ValueError, match="read-only"):
        state += 1


def test_a_guess_survives_a_warm_start_that_failed():
    solver = solver_for("input a := 1; var x := 1; minimize f: (x^2 - a)^2;")
    failed = solver.solve({"a": np.nan})
    assert solver.solve(warm_start=failed, guess={"x": -3})["x"] == pytest.approx(-1)
    with pytest.raises(almdsl.ModelError, match="not finite"):
        solver.solve(warm_start=solver.solve(), guess={"x": np.nan})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda solver: solver.solve(a=2), "is an input, not an option"),
        (lambda solver: solver.solve(f_low=0), "method `paper`"),
        (lambda solver: solver.solve().shifted(), "no horizon"),
        (lambda solver: solver.multistart(2.5), "whole number"),
        (lambda solver: solver.multistart(2, seed=-1), "whole number"),
        (lambda solver: solver.solve_batch([{}], executor=2), "`threads`"),
        (lambda solver: solver.derivative(1, [0]).along([1, 2]), "direction"),
        (lambda solver: almdsl.compile({"x": 1}), "from_casadi"),
        (lambda solver: almdsl.loads("var x;", [{"a": 1}]), "names files"),
        (lambda solver: almdsl.loads("var x;", params=[1]), "by name"),
        (lambda solver: almdsl.loads("var x{1..2};", params={"x[1]": 1, "x": 2}), "give it once"),
    ],
)
def test_a_wrong_argument_is_explained(call, message):
    with pytest.raises(almdsl.ModelError, match=message):
        call(solver_for("input a := 1; var x := 1; minimize f: (x^2 - a)^2;"))


def test_reading_a_defined_variable_changes_nothing():
    solver = solver_for("""input goal := 1; var x{i in 1..3} := 7; var current = x[1].val;
        var above = sum {i in 1..3: x[i] > 1.5} 1; var root = sqrt(x[1] - 1.5);
        minimize f: sum {i in 1..3} (x[i] - i*goal)^2;""")
    first, second = solver.solve(), solver.solve({"goal": 2})
    assert [result["above"] for result in (first, second, first)] == [2, 3, 2]
    assert np.isnan(first["root"]) and second["root"] == pytest.approx(np.sqrt(0.5))
    assert second["current"] == pytest.approx(2)
