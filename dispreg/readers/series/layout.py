"""Finding the separator, the header and the rows in the text of a table."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import dataclass
from itertools import pairwise

from dispreg.errors import Fault, InputError
from dispreg.readers.series.numbers import looks_numeric

_SEPARATORS = "\t;|,"  # the comma comes last, since the others go with decimal commas
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
_SAMPLE = 20_000  # characters from which the separator is told
_NO_TABLE = Fault("holds no table", "It needs a row of names, and rows of numbers below it.")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    """``columns`` holds the cells below each name of the ``header``, and ``lines`` their line numbers."""

    separator: str
    header: list[str]
    columns: list[list[str]]
    lines: list[int]


def find_layout(text: str, known: set[str]) -> Layout:
    """``known`` are the expected names, as `header_key` gives them."""
    if hint := _EXCEL_HINT.match(text):
        separator, text = hint[1], "\n" + text[hint.end() :]
    else:
        separator = _separator(text[:_SAMPLE])
    rows = _rows(text, separator)
    start = _header_row(rows, known)
    header, body = rows[start][1], rows[start + 1 :]
    for line, cells in body:
        if len(cells) > len(header):
            remedy = "Name every column. With decimal commas, separate the cells by semicolons."
            raise InputError(Fault(f"has {len(cells)} cells, and the header {len(header)}", remedy, f"line {line}"))
    columns = [[cells[k] if k < len(cells) else "" for _, cells in body] for k in range(len(header))]
    used = [k for k, name in enumerate(header) if name or any(columns[k])]
    return Layout(separator, [header[k] for k in used], [columns[k] for k in used], [line for line, _ in body])


def header_key(name: object) -> str:
    """What stays of a name when letter case and spacing are left aside."""
    return re.sub(r"[\s_]+", "", str(name)).casefold()


def _rows(text: str, separator: str) -> list[Row]:
    """The rows that are not blank, less their trailing empty cells."""
    reader, rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), []
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(Fault(f"cannot be read ({error})", "Check its quotes.", f"line {reader.line_num}")) from None
    return rows


def _separator(sample: str) -> str:
    """The first that splits most of the lines."""
    lines = [line for line in re.sub(r'"[^"]*"', "0", sample).split("\n") if re.search(r"\w", line)]
    for separator in _SEPARATORS[:-1]:
        if sum(separator in line.strip() for line in lines) >= max(2, len(lines) / 2):
            return separator
    # One column of decimal commas has a header with no comma.
    names = [line for line in lines if not looks_numeric(line.strip())]
    return ";" if names and "," not in names[-1] and lines[: len(names)] == names else ","


def _header_row(rows: list[Row], known: set[str]) -> int:
    """The first row that has a known name, or else the last before the numbers. No row of data is passed over."""
    for position, ((line, cells), (_, below)) in enumerate(pairwise(rows)):
        if known.intersection(map(header_key, cells)):
            return position
        if _is_data(cells) and len(cells) >= len(below):
            raise InputError(Fault("holds numbers before any header", "Put a row of names first.", f"line {line}"))
        is_title = len(cells) == 1 < len(below)
        if not is_title and (_is_data(below) or len(cells) == len(below) > 1) and not known & {*map(header_key, below)}:
            return position
    raise InputError(_NO_TABLE)


def _is_data(cells: list[str]) -> bool:
    return any(map(looks_numeric, cells))
