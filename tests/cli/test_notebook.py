"""The `%%alm` cell, in IPython."""

import sys
from pathlib import Path

import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import almdsl

FIT = "param n; param y{1..n}; input pull := 0; var m; minimize f: sumsqr(y - m) + pull*m^2;"


@pytest.fixture
def shell(folder, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(folder))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # IPython replaces it.
    shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    shell.run_cell("%load_ext almdsl").raise_error()
    yield shell
    InteractiveShell.clear_instance()


def test_a_cell_is_solved_with_values_from_python(shell):
    shell.run_cell("y = [1, 2, 6]")
    shown = shell.run_cell(
        f"%%alm --set y --set 'pull=len(y) * 2' --into fit --tolerance 1e-9\n{FIT}"
    ).result
    assert shown is shell.user_ns["fit"]
    assert shown["m"] == pytest.approx(1)
    assert "solved" in shown._repr_html_()


def test_a_cell_may_give_its_problem_and_read_files(shell):
    Path("my points.csv").write_text("y\n1\n3\n")
    problem = shell.run_cell(f"%%alm 'my points.csv' --no-solve\n{FIT}").result
    assert almdsl.compile(problem, lazy=True).solve()["m"] == pytest.approx(2)


def test_a_script_prints(shell, capsys):
    shell.run_cell("%%alm\nvar x; minimize f: (x - 3)^2; solve; printf 'x is %.1f', x;")
    assert "x is 3.0" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("%%alm\nvar x;\nminimize f: z;", "cell:3:13: error: `z` is not declared"),
        ("%%alm --set n=nothing\nvar x;", "name 'nothing' is not defined"),
        ("%%alm --tool 1\nvar x;", "No such option"),
    ],
)
def test_a_mistake_fails_the_cell_with_no_traceback(cell, message, shell, capsys):
    assert not shell.run_cell(cell).success
    printed = "".join(capsys.readouterr())
    assert (message in printed, "Traceback" in printed) == (True, False)
