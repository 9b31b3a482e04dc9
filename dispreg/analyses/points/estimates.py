"""Volumes and shares from judged points, on a grid or scattered."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Mask, Vector

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Estimate:
    """A value, its standard error and its interval. Undecided points count half, and widen the interval."""

    value: float
    std_error: float
    low: float
    high: float

    def scaled(self, factor: float, offset: float = 0.0) -> Estimate:
        value, low, high = (offset + factor * number for number in (self.value, self.low, self.high))
        return Estimate(value, factor * self.std_error, low, high)

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return f"{self.value:.4g} ({self.low:.4g} to {self.high:.4g})"


UNKNOWN = Estimate(math.nan, math.nan, math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class Scatter:
    """Points spread evenly over a set of volume ``most``, of which a part of volume ``least`` is known to be feasible.

    Only the points in the ``gap`` between the two bear on the volume. Intervals are Clopper and Pearson's.
    """

    least: float
    most: float
    gap: Mask

    def volume(self, feasible: Mask, undecided: Mask) -> Estimate:
        hits, open_, count = (int(mask[self.gap].sum()) for mask in (feasible, undecided, self.gap))
        share = _proportion((hits, count), (hits + open_, count))
        return share.scaled(max(self.most - self.least, 0), self.least)

    def share(self, chosen: Mask, feasible: Mask, undecided: Mask) -> Estimate:
        """Of the feasible set, the part that is ``chosen``."""
        hits, count = int((feasible & chosen).sum()), int(feasible.sum())
        for_, against = int((undecided & chosen).sum()), int((undecided & ~chosen).sum())
        return _proportion((hits, count + against), (hits + for_, count + for_)) if count else UNKNOWN


@dataclass(frozen=True, eq=False)
class Lattice:
    """The nodes of a grid over a box. The feasible volume is known to lie between ``least`` and ``most``.

    An interval runs from the cells whose corners are all feasible to those with any corner that may be.
    """

    shape: tuple[int, ...]
    box_volume: float
    least: float
    most: float

    def volume(self, feasible: Mask, undecided: Mask) -> Estimate:
        ends = self._measure(feasible, undecided) * self.box_volume
        return _bracket(*ends.clip(self.least, max(self.least, self.most)))

    def share(self, chosen: Mask, feasible: Mask, undecided: Mask) -> Estimate:
        """Of the feasible set, the part that is ``chosen``."""
        if not feasible.any():
            return UNKNOWN
        part, rest = (self._measure(feasible & mask, undecided & mask) for mask in (chosen, ~chosen))
        return _bracket(*(part / np.maximum(part + rest[::-1], 1e-300)))

    def _measure(self, feasible: Mask, undecided: Mask) -> Vector:
        """As shares of the box: the low end, the trapezoidal estimate and the high end."""
        corners = (feasible + 0.5 * undecided).reshape(self.shape)
        for _ in self.shape:
            corners = np.moveaxis((corners[1:] + corners[:-1]) / 2, 0, -1)
        return np.array([(corners == 1).mean(), corners.mean(), (corners > 0).mean()])


def _bracket(low: float, value: float, high: float) -> Estimate:
    """A grid's error is not random. The standard error is that of a value spread evenly over the interval."""
    return Estimate(float(value), float(high - low) / math.sqrt(12), float(low), float(high))


def _proportion(worst: tuple[int, int], best: tuple[int, int]) -> Estimate:
    """A binomial proportion. ``worst`` and ``best`` are (hits, count) with undecided points as misses, and as hits."""
    from scipy.stats import binomtest

    if not worst[1]:
        return _bracket(0, 0.5, 1)
    low = binomtest(*worst).proportion_ci(CONFIDENCE).low
    high = binomtest(*best).proportion_ci(CONFIDENCE).high
    least, most = worst[0] / worst[1], best[0] / best[1]
    value, count = (least + most) / 2, min(worst[1], best[1])
    smoothed = (value * count + 1) / (count + 2)  # so that no hit, or no miss, does not claim a zero error
    error = math.sqrt(smoothed * (1 - smoothed) / count) + (most - least) / 2
    return Estimate(value, error, float(low), float(high))
