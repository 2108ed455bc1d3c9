"""Each entry of the table against its own value, and in each part of the pipeline."""

import re

import casadi
import numpy as np
import pytest
from helpers import ROOT, STRICT, run, solve, solver_for, start_objective
from numpy.testing import assert_allclose
from scipy import optimize, special

import almdsl
from almdsl.api.export import export
from almdsl.derive.symbolic import SYMBOLS
from almdsl.ir.operations import EVEN, FALLING, NUMBERS, OPERATORS, RISING
from almdsl.ir.operator import Smoothness

each_entry = pytest.mark.parametrize("entry", OPERATORS.values(), ids=OPERATORS)
SMOOTH_CALLS = [
    own for own in OPERATORS.values() if own.is_callable and own.smoothness is Smoothness.SMOOTH
]


def points(entry, seed=0, reach=4, count=200):
    """A line for each operand."""
    operands = np.random.default_rng(seed).uniform(-reach, reach, (entry.arity, count))
    low, high = np.clip((0, reach) if entry.name == "pow" else entry.domain, -reach, reach)
    operands[0] = low + (high - low) * (operands[0] + reach) / (2 * reach)
    operands[1:] += np.copysign(0.1, operands[1:])  # A tiny divisor makes `mod` all jumps.
    return operands


def slopes(entry, operands):
    if entry.smoothness is Smoothness.STEPS:
        return np.zeros_like(operands)
    value = entry.value(*operands)
    return [entry.slope(k, NUMBERS, value, *operands) + 0 * value for k in range(entry.arity)]


@each_entry
def test_the_derivative_is_that_of_the_value(entry):
    operands = points(entry)
    for slope, step in zip(slopes(entry, operands), 1e-7 * np.eye(entry.arity)[:, :, None]):
        difference = entry.value(*(operands + step)) - entry.value(*(operands - step))
        assert_allclose(slope, difference / 2e-7, rtol=1e-5, atol=1e-7)


@each_entry
def test_kernels_have_the_same_value_and_derivative(entry):
    operands, x = points(entry), casadi.SX.sym("x", entry.arity)
    formula = SYMBOLS(entry.name, *x.elements())
    value, gradient = casadi.Function("f", [x], [formula, casadi.gradient(formula, x)])(operands)
    assert_allclose(value.full()[0], entry.value(*operands), rtol=1e-12, atol=1e-14)
    if entry.name != "copysign":  # CasADi's is right for a positive first operand, as ours all are.
        assert_allclose(gradient.full(), slopes(entry, operands), rtol=1e-10, atol=1e-13)


@each_entry
def test_the_domain_range_trend_and_curvature_hold(entry):
    a, b = points(entry, 1, 20), points(entry, 2, 20)
    at_a, at_b = entry.value(*a), entry.value(*b)
    assert np.all((entry.range[0] <= at_a) & (at_a <= entry.range[1]))
    if entry.trend in (RISING, FALLING):
        gain = entry.value(*np.maximum(a, b)) - at_a
        assert np.all(gain >= 0 if entry.trend is RISING else gain <= 0)
    if entry.trend is EVEN:
        assert np.array_equal(at_a < at_b, abs(a[0]) < abs(b[0]))
    if entry.curvature:
        sag = (at_a + at_b) / 2 - entry.value(*(a + b) / 2)
        assert np.all(entry.curvature * sag >= -1e-14) and np.any(sag)
    outside = np.add(entry.domain, [-0.01, 0.01])
    with np.errstate(invalid="ignore"):
        assert all(np.isnan(entry.value(x)) for x in outside[np.isfinite(outside)])


@each_entry
def test_only_the_declared_operators_jump(entry):
    """Along a line, the steps of a continuous function shrink with those of its operand."""
    low, high = np.clip(entry.domain, -3, 3)
    if entry.arity > 1 or entry.name in ("tan", "lgamma", "digamma"):  # Poles, and atan2's cut.
        low, high = 0.1, 1.5
    x = np.linspace(low + 0.05, high - 0.05, 4000)
    largest = np.abs(np.diff(entry.value(x, *[0.7] * (entry.arity - 1)))).max()
    assert largest < 0.2 or entry.smoothness in (Smoothness.JUMPS, Smoothness.STEPS)


