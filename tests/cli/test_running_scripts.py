"""Scripts that solve, print and read data as they go. Each value is worked out by hand."""

import pickle
import threading
from pathlib import Path

import pytest
from helpers import command, document

import almdsl
from almdsl import limits
from almdsl.api import scripts

# Each solve gives x = aim/2 and the cost aim^2/2.
HALVES = "param aim default 4; var x; minimize cost: (x - aim)^2 + x^2;"
CAPPED = "var x; minimize miss: (x - 5)^2; subject to cap: x <= 2;"
LEAST = "param least{1..3} default 1; var x{i in 1..3} >= least[i]; minimize size: sumsqr(x);"
REACH = "param least default 1; var x; minimize size: x^2; subject to reach: x >= least;"
FILES = {
    "five.dat": "param least := 5;",
    "cap.inc": "subject to cap: x <= 2;\nend;\nnot a statement",
    "rows.inc": "1 1\n2 2\n3 4\n",
    "least.inc": "param least := 1 1 2 2 3 4;",
}
SCRIPTS = {
    "an unbounded solve leaves no start": (
        "param price default -1; var x >= 0, := 3; minimize cost: price*x;"
        "solve; let price := x; subject to some: x >= 2; solve;",
        6,
    ),
    "let between solves": (HALVES + "solve; let aim := x + 4; solve;", 18),
    "for": (HALVES + "for {k in 1..3} {let aim := x + 4; solve;}", 24.5),
    "repeat": (
        HALVES + "param old; repeat {let old := x; let aim := x + 4; solve;} until x - old < 0.3;",
        28.125,
    ),
    "break": (HALVES + "for {k in 1..9} {let aim := k; solve; if cost > 4 then break;}", 4.5),
    "a named loop": (
        HALVES + "for outer {i in 1..3} {for {j in 1..3} {let aim := i + j; solve;"
        "if i = 2 then break outer; continue outer;}}",
        4.5,
    ),
    "a computed file name": (REACH + "for {n in {'five'}} {data (n & '.dat'); solve;}", 25),
    "exit": (HALVES + "for {k in 1..9} {let aim := k; solve; if k = 2 then exit;} solve;", 2),
    "a change after the last solve": (HALVES + "for {1..3} {solve; let aim := aim + 1;}", 18),
    "a solve that is not reached": (HALVES + "solve; let aim := 9; if x > 5 then solve;", 8),
    "a computed parameter": (
        "param k; param aim := 2*k; var x; minimize cost: (x - aim)^2 + x^2;"
        "for {j in 1..3} {let k := j; solve;}",
        18,
    ),
    "a size that changes": (
        "param n; var x{1..n} >= 2; minimize f: sum(x); for {k in 1..3} {let n := k; solve;}",
        6,
    ),
    "a subscript that changes": (
        "param k; var x{i in 1..3} >= i; minimize f: sum(x) + 10*x[k];"
        "for {j in 1..3} {let k := j; solve;}",
        36,
    ),
    "cuts": (
        "set CUTS default {}; param at{CUTS}; var x >= -1, <= 1; var t >= -9; minimize f: t;"
        "subject to under {c in CUTS}: t >= at[c]^2 + 2*at[c]*(x - at[c]);"
        "for {a in {-1, 1}} {let CUTS := CUTS union {a}; let at[a] := a; solve;}",
        -1,
    ),
    "fix in a loop": (HALVES + "for {k in 1..3} {fix x := k; solve;}", 10),
    "let of a fixed variable": (HALVES + "fix x; for {k in 1..3} {let x := k; solve;}", 10),
    "a new start": (
        "var x; minimize f: (x^2 - 1)^2 + (x + 1)^2*(x - 1)^2 + 0*x; var y = x;"
        "for {s in {2, 3, -2}} {let x := s; solve;} param at := x; var z >= at; minimize g: z;"
        "fix x; objective g; solve;",
        -1,
    ),
    "two objectives": (
        "param best default 0; var x{1..2} >= 0, <= 3; maximize total: sum(x);"
        "minimize spread: sumsqr(x); s.t. room: sum(x) <= 4; s.t. keep: sum(x) >= best;"
        "solve; let best := total - 1e-7; objective spread; solve;",
        8,
    ),
    "dual": (REACH + "solve; let least := size + 2*reach.dual; solve;", 25),
    "body and slack": (
        REACH + "s.t. far: 10 >= 2*x; solve; let least := far.body + far.slack + far.ub;"
        "drop far; solve;",
        400,
    ),
    "solve_result": (
        REACH + "s.t. top: x <= 3.5; repeat {let least := least + 1; solve;}"
        "while solve_result = 'solved'; let least := least - 1; solve;",
        9,
    ),
    "a constraint after the solve": (CAPPED + "solve; subject to tighter: x <= 0;", 9),
    "a constraint between solves": (CAPPED + "solve; subject to tighter: x <= 0; solve;", 25),
    "end": (CAPPED + "end; subject to tighter: x <= 0; it's over", 9),
    "reset": ("reset; var x; minimize f: x^2 + 100; solve; reset;" + CAPPED + "solve; reset;", 9),
    "reset data": (
        LEAST + "data; param least := 1 4 2 5 3 6; reset data least; data; param least := 1 3;",
        11,
    ),
    "update data": (
        LEAST + "data; param least := 1 4 2 5; solve;update data; data; param least := 1 3; solve;",
        35,
    ),
    "data after let": (REACH + "let least := 2; data five.dat; solve;", 25),
    "data after the solve": (REACH + "solve; data five.dat;", 1),
    "data in a loop": (
        REACH + "for {1..2} {reset data; data five.dat; solve; let least := 0;}",
        25,
    ),
    "data with no semicolon": (REACH + "\ndata five.dat\nsolve;", 25),
    "include with no semicolon": ("var x;\ninclude cap.inc\nminimize miss: (x - 5)^2;", 9),
    "include in data": (
        LEAST + "param p; s.t. c: x[1] >= p; data;\ninclude least.inc;\nparam p := 2;",
        24,
    ),
    "include in a data statement": (LEAST + "data; param least :=\ninclude rows.inc\n;", 21),
    "an empty statement in data": (LEAST + "data; param least := 1 2;; param least := 2 3;", 14),
    "starting duals": (
        "var x{1..2}; minimize f: sumsqr(x); s.t. c := 1: sum(x) >= 4; let c.dual := c + 1;",
        8,
    ),
    "a chain": ("var x >= card {i in 1..5, j in 1..5: 2 <= i < j <= 4}; minimize f: x;", 3),
    "round": (
        "var x >= 100*(round(0.15, 1) + round(0.35, 1) + round(1.115, 2)); minimize f: x;",
        151,
    ),
    "trunc": ("var x >= 100*trunc(0.29, 2) + trunc(-1299, -2); minimize f: x;", -1171),
}


