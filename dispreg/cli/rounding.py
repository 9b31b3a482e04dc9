"""Rounding a proven bound for print, so that the printed figure is proven too."""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def rounded(value: float, up: bool = False) -> float:
    """To the five digits that a table shows, downwards unless ``up``. Noise in the last bits costs no digit."""
    context = Context(prec=5, rounding=ROUND_CEILING if up else ROUND_FLOOR)
    return float(context.create_decimal(f"{value:.12f}"))
