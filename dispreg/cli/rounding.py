"""Rounding a proven bound for print."""

from dispreg.plots.summaries.blocks import rounded

__all__ = ["rounded"]
