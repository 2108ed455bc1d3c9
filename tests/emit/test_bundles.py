"""Generated C: that it builds anywhere, stands alone, and gives the right answers."""

import os
import re
import shutil
import sys
from itertools import product

import numpy as np
import pytest
from helpers import CARTPOLE_OPTIMUM, EXAMPLES, ROOT, STRICT, command, document, ipopt, needs, run
from numpy.testing import assert_allclose

import almdsl
from almdsl.api.export import export

EMBEDDED, PROGRAMS = EXAMPLES / "embedded", ROOT / "tests" / "c"
# Undefined behaviour traps, which is quicker to compile than a report of it. The address sanitizer
# then prints the line.
SANITIZERS = ["-g", "-O0", "-fsanitize=address,undefined", "-fsanitize-undefined-trap-on-error"]
LIBM = "sqrt|exp|log|pow|sin|cos|sincos|tan|fabs"


def bundle_of(name, folder, precision="double", params=None, **options):
    data = [path for path in EXAMPLES.glob(f"{name}.*") if path.suffix != ".alm"]
    problem = almdsl.load(EXAMPLES / f"{name}.alm", data, params)
    return export(problem, problem.options.updated(options), folder, None, precision)


def program(bundle, source, *flags, compiler="cc"):
    executable = bundle.folder / "program"
    source = bundle.folder / f"{bundle.name}_{source}.c" if isinstance(source, str) else source
    run(
        compiler,
        *STRICT,
        *flags,
        "-I",
        bundle.folder,
        source,
        bundle.folder / f"{bundle.name}.c",
        "-lm",
        "-o",
        executable,
    )
    return executable


def run_sanitized(bundle, source, *arguments):
    environment = os.environ | {"ASAN_OPTIONS": "handle_sigill=1:handle_sigtrap=1"}
    return run(program(bundle, source, *SANITIZERS), *arguments, env=environment)


def printed_objective(output):
    assert "status = solved" in output
    return float(re.search(r"objective = (\S+)", output).group(1))


def test_the_cartpole_example_prints_the_answer_without_python(folder):
    assert "RAM for the workspace" in command("compile", EXAMPLES / "cartpole.alm").stdout
    sources = [f"generated/cartpole/cartpole{part}.c" for part in ("", "_example")]
    run("cc", *STRICT, *sources, "-lm", "-o", "example")
    assert printed_objective(run("./example", env={})) == pytest.approx(CARTPOLE_OPTIMUM, abs=1e-7)


@pytest.mark.parametrize(
    "compiler", [pytest.param(name, marks=needs(name, "nm")) for name in ("gcc", "clang")]
)
@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(
    ("method", "order"), [*product(["auto", "paper"], [1, 2, 3]), ("paper", 4)]
)
def test_every_variant_is_strict_c_and_stands_alone(method, order, precision, compiler, folder):
    problem = almdsl.loads("""input low := 1; var x := -1; var y >= -5, := 2;
        minimize f: (x - 1)^2 + y^2; subject to above: y >= low*exp(x);""")
    bundle = export(
        problem,
        problem.options.updated({"method": method, "order": order}),
        folder,
        "one",
        precision,
    )
    run(
        compiler,
        *STRICT,
        "-Wdouble-promotion",
        "-Wshadow",
        "-fPIC",
        "-fno-stack-protector",
        "-c",
        "one.c",
    )
    suffix = "f" if precision == "single" else ""
    for kind, name in re.findall(r"(\w) (\S+)$", run("nm", "one.o"), re.MULTILINE):
        allowed = {
            "U": rf"({LIBM}){suffix}|mem\w+|_GLOBAL_OFFSET_TABLE_",
            "T": r"one_\w+",
            "t": ".*",
            "r": ".*",
        }
        assert re.fullmatch(allowed[kind], name)
    for part in ("example", "selftest"):
        run(compiler, *STRICT, f"one_{part}.c", "one.o", "-lm", "-o", part)
    run("./selftest")
    assert printed_objective(run("./example")) == pytest.approx(2, abs=5e-3 if suffix else 1e-5)
    text = (bundle.folder / "one.c").read_text()
    assert ("alm_factorise" in text, "run_algorithm" in text) == (order >= 2, method == "paper")


