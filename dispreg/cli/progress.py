"""A line on standard error that shows what a long computation is doing, with a bar where the work is counted."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dispreg.cli.output import printable
from dispreg.notes import COUNT, Note

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.progress import Task
    from rich.text import Text

_BAR_WIDTH = 20
_PACE_SECONDS = 600  # The time left follows the pace over this long, since one step of a sweep may take minutes.


@contextmanager
def progress(title: str) -> Iterator[Callable[[str], None] | None]:
    """Gives the ``progress`` argument of a computation: a function that takes a line of text, or None off a terminal.

    A line from `notes.counted` also moves a bar. All is gone when the block ends. Print results after that.
    """
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn
    from rich.text import Text

    class Bar(BarColumn):
        def render(self, task: Task) -> RenderableType:  # type: ignore[override]
            return Text() if task.total is None else super().render(task)

    class TimeLeft(TimeRemainingColumn):
        def render(self, task: Task) -> Text:
            return Text() if task.time_remaining is None else super().render(task) + " left"

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    display = Progress(
        *columns,
        Bar(_BAR_WIDTH),
        TimeLeft(),
        console=Console(stderr=True, highlight=False),
        speed_estimate_period=_PACE_SECONDS,
        transient=True,
        redirect_stdout=False,
    )
    with display:
        line = display.add_task(printable(title), total=None)
        task = display.tasks[0]

        def report(text: str) -> None:
            description = printable(f"{title}: {text}")
            if isinstance(text, Note) and text.kind == COUNT:
                display.update(line, description=description, completed=text.facts["done"], total=text.facts["total"])
            else:
                task.total = None  # `update` takes None to mean no change.
                display.update(line, description=description, completed=0)

        yield report
