"""`import`, and `include` of a file that others include too."""

import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import EXAMPLES, command, document, error_of, start_objective, values_at_start
from numpy.testing import assert_allclose

import almdsl

# The least of sum (x - goal)^2 with sum x = total is at x = goal + (total - sum goal)/n.
SHARE = """
    param n default 2; set PARTS := 1..n;
    param goal{j in PARTS} default j;
    input total := 0;
    var x{PARTS} := 1;
    def miss(v) = sumsqr(v - goal);
    minimize cost: miss(x);
    subject to whole: sum(x) = total;
    solver max_iterations = 0;
"""


@pytest.fixture(autouse=True)
def files(folder):
    def write(**texts):
        for name, text in texts.items():
            Path(f"{name}.alm").write_text(text)

    write(share=SHARE)
    return write


def solved(text, inputs=None, **loading):
    result = almdsl.compile(almdsl.loads(text, **loading), lazy=True).solve(inputs)
    assert result.solved
    return result


def shares(goal, total):
    return np.array(goal) + (total - sum(goal)) / len(goal)


TWICE = """import "share.alm" as a;
    import "share.alm" as b with n = 3, goal = [5, 0, 1], total = 9;
    param goal := 100; var x >= goal;
    minimize f: a.cost + b.miss(b.x) + x;"""


def test_one_file_serves_twice_under_its_own_names():
    result = solved(TWICE, {"a.total": 1})
    assert list(result.variables) == ["a.x", "b.x", "x"]
    assert_allclose(result["a.x"], shares([1, 2], 1), atol=1e-6)
    assert result["b.x[1]"] == pytest.approx(6)
    assert result["b.cost"] == pytest.approx(3)
    assert result.multipliers["b.whole"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("index", "total", "totals"),
    [
        ("i in 1..3", "i", [1, 2, 3]),
        ("j in {'a', 'b'}", "ord(j)", [1, 2]),
        ("n in 1..4: n != 2", "n", [1, 3, 4]),
        ("(i, j) in {(1, 2), (3, 4)}", "i*j", [2, 12]),
        ("i in 1..2, j in 1..2", "i + 2*j", [[3, 5], [4, 6]]),
        ("1..2", "7", [7, 7]),
        ("'a', 'b', 'c'", "7", [7, 7, 7]),
    ],
)
def test_one_file_serves_each_member_of_a_set(index, total, totals):
    text = f'import "share.alm" as s{{{index}}} with total = {total}; minimize f: sum(s.cost);'
    expected = np.array([1, 2]) + (np.array(totals)[..., None] - 3) / 2
    assert_allclose(solved(text)["s.x"], expected, atol=1e-6)


EACH = """param goals{1..2, 1..2} := [[1, 2], [4, 8]];
    import "share.alm" as s{j in 1..2} with goal = goals[j,:];
    let {i in 1..2} s[i].x := [i, 10*i];
    minimize f: 0;"""


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("s[2].x", [2, 20]),
        ("s[2].x[1] + s.x[1,2]", 12),
        ("s[:].x[2]", [10, 20]),
        ("s.x", [[1, 10], [2, 20]]),
        ("s[1..2].x", [[1, 10], [2, 20]]),
        ("sum {i in 1..2, j in s[i].PARTS} s[i].goal[j]*s[i].n", 30),
        ("s[2].miss(s[1].x) + s[1].cost", 13 + 64),
        ("sum {i in 1..2} applied(s[i].miss, [0, 0])", 85),
        ("sum {s in 1..2} s", 3),
    ],
)
def test_a_copy_is_named_by_its_subscript(formula, expected):
    text = EACH + "def applied(f, v) = sum {k in 1..3: k = 2} f(v);"
    Path("share.alm").write_text(SHARE.replace("subject to whole: sum(x) = total;", ""))
    assert_allclose(values_at_start(text, formula, np.shape(expected)), expected)


