"""All that a command prints goes through here, so that no name from a file can steer the terminal."""

from __future__ import annotations

import json
import math
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from operator import methodcaller
from typing import Any, TextIO

from dispreg.base.errors import DispregWarning, Fault, InputError, raise_faults
from dispreg.presentation.summaries.blocks import Block, Table, cell, is_number, printable

# Exit statuses. The last two are what a shell reports for SIGINT and SIGPIPE.
FAILED, BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 1, 2, 130, 141

_told: set[str] = set()  # the warnings and notes of the running command


def say(line: object = "") -> None:
    """One line of the result, on standard output."""
    _write(line, sys.stdout)


def note(line: object) -> None:
    """One line beside the result, on standard error."""
    _write(line, sys.stderr)


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """For the length of a command: each warning is one line, and is said once."""

    def show(message: Warning | str, *_where: object, **_more: object) -> None:
        for text in _untold([str(message)]):
            note(f"warning: {text}")

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            warnings.simplefilter("always", DispregWarning)
            yield
    finally:
        _told.clear()


def print_notes(notes: Iterable[str]) -> None:
    """A result's notes, after its text. One that was already shown, as a warning or a note, is not repeated."""
    if untold := _untold(notes):
        say()
    for text in untold:
        say(f"note: {text}")


def present(
    args: Namespace,
    result: Any,
    summary: Callable[[Any], Sequence[Block]],
    files: Mapping[str, Callable[..., object]] | None = None,
    as_dict: Callable[[Any], Any] = methodcaller("to_dict"),
) -> None:
    """Writes a result's files and then prints it, as JSON or as its summary and notes.

    ``files`` has a function of ``path`` for each argument that may name one. They come first so that a closed pipe
    costs none, and the result is printed even if one fails.
    """
    try:
        write_each((write, getattr(args, key)) for key, write in (files or {}).items())
    finally:
        if args.json:
            print_json(as_dict(result))
        else:
            print_summary(summary(result), result.notes)


def write_each(files: Iterable[tuple[Callable[..., object], str | None]]) -> None:
    """Calls each function with its ``path``, if there is one. A file that fails does not cost the others."""
    faults: list[Fault] = []
    for write, path in files:
        try:
            if path:
                write(path=path)
        except InputError as error:
            faults += error.faults
    raise_faults(faults)


def print_json(data: Any) -> None:
    """Takes numpy's arrays and numbers too. NaN and infinities become null."""
    print(json.dumps(_jsonable(data), allow_nan=False))


def print_facts(facts: Mapping[str, object]) -> None:
    """A line for each name and its value."""
    for name, value in zip(_aligned(list(facts)), facts.values(), strict=True):
        say(f"{name}  {cell(value)}")


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Columns that hold numbers are aligned to the right."""
    rows = [_jsonable(list(row), keep_infinite=True) for row in rows]
    columns = [_aligned(column, right=any(map(is_number, column[1:]))) for column in zip(header, *rows, strict=True)]
    for line in zip(*columns, strict=True):
        say("  ".join(line).rstrip())


def print_summary(blocks: Sequence[Block], notes: Iterable[str]) -> None:
    """A result's blocks with a blank line between them, and then its notes."""
    for number, block in enumerate(blocks):
        if number:
            say()
        if isinstance(block, str):
            say(block)
        elif isinstance(block, Table):
            if block.caption:
                say(block.caption)
            print_table(block.header, block.rows)
        else:
            print_facts(block)
    print_notes(notes)


def _untold(texts: Iterable[str]) -> list[str]:
    untold = [text for text in dict.fromkeys(texts) if text not in _told]
    _told.update(untold)
    return untold


def _aligned(values: Sequence[object], right: bool = False) -> list[str]:
    """Padded to one width on the screen, where a Chinese character takes two places and an accent none."""
    from rich.cells import cell_len

    texts = [_encodable(cell(value), sys.stdout) for value in values]
    width = max(map(cell_len, texts), default=0)
    gaps = [" " * (width - cell_len(text)) for text in texts]
    return [gap + text if right else text + gap for text, gap in zip(texts, gaps, strict=True)]


def _encodable(line: object, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    return printable(line).encode(encoding, "backslashreplace").decode(encoding)


def _write(line: object, stream: TextIO) -> None:
    print(_encodable(line, stream), file=stream)


def _jsonable(data: Any, keep_infinite: bool = False) -> Any:
    if hasattr(data, "tolist"):
        data = data.tolist()
    if isinstance(data, Mapping):
        return {_jsonable(key): _jsonable(value, keep_infinite) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_jsonable(value, keep_infinite) for value in data]
    return None if isinstance(data, float) and not (keep_infinite or math.isfinite(data)) else data
