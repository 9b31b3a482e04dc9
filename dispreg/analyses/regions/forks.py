"""Independent tasks in forked copies of this process. Threads gain little, since most of the time is in Python.

A fork is ready in milliseconds and shares the model. A loky worker first spends about a second on imports, which is as
long as a whole enclosure takes, so only sweeps use loky.
"""

from __future__ import annotations

import gc
import io
import math
import multiprocessing
import os
import pickle
import signal
import sys
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from functools import cache
from multiprocessing.connection import Connection
from typing import Any, Generic, TypeVar

from dispreg.analyses.regions.lifeline import follow_parent
from dispreg.base.errors import collected_warnings, warn
from dispreg.optim.solvers.deadline import Deadline

Result = TypeVar("Result")

_GRACE = 5.0  # seconds that a copy gets to send what it has


def in_order(
    tasks: Sequence[Callable[[], Result]], cores: int, shared: Sequence[object] = (), deadline: Deadline | None = None
) -> Generator[Result, None, None]:
    """Yields the tasks' results in order. Closing it ends the copies. ``shared`` objects come back as themselves.

    A task that fails in a copy, or whose copy dies or outlasts the deadline, is run again here, just as on one core.
    """
    lanes = min(cores, len(tasks))
    # With a task for each core this process takes the first. With more it only collects, so that no lane waits for it.
    first = 1 if lanes == len(tasks) or lanes == 1 else 0
    with ExitStack() as cleanup:
        copies = {lane: Copy(tasks[lane::lanes], shared, cleanup) for lane in range(first, lanes)}
        for number, task in enumerate(tasks):
            sent = copies[number % lanes].received(deadline) if number % lanes in copies else []
            yield sent[0] if sent else task()


class Copy(Generic[Result]):
    """A forked copy of this process that runs the tasks and sends back each result, until ``cleanup`` ends it."""

    def __init__(self, tasks: Sequence[Callable[[], Result]], shared: Sequence[object], cleanup: ExitStack) -> None:
        self._shared = shared
        self._pipe: Connection | None = None
        with suppress(OSError):  # out of memory or processes
            self._pipe = self._start(tasks, cleanup)

    def _start(self, tasks: Sequence[Callable[[], Result]], cleanup: ExitStack) -> Connection:
        ends = (*multiprocessing.Pipe(duplex=False), *multiprocessing.Pipe(duplex=False))
        reader, writer, *lifeline = map(cleanup.enter_context, ends)
        self._process = multiprocessing.get_context("fork").Process(
            target=_work, args=(tasks, self._shared, lifeline, writer), daemon=True
        )
        _before_forking(cleanup)
        # Signals wait until the copy is ready for them, and until this process knows that it must end the copy.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGUSR1})
        try:
            with writer, warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # about the threads of a display
                self._process.start()
            cleanup.callback(self._process.join)
            cleanup.callback(self._process.kill)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        return reader

    def received(self, deadline: Deadline | None = None) -> list[Result]:
        """A list of the next task's result. It is empty if the copy failed, died or missed the deadline."""
        shared, end = self._shared, math.inf if deadline is None else deadline.end

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, place: int) -> object:
                return shared[place]

        wait = max(end - time.monotonic(), 0) + _GRACE
        if self._pipe is None or not self._pipe.poll(wait if wait < 1e6 else None):
            self._pipe = None  # a late result would pass for the next task's
            return []
        try:
            result, said = Unpickler(io.BytesIO(self._pipe.recv_bytes())).load()
        except Exception:
            return []
        for text in said:
            warn(text)
        return [result]

    def interrupted(self) -> list[Result]:
        """Passes Ctrl-C on to the running task, and receives the partial result that the task then returns."""
        if self._pipe is not None and self._process.pid is not None and self._process.is_alive():
            os.kill(self._process.pid, signal.SIGUSR1)
        return self.received(Deadline.after(0))


def _before_forking(cleanup: ExitStack) -> None:
    """A fork copies no threads, so HiGHS's thread pool is shut down and BLAS is held to one thread."""
    if highspy := sys.modules.get("highspy"):
        highspy.Highs.resetGlobalScheduler(True)
    cleanup.enter_context(_thread_pools().limit(limits=1))


@cache
def _thread_pools() -> Any:
    import cloudpickle  # noqa: F401  (once here, and not in every copy)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _work(
    tasks: Sequence[Callable[[], object]], shared: Sequence[object], lifeline: list[Connection], pipe: Connection
) -> None:
    gc.freeze()  # a collection would copy every page of the parent
    lifeline[1].close()
    follow_parent(lifeline[0])
    with suppress(KeyboardInterrupt):
        signal.signal(signal.SIGUSR1, signal.default_int_handler)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGUSR1})
        for task in tasks:
            message = b""
            with suppress(Exception), collected_warnings() as said, warnings.catch_warnings(record=True) as foreign:
                result = task()
                message = b"" if foreign else _pickled((result, said), shared)
            pipe.send_bytes(message)
    os._exit(0)


def _pickled(result: object, shared: Sequence[object]) -> bytes:
    import cloudpickle

    places, buffer = {id(one): place for place, one in enumerate(shared)}, io.BytesIO()

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, one: object) -> int | None:
            return places.get(id(one))

    Pickler(buffer).dump(result)
    return buffer.getvalue()
