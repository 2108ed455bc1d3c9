"""The words of continuous time, and their misuse."""

import numpy as np
import pytest
from helpers import command, document, error_of, solve

import almdsl

SPAN = "time t from 0 to 1; state x; control u;"
MOTION = "s.t. m: der(x) = u; s.t. b: initial(x) = 1;"
TWO = "time t from 0 to 1; time s from 1 to 2; state x over t; state y over s;"


def test_the_words_are_not_reserved():
    result = solve(
        """set over := 1..2; param from{over} := 1; param to := 2; param initial := 3;
        var time >= to; var state{over} >= initial; var at; def integral(a) = a^2;
        minimize final: time + sum {der in over} from[der]*state[der] + integral(at - 1);
        control: time <= 5;"""
    )
    assert result.objective == pytest.approx(8)


@pytest.mark.parametrize(
    ("text", "words", "place"),
    [
        (f"{SPAN} state y; {MOTION}", "the state y has no equation", "y"),
        (f"{SPAN} state y{{1..2}}; {MOTION} s.t. n: der(y[1]) = 1;", "y[2] has no equation", "y"),
        (f"{SPAN} var z over t; {MOTION}", "variable z has no equation", "z"),
        (f"{TWO} s.t. c: der(x) = y; s.t. d: der(y) = 1;", "with `t` and with `s`", None),
        (f"{TWO} state z; s.t. c: der(x) = 1;", "several times", "z"),
        (f"{TWO} minimize f: integral(1);", "which phase", "integral(1)"),
        (f"{SPAN} {MOTION} minimize f: x^2;", "objective varies with time", "f"),
        (f"{SPAN} {MOTION} s.t. c: der(u) <= 1;", "only a `state` has a rate", "der(u)"),
        (f"{SPAN} s.t. c: der(der(x)) = u;", "applied to a rate", "der(der(x))"),
        (f"{SPAN} var y; {MOTION} s.t. c: der(y) = 1;", "has no rate", "der(y)"),
        (f"{SPAN} {MOTION} s.t. c: at(x, 2) = 1;", "time 2 is outside `t`", "at(x, 2)"),
        (f"{SPAN} {MOTION} s.t. c: at(x, t - 1) = 1;", "delays", "at(x, t - 1)"),
        (f"{SPAN} {MOTION} s.t. c: x >= 0 complements u >= 0;", "cannot vary", "c"),
        (f"{SPAN} state y := x; {MOTION} s.t. c: der(y) = 1;", "start of `y`", "y"),
        (f"{SPAN} var y; var z over y; {MOTION}", "`over` names a time", "y"),
        ("state x; s.t. c: der(x) = 1;", "needs a span of time", "x"),
        ("var x; s.t. c: final(x) = 1;", "needs a span of time", "final(x)"),
        ("time t from 1 to 0; state x; s.t. c: der(x) = 1;", "runs from 1 to 0", "t"),
        ("time t from 0; state x; s.t. c: der(x) = 1;", "has no `to`", "t"),
        ("time t from 0 to 1, >= 0;", "does not apply to a `time`", ">= 0"),
        ("var x from 0 to 1;", "does not apply to a `var`", "from 0"),
        (f"{SPAN} {MOTION} solver transcription = shooting;", "needs a fixed mesh", None),
    ],
)
def test_misuse_is_refused_at_its_place(text, words, place):
    with pytest.raises(almdsl.ModelError) as caught:
        almdsl.loads(text)
    assert words in str(caught.value)
    span = caught.value.diagnostics[0].span
    assert span is not None
    assert place in (None, span.text)


def test_shooting_says_what_it_cannot_do():
    fixed = "solver intervals = 4, transcription = shooting;"
    assert "algebraic" in error_of(f"{SPAN} var z over t; {MOTION} s.t. c: z = x; {fixed}")
    assert "linear in its rate" in error_of(f"{SPAN} s.t. m: der(x)^3 = u; {fixed}")
    assert "knots" in error_of(f"{SPAN} {MOTION} s.t. c: at(x, 0.3) = 1; {fixed}")


def test_the_rate_of_a_formula_follows_the_chain_rule():
    result = solve(
        "time t from 1 to 2; state x := 1; s.t. m: der(t*x^2) = 3*t^2; s.t. b: initial(x) = 1;"
    )
    assert result.at(1.7)["x"] == pytest.approx(1.7, rel=1e-6)


def test_functionals_may_be_used_along_time_and_as_names():
    result = solve(
        """time t from 0 to 2; state x; var mean = integral(x)/2; var spread = x - mean;
        s.t. m: der(x) = mean; s.t. e: final(x) = 2;"""
    )  # x = t has the mean 1.
    assert result["mean"] == pytest.approx(1)
    assert result.at([0, 2])["spread"] == pytest.approx([-1, 1])


def test_a_module_may_have_states(folder):
    (folder / "tank.alm").write_text(
        "param k; time t from 0 to 1; state h; s.t. m: der(h) = -k*h; s.t. b: initial(h) = 1;"
    )
    (folder / "two.alm").write_text('import "tank.alm" as tank{i in 1..2} with k = i;')
    result = almdsl.compile("two.alm").solve()
    assert result.at(1)["tank.h"] == pytest.approx(np.exp([-1, -2]), rel=1e-6)


def test_a_script_sees_numbers_made_of_the_solution(folder):
    (folder / "loop.alm").write_text(
        """param k default 1; time t from 0 to 1; state x; var last = final(x);
        s.t. m: der(x) = -k*x; s.t. b: initial(x) = 1;
        for {i in 1..3} {let k := i; solve; printf "%.5f %.5f\\n", last, at(x, 0.5);}"""
    )
    printed = np.array(document("solve", "loop.alm")["printed"].split(), float).reshape(3, 2)
    assert printed == pytest.approx(np.exp(-np.outer([1, 2, 3], [1, 0.5])), abs=1e-5)
    (folder / "one.alm").write_text(f"{SPAN} {MOTION} solve; display x;")
    assert "`x` varies with time" in command("solve", "one.alm").output
