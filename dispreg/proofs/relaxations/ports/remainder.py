"""The Taylor model's remainder: how far a true solution is from the polynomials U and J of ``u`` and ``j``.

Where these miss the ports' equations by a defect d, a solution has j - J = -s (u - U) / (u U) + d / U, and
|u - U| <= |Z| |j - J|. Devices that depend on the voltage add to that. The manual's page on ports has the proofs.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from dispreg.base.arrays import Box, Matrix, Vector
from dispreg.physics.ports.brouwer import invariant_radii
from dispreg.proofs.relaxations.ports.expansion import Expansion
from dispreg.proofs.relaxations.ports.law_feedback import ClosedLoop, LawFeedback
from dispreg.proofs.relaxations.ports.polynomials import variation

_MOST_STEPS = 300
_WIDEST = 0.4  # the relative change of a voltage at which a slope changes by as much as its own size
_OVERSHOOT = 1.02  # of the search for a bound; a bound that falls by less than this factor is final
_LIKE_SLOPES = 0.2  # relative; a closed loop is built anew once the middle of a law's slopes has moved by more
# A voltage error above this many p.u. plus this multiple of the polynomials' own is that of a law's whole range. It is
# true but tells nothing, and would keep a better proof from being tried.
_STALLED = 0.005, 8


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
        self._laws = LawFeedback(expansion) if ports.general_laws else None

    def of_all(self, low: Vector, high: Vector) -> Vector | None:
        """A bound that holds for every solution whose port voltages are from ``low`` to ``high``."""
        if not (low > 0).all():
            return None
        gains, slope = self._feeder.port_gains, self._slope((low, high))
        missed = self._missed + self._of_general_laws((low, high))
        # The map is linear and positive. If it sends a bound below itself, it contracts, and no solution is beyond.
        if (error := self._invariant(lambda error: slope * (gains @ error) + missed)) is None:
            return None
        if self._laws:
            return self._unless_stalled(self._laws, gains @ error, (low, high))
        for _ in range(_MOST_STEPS):
            away, before = gains @ error, error
            low, high = np.maximum(low, self._lowest - away), np.minimum(high, self._highest + away)
            error = np.minimum(error, self._slope((low, high)) * away + self._missed)
            if (error * _OVERSHOOT > before).all():
                break
        return error

    def of_some(self) -> Vector | None:
        """A bound within which some solution exists, by Brouwer's theorem."""
        if self._laws and (error := self._of_some_in_closed_loop(self._laws)) is not None:
            return error
        error = self._invariant(lambda error: self._mapped_nearby(self._feeder.port_gains @ error))
        if not self._laws:
            return self._of_some_under_load() if error is None else error
        if error is None:
            return None
        away = self._feeder.port_gains @ error
        return self._unless_stalled(self._laws, away, self._nearby(away))

    def split(self, error: Vector) -> tuple[Vector, Vector] | None:
        """Within this error: bounds on each general law's delta, and on j - J less ``c delta / u`` at the centre."""
        away = self._feeder.port_gains @ error
        if not self._laws or not (away < self._lowest).all():
            return None
        away, sizes, delta = self._sharpened(self._laws, away, self._nearby(away))
        return delta, self._slope(sizes) * away + self._missed + self._laws.drifted(delta, sizes[0], away)

    def _of_some_under_load(self) -> Vector | None:
        """`of_some` for r = j - J + k (u - U) with a fixed slope k, so that only the slope's change counts.

        On a heavily loaded feeder, |Z| adds up effects that cancel between the phases.
        """
        u = self._expansion.u
        if (variation(u) > _WIDEST * self._lowest).any():
            return None
        at_centre = self._expansion.power[:, 0] / u[:, 0] ** 2

        def mapped(gains: Matrix, other_slope: Vector, r: Vector) -> Vector:
            away = gains @ r
            return self._beyond_first_order(away, self._nearby(away)) + other_slope * away

        for slopes, gains in self._feeder.loaded_gains(at_centre):
            if (r := self._invariant(partial(mapped, gains, np.abs(at_centre - slopes)))) is not None:
                return self._mapped_nearby(gains @ r)
        return None

    def _of_some_in_closed_loop(self, laws: LawFeedback) -> Vector | None:
        """`_of_some_under_load` with the middle of each general law's slopes built in too."""
        try:
            loop = ClosedLoop(self._expansion, np.mean(laws.slopes(0), axis=0))
        except RuntimeError:
            return None

        def mapped(causes: Vector) -> Vector:
            away, m, delta = loop.answer(causes)
            sizes, curved = self._nearby(away), laws.curved(away)
            rest = self._beyond_first_order(away, sizes) + laws.drifted(delta, sizes[0], away)
            return np.r_[rest, laws.off_slope(loop, m + curved, curved)]

        if (causes := self._invariant(mapped, np.r_[self._missed, self._expansion.law_error])) is None:
            return None
        away, _, delta = loop.answer(causes)
        sizes = self._nearby(away)
        return self._slope(sizes) * away + self._missed + laws.currents(delta, sizes[0])

    def _unless_stalled(self, laws: LawFeedback, away: Vector, sizes: Box) -> Vector | None:
        """The bound for every solution within ``away`` and ``sizes``, if it tells anything."""
        away, sizes, delta = self._sharpened(laws, away, sizes)
        error = self._slope(sizes) * away + self._missed + laws.currents(delta, sizes[0])
        own = self._missed + laws.currents(self._expansion.law_error, self._lowest)
        reached, expected = (self._feeder.port_gains @ np.c_[error, own]).max(axis=0)
        return error if reached <= _STALLED[0] + _STALLED[1] * expected else None

    def _sharpened(self, laws: LawFeedback, away: Vector, sizes: Box) -> tuple[Vector, Box, Vector]:
        """Smaller bounds for the same solutions, and one on delta. Each step's bounds hold, and give the next."""
        moved, delta, loop = np.minimum(away[laws.port], laws.farthest(sizes)), laws.bound(sizes), None
        for _ in range(_MOST_STEPS):
            before, middle = np.r_[away, moved, delta], np.mean(laws.slopes(moved), axis=0)
            if loop is None or not np.allclose(middle, loop.slope, rtol=_LIKE_SLOPES):
                with suppress(RuntimeError):
                    loop = ClosedLoop(self._expansion, middle)
            if loop is not None:
                curved = laws.curved(away)
                rest = self._beyond_first_order(away, sizes) + laws.drifted(delta, sizes[0], away)
                by_loop, m, by_slope = loop.answer(np.r_[rest, laws.off_slope(loop, moved, curved)])
                away, moved, delta = np.fmin(away, by_loop), np.fmin(moved, m + curved), np.fmin(delta, by_slope)
            low, high = np.maximum(sizes[0], self._lowest - away), np.minimum(sizes[1], self._highest + away)
            np.maximum.at(low, laws.port, self._lowest[laws.port] - moved)
            np.minimum.at(high, laws.port, self._highest[laws.port] + moved)
            sizes, delta = (low, high), np.fmin(delta, laws.bound((low, high), moved))
            error = self._slope(sizes) * away + self._missed + laws.currents(delta, low)
            away = np.fmin(away, self._feeder.port_gains @ error)
            moved = np.minimum(moved, away[laws.port])
            if (np.r_[away, moved, delta] * _OVERSHOOT >= before).all():
                break
        return away, sizes, delta

    def _nearby(self, away: Vector) -> Box:
        return self._lowest - away, self._highest + away

    def _mapped_nearby(self, away: Vector) -> Vector:
        """A bound on |j - J| where u is within ``away`` of U."""
        sizes = self._nearby(away)
        if not (sizes[0] > 0).all():
            return np.full(len(away), np.inf)
        return self._slope(sizes) * away + self._missed + self._of_general_laws(sizes, away)

    def _beyond_first_order(self, away: Vector, sizes: Box) -> Vector:
        """A bound on |j - J + s (u - U) / u²|, for the s and u at the box's centre. It leaves out the general laws."""
        if not (sizes[0] > 0).all():
            return np.full(len(away), np.inf)
        slope = self._slope_change + self._power * away / (sizes[0] * self._lowest**2)
        return (slope + self._slope_of_power_laws(sizes)) * away + self._missed

    @cached_property
    def _slope_change(self) -> Vector:
        """How far s / U² gets from its value at the centre."""
        expansion, size = self._expansion, abs(self._expansion.u[:, 0])
        inverse = variation(expansion.u) / (self._lowest * size)  # bounds the change of 1 / U
        by_voltage = abs(expansion.power[:, 0]) * inverse * (2 / size + inverse)
        return by_voltage + (variation(expansion.power) + expansion.power_error) / self._lowest**2

    def _slope(self, sizes: Box) -> Vector:
        """A Lipschitz constant of each port's current, with its general laws held at their polynomials."""
        return self._power / (sizes[0] * self._lowest) + self._slope_of_power_laws(sizes)

    def _slope_of_power_laws(self, sizes: Box) -> Vector:
        low, high = np.minimum(sizes[0], self._lowest), np.maximum(sizes[1], self._highest)
        return self._power_laws.steepest(low[:, None], high[:, None])[:, 0]

    def _of_general_laws(self, sizes: Box, away: Vector | None = None) -> Vector | float:
        if not self._laws:
            return 0.0
        moved = None if away is None else away[self._laws.port]
        return self._laws.currents(self._laws.bound(sizes, moved), sizes[0])

    def _invariant(self, mapped: Callable[[Vector], Vector], start: Vector | None = None) -> Vector | None:
        """A bound that the map sends below itself."""
        bound = invariant_radii(mapped, self._missed if start is None else start, _OVERSHOOT)
        return bound if np.isfinite(bound).all() else None
