"""Using Pyomo, which keeps state for the whole process, from any thread."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode

# Pyomo's expression visitors and its stack of temporary files are shared, so its sessions take turns.
TURN = threading.RLock()


@contextmanager
def turn_to_solve() -> Iterator[None]:
    """Takes the turn to use Pyomo, and keeps it from capturing other threads' output as the solver's log."""
    with TURN:
        before, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, CaptureOutputMode.DISABLE
        try:
            yield
        finally:
            tee.OVERRIDE_CAPTURE_OUTPUT = before
