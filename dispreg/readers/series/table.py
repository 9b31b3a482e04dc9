"""Tables of numbers with a time or label column, as people save them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.errors import DispregWarning, Fault, InputError, raise_faults, suggest
from dispreg.readers.series.labels import read_labels
from dispreg.readers.series.layout import Layout, find_layout, header_key
from dispreg.readers.series.numbers import Numbers, looks_numeric
from dispreg.text import MAX_TEXT_BYTES, SAVE_AS_UTF8, UNDECODED, read_text, reading

if TYPE_CHECKING:
    import pandas as pd

_LABEL_NAMES = frozenset(
    {"", "unnamed:0", "time", "date", "datetime", "timestamp", "snapshot", "step", "hour", "period"}
    | {"scenario", "sample", "label", "index", "id"}
)
_MOST_FAULTS = 10


def read_table(
    source: Any, columns: Iterable[str] | None = None, *, decimal: str | None = None, dayfirst: bool | None = None
) -> pd.DataFrame:
    """A CSV file, DataFrame or DataArray as finite floats, indexed by its time or label column if it has one.

    ``columns`` are the names that may occur. Letter case and spacing do not count, and the result has those that the
    table holds, in the spelling and order of ``columns``. ``decimal`` ("." or ",") and ``dayfirst`` settle what a file
    leaves open. Times with a zone become UTC.
    """
    if decimal not in (None, ".", ","):
        raise InputError(Fault("is not a decimal mark", 'Give "." or ",".', field="decimal", value=decimal))
    allowed = None if columns is None else list(columns)
    if not isinstance(source, str | os.PathLike):
        return _from_frame(_as_frame(source, allowed), allowed)
    with reading(source):
        layout = find_layout(read_text(source, MAX_TEXT_BYTES), set(map(header_key, allowed or ())))
        return _from_layout(layout, allowed, decimal, dayfirst)


def _from_layout(layout: Layout, allowed: list[str] | None, decimal: str | None, dayfirst: bool | None) -> pd.DataFrame:
    import pandas as pd

    labels = _label_columns(layout.header, not any(map(looks_numeric, layout.columns[0])), allowed)
    kept = [
        k
        for k, (name, cells) in enumerate(zip(layout.header, layout.columns, strict=True))
        if k not in labels and (any(map(looks_numeric, cells)) or not _is_remark(name, allowed))
    ]
    names = _matched([layout.header[k] for k in kept], allowed)
    cells = list(zip(*(layout.columns[k] for k in kept), strict=True))
    number = Numbers((cell for row in cells for cell in row), decimal, "." if layout.separator == "," else None)
    values, faults = np.zeros((len(cells), len(kept))), []
    for (row, column), _ in np.ndenumerate(values):
        try:
            values[row, column] = number(cells[row][column])
        except InputError as error:
            faults.append(Fault(f"{error}.", "", f"line {layout.lines[row]}", names[column], cells[row][column]))
            if len(faults) == _MOST_FAULTS:
                break
    raise_faults(faults)
    index = None
    if labels:
        joined = [" ".join(parts).strip() for parts in zip(*(layout.columns[k] for k in labels), strict=True)]
        index = read_labels(joined, layout.lines, layout.header[labels[-1]], dayfirst)
        index.name = "time" if isinstance(index, pd.DatetimeIndex) else layout.header[labels[-1]].casefold() or None
    return _ordered(pd.DataFrame(values, index, names), allowed)


def _as_frame(source: Any, allowed: list[str] | None) -> pd.DataFrame:
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        return source
    if hasattr(source, "dims") and getattr(source, "ndim", 0) == 2:
        known = set(map(header_key, allowed or ()))
        named = [dim for dim in source.dims if dim == "unit" or known & set(map(header_key, source[dim].to_numpy()))]
        return source.transpose(..., (named or source.dims)[-1]).to_pandas()
    remedy = "Give the path of a CSV file, a DataFrame, or a DataArray with two dimensions."
    raise InputError(Fault(f"a {type(source).__name__} is not a table", remedy))


def _from_frame(frame: pd.DataFrame, allowed: list[str] | None) -> pd.DataFrame:
    import pandas as pd

    if frame.empty:
        raise InputError(Fault("the table is empty", "It needs a column of numbers."))
    first = frame.iloc[:, 0]
    is_text = isinstance(frame.index, pd.RangeIndex) and first.notna().any() and not _holds_numbers(first)
    if labels := _label_columns(list(map(str, frame.columns)), is_text, allowed):
        frame = frame.set_index([frame.columns[k] for k in labels])
    kept = [_holds_numbers(cells) or not _is_remark(str(name), allowed) for name, cells in frame.items()]
    frame = frame.loc[:, kept]
    names = _matched(list(map(str, frame.columns)), allowed)
    columns = [
        pd.to_numeric(cells if cells.dtype.kind in "iuf" else cells.astype(str), "coerce") for _, cells in frame.items()
    ]
    values = np.column_stack([cells.to_numpy(float, na_value=np.nan) for cells in columns])
    raise_faults(
        Fault("is not a finite number", "Mend it, or remove the row.", f"row {frame.index[row]}", names[k], str(cell))
        for row, k in np.argwhere(~np.isfinite(values))[:_MOST_FAULTS]
        for cell in [frame.iloc[row, k]]
    )
    index = frame.index.tz_convert(None) if getattr(frame.index, "tz", None) else frame.index
    return _ordered(pd.DataFrame(values, index, names), allowed)


def _holds_numbers(cells: pd.Series) -> bool:
    return cells.dtype.kind in "iuf" or any(looks_numeric(str(cell)) for cell in cells)


def _is_remark(name: str, allowed: list[str] | None) -> bool:
    """For a column with no number in it: whether it can be left out, which the user is then told."""
    if allowed is None or header_key(name) in map(header_key, allowed):
        return False
    warnings.warn(f"the column {name!r} holds no numbers, and is left out", DispregWarning, stacklevel=2)
    return True


def _label_columns(header: Sequence[str], first_is_text: bool, allowed: list[str] | None) -> list[int]:
    """One column, or a date and a time. A numeric one needs a telling name, or a misspelt column would be lost."""
    known, keys = set(map(header_key, allowed or ())), list(map(header_key, header))
    named = [k for k, key in enumerate(keys) if key in _LABEL_NAMES and key not in known and (key or k == 0)]
    if {"date", "time"} <= {keys[k] for k in named}:
        return [keys.index("date"), keys.index("time")]
    return named[:1] or ([0] if first_is_text and keys[0] not in known else [])


def _matched(header: list[str], allowed: list[str] | None) -> list[str]:
    if not header:
        raise InputError(Fault("the table has no column of numbers", "Check its separator and its header."))
    names, faults = [], []
    for name in header:
        fits = (
            [name] if allowed is None or name in allowed else [n for n in allowed if header_key(n) == header_key(name)]
        )
        if UNDECODED in name:
            faults.append(Fault(f"the column {name!r} is named in a legacy code page", SAVE_AS_UTF8))
        elif len(fits) != 1 or not name:
            remedy = f"{suggest(name, fits or allowed or ())} A column of labels is called time, step or label."
            faults.append(Fault(f"the column {name!r} is not known", remedy))
        elif fits[0] in names:
            faults.append(Fault(f"the column {fits[0]!r} occurs twice", "Keep one."))
        names += fits[:1]
    raise_faults(faults[:_MOST_FAULTS])
    return names


def _ordered(frame: pd.DataFrame, allowed: list[str] | None) -> pd.DataFrame:
    return frame if allowed is None else frame[[name for name in allowed if name in frame.columns]]
