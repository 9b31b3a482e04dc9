"""Letting SCIP read linopy's LP file in any locale."""

from __future__ import annotations

import locale
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SWAP = threading.RLock()


@contextmanager
def plain_numeric_locale() -> Iterator[None]:
    """PySCIPOpt switches to "C" to read a file, and back by a normalised name. That fails for C.UTF-8, among others."""
    with _SWAP:
        before = locale.setlocale(locale.LC_NUMERIC)
        locale.setlocale(locale.LC_NUMERIC, "C")
        try:
            yield
        finally:
            locale.setlocale(locale.LC_NUMERIC, before)
