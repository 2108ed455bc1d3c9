"""Write a solver as a bundle of C files for embedding."""

import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from almdsl.api.problem import Problem, require_fixed_mesh
from almdsl.api.result import Result
from almdsl.derive.plan import make_plan
from almdsl.emit.bundle import Target, bundle_files, solution_bytes, table_bytes, workspace_bytes
from almdsl.emit.names import solver_name
from almdsl.emit.writing import write_bundle
from almdsl.errors import ModelError, counted, show_choices
from almdsl.native.library import Library, Workspace
from almdsl.native.options import Options
from almdsl.results.explain import inputs_without_default

# The solve for the self-test is limited by counts, so that its outcome is the same everywhere.
_SELF_TEST_ITERATIONS = 300
_FIRST_ORDER_WORK = 100_000_000  # Iterations times the size of the workspace.
_LEAST_SINGLE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Bundle:
    """The C files of one solver, as `Solver.export` wrote them.

    Attributes:
        name: The start of each file's and symbol's name.
        folder: Where the files are.
        files: Their paths.
        workspace_bytes: The RAM that the caller provides for a solve to work in.
        solution_bytes: The RAM that the caller provides for a solution.
        table_bytes: The size of the constant data.
        notes: Where the solver differs from what was asked for.
    """

    name: str
    folder: Path
    files: tuple[Path, ...]
    workspace_bytes: int
    solution_bytes: int
    table_bytes: int
    notes: tuple[str, ...]


def export(
    problem: Problem, options: Options, folder: Path | None, name: str | None, precision: str
) -> Bundle:
    if precision not in ("double", "single"):
        raise ModelError(f"there is no precision `{precision}`", remedy="give `double` or `single`")
    require_fixed_mesh(problem := problem.meshed_for(options), "a bundle")
    model, is_single = problem.model, precision == "single"
    name = solver_name(model.name, name)
    options, notes = _for_embedding(options, is_single)
    # Single precision is for microcontrollers, which have no vectors to make up for the padding.
    solved = problem.layout(options).model
    plan = make_plan(
        solved,
        options.method,
        options.order,
        use_lanes=not is_single,
        chooses_order=options.chooses_order,
    )
    if problem.program.duals:
        notes.append("a bundle's cold start has no multipliers; give them in a warm start")
    if places := problem.jump_places(options):
        where = f" at {places[0].place}" if places[0] else ""
        flag = "; a solution's `at_jump` says whether it is at one" * bool(plan.region)
        notes.append(f"the model may jump{where}, and a better point may lie beyond a jump{flag}")
    library = Library(plan)
    here = _solve_here(library, problem, options)
    if not here.solved:
        missing = [block.name for block in inputs_without_default(model)]
        effort = counted(here.inner_iterations, "iteration")
        cause = f"a trial with the default inputs ended as `{here.status}` after {effort}"
        cause = f"there is no default for {show_choices(missing, 'and')}" if missing else cause
        notes.append(f"{cause}, so the self-test has no answer to compare with")
    target = Target(
        name=name,
        is_single=is_single,
        options=options.for_engine(is_single),
        real_count=library.real_count,
        index_count=library.index_count,
        known_objective=here.objective if here.solved else None,
        self_test_iterations=_self_test_iterations(library, options.order),
    )
    folder = Path("generated", name) if folder is None else folder
    files = write_bundle(folder, bundle_files(plan, target))
    sizes = workspace_bytes(target), solution_bytes(plan, is_single), table_bytes(plan, is_single)
    return Bundle(name, folder, files, *sizes, tuple(notes))


def _for_embedding(options: Options, is_single: bool) -> tuple[Options, list[str]]:
    """The options that a bundle can keep, and a note for each of the others."""
    notes = []
    for name in ("tolerance", "acceptable_tolerance") if is_single else ():
        if (given := getattr(options, name)) is not None and given < _LEAST_SINGLE_TOLERANCE:
            unset: dict[str, Any] = {name: None}
            options = replace(options, **unset)
            used = options.for_engine(is_single)[name]
            notes.append(f"single precision cannot reach the {name} {given:g}, so it is {used:g}")
    if options.time_limit is not None:
        notes.append("a bundle has no clock for `time_limit`; keep a deadline with its callback")
    return options, notes


def _self_test_iterations(library: Library, order: int) -> int:
    affordable = _FIRST_ORDER_WORK // (library.real_count + 1000) if order == 1 else 0
    return max(_SELF_TEST_ITERATIONS, affordable)


def _solve_here(library: Library, problem: Problem, options: Options) -> Result:
    """The solve for the default inputs on this machine, for the self-test to compare with."""
    workspace, inputs = Workspace(library), problem.model.input_defaults
    limit = {"max_iterations": _self_test_iterations(library, options.order)}
    workspace.configure(options.for_engine() | limit)
    workspace.inputs[:] = inputs
    workspace.call.time_limit = np.inf
    workspace.call.catches_interrupts = threading.current_thread() is threading.main_thread()
    if library.engine.alm_run(workspace.address):
        raise KeyboardInterrupt
    return Result(problem, options, workspace.solution, inputs)
