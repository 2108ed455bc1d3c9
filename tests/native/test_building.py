"""The compiler, the cache, and the package as it is installed."""

import errno
import importlib.util
import json
import os
import platform
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pytest
from helpers import CARTPOLE_OPTIMUM, EXAMPLES, ROOT, STRICT, command, run

import almdsl
from almdsl.emit.engine import engine_source, kernel_source
from almdsl.emit.kernels import kernel_code
from almdsl.native.compiler import build_library, find_compiler
from almdsl.storage import cached_file

# Optimising the engine would only make these tests slow, and so would compiling one text twice.
LOGGING_COMPILER = """#!/bin/sh
set -e
echo >> "{log}"
sleep "${{PAUSE:-0}}"
for word; do [ "${{last:-}}" != -o ] || library=$word; last=$word; done
kept="{compiled}/$(cksum < source.c)"
[ -e "$kept" ] || {{ cc "$@" -O0; cp "$library" "$kept.$$"; mv "$kept.$$" "$kept"; }}
cp "$kept" "$library"
"""


class Shell:
    """Runs almdsl in processes, with a cache of its own and a compiler that keeps a log."""

    def __init__(self, folder, compiled):
        self.folder, self.cache, self.log = folder, folder / "cache", folder / "compilations"
        self.log.touch()
        compiler = folder / "logging-cc"
        compiler.write_text(LOGGING_COMPILER.format(log=self.log, compiled=compiled))
        compiler.chmod(0o755)
        self.environment = os.environ | {
            "ALMDSL_CACHE": str(self.cache),
            "CC": str(compiler),
            "PYTHONPATH": str(ROOT),
        }

    @property
    def compilations(self):
        return len(self.log.read_text())

    def start(self, *arguments, **environment):
        arguments = [sys.executable, "-m", "almdsl", "solve", *map(str, arguments), "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(
            arguments,
            env=self.environment | environment,
            text=True,
            # A shell's background job ignores Ctrl-C, and so would the processes that it starts.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            **pipes,
        )

    def solve(self, *arguments):
        return json.loads(self.start(*arguments).communicate()[0])


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    return tmp_path_factory.mktemp("compiled")


@pytest.fixture
def shell(folder, compiled):
    return Shell(folder, compiled)


def test_a_first_answer_needs_only_the_cached_engine(shell):
    text = (EXAMPLES / "cartpole.alm").read_text()
    Path("model.alm").write_text(text)
    assert shell.solve("model.alm")["objective"] == pytest.approx(CARTPOLE_OPTIMUM)
    Path("logging-cc").unlink()
    Path("model.alm").write_text(text.replace("9.81", "1.62"))
    assert shell.solve("model.alm")["objective"] < CARTPOLE_OPTIMUM / 2
    assert shell.compilations == 1


def test_new_inputs_and_sizes_need_no_compiler_but_an_edit_does(shell, monkeypatch):
    for name in ("CC", "ALMDSL_CACHE"):
        monkeypatch.setenv(name, shell.environment[name])
    text = (EXAMPLES / "cartpole.alm").read_text()
    for model, steps, compilations in (
        (text, 50, 2),
        (text, 80, 2),
        (text.replace("9.81", "1.62"), 50, 3),
    ):
        assert almdsl.compile(almdsl.loads(model, params={"N": steps})).solve().solved
        assert shell.compilations == compilations


