"""A line on standard error that shows what a long computation is doing."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dispreg.cli.output import printable


@contextmanager
def progress(title: str) -> Iterator[Callable[[str], None] | None]:
    """Gives the ``progress`` argument of a computation: a function that takes a line of text, or None off a terminal.

    The line is gone when the block ends. Print results after that.
    """
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True, highlight=False)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        task = display.add_task(printable(title), total=None)
        yield lambda text: display.update(task, description=printable(f"{title}: {text}"))
