"""A proven bound on each limit's worst value over a box, by narrowing down where that value can be."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dispreg.analyses.envelopes.cases import Cases
from dispreg.analyses.envelopes.discs import PortEquations
from dispreg.analyses.envelopes.expansion import Expansion, Quantity, expand
from dispreg.analyses.envelopes.monitored import ALONG, AT_LEAST, AT_MOST, BATCH, Monitored
from dispreg.analyses.envelopes.tightening import MOST_PORTS, is_excluded
from dispreg.equations.ports.circuit import Complex
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Indices, Vector
from dispreg.relaxations.base import Unprovable
from dispreg.solvers.deadline import Deadline

_SECTORS = 8
_MOST_ROUNDS = 24
_MOST_SPLIT = 64  # cases in one round
_CORNERS = 3
# These four are shares of a limit's slack.
_CLEAR = 0.03  # a bound this far within the limit is not refined
_PRECISE = 1e-3  # nor is one this near the linear estimate
_DOUBTFUL = 4e-3  # one this far above it is put to bound tightening, if the network is small enough
_HOPELESS = 0.1  # a case whose estimate is this far beyond the limit is not split
_WORTH_HALVING = 0.125  # the share of the box's influence that one unit must have


@dataclass(frozen=True, eq=False)
class Findings:
    """The cases that are not narrowed further. ``likely`` is where each bound would end if it were refined.

    It has that ``slope`` in each unit, with ``y`` in that ``direction``. A ``doubtful`` bound is far above it.
    """

    limit: Indices
    likely: Vector
    direction: Complex
    slope: Matrix
    doubtful: Cases


class WorstCases:
    """The proof for one box. ``slack`` is the room that each limit has at some point; it sets how far to refine.

    ``findings`` leave out the limits that the box is far from. Raises Unprovable if the proof cannot succeed.
    """

    def __init__(
        self, equations: PortEquations, monitored: Monitored, slack: Vector, lower: Vector, upper: Vector
    ) -> None:
        self._equations, self._monitored, self._slack = equations, monitored, slack
        self._ends = lower[:, None], upper[:, None]
        self._whole = equations.discs((lower + upper)[:, None] / 2, (upper - lower)[:, None] / 2, equations.unloaded)
        if not (self._whole.hold.all() and equations.contracts(self._whole)):
            raise Unprovable("the power flow is not proven to be a contraction")
        self.findings: list[Findings] = []
        self._within = True  # whether all bounds but the doubtful ones keep their limits
        batch = max(BATCH // max(len(lower), len(self._whole.u)), _SECTORS)
        for start in range(0, len(monitored), batch):
            cases = self._first_cases(np.arange(start, min(start + batch, len(monitored))))
            for part in range(0, len(cases), batch):
                self._narrow(cases[np.arange(part, min(part + batch, len(cases)))])

    @property
    def is_hopeful(self) -> bool:
        """Whether no limit is likely to be broken."""
        return all((part.likely <= self._monitored.bound[part.limit]).all() for part in self.findings)

    @property
    def has_doubts(self) -> bool:
        return any(len(part.doubtful) for part in self.findings)

    def is_safe(self, deadline: Deadline) -> bool:
        """Whether every limit is proven to hold throughout the box."""
        if not (self._within and self.is_hopeful):
            return False
        for part in self.findings:
            for number in range(len(part.doubtful)):
                deadline.remaining()
                case, slope = part.doubtful[np.array([number])], part.slope[:, [number]]
                if not is_excluded(self._equations, self._monitored, case, slope, self._whole.u):
                    return False
        return True

    def _first_cases(self, limits: Indices) -> Cases:
        monitored = self._monitored
        y = Quantity(monitored.factors(limits), self._whole)
        value = value_of(monitored, limits, y.centre)
        near = ~(value + 1.5 * y.radius <= monitored.bound[limits])
        limits, kind = limits[near], monitored.kind[limits[near]]
        lower, upper = (np.repeat(end, len(limits), axis=1) for end in self._ends)
        angle = np.where(kind == ALONG, monitored.angle[limits], np.angle(y.centre[near]))
        cases = Cases(limits, lower, upper, angle, np.where(kind == ALONG, 0, np.pi), (value + y.radius)[near])
        cases = cases.meeting(y.centre[near], y.radius[near])[0]
        wide = (kind == AT_MOST) & (cases.turn > np.pi / 6)
        return cases[~wide] + cases[wide].in_sectors(_SECTORS)

    def _narrow(self, cases: Cases) -> None:
        accepted = _DOUBTFUL if len(self._whole.u) <= MOST_PORTS else _HOPELESS
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            cases, possible, direction, expansion = self._bounded(cases)
            limit, slack = self._monitored.bound[cases.limit], self._slack[cases.limit]
            clear, error = cases.bound <= limit - _CLEAR * slack, (cases.bound - expansion.linear) / slack
            wanted = possible & ~clear & (error > _PRECISE) & (rounds_left > 0)
            following, go_on = _narrower(cases, expansion, wanted, expansion.linear < limit + _HOPELESS * slack)
            doubtful = possible & ~go_on & ~clear & ~(error <= accepted)
            settled = possible & ~go_on & ~doubtful
            self._within &= bool((cases.bound <= limit)[settled].all())
            likely = np.where(clear, np.fmin(expansion.linear, cases.bound), cases.bound)
            parts = cases.limit[settled], likely[settled], direction[settled], expansion.slope[:, settled]
            self.findings.append(Findings(*parts, doubtful=cases[np.arange(0)]))
            if doubtful.any():
                self._try_corners(cases[doubtful], expansion.slope[:, doubtful])
            if not len(cases := following):
                break

    def _try_corners(self, cases: Cases, slope: Matrix) -> None:
        """What is likely is then the power flow at the corner to which the slopes lead."""
        unproven = ~(cases.bound <= self._monitored.bound[cases.limit])
        if unproven.any() and len(self._whole.u) > MOST_PORTS:
            raise Unprovable("the bounds are too loose, and the network is too large to tighten them")
        order = np.argsort(~unproven, kind="stable")
        cases, slope = cases[order], slope[:, order]
        for _ in range(_CORNERS):
            corner = np.where(slope > 0, cases.upper, cases.lower)
            at_corner = replace(cases, lower=corner, upper=corner, turn=np.where(cases.turn > 0, np.pi, 0))
            *_, direction, expansion = self._bounded(at_corner)
            slope = expansion.slope
        doubtful = cases[np.arange(unproven.sum())]
        self.findings.append(Findings(cases.limit, expansion.linear, direction, slope, doubtful))

    def _bounded(self, cases: Cases) -> tuple[Cases, NDArray[np.bool_], Complex, Expansion]:
        """The cases with tighter sectors and bounds, and whether ``y`` can lie in each sector at all."""
        centre, half = (cases.lower + cases.upper) / 2, (cases.upper - cases.lower) / 2
        seen: dict[bytes, int] = {}
        places = np.array([seen.setdefault(box.tobytes(), len(seen)) for box in np.r_[centre, half].T])
        distinct = np.unique(places, return_index=True)[1]
        discs = self._equations.discs(centre[:, distinct], half[:, distinct], self._whole.u)
        discs = discs[places] if len(distinct) > 1 else discs
        y, kind = Quantity(self._monitored.factors(cases.limit), discs), self._monitored.kind[cases.limit]
        cases, possible = cases.meeting(y.centre, y.radius)
        direction = np.where(kind == AT_LEAST, -1, 1) * np.exp(1j * cases.angle)
        expansion = expand(self._equations, discs, y, direction, cases.turn, half)
        bound = (expansion.linear + expansion.error) / np.where(kind == AT_MOST, np.cos(cases.turn), 1)
        return replace(cases, bound=np.fmin(cases.bound, bound)), possible, direction, expansion


def value_of(monitored: Monitored, limits: Indices, y: Complex) -> Vector:
    """What must stay below each limit's bound."""
    kind = monitored.kind[limits]
    return np.where(kind == ALONG, (y * np.exp(-1j * monitored.angle[limits])).real, kind * abs(y))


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
