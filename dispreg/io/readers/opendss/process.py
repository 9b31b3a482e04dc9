"""The child process in which OpenDSS runs, so that no script can crash, hang or change the user's own process.

One child serves all calls. It works in an empty temporary folder, and a new one is started after a crash.
"""

from __future__ import annotations

import atexit
import dataclasses
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from dispreg.base.errors import DispregError, Fault, InputError, warn
from dispreg.base.files import PathLike, record_read
from dispreg.base.text import reading
from dispreg.io.readers.opendss.child import HUNG, READY, Reply

Result = TypeVar("Result")

_START = "import sys; sys.path[:] = sys.argv[1:]; from dispreg.io.readers.opendss.child import serve; serve()"

_lock = threading.Lock()
_children: dict[int, _Child] = {}  # by the parent's process id, since a forked copy needs its own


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


def _ask(request: bytes) -> Reply:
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

    def ask(self, request: bytes) -> Reply:
        self._is_ready = self._is_ready or any(line.endswith(READY) for line in self._process.stdout)
        if not self._is_ready:
            raise DispregError(f"the process for OpenDSS cannot be started: {sys.executable} does not import dispreg")
        place = ("", 0)
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            self._process.stdin.write(request)
            self._process.stdin.flush()
            while not isinstance(message := pickle.load(self._process.stdout), Reply):
                place = message
            return message
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        raise _Ended(*place, is_hung=self._process.returncode == HUNG)

    def stop(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:  # closes the pipes, and waits
            pass
        shutil.rmtree(self._folder, ignore_errors=True)
