"""A proven bound on each limit's worst value over a box, by narrowing down where that value can be."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from dispreg.analyses.envelopes.discs import Discs, PortEquations
from dispreg.analyses.envelopes.expansion import Expansion, Quantity, expand
from dispreg.analyses.envelopes.monitored import ALONG, AT_LEAST, AT_MOST, BATCH, Monitored
from dispreg.formulation.ports.circuit import Complex
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Indices, Vector

_SECTORS = 8
_MOST_ROUNDS = 24
_MOST_SPLIT = 64  # cases in one round
# These three are shares of a limit's slack.
_CLEAR = 0.03  # a bound this far within the limit is not refined
_PRECISE = 1e-3  # nor is one this near the linear estimate
_HOPELESS = 0.1  # and a case whose estimate is this far beyond the limit is not split
_WORTH_HALVING = 0.2  # the share of the box's influence that one unit must have


@dataclass(frozen=True, eq=False)
class Cases:
    """Each limit takes its worst value in one of its cases: in that box, with ``y`` within ``turn`` of ``angle``."""

    limit: Indices
    lower: Matrix
    upper: Matrix
    angle: Vector
    turn: Vector
    bound: Vector

    def __len__(self) -> int:
        return len(self.limit)

    def __getitem__(self, chosen: Indices | NDArray[np.bool_]) -> Cases:
        return Cases(*(getattr(self, field.name)[..., chosen] for field in fields(self)))

    def __add__(self, other: Cases) -> Cases:
        return Cases(*(np.hstack([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))

    def in_sectors(self, count: int) -> Cases:
        parts = self[np.repeat(np.arange(len(self)), count)]
        offsets = np.tile(np.arange(1 - count, count, 2), len(self)) / count
        return replace(parts, angle=parts.angle + offsets * parts.turn, turn=parts.turn / count)

    def halved(self, units: Indices) -> Cases:
        chosen, middle = np.arange(len(self.lower))[:, None] == units, (self.lower + self.upper) / 2
        below = replace(self, upper=np.where(chosen, middle, self.upper))
        return below + replace(self, lower=np.where(chosen, middle, self.lower))


@dataclass(frozen=True, eq=False)
class Findings:
    """For the cases that were not narrowed further. ``likely`` is where the bound would end if it were refined."""

    limit: Indices
    bound: Vector
    likely: Vector
    estimate: Vector
    direction: Complex
    slope: Matrix


class WorstCases:
    """``slack`` is the room that each limit has at some point of the box. It only sets how far to refine."""

    def __init__(self, equations: PortEquations, monitored: Monitored, slack: Vector) -> None:
        self._equations, self._monitored, self._slack = equations, monitored, slack

    def __call__(self, lower: Vector, upper: Vector) -> list[Findings] | None:
        """Limits that the box is far from are left out. None if it is not proven to have a power flow throughout."""
        equations, monitored = self._equations, self._monitored
        lower, upper = lower[:, None], upper[:, None]
        whole = equations.discs((lower + upper) / 2, (upper - lower) / 2, equations.unloaded)
        if not (whole.hold.all() and equations.contracts(whole)):
            return None
        found, batch = [], max(BATCH // max(len(lower), len(whole.u)), _SECTORS)
        for start in range(0, len(monitored), batch):
            cases = self._first_cases(np.arange(start, min(start + batch, len(monitored))), whole, lower, upper)
            for part in range(0, len(cases), batch):
                found += self._narrowed(cases[np.arange(part, min(part + batch, len(cases)))], whole)
        return found

    def _first_cases(self, limits: Indices, whole: Discs, lower: Matrix, upper: Matrix) -> Cases:
        monitored = self._monitored
        y, kind = Quantity(monitored.factors(limits), whole), monitored.kind[limits]
        value = value_of(monitored, limits, y.centre)
        angle = np.where(kind == ALONG, monitored.angle[limits], np.angle(y.centre))
        turn = np.where(kind == ALONG, 0, _seen_within(y))
        near = ~(value + 1.5 * y.radius <= monitored.bound[limits])
        ends = (np.repeat(end, near.sum(), axis=1) for end in (lower, upper))
        cases = Cases(limits[near], *ends, angle[near], turn[near], (value + y.radius)[near])
        wide = (kind[near] == AT_MOST) & (cases.turn > np.pi / 6)
        return cases[~wide] + cases[wide].in_sectors(_SECTORS)

    def _narrowed(self, cases: Cases, whole: Discs) -> list[Findings]:
        found = []
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            cases, possible, direction, expansion = self._bounded(cases, whole)
            limit, slack = self._monitored.bound[cases.limit], self._slack[cases.limit]
            clear = cases.bound <= limit - _CLEAR * slack
            wanted = possible & ~clear & (cases.bound - expansion.linear > _PRECISE * slack) & (rounds_left > 0)
            following, go_on = _narrower(cases, expansion, wanted, expansion.linear < limit + _HOPELESS * slack)
            estimate = np.fmin(expansion.linear, cases.bound)
            parts = cases.limit, cases.bound, np.where(clear, estimate, cases.bound), estimate, direction
            found.append(Findings(*(part[..., possible & ~go_on] for part in (*parts, expansion.slope))))
            if not len(cases := following):
                break
        return found

    def _bounded(self, cases: Cases, whole: Discs) -> tuple[Cases, NDArray[np.bool_], Complex, Expansion]:
        """The cases with tighter sectors and bounds, and whether ``y`` can lie in each sector at all."""
        centre, half = (cases.lower + cases.upper) / 2, (cases.upper - cases.lower) / 2
        seen: dict[bytes, int] = {}
        places = np.array([seen.setdefault(box.tobytes(), len(seen)) for box in np.r_[centre, half].T])
        distinct = np.unique(places, return_index=True)[1]
        discs = self._equations.discs(centre[:, distinct], half[:, distinct], whole.u)
        discs = discs[places] if len(distinct) > 1 else discs
        y, kind = Quantity(self._monitored.factors(cases.limit), discs), self._monitored.kind[cases.limit]
        offset, within = np.angle(y.centre * np.exp(-1j * cases.angle)), _seen_within(y)
        # A sector is the whole circle or less than half of it, so two of them meet in one piece.
        narrows, held = (kind != ALONG) & (within < np.pi), np.where(cases.turn < np.pi, cases.turn, np.inf)
        low = np.where(narrows, np.maximum(-held, offset - within), -cases.turn)
        high = np.where(narrows, np.minimum(held, offset + within), cases.turn)
        angle, turn = cases.angle + (low + high) / 2, (high - low).clip(0) / 2
        direction = np.where(kind == AT_LEAST, -1, 1) * np.exp(1j * angle)
        expansion = expand(self._equations, discs, y, direction, turn, half)
        bound = (expansion.linear + expansion.error) / np.where(kind == AT_MOST, np.cos(turn), 1)
        return (
            replace(cases, angle=angle, turn=turn, bound=np.fmin(cases.bound, bound)),
            low <= high,
            direction,
            expansion,
        )


def value_of(monitored: Monitored, limits: Indices, y: Complex) -> Vector:
    """What must stay below each limit's bound."""
    kind = monitored.kind[limits]
    return np.where(kind == ALONG, (y * np.exp(-1j * monitored.angle[limits])).real, kind * abs(y))


