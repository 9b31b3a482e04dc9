"""Where steps run: in this process, in local processes, or on a Dask cluster.

Each runner takes numbered jobs only as it has room for them, and yields their outcomes as they finish.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any

from dispreg.compute.cores import usable_cores
from dispreg.compute.lifeline import follow_parent
from dispreg.errors import Fault, InputError
from dispreg.sweeps.step import Outcome, Task, failure, run_task

Jobs = Iterator[tuple[int, Task]]
Outcomes = Generator[tuple[int, Outcome], None, None]

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
CRASHED = "the worker process died, from a crash or for lack of memory"
# Windows delivers Ctrl-C only between waits.
WAKE_SECONDS = 0.5


def run_here(jobs: Jobs) -> Outcomes:
    for number, task in jobs:
        yield number, run_task(task)


def run_locally(jobs: Jobs, workers: int | None) -> Outcomes:
    idle = [_Worker() for _ in range(workers or usable_cores())]
    everyone = list(idle)
    running: dict[Future[Outcome], tuple[int, _Worker]] = {}
    try:
        upcoming = next(jobs, None)
        while upcoming or running:
            if upcoming and idle:
                worker = idle.pop()
                running[worker.submit(upcoming[1])] = upcoming[0], worker
                # It is made now, so that no worker waits for it later.
                upcoming = next(jobs, None)
            done = wait(running, 0 if upcoming and idle else WAKE_SECONDS, FIRST_COMPLETED).done
            for future in done:
                number, worker = running.pop(future)
                idle.append(worker)
                yield number, worker.outcome(future)
    finally:
        for worker in everyone:
            worker.stop()


def pickled(task: Task) -> bytes:
    """By value for what a script or notebook defines, so that a worker need not import it."""
    import cloudpickle

    try:
        return cloudpickle.dumps(task)
    except Exception as error:  # the user's objects decide what pickling raises
        problem = f"the study or relaxation cannot be sent to another process ({error})"
        raise InputError(Fault(problem, "Keep open files and locks out of it, or give workers=0.")) from error


def run_pickled(data: bytes) -> Outcome:
    import cloudpickle

    try:
        task = cloudpickle.loads(data)
    except Exception as error:
        return failure(f"the worker cannot load the study or relaxation ({type(error).__name__}: {error})")
    return run_task(task)


class _Worker:
    """A pool of one process, started on demand. In a shared pool, one crash would fail every step in flight.

    loky starts a fresh interpreter that never imports the user's script, so no main guard is needed.
    """

    def __init__(self) -> None:
        self._pool: Any = None
        self._lifeline: tuple[Any, ...] = ()

    def submit(self, task: Task) -> Future[Outcome]:
        from loky import BrokenProcessPool, ProcessPoolExecutor

        data = pickled(task)
        if self._pool is not None:
            with suppress(BrokenProcessPool):  # if it died while idle
                return self._pool.submit(run_pickled, data)
            self.stop()
        self._lifeline = Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(1, initializer=follow_parent, initargs=self._lifeline[:1], env=_ONE_THREAD)
        return self._pool.submit(run_pickled, data)

    def outcome(self, future: Future[Outcome]) -> Outcome:
        if future.exception() is None:
            return future.result()
        self.stop()
        return failure(CRASHED)

    def stop(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None
        for end in self._lifeline:
            end.close()
