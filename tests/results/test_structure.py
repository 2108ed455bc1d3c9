"""Equations that are too many, variables that are left free, and rows that are dependent."""

import json
from pathlib import Path

import pytest
from helpers import command

import almdsl

pytestmark = pytest.mark.usefixtures("folder")
MISCOUNTED = """
var feed := 1; var top := 1; var bottom := 1; var duty := 1; var steam := 1; var held >= 2, <= 2;
subject to given: feed = 10;
subject to split: top = 0.4*feed;
subject to wanted: top^2 = 15 + held;
subject to total: feed = top + bottom;
subject to heat: duty = 3*bottom + steam;
"""


def checked(text, *flags):
    Path("model.alm").write_text(text)
    return command("check", "model.alm", *flags).stdout


def structure(text):
    return json.loads(checked(text, "--json"))["structure"]


def test_a_count_that_is_right_in_all_may_be_wrong_in_parts():
    assert structure(MISCOUNTED) == {
        "degrees_of_freedom": 0,
        "overdetermined": {
            "constraints": ["given", "split", "wanted"],
            "variables": ["feed", "top"],
        },
        "underdetermined": {"constraints": ["heat"], "variables": ["duty", "steam"]},
        "dependent": [],
    }
    for text in (checked(MISCOUNTED), almdsl.compile(almdsl.loads(MISCOUNTED)).solve().message):
        assert "1 equation too many among given, split, wanted" in text
        assert "1 variable left free among duty, steam" in text


def test_an_objective_settles_the_variables_that_are_left():
    assert structure(MISCOUNTED + "minimize f: steam^2;")["underdetermined"]["variables"] == []


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_a_total_balance_follows_from_those_of_the_components(unit):
    text = f"""
    var a{{1..2, 1..2}} := 1; var b{{1..2, 1..2}} := 1; var c := 1;
    subject to part {{u in 1..2, i in 1..2}}: a[u,i] + {unit}*b[u,i] = i;
    subject to whole {{u in 1..2}}: sum {{i in 1..2}} (a[u,i]/{unit} + (1 + 1e-9*i)*b[u,i]) = 3;
    subject to other {{u in 1..2}}: a[u,1]*b[u,2] = c;
    """
    groups = [[f"part[{u},1]", f"part[{u},2]", f"whole[{u}]"] for u in (1, 2)]
    assert sorted(structure(text)["dependent"]) == groups


def test_units_alone_make_no_rows_dependent():
    text = "var x; var y; subject to a: x + 1e-12*y = 1; subject to b: x - 1e-12*y = 0;"
    assert structure(text)["dependent"] == []


def test_a_start_at_which_an_equation_is_flat():
    assert "no variable has an effect on c at the start" in checked("var x; subject to c: x^2 = 1;")
