"""Hiding what a solver or its library prints and logs whatever its options say, while other threads stay heard."""

from __future__ import annotations

import ctypes
import logging
import os
import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, TextIO

_C_LIBRARY = ctypes.PyDLL(None) if os.name == "posix" else ctypes.PyDLL("ucrtbase")
_C_SWAP = threading.RLock()
_PYTHON_SWAP = threading.Lock()
_muted_threads: list[int] = []


@contextmanager
def muted(library: str = "") -> Iterator[None]:
    """Drop what this thread prints from Python, and what it sends to the loggers of ``library``."""
    thread = threading.get_ident()

    def from_another_thread(_: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    with ExitStack() as undo:
        for name, logger in logging.root.manager.loggerDict.copy().items() if library else ():
            if name.startswith(library) and isinstance(logger, logging.Logger):
                logger.addFilter(from_another_thread)
                undo.callback(logger.removeFilter, from_another_thread)
        undo.enter_context(_python_output_dropped(thread))
        if _alone():
            undo.enter_context(_descriptors_closed_off())
        yield


@contextmanager
def natively_muted() -> Iterator[None]:
    """Drop what native code prints. That includes other threads' native code, but nothing that Python prints."""
    with _descriptors_closed_off() if _alone() else _c_streams_closed_off():
        yield


def _alone() -> bool:
    return threading.active_count() == 1


class _Gate:
    """A stream that passes on what the threads that are not muted write."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() in _muted_threads else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


# print() holds no reference to sys.stdout, so freeing a gate while another thread writes to it would crash Python.
_gates: dict[int, _Gate] = {}


@contextmanager
def _python_output_dropped(thread: int) -> Iterator[None]:
    with _PYTHON_SWAP:
        _muted_threads.append(thread)
        for name in ("stdout", "stderr"):
            if (stream := getattr(sys, name)) is not None and not isinstance(stream, _Gate):
                setattr(sys, name, _gates.setdefault(id(stream), _Gate(stream)))
    try:
        yield
    finally:
        with _PYTHON_SWAP:
            _muted_threads.remove(thread)
            for name in ("stdout", "stderr"):
                if not _muted_threads and isinstance(gate := getattr(sys, name), _Gate):
                    setattr(sys, name, gate.stream)


@contextmanager
def _descriptors_closed_off() -> Iterator[None]:
    with ExitStack() as undo:
        for stream in (sys.stdout, sys.stderr):
            with suppress(AttributeError, OSError, ValueError):  # absent or closed
                stream.flush()
        _C_LIBRARY.fflush(None)
        nowhere = os.open(os.devnull, os.O_WRONLY)
        undo.callback(os.close, nowhere)
        for descriptor in (1, 2):
            with suppress(OSError):  # closed
                saved = os.dup(descriptor)
                undo.callback(os.close, saved)
                undo.callback(os.dup2, saved, descriptor)
                os.dup2(nowhere, descriptor)
        undo.callback(_C_LIBRARY.fflush, None)
        yield


@contextmanager
def _c_streams_closed_off() -> Iterator[None]:
    """Replaces C's ``stdout`` and ``stderr``, as glibc and macOS allow. Python bypasses them, so it is still heard."""
    with _C_SWAP, ExitStack() as undo:
        for stream in _c_streams():
            undo.callback(setattr, stream, "value", stream.value)
            stream.value = _c_nowhere()
        yield


@cache
def _c_streams() -> list[ctypes.c_void_p]:
    names = {"glibc": ("stdout", "stderr"), "darwin": ("__stdoutp", "__stderrp")}
    return [ctypes.c_void_p.in_dll(_C_LIBRARY, name) for name in names.get(platform.libc_ver()[0] or sys.platform, ())]


@cache
def _c_nowhere() -> int:
    _C_LIBRARY.fopen.restype = ctypes.c_void_p
    return _C_LIBRARY.fopen(os.fsencode(os.devnull), b"w")
