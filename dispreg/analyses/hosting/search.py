"""Stepping each bus's new power up from 0 by proven pieces, until a power just beyond is seen to break a limit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dispreg.analyses.hosting.chord import closing_rates
from dispreg.analyses.hosting.flows import Flows
from dispreg.analyses.hosting.new_unit import COLLAPSE, GAP, RESOLUTION_MW
from dispreg.analyses.hosting.proof import HostingProof
from dispreg.base.arrays import Complex, Indices, Mask, Vector
from dispreg.physics.ports.limit_table import LimitTable

# The power flows at some sites, for their MW, from a guess of the ports' voltages, to a tolerance in p.u.
Solver = Callable[[Indices, Vector, Complex, Vector], Flows]

_MOST_ROUNDS = 200
_AIM = GAP / 10  # how far to either side of the estimated capacity a step lands
_SHORTEST = GAP / 10  # of the power so far; shorter steps are of no use
_LONGEST_CHANGE = 0.2  # p.u. at the unit's bus; a longer first piece can seldom be proven
_MOST_PROBES = 3  # power flows that only improve the estimate, before a piece is proven all the same
# A power flow's tolerance, as a share of what the unit changes. It is far below the aim, and finer after a failure.
_ACCURACY, _FINE_ACCURACY = _AIM / 10, _AIM / 1000
_FINEST_TOLERANCE = 1e-12
_PAST_THE_NOSE = 1.05
_VAST_MW = 1e12


class CapacitySearch:
    """For each site, ``reached`` is proven safe from 0, and ``beyond`` is the nearest flow seen to break a limit.

    Each site is a column. ``voltage_per_mw`` and ``readings_per_mw`` are first estimates of what its unit changes.
    """

    def __init__(self, solve: Solver, proof: HostingProof, limits: LimitTable, base: Flows, count: int) -> None:
        self._solve, self._proof, self._limits, self._base = solve, proof, limits, base
        self.reached, self.beyond = base.repeated(count), base.repeated(count)
        self._beyond_mw = np.full(count, np.inf)

    def run(self, voltage_per_mw: Complex, readings_per_mw: Complex) -> None:
        """Each step aims at where the margins would run out, and is shortened while it cannot be proven."""
        sites, slope = np.arange(len(self._beyond_mw)), voltage_per_mw
        longest = _LONGEST_CHANGE / np.maximum(abs(slope).max(axis=0, initial=0), 1 / _VAST_MW)
        mw = np.minimum((1 - _AIM) * self._first_estimate(readings_per_mw, longest), longest)
        probes, has_failed = np.zeros(len(sites), dtype=int), np.zeros(len(sites), dtype=bool)
        for _ in range(_MOST_ROUNDS):
            start = self.reached[sites]
            step = mw - start.mw
            end = self._flows(sites, mw, start.voltage + slope * step, np.where(has_failed, _FINE_ACCURACY, _ACCURACY))
            slope = np.where(end.settled, (end.voltage - start.voltage) / step, slope)
            is_broken = end.breaks_a_limit
            estimate = np.minimum(self._estimate(start, end), np.where(is_broken, mw, self._beyond_mw[sites]))

            has_arrived = _is_near(mw, estimate) | (step >= 0.99 * longest) | (probes >= _MOST_PROBES)
            is_tried = end.settled & ~is_broken & has_arrived
            is_safe = self._extend(sites, start, end, is_tried)
            self._record_broken(sites, end, is_broken)

            is_stuck = ~end.settled | (is_tried & ~is_safe)
            has_failed |= is_stuck
            probes = np.where(is_tried, 0, probes + 1)
            grown = np.maximum(longest, np.where(has_failed, 1.5, 2.0) * step)
            longest = np.select([is_safe, is_stuck], [grown, step / 3], longest)
            lower = self.reached.mw[sites]
            short = np.minimum(np.maximum((1 - _AIM) * estimate, (lower + estimate) / 2), lower + longest)
            mw = np.where(_is_near(lower, estimate) & ~is_stuck, (1 + _AIM) * estimate + RESOLUTION_MW / 4, short)

            has_stalled = is_stuck & (longest < _SHORTEST * lower + 1e-3 * RESOLUTION_MW)
            is_done = self.is_tight[sites] & (self._beyond_mw[sites] <= (1 + 1.5 * _AIM) * estimate + RESOLUTION_MW / 2)
            going = ~is_done & ~has_stalled & (mw < _VAST_MW)
            if not going.any():
                break
            sites, mw, longest, slope = sites[going], mw[going], longest[going], slope[:, going]
            probes, has_failed = probes[going], has_failed[going]

    @property
    def is_tight(self) -> Mask:
        return self._beyond_mw <= (1 + 4 * _AIM) * self.reached.mw + RESOLUTION_MW / 2

    def above(self, sites: Indices, share: float) -> Flows:
        """The flows at this share above what is reached."""
        mw = (1 + share) * (self.reached.mw[sites] + 0.9 * RESOLUTION_MW)
        return self._flows(sites, mw, self.reached.voltage[:, sites], _FINE_ACCURACY)

    def binding_limits(self) -> list[str]:
        """What is broken first, a little above each lower end. It is empty if nothing is."""
        start, end = self.reached, self.beyond
        if len(far := np.flatnonzero(self._beyond_mw > _PAST_THE_NOSE * start.mw + RESOLUTION_MW)):
            end = end.repeated(1).updated(far, self.above(far, _PAST_THE_NOSE - 1))
        entries, sites = np.nonzero(end.margins < 0)
        before, after = start.margins[entries, sites], end.margins[entries, sites]
        latest_first = np.argsort(before / (before - after), kind="stable")[::-1]
        first_broken = dict(zip(sites[latest_first].tolist(), entries[latest_first].tolist(), strict=True))
        names = {site: self._limits.limit(entry).name for site, entry in first_broken.items()}
        return [names.get(site, "") if settled else COLLAPSE for site, settled in enumerate(end.settled)]

    def _flows(self, sites: Indices, mw: Vector, guess: Complex, accuracy: Vector | float) -> Flows:
        change = abs(guess - self._base.voltage).max(axis=0, initial=0)
        return self._solve(sites, mw, guess, np.maximum(accuracy * change, _FINEST_TOLERANCE))

    def _first_estimate(self, readings_per_mw: Complex, mw: Vector) -> Vector:
        start, trial_mw = self.reached, np.minimum(mw / 10, 1e3)
        readings = start.readings + readings_per_mw * trial_mw
        rates = closing_rates(self._limits, start.readings, readings, start.margins, self._limits.margins(readings))
        return np.maximum(trial_mw / rates.max(axis=0, initial=0), RESOLUTION_MW / 4)

    def _estimate(self, start: Flows, end: Flows) -> Vector:
        rates = closing_rates(self._limits, start.readings, end.readings, start.margins, end.margins)
        return np.where(end.settled, start.mw + (end.mw - start.mw) / rates.max(axis=0, initial=0), np.inf)

    def _extend(self, sites: Indices, start: Flows, end: Flows, is_tried: Mask) -> Mask:
        is_safe = is_tried.copy()
        if len(tried := np.flatnonzero(is_tried)):
            is_safe[tried] = self._proof.is_safe(start[tried], end[tried])
            self.reached = self.reached.updated(sites[is_safe], end[np.flatnonzero(is_safe)])
        return is_safe

    def _record_broken(self, sites: Indices, flows: Flows, is_broken: Mask) -> None:
        if len(nearer := np.flatnonzero(is_broken & (flows.mw < self._beyond_mw[sites]))):
            self._beyond_mw[sites[nearer]] = flows.mw[nearer]
            self.beyond = self.beyond.updated(sites[nearer], flows[nearer])


def _is_near(mw: Vector, estimate: Vector) -> Mask:
    return estimate <= (1 + 2 * _AIM) * mw + RESOLUTION_MW / 4
