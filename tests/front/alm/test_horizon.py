"""`shifted()` moves along time, whichever index that is, and says so where it has to guess."""

import warnings

import numpy as np
import pytest
from helpers import error_of, solve

import almdsl

WIDE = """var x{0..12, 0..20}; var u{0..3, 0..19};
    minimize f: sum {i in 0..12, k in 0..20} (x[i,k] - sin(i + k))^2 + sumsqr(u);"""


def is_shifted_along(result, axes):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        later = result.shifted()
    for name, axis in axes.items():
        now, moved = (
            r[name] if name in r.variables else r.multipliers[name] for r in (result, later)
        )
        assert np.ptp(now) > 0
        if axis is not None:
            now = np.take(now, [*range(1, now.shape[axis]), -1], axis)
        assert (moved == now).all(), name


def test_time_is_the_index_along_which_the_equations_step():
    text = f"{WIDE} move {{i in 0..12, k in 0..19}}: x[i,k+1] = x[i,k]/2 + u[i mod 4, k];"
    is_shifted_along(solve(text, lazy=True), {"x": 1, "u": 1, "move": 1})


def test_slices_step_too():
    text = (
        f"{WIDE} move: x[0..3,1..20] = x[0..3,0..19]/2 + u; gap {{i in 1..12}}: x[i,0] >= x[i-1,0];"
    )
    is_shifted_along(solve(text, lazy=True), {"x": 1, "u": 1})


@pytest.mark.parametrize("start", ["input", "param"])
def test_time_is_told_from_space_of_the_same_length(start):
    text = f"""{start} first{{i in 0..6}} := sin(i); var T{{0..6, 0..6}}; var level{{0..6}};
        minimize f: sumsqr(T) + sum {{i in 0..6}} (level[i] - T[i,6] - i)^2;
        begin {{i in 0..6}}: T[i,0] = first[i];
        heat {{i in 1..5, k in 0..5}}: T[i,k+1] = (T[i-1,k] + T[i,k] + T[i+1,k])/3;"""
    is_shifted_along(solve(text, lazy=True), {"T": 1, "heat": 1, "begin": None, "level": None})


def test_a_guess_is_told():
    with pytest.warns(UserWarning, match="0..12 of `x` is shifted, and 0..20 of `x` is not"):
        solve(WIDE, lazy=True).shifted()


def test_the_model_may_name_its_horizon():
    text = WIDE.replace("sumsqr(u)", "sum {j in 0..3, k in 0..19} (u[j,k] - j*k)^2")
    is_shifted_along(solve(f"{text} horizon 0..20;", lazy=True), {"x": 1, "u": 1})
    assert "about 51 steps" in error_of(f"{text} horizon 0..50;")


def test_the_copies_of_a_module_are_not_time(folder):
    (folder / "tank.alm").write_text(
        """param goal; var h{0..4}; var q{0..3};
        minimize cost: sumsqr(h - goal) + sumsqr(q); fill {k in 0..3}: h[k+1] = h[k]/2 + q[k];"""
    )
    text = 'import "tank.alm" as tank{i in 0..30} with goal = i; minimize f: sum(tank.cost);'
    result = almdsl.compile(almdsl.loads(text), lazy=True).solve()
    is_shifted_along(result, {"tank.h": 1, "tank.q": 1, "tank.fill": 1})
