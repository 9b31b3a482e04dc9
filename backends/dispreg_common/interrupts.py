"""Ctrl-C with solvers that catch the signal themselves."""

from __future__ import annotations

import signal
import threading
from typing import NoReturn


def on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def ctrl_c_interrupts() -> bool:
    """False if the program ignores Ctrl-C or has a handler of its own, which no solver may then replace."""
    return signal.getsignal(signal.SIGINT) is signal.default_int_handler


def pass_on_ctrl_c() -> NoReturn:
    """A solver took the signal. It was meant for the main thread, which gets it too."""
    if not on_main_thread():
        if hasattr(signal, "pthread_kill"):  # which also wakes a thread that waits
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            signal.raise_signal(signal.SIGINT)
    raise KeyboardInterrupt
