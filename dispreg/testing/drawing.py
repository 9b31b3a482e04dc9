"""Hypothesis, which is optional, and the small strategies that the others are built from."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache

try:
    import hypothesis
    from hypothesis import strategies as st
except ImportError as error:
    raise ImportError("this part of dispreg.testing needs Hypothesis. Install the extra: dispreg[testing]") from error

__all__ = ["hundredths", "hypothesis", "names", "one_in", "st"]

# Families, blocks and dimensions of the model. As a user's name, each must be only a name.
_BUILT_IN_NAMES = ("capacity", "voltage", "balance", "branch_flow", "rating", "dw_mw", "unit")


@cache
def hundredths(low: float, high: float, simplest: float = 0.0) -> st.SearchStrategy[float]:
    """Numbers that are easy to read in a failing example. They shrink to ``simplest``."""
    steps = st.integers(round(100 * (low - simplest)), round(100 * (high - simplest)))
    return steps.map(lambda step: round(simplest + step / 100, 2))


@cache
def one_in(count: int) -> st.SearchStrategy[bool]:
    """True about once in ``count`` draws. It shrinks to False."""
    return st.integers(1, count).map(lambda drawn: drawn == count)


def names(plain: str, taken: Collection[str] = ()) -> st.SearchStrategy[str]:
    """Mostly ``plain``, and sometimes a name that dispreg itself uses."""
    free = [name for name in _BUILT_IN_NAMES if name not in taken]
    return st.sampled_from([plain] * (len(free) + 1) + free)