def test_python_and_the_command_line_name_a_copy_as_the_model_does(files):
    text = """import "share.alm" as s{i in 1..2}; import "aim.alm" as aim{i in 1..2};
        minimize f: sum(s.cost) + sum(aim.cost);"""
    files(model=text, aim="input goal{1..2} := 0; var x{1..2}; minimize cost: sumsqr(x - goal);")
    result = solved(text, {"s[2].total": 5, "aim[1].goal": [3, 4], "aim[2].goal[2]": 6})
    assert_allclose(result["s[2].x"], shares([1, 2], 5), atol=1e-6)
    assert_allclose(result["aim.x"], [[3, 4], [0, 6]], atol=1e-6)
    assert result["s[2].cost"] == pytest.approx(2)
    assert "s[3].x" not in result
    assert "-0.5" in command("solve", "model.alm", "--show", "s[2].x").stdout
    Path("cases.csv").write_text("s[1].total\n3\n")
    assert command("sweep", "model.alm", "cases.csv", "-o", "out.csv").exit_code == 0
    (row,) = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert float(row["objective"]) == pytest.approx(4.5)


@pytest.mark.parametrize("name", ["arm", "equilibrium", "race_car", "reactor", "tariff"])
def test_two_copies_of_an_example_are_twice_the_example(name):
    path = EXAMPLES / f"{name}.alm"
    alone = almdsl.load(path)
    objective = f"sum(m.{alone.program.objective.block.name})"
    twice = almdsl.loads(f'import "{path.as_posix()}" as m{{1..2}}; minimize f: {objective};')
    assert twice.program.constraint_count == 2 * alone.program.constraint_count
    one, two = alone.start_summary(), twice.start_summary()
    assert two["start_objective"] == pytest.approx(2 * one["start_objective"])
    assert two["start_violation"] == pytest.approx(one["start_violation"])


def test_copies_may_differ_in_size(files):
    files(
        path="""param N; var x{k in 0..N, 1..2} := [1, 2];
        minimize cost: sum {k in 0..N} sumsqr(x[k,:] - k - N);"""
    )
    result = solved('import "path.alm" as p{i in 1..2} with N = i; minimize f: sum(p.cost);')
    assert_allclose(result["p.x"][:, 0], [1, 2, 2, 3, 4], atol=1e-6)
    assert result["p[2].x[1,2]"] == pytest.approx(3)
    assert result["p[2].x"].shape == (3, 2)
    ragged = 'import "share.alm" as s{i in 1..2} with n = i; minimize f: sum(s.cost);'
    assert "its size differs from copy to copy" in error_of(ragged)


def test_a_set_with_no_members_makes_no_copy():
    text = 'import "share.alm" as s{i in 1..0}; var y := 2; minimize f: y + sum(s.cost);'
    assert start_objective(text) == 2


def test_modules_nest(files, folder):
    (folder / "parts").mkdir()
    Path("parts/pair.alm").write_text(
        """param scale; import "../share.alm" as s{i in 1..2} with total = scale*i;
        minimize cost: sum {i in 1..2} s[i].miss(s[i].x);"""
    )
    text = """import "parts/pair.alm" as s{i in 1..2} with scale = 10*i, s.goal = [0, 2];
        minimize f: sum(s.cost); check: s[2].s[1].n + sum(s[1].s.goal) = 6;"""
    expected = [[shares([0, 2], 10 * i * j) for j in (1, 2)] for i in (1, 2)]
    assert_allclose(solved(text)["s.s.x"], expected, atol=1e-5)


def test_an_input_or_a_variable_that_is_given_stays_tied(files):
    files(tank="input inflow; param gain > 0; var h; s.t. level: h = gain*inflow;")
    text = """input feed := 1; var gain := 1; minimize f: (gain - 2)^2;
        import "tank.alm" as t{i in 1..3}
            with gain = gain, inflow = if i > 1 then t[i-1].h else feed;"""
    assert_allclose(solved(text, {"feed": 3})["t.h"], [6, 12, 24], rtol=1e-5)


def test_the_conditions_on_a_parameter_hold_for_the_input_that_it_is_given(files):
    files(tank="param gain > 0; var h; s.t. level: h = gain;")
    problem = almdsl.loads('input g := 1; import "tank.alm" as t with gain = g;')
    assert almdsl.compile(problem, lazy=True).solve({"g": -1}).status == "invalid_input"


