"""Opening an Excel workbook, and its sheets as rows of text like those of a CSV file."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any

from dispreg.base.errors import Fault, InputError
from dispreg.base.text import MAX_FILE_BYTES
from dispreg.io.readers.spreadsheet.rows import Row, trimmed

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_CELLS = 20_000_000


class StoredNumber(str):
    """The text of a cell that holds a number, to which no decimal mark applies."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def sheet_names(data: bytes) -> set[str]:
    """In lower case, and without loading any sheet. A damaged workbook has none, and is reported when it is read."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("xl/workbook.xml") as listing:
            text = listing.read(2**20).decode(errors="replace")
    except Exception:  # zipfile raises many kinds of error on a damaged file.
        return set()
    return {name.strip().lower() for name in re.findall(r'<(?:\w+:)?sheet\s[^<>]*?\bname="([^"]*)"', text)}


@contextmanager
def opened(data: bytes) -> Iterator[zipfile.ZipFile]:
    """The workbook's archive, if it is not too large. Whatever fails in the block is put down to the file."""
    remedy = "Save it as .xlsx, with no password."
    if data.startswith(_OLD_EXCEL):
        raise InputError(Fault("is an .xls workbook, or has a password", remedy))
    try:
        # openpyxl warns of styles and extensions, which hold no values.
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(Fault("is too large once unpacked", f"The limit is {MAX_FILE_BYTES // 2**20} MiB."))
            yield archive
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds of error on a damaged file.
        raise InputError(Fault(f"is not a readable Excel workbook ({str(error)[:200]})", remedy)) from error


def worksheets(data: bytes) -> list[Any]:
    """The workbook's sheets, with each formula's stored result. Call it within `opened`."""
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets


def sheet_values(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs state a sheet's dimensions wrongly.
    count = 0
    for values in sheet.iter_rows(values_only=True):
        if (count := count + len(values) + 1) > _MOST_CELLS:
            raise InputError(Fault("is too large", f"The limit is {_MOST_CELLS} cells.", f"sheet {sheet.title}"))
        yield values


def read_sheets(data: bytes) -> dict[str, list[Row]]:
    """The rows that are not blank, by sheet."""
    with opened(data):
        return {sheet.title: _rows(sheet) for sheet in worksheets(data)}


def _rows(sheet: Any) -> list[Row]:
    texts = (trimmed(list(map(_text, values))) for values in sheet_values(sheet))
    rows = [(line, cells) for line, cells in enumerate(texts, 1) if cells]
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
