"""A cell as a bus, a status or a number."""

from __future__ import annotations

import cmath
import re

from dispreg.base.text import SAVE_AS_UTF8, UNDECODED
from dispreg.data import rules
from dispreg.data.rules import BusId
from dispreg.io.readers.branch_table.sheets import Cell
from dispreg.io.readers.spreadsheet.numbers import Numbers, looks_numeric

_BLANKS = frozenset({"", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"})
_DIGITS = r"[\d.,]++(?:[eE][-+]?\d++)?+"
_COMPLEX = re.compile(rf"\(?([-+]?{_DIGITS}) *([-+]) *(?:[ij] *\*? *({_DIGITS})|({_DIGITS}) *\*? *[ij])\)?")
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})([.,]0{1,2}|[.,]0{4,})?")
_CLOSED = ("1", "true", "yes", "on", "closed", "close", "nc", "normally closed", "in service")
_OPEN = ("0", "false", "no", "off", "open", "opened", "tie", "normally open", "out of service")


def is_blank(cell: Cell) -> bool:
    return cell in _BLANKS


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or looks_numeric(cell) or is_complex(cell)


def is_complex(cell: Cell) -> bool:
    return bool(_COMPLEX.fullmatch(cell) if isinstance(cell, str) else cell.imag)


def is_nothing(cell: Cell) -> bool:
    """Whether the cell is blank or zero, and so means the same in any unit."""
    return is_blank(cell) or (bool(re.fullmatch(r"0+([.,]0*)?", cell)) if isinstance(cell, str) else cell == 0)


def real_parts(cell: str) -> list[str]:
    """The text of a real number, or of the two parts of a complex one."""
    match = _COMPLEX.fullmatch(cell)
    return [match[1], match[2] + (match[3] or match[4])] if match else [cell]


def as_number(cell: Cell, numbers: Numbers) -> complex:
    if isinstance(cell, str):
        return complex(*map(numbers, real_parts(cell)))
    if not cmath.isfinite(cell):
        raise ValueError("is not a finite number", "Give a finite number.")
    return complex(cell)


def as_bus(cell: Cell) -> BusId:
    if not isinstance(cell, str):
        return rules.bus_id(cell if cell.imag else cell.real)
    if match := _WHOLE.fullmatch(cell):
        return int(match[1])
    if is_blank(cell):
        raise ValueError("is empty", "Fill it in, or remove the row.")
    if UNDECODED in cell:
        raise ValueError("is in a legacy code page", SAVE_AS_UTF8)
    return cell


def as_closed(cell: Cell) -> bool:
    word = "" if is_blank(cell) else str(as_bus(cell)).casefold()
    if word not in _CLOSED + _OPEN:
        raise ValueError("is not a status", "Give 1 or closed, or else 0 or open.")
    return word in _CLOSED