def test_a_cache_may_be_read_only_at_home_and_without_locks(folder, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no locks here")

    monkeypatch.setenv("HOME", str(folder))
    monkeypatch.setenv("ALMDSL_CACHE", "~/cache")
    monkeypatch.setattr("fcntl.flock", refuse)
    entry = cached_file("entry", lambda path: path.write_text("made"))
    assert entry == folder / "cache" / "entry"
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert cached_file("entry", refuse) == entry
    assert cached_file("other", lambda path: path.write_text("")).parent != entry.parent


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names a processor")
def test_a_processor_that_cc_names_is_kept(folder, monkeypatch):
    monkeypatch.setenv("ALMDSL_CACHE", str(folder))
    monkeypatch.setenv("CC", "cc -march=x86-64")
    text = "#ifdef __AVX__\n#error\n#endif\nint one(void) { return 1; }"
    assert build_library("plain", text, lambda: text, []).exists()


def test_an_old_c_library_is_not_asked_for_vector_functions(folder):
    solver = almdsl.compile(EXAMPLES / "cartpole.alm", lazy=True)
    old = "#include <math.h>\n#undef __GLIBC_MINOR__\n#define __GLIBC_MINOR__ 17\n"
    Path("kernels.c").write_text(old + kernel_source(kernel_code(solver.plan).text))
    assert "_ZGV" not in run("cc", "-march=native", "-S", "kernels.c", "-o", "-")


def test_concurrent_killed_and_damaged_builds_leave_the_cache_sound(shell):
    model = EXAMPLES / "locate.alm"
    victim = shell.start(model, PAUSE="2")
    while shell.compilations == 0:
        time.sleep(0.01)
    victim.kill()
    victim.communicate()
    # The pause keeps the first build going until the others ask for it.
    for process in [shell.start(model, PAUSE="2") for _ in range(3)]:
        assert json.loads(process.communicate()[0])["variables"]["bias"] == pytest.approx(0.5)
    assert shell.compilations == 2
    for library in shell.cache.glob("*.so"):
        library.write_bytes(library.read_bytes()[:500])
    assert shell.solve(model)["status"] == "solved"


def test_ctrl_c_stops_a_long_solve(shell):
    Path("slow.alm").write_text(
        "var x{1..2000} := 0.5; "
        "minimize f: sum {i in 2..2000} (1e4*(x[i] - 2*x[i-1]^2 + 1)^2) + (x[1] + 1)^2;"
    )
    process = shell.start("slow.alm", "--order", 1, "--tolerance", 1e-14, "--log")
    for _ in range(300):
        process.stderr.readline()
    process.send_signal(signal.SIGINT)
    output, errors = process.communicate(timeout=60)
    assert (process.returncode, output, errors.splitlines()[-1]) == (130, "", "interrupted")


@pytest.mark.parametrize("setting", [{"CC": "no-such-compiler"}, {"CC": "", "PATH": ""}])
def test_without_a_compiler_the_message_says_how_to_get_one(setting, folder, monkeypatch):
    monkeypatch.setenv("ALMDSL_CACHE", str(folder))
    for name, value in setting.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setitem(sys.modules, "ziglang", None)
    outcome = command("solve", EXAMPLES / "first.alm")
    assert (outcome.exit_code, "pip install ziglang" in outcome.stderr) == (2, True)
    assert command("check", EXAMPLES / "first.alm").exit_code == 0


@pytest.mark.skipif(not importlib.util.find_spec("ziglang"), reason="needs the `compiler` extra")
def test_the_compiler_from_pypi_is_used_where_there_is_no_other(monkeypatch):
    def build_quickly(kind, identity, text, flags):
        """The engine gets its own flags, and then some that spare the time of optimising it."""
        quick = ["-O0", "-g0", "-fno-sanitize=undefined"] * (kind == "engine")
        return build_library(kind, identity, text, [*flags, *quick])

    monkeypatch.setattr("almdsl.native.library.build_library", build_quickly)
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("ALMDSL_CACHE", f"{os.environ['ALMDSL_CACHE']}/ziglang")
    assert "ziglang" in find_compiler()[0]
    assert almdsl.compile(EXAMPLES / "cartpole.alm").solve().objective == pytest.approx(
        CARTPOLE_OPTIMUM
    )
    assert "281.32184" in command("solve", EXAMPLES / "cartpole.alm").stdout


def test_the_wheel_holds_all_that_it_needs(folder):
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall("site")
    installed = {"env": os.environ | {"PYTHONPATH": str(folder / "site")}}
    assert str(folder) in run(
        sys.executable, "-c", "import almdsl; print(almdsl.__file__)", **installed
    )
    assert "281.32184" in run(
        sys.executable,
        "-m",
        "almdsl",
        "solve",
        EXAMPLES / "cartpole.alm",
        "--report",
        "page.html",
        **installed,
    )
    assert "cartpole.h" in run(
        sys.executable, "-m", "almdsl", "compile", EXAMPLES / "cartpole.alm", **installed
    )
    assert (
        "almdsl.present.highlight:AlmLexer"
        in next(folder.glob("site/*/entry_points.txt")).read_text()
    )


def test_the_local_engine_is_free_of_warnings(folder):
    Path("engine.c").write_text(engine_source())
    run("cc", *STRICT, "-c", "engine.c")
    assert Path("engine.o").exists()
