"""A summary as HTML. Every text is escaped here, and colours are left to the notebook's theme."""

from __future__ import annotations

import base64
import html
from collections.abc import Sequence

from dispreg.presentation.summaries.blocks import Block, Table, cell, is_number

MOST_ROWS = 20
# Notebooks typeset whatever stands between dollars, except within these classes.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"
_CELL = "padding:0.15em 0.7em;text-align:"


def page(title: str, blocks: Sequence[Block], notes: Sequence[str], picture: bytes | None = None) -> str:
    """The picture, a PNG, stands beside the blocks where there is room."""
    body = f'<div style="flex:1 1 26em;min-width:0;overflow-x:auto">{"".join(map(_block, blocks))}</div>'
    if picture:
        source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
        body = f'<img src="{source}" alt="{_text(title)}" style="max-width:100%"/>{body}'
    columns = f'<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:flex-start">{body}</div>'
    return f'<div class="dispreg {_NO_MATHS}"><p><strong>{_text(title)}</strong></p>{columns}{_notes(notes)}</div>'


def _block(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{_text(block)}</p>"
    if isinstance(block, Table):
        return _table(block)
    return _rows([_cell("th", name) + _cell("td", value) for name, value in block.items()])


def _table(table: Table) -> str:
    right = [any(is_number(row[k]) for row in table.rows) for k in range(len(table.header))]
    lines = [("th", table.header), *(("td", row) for row in table.rows[:MOST_ROWS])]
    rows = ["".join(_cell(tag, value, side) for value, side in zip(row, right, strict=True)) for tag, row in lines]
    more = f"And {len(table.rows) - MOST_ROWS} more rows." if len(table.rows) > MOST_ROWS else ""
    return (table.caption and _block(table.caption)) + _rows(rows) + (more and _block(more))


def _rows(rows: Sequence[str]) -> str:
    lines = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<table style="border-collapse:collapse;margin:0 0 0.7em;table-layout:auto">{lines}</table>'


def _cell(tag: str, value: object, right: bool = False) -> str:
    return f'<{tag} style="{_CELL}{"right" if right else "left"}">{_text(value)}</{tag}>'


def _notes(notes: Sequence[str]) -> str:
    """All of them, since any may matter. A long list scrolls."""
    items = "".join(f"<li>{_text(note)}</li>" for note in notes)
    return items and f'<p>Notes:</p><ul style="max-height:14em;overflow-y:auto">{items}</ul>'


def _text(value: object) -> str:
    return html.escape(cell(value))
