"""Independent tasks in forked copies of this process. Threads gain little, since most of the time is in Python."""

from __future__ import annotations

import gc
import io
import multiprocessing
import pickle
import signal
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from dispreg.compute.lifeline import follow_parent
from dispreg.errors import collected_warnings

Result = TypeVar("Result")


def in_order(
    tasks: Sequence[Callable[[], Result]], cores: int, shared: Sequence[object] = ()
) -> Generator[Result, None, None]:
    """The tasks' results. Closing the generator ends the copies. ``shared`` objects in a result are not copied back.

    A task that raises or warns in a copy, or whose copy dies, is run again here, just as on one core.
    """
    lanes = min(cores, len(tasks))
    # With a task for each core this process takes the first. With more it only collects, so that no lane waits for it.
    first = 1 if lanes == len(tasks) or lanes == 1 else 0
    with ExitStack() as cleanup:
        pipes: dict[int, Connection] = {}
        with suppress(OSError):  # out of memory or processes
            lifeline = [cleanup.enter_context(end) for end in multiprocessing.Pipe(duplex=False)]
            for lane in range(first, lanes):
                pipes[lane] = _start(tasks[lane::lanes], shared, lifeline, cleanup)
        for number, task in enumerate(tasks):
            sent = _received(pipes[number % lanes], shared) if number % lanes in pipes else []
            yield sent[0] if sent else task()


def _start(
    tasks: Sequence[Callable[[], object]], shared: Sequence[object], lifeline: list[Connection], cleanup: ExitStack
) -> Connection:
    reader, writer = multiprocessing.Pipe(duplex=False)
    cleanup.enter_context(reader)
    copy = multiprocessing.get_context("fork").Process(
        target=_work, args=(tasks, shared, lifeline, writer), daemon=True
    )
    # Ctrl-C waits until the copy ignores it, and until this process knows that it must end the copy.
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        with writer, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # about the threads of a display
            copy.start()
        cleanup.callback(copy.join)
        cleanup.callback(copy.kill)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    return reader


def _work(
    tasks: Sequence[Callable[[], object]], shared: Sequence[object], lifeline: list[Connection], pipe: Connection
) -> None:
    gc.freeze()  # a collection would copy every page of the parent
    lifeline[1].close()
    follow_parent(lifeline[0])
    for task in tasks:
        message = b""
        with suppress(Exception), collected_warnings() as said, warnings.catch_warnings(record=True) as shown:
            result = task()
            message = b"" if said or shown else _pickled(result, shared)
        pipe.send_bytes(message)


def _pickled(result: object, shared: Sequence[object]) -> bytes:
    import cloudpickle

    places, buffer = {id(one): place for place, one in enumerate(shared)}, io.BytesIO()

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, one: object) -> int | None:
            return places.get(id(one))

    Pickler(buffer).dump(result)
    return buffer.getvalue()


def _received(pipe: Connection, shared: Sequence[object]) -> list[Any]:
    """The result, or nothing if the copy has none."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return shared[place]

    with suppress(Exception):
        return [Unpickler(io.BytesIO(pipe.recv_bytes())).load()]
    return []
