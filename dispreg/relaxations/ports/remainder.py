"""The Taylor model's remainder: how far a true solution is from the polynomials U and J of ``u`` and ``j``.

Where these miss the ports' equations by a defect d, a solution has j - J = -s (u - U) / (u U) + d / U, and
|u - U| <= |Z| |j - J|. Devices that depend on the voltage add to that. The manual's page on ports has the proofs.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from dispreg.equations.ports.brouwer import invariant_radii
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Box, Vector
from dispreg.relaxations.ports.expansion import Expansion
from dispreg.relaxations.ports.law_feedback import LawFeedback
from dispreg.relaxations.ports.polynomials import swing

_MOST_STEPS = 300
_WIDEST = 0.4  # the relative change of a voltage at which a slope changes by as much as its own size
# A voltage error above this many p.u. and this multiple of the laws' own errors is that of their whole range. It is
# true but tells nothing, and would keep a better proof from being tried.
_STALLED = 0.005, 5
_OVERSHOOT = 1.02  # of the search for a bound; a bound that falls by less than this factor is final


class Remainder:
    """Each bound is on |j - J| at every port, over the whole box. It is None where the proof fails.

    ``away`` is a bound on |u - U|, and ``sizes`` are a lower and an upper bound on |u|.
    """

    def __init__(self, expansion: Expansion) -> None:
        self._expansion, self._feeder, ports = expansion, expansion.feeder, expansion.feeder.circuit.ports
        self._lowest, self._highest = expansion.lowest, abs(expansion.u).sum(axis=1)
        self._power = abs(expansion.power).sum(axis=1) + expansion.power_error
        self._missed = expansion.defect / self._lowest
        self._power_laws = ports.devices.power_laws
        self._feedback = LawFeedback(expansion) if ports.general_laws else None

    def of_all(self, low: Vector, high: Vector) -> Vector | None:
        """For every solution whose port voltages are from ``low`` to ``high``."""
        if not (low > 0).all():
            return None
        gains, slope = self._feeder.port_gains, self._slope((low, high))
        missed = self._missed + self._of_general_laws((low, high))
        # The map is linear and positive. If it sends a bound below itself, it contracts, and no solution is beyond.
        error = self._invariant(lambda error: slope * (gains @ error) + missed)
        if error is None:
            return None
        error = self._sharpened(error, (low, high))
        if self._feedback:
            open_loop = self._missed + self._feedback.currents(self._expansion.law_error, self._lowest)
            if (gains @ error).max() > _STALLED[0] + _STALLED[1] * (gains @ open_loop).max():
                return None
        return error

    def of_some(self) -> Vector | None:
        """A solution exists within it, by Brouwer's theorem."""
        error = self._invariant(lambda error: self._mapped_nearby(self._feeder.port_gains @ error))
        if error is None and self._feedback:
            error = self._of_some_in_closed_loop(self._feedback)
        if error is None:
            error = self._of_some_under_load()
        if error is None or not self._feedback:
            return error
        return self._sharpened(error, self._nearby(self._feeder.port_gains @ error))

    def _sharpened(self, error: Vector, sizes: Box) -> Vector:
        """A smaller bound, for every solution within this one."""
        feedback = self._feedback
        delta = feedback.bound(sizes) if feedback else np.zeros(0)
        for _ in range(_MOST_STEPS):
            away = self._feeder.port_gains @ error
            low, high = self._nearby(away)
            sizes = np.maximum(sizes[0], low), np.minimum(sizes[1], high)
            if not (sizes[0] > 0).all():
                break
            mapped, before = self._slope(sizes) * away + self._missed, np.r_[error, delta]
            if feedback:
                delta, moved = feedback.sharpened(np.fmin(delta, feedback.bound(sizes, away)), sizes, away, mapped)
                mapped += feedback.currents(delta, sizes[0])
                port = self._feeder.circuit.ports.general_laws.port
                np.maximum.at(sizes[0], port, self._lowest[port] - moved)
                np.minimum.at(sizes[1], port, self._highest[port] + moved)
            error = np.fmin(error, mapped)
            if (np.r_[error, delta] * _OVERSHOOT >= before).all():
                break
        return error

    def _of_some_in_closed_loop(self, feedback: LawFeedback) -> Vector | None:
        """The same with a slope of each general law built into the network, so that only the slope's change counts.

        The unknowns are the part of j - J beside the laws' ``c delta / u`` at the centre, and each law's ``off_slope``.
        """
        gains, port, loop = self._feeder.port_gains, self._feeder.circuit.ports.general_laws.port, feedback.loop()
        centre = abs(self._expansion.u[:, 0])

        def error_of(others: Vector, off_slope: Vector) -> tuple[Vector, Vector, Vector]:
            rest = (gains @ others)[port]
            delta = loop.delta(off_slope, rest)
            return others + feedback.currents(delta, centre), delta, loop.m(off_slope, rest)

        def mapped(bounds: Vector) -> Vector:
            error, delta, linear_move = error_of(*np.split(bounds, [len(centre)]))
            away = gains @ error
            sizes, curved = self._nearby(away), feedback.curved(away)
            if not (sizes[0] > 0).all():
                return np.full(len(bounds), np.inf)
            others = self._slope(sizes) * away + self._missed + feedback.drifted(delta, sizes[0], away)
            return np.r_[others, feedback.off_slope(loop, linear_move + curved) + abs(loop.slope) * curved]

        bounds = self._invariant(mapped, np.r_[self._missed, self._expansion.law_error])
        return None if bounds is None else error_of(*np.split(bounds, [len(centre)]))[0]

    def _of_some_under_load(self) -> Vector | None:
        """The same for r = j - J + k (u - U) with a fixed slope k, so that only the slope's change counts.

        On a heavily loaded feeder, |Z| adds up effects that cancel between the phases.
        """
        expansion, lowest = self._expansion, self._lowest
        s, u = expansion.power[:, 0], expansion.u[:, 0]
        inverse = swing(expansion.u) / (lowest * abs(u))  # bounds |1/U - 1/u|
        if (inverse * abs(u) > _WIDEST).any():
            return None
        change = (
            abs(s) * inverse * (2 / abs(u) + inverse) + (swing(expansion.power) + expansion.power_error) / lowest**2
        )

        def mapped(gains: Matrix, change: Vector, r: Vector) -> Vector:
            away = gains @ r
            sizes = self._nearby(away)
            if not (sizes[0] > 0).all():
                return np.full(len(r), np.inf)
            slope = change + self._power * away / (sizes[0] * lowest**2) + self._slope_of_power_laws(sizes)
            return slope * away + self._missed + self._of_general_laws(sizes, away)

        for slopes, gains in self._feeder.loaded_gains(s / u**2):
            if (r := self._invariant(partial(mapped, gains, change + abs(s / u**2 - slopes)))) is not None:
                return self._mapped_nearby(gains @ r)
        return None

    def _nearby(self, away: Vector) -> Box:
        return self._lowest - away, self._highest + away

    def _mapped_nearby(self, away: Vector) -> Vector:
        """A bound on |j - J| where u is within ``away`` of U."""
        sizes = self._nearby(away)
        if not (sizes[0] > 0).all():
            return np.full(len(away), np.inf)
        return self._slope(sizes) * away + self._missed + self._of_general_laws(sizes, away)

    def _slope(self, sizes: Box) -> Vector:
        """A Lipschitz constant of each port's current, with its general laws held at their polynomials."""
        return self._power / (sizes[0] * self._lowest) + self._slope_of_power_laws(sizes)

    def _slope_of_power_laws(self, sizes: Box) -> Vector:
        low, high = np.minimum(sizes[0], self._lowest), np.maximum(sizes[1], self._highest)
        return self._power_laws.steepest(low[:, None], high[:, None])[:, 0]

    def _of_general_laws(self, sizes: Box, away: Vector | None = None) -> Vector | float:
        return self._feedback.currents(self._feedback.bound(sizes, away), sizes[0]) if self._feedback else 0.0

    def _invariant(self, mapped: Callable[[Vector], Vector], start: Vector | None = None) -> Vector | None:
        """A bound that the map sends below itself."""
        bound = invariant_radii(mapped, self._missed if start is None else start, _OVERSHOOT)
        return bound if np.isfinite(bound).all() else None
