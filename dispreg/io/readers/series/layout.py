"""Finding the header and the columns among the rows of a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from dispreg.base.errors import Fault, InputError
from dispreg.io.readers.series.margins import footer_length, header_row, is_units, uncommented
from dispreg.io.readers.series.names import header_key
from dispreg.io.readers.spreadsheet.numbers import looks_numeric
from dispreg.io.readers.spreadsheet.rows import Row, separated_rows

_NO_TABLE = Fault("holds no table", "It needs a row of names, and rows of numbers below it.")


@dataclass(frozen=True)
class Layout:
    """``columns`` holds the cells below each name of the ``header``, and ``lines`` their line numbers.

    ``units`` is the row of units under the header, if there is one. ``notes`` name the lines that were left out.
    """

    separator: str
    header: list[str]
    columns: list[list[str]]
    lines: list[int]
    units: Sequence[str] = ()
    notes: Sequence[str] = ()


def find_layout(text: str, known: set[str]) -> Layout:
    """``known`` are the expected names, as `header_key` gives them."""
    separator, rows = separated_rows(text)
    return layout_of(rows, known, separator)


def layout_of(rows: list[Row], known: set[str], separator: str) -> Layout:
    """A table with no header is read if a ``known`` name is "column 1", "column 2" and so on."""
    if (start := header_row(rows, known)) is None:
        above, header, body = [], _numbered_columns(rows, known, separator), rows
    else:
        above, header, body = rows[:start], rows[start][1], rows[start + 1 :]
    header = [uncommented(header[0]), *header[1:]]
    notes = _left_out(above, "above its header")
    units: list[str] = []
    if start is not None and len(body) > 1 and is_units(body[0][1]):
        line, units = body.pop(0)
        notes.append(f"The table's line {line} is read as the units of its columns.")
    end = len(body) - footer_length(body)
    notes += _left_out(body[end:], "below its rows")
    body, units = body[:end], units + [""] * len(header)
    for line, cells in body:
        if len(cells) > len(header):
            remedy = "Name every column. With decimal commas, separate the cells by semicolons."
            raise InputError(Fault(f"has {len(cells)} cells, and the header {len(header)}", remedy, f"line {line}"))
    columns = [[cells[k] if k < len(cells) else "" for _, cells in body] for k in range(len(header))]
    used = [k for k, name in enumerate(header) if name or any(columns[k])]
    lines = [line for line, _ in body]
    return Layout(
        separator, [header[k] for k in used], [columns[k] for k in used], lines, [units[k] for k in used], notes
    )


def _numbered_columns(rows: list[Row], known: set[str], separator: str) -> list[str]:
    line = next((line for line, cells in rows if any(map(looks_numeric, cells))), None)
    if line is None:
        raise InputError(_NO_TABLE)
    header = [f"column {k + 1}" for k in range(max(len(cells) for _, cells in rows))]
    if known.isdisjoint(map(header_key, header)):
        remedy = 'Put a row of names first, or map "column 1", "column 2" and so on with columns (--column).'
        raise InputError(Fault("holds numbers before any header", remedy, f"line {line}"))
    if separator == "," and len(header) == 2 and all(cell.lstrip("+-").isdigit() for _, row in rows for cell in row):
        raise InputError(Fault("may be two columns, or one with decimal commas", "Put a row of names first."))
    return header


def _left_out(rows: list[Row], where: str) -> list[str]:
    if len(rows) < 2:
        return [f"The table leaves out line {line}, {where}." for line, _ in rows]
    return [f"The table leaves out lines {rows[0][0]} to {rows[-1][0]}, {where}."]
