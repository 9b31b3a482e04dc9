"""Numbers as spreadsheets write them, with the decimal mark settled for a whole table at once."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

_SPACED = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # such as 1,234
_OTHER = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"[+-]?(\d+(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d+)?", re.ASCII) for mark in _OTHER}
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{_OTHER[mark]}\d{{3}})+(\{mark}\d*)?") for mark in _OTHER}
# The typographic minus, and the full-width signs and digits of East Asian keyboards.
_TO_ASCII = {ord("\N{MINUS SIGN}"): "-", **{ord(sign) + 0xFEE0: sign for sign in "+-.0123456789"}}
_NAMES = {".": "point", ",": "comma"}


def _bare(text: str) -> str:
    """In ASCII, and without spaces or apostrophes between the thousands."""
    return _SPACED.sub("", text.translate(_TO_ASCII))


def _marks(text: str) -> list[str]:
    """The decimal marks with which the text is a number."""
    return [mark for mark in _OTHER if _PLAIN[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text)]


def looks_numeric(text: str) -> bool:
    return bool(_marks(_bare(text)))


class Numbers:
    """Reads the numbers of one table.

    The decimal mark is ``decimal``, else that of the first cell with only one reading, else the ``usual`` one.
    """

    def __init__(self, cells: Iterable[str], decimal: str | None, usual: str | None) -> None:
        proofs = [(text, marks[0]) for text in map(_bare, cells) if len(marks := _marks(text)) == 1]
        self._mark = decimal or (proofs[0][1] if proofs else usual)
        # Where no cell proves that thousands are grouped, 1.234 among decimal commas may be a slip of the hand.
        self._grouped = decimal is not None or any(_OTHER[mark] in text for text, mark in proofs)

    def __call__(self, cell: str) -> float:
        """Raises ValueError(problem, remedy), as a field's rule does."""
        text, mark = _bare(cell), self._mark or "."
        if not text:
            raise ValueError("is empty", "Fill it in, or remove the row.")
        if _AMBIGUOUS.fullmatch(text) and (self._mark is None or (mark not in text and not self._grouped)):
            readings = f"{text.replace(',', '.')} or {re.sub('[.,]', '', text)}"
            raise ValueError(f"may mean {readings}", "Name the decimal mark with decimal (--decimal).")
        if not (marks := _marks(text)):
            raise ValueError("is not a number", "Write a plain number, with no unit.")
        if mark not in marks:
            raise ValueError(f"lacks the table's decimal {_NAMES[mark]}", "Use one decimal mark throughout.")
        if not math.isfinite(value := float(text.replace(_OTHER[mark], "").replace(",", "."))):
            raise ValueError("is too large", "Write a finite number.")
        return value
