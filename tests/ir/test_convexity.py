"""`check` calls a model convex only if it is."""

from pathlib import Path

import numpy as np
import pytest
from helpers import command

import almdsl
from almdsl.ir.convexity import is_convex
from almdsl.ir.operations import OPERATORS
from almdsl.lower.interpret import slot_values

HEAD = "var x; var y; var p >= 0.1; var v{1..3}; input w >= 0, := 1; input any := 1;"


@pytest.mark.parametrize(
    "text",
    [
        "minimize f: w*(x - y)^2 + any*x + x*x + exp(abs(x))/3 + 2/p + p^3 - sqrt(p);",
        "maximize f: sum {i in 1..3} log(v[i]) + min(x, -cosh(y)); c: sum(v) = 1;",
        "minimize f: max(abs(v)) + exprel(x^2); c: norm(v - 1) <= x; d: sqrt(x^2 + y^2) <= 2;",
        "c {i in 1..2}: (if i = 1 then x^2 else max(y, 0)^2) <= log(1 - y^2);",
    ],
)
def test_it_is_recognised(text):
    assert is_convex(almdsl.loads(HEAD + text).program)


@pytest.mark.parametrize(
    "text",
    [
        *(f"minimize f: {body};" for body in ("x*y", "x^3", "any*x^2", "1/x", "x^-2", "sin(x)")),
        *(f"minimize f: {body};" for body in ("(x^2 - 1)^2", "exp(-x^2)", "norm([x^2 - 1, y])")),
        *(f"minimize f: {body};" for body in ("(x^2 - 1)^1.5", "prod(v)", "floor(x)", "acos(x)")),
        "minimize f: sum {i in 1..3} (i - 2)*v[i]^2;",
        "minimize f: if x < 0 then 1 else x;",
        "maximize f: x^2;",
        "c: x^2 = 1;",
        "c: norm(v) >= w;",
        "c: x >= 0 complements y >= 0;",
    ],
)
def test_a_nonconvex_model_is_not(text):
    assert not is_convex(almdsl.loads(HEAD + text).program)


def test_what_is_called_convex_lies_under_its_chords():
    random = np.random.default_rng(0)
    names = [name for name, own in OPERATORS.items() if own.is_callable and own.curvature]
    forms = [f"{name}({{}})" for name in names] + ["-({})", "({})^2", "({})^3", "({})^1.5"]
    forms += ["1/({})", "({})^0.5", "({}) + ({})", "max({}, {})", "min({}, {})", "({}) - 1"]

    def formula(depth):
        if not depth:
            return random.choice(["x", "p"])
        return random.choice(forms).format(formula(depth - 1), formula(depth - 1))

    recognised = 0
    for _ in range(150):
        text = f"var x >= -2, <= 2; var p >= 0.1, <= 3; minimize f: {formula(3)};"
        problem = almdsl.loads(text)
        if not is_convex(problem.program):
            continue
        recognised += 1
        for a, b in random.uniform([-2, 0.1], [2, 3], (10, 2, 2)):
            *ends, middle = (slot_values(problem.model, at, [])[-1] for at in (a, b, (a + b) / 2))
            if np.isfinite(ends).all():
                assert middle <= np.mean(ends) + 1e-9 * np.abs(ends).sum(), text
    assert recognised >= 10


@pytest.mark.parametrize(("sense", "is_said"), [("minimize", True), ("maximize", False)])
def test_check_says_so(sense, is_said, tmp_path):
    Path(path := tmp_path / "m.alm").write_text(f"var x; {sense} f: exp(x) - x;")
    assert ("the model is convex" in command("check", path).stdout) == is_said
