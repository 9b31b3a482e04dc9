"""Choosing the rows from one label to another, and averaging them over longer intervals."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.errors import Fault, InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

_ISO = re.compile(r"\d{4}(-\d\d?(-\d\d?([ T]\d\d?(:\d\d){0,2}(?P<zone> ?(Z|[+-]\d\d:?\d\d))?)?)?)?")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")
_INTERVAL = re.compile(r"(\d+(?:\.\d+)?)? ?(s|sec|second|min|minute|h|hour|d|day|w|week)s?", re.IGNORECASE)
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
# Rows that lie further apart are snapshots, and do not stand for the time between them.
LONGEST_STEP_SECONDS = 3600
_NAME_THE_TIME = "If a column holds the times, name it with time (--time-column)."


def rows_within(index: pd.Index, start: Any, end: Any, note: Callable[[str], None]) -> np.ndarray:
    """The positions from ``start`` to ``end``, both included. An end such as "2030-06" includes all of its month."""
    inside = np.ones(len(index), dtype=bool)
    for key, bound in (("start", start), ("end", end)):
        if bound is not None:
            labels, limit = _comparable(index, key, bound)
            inside &= labels >= limit if key == "start" else labels <= limit
    rows = np.flatnonzero(inside)
    if not len(rows):
        remedy = f"Its rows run from {index[0]} to {index[-1]}."
        raise InputError(Fault("the table has no row from start to end (--start, --end)", remedy))
    if len(rows) < len(index):
        note(f"Of the table's {len(index)} rows, the {len(rows)} from {index[rows[0]]} to {index[rows[-1]]} are used.")
    return rows


def averaged(table: pd.DataFrame, interval: Any, note: Callable[[str], None]) -> pd.DataFrame:
    """The mean of each interval that has rows, labelled by its start. Intervals count from the first midnight."""
    import pandas as pd

    length, clocks = interval_length(interval), clock_times(table.index)
    if clocks is None and table.index.dtype.kind != "M":
        raise InputError(Fault("needs rows that have times", _NAME_THE_TIME, field="resample", value=interval))
    midnight = None if clocks is not None else table.index.min().normalize()
    elapsed = table.index - midnight if clocks is None else clocks
    spacing = pd.Series(elapsed.unique().sort_values()).diff().min()
    if length < spacing:
        problem = f"is shorter than the {spacing.total_seconds() / 60:g} minutes between the table's rows"
        raise InputError(Fault(problem, "Rows are averaged, never made up.", field="resample", value=interval))
    groups = table.groupby(elapsed // length * length, sort=False)
    # Rounding must not lift a mean of values at capacity above it.
    means = groups.mean().clip(groups.min(), groups.max())
    if len(means) < len(table):
        few, most = groups.size().min(), groups.size().max()
        rows = f"{few} to {most}" if few < most else most
        note(f"Each {interval} is the mean of {rows} rows of the table, so peaks within it are not judged.")
    if clocks is None:
        return means.set_axis((midnight + means.index).rename(table.index.name))
    texts = (pd.Timestamp(0) + means.index).strftime("%H:%M:%S" if length.seconds % 60 else "%H:%M")
    return means.set_axis(texts.where(means.index.days == 0, "24:00").rename(table.index.name))


def shortest_spacing(index: pd.Index) -> float:
    """The least number of seconds between two different times. NaN if the labels have no two times."""
    times = index if index.dtype.kind == "M" else clock_times(index)
    if times is None or len(times := times.dropna().unique().sort_values()) < 2:
        return np.nan
    return float((times[1:] - times[:-1]).min().total_seconds())


def _comparable(index: pd.Index, key: str, bound: Any) -> tuple[Any, Any]:
    import pandas as pd

    def refuse(problem: str, remedy: str) -> InputError:
        return InputError(Fault(problem, remedy, field=key, value=bound))

    if index.dtype.kind == "M":
        if (time := _time(bound, key == "end")) is None:
            raise refuse("is not a time", "Write it like 2030-06-01 or 2030-06-01 13:45.")
        return index, time
    if index.dtype.kind in "iuf":
        if pd.isna(number := pd.to_numeric(str(bound), errors="coerce")):
            raise refuse(f"is not a number, as the rows' labels are ({index[0]} to {index[-1]})", _NAME_THE_TIME)
        return index, number
    if (clocks := clock_times(index)) is not None and (limit := clock_times([bound])) is not None:
        return clocks, limit[0]
    if not len(found := np.flatnonzero(index.map(str) == str(bound))):
        raise refuse("is not the label of a row", suggest(bound, index))
    return np.arange(len(index)), found[0 if key == "start" else -1]


def _time(bound: Any, is_end: bool) -> pd.Timestamp | None:
    import pandas as pd

    text = str(bound).strip()
    match = _ISO.fullmatch(text)
    if not match and not isinstance(bound, date | np.datetime64):
        return None
    try:
        exact = isinstance(bound, datetime) or not match or match["zone"] or not is_end
        time = pd.Timestamp(text) if exact else pd.Period(text).end_time
    except (ValueError, OverflowError):
        return None
    return time.tz_convert(None) if time.tz else time


def clock_times(labels: Any) -> pd.TimedeltaIndex | None:
    """The time since midnight, if all labels are times of day."""
    import pandas as pd

    seconds = []
    for label in labels:
        if not (match := _CLOCK.fullmatch(str(label))):
            return None
        seconds.append(3600 * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0))
    return pd.to_timedelta(seconds, unit="s")


def interval_length(interval: Any) -> pd.Timedelta:
    import pandas as pd

    seconds = interval.total_seconds() if isinstance(interval, timedelta) else 0.0
    if match := _INTERVAL.fullmatch(str(interval).strip()):
        seconds = float(match[1] or 1) * _SECONDS[match[2][0].lower()]
    if not 1 <= seconds <= 366 * _SECONDS["d"]:
        remedy = "Write it like 15min, 1h or 1d, from a second to a year."
        raise InputError(Fault("is not an interval", remedy, field="resample", value=interval))
    return pd.Timedelta(seconds=seconds)
