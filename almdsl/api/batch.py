"""Many solves of one problem: on threads, which the engine lets run at once, or on an executor."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, Executor
from contextlib import closing
from dataclasses import replace
from queue import SimpleQueue
from threading import Thread

from almdsl.api import remote
from almdsl.api.jobs import Job as Job
from almdsl.api.jobs import run_job
from almdsl.api.problem import require_fixed_mesh
from almdsl.api.result import Result
from almdsl.api.runner import Runner
from almdsl.native.library import Workspace
from almdsl.native.options import Options, whole_number
from almdsl.native.threads import core_count, usual_threads

_LARGEST_CHUNK = 64
_CHUNKS_A_WORKER = 8  # So that all end at about the same time.

Chunks = dict[int, Sequence[Job]]  # By their first rows.
Arrivals = Generator[tuple[int, list[Result]], None, None]


def run_jobs(
    solver: Runner,
    jobs: Sequence[Job],
    options: Options,
    threads: int | None,
    executor: Executor | None,
    on_result: Callable[[int, Result], None] | None,
) -> list[Result]:
    """With an executor, `threads` is the number of its workers. What it leaves undone runs here."""
    cores = options.threads or core_count()
    workers = cores if threads is None else whole_number(threads, "threads", 1)
    if executor is not None:
        require_fixed_mesh(solver.problem, "an executor")
        executor = remote.as_executor(executor)
        workers = remote.worker_count(executor) if threads is None else workers
    size = min(max(len(jobs) // (_CHUNKS_A_WORKER * workers), 1), _LARGEST_CHUNK)
    if on_result and executor is None:
        size = 1
    left: Chunks = {first: jobs[first : first + size] for first in range(0, len(jobs), size)}
    done: dict[int, Result] = {}

    def collect(arrivals: Arrivals) -> None:
        with closing(arrivals):
            for first, results in arrivals:
                del left[first]
                for row, result in enumerate(results, first):
                    done[row] = result
                    if on_result is not None:
                        on_result(row, result)

    if executor is not None:
        on_a_worker = replace(options, threads=options.threads or 1)
        collect(remote.results_from(executor, workers, solver, left.items(), on_a_worker))
        workers = min(workers, cores)
    # Where there are fewer rows than threads, each solve gets a share of the spare ones.
    in_all = workers if threads or options.threads else usual_threads()
    shared = replace(options, threads=max(in_all // max(len(left), 1), 1))
    collect(_results_from_threads(workers, solver, left, shared))
    return [done[row] for row in range(len(jobs))]


def _results_from_threads(count: int, solver: Runner, chunks: Chunks, options: Options) -> Arrivals:
    """Each thread takes the next chunk when it is free. A future for each chunk would make Ctrl-C
    wait for all to be cancelled, and the locks of futures are not safe against it."""
    busy: set[Workspace] = set()
    is_cancelled = False
    waiting, total = deque(chunks.items()), len(chunks)
    arrived: SimpleQueue[tuple[int, list[Result]] | BaseException] = SimpleQueue()

    def run_chunk(chunk: Sequence[Job]) -> list[Result]:
        with solver.workspace() as workspace:
            busy.add(workspace)
            results = [
                run_job(solver, workspace, job, options) for job in chunk if not is_cancelled
            ]
            busy.discard(workspace)
            if is_cancelled:  # The workspace may be told to stop, so no later solve may get it.
                raise CancelledError
        return results

    def work() -> None:
        while True:
            try:
                first, chunk = waiting.popleft()
            except IndexError:
                return
            try:
                arrived.put((first, run_chunk(chunk)))
            except BaseException as error:
                arrived.put(error)
                return

    threads = [Thread(target=work) for _ in range(min(count, total))]
    try:
        for thread in threads:
            thread.start()
        for _ in range(total):
            if isinstance(arrival := arrived.get(), BaseException):
                raise arrival
            yield arrival
    finally:
        is_cancelled = True
        for workspace in list(busy):
            workspace.call.is_cancelled = True
        for thread in filter(Thread.is_alive, threads):
            thread.join()
