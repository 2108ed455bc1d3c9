"""A piecewise-linear cost whose optimum is at a breakpoint."""

import pytest
from helpers import STRICT, ipopt, run, solve

import almdsl

# The cheapest units are taken first: 2 at 1, 2 at 2, then 4 at 3.
SUPPLY = """input demand := 8; var x{1..3} >= 0, := 3; var total = sum(x) + demand;
    minimize cost: sum {i in 1..3} <<2, 4; i, i + 2, i + 5>> x[i];
    subject to met: sum(x) = demand;"""
OPTIMA = {
    SUPPLY: 18,
    "var x := 5; minimize f: <<1, 2; -1, 1, 3>> x;": -1,
    "var x; maximize f: <<1, 2; 2, -1, -3>> x - (x - 1)^2;": 2,
    "var x >= 0, <= 4; minimize f: <<1, 3; -1, 2, 1>> x;": -1,
    "input a := 2; var x := 3, >= a/2; minimize f: <<0; -9, 9>> (x^2 - 2*a) + x;": 2,
}


@pytest.mark.parametrize(("text", "optimum"), OPTIMA.items())
def test_an_optimum_at_a_breakpoint_is_solved(text, optimum):
    result = almdsl.compile(almdsl.loads(text)).solve()
    assert (result.status, result.objective) == ("solved", pytest.approx(optimum, abs=1e-6))


def test_counts_and_names_are_those_written():
    problem = almdsl.loads(SUPPLY)
    assert list(problem.start_summary().values()) == [3, 1, 1, 5 + 8 + 11, 1]
    document = almdsl.compile(problem).solve({"demand": 9}).to_dict()
    assert document["variables"] == pytest.approx({"x[1]": 4, "x[2]": 3, "x[3]": 2}, abs=1e-6)
    assert document["multipliers"] == pytest.approx({"met": 4}, abs=1e-6)
    assert document["defined"] == pytest.approx({"total": 18})


def test_no_array_has_an_auxiliary():
    solver = almdsl.compile(almdsl.loads(SUPPLY))
    result = solver.solve({"demand": 9}, history=True)
    by_variable = (result.variables, result.bound_multipliers, result.history[0].variables)
    assert [values.flat.shape for values in by_variable] == [(3,)] * 3
    assert (result.multipliers.flat.shape, result.constraints.flat.shape) == ((1,), (1,))
    assert solver.sensitivity(result).matrix.shape == (3, 1)
    assert solver.derivative(1, [1, 3, 5]).dense().tolist() == [1, 4, 8]


def test_casadi_gets_the_smooth_form_unless_it_asks_for_the_other():
    problem = almdsl.loads(SUPPLY)
    answer = ipopt(problem.to_casadi())
    assert answer["f"] == pytest.approx([18]) and sum(answer["x"][:3]) == pytest.approx(8)
    plain = problem.to_casadi(helpers=False)
    assert (plain["x"].numel(), plain["g"].numel()) == (3, 1)


def test_a_cost_in_a_defined_variable_that_a_constraint_reads_too():
    result = solve("""var x{1..20} := 3; var cost = sum {i in 1..20} <<i; -1, 1>> x[i];
        minimize f: cost; subject to slack: cost <= 100;""")
    assert result.solved
    assert (result.objective, result["slack"], result["cost"]) == pytest.approx((-210,) * 3)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_bundle_has_only_what_was_written(method, folder):
    almdsl.compile(almdsl.loads(SUPPLY), method=method).export("out", "supply")
    header = (folder / "out" / "supply.h").read_text()
    assert "VARIABLE_COUNT 3\n" in header and "auxiliary" not in header
    run("cc", *STRICT, "out/supply.c", "out/supply_selftest.c", "-lm", "-o", "selftest")
    run("./selftest")
    run("cc", *STRICT, "out/supply.c", "out/supply_example.c", "-lm", "-o", "example")
    assert float(run("./example").split()[5]) == pytest.approx(18, abs=1e-4)
