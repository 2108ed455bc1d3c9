"""A lazy solver interprets its kernels, and changes to compiled ones without a trace."""

import pickle

import numpy as np
import pytest
from helpers import CARTPOLE_OPTIMUM, EXAMPLES, solver_for
from numpy.testing import assert_allclose

import almdsl
from almdsl.ir.operations import OPERATORS
from almdsl.passes import sequence

UNARY = {name: own.value for name, own in OPERATORS.items() if own.is_callable and own.arity == 1}
OF_TWO = {
    "atan2(x[i], 0.3 + x[i]^2)": lambda x: np.arctan2(x, 0.3 + x**2),
    "x[i]^x[i] + x[i]^2.7 + 1/x[i] - 2*x[i]": lambda x: x**x + x**2.7 + 1 / x - 2 * x,
    "mod(1, x[i]) + min(x[i], 0.4)*max(x[i], 0.5)": lambda x: (
        np.fmod(1, x) + np.minimum(x, 0.4) * np.maximum(x, 0.5)
    ),
    "if x[i] < 0.3 or not x[i] <= 0.6 and x[i] != 2 then x[i]^3 else -x[i]": lambda x: np.where(
        (x < 0.3) | (x > 0.6), x**3, -x
    ),
    "lookup([0, 0.5, 1], [0, 2, 1], x[i])": lambda x: np.interp(x, [0, 0.5, 1], [0, 2, 1]),
}
FORMULAS = OF_TWO | {
    f"{name}(x[i] + {int(name == 'acosh')})": lambda x, n=name: UNARY[n](x + (n == "acosh"))
    for name in UNARY
}


def is_compiled(solver):
    return bool(solver.library.problem.run_kernel)


@pytest.mark.parametrize("count", [1, 11])
def test_every_operation_is_right_and_keeps_its_bits_when_compiled(count, monkeypatch):
    monkeypatch.setattr(sequence, "PASSES", ())  # They would take `abs` and `max` away.
    rows = "".join(
        f"subject to c{k} {{i in 1..{count}}}: ({text}) <= 100;" for k, text in enumerate(FORMULAS)
    )
    solver = solver_for(f"var x{{1..{count}}}; {rows}", lazy=True, order=3)
    point = np.linspace(0.21, 0.79, count)

    def everything():
        with solver.workspace() as workspace:
            return workspace.differentiate(point, np.ones(len(FORMULAS) * count + 1))

    interpreted = everything()
    expected = np.concatenate([function(point) for function in FORMULAS.values()])
    assert_allclose(interpreted[0][-1 - len(expected) : -1], expected, rtol=1e-13)
    assert not is_compiled(solver)
    solver.library.compile_now()
    assert is_compiled(solver)
    assert [part.tobytes() for part in everything()] == [part.tobytes() for part in interpreted]


def test_a_long_solve_and_repeated_solves_compile_it():
    problem = almdsl.load(EXAMPLES / "cartpole.alm")
    never = almdsl.compile(problem, lazy=True)
    first = never.solve()
    assert first.objective == pytest.approx(CARTPOLE_OPTIMUM) and not is_compiled(never)
    assert not is_compiled(pickle.loads(pickle.dumps(never)))
    for patience, solves in ((4, 1), (25, 3)):
        solver = almdsl.compile(problem, lazy=True)
        solver.library.iterations_until_compiled = patience
        for _ in range(solves):
            assert not is_compiled(solver)
            assert solver.solve().variables == first.variables
        assert is_compiled(solver)


def test_it_goes_on_where_there_is_no_compiler(monkeypatch):
    solver = solver_for("var x := 3; minimize f: cosh(x - 1.25);", lazy=True)
    solver.library.iterations_until_compiled = 1
    monkeypatch.setenv("CC", "no-such-compiler")
    assert solver.solve()["x"] == pytest.approx(1.25) and not is_compiled(solver)
