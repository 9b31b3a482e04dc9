"""The inside of the engine's process: it answers the parent's calls, and ends if one takes too long."""

from __future__ import annotations

import dataclasses
import faulthandler
import os
import pickle
import shutil
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from dispreg.base.errors import DispregError, collected_warnings
from dispreg.base.files import planning_to_write

# CPU seconds after which the engine counts as hung. IEEE 8500 needs less than one for a command or a solution.
COMMAND_SECONDS, SOLUTION_SECONDS = 30, 120
READY = b"dispreg is ready\n"
HUNG = -signal.SIGPROF if sys.platform != "win32" else 1  # the exit status that `allow` brings about

_to_parent: IO[bytes] | None = None


@dataclasses.dataclass
class Reply:
    warnings: list[str]
    files_read: set[str]
    result: Any = None
    error: Exception | None = None


def now_at(file: str = "", line: int = 0) -> None:
    """Tells the parent which line is to blame for a crash from now on, if any."""
    if _to_parent is not None:
        allow(COMMAND_SECONDS if line else SOLUTION_SECONDS)
        _send(_to_parent, (file, line))


def allow(seconds: float) -> None:
    """Ends this process unless this is called again in time. That works even while the engine's own code runs."""
    if _to_parent is None:
        return
    if sys.platform == "win32":
        faulthandler.dump_traceback_later(seconds, exit=True)
    else:
        signal.setitimer(signal.ITIMER_PROF, seconds)


def serve() -> None:
    """The child's main loop, which ends when the parent's pipe closes."""
    global _to_parent
    folder = os.getcwd()
    _to_parent = os.fdopen(os.dup(1), "wb")
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    _limit_this_process()
    with suppress(EOFError, OSError):
        _to_parent.write(READY)
        _to_parent.flush()
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            allow(SOLUTION_SECONDS)
            _send(_to_parent, _called(function, arguments))
            if sys.platform == "win32":
                faulthandler.cancel_dump_traceback_later()
    shutil.rmtree(folder, ignore_errors=True)


def _limit_this_process() -> None:
    """A slip such as phases=30000 must not take all of the machine's memory."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        import resource

        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        half_of_memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
        for limit, most in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_DATA, half_of_memory)):
            with suppress(ValueError, OSError):  # if the user's own limit is lower
                resource.setrlimit(limit, (most, most))


def _called(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Reply:
    with collected_warnings() as warnings, planning_to_write(()) as files_read:
        try:
            return Reply(warnings, files_read, function(*arguments))
        except MemoryError:
            os._exit(2)
        except Exception as error:
            if not isinstance(error, DispregError):
                error.add_note(f"In the process for OpenDSS:\n{traceback.format_exc()}")
            return Reply(warnings, files_read, error=error)


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()
