"""The child process in which OpenDSS runs, so that no script can crash, hang or change the user's own process.

One child serves all calls. It works in an empty temporary folder, and a new one is started after a crash.
"""

from __future__ import annotations

import atexit
import dataclasses
import faulthandler
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, TypeVar

from dispreg.errors import DispregError, Fault, InputError, collected_warnings, warn
from dispreg.files import PathLike, planning_to_write, record_read
from dispreg.text import reading

Result = TypeVar("Result")

# CPU seconds after which the engine counts as hung. IEEE 8500 needs less than one for a command or a solution.
COMMAND_SECONDS, SOLUTION_SECONDS = 30, 300
_START = "import sys; sys.path[:] = sys.argv[1:]; from dispreg.readers.opendss.process import serve; serve()"
_READY = b"dispreg is ready\n"
_HUNG = -signal.SIGPROF if sys.platform != "win32" else 1  # the exit status that `allow` brings about

_lock = threading.Lock()
_children: dict[int, _Child] = {}  # by the parent's process id, since a forked copy needs its own
_to_parent: IO[bytes] | None = None


def in_engine(function: Callable[..., Result], *arguments: Any) -> Result:
    """Calls a module's function in the child. Its warnings, errors and record of files read become this process's."""
    request = pickle.dumps((function, arguments))
    with _lock:
        was_used = os.getpid() in _children
        try:
            reply = _ask(request)
        except _Ended as ended:
            if not was_used or ended.is_hung:
                raise ended.as_input_error() from None
            # An earlier script may have damaged the engine's memory.
            try:
                reply = _ask(request)
            except _Ended as again:
                raise again.as_input_error() from None
    for file in reply.files_read:
        record_read(file)
    for text in reply.warnings:
        warn(text, stacklevel=2)
    if reply.error is not None:
        raise reply.error
    return reply.result


def on_script(function: Callable[..., Result], path: PathLike, *arguments: Any) -> Result:
    """`in_engine` for a function whose first argument is a script. Faults name the script as the user did."""
    whole = Path(path).absolute()
    with reading(path):
        try:
            return in_engine(function, whole, *arguments)
        except InputError as error:
            faults = (dataclasses.replace(one, file="") if one.file == str(whole) else one for one in error.faults)
            raise InputError(faults) from None


def now_at(file: str = "", line: int = 0) -> None:
    """In the child: tells the parent which line is to blame for a crash from now on, if any."""
    if _to_parent is not None:
        allow(COMMAND_SECONDS if line else SOLUTION_SECONDS)
        _send(_to_parent, (file, line))


def allow(seconds: float) -> None:
    """In the child: ends it unless this is called again in time. That works even while the engine's own code runs."""
    if _to_parent is None:
        return
    if sys.platform == "win32":
        faulthandler.dump_traceback_later(seconds, exit=True)
    else:
        signal.setitimer(signal.ITIMER_PROF, seconds)


@dataclasses.dataclass
class _Reply:
    warnings: list[str]
    files_read: set[str]
    result: Any = None
    error: Exception | None = None


@dataclasses.dataclass
class _Ended(Exception):
    """The child ended before it replied."""

    file: str
    line: int
    is_hung: bool

    def as_input_error(self) -> InputError:
        problem = "OpenDSS does not come to an end" if self.is_hung else "OpenDSS crashes or runs out of memory"
        if not self.line:
            return InputError(Fault(f"{problem} on this circuit", "Look for an element that is not fully defined."))
        remedy = "Check this command, and the elements that are defined before it."
        return InputError(Fault(f"{problem} here", remedy, f"line {self.line}", file=self.file))


def _ask(request: bytes) -> _Reply:
    if os.getpid() not in _children:
        _children[os.getpid()] = _Child()
    try:
        return _children[os.getpid()].ask(request)
    except BaseException:  # After Ctrl-C too, or the late reply would pass for the next call's.
        _stop()
        raise


@atexit.register
def _stop() -> None:
    if child := _children.pop(os.getpid(), None):
        child.stop()


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_renew_lock)


class _Child:
    def __init__(self) -> None:
        # The engine takes settings from DSS_CAPI_..., and BLAS would start a thread for each core.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("DSS_CAPI_")}
        self._is_ready, self._folder = False, ""
        try:
            self._folder = tempfile.mkdtemp(prefix="dispreg-opendss-")
            self._process: Any = subprocess.Popen(
                [sys.executable, "-c", _START, *map(os.path.abspath, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd=self._folder,
                env=environment | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the parent.
            )
        except OSError as error:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise DispregError(f"the process for OpenDSS cannot be started ({error})") from None

    def ask(self, request: bytes) -> _Reply:
        self._is_ready = self._is_ready or any(line.endswith(_READY) for line in self._process.stdout)
        if not self._is_ready:
            raise DispregError(f"the process for OpenDSS cannot be started. Check that {sys.executable} imports dss.")
        place = ("", 0)
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            self._process.stdin.write(request)
            self._process.stdin.flush()
            while not isinstance(message := pickle.load(self._process.stdout), _Reply):
                place = message
            return message
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        raise _Ended(*place, is_hung=self._process.returncode == _HUNG)

    def stop(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:  # closes the pipes, and waits
            pass
        shutil.rmtree(self._folder, ignore_errors=True)


def serve() -> None:
    """The child's main loop, which ends when the parent's pipe closes."""
    global _to_parent
    from dispreg.readers.opendss.engine import load_engine

    folder = os.getcwd()
    load_engine()
    _to_parent = os.fdopen(os.dup(1), "wb")
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    _limit_this_process()
    with suppress(EOFError, OSError):
        _to_parent.write(_READY)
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


def _called(function: Callable[..., Any], arguments: tuple[Any, ...]) -> _Reply:
    with collected_warnings() as warnings, planning_to_write(()) as files_read:
        try:
            return _Reply(warnings, files_read, function(*arguments))
        except MemoryError:
            os._exit(2)
        except Exception as error:
            if not isinstance(error, DispregError):
                error.add_note(f"In the process for OpenDSS:\n{traceback.format_exc()}")
            return _Reply(warnings, files_read, error=error)


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()
