"""Hiding what native code prints whatever its options say."""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

# File descriptors belong to the process, so two threads must not swap them at once.
_SWAPPING = threading.RLock()
_C_LIBRARY = ctypes.PyDLL(None) if os.name == "posix" else ctypes.PyDLL("ucrtbase")


@contextmanager
def muted() -> Iterator[None]:
    """Send standard output and error nowhere. It mutes every thread, so keep it to calls that hold the GIL."""
    with _SWAPPING, ExitStack() as undo:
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
