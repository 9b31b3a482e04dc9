"""A line on standard error that shows what a long computation is doing, with a bar where the work is counted."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic
from typing import TYPE_CHECKING

from dispreg.base.notes import COUNT, Note
from dispreg.cli.output import printable

if TYPE_CHECKING:
    from rich.console import RenderableType

_BAR_WIDTH = 20


@contextmanager
def progress(title: str) -> Iterator[Callable[[str], None] | None]:
    """Gives the ``progress`` argument of a computation: a function that takes a line of text, or None off a terminal.

    A line from `notes.counted` also moves a bar. All is gone when the block ends. Print results after that.
    """
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.live import Live

    line, console = _Line(title), Console(stderr=True, highlight=False)
    with Live(line, console=console, refresh_per_second=10, transient=True, redirect_stdout=False):
        yield line.report


class _Line:
    def __init__(self, title: str) -> None:
        from rich.spinner import Spinner

        self._title, self._spinner = title, Spinner("dots")
        self._began = self._counting_since = monotonic()
        self._text = ""

    def report(self, text: str) -> None:
        if not _count(text)[0]:
            self._counting_since = monotonic()
        self._text = text

    def __rich__(self) -> RenderableType:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        now, text = monotonic(), self._text
        words = Text(printable(f"{self._title}: {text}" if text else self._title), no_wrap=True, overflow="ellipsis")
        cells: list[RenderableType] = [self._spinner, _clock(now - self._began), words]
        done, total = _count(text)
        if total:
            cells.append(ProgressBar(total, done, _BAR_WIDTH))
        if done:
            # Results come in batches, so the mean pace is a better guide than the latest.
            cells.append(f"{_clock((now - self._counting_since) * (total - done) / done)} left")
        row = Table.grid(padding=(0, 1))
        row.add_row(*cells)
        return row


def _count(text: str) -> tuple[int, int]:
    """How much is done, and of how much. Both are 0 for a line that counts nothing."""
    return (text.facts["done"], text.facts["total"]) if isinstance(text, Note) and text.kind == COUNT else (0, 0)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
