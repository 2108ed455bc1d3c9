"""Imports run one way. pyproject.toml has the layers of the Python, and emit/engine.py of the C."""

import re
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

from almdsl.emit.engine import LAYERS, RUNTIME

LINT = "from importlinter.cli import lint_imports_command; lint_imports_command()"


def lint(folder):
    command = [sys.executable, "-c", LINT, "--no-cache"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_imports_run_one_way():
    done = lint(ROOT)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("file", "module"),
    [
        ("front/alm/evaluation/frame.py", "almdsl.lower.terms"),
        ("front/alm/evaluation/calls.py", "almdsl.front.alm.evaluation.evaluate"),
    ],
)
def test_a_wrong_import_is_noticed_even_if_it_is_only_for_types(file, module, folder):
    shutil.copytree(ROOT / "almdsl", "almdsl", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", ".")
    with (folder / "almdsl" / file).open("a") as source:
        source.write(f"from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    import {module}\n")
    done = lint(folder)
    assert (done.returncode, "BROKEN" in done.stdout) == (1, True)


def engine_texts():
    paths = RUNTIME.rglob("*.[ch]")
    return {path.relative_to(RUNTIME).as_posix(): path.read_text() for path in paths}


def upward_uses(texts):
    """Each file that includes, or names a function of, a later folder of the engine."""
    code = {name: re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL) for name, text in texts.items()}
    layer = {name: LAYERS.index(name.rpartition("/")[0]) for name in code}
    defined = r"^(?:ALM_API|ALM_EXPORT|static inline) [^;({]*?(\w+)\([^;{]*\{"
    homes = {
        f: name for name, text in code.items() for f in re.findall(defined, text, re.MULTILINE)
    }
    uses = {
        name: re.findall(r'#include "(.*)"', text)
        + [homes[word] for word in re.findall(r"\w+", text) if word in homes]
        for name, text in code.items()
    }
    return {(name, used) for name in code for used in uses[name] if layer[used] > layer[name]}


def test_the_engines_includes_and_calls_run_one_way():
    assert upward_uses(engine_texts()) == set()


@pytest.mark.parametrize(
    ("line", "used"),
    [
        ('#include "session/session.h"', "session/session.h"),
        ("static void again(void) { alm_solve(0, 0, 0, none, 0); }", "drivers/solve.c"),
    ],
)
def test_a_wrong_include_or_call_in_the_engine_is_noticed(line, used):
    texts = engine_texts()
    texts["linear/factor.c"] += line
    assert upward_uses(texts) == {("linear/factor.c", used)}
