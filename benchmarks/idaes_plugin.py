"""A pytest plugin for `benchmarks.flowsheets`: each test's outcome, and its time in solvers."""

import json
import os
import resource
import time
from functools import wraps
from pathlib import Path

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pyomo.opt import OptSolver

TESTS = {}
_running = {}


def _processor_seconds():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _timed(solve):
    @wraps(solve)
    def timed(*arguments, **keywords):
        wall, processor = time.perf_counter(), _processor_seconds()
        try:
            return solve(*arguments, **keywords)
        finally:
            _running["solves"] += 1
            _running["wall"] += time.perf_counter() - wall
            _running["processor"] += _processor_seconds() - processor

    return timed


def _with_mumps(process_options):
    """IDAES asks for HSL's linear solvers, which conda-forge's Ipopt lacks."""
    return lambda self, file, given: process_options(self, file, given | {"linear_solver": "mumps"})


OptSolver.solve = _timed(OptSolver.solve)
LegacySolverWrapper.solve = _timed(LegacySolverWrapper.solve)
Ipopt._process_options = _with_mumps(Ipopt._process_options)


def pytest_runtest_logstart(nodeid):
    global _running
    _running = {"passed": False, "solves": 0, "wall": 0.0, "processor": 0.0}
    TESTS[nodeid.rpartition("/")[2]] = _running


def pytest_runtest_logreport(report):
    if report.when == "call":
        _running["passed"] = report.passed


def pytest_sessionfinish():
    Path(os.environ["IDAES_RECORD"]).write_text(json.dumps(TESTS))
