"""The separator and the rows of a CSV file."""

from __future__ import annotations

import csv
import io
import re

from dispreg.base.errors import Fault, InputError
from dispreg.io.readers.spreadsheet.numbers import looks_numeric

Row = tuple[int, list[str]]  # a line's number and its cells
# A comment, or a "key: value" line.
REMARK = re.compile(r'"?#|[^\W\d][^,;|\t]*:(\s|$)')

_SEPARATORS = "\t;|,"  # the comma comes last, since the others go with decimal commas
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
_SAMPLE_LINES = 1200  # from which the separator is told: over twice the longest preamble that is read


def separated_rows(text: str) -> tuple[str, list[Row]]:
    """The separator, and the rows that are not blank."""
    if hint := _EXCEL_HINT.match(text):
        separator, text = hint[1], "\n" + text[hint.end() :]
    else:
        separator = _separator("\n".join(text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]))
    return separator, _rows(text, separator)


def _rows(text: str, separator: str) -> list[Row]:
    reader, rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), []
    try:
        for record in reader:
            if cells := trimmed([cell.strip() for cell in record]):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(Fault(f"cannot be read ({error})", "Check its quotes.", f"line {reader.line_num}")) from None
    return rows


def _separator(sample: str) -> str:
    """The first of the possible separators that occurs in at least half of the lines."""
    lines = [line for line in re.sub(r'"[^"]*"', "0", sample).split("\n") if re.search(r"\w", line)]
    plain = [line for line in lines if not REMARK.match(line)]
    lines = plain if len(plain) > 1 else lines
    for separator in _SEPARATORS[:-1]:
        if sum(separator in line.strip() for line in lines) >= max(2, len(lines) / 2):
            return separator
    # One column of decimal commas has a header with no comma.
    names = [line for line in lines if not looks_numeric(line.strip())]
    is_one_column = 0 < len(names) < len(lines) and "," not in names[-1] and lines[: len(names)] == names
    return ";" if is_one_column else ","


def trimmed(cells: list[str]) -> list[str]:
    """The row without the empty cells at its end."""
    while cells and not cells[-1]:
        cells.pop()
    return cells
