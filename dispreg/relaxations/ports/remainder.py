"""The proof of how far a true solution is from the polynomials U and J of the ports' voltages and conjugate currents.

Where these miss the ports' equations by a defect d, a solution has j - J = -s (u - U) / (u U) + d / U, and
|u - U| <= |Z| |j - J|. The manual's page on ports has the proofs.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Vector
from dispreg.relaxations.ports.expansion import Expansion
from dispreg.relaxations.ports.polynomials import swing

_MOST_STEPS = 300
_SETTLING = 6  # steps after which the growth of a bound must slow down
_WIDEST = 0.4  # the relative change of a voltage at which a slope changes by as much as its own size
_SLACK = 1.02  # an iteration that overshoots by this factor ends at a bound that can be checked


class Remainder:
    """Each bound is on |j - J| at every port, over the whole box. It is None where the proof fails."""

    def __init__(self, expansion: Expansion) -> None:
        self._expansion, self._feeder = expansion, expansion.feeder
        self._lowest, self._highest = expansion.lowest, abs(expansion.u).sum(axis=1)
        self._power, self._missed = abs(expansion.power).sum(axis=1) + expansion.unseen, expansion.defect / self._lowest

    def of_all(self, low: Vector, high: Vector) -> Vector | None:
        """For every solution whose port voltages are from ``low`` to ``high``."""
        gains = self._feeder.port_gains
        # The map is linear and positive. If it sends a bound below itself, it contracts, and no solution is beyond.
        if (error := self._invariant(lambda error: self._mapped(gains @ error, low, high))) is None:
            return None
        for _ in range(_MOST_STEPS):
            away, before = gains @ error, error
            low, high = np.maximum(low, self._lowest - away), np.minimum(high, self._highest + away)
            if ((error := np.minimum(error, self._mapped(away, low, high))) * _SLACK > before).all():
                break
        return error

    def of_some(self) -> Vector | None:
        """A solution exists within it, by Brouwer's theorem."""
        error = self._invariant(lambda error: self._mapped_nearby(self._feeder.port_gains @ error))
        return self._of_some_under_load() if error is None else error

    def _of_some_under_load(self) -> Vector | None:
        """The same for r = j - J + k (u - U) with a fixed slope k, so that only the slope's change counts.

        On a heavily loaded feeder, |Z| adds up effects that cancel between the phases.
        """
        expansion, lowest = self._expansion, self._lowest
        s, u = expansion.power[:, 0], expansion.u[:, 0]
        inverse = swing(expansion.u) / (lowest * abs(u))  # bounds |1/U - 1/u|
        if (inverse * abs(u) > _WIDEST).any():
            return None
        change = abs(s) * inverse * (2 / abs(u) + inverse) + (swing(expansion.power) + expansion.unseen) / lowest**2

        def mapped(gains: Matrix, change: Vector, r: Vector) -> Vector:
            away = gains @ r
            if not ((low := lowest - away) > 0).all():
                return np.full(len(r), np.inf)
            slope = change + self._power * away / (low * lowest**2) + self._of_loads(low, self._highest + away)
            return slope * away + self._missed

        for slopes, gains in self._feeder.loaded_gains(s / u**2):
            if (r := self._invariant(partial(mapped, gains, change + abs(s / u**2 - slopes)))) is not None:
                return self._mapped_nearby(gains @ r)
        return None

    def _mapped_nearby(self, away: Vector) -> Vector:
        return self._mapped(away, self._lowest - away, self._highest + away)

    def _mapped(self, away: Vector, low: Vector, high: Vector) -> Vector:
        """A bound on |j - J| where u is within ``away`` of U, and |u| is from ``low`` to ``high``."""
        if not (low > 0).all():
            return np.full(len(low), np.inf)
        return (self._power / (low * self._lowest) + self._of_loads(low, high)) * away + self._missed

    def _of_loads(self, low: Vector, high: Vector) -> Vector:
        """The Lipschitz constant of the dependent loads' currents, each c |u|^a / u, from its polar form."""
        ports = self._feeder.circuit.ports
        at, exponent = ports.dependent_port, ports.exponent
        ends = np.array([np.minimum(low, self._lowest), np.maximum(high, self._highest)])[:, at]
        steepest = abs(ports.dependent_power) * np.maximum(abs(exponent - 1), 1) * (ends ** (exponent - 2)).max(axis=0)
        return np.bincount(at, steepest, len(ports)).astype(float)

    def _invariant(self, mapped: Callable[[Vector], Vector]) -> Vector | None:
        """A bound that the map sends below itself."""
        bound, growth = self._missed, np.inf
        for step in range(_MOST_STEPS):
            if ((image := mapped(bound)) < bound).all():
                return bound
            before, growth, bound = growth, (_SLACK * image - bound).sum(), _SLACK * image
            if not np.isfinite(growth) or (step > _SETTLING and growth > before):
                break
        return None
