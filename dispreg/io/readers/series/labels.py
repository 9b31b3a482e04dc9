"""The time or label column of a table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from dispreg.base.errors import Fault, InputError
from dispreg.base.text import SAVE_AS_UTF8, UNDECODED
from dispreg.io.readers.spreadsheet.numbers import Numbers, looks_numeric

if TYPE_CHECKING:
    import pandas as pd

_YEAR_LAST = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)")
_YEAR_FIRST = re.compile(r"\d{4}(([./-])\d{1,2}\2\d{1,2}(?!\d)|\d{4}T\d)")
_COMPACT = re.compile(r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[: ](\d\d):?(\d\d)(?=$|:)")  # as PVGIS writes
_END_OF_DAY = re.compile(r"(?<=[ T])24(?=:00(:00)?($|[Z+-]))")
_MONTH_NAME = re.compile(r"(?=.*\d+\D+\d).*(?<![a-z])(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)", re.IGNORECASE)
SUMMARIES = ("total", "totals", "sum", "mean", "average")
_LONGEST_DATE = 60
_AS_ISO = "Write dates like 2024-02-01 13:45."


def read_labels(cells: Sequence[str], lines: Sequence[int], name: str, dayfirst: bool | None) -> pd.Index:
    """Dates if any cell is one, numbers if all are, and otherwise text. Dates with an offset are in UTC."""
    import pandas as pd

    def refuse(row: int, problem: str, remedy: str) -> InputError:
        return InputError(Fault(problem, remedy, f"line {lines[row]}", name or "label", cells[row]))

    for row, cell in enumerate(cells):
        if not cell:
            raise refuse(row, "is empty", "Fill it in, or remove the row.")
        if UNDECODED in cell:
            raise refuse(row, "is in a legacy code page", SAVE_AS_UTF8)
    if cells[-1].casefold().rstrip(":") in SUMMARIES:
        raise refuse(len(cells) - 1, "sums up the rows above", "Remove this row.")
    if all(map(looks_numeric, cells)):
        number, numbers = Numbers(cells, None, "," if any("," in cell for cell in cells) else "."), []
        for row, cell in enumerate(cells):
            try:
                numbers.append(number(cell))
            except ValueError as error:
                raise refuse(row, *error.args) from None
        return pd.Index(numbers, dtype=int if all(n.is_integer() and abs(n) < 2**53 for n in numbers) else float)
    if not any(map(is_date, cells)):
        return pd.Index(list(cells))

    if dayfirst is None:
        dayfirst = _proven_order(cells)
    dates: list[datetime] = []
    for row, cell in enumerate(cells):
        if match := _YEAR_LAST.match(cell):
            first, second = int(match[1]), int(match[3])
            if dayfirst is None and first != second and max(first, second) <= 12:
                remedy = f"Say which with dayfirst (--dayfirst, --monthfirst). Or: {_AS_ISO}"
                raise refuse(row, "may have the day or the month first", remedy)
            day, month = (first, second) if dayfirst else (second, first)
            if month > 12:
                raise refuse(row, f"has no month {month}", _AS_ISO)
            year = match[4] if len(match[4]) == 4 else datetime.strptime(match[4], "%y").year
            cell = f"{year}-{month:02}-{day:02}{cell[match.end() :]}"
        cell, days = _END_OF_DAY.subn("00", _COMPACT.sub(r"\1-\2-\3 \4:\5", cell))
        if not is_date(cell) or (date := _parsed(cell)) is None:
            raise refuse(row, "is not a date", _AS_ISO)
        if dates and (date.tzinfo is None) != (dates[0].tzinfo is None):
            raise refuse(row, "differs from the first row in having a time zone", "Give one on every row, or on none.")
        dates.append(date + timedelta(days))
    times = pd.to_datetime(dates, utc=True)
    return times if dates[0].tzinfo else times.tz_localize(None)


def without_zone(index: pd.Index) -> pd.Index:
    """Times that have a zone become those of UTC."""
    return index.tz_convert(None) if getattr(index, "tz", None) else index


def is_date(cell: str) -> bool:
    numeric = any(pattern.match(cell) for pattern in (_YEAR_LAST, _YEAR_FIRST, _COMPACT))
    return numeric or bool(len(cell) < _LONGEST_DATE and _MONTH_NAME.match(cell) and _parsed(cell))


def _proven_order(cells: Sequence[str]) -> bool | None:
    """Whether the day comes first. Dates with dots have it first everywhere."""
    for match in filter(None, map(_YEAR_LAST.match, cells)):
        if match[2] == "." or int(match[1]) > 12:
            return True
        if int(match[3]) > 12:
            return False
    return None


def _parsed(cell: str) -> datetime | None:
    """None unless the text itself gives year, month and day, and any time zone by its offset."""
    from dateutil.parser import parse

    try:
        return datetime.fromisoformat(cell)
    except ValueError:
        pass
    try:
        one, other = (parse(cell, default=datetime(2000 + 4 * k, 1 + 2 * k, 1 + k), tzinfos=_offset) for k in (0, 1))
    except (ValueError, OverflowError):
        return None
    return one if one == other else None


def _offset(zone: str | None, seconds: int | None) -> int | None:
    if zone and seconds is None:
        raise ValueError(f"the offset of {zone} is not known")
    return seconds
