"""Finding the sheets and the columns that the user's keys, or else the headers, point to."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from dispreg.base.errors import Fault, InputError, listed, suggest
from dispreg.io.readers.branch_table.books import TABLE_SUFFIXES, file_book
from dispreg.io.readers.branch_table.headers import meanings
from dispreg.io.readers.branch_table.sheets import Book, Column, Sheet
from dispreg.io.readers.branch_table.units import PER_UNIT, squeezed
from dispreg.io.readers.builder import Table

T = TypeVar("T")

_BRANCH_NAME = re.compile("branch|line", re.IGNORECASE)
_LOAD_NAME = re.compile("load|demand", re.IGNORECASE)
_SOURCE_NAME = re.compile(r"gen|(?<![a-z])(dg|der|pv|res)s?(?![a-z])|solar|wind|storage|batter|result", re.IGNORECASE)
# A script's short names are mostly its own workings, so only these are looked for among its vectors.
_IN_VECTORS = ("from_bus", "to_bus", "r", "x", "z", "p", "q")


def branch_sheet(book: Book, given: Table) -> Sheet | None:
    if "branches" in given:
        return named_sheet(book, "branches", given["branches"])
    tables = [sheet for sheet in book.plain_sheets if not sheet.is_vector]
    if headed := [sheet for sheet in tables if _has(sheet, "from_bus", given) and _has(sheet, "to_bus", given)]:
        return _only(headed)
    wide = [sheet for sheet in book.sheets if len(sheet.columns) > 2]
    named = [sheet for sheet in book.sheets if not sheet.is_vector and _BRANCH_NAME.search(sheet.name)]
    return sheet if (sheet := _only(named or wide)) in tables else None


def load_sheet(book: Book, given: Table, branches: Sheet | None, folder: Path) -> Sheet | None:
    if name := given.get("loads"):
        if _sheets_called(book, name) or _why_unusable(book, name) or Path(name).suffix.lower() not in TABLE_SUFFIXES:
            return named_sheet(book, "loads", name)
        second = file_book(folder / name.replace("\\", "/"), Path(name).name)
        book.sheets += second.sheets
        if not (sheet := _with_loads(second.sheets, given) or _only(second.sheets)) or sheet.changed:
            problem = f"has no table that is plainly the loads: {second}"
            raise InputError(Fault(problem, "Save the loads in a file of their own.", "table", "loads", name))
        return sheet
    if isinstance(given.get("p", given.get("s")), int):
        return branches if all(sheet is branches or len(sheet.rows) == 1 for sheet in book.sheets) else None
    # Another table of branches is another feeder.
    own = [sheet for sheet in book.sheets if sheet is branches or not _has(sheet, "to_bus", {})]
    return _with_loads([sheet for sheet in own if not sheet.is_vector], given)


def _with_loads(sheets: list[Sheet], given: Table) -> Sheet | None:
    kinds = [kind for kind in ("p", "s") if kind in given] or ["p", "s"]
    sheets = [sheet for sheet in sheets if any(_has(sheet, kind, given) for kind in kinds)]
    named = [sheet for sheet in sheets if _LOAD_NAME.search(sheet.name)]
    return _only(named or [sheet for sheet in sheets if not _SOURCE_NAME.search(sheet.name)])


def named_sheet(book: Book, key: str, name: str) -> Sheet:
    if sheet := _only(_sheets_called(book, name)):
        return sheet
    remedy = _why_unusable(book, name) or suggest(name, (sheet.name for sheet in book.sheets))
    raise InputError(Fault("does not name one sheet or matrix of the file", remedy, "table", key, name))


def named_column(book: Book, sheet: Sheet | None, key: str, name: int | str) -> Column | None:
    """The column that the user named: by number or header in ``sheet``, as a MATLAB vector, or as SHEET:COLUMN.

    None if the name needs a sheet, and ``sheet`` is None.
    """
    if sheet and (column := _only(_columns_called(sheet, name))):
        return column
    if isinstance(name, str):
        if (vector := _only(_sheets_called(book, name))) and vector.is_vector:
            return vector.columns[0]
        owner, _, part = name.rpartition(":")
        if _sheets_called(book, owner) or _why_unusable(book, owner):
            return named_column(book, named_sheet(book, key, owner), key, int(part) if part.isdecimal() else part)
        if reason := _why_unusable(book, name):
            raise InputError(Fault("does not name one vector of the file", reason, "table", key, name))
    if sheet is None:
        return None
    raise InputError(Fault("does not name one column", f"Choose from {sheet}.", "table", key, name))


def headed_columns(book: Book, sheet: Sheet | None, kind: str, taken: Iterable[Column]) -> list[Column]:
    """The columns whose headers best fit ``kind``. A physical unit goes before p.u., and p.u. before no unit."""
    columns = [column for column in (sheet.columns if sheet else ()) if kind in meanings(column.header)]
    if not columns and kind in _IN_VECTORS:
        vectors = [other for other in book.plain_sheets if other.is_vector]
        fitting = [other.columns[0] for other in vectors if sheet is None or len(other.rows) == len(sheet.rows)]
        columns = [column for column in fitting if kind in meanings(column.header)]
    ranks = {column: {None: 2, PER_UNIT: 1}.get(meanings(column.header)[kind], 0) for column in columns}
    for column in taken:
        ranks.pop(column, None)
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def reference(column: Column, sheet: Sheet | None) -> int | str:
    """How a study's [table] names this column. It is the inverse of `named_column`."""
    if column.sheet.is_vector:
        return column.sheet.name
    name = column.header if _columns_called(column.sheet, column.header) == [column] else column.number
    return name if column.sheet is sheet else f"{column.sheet.name}:{name}"


def _has(sheet: Sheet, kind: str, given: Table) -> bool:
    if isinstance(given.get(kind), str):
        return bool(_columns_called(sheet, given[kind]))
    return any(kind in meanings(column.header) for column in sheet.columns)


def _columns_called(sheet: Sheet, name: int | str) -> list[Column]:
    if isinstance(name, int):
        return [column for column in sheet.columns if column.number == name]
    headed = [column for column in sheet.columns if column.header]
    exact = [column for column in headed if column.header == name]
    return exact or [column for column in headed if squeezed(column.header) == squeezed(name)]


def _sheets_called(book: Book, name: str) -> list[Sheet]:
    exact = [sheet for sheet in book.sheets if sheet.name == name]
    return exact or [sheet for sheet in book.sheets if name not in book.unusable and _is_called(sheet.name, name)]


def _why_unusable(book: Book, name: str) -> str:
    return listed([reason for other, reason in book.unusable.items() if _is_called(other, name)], 1)


def _is_called(full: str, name: str) -> bool:
    """Whether ``name`` is the ``full`` name or its last part, as "line" is of the MATLAB field "data.line"."""
    return bool(name) and f".{full}".casefold().endswith(f".{name}".casefold())


def _only(items: list[T]) -> T | None:
    return items[0] if len(items) == 1 else None
