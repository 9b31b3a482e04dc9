"""A CSV file that a spreadsheet opens as it was meant."""

from __future__ import annotations

import csv
import itertools
import math
from collections.abc import Iterable

from dispreg.base.files import PathLike, atomic_path


def write_csv(path: PathLike, header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    """Text stays text, and NaN is an empty cell."""
    # With the byte-order mark, a spreadsheet reads names as UTF-8.
    with atomic_path(path, ".csv") as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows(map(csv_cell, row) for row in itertools.chain([header], rows))


def csv_cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value