def solved(text, *words):
    for name, content in (FILES | {"script.alm": text}).items():
        Path(name).write_text(content)
    return document("solve", "script.alm", *words)


@pytest.mark.parametrize("name", SCRIPTS)
def test_the_result_is_that_of_the_last_solve(name, folder):
    text, objective = SCRIPTS[name]
    result = solved(text)
    assert (result["status"], result["inputs"]) == ("solved", {})
    assert result["objective"] == pytest.approx(objective, rel=1e-5)
    loaded = almdsl.compile("script.alm", lazy=True).solve()
    assert loaded.objective == pytest.approx(objective, rel=1e-5)


@pytest.mark.parametrize(
    ("commands", "printed"),
    [
        ("display x, miss, cap.dual;", "x = 2\nmiss = 9\ncap.dual = -6\n\n"),
        ("print 1/4, 'a b', {i in 1..2} i^2;", "0.25 a b 1 4\n"),
        ("print {i in 1..2}: i, -i;", "1 -1\n2 -2\n"),
        (r"printf '%5.2f|%-3s|%d%%\n', x, 'a', 2.6;", " 2.00|a  |3%\n"),
        (r"printf {i in 1..2} '%d,', i; printf('%g\n', 1e-7);", "1,2,1e-07\n"),
        ("set S := {'a', 'b c'}; display S;", "set S := a 'b c';\n\n"),
        ("param p{i in 1..2} := 10*i; display p;", "p [*] :=\n1  10\n2  20\n;\n\n"),
        ("display {i in 1..2} (i*x, i);", ":  i*x  i :=\n1    2  1\n2    4  2\n;\n\n"),
        ("print solve_result, _nvars, _varname[1];", "solved 1 x\n"),
        ("print '\x1b[2J';", " [2J\n"),
    ],
)
def test_what_is_printed(commands, printed, folder):
    assert solved(CAPPED + "solve;" + commands)["printed"] == printed
    assert command("solve", "script.alm").stdout.startswith(printed)