def _seen_within(y: Quantity) -> Vector:
    """The most by which the angle of ``y`` differs from that at the centre."""
    share = y.radius / abs(y.centre)
    return np.where(share < 0.99, np.arcsin(share) + 1e-9, np.pi)


def _narrower(
    cases: Cases, expansion: Expansion, wanted: NDArray[np.bool_], hopeful: NDArray[np.bool_]
) -> tuple[Cases, NDArray[np.bool_]]:
    """The cases that take the place of wanted ones, and which are replaced.

    A unit whose slope has one sign goes to its worse end. If none has, a sector or a unit's range is halved.
    """
    lower = np.where(expansion.slope > expansion.spread, cases.upper, cases.lower)
    upper = np.where(expansion.slope < -expansion.spread, cases.lower, cases.upper)
    influence = expansion.influence * (cases.upper - cases.lower)
    total = influence.sum(axis=0)
    shrinks = wanted & ((expansion.influence * (upper - lower)).sum(axis=0) < 0.98 * total)
    stalled = wanted & hopeful & ~shrinks
    stalled &= np.cumsum(stalled) <= _MOST_SPLIT
    by_sector = stalled & (cases.bound - expansion.linear > 2 * expansion.error)
    by_unit = stalled & ~by_sector & (influence.max(axis=0) > _WORTH_HALVING * total)
    following = replace(cases, lower=lower, upper=upper)[shrinks] + cases[by_sector].in_sectors(2)
    return following + cases[by_unit].halved(influence.argmax(axis=0)[by_unit]), shrinks | by_sector | by_unit
