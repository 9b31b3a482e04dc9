"""Where steps run: in this process or in local processes.

Each runner takes numbered jobs only as it has room for them, and yields their outcomes as they finish.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import replace
from multiprocessing import Pipe, current_process
from typing import Any

from dispreg.analyses.regions.cores import CORES, usable_cores
from dispreg.analyses.regions.lifeline import follow_parent
from dispreg.base.errors import Fault, InputError
from dispreg.workflows.sweeps.identity import code_key
from dispreg.workflows.sweeps.step import StepOutcome, Task, failure, run_task

Jobs = Iterator[tuple[int, Task]]
Outcomes = Generator[tuple[int, StepOutcome], None, None]

# Each worker keeps its libraries to one thread. Polars is among them, since linopy writes its files with it.
_POOLS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")
_ONE_CORE = dict.fromkeys(
    (CORES, "VECLIB_MAXIMUM_THREADS", "POLARS_MAX_THREADS", *(f"{pool}_NUM_THREADS" for pool in _POOLS)), "1"
)
CRASHED = "the worker process died, from a crash or for lack of memory"
# Windows delivers Ctrl-C only between waits.
WAKE_SECONDS = 0.5


def run_locally(jobs: Jobs, workers: int | None) -> Outcomes:
    # A daemon, such as a worker of the user's own pool, may start no process.
    if workers == 0 or current_process().daemon:
        return ((number, run_task(task)) for number, task in jobs)
    return _run_on_workers(jobs, workers or usable_cores())


def _run_on_workers(jobs: Jobs, count: int) -> Outcomes:
    """The next job is kept ready and handed out before an outcome is stored, so that a worker waits for neither."""
    idle = [_Worker() for _ in range(count)]
    everyone = list(idle)
    running: dict[Future[StepOutcome], tuple[int, _Worker]] = {}
    ready = ((number, pickled(task)) for number, task in jobs)
    try:
        upcoming = None
        while (upcoming := upcoming or next(ready, None)) or running:
            finished = []
            for future in wait(running, 0 if upcoming and idle else WAKE_SECONDS, FIRST_COMPLETED).done:
                number, worker = running.pop(future)
                idle.append(worker)
                finished.append((number, worker.outcome(future)))
            if upcoming and idle:
                worker = idle.pop()
                running[worker.submit(upcoming[1])] = upcoming[0], worker
                upcoming = None
            yield from finished
    finally:
        for worker in everyone:
            worker.stop()


def pickled(task: Task) -> bytes:
    """The task as bytes. They hold the code of classes from a script or notebook, which a worker cannot import."""
    import cloudpickle

    try:
        return cloudpickle.dumps(task)
    except Exception as error:  # the user's objects decide what pickling raises
        problem = f"the study or relaxation cannot be sent to another process ({error})"
        raise InputError(Fault(problem, "Keep open files and locks out of it, or give workers=0.")) from error


def run_pickled(data: bytes) -> StepOutcome:
    import cloudpickle

    try:
        task = cloudpickle.loads(data)
    except Exception as error:
        return failure(f"the worker cannot load the study or relaxation ({type(error).__name__}: {error})")
    same_code = task.code is None or task.code == code_key(task.study, task.method)
    return replace(run_task(task), same_code=same_code)


class _Worker:
    """A pool of one process, started on demand. In a shared pool, one crash would fail every step in flight.

    loky starts a fresh interpreter that never imports the user's script, so no main guard is needed.
    """

    def __init__(self) -> None:
        self._pool: Any = None
        self._lifeline: tuple[Any, ...] = ()

    def submit(self, data: bytes) -> Future[StepOutcome]:
        from loky import BrokenProcessPool, ProcessPoolExecutor

        if self._pool is not None:
            with suppress(BrokenProcessPool):  # if it died while idle
                return self._pool.submit(run_pickled, data)
            self.stop()
        self._lifeline = Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(1, initializer=follow_parent, initargs=self._lifeline[:1], env=_ONE_CORE)
        return self._pool.submit(run_pickled, data)

    def outcome(self, future: Future[StepOutcome]) -> StepOutcome:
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