@pytest.mark.parametrize(
    ("commands", "note"),
    [
        ("print x > out.txt;", "writes no file"),
        ("printf 'a' >> 'out.txt';", "writes no file"),
        ("display x.sstatus;", "`.sstatus` is not supported"),
        ("display $solver;", "passed over this `display`"),
        ("printf '%d';", "do not fit the format"),
        ("let x := nothing;", "stops here, after its last solve"),
        ("check: x > 3;", "this check fails"),
    ],
)
def test_a_fault_in_the_report_does_not_cost_the_answer(commands, note, folder):
    result = solved(CAPPED + "solve;" + commands)
    assert result["objective"] == pytest.approx(9)
    assert note in result["messages"][-1]["message"]
    assert not Path("out.txt").exists()


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ("shell 'ls';", "`shell` statement is not supported"),
        ("problem p: x, cost; solve p;", "`problem` statement is not supported"),
        ("suffix rank;", "`suffix` statement is not supported"),
        ("node n: net_in = 0;", "`node` statement is not supported"),
        ("repeat {solve;}", "the limit of 20 solves"),
        ("check: aim < 6; for {1..5} {let aim := aim + 1; solve;}", "this check fails"),
        ("param q >= 0; for {k in 1..5} {let q := 3 - k; solve;}", "q is -1, which is not `>= 0`"),
        ("solve; let aim := nothing; solve;", "`nothing` is not declared"),
    ],
)
def test_refusals(commands, cause, folder, monkeypatch):
    monkeypatch.setattr(limits, "REPEATED_SOLVES", 20)
    result = solved(HALVES + commands)
    assert result["status"] == "invalid_input"
    assert cause in result["messages"][0]["message"]


def test_a_loop_that_changes_numbers_keeps_its_solver_and_warm_starts(folder, monkeypatch):
    solves = []
    solve = scripts.Run.solve

    def recorded(run, solver, **start):
        solves.append((solver, start.get("warm_start")))
        return solve(run, solver, **start)

    monkeypatch.setattr(scripts.Run, "solve", recorded)
    Path("m.alm").write_text(REACH + "for {k in 1..30} {let least := k; solve;}")
    assert almdsl.run("m.alm").objective == pytest.approx(900)
    assert len({solver for solver, _ in solves[1:]}) == 1
    assert all(earlier is not None for _, earlier in solves[1:])


def test_ctrl_c_ends_a_multistart_and_leaves_the_solver_usable():
    def interrupt(start, _):
        raise KeyboardInterrupt

    solver, before = almdsl.compile(almdsl.loads(HALVES), lazy=True), threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        solver.multistart(10_000, threads=2, on_result=interrupt)
    assert threading.active_count() == before
    assert solver.solve().objective == pytest.approx(8)


def test_defined_variables_are_as_at_the_last_solve(folder):
    result = solved(HALVES + "var gap = aim - x; for {1..3} {solve; let aim := 2*aim;}")
    assert result["defined"] == {"gap": pytest.approx(8)}


def test_a_given_value_starts_a_loop_and_does_not_freeze_it(folder):
    text = HALVES + "let aim := 0; for {1..2} {let aim := aim + 1; solve;}"
    assert solved(text, "--set", "aim=8")["objective"] == pytest.approx(50)


def test_a_script_may_follow_its_model_and_data(folder):
    Path("steps.run").write_text("solve; let least := least + x; solve;")
    assert solved(REACH, "five.dat", "steps.run")["objective"] == pytest.approx(100)


def test_loading_neither_solves_nor_prints(monkeypatch, capsys):
    monkeypatch.delattr(almdsl.Solver, "solve")
    problem = almdsl.loads(CAPPED + "display x; solve; display x;")
    assert (problem.start_summary()["start_objective"], capsys.readouterr().out) == (25, "")


def test_the_solver_of_a_script_pickles(folder):
    solved(SCRIPTS["for"][0])
    pickled = pickle.dumps(almdsl.compile("script.alm", lazy=True))
    Path("script.alm").unlink()
    assert pickle.loads(pickled).solve().objective == pytest.approx(24.5)


def test_compile_says_what_it_takes_from_a_script(folder):
    solved(SCRIPTS["for"][0])
    said = command("compile", "script.alm").stderr
    assert "the answers of the 2 solves before it are constants" in said