def test_sets_and_functions_are_given(files):
    files(
        body="""set S; param steps := 2; var v{S} := 1;
        def drag(w) = w; def rate(w) = -drag(w);
        var later{i in S} = rk4(rate, v[i], 0.2, steps = steps);"""
    )
    text = """def none(w) = 0;
        import "body.alm" as a with S = {'p', 'q'}, drag = none;
        import "body.alm" as b{i in 1..2} with S = 1..i;
        import "body.alm" as c{i in 1..2} with S = {7}, drag = b[i].rate;"""
    formula = "[a.later['q'], b[2].later[2], rk4(c[1].rate, 1, 0.2), c[2].later[7]]"
    assert_allclose(values_at_start(text, formula, (4,)), np.exp([0, -0.2, 0.2, 0.2]), rtol=1e-5)


def test_no_name_leaks_into_a_module_or_hides_what_it_is_given(files):
    files(
        own="""set E := {(1, 2), (3, 4)}; param p{k in 1..2}; param m := 1;
        def sin(t) = 5;
        def f(t) { for {n in 1..2} t = t + m; m = 10; return t + m; }
        var y = norm([3, 4]) + pi + sin(0) + sum {(i, j) in E} i*j + sum(p) + f(0);"""
    )
    text = """param i := 1; param k := 100; param pi := 3; def norm(v) = 0; var x;
        import "own.alm" as own with p = k; minimize f: own.y + sin(x);"""
    expected = pytest.approx(5 + np.pi + 5 + 14 + 200 + 12)
    assert start_objective(text) == expected
    files(outer=text)
    assert start_objective('import "outer.alm" as m{1..2}; minimize f: m[2].f;') == expected


@pytest.mark.parametrize("index", ["", "{1..2}"])
def test_data_overrides_what_is_given_and_that_overrides_the_own_data(files, index):
    files(
        table="""set S; param a{S}; param b{S}; param c; param d{1..2}; var x;
        let x := c;
        data; param: S: a b := p 1 10  q 2 20; param c := 100; param d := [1000, 2000];"""
    )
    text = f"""import "table.alm" as t{index} with b = 30, c = 200;
        minimize f: (sum(t.a) + sum(t.b) + sum(t.x) + sum(t.d))/{2 if index else 1};"""
    assert start_objective(text) == 3 + 60 + 200 + 3000
    assert start_objective(text, params={"t.c": 300}) == 3 + 60 + 300 + 3000


def test_data_files_and_the_command_line_use_the_long_names(files):
    files(model='set S; import "share.alm" as s{S}; minimize f: sum(s.cost);')
    Path("totals.csv").write_text("S,s.total\nnorth,5\nsouth,7\n")
    Path("goals.dat").write_text("param s.goal := north 1 0; let s['south'].goal[2] := 4;")
    found = document("solve", "model.alm", "totals.csv", "goals.dat", "--set", "s[north].total=6")
    assert found["variables"]["s.x[north,1]"] == pytest.approx(2)
    assert found["variables"]["s.x[south,2]"] == pytest.approx(5)


def test_a_table_gives_a_module_its_sets_and_sizes(files):
    files(fit="set S; param n; param y{S}; param z{1..n}; var m := sum(y) + sum(z);")
    Path("y.csv").write_text("S,fit.y\na,1\nb,2\n")
    Path("z.json").write_text("[10, 20, 30]")
    text = 'import "fit.alm" as fit; minimize f: fit.m;'
    assert start_objective(text, data=["y.csv", "fit.z=z.json"]) == 63


def test_a_script_commands_its_modules(files):
    files(
        model="""import "share.alm" as s{i in 1..2}; minimize f: sum(s.cost);
        fix s[1].x[1] := 4; drop s[2].whole;
        for {t in 1..2} { let s[1].total := t; solve; printf "%.2f ", s[1].x[2]; }
        printf "%.2f %.2f", s[2].x[2], s[1].whole.body;
        reset data s.total; printf " %d", s[1].total;"""
    )
    Path("share.alm").write_text(SHARE.replace("input total :=", "param total default"))
    assert document("solve", "model.alm")["printed"] == "-3.00 -2.00 2.00 2.00 0"


