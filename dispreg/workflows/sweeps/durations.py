"""How long each step of a sweep lasts, as far as its label tells."""

from __future__ import annotations

import numpy as np

from dispreg.io.readers.series.span import LONGEST_STEP_SECONDS, clock_times, shortest_spacing


def durations(labels: np.ndarray, table_spacing: float = np.nan, resampled: float | None = None) -> np.ndarray:
    """In seconds, or NaN. No step outlasts the shortest spacing, so none reaches into a gap or into another step.

    A time that is repeated, as when clocks go back, does not say when its step starts.
    """
    import pandas as pd

    steps = pd.Index(labels)
    times = steps if steps.dtype.kind == "M" else clock_times(steps)
    if times is None:
        return np.full(len(steps), np.nan)
    spacing = np.fmin(table_spacing, shortest_spacing(steps))
    seconds = resampled or (spacing if spacing <= LONGEST_STEP_SECONDS else np.nan)
    return np.where(times.duplicated(keep=False) | times.isna(), np.nan, seconds)
