"""The files in stored/ were written by the release of format version 1, and must still open."""

import json
import re
import shutil

import pytest
from helpers import ROOT, command, solver_for
from numpy.testing import assert_allclose

import almdsl

STORED = ROOT / "tests" / "stored"
SWEEPS = sorted(path.stem for path in STORED.glob("sweep_version_1*.alm"))


def test_a_result_still_opens():
    result = solver_for(
        "var x{1..2}; minimize f: (x[1]^2 - 4)^2 + x[2]^2; s.t. c: x[2] - x[1] >= 0;"
    ).solve(warm_start=STORED / "result_version_1.json")
    assert_allclose(result["x"], [-2, 0], atol=1e-6)


def test_a_result_leads_to_its_own_minimum_in_a_model_that_now_has_auxiliaries():
    stored = STORED / "result_version_1_helpers.json"
    solver = almdsl.compile(stored.with_suffix(".alm"))
    assert solver.solve()["y"] > 0 > json.loads(stored.read_text())["variables"]["y"]
    assert solver.solve(warm_start=stored)["y"] == pytest.approx(-2)


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_resumes_unless_its_model_has_changed(name, folder):
    for path in STORED.glob(f"{name}*"):
        shutil.copy(path, folder)
    model, output = folder / f"{name}.alm", folder / f"{name}.csv"
    stored = output.read_text().splitlines()
    output.write_text("\n".join(stored[:-1]) + "\n")
    arguments = ("sweep", model, STORED / "sweep_version_1_inputs.csv", "-o", output)
    assert command(*arguments).exit_code == 0
    *kept, last = output.read_text().splitlines()
    assert kept == stored[:-1]
    assert last.startswith("3,solved,")
    assert "another model" in command(*arguments, "--order", 1).stderr
    model.write_text(re.sub(r"minimize \w+:", r"\g<0> 1 +", model.read_text()))
    assert "another model" in command(*arguments).stderr
