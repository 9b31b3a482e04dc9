"""Stepping each bus's new power up from 0 by proven pieces, and then proving a power just beyond unsafe."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dispreg.analyses.hosting.flows import Flows
from dispreg.analyses.hosting.margins import Margins
from dispreg.analyses.hosting.new_unit import COLLAPSE, GAP, RESOLUTION_MW
from dispreg.analyses.hosting.proof import Mask, Proof
from dispreg.equations.ports.circuit import Complex
from dispreg.model.affine import Indices, Vector

_MOST_PIECES = 200
_AIM = GAP / 5  # how far to either side of the estimated capacity a step lands
_SHORTEST = GAP / 10  # of the power so far; shorter steps are of no use
_BEYOND = (0.9 * GAP, 0.03, 0.1, 0.3)  # where else the upper end is tried, as shares above the lower
_PAST_THE_NOSE = 1.05


class Search:
    """For each site, ``reached`` is proven safe from 0, and ``beyond`` is the nearest flow seen to break a limit.

    ``degrees`` is the bound on angles that ``upper`` rests on, and inf for none.
    """

    def __init__(
        self, solve: Callable[[Indices, Vector, Complex], Flows], margins: Margins, base: Flows, first_step: Vector
    ) -> None:
        self._solve, self._margins, self._first_step = solve, margins, first_step
        self.reached, self._beyond = (base[np.zeros(len(first_step), dtype=np.intp)] for _ in range(2))
        self._ceiling, self.upper, self.degrees = np.full((3, len(first_step)), np.inf)

    def advance(self, proof: Proof, sites: Indices) -> None:
        self._step_up(proof, sites[~self._is_tight(sites)])
        tight = sites[self._is_tight(sites)]
        self._exclude(proof, tight, self._beyond[tight])
        for share in _BEYOND:
            mw = (1 + share) * (self.reached.mw + 0.9 * RESOLUTION_MW)
            if len(sites := sites[self.upper[sites] > mw[sites]]):
                self._exclude(proof, sites, self._solve(sites, mw[sites], self.reached.voltage[:, sites]))

    def limit(self, site: int) -> str:
        """What is broken first, a little above the lower end. It is empty if nothing is."""
        start, end = self.reached[[site]], self._beyond[[site]]
        if self._ceiling[site] > (mw := _PAST_THE_NOSE * start.mw + RESOLUTION_MW):
            end = self._solve(np.array([site]), mw, start.voltage)
        if not end.settled:
            return COLLAPSE
        before, after = self._margins.at(start.readings), self._margins.at(end.readings)
        shares = np.where(after < 0, before / (before - after), np.inf)
        return self._margins.limits[shares.argmin()].name if np.isfinite(shares).any() else ""

    def _is_tight(self, sites: Indices) -> Mask:
        return self._ceiling[sites] <= (1 + 4 * _AIM) * self.reached.mw[sites] + RESOLUTION_MW / 2

    def _exclude(self, proof: Proof, sites: Indices, flows: Flows) -> None:
        unsafe, degrees = proof.is_unsafe(flows)
        unsafe &= flows.mw < self.upper[sites]
        self.upper[sites[unsafe]], self.degrees[sites[unsafe]] = flows.mw[unsafe], degrees[unsafe]

    def _step_up(self, proof: Proof, sites: Indices) -> None:
        """Each step aims at where the margins would run out, and is shortened while it cannot be proven."""
        reached, ceiling = self.reached, self._ceiling
        longest, growth = self._first_step[sites], np.full(len(sites), 3.0)
        mw = np.minimum(reached.mw[sites] + longest, (1 - _AIM) * ceiling[sites])
        rate = np.zeros((len(reached.voltage), len(sites)), dtype=complex)
        for _ in range(_MOST_PIECES):
            if not len(sites):
                break
            start = reached[sites]
            step = mw - start.mw
            end = self._solve(sites, mw, start.voltage + rate * step)
            before, after = self._margins.at(start.readings), self._margins.at(end.readings)
            broken = end.settled & (after < 0).any(axis=0)
            safe = end.settled & ~broken & (step > 0)
            safe[safe] = proof.is_safe(start[safe], end[safe])
            reached[sites[safe]] = end[safe]
            nearer = broken & (mw < ceiling[sites])
            ceiling[sites[nearer]], self._beyond[sites[nearer]] = mw[nearer], end[nearer]

            shares = np.where(end.settled & (after < before), before / (before - after), np.inf)
            lower, stuck = reached.mw[sites], ~safe & ~broken
            estimate = np.minimum(start.mw + step * shares.min(axis=0, initial=np.inf), ceiling[sites])
            longest = np.select([safe, stuck], [np.maximum(longest, growth * step), step / 3], longest)
            growth = np.where(stuck, 1.2, growth)
            is_near = (estimate <= (1 + 2 * _AIM) * lower + RESOLUTION_MW / 4) & ~stuck
            short = np.minimum(np.maximum((1 - _AIM) * estimate, (lower + estimate) / 2), lower + longest)
            mw = np.where(is_near, (1 + _AIM) * estimate + RESOLUTION_MW / 4, short)
            rate = np.where(end.settled, (end.voltage - start.voltage) / step, rate)
            stalled = stuck & (longest < _SHORTEST * lower + 1e-3 * RESOLUTION_MW)
            going = ~self._is_tight(sites) & ~stalled & (mw < 1e12)
            sites, mw, longest, growth, rate = sites[going], mw[going], longest[going], growth[going], rate[:, going]
