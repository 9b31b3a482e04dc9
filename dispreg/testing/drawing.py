"""Hypothesis, which is optional, and the small strategies that the others are built from."""

from __future__ import annotations

from functools import cache

try:
    import hypothesis
    from hypothesis import strategies as st
except ImportError as error:
    raise ImportError("this part of dispreg.testing needs Hypothesis. Install the extra: dispreg[testing]") from error

__all__ = ["hundredths", "hypothesis", "one_in", "st"]


@cache
def hundredths(low: float, high: float, simplest: float = 0.0) -> st.SearchStrategy[float]:
    """Numbers that are easy to read in a failing example. They shrink to ``simplest``."""
    steps = st.integers(round(100 * (low - simplest)), round(100 * (high - simplest)))
    return steps.map(lambda step: round(simplest + step / 100, 2))


@cache
def one_in(count: int) -> st.SearchStrategy[bool]:
    """True about once in ``count`` draws. It shrinks to False."""
    return st.integers(1, count).map(lambda drawn: drawn == count)
