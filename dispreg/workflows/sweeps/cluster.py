"""Running steps on a Dask cluster. Results come back to the caller, so the workers need no shared disk."""

from __future__ import annotations

import asyncio
import logging
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any

from dispreg.base.errors import DispregError, DispregWarning, Fault, InputError
from dispreg.optim.solvers.deadline import Deadline
from dispreg.workflows.sweeps.pools import CRASHED, WAKE_SECONDS, Jobs, Outcomes, pickled, run_pickled
from dispreg.workflows.sweeps.step import StepOutcome, Task, failure

_PATIENCE_SECONDS = 60


class ClusterLost(DispregError):
    """The connection to the scheduler broke. `sweep` sets ``finished`` to its result, with the rest "not run"."""

    finished: Any = None


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The caller's client, which stays open, or one of our own for an address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(Fault("a cluster needs the package distributed", "Install dispreg[dask].")) from None
    if isinstance(client, Client):
        if client.status != "running":
            raise InputError(Fault(f"the Dask client is {client.status}", "Give one that is connected."))
        yield client
        return
    remedy = 'Give a distributed.Client, or the address of a running scheduler, like "tcp://HOST:8786".'
    if not isinstance(client, str) or not client.strip():
        raise InputError(Fault("is neither a Dask client nor an address", remedy, field="client", value=client))
    try:
        own = Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(Fault(f"cannot be reached ({error})", remedy, field="client", value=client)) from None
    try:
        yield own
    finally:
        _close(own)


def _close(client: Any) -> None:
    """Closing cancels a client's attempt to reconnect, which Dask would log with a long traceback."""

    def is_news(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_news)
    try:
        client.close()
    finally:
        logger.removeFilter(is_news)


def run_on_cluster(jobs: Jobs, client: Any) -> Outcomes:
    """A dying worker takes all its steps with it, so each of those runs once more, alone, to find the one to blame."""
    suspects = []
    for number, task, outcome in _run(jobs, client, alone=False):
        if outcome is None:
            suspects.append((number, task))
        else:
            yield number, outcome
    for number, _, outcome in _run(iter(suspects), client, alone=True):
        yield number, outcome or failure(CRASHED)


def _run(jobs: Jobs, client: Any, *, alone: bool) -> Iterator[tuple[int, Task, StepOutcome | None]]:
    from distributed import KilledWorker

    executor, patience = client.get_executor(pure=False), Deadline.after(_PATIENCE_SECONDS)
    running: dict[Future[StepOutcome], tuple[int, Task]] = {}
    try:
        upcoming = next(jobs, None)
        while upcoming or running:
            try:
                if threads := sum(_ask(client, client.nthreads).values()):
                    patience = Deadline.after(_PATIENCE_SECONDS)
                elif patience.passed:
                    warnings.warn("the Dask cluster has no workers; waiting for one", DispregWarning, stacklevel=1)
                    patience = Deadline()
                # One more than the threads, so that an adaptive cluster sees work waiting.
                room = 1 if alone else threads + 1
                while upcoming and len(running) < room and not any(future.done() for future in running):
                    running[_ask(client, executor.submit, run_pickled, pickled(upcoming[1]))] = upcoming
                    upcoming = next(jobs, None)
                for future in wait(running, WAKE_SECONDS, FIRST_COMPLETED).done:
                    error = "it was cancelled" if future.cancelled() else future.exception()
                    if error is None:
                        yield *running.pop(future), future.result()
                    elif isinstance(error, KilledWorker):
                        yield *running.pop(future), None
                    else:
                        # A lost connection cancels every step, and is no fault of theirs.
                        _ask(client, client.nthreads)
                        yield *running.pop(future), failure(f"the cluster did not run the step ({error})")
            except ClusterLost:
                for future, job in running.items():
                    if future.done() and not future.cancelled() and future.exception() is None:
                        yield *job, future.result()
                raise
    finally:
        for future in running:
            future.cancel()


def _ask(client: Any, request: Callable[..., Any], *arguments: Any) -> Any:
    """Dask raises many kinds of error on a broken connection, depending on the moment at which it breaks."""
    try:
        if client.status == "running":
            return request(*arguments)
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError):
            raise
    raise ClusterLost
