"""The cells of a file and those of a DataFrame, behind one interface."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.errors import Fault, InputError, raise_faults, suggest
from dispreg.base.files import PathLike
from dispreg.base.text import MAX_TEXT_BYTES, decode, read_bytes
from dispreg.io.readers.series.columns import MOST_FAULTS
from dispreg.io.readers.series.label_columns import LabelCells
from dispreg.io.readers.series.layout import Layout, find_layout, layout_of
from dispreg.io.readers.series.names import Names, header_key
from dispreg.io.readers.spreadsheet.numbers import Numbers, looks_numeric
from dispreg.io.readers.spreadsheet.workbook import StoredNumber, is_workbook, read_sheets

if TYPE_CHECKING:
    import pandas as pd

Note = Callable[[str], None]


class FileCells:
    """The cells of a CSV or Excel file. ``known`` has the `header_key` of each expected column name."""

    def __init__(self, path: PathLike, known: set[str], sheet: str | None, decimal: str | None, note: Note) -> None:
        if is_workbook(data := read_bytes(path, MAX_TEXT_BYTES)):
            layout = _sheet_layout(data, known, sheet, note)
        elif sheet is None:
            layout = find_layout(decode(data), known)
        else:
            raise InputError(Fault("is given, but this is not a workbook", "Leave it out.", field="sheet", value=sheet))
        for text in layout.notes:
            note(text)
        self._layout, self._decimal = layout, decimal
        self.header, self.units, self.first = layout.header, layout.units, [cells[0] for cells in layout.columns]

    def holds_numbers(self, column: int) -> bool:
        return any(map(looks_numeric, self._layout.columns[column]))

    def index(self, labels: Sequence[int], dayfirst: bool | None, note: Note, *, are_times: bool) -> pd.Index:
        import pandas as pd

        layout = self._layout
        if not labels:
            return pd.RangeIndex(len(layout.lines))
        names, cells = [layout.header[k] for k in labels], [layout.columns[k] for k in labels]
        return LabelCells(names, cells, layout.lines, dayfirst, note).index(are_times=are_times)

    def numbers(self, columns: Sequence[int], rows: np.ndarray) -> np.ndarray:
        layout = self._layout
        cells = [layout.columns[k] for k in columns]
        typed = (cell for row in zip(*cells, strict=True) for cell in row if not isinstance(cell, StoredNumber))
        number = Numbers(typed, self._decimal, "." if layout.separator == "," else None)
        values, faults = np.zeros((len(rows), len(columns))), []
        for row, column in np.ndindex(values.shape):
            cell = cells[column][rows[row]]
            try:
                values[row, column] = float(cell) if isinstance(cell, StoredNumber) else number(cell)
            except ValueError as error:
                place = f"line {layout.lines[rows[row]]}"
                faults.append(Fault(error.args[0], error.args[-1], place, self.header[columns[column]], cell))
                if len(faults) == MOST_FAULTS:
                    break
        raise_faults(faults)
        return values


class FrameCells:
    """The cells of a DataFrame, a Series, or a DataArray with two dimensions."""

    def __init__(self, source: Any, known: set[str]) -> None:
        self._frame = frame = _as_frame(source, known)
        if frame.empty:
            raise InputError(Fault("the table is empty", "It needs a column of numbers."))
        self.header, self.units = list(map(str, frame.columns)), [""] * frame.shape[1]
        self.first = [self._texts(k, 1)[0] for k in range(frame.shape[1])]

    @property
    def has_times(self) -> bool:
        return self._frame.index.dtype.kind == "M"

    def holds_numbers(self, column: int) -> bool:
        cells = self._frame.iloc[:, column]
        return cells.dtype.kind in "iuf" or any(looks_numeric(str(cell)) for cell in cells)

    def index(self, labels: Sequence[int], dayfirst: bool | None, note: Note, *, are_times: bool) -> pd.Index:
        """Labels in one column stay as they are, unless ``are_times`` asks for them to be read as a file's are."""
        import pandas as pd

        frame, lines = self._frame, range(1, len(self._frame) + 1)
        if len(labels) > 1:
            return LabelCells(
                [self.header[k] for k in labels], list(map(self._texts, labels)), lines, dayfirst, note
            ).index()
        index = pd.Index(frame.iloc[:, labels[0]]) if labels else frame.index
        if isinstance(index, pd.PeriodIndex) and are_times:
            return index.to_timestamp()
        if are_times and index.dtype.kind != "M" and index.nlevels == 1:
            return LabelCells([str(index.name or "")], [list(map(str, index))], lines, dayfirst, note).index()
        return index

    def numbers(self, columns: Sequence[int], rows: np.ndarray) -> np.ndarray:
        import pandas as pd

        frame = self._frame.iloc[rows, list(columns)]
        texts = (cells if cells.dtype.kind in "iuf" else cells.astype(str) for _, cells in frame.items())
        values = np.column_stack([pd.to_numeric(cells, "coerce").to_numpy(float, na_value=np.nan) for cells in texts])
        remedy = "Mend it, or remove the row."
        raise_faults(
            Fault("is not a finite number", remedy, f"row {frame.index[row]}", str(frame.columns[k]), str(cell))
            for row, k in np.argwhere(~np.isfinite(values))[:MOST_FAULTS]
            for cell in [frame.iloc[row, k]]
        )
        return values

    def _texts(self, column: int, count: int | None = None) -> list[str]:
        cells = self._frame.iloc[:count, column]
        return ["" if absent else str(cell) for cell, absent in zip(cells, cells.isna(), strict=True)]


def _as_frame(source: Any, known: set[str]) -> pd.DataFrame:
    import pandas as pd

    if isinstance(source, pd.DataFrame | pd.Series):
        return pd.DataFrame(source)
    if hasattr(source, "dims") and getattr(source, "ndim", 0) == 2:
        # The dimension with most of the names, as a row's label may be one too.
        def likeness(dim: str) -> tuple[bool, int]:
            return dim == "unit", len(known.intersection(map(header_key, source[dim].to_numpy())))

        return source.transpose(..., max(reversed(source.dims), key=likeness)).to_pandas()
    remedy = "Give the path of a CSV or Excel file, a DataFrame, or a DataArray with two dimensions."
    raise InputError(Fault(f"a {type(source).__name__} is not a table", remedy))


def _sheet_layout(data: bytes, known: set[str], sheet: str | None, note: Note) -> Layout:
    """The layout of the named sheet, else of the only sheet with a known name, else of the only filled one."""
    sheets = read_sheets(data)
    if sheet is not None:
        if len(fits := Names(sheets).fitting(sheet)) != 1:
            raise InputError(Fault("is not in the workbook", suggest(sheet, sheets), field="sheet", value=sheet))
    else:
        filled = [name for name, rows in sheets.items() if rows] or list(sheets)[:1]
        fits = [name for name in filled if any(known & set(map(header_key, row)) for _, row in sheets[name][:100])]
        if len(fits := fits or filled) != 1:
            raise InputError(Fault(f"has the sheets {', '.join(fits)}", "Choose one with sheet (--sheet)."))
    if len(sheets) > 1:
        note(f"The table is the sheet {fits[0]!r}.")
    return layout_of(sheets[fits[0]], known, separator="")
