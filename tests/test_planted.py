"""A sample of the random models of `python -m benchmarks.planted`, and tests of their judge."""

import numpy as np
import pytest

from benchmarks.planted.cases import GUISES, Answer
from benchmarks.planted.families import FAMILIES, add_rows, unconstrained
from benchmarks.planted.trials import trial
from benchmarks.planted.verdicts import FAILED, FALSE, RIGHT, judge


@pytest.mark.parametrize("family", FAMILIES)
def test_no_status_is_false_and_most_are_right(family):
    trials = [trial(family, guise, seed) for guise in GUISES for seed in range(4)]
    assert [text for verdict, text in trials if verdict == FALSE] == []
    assert [verdict for verdict, _ in trials].count(RIGHT) >= 12


def verdict_on(case, status, z, multipliers=()):
    z = np.array(z, float)
    return judge(case, Answer(status, z, np.spacing(z), np.array(multipliers, float)))[0]


@pytest.mark.parametrize(
    ("status", "z", "multiplier", "verdict"),
    [
        ("solved", 1, 2, RIGHT),
        ("solved", 1, 1, FALSE),
        ("solved", 0.9, 1.8, FALSE),
        ("solved", 1.1, 2.2, FALSE),
        ("infeasible", 1, 2, FALSE),
        ("unbounded", 1, 2, FALSE),
        ("stalled", 1.5, 0, FAILED),
        ("stalled", 3, 0, FALSE),
    ],
)
def test_the_judge_knows_the_least_square_above_one(status, z, multiplier, verdict):
    case = unconstrained(1, curves={0: "z0^2"}, start=np.array([2.0]))
    add_rows(case, [1.0], 1)
    assert verdict_on(case, status, [z], [multiplier]) == verdict


def test_the_judge_sees_a_branch_that_descends():
    case = unconstrained(2, curves={0: "z0^2 + (z1 - 1)^2"}, pairs=((1, 2),))
    add_rows(case, np.eye(2), 0)
    assert [verdict_on(case, "solved", z) for z in ([0, 1], [0, 0])] == [RIGHT, FALSE]


def test_the_judge_sees_a_peak_that_has_left_the_data():
    t = np.arange(5.0)
    data = {"t": t, "y": np.exp(-((t - 2) ** 2))}
    case = unconstrained(1, curves={0: "(exp(-(t - z0)^2) - y)^2"}, data=data)
    assert [verdict_on(case, "solved", [z]) for z in (2, 2.5, 50)] == [RIGHT, FALSE, FALSE]
