"""The limits along a chord: the straight line, ``t`` from 0 to 1, between the limited phasors of two power flows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Complex, Mask, Matrix
from dispreg.physics.ports.limit_table import AT_LEAST, AT_MOST, PRODUCT, LimitTable

_EARTHED = 1e-9  # p.u.; a conductor at earth carries no power, whatever its current


@dataclass(frozen=True, eq=False)
class Errors:
    """A bound that varies along a chord: ``(1 - t) at_start + t at_end + 4 t (1 - t) bulge``."""

    at_start: Matrix
    at_end: Matrix
    bulge: Matrix

    @classmethod
    def side_by_side(cls, columns: Matrix) -> Errors:
        return cls(*np.hsplit(columns, 3))

    @property
    def columns(self) -> Matrix:
        return np.hstack([self.at_start, self.at_end, self.bulge])

    @property
    def largest(self) -> Matrix:
        return np.maximum(self.at_start, self.at_end) + self.bulge


def least_size(start: Complex, end: Complex) -> Matrix:
    """A lower bound on ``|y|`` along the chord, since ``|y|² = (1-t) |start|² + t |end|² - t (1-t) |change|²``."""
    return np.sqrt(np.maximum(np.minimum(abs(start), abs(end)) ** 2 - abs(end - start) ** 2 / 4, 0))


def keeps_limits(limits: LimitTable, start: Complex, end: Complex, errors: Errors) -> Mask:
    """For each case, whether every limit holds at all values within ``errors`` of the chord."""
    change, most = np.abs(end - start), np.maximum(np.abs(start), np.abs(end))
    at_start, at_end, bulge = (
        _errors_of_entries(limits, part, most + errors.largest, most)
        for part in (errors.at_start, errors.at_end, errors.bulge)
    )
    # A size is convex along the chord. That helps an upper limit, but a lower limit must allow for the sag.
    lower, rated = limits.forms[AT_LEAST], limits.forms[PRODUCT]
    sag = (change**2 - (abs(end) - abs(start)) ** 2)[limits.first[lower]]
    bulge[lower] += np.maximum(sag, 0) / (8 * limits.bound[lower, None])
    bulge[rated] += change[limits.first[rated]] * change[limits.second[rated]] / 4
    scale = limits.scale[:, None]
    first, last = limits.margins(start) - at_start / scale, limits.margins(end) - at_end / scale
    # (1 - t) first + t last >= 4 t (1 - t) bulge for all t is the same as this. A negative margin gives NaN.
    return np.all(np.sqrt(first) + np.sqrt(last) >= 2 * np.sqrt(bulge / scale), axis=0)


def breaks_limits(limits: LimitTable, readings: Complex, error: Matrix) -> Mask:
    """For each case, whether some limit is broken at all values within ``error`` of the ``readings``."""
    sizes = np.abs(readings)
    return np.any(
        limits.margins(readings) + _errors_of_entries(limits, error, sizes, sizes) / limits.scale[:, None] < 0, axis=0
    )


def may_bind(limits: LimitTable, start: Complex, end: Complex, least_margins: Matrix, error: Matrix) -> Mask:
    """The entries that a quick, cautious test cannot clear in every case. ``error`` is the largest on the chord."""
    slack = error[limits.first]
    lower, rated = limits.forms[AT_LEAST], limits.forms[PRODUCT]
    rows = limits.first[lower]
    slack[lower] += abs(end[rows] - start[rows]) ** 2 / (8 * limits.bound[lower, None])
    slack[rated] = np.inf
    return ~np.all(slack <= least_margins * limits.scale[:, None], axis=1)


def _errors_of_entries(limits: LimitTable, error: Matrix, first_size: Matrix, second_size: Matrix) -> Matrix:
    """The error of each entry's value, from that of the readings. A product needs bounds on its factors' sizes."""
    found, rated = error[limits.first], limits.forms[PRODUCT]
    first, second = limits.first[rated], limits.second[rated]
    found[rated] = error[first] * second_size[second] + error[second] * first_size[first]
    return found


def closing_rates(limits: LimitTable, start: Complex, end: Complex, before: Matrix, after: Matrix) -> Matrix:
    """For each entry, 1 over the ``t`` at which its margin would run out, on the chord or past its end.

    ``before`` and ``after`` are the margins at the two ends. This only guides the search, and proves nothing.
    """
    rates = 1 - after / np.maximum(before, 1e-300)
    # A current that reverses falls before it rises, so its margin is far from linear in t.
    change = end - start
    changes_much = abs(change) > abs(start) / 2
    for form in (limits.forms[AT_MOST], limits.forms[PRODUCT]):
        entries, cases = np.nonzero(changes_much[limits.first[form]])
        entries += form.start
        rows, bound = limits.first[entries], limits.bound[entries]
        if form is limits.forms[PRODUCT]:
            bound = bound / np.maximum(abs(end[limits.second[entries], cases]), _EARTHED)
        y, dy = start[rows, cases], change[rows, cases]
        outward, room = (y * dy.conj()).real, np.maximum(bound**2 - abs(y) ** 2, 1e-9 * bound**2)
        rates[entries, cases] = (outward + np.sqrt(outward**2 + abs(dy) ** 2 * room)) / room  # |y + t dy| = bound
    return rates
