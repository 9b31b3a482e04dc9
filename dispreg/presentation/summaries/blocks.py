"""The parts of a summary, and how a value is written in one. All text in them is plain."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context


@dataclass(frozen=True)
class Table:
    """``caption`` is a sentence that goes above it."""

    header: Sequence[object]
    rows: Sequence[Sequence[object]]
    caption: str = ""

    @classmethod
    def of_columns(cls, columns: Mapping[str, Sequence[object]], caption: str = "") -> Table:
        return cls(list(columns), list(zip(*columns.values(), strict=True)), caption)


Facts = Mapping[str, object]
Block = Facts | Table | str


def printable(text: object) -> str:
    """One line, with control characters spelt out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def cell(value: object) -> str:
    """A value as a table shows it: five digits of a float, and a dash for None or NaN."""
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value + 0.0:.5g}"
    return "-" if value is None else printable(value)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def rounded(value: float, up: bool = False) -> float:
    """A proven bound to five digits, downwards unless ``up``. Noise in the last bits costs no digit."""
    context = Context(prec=5, rounding=ROUND_CEILING if up else ROUND_FLOOR)
    return float(context.create_decimal(f"{value:.12f}"))
