import json
import shutil
import subprocess
from pathlib import Path

import casadi
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import almdsl
from almdsl.cli import main
from almdsl.lower.interpret import bounds_and_start, slot_values

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
# By Ipopt with its bounds unrelaxed. By default it widens them by 1e-8, and finds 281.3218487.
CARTPOLE_OPTIMUM = 281.3218499
ROOTS = "input a > 0; input b{1..2} := 0; var x := 1; minimize f: sum(b); subject to c: x^2 = a;"
VARIANTS = [(method, order) for method in ("auto", "paper") for order in (1, 2, 3, 4)]


def solver_for(text, **options):
    return almdsl.compile(almdsl.loads(text), **options)


def solve(text, **options):
    return solver_for(text, **options).solve()


def start_objective(text, **loading):
    return almdsl.loads(text, **loading).start_summary()["start_objective"]


def ipopt(nlp, arguments=None):
    options = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}
    solver = casadi.nlpsol("ipopt", "ipopt", nlp, {"print_time": False, "ipopt": options})
    answer = solver(**(arguments or nlp.arguments))
    assert solver.stats()["success"]
    return {name: value.full().ravel() for name, value in answer.items()}


def command(*arguments):
    outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert "Traceback" not in outcome.output
    return outcome


def document(*arguments):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(command(*arguments, "--json").stdout, parse_constant=refuse)


def run(*arguments, **options):
    done = subprocess.run(
        list(map(str, arguments)), capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


def error_of(text, **loading):
    with pytest.raises(almdsl.ModelError) as caught:
        almdsl.loads(text, **loading)
    return str(caught.value)


def values_at_start(text, formula, shape, indexed=False):
    """A formula's value as the solver's constraints have it, which a result's must agree with.

    If `indexed`, it is one element, in terms of `i` and `j`.
    """
    ranges = [f"{index} in " * indexed + f"1..{size}" for index, size in zip("ijk", shape)]
    domain = f"{{{', '.join(ranges)}}}" if shape else ""
    rows = f"subject to rows {domain * indexed}: {formula} + nothing = 0;"
    problem = almdsl.loads(f"{text} var nothing; var found {domain} = {formula}; {rows}")
    model, inputs = problem.model, problem.program.input_defaults
    start = bounds_and_start(model, inputs)[2][: model.variable_count]
    bodies = slot_values(model, start, inputs)[model.first_constraint : -1].reshape(shape)
    assert_allclose(problem.reports["found"](start, inputs)[1].reshape(shape), bodies, atol=1e-11)
    return bodies