@pytest.mark.parametrize("name", [name for name, own in OPERATORS.items() if own.numpy])
def test_the_value_is_that_of_numpy_or_scipy(name):
    entry = OPERATORS[name]
    theirs = getattr(np, entry.numpy, None) or getattr(special, entry.numpy)
    assert theirs.__name__ == entry.numpy
    assert_allclose(entry.value(*points(entry)), theirs(*points(entry)), rtol=1e-11, atol=1e-14)


def test_the_manual_names_each_function():
    manual = "".join((ROOT / "docs" / page).read_text() for page in ("language.md", "kinks.md"))
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
    named |= {
        f"{a}{name}{h}" for name in ("sin", "cos", "tan") for a in ("", "a") for h in ("", "h")
    }
    assert {name for name, own in OPERATORS.items() if own.is_callable} <= named


def call(entry, argument):
    """With an operand inside the domain, for arguments from 0.2 to 0.8."""
    return f"{entry.name}({argument} + {max(entry.domain[0], 0)}{', 0.7' * (entry.arity - 1)})"


@pytest.mark.parametrize("entry", SMOOTH_CALLS, ids=lambda entry: entry.name)
def test_a_model_can_differentiate_it(entry):
    text = f"def g(t) = gradient({call(entry, 't')}, t); var x := 0.4; minimize f: g(x) + g(0.6);"
    operands = np.array([np.add([0.4, 0.6], max(entry.domain[0], 0)), [0.7, 0.7]])[: entry.arity]
    assert start_objective(text) == pytest.approx(sum(slopes(entry, operands)[0]), rel=1e-12)
    assert not almdsl.loads(text).program.kinks


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_bundle_inverts_each_function(precision, tmp_path):
    """The targets are constants, and the families are long enough for vector lanes."""
    rows = "".join(
        f"c{k} {{i in I}}: {call(own, f'x[{k}, i]')} = {call(own, '0.3 + i/40')};"
        for k, own in enumerate(SMOOTH_CALLS)
    )
    variables = f"var x{{0..{len(SMOOTH_CALLS) - 1}, I}} >= 0.2, <= 0.8, := 0.5;"
    problem = almdsl.loads(f"set I := 1..12; {variables} {rows} minimize f: sum(x);")
    export(problem, problem.options, tmp_path, "all", precision)
    assert ("lanes_erf(t" in (tmp_path / "all.c").read_text()) == (precision == "double")
    sources = tmp_path / "all.c", tmp_path / "all_example.c"
    run("cc", *STRICT, *sources, "-lm", "-o", tmp_path / "all")
    output = run(tmp_path / "all")
    found = float(re.search(r"objective = (\S+)", output).group(1))
    expected = len(SMOOTH_CALLS) * sum(0.3 + i / 40 for i in range(1, 13))
    assert "status = solved" in output
    assert found == pytest.approx(expected, rel=1e-3 if precision == "single" else 1e-6)


def test_a_logarithmic_mean_is_smooth_where_both_differences_are_equal():
    """The mean of a and 2 - a is greatest at a = 1."""
    text = "var a >= 0.1, <= 1.9, := 0.3; maximize mean: (2 - a)*exprel(log(a/(2 - a)));"
    result = solve(text, lazy=True)
    assert result.solved and (result["a"], result.objective) == pytest.approx((1, 1))


def test_the_derivative_of_lgamma_finds_its_minimum():
    text = "def slope(t) = gradient(lgamma(t), t); var x >= 0.1, := 3; c: slope(x) = 0;"
    assert solver_for(text, lazy=True).solve()["x"] == pytest.approx(
        optimize.brentq(special.psi, 1, 2)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "function", [special.erfinv, special.erfc, special.gammaln, special.psi, special.exprel]
)
def test_scipys_special_functions_are_traced(function):
    result = almdsl.minimize(
        lambda x: (function(x[0]) - function(0.6)) ** 2, [0.8], bounds=[(0.1, 0.9)]
    )
    assert result.success and result.x == pytest.approx([0.6], abs=1e-5)
