"""A failure is blamed on the operation that caused it."""

import casadi
import pytest

import almdsl

BOX = "var x >= 0, <= 1;"
DRAIN = "def rate(h, u) = u - sqrt(h - 5);"


def solved(text):
    return almdsl.compile(almdsl.loads(text), lazy=True).solve()


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("def flow(h) = 2*sqrt(h - 5);" + BOX + "s.t. c: flow(x) = 1;", "sqrt(h - 5)", "for -"),
        (BOX + "var d = log(x - 2); minimize f: sqrt(x + 1) + d^2;", "log(x - 2)", "`log` has no"),
        (BOX + "minimize f: (x - 3)^1.5;", "(x - 3)^1.5", "a power has no value"),
        (BOX + "minimize f: if x < 5 then acos(x + 2) else log(-x);", "acos(x + 2)", "`acos`"),
        (BOX + "minimize f: sum(sqrt([x + 1, x - 2]));", "sqrt([x + 1, x - 2])", "`sqrt`"),
        ("input p := 0;" + BOX + "minimize f: x + 1/p;", "1/p", "a divisor is zero"),
        (DRAIN + BOX + "minimize f: rk4(rate, x, 0, 1);", "sqrt(h - 5)", "`sqrt` has no value"),
        (DRAIN + BOX + "minimize f: radau(rate, x, 0, 1);", "sqrt(h - 5)", "`sqrt` has no value"),
        (DRAIN + BOX + "minimize f: rk4(rate, 5.1 + x, -9, 1);", "sqrt(h - 5)", "`sqrt`"),
        ("var x >= 800, <= 900; minimize f: x + exp(x)/7;", "exp(x)", "`exp` overflows for 8"),
        ("var x >= 800, <= 900; s.t. c: exp(x) - cosh(2*x)*0.5 = 1;", None, "overflows"),
        ("var x >= 1e5; minimize f: x^70;", "x^70", "a power overflows"),
        (
            "def r(a) = sqrt(a); var x; minimize f: r(spline([1, 2, 3, 4], [0, 0, 0, 0], x));",
            "sqrt(a)",
            "derivative",
        ),
    ],
)
def test_the_operation_is_named(text, place, words):
    result = solved(text)
    first = result.diagnostics[0]
    assert result.status == "evaluation_error" and words in first.message
    assert place is None or first.span.text.strip("()") == place.strip("()")


def test_each_member_has_its_own_operand():
    result = solved("var x{1..3} >= 1, <= 1; s.t. c {i in 1..3}: sqrt(x[i] + 2 - 2*i) + x[1] <= 5;")
    second, third = (found.message for found in result.diagnostics)
    assert "c[2]" in second and second.endswith("for -1")
    assert "c[3]" in third and third.endswith("for -3")


def test_a_stall_names_what_is_violated_and_what_overflows():
    gap = solved("var x := 0.2; var y; s.t. easy: y = 1; s.t. gap: x + floor(x) = 1.5;")
    assert not gap.solved and "the constraint gap" in gap.message and "easy is" not in gap.message
    kink = solved("def r(s, u) = abs(u^2 - 2) + 1; var x := 1; s.t. c: rk4(r, 0, x, 1) = 0;")
    assert kink.status == "stalled" and "the constraint c is violated by 1" in kink.message
    runaway = solved("var x := 1; minimize f: exp(2.9*x)/exp(x)^3 - x/1e3;")
    assert runaway.status == "stalled" and "overflows" in runaway.message


def test_a_traced_overflow_is_named_too():
    x = casadi.SX.sym("x")
    solver = almdsl.nlpsol("s", "ipopt", {"x": x, "f": casadi.exp(x)})
    solver(lbx=800, ubx=900)
    assert "`exp` overflows" in solver.result.message