@pytest.mark.parametrize("precision", ["double", "single"])
def test_deadlines_resuming_and_sensitivities_in_c(precision, folder):
    bundle = bundle_of("cartpole", folder, precision, {"N": 20})
    status, stops, degenerate, *numbers = run(program(bundle, PROGRAMS / "interface.c")).split()
    by_angle, control_by_angle, *controls = map(float, numbers)
    problem = almdsl.load(EXAMPLES / "cartpole.alm", params={"N": 20})
    below, middle, above = (
        ipopt(problem.to_casadi({"start[2]": 0.6 + step})) for step in (-1e-4, 0, 1e-4)
    )
    assert (status, degenerate, int(stops) > 1) == ("solved", "0", True)
    is_single = precision == "single"
    assert_allclose(
        controls, middle["x"][-20:], atol=1e-3 * np.ptp(middle["x"][-20:]) if is_single else 1e-6
    )
    expected = (above["f"][0] - below["f"][0]) / 2e-4, (above["x"][-10] - below["x"][-10]) / 2e-4
    assert_allclose([by_angle, control_by_angle], expected, rtol=1e-2 if is_single else 1e-5)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_first_warm_start_the_printed_sizes_and_undefined_rates(precision, folder):
    text = "input p := 0; var x := -8; minimize f: (x^2 - 1)^2 - x/10 + sqrt(p)*x;"
    bundle = almdsl.compile(almdsl.loads(text)).export(folder, "wells", precision)
    output = run(program(bundle, PROGRAMS / "first_call.c")).split()
    assert float(output[0]) == pytest.approx(min(np.roots([4, 0, -4, -0.1])), abs=1e-4)
    assert list(map(int, output[1:])) == [1, bundle.workspace_bytes, bundle.solution_bytes]
    assert "wells_shift" not in bundle.files[0].read_text()


@pytest.mark.parametrize(
    ("precision", "options", "note"),
    [
        ("single", {"tolerance": 1e-8}, "cannot reach the tolerance"),
        ("double", {"max_iterations": 2, "time_limit": 1}, "no clock"),
    ],
)
def test_the_self_test_passes_with_options_meant_for_elsewhere(precision, options, note, folder):
    bundle = bundle_of("cartpole", folder, precision, {"N": 10}, **options)
    assert [note in given for given in bundle.notes] == [True]
    run(program(bundle, "selftest"))


def test_a_self_test_without_an_answer_is_pointed_out(folder):
    (folder / "model.alm").write_text("input p; var x; minimize f: (x - p)^2;")
    assert "no default for `p`" in command("compile", "model.alm").stderr


@needs("c++")
@pytest.mark.parametrize("name", ["signal", "errno", "pthread"])
def test_a_header_hides_none_of_the_systems(name, folder):
    (folder / f"{name}.alm").write_text("var x;")
    command("compile", f"{name}.alm", "-o", "out")
    (folder / "main.cpp").write_text("#include <csignal>\n#include <thread>\n#include <string>\n")
    run("c++", "-fsyntax-only", "-Iout", "main.cpp")


def test_a_hundred_thousand_solves_on_one_workspace(folder):
    bundle = bundle_of("cartpole", folder, params={"N": 8})
    assert 90_000 < int(run(program(bundle, PROGRAMS / "stress.c", "-O2"), 100_000)) < 100_000
    assert int(run_sanitized(bundle, PROGRAMS / "stress.c", 3000)) > 2700


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("car", {}),
        ("chain", {}),
        ("power_flow", {"order": 3}),
        ("fit", {"order": 1}),
        ("equilibrium", {}),
        ("flowsheet", {}),
        ("portfolio", {"method": "paper", "order": 3}),
    ],
)
def test_examples_run_clean_under_sanitizers(name, options, folder):
    bundle = bundle_of(name, folder, **options)
    assert "is_expected" in (folder / f"{name}_selftest.c").read_text()
    run_sanitized(bundle, "selftest")


@needs("cmake", "c++")
def test_two_solvers_link_into_cpp_through_cmake_and_share_no_state(folder):
    for name in ("cartpole", "locate"):
        bundle_of(name, folder / name)
    flags = [
        f"-DCMAKE_{language}_FLAGS=-fsanitize=thread -Wall -Wextra -Werror"
        for language in ("C", "CXX")
    ]
    run("cmake", "-S", EMBEDDED, "-B", "build", f"-DGENERATED={folder}", *flags)
    run("cmake", "--build", "build")
    # The thread sanitizer's fixed address ranges clash with the randomisation of some kernels.
    steady = (
        ["setarch", "-R"]
        if shutil.which("setarch") and command_works("setarch", "-R", "true")
        else []
    )
    efforts, biases = (
        np.array(re.findall(r"[\d.]+(?<!\.)", run(*steady, "build/two_solvers")), float)
        .reshape(4, 2)
        .T
    )
    assert_allclose(efforts[[0, 3]], [0, CARTPOLE_OPTIMUM], atol=1e-4)
    assert_allclose(biases, [0.5, 0.7, 0.9, 1.1])


def command_works(*arguments):
    try:
        run(*arguments)
    except AssertionError:
        return False
    return True


def test_the_control_loop_balances_the_pole(folder):
    output = run(program(bundle_of("cartpole", folder), EMBEDDED / "control_loop.c", "-O1"))
    assert abs(float(output.split()[-1])) < 0.02


@needs("cmake")
def test_the_generated_project_runs_its_self_test(folder):
    bundle_of("first", folder)
    run("cmake", "-B", "build", "-DCMAKE_BUILD_TYPE=Debug")
    run("cmake", "--build", "build")
    assert "100% tests passed" in run("ctest", cwd="build")


