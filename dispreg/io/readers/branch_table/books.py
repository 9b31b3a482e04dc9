"""The tables in each kind of file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dispreg.base.errors import Fault, InputError, listed
from dispreg.base.text import MAX_TEXT_BYTES, decode, read_bytes, read_text, reading
from dispreg.data.network import MAX_BUSES
from dispreg.io.readers.branch_table.blocks import find_sheets
from dispreg.io.readers.branch_table.sheets import Book, Cell, Sheet
from dispreg.io.readers.branch_table.text_rows import text_rows
from dispreg.io.readers.matlab.content import matlab_content
from dispreg.io.readers.matlab.workspace import Version
from dispreg.io.readers.spreadsheet.workbook import StoredNumber, is_workbook, read_sheets

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
TABLE_SUFFIXES = (*TEXT_SUFFIXES, ".xlsx", ".m", ".mat")

# Room for the branches and the loads of the largest network.
_MOST_LINES = 3 * MAX_BUSES
_MOST_COLUMNS = 1000
_BARE_NUMBERS = re.compile(r"(?:\s++|%[^\n]*+)*+[0-9][-+0-9.eE]*+[ \t,]++[-+.0-9]")


def file_book(path: Path, name: str = "table") -> Book:
    """The tables in a file. ``name`` is for those of a text file, which has no sheet."""
    with reading(path):
        if is_matlab(path):
            return matrix_book(matlab_content(path, as_case=False).variables)
        data = read_bytes(path, MAX_TEXT_BYTES)
        is_excel = path.suffix.lower() == ".xlsx" or is_workbook(data)
        sheets = _worksheets(data) if is_excel else _text_sheets(decode(data), name)
        if not sheets:
            raise InputError(Fault("holds no table", "It needs rows of numbers, one for each branch or load."))
        return Book(sheets)


def is_matlab(path: Path) -> bool:
    """A .m file of bare numbers is a text table, written for MATLAB's load."""
    suffix = path.suffix.lower()
    return suffix == ".mat" or (suffix == ".m" and not _BARE_NUMBERS.match(read_text(path, MAX_TEXT_BYTES)))


def _text_sheets(text: str, name: str) -> list[Sheet]:
    if (lines := text.count("\n")) > _MOST_LINES:
        raise InputError(Fault(f"has {lines} lines", f"The limit is {_MOST_LINES}, for {MAX_BUSES} buses."))
    separator, rows = text_rows(text)
    if wide := next((line for line, cells in rows if len(cells) > _MOST_COLUMNS), None):
        raise InputError(Fault("has too many cells", f"The limit is {_MOST_COLUMNS}.", f"line {wide}"))
    sheets = find_sheets(rows, name, "line" if name == "table" else f"{name} line", is_text=True)
    for sheet in sheets:
        sheet.usual_decimal = "." if separator == "," else None
    return sheets


def _worksheets(data: bytes) -> list[Sheet]:
    sheets = []
    for name, rows in read_sheets(data).items():
        cells = ((number, list(map(_cell, row[:_MOST_COLUMNS]))) for number, row in rows)
        sheets += find_sheets(cells, name.strip(), f"sheet {name} row", is_text=False)
    return sheets


def _cell(text: str) -> Cell:
    return float(text) if isinstance(text, StoredNumber) else text


def matrix_book(variables: Mapping[str, list[Version]]) -> Book:
    """A MATLAB file's matrices. One that a script changes has a sheet for each of its values, named NAME@LINE."""
    book = Book([])
    for name, versions in variables.items():
        known = [(version, version.value) for version in versions if isinstance(version.value, np.ndarray)]
        if known and known[0][1].size == 1:
            book.scalars[name] = known[0][1].item()
        known = [(version, matrix) for version, matrix in known if matrix.size > 1 and matrix.any()]
        known = [(version, matrix) for version, matrix in known if 1 in matrix.shape or len(matrix.T) <= _MOST_COLUMNS]
        names = [name if len(versions) == 1 else f"{name}@{version.line}" for version, _ in known]
        # A second value on one line is NAME@LINE+.
        names = [title + "+" * (k > 0 and names[k - 1] == title) for k, title in enumerate(names)]
        for title, (version, matrix) in zip(names, known, strict=True):
            book.sheets.append(sheet := _matrix_sheet(title, matrix))
            sheet.computed, sheet.changed = version.computed, len(versions) > 1
            if version.computed:
                sheet.notes.append(f"{title} has the values that the script has computed by line {version.line}.")
            if version is not versions[-1]:
                sheet.notes.append(f"{title} is taken as it is written, though line {versions[-1].line} changes it.")
        if names and len(versions) > 1:
            book.unusable[name] = f"The script changes it. Choose its value as of a line: {listed(names)}."
        elif isinstance(fault := versions[-1].value, Fault):
            book.unusable[name] = f"It cannot be computed: {fault}"
    return book


def _matrix_sheet(name: str, matrix: np.ndarray) -> Sheet:
    is_vector = 1 in matrix.shape
    columns = matrix.reshape(1, -1) if is_vector else matrix.T
    sheet = Sheet(name, range(1, columns.shape[1] + 1), f"{name} row", is_vector=is_vector)
    for number, column in enumerate(columns, 1):
        sheet.add(number, name.rpartition(".")[2] if is_vector else "", (column + 0.0).tolist())
    return sheet
