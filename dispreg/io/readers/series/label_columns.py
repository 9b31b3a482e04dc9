"""Which columns label the rows of a table, and the times that they make together."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dispreg.base.errors import Fault, InputError
from dispreg.io.readers.series.labels import is_date, read_labels, without_zone
from dispreg.io.readers.series.names import header_key, without_unit
from dispreg.io.readers.spreadsheet.numbers import looks_numeric

if TYPE_CHECKING:
    import pandas as pd

_DATES = ("date", "datum", "fecha")
_CLOCKS = ("time", "zeit", "uhrzeit", "hora", "heure")
_TIMES = (*_DATES, *_CLOCKS, "datetime", "date/time", "timestamp", "snapshot", "localtime", "zeitstempel")
_COUNTERS = ("", "unnamed:0", "index", "id")
_LABELS = (*_TIMES, *_COUNTERS, "step", "hour", "period", "scenario", "sample", "label")
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
# The years 1954 to 2119 in Excel's days, 2001 to 2096 in Unix seconds, and dates written like 20240201.
_SERIAL, _UNIX, _DIGITS = (20_000, 80_000), (10**9, 4 * 10**9), (19_000_101, 21_001_231)
_DAY = 86_400


def label_columns(header: Sequence[str], first: Sequence[str], wanted: set[int], numeric: set[int]) -> list[int]:
    """The positions of the columns that label the rows: one column, or the parts of a time.

    ``first`` is the first row. A column of numbers is a label only if its name says so, as "hour" does, and never if it
    is ``wanted`` as a parameter.
    """
    free = [k for k in range(len(header)) if k not in wanted or k not in numeric]
    place = {key: k for k in reversed(free) if (key := _key(header[k])) or k == 0}
    clock = [place[key] for key in _SECONDS if key in place and "hour" in place]
    dated = [k for k in free if is_date(first[k])]
    if date := [place[key] for key in _DATES if key in place][:1]:
        if ":" in first[date[0]] and not re.search(r" 00:00(:00)?$", first[date[0]]):
            return date
        return date + ([place[key] for key in _CLOCKS if key in place and place[key] not in dated][:1] or clock)
    if not dated and {"month", "day"} <= place.keys():
        return [place[key] for key in ("year", "month", "day") if key in place] + clock
    named = sorted((key in _COUNTERS, k) for key, k in place.items() if key in _LABELS)
    if named and not (dated and looks_numeric(first[named[0][1]]) and _key(header[named[0][1]]) != "step"):
        return [named[0][1]]
    return dated[:1] or ([0] if first[0] and not looks_numeric(first[0]) and 0 not in wanted else [])


@dataclass(frozen=True)
class LabelCells:
    """The ``names`` and ``cells`` of the columns that label a table. ``note`` is told what is assumed."""

    names: Sequence[str]
    cells: Sequence[Sequence[str]]
    lines: Sequence[int]
    dayfirst: bool | None
    note: Callable[[str], None]

    def index(self, *, are_times: bool = False) -> pd.Index:
        """The rows' times or labels. ``are_times`` says that the user named the column as the time."""
        import pandas as pd

        keys = list(map(_key, self.names))
        if "day" in keys and "month" in keys:
            index = self._calendar(keys)
        elif len(keys) == 2 and keys[1] in _CLOCKS and not looks_numeric(self.cells[1][0]):
            days = without_zone(self._single(0, True)).astype(str) if self._is_plain_day() else self.cells[0]
            index = self._read([f"{day} {time}".strip() for day, time in zip(days, self.cells[1], strict=True)], 0)
        else:
            index = self._single(0, are_times or keys[0] in _TIMES)
        for k, key in enumerate(keys):
            if k and (key in _SECONDS or (key in _CLOCKS and looks_numeric(self.cells[k][0]))):
                index = self._with_clock(index, k, _SECONDS.get(key, _DAY))
        return index.rename("time" if isinstance(index, pd.DatetimeIndex) else self.names[-1].casefold() or None)

    def _is_plain_day(self) -> bool:
        """Whether the dates come from a spreadsheet, as numbers or with a time of 00:00."""
        return looks_numeric(self.cells[0][0]) or ":" in self.cells[0][0]

    def _read(self, cells: Sequence[str], k: int) -> pd.Index:
        dayfirst = self.dayfirst
        if dayfirst is None and (order := re.search(r"dd\Wmm|mm\Wdd", self.names[k].casefold())):
            dayfirst = order[0].startswith("d")
        return read_labels(cells, self.lines, self.names[k], dayfirst)

    def _single(self, k: int, may_be_coded: bool) -> pd.Index:
        import pandas as pd

        index, name = self._read(self.cells[k], k), self.names[k]
        if not may_be_coded or index.dtype.kind not in "if":
            return index
        values = index.to_numpy()
        low, high, whole = values.min(), values.max(), index.dtype.kind == "i"
        # Whole numbers under "time" may as well be seconds.
        if _SERIAL[0] <= low and high <= _SERIAL[1] and not (whole and _key(name) in _CLOCKS):
            self.note(f"The table's column {name!r} is read as Excel's serial dates.")
            return pd.Timestamp("1899-12-30") + _durations(values * _DAY)
        if _UNIX[0] <= low and high <= _UNIX[1]:
            self.note(f"The table's column {name!r} is read as Unix time, in UTC.")
            return pd.to_datetime(values, unit="s", utc=True)
        if _DIGITS[0] <= low and high <= _DIGITS[1] and whole:
            return self._read([f"{day // 10000}-{day // 100 % 100:02}-{day % 100:02}" for day in values], k)
        return index

    def _calendar(self, keys: list[str]) -> pd.Index:
        months, days = (self._numbers(keys.index(key), 31) for key in ("month", "day"))
        if "year" in keys:
            years = self._numbers(keys.index("year"), 9999)
        else:
            years = np.full(len(days), 2000 if ((months == 2) & (days == 29)).any() else 2001)
            self.note(f"The table gives no year, and is put in {years[0]}.")
        dates = [f"{year:04g}-{month:02g}-{day:02g}" for year, month, day in zip(years, months, days, strict=True)]
        return self._read(dates, keys.index("day"))

    def _with_clock(self, days: pd.Index, k: int, seconds: int) -> pd.Index:
        if days.dtype.kind != "M":
            raise self._refusal(0, 0, "is not a date")
        if ":" in self.cells[k][0]:
            return self._read([f"{day:%Y-%m-%d} {time}" for day, time in zip(days, self.cells[k], strict=True)], k)
        if seconds == _DAY and self._numbers(k, 24).max() > 1:  # hours, and not a spreadsheet's parts of a day
            seconds = _SECONDS["hour"]
        return days + _durations(seconds * self._numbers(k, 24 if seconds >= _SECONDS["hour"] else 60))

    def _numbers(self, k: int, most: int) -> np.ndarray:
        for row, cell in enumerate(self.cells[k]):
            if not looks_numeric(cell):
                raise self._refusal(k, row, "is not a number")
        values = self._read(self.cells[k], k).to_numpy()
        if (beyond := (values < 0) | (values > most)).any():
            raise self._refusal(k, int(beyond.argmax()), f"is not from 0 to {most}")
        return values

    def _refusal(self, k: int, row: int, problem: str) -> InputError:
        remedy = "Mend it, or name one column of labels with time (--time-column)."
        return InputError(Fault(problem, remedy, f"line {self.lines[row]}", self.names[k], self.cells[k][row]))


def _key(name: str) -> str:
    return header_key(without_unit(name))


def _durations(seconds: np.ndarray) -> pd.TimedeltaIndex:
    """A part of a day that is written with four decimals misses its minute by up to 4.3 s."""
    import pandas as pd

    minutes = 60 * np.round(seconds / 60)
    on_minutes = (abs(minutes - seconds) < 5).all() and len(set(minutes)) == len(set(seconds))
    return pd.to_timedelta(minutes if on_minutes and (seconds % 1).any() else np.round(seconds), unit="s")
