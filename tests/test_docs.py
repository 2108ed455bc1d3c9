"""Run the code blocks of the README and the manual, in order, and follow their links."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from helpers import EXAMPLES, ROOT, STRICT, run

import almdsl
from almdsl.native.options import OPTION_RULES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The benchmarks take long, and the test command is what is running now.
NOT_RUN = ("./run python -m benchmarks", "./run pytest")
# A name after a block's language makes it a file, for the blocks that follow.
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
TOOLS = {"run.sh": "qemu-system-arm", "cmake": "cmake"}


def run_commands(block):
    for mention, tool in TOOLS.items():
        if mention in block and not shutil.which(tool):
            pytest.skip(f"needs {tool}")
    lines = [
        line.removeprefix("./run ") for line in block.splitlines() if not line.startswith(NOT_RUN)
    ]
    return run("sh", "-ec", "\n".join(lines))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run(page, folder, monkeypatch):
    shutil.copytree(EXAMPLES, "examples")
    Path("almdsl").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m almdsl "$@"\n')
    Path("almdsl").chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    names, printed = {}, ""
    for kind, file_name, block in BLOCK.findall(page.read_text()):
        if file_name:
            Path(file_name).write_text(block)
        elif kind == "sh":
            printed += run_commands(block)
        elif kind == "text":
            assert set(block.splitlines()) <= set(printed.splitlines())
        elif kind == "python":
            exec(block, names)
        elif kind == "alm":
            assert almdsl.compile(almdsl.loads(block)).solve().solved
        else:
            assert kind == "c"
            Path("main.c").write_text(block)
            run(
                "cc",
                *STRICT,
                "-Igenerated/cartpole",
                "main.c",
                "generated/cartpole/cartpole.c",
                "-lm",
            )
            run("./a.out")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
            ]


def test_every_public_name_is_in_the_reference_with_a_docstring():
    page = (ROOT / "docs" / "python-reference.md").read_text()
    listed = dict(re.findall(r"<!-- docstrings of (\w+):?([\w\s]*)-->", page))
    assert set(listed) == set(almdsl.__all__) - {"__version__"}
    for name, members in listed.items():
        public = getattr(almdsl, name)
        assert public.__doc__, name
        assert [member for member in members.split() if not getattr(public, member).__doc__] == []


def test_every_option_is_documented():
    page = (ROOT / "docs" / "command-line.md").read_text()
    assert [name for name in OPTION_RULES if f"`{name}`" not in page] == []


def test_the_map_of_the_paper_names_real_code_and_tests():
    table = (ROOT / "docs" / "paper.md").read_text().split("| In the paper |")[1].split("\n\n")[0]
    files = [
        *ROOT.glob("almdsl/runtime/methods/penalty/*.c"),
        *ROOT.glob("almdsl/theory/*.py"),
        ROOT / "tests/runtime/test_paper.py",
    ]
    code = "".join(path.read_text() for path in files)
    names = [
        name
        for line in table.splitlines()[2:]
        for name in re.findall(r"`(\w+)`", line.split(" | ", 1)[1])
    ]
    assert len(names) > 20
    assert [name for name in names if f"{name}(" not in code] == []
