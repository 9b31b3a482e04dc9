"""Telling a table from what stands around it: metadata above, and totals or a legend below."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

from dispreg.io.readers.series.labels import SUMMARIES, is_date
from dispreg.io.readers.series.names import header_key, stated_unit
from dispreg.io.readers.spreadsheet.numbers import looks_numeric
from dispreg.io.readers.spreadsheet.rows import REMARK, Row

_OTHER_UNIT = re.compile(r"[(\[]\D.*[)\]]|°C|m/s|W/m[2²]|k?[VA]")
_MOST_ROWS_ABOVE = 500


def header_row(rows: Sequence[Row], known: set[str]) -> int | None:
    """The position of the header among the rows.

    Metadata may hold a ``known`` name too, so of the rows with such a name the one with most data below it wins. With
    no such row, the header is the row of text above the most numbers.
    """
    top = [cells for _, cells in rows[: min(len(rows) - 1, _MOST_ROWS_ABOVE)]]
    named = [k for k, cells in enumerate(top) if any(header_key(uncommented(cell)) in known for cell in cells)]
    texts = [k for k, cells in enumerate(top) if not _is_data(cells)]
    if named:
        # A header that is repeated further down starts no table of its own, or the rows above it would be lost.
        firsts = {tuple(top[k]): k for k in reversed(named) if k in texts}
        starts = sorted(firsts.values()) or named[:1]
    else:
        starts = [k for k in texts if _is_data(rows[k + 1][1]) and not (len(top[k]) == 1 < len(rows[k + 1][1]))]
        starts = [k - 1 if k - 1 in texts and is_units(top[k]) else k for k in starts]
    if not starts:
        return None
    start = max(((end - k) * (1 if named else len(top[k])), k) for k, end in pairwise([*starts, len(rows)]))[1]
    # Text among rows of numbers is a faulty row.
    above = top[start - 1] if start else []
    return start if named or len(above) != len(top[start]) or not all(map(_is_value, above)) else None


def is_units(cells: Sequence[str]) -> bool:
    """Whether the row under a header holds its units."""
    units = (cell for cell in cells if stated_unit(cell) == cell or _OTHER_UNIT.fullmatch(cell))
    blank = not cells[0] and set(cells) == {"", "-"}
    return (blank or any(units)) and not any(map(_is_value, cells))


def footer_length(body: Sequence[Row]) -> int:
    """How many of the last rows are no data: a legend that is set apart, or a total below rows that have times."""
    end = len(body)
    by_value = bool(body) and _is_value(body[0][1][0])
    for k in range(len(body) - 1, 0, -1):
        line, cells = body[k]
        if not _is_text(cells[:1] if by_value else cells):
            break
        if _is_text(cells) and (line > body[k - 1][0] + 1 or REMARK.match(cells[0])):
            end = k
    last = end - 1
    while last > 0 and body[last][1][0].casefold().rstrip(":") in SUMMARIES:
        last -= 1
    return len(body) - (last + 1 if by_value else end)


def uncommented(name: str) -> str:
    return name.removeprefix("# ")


def _is_data(cells: Sequence[str]) -> bool:
    return any(map(looks_numeric, cells))


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or is_date(cell)


def _is_text(cells: Sequence[str]) -> bool:
    return cells[0].startswith("# ") or not any(map(_is_value, cells))
