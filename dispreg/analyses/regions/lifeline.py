"""Ties a worker's life to its parent's. It is a module of its own so that it runs before the slow imports."""

import os
import signal
import threading
from contextlib import suppress
from typing import Any


def follow_parent(lifeline: Any) -> None:
    """Leaves Ctrl-C to the parent, and ends the worker when the parent's end of the pipe closes, even by a kill."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
