"""Inputs round as parameters do, and no compiler flag loses a NaN."""

import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, STRICT, needs, run, solve, solver_for

FORMULAS = [
    ("floor(p/49)", 49, 1),
    ("if p/10 <= 0.3 then 1 else 2", 3, 1),
    ("if p + 0.1 + 0.2 = 0.6000000000000001 then 1 else 2", 0.3, 1),
    ("if 0.1*p - 1 = 0 then 1 else 2", 10, 1),  # A fused product would leave 5.6e-17.
    ("ceil(0.1*(3*p))", 10, 3),
    ("ceil((p + 1)*0.1)", 29, 3),
    ("floor(sum {i in 1..49} p/49 + 0.5) + floor((sum {i in 1..49} p)/49)", 1, 2),
    ("floor(log10(p))", 1000, 3),
    ("round(p, 1)*10 - 2", 0.31, 1),
]


@pytest.mark.parametrize("kind", ["param", "input"])
def test_an_input_gives_what_a_parameter_gives(kind):
    declared = [
        f"{kind} p{k} := {value}; var x{k} >= ({formula.replace('p', f'p{k}')});"
        for k, (formula, value, _) in enumerate(FORMULAS)
    ]
    total = " + ".join(f"x{k}" for k in range(len(FORMULAS)))
    result = solve("\n".join([*declared, f"minimize f: {total};"]))
    assert result.variables.flat == pytest.approx([wanted for *_, wanted in FORMULAS])


def test_random_formulas_of_inputs_round_as_python_does():
    rng = np.random.default_rng(0)
    values = rng.uniform(0.5, 2, 4).round(3).tolist()

    def formula(depth):
        if depth == 0:
            return f"p{rng.integers(4)}" if rng.random() < 0.5 else f"{rng.uniform(1, 9):.3f}"
        parts = [formula(depth - 1) for _ in range(3)]
        return "({} {} {} {} {})".format(
            parts[0], rng.choice(list("+-*/")), parts[1], rng.choice(list("+*/")), parts[2]
        )

    formulas = [formula(2) for _ in range(30)]
    names = {f"p{k}": value for k, value in enumerate(values)}
    text = "".join(f"input {name} := {value};" for name, value in names.items())
    text += "".join(f"var x{k} >= {f}, <= {f};" for k, f in enumerate(formulas))
    assert solve(text).variables.flat.tolist() == [eval(f, {}, names) for f in formulas]


FAST_MATHS = ["-ffast-math", "-Ofast -ffinite-math-only"]


def output_with_compiler(compiler, program):
    environment = os.environ | {"CC": compiler, "PYTHONPATH": str(ROOT)}
    return run(sys.executable, "-c", program, env=environment).split()


@pytest.mark.parametrize("flags", FAST_MATHS)
def test_fast_maths_in_cc_is_undone(flags, folder):
    """The engine's optimising is left out, for speed. The next test has what that could spoil."""
    (folder / "cc").write_text('#!/bin/sh\nexec cc "$@" -O0\n')
    (folder / "cc").chmod(0o755)
    program = """import almdsl
result = almdsl.compile(almdsl.loads("var x; minimize f: sqrt(-1 - x^2);"), order=1).solve()
smallest = float("5e-324")
print(result.status, smallest * 2 > 0)"""
    assert output_with_compiler(f"./cc {flags}", program) == ["evaluation_error", "True"]


@pytest.mark.parametrize("flags", FAST_MATHS)
def test_fast_maths_in_cc_is_undone_in_optimised_code(flags):
    program = """import ctypes
from almdsl.native.compiler import build_library
text = '''#include <math.h>
#pragma GCC visibility push(default)
int sees_nan(double x) { return x != x && !isfinite(x); }
int keeps_order(double x) { return (x + 1e20) - 1e20 == 0; }'''
library = ctypes.CDLL(str(build_library("probe", text, lambda: text, ["-O3"])))
nan, one, smallest = ctypes.c_double(float("nan")), ctypes.c_double(1), float("5e-324")
print(library.sees_nan(nan), library.keeps_order(one), smallest * 2 > 0)"""
    assert output_with_compiler(f"cc {flags}", program) == ["1", "1", "True"]


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only"])
def test_a_bundle_refuses_to_build_without_nan(flag, folder):
    solver_for("var x := -1; minimize f: sqrt(x) + x^2;").export(folder, "root")
    done = subprocess.run(["cc", flag, "-c", "root.c"], capture_output=True, text=True, check=False)
    assert done.returncode != 0
    assert "relies on NaN" in done.stderr


@needs("clang")
def test_a_bundle_that_lost_nan_unannounced_refuses_to_solve(folder):
    solver_for("var x := -1; minimize f: sqrt(x) + x^2;").export(folder, "root")
    flags = [*STRICT, "-O2", "-fno-honor-nans", "-w"]
    run("clang", *flags, "root.c", "root_example.c", "-lm", "-o", "example")
    output = subprocess.run(["./example"], capture_output=True, text=True, check=False).stdout
    assert "status = invalid_input" in output


def test_a_second_derivative_is_not_spoilt_by_another_row():
    solver = solver_for("var x; var y; minimize f: x^2 + 3*x*y; s.t. c: sqrt(x) <= 1;")
    assert solver.derivative(2, at=[0, 0]).dense().tolist() == [[2, 3], [3, 0]]


@pytest.mark.parametrize("kind", ["param", "input"])
@pytest.mark.parametrize(
    ("curve", "measured", "best"),
    [
        ("1/(1 + (t[i]/a)^b)", "1/(1 + (i/3)^0.8)", [3, 0.8]),
        ("1/(1 + (t[i]/a)^-b)", "i^2/(9 + i^2)", [3, 2]),
        ("a*t[i]^b", "3*sqrt(i)", [3, 0.5]),
        ("b + sqrt(a*t[i])", "1 + sqrt(3*i)", [3, 1]),
    ],
)
def test_a_power_of_a_zero_in_the_data_has_derivatives(kind, curve, measured, best):
    text = f"""{kind} t{{i in 0..5}} := i; var a := 2; var b := 1.5;
        minimize f: sum {{i in 0..5}} ({curve} - ({measured}))^2;"""
    result = solver_for(text, lazy=True).solve()
    assert result.solved
    assert result.variables.flat == pytest.approx(best)


def test_the_root_of_a_product_of_shared_parts_is_lowered_once():
    """Written out, it would have 1e12 factors."""
    steps = "".join(f"z{k} = z{k - 1}*z{k - 2};" for k in range(2, 60))
    text = f"""var x := 1; def g(z0, z1) {{ {steps} return sqrt(z59); }}
        minimize f: g(x, 1/x);"""
    assert solver_for(text, lazy=True).solve(max_iterations=0).objective == 1
