"""Tables of numbers with a time or label column, as people save them and as profiles are published."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.errors import Fault, InputError, suggest
from dispreg.base.text import reading
from dispreg.io.readers.series.cells import FileCells, FrameCells
from dispreg.io.readers.series.columns import ColumnMap, Columns
from dispreg.io.readers.series.label_columns import label_columns
from dispreg.io.readers.series.labels import without_zone
from dispreg.io.readers.series.names import Names, header_key
from dispreg.io.readers.series.span import averaged, interval_length, rows_within, shortest_spacing

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    source: Any,
    names: Iterable[str] | None = None,
    *,
    columns: ColumnMap | None = None,
    time: str | None = None,
    start: Any = None,
    end: Any = None,
    resample: Any = None,
    sheet: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """A CSV or Excel file, DataFrame or DataArray as finite floats, indexed by its times or labels if it has any.

    The result has those of ``names`` that ``columns`` maps or that head a column, in their own spelling and order.
    Its ``attrs["notes"]`` say what was assumed or left out, and its other attributes what is known of its times. The
    options are those of `sweep`.
    """
    import pandas as pd

    if decimal not in (None, ".", ","):
        raise InputError(Fault("is not a decimal mark", 'Give "." or ",".', field="decimal", value=decimal))
    chooser = Columns(None if names is None else list(names), columns)
    is_file, notes = isinstance(source, str | os.PathLike), list[str]()
    if sheet is not None and not is_file:
        raise InputError(Fault("is given, but the table is not a file", "Leave it out.", field="sheet", value=sheet))
    with reading(source) if is_file else nullcontext():
        known = chooser.keys | ({header_key(time)} if time else set())
        cells = FileCells(source, known, sheet, decimal, notes.append) if is_file else FrameCells(source, known)
        numeric = set(filter(cells.holds_numbers, range(len(cells.header))))
        labels = _labels(cells, chooser.wanted(cells.header), numeric, time)
        header = {k: name for k, name in enumerate(cells.header) if k not in labels}
        sources = chooser.sources(header, cells.units, numeric, notes.append)
        needs_times = time is not None or (not is_file and any(one is not None for one in (start, end, resample)))
        written = cells.index(labels, dayfirst, notes.append, are_times=needs_times)
        index = without_zone(written)
        rows = rows_within(index, start, end, notes.append)
        used = sorted({one.column for one in sources.values()})
        numbers = dict(zip(used, cells.numbers(used, rows).T, strict=True))
        values = {name: _scaled(numbers[one.column], one.factor, name) for name, one in sources.items()}
        table = pd.DataFrame(values, index if len(rows) == len(index) else index[rows])
        if table.index.dtype.kind == "M" and (repeated := table.index[table.index.duplicated()]).size:
            notes.append(f"{repeated.size} rows of the table repeat an earlier time, first {repeated[0]}.")
        if resample is not None:
            table = averaged(table, resample, notes.append)
    table.attrs = {"notes": tuple(notes), "utc": index is not written, "spacing_s": shortest_spacing(index)}
    table.attrs["resampled_s"] = None if resample is None else interval_length(resample).total_seconds()
    return table


def _labels(cells: FileCells | FrameCells, wanted: set[int], numeric: set[int], time: str | None) -> list[int]:
    if time is not None:
        if not (fits := Names(cells.header).fitting(time)):
            raise InputError(Fault("is not a column", suggest(time, cells.header), field="time", value=time))
        return [cells.header.index(fits[0])]
    if isinstance(cells, FrameCells) and cells.has_times:
        return []
    return label_columns(cells.header, cells.first, wanted, numeric)


def _scaled(values: np.ndarray, factor: float, name: str) -> np.ndarray:
    """The values times the factor, rounded to 15 digits. Otherwise 700 kW would exceed a capacity of 0.7 MW."""
    if factor == 1:
        return values
    scaled = np.array([float(f"{factor * value:.15g}") for value in values.tolist()])
    if not np.isfinite(scaled).all():
        raise InputError(Fault(f"is too large with the factor {factor:g}", "Check the factor.", field=name))
    return scaled + 0.0
