"""Run a script: solve each problem that its session hands over, and give back the answer."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

from almdsl.api.problem import Problem
from almdsl.api.result import Result
from almdsl.api.solver import Solver
from almdsl.errors import Diagnostic
from almdsl.front.origin import Answer, Origin, Reading

if TYPE_CHECKING:
    from almdsl.front.alm.script.session import Session, Solve

_ANSWERED = ("variables", "multipliers", "bound_multipliers")


class Run:
    """`flags` are options for every solve. A subclass may show progress, or solve its own way."""

    def __init__(self, origin: Origin, flags: Mapping[str, Any], reuses: bool = True) -> None:
        self.origin, self.flags, self._reuses = origin, dict(flags), reuses
        self.solves, self.is_last = 0, True
        self.notes: list[Diagnostic] = []
        self._solver: Solver | None = None
        self._result: Result | None = None
        self._is_continued = False

    def waiting(self) -> AbstractContextManager[None]:
        return nullcontext()

    def write(self, text: str) -> None:
        sys.stdout.write(text)

    def tell(self, notes: list[Diagnostic]) -> None:
        """Is given each note once."""

    def solver_for(self, problem: Problem) -> Solver:
        return Solver(problem, problem.options.overridden(self.flags, problem.model), lazy=True)

    def solve(self, solver: Solver, **start: Any) -> Result:
        return solver.solve(**start)

    def to_end(self) -> Result:
        """The result of the last solve."""
        if not hasattr(self.origin, "session"):
            with self.waiting():
                problem = Problem(self.origin)
            self._tell_new(problem.program.notes)
            return self.solve(self.solver_for(problem))
        with self.waiting():
            session: Session = self.origin.session(self.write)
            session.reuses = self._reuses
            solve = session.advance(None)
        self._tell_new(session.notes())
        try:
            while solve is not None:
                solve = self.answer(session, solve)
        finally:
            self._tell_new(session.notes())
        return self._last_result(session)

    def _tell_new(self, notes: Sequence[Diagnostic]) -> None:
        new = [note for note in notes if note not in self.notes]
        self.notes += new
        self.tell(new)

    def answer(self, session: "Session", solve: "Solve") -> "Solve | None":
        """Make one solve, and run on to the next."""
        self.is_last, self._is_continued = solve.is_last, solve.is_continued
        result = self._continued(solve) if solve.is_continued else self._afresh(solve.reading)
        if solve.is_continued and not result.solved:
            # With its parameters as constants, a model may be rewritten further, or be refused.
            result, self._is_continued = self._afresh(session.plain_reading()), False
            session.reuses &= not result.solved
        self._result, self.solves = result, self.solves + 1
        assert self._solver is not None
        values, written = result.solution, result.layout.written
        point, rates, of_bounds = [values[written[name]] for name in _ANSWERED]
        answer = Answer(
            result.status, result.objective, point, rates, of_bounds, result.solve_seconds
        )
        if result.problem.time:
            session.reuses, answer = (
                False,
                answer._replace(**result.along_time.as_written(of_bounds)),
            )
        return session.advance(answer)

    def _afresh(self, reading: Reading) -> Result:
        self._solver = self.solver_for(Problem(self.origin, reading))
        return self.solve(self._solver)

    def _continued(self, solve: "Solve") -> Result:
        assert self._solver is not None
        assert self._result is not None
        if self._solver.problem.program is not solve.reading.program:
            self._solver = self.solver_for(Problem(self.origin, solve.reading))
        earlier = self._result if solve.guess is None and self._result.solved else None
        return self.solve(self._solver, inputs=solve.inputs, warm_start=earlier, guess=solve.guess)

    def _last_result(self, session: "Session") -> Result:
        """If parameters were passed as inputs, the answer is restated for the written model."""
        result = self._result
        assert result is not None
        session.take_back()
        if not self._is_continued:
            return result
        problem = Problem(self.origin, session.plain_reading())
        if result.layout.has_auxiliaries or problem.layout(result.options).has_auxiliaries:
            return self.solve(self.solver_for(problem), warm_start=result)
        restated = Result(problem, result.options, result.solution, problem.input_values(None))
        restated.records = result.records
        return restated


def last_reading(origin: Origin, session: "Session") -> Reading:
    """The program of the last solve. That solve is made only if the script must run on to tell."""
    script, solve = Run(origin, {}), session.advance(None)
    while solve is not None and not solve.is_last:
        solve = script.answer(session, solve)
    return session.described(session.plain_reading() if solve is None else solve.reading)
