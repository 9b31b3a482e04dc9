"""Telling titles, headers and data apart in the rows of a text file or a worksheet."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from dispreg.base.errors import Fault, InputError, listed
from dispreg.io.readers.branch_table.cells import is_blank, is_number
from dispreg.io.readers.branch_table.headers import meanings
from dispreg.io.readers.branch_table.sheets import Cell, Sheet, shown

Row = tuple[int, Sequence[Cell]]

_HEADER_ROWS = 3
_TOTAL = re.compile(r"(grand )?(totals?|sum)( loads?)?:?|合计|总计", re.IGNORECASE)


@dataclass
class _Block:
    header: list[str]
    body: list[Row] = field(default_factory=list)
    passed_over: list[Row] = field(default_factory=list)


def find_sheets(rows: Iterable[Row], name: str, row_title: str, *, is_text: bool) -> list[Sheet]:
    """A sheet for each table, of which several may stand below one another."""
    blocks = [block for block in _blocks(rows) if block.body]
    sheets = []
    for number, block in enumerate(blocks, 1):
        sheet = Sheet(name if len(blocks) == 1 else f"{name} {number}", [line for line, _ in block.body], row_title)
        if is_text:
            _refuse_shifted_cells(block, row_title)
        for k in range(max(len(block.header), *(len(cells) for _, cells in block.body))):
            header, cells = "".join(block.header[k : k + 1]), [row[k] if k < len(row) else "" for _, row in block.body]
            if header or not all(map(is_blank, cells)):
                sheet.add(k + 1, header, cells)
        if block.passed_over:
            texts = [f"{line} ({shown(_filled(cells)[0])!r})" for line, cells in block.passed_over]
            sheet.notes.append(f"Not taken for data: {row_title} {listed(texts)}.")
        sheets.append(sheet)
    return sheets


def _blocks(rows: Iterable[Row]) -> Iterator[_Block]:
    block: _Block | None = None
    texts: list[Row] = []  # since the last row of data
    for line, cells in rows:
        if not (filled := _filled(cells)):
            continue
        if isinstance(filled[0], str) and _TOTAL.fullmatch(filled[0]):
            if block:
                block.passed_over.append((line, cells))
        elif not any(map(is_number, filled)) or (block is None and len(filled) == 1):
            texts.append((line, cells))
        else:
            if block is None or (texts and _starts_anew(block, texts)):
                yield from [block] if block else []
                block = _Block(_header(texts))
            else:
                _take_in(block, texts)
            is_numbering = not (block.header or block.body) and _counts_columns(filled)
            (block.passed_over if is_numbering else block.body).append((line, cells))
            texts = []
    if block:
        # Text below the table is a footnote, unless it has the shape of a row.
        _take_in(block, texts)
        yield block


def _counts_columns(cells: list[Cell]) -> bool:
    """Whether the row is 0, 1, 2 and so on, which pandas writes as the header of unnamed columns."""
    return len(cells) > 2 and all(cell in (k, str(k)) for k, cell in enumerate(cells))


def _starts_anew(block: _Block, texts: list[Row]) -> bool:
    header = _header(texts)
    is_page_break = header == block.header and len(texts) == 1
    return _recognised(header) >= 2 and not is_page_break


def _take_in(block: _Block, texts: list[Row]) -> None:
    """Adds rows of text that lie within a table. Those with several cells count as data, so that no branch is lost."""
    for row in texts:
        if len(_filled(row[1])) == 1:
            block.passed_over.append(row)
        elif _header([row]) != block.header:
            block.body.append(row)


def _header(texts: list[Row]) -> list[str]:
    """The column names. Up to three rows are joined, where that makes more of the names recognisable."""
    rows = [[str(cell) for cell in cells] for _, cells in texts if len(_filled(cells)) > 1][-_HEADER_ROWS:]
    width = max(map(len, rows), default=0)
    choices = [
        [" ".join(" ".join(row[k] for row in rows[start:] if k < len(row)).split()) for k in range(width)]
        for start in reversed(range(len(rows)))
    ]
    return max(choices, key=_recognised, default=[])


def _recognised(header: list[str]) -> float:
    """A score for a header: 1 for each recognised column name, and a half more if it states its unit."""
    return sum(1 + any(found.values()) / 2 for found in map(meanings, header) if found)


def _filled(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if not is_blank(cell)]


def _refuse_shifted_cells(block: _Block, row_title: str) -> None:
    width = len(block.header) or Counter(len(cells) for _, cells in block.body).most_common(1)[0][0]
    for line, cells in block.body:
        if any(map(is_number, cells[width:])):
            problem = f"has {len(cells)} cells, and {'the header' if block.header else 'most rows'} {width}"
            remedy = "Give every row the same columns. With decimal commas, separate the cells by semicolons."
            raise InputError(Fault(problem, remedy, f"{row_title} {line}"))