@needs("arm-none-eabi-gcc", "qemu-system-arm")
def test_closed_loop_on_a_cortex_m4(folder):
    """The linker script allows 128 kB of flash and 64 kB of RAM, of which 4 kB are the stack."""
    bundle_of("cartpole", folder, "single", {"N": 20})
    output = run("sh", EMBEDDED / "bare_metal" / "run.sh", folder, timeout=120)
    forces = [int(force) / 1000 for force in re.findall(r"millinewtons: (\S+)", output)]
    problem = almdsl.load(EXAMPLES / "cartpole.alm", params={"N": 20})
    assert len(forces) == 100
    assert forces[0] == pytest.approx(
        ipopt(problem.to_casadi({"start[2]": 0.4}))["x"][-20], abs=0.02
    )
    assert abs(int(re.search(r"milliradians: (\S+)", output).group(1))) < 30
    assert int(re.search(r"bytes: (\S+)", output).group(1)) < 4096


@needs("c++")
@pytest.mark.parametrize("file_name", ["next", "alm", "math", "9 odd*-name;$(x)"])
def test_no_name_or_comment_becomes_code(file_name, folder):
    names = [
        "double",
        "int",
        "y0",
        "NULL",
        "double_",
        "class",
        "errno",
        "_Bool",
        "__LINE__",
        "θ",
        "theta",
        "M_PI",
        "INT32_MAX",
        "next_real",
        "NEXT_SOLVED",
        "alm_real",
        "int32_t",
        "unix",
    ]
    lines = [f"var {name}; # */ #error ??/\n# \\" for name in names]
    terms = [f"({name} - {k})^2" for k, name in enumerate(names)]
    text = (
        "\n".join(lines)
        + f"""
        var odd{{{{'*/ x', '"%n', '??/'}}}};  input stdin := 1;
        minimize main: {" + ".join(terms)} + sumsqr(odd - stdin) + 7;
        subject to return: y0 <= 50;"""
    )
    (folder / f"{file_name}.alm").write_text(text)
    written = document("compile", f"{file_name}.alm", "-o", "out")
    name = written["name"]
    run("cc", *STRICT, f"out/{name}.c", f"out/{name}_example.c", "-lm", "-o", "example")
    run(
        "c++",
        "-Wall",
        "-Werror",
        "-fsyntax-only",
        "-include",
        "cstdlib",
        "-include",
        "cmath",
        "-x",
        "c++",
        f"out/{name}_example.c",
    )
    output = run("./example")
    assert printed_objective(output) == pytest.approx(7)
    assert {"y0 = 2", "theta = 10", "double_ = 4"} <= set(output.splitlines())


def test_the_header_has_the_models_names_and_comments(folder):
    bundle_of("cartpole", folder)
    header = (folder / "cartpole.h").read_text()
    assert "cartpole_real x[51][4]; /* the state at each step [0..50, 1..4] */" in header
    assert "#define CARTPOLE_DIM_u_0 50" in header


@pytest.mark.usefixtures("folder")
def test_the_papers_conditions_are_met_in_the_last_digits():
    almdsl.compile(EXAMPLES / "first.alm", method="paper").export("out", "can")
    run("cc", *STRICT, "out/can.c", "out/can_example.c", "-lm", "-o", "example")
    assert "status = solved\nobjective = 553.58104" in run("./example")  # 3 (2 pi)^(1/3) 100


def test_code_does_not_grow_with_the_horizon(folder):
    def code(steps):
        text = bundle_of("cartpole", folder / str(steps), params={"N": steps}).files[1].read_text()
        return text[text.index("/* ---- Kernels") : text.index("/* ---- Tables")]

    assert code(30) == code(300)


def test_output_is_the_same_from_any_process_and_folder(folder):
    for seed in "12":
        shutil.copy(EXAMPLES / "car.alm", folder)
        run(
            sys.executable,
            "-m",
            "almdsl",
            "compile",
            "car.alm" if seed == "1" else EXAMPLES / "car.alm",
            "-o",
            seed,
            env=os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": str(ROOT)},
        )
    for path in (folder / "1").iterdir():
        assert path.read_bytes() == (folder / "2" / path.name).read_bytes()


def test_foreign_and_edited_files_are_never_overwritten(folder):
    (folder / "CMakeLists.txt").write_text("mine")
    assert command("compile", EXAMPLES / "first.alm", "-o", ".").exit_code == 2
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [
        ("CMakeLists.txt", "mine")
    ]
    assert [
        command("compile", EXAMPLES / "first.alm", "-o", "out").exit_code for _ in range(2)
    ] == [0, 0]
    with (folder / "out" / "first_example.c").open("a") as example:
        example.write("/* my change */")
    assert "has been edited" in command("compile", EXAMPLES / "first.alm", "-o", "out").stderr


def test_a_failed_write_leaves_the_old_bundle_whole(folder, monkeypatch):
    before = [path.read_bytes() for path in bundle_of("cartpole", folder, params={"N": 5}).files]
    replace = type(folder).replace

    def fail_on_the_source(path, target):
        if path.parent.name == "new" and path.name == "cartpole.c":
            raise OSError(28, "No space left on device")
        return replace(path, target)

    monkeypatch.setattr(type(folder), "replace", fail_on_the_source)
    with pytest.raises(almdsl.BuildError, match="No space"):
        bundle_of("cartpole", folder, params={"N": 6})
    assert sorted(path.read_bytes() for path in folder.iterdir()) == sorted(before)