def test_a_bundle_and_a_report_have_the_long_names(files):
    files(model=TWICE)
    assert command("compile", "model.alm", "-o", "out").exit_code == 0
    header = next(Path("out").rglob("model.h")).read_text()
    assert "b_x[3];" in header and "a_total;" in header
    assert command("solve", "model.alm", "--report", "page.html").exit_code == 0
    assert "b.whole" in Path("page.html").read_text()


def test_a_pickled_problem_needs_no_file_of_its_modules():
    stored = pickle.dumps(almdsl.loads(TWICE))
    Path("share.alm").unlink()
    assert pickle.loads(stored).program.variable_count == 6


def test_a_message_says_which_import_it_is_about(files):
    files(part="param m;\nvar x := 1/m;")
    message = error_of('import "part.alm" as a with m = 1;\nimport "part.alm" as b with m = 0;')
    assert message.startswith("part.alm:2:12: error: this divisor is zero")
    assert "in the module `b`, imported at model.alm:2" in message


def test_a_file_that_is_included_twice_counts_once(files):
    files(
        common='param g := 10; import "share.alm" as s;',
        left='include "common.alm"; import "share.alm" as s; var a := g;',
        right='include "./common.alm"; var b := 2*g;',
        step="let a := a + 1;",
        again="reset; var x := 5; minimize f: x;",
    )
    text = """include "left.alm"; include "right.alm"; include "left.alm"; import "right.alm" as r;
        include "step.alm"; include "step.alm"; minimize f: a + b + r.b;"""
    assert start_objective(text) == 52
    assert start_objective(f"{text} reset; {text}") == 52
    assert start_objective('include "again.alm"; let x := 1; include "again.alm";') == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('import "shar.alm" as s;', "did you mean `share.alm`?"),
        ('import "share.alm";', 'import "cart.alm" as cart;'),
        ("import share;", 'import "cart.alm" as cart;'),
        ('import "share.alm" as s(n = 2);', "values follow a `with`"),
        ('import "share.alm" as s;', "add `minimize total: s.cost;`"),
        ('import "share.alm" as s with totl = 1;', "did you mean `total`?"),
        ('import "share.alm" as s with x = 1;', "tie a variable with a constraint"),
        ('import "share.alm" as s with n = 1, n = 2;', "given twice"),
        ('import "share.alm" as s; var s;', "`s` is also declared"),
        ('import "share.alm" as s; minimize f: s;', "`s` is a module"),
        ('import "share.alm" as s; minimize f: s.cots;', "did you mean `s.cost`?"),
        ('import "share.alm" as s; minimize f: s[1].cost;', "takes no subscripts"),
        ('import "share.alm" as s{1..2}; minimize f: s[3].cost;', "s.cost[3] does not exist"),
        ('import "share.alm" as s{1..2}; minimize f: s.miss(1);', "as in `s[i].miss`"),
        ('import "share.alm" as s{3};', "written `{1..3}`"),
        ('import "lacking.alm" as s;', "as in `with m = ...`"),
        ("var x; minimize f: s.miss(x);", "`s` is not a module"),
        ('param g := 1; import "leak.alm" as s;', "import the module `with g = g`"),
        ('import "slip.alm" as s;', "did you mean `mass`?"),
        ('import "script.alm" as s;', "a module cannot run `solve`"),
        ('import "one.alm" as s;', "one.alm imports itself, through two.alm"),
        ('import "deep0.alm" as s;', "nest deeper than the limit of 30"),
        ('import "wide0.alm" as s;', "more than the limit of 1,000 files"),
        ('for {i in 1..2} { include "two.alm"; }', "imports itself"),
    ],
)
def test_a_fault_is_explained(files, text, message):
    files(leak="var x := g;", slip="param mass := 1; var x := mas;", script="var x; solve;")
    files(lacking="param m; var x := m;")
    files(one='import "two.alm" as two;', two='import "one.alm" as one;', wide20="var x;")
    files(**{f"deep{k}": f'import "deep{k + 1}.alm" as a;' for k in range(40)})
    twice = 'import "wide{0}.alm" as a; import "wide{0}.alm" as b;'
    files(**{f"wide{k}": twice.format(k + 1) for k in range(20)})
    assert message in error_of(text)
