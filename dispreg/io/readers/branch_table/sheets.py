"""The tables that a file holds, before any column has a meaning."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from dispreg.base.errors import listed

# An empty cell is "".
Cell = str | float | complex


@dataclass(frozen=True, eq=False)
class Column:
    sheet: Sheet = field(repr=False)
    number: int
    header: str
    cells: Sequence[Cell] = field(repr=False)

    def __str__(self) -> str:
        return repr(self.header) if self.header else f"column {self.number}"


@dataclass(eq=False)
class Sheet:
    """A block of rows, or a matrix. ``rows`` are their numbers in the file, and ``row_title`` goes before one.

    ``notes`` hold if the sheet is used. A ``computed`` one has other numbers than those that stand in the file.
    Neither it nor one that a script has ``changed`` is used unless the user names it.
    """

    name: str
    rows: Sequence[int]
    row_title: str
    columns: list[Column] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    usual_decimal: str | None = None
    is_vector: bool = False
    computed: bool = False
    changed: bool = False

    def add(self, number: int, header: str, cells: Sequence[Cell]) -> None:
        self.columns.append(Column(self, number, header, cells))

    def place(self, row: int) -> str:
        return f"{self.row_title} {self.rows[row]}"

    def __str__(self) -> str:
        if self.is_vector:
            return f"{self.name} ({len(self.rows)} values: {listed(list(map(shown, self.columns[0].cells[:4])))})"
        if any(column.header for column in self.columns):
            content = listed([f"{column.number} {column.header!r}" for column in self.columns], 16)
            return f"{self.name} ({len(self.rows)} rows; columns {content})"
        first = listed([shown(column.cells[0]) for column in self.columns], 16)
        return f"{self.name} ({len(self.rows)} rows of {len(self.columns)} columns; the first is {first})"


@dataclass
class Book:
    """``scalars`` are a MATLAB file's single numbers. ``unusable`` says why a name that it has gives no sheet."""

    sheets: list[Sheet]
    scalars: dict[str, Cell] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)

    @property
    def plain_sheets(self) -> list[Sheet]:
        return [sheet for sheet in self.sheets if not (sheet.computed or sheet.changed)]

    def __str__(self) -> str:
        # Matrices first, since a script's many vectors are mostly its results.
        sheets = sorted(self.sheets, key=lambda sheet: (sheet.computed, sheet.is_vector))
        scalars = [f"{name} = {shown(value)}" for name, value in self.scalars.items()]
        return "; ".join(
            [*map(str, sheets[:20]), *filter(None, [listed([s.name for s in sheets[20:]]), listed(scalars)])]
        )


def shown(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell[:40]
    return f"{cell.real:.10g}{cell.imag:+.10g}i" if cell.imag else f"{cell.real:.10g}"
