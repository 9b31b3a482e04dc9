"""The sheets of an Excel workbook as rows of text, like those of a CSV file."""

from __future__ import annotations

import io
import warnings
import zipfile
from datetime import datetime, timedelta
from typing import Any

from dispreg.errors import Fault, InputError
from dispreg.readers.series.margins import Row
from dispreg.text import MAX_FILE_BYTES

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_CELLS = 20_000_000


class StoredNumber(str):
    """The text of a cell that holds a number, to which no decimal mark applies."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_sheets(data: bytes) -> dict[str, list[Row]]:
    """The rows that are not blank, by sheet. A formula counts as its stored result."""
    import openpyxl

    remedy = "Save it as .xlsx with no password, or as CSV."
    if data.startswith(_OLD_EXCEL):
        raise InputError(Fault("is an .xls workbook, or has a password", remedy))
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(Fault("is too large once unpacked", f"The limit is {MAX_FILE_BYTES // 2**20} MiB."))
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: _rows(sheet) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds of error on a damaged file.
        raise InputError(Fault(f"is not a readable Excel workbook ({str(error)[:200]})", remedy)) from error


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    rows, count = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if (count := count + len(values)) > _MOST_CELLS:
            raise InputError(Fault(f"has over {_MOST_CELLS} cells", "Remove some.", f"sheet {sheet.title}"))
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((line, cells))
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(line, cells[margin:]) for line, cells in rows]


def _text(value: object) -> str:
    if type(value) in (int, float):
        return StoredNumber(value)
    if isinstance(value, datetime):  # Times that were filled down drift by milliseconds.
        return str((value + timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).strip()
