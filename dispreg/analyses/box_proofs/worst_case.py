"""A proven bound on each limit's worst value over a box, by branch and bound with a monotonicity test.

A unit whose slope has one sign over the whole box is put at its worse end (Hansen and Walster, 2004). The box
then shrinks, and so does the error of the next Taylor model.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from dispreg.analyses.box_proofs.cases import WorstCaseBoxes
from dispreg.analyses.box_proofs.discs import Discs
from dispreg.analyses.box_proofs.expansion import BoxExpansion, Quantity, expand
from dispreg.analyses.box_proofs.parts import MOST_DENSE_PORTS, Part
from dispreg.base.arrays import Complex, Indices, Mask, Matrix, Vector

_SECTORS = 8  # for a current that may flow either way; each then loses at most 8%
_MOST_ROUNDS = 24
_MOST_SPLIT = 64  # cases in one round
_CORNERS = 3  # tries to find a case's worst corner, each by the slopes at the last
_WORTH_HALVING = 0.125  # the share of the box's influence that one unit must have
# The rest are shares of a limit's slack.
_CLEAR = 0.03  # a bound this far within the limit is not refined
PRECISE = 1e-3  # nor is one this near the linear estimate
_DOUBTFUL = 4e-3  # one this far above that estimate is put to bound tightening, if the part is small enough
_HOPELESS = 0.1  # a case whose estimate is this far beyond the limit is not split


@dataclass(frozen=True, eq=False)
class Findings:
    """The cases that are not narrowed further, with the slopes of ``y`` along ``direction`` in each unit.

    ``likely`` is where each bound would end if it were refined. A ``doubtful`` bound is far above that, and needs bound
    tightening. ``recoverable`` is about how much of a bound is due to taking the other streets as a disturbance.
    """

    cases: WorstCaseBoxes
    likely: Vector
    direction: Complex
    slope: Matrix
    doubtful: Mask
    recoverable: Vector

    def __getitem__(self, chosen: Indices | Mask) -> Findings:
        return Findings(self.cases[chosen], *(getattr(self, field.name)[..., chosen] for field in fields(self)[1:]))

    @classmethod
    def joined(cls, parts: list[Findings]) -> Findings:
        arrays = (np.hstack([getattr(part, field.name) for part in parts]) for field in fields(cls)[1:])
        return cls(WorstCaseBoxes.joined([part.cases for part in parts]), *arrays)


class WorstCases:
    """The search in one part of the circuit, over the box from ``lower`` to ``upper`` of all the study's units.

    ``discs`` are the part's for that box, and must contract. ``slack`` is the room that each limit has at some point.
    It sets how far to refine.
    """

    def __init__(self, part: Part, discs: Discs, slack: Vector, lower: Vector, upper: Vector) -> None:
        self._part, self._limits, self._discs, self._slack = part, part.limits, discs, slack
        self._ends = part.own(lower), part.own(upper)

    def of(self, limits: Indices) -> Findings | None:
        """Limits that the box is far from are left out. None if all are."""
        self._gains = self._part.gains(limits)
        cases = self._first_cases(limits)
        found = [one for batch in self._part.batches(len(cases)) for one in self._narrowed(cases[batch])]
        return Findings.joined(found) if found else None

    def _first_cases(self, chosen: Indices) -> WorstCaseBoxes:
        limits, y = self._limits, Quantity(self._gains.factors(chosen), self._discs)
        value = limits.values(chosen, y.centre)
        # A limit that a larger box might reach is kept, so that the next proposal knows of it. Of a street's limits
        # only the most used become rows, so it need not look as far.
        near = ~(value + (1.5 if self._part.others is None else 1.1) * y.radius <= limits.bound[chosen])
        chosen, has_sector = chosen[near], ~limits.on_real_part[chosen[near]]
        lower, upper = (np.repeat(end, len(chosen), axis=1) for end in self._ends)
        sectors = np.angle(y.centre[near]) * has_sector, np.pi * has_sector
        cases = WorstCaseBoxes(chosen, lower, upper, *sectors, (value + y.radius)[near])
        cases = cases.meeting(y.centre[near], y.radius[near])[0]
        wide = (limits.sign[chosen] > 0) & (cases.half_angle > np.pi / 6)
        return WorstCaseBoxes.joined([cases[~wide], cases[wide].in_sectors(_SECTORS)])

    def _narrowed(self, cases: WorstCaseBoxes) -> list[Findings]:
        accepted, found = _DOUBTFUL if len(self._discs.u) <= MOST_DENSE_PORTS else _HOPELESS, []
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            cases, possible, direction, expansion, recoverable = self._bounded(cases)
            limit, slack = self._limits.bound[cases.limit], self._slack[cases.limit]
            clear, error = cases.bound <= limit - _CLEAR * slack, cases.bound - expansion.linear - recoverable
            tolerated, hopeful = (
                np.maximum(PRECISE * slack, recoverable / 2),
                expansion.linear < limit + _HOPELESS * slack,
            )
            wanted = possible & ~clear & (error > tolerated) & (rounds_left > 0)
            following, go_on = _narrower(cases, expansion, wanted, hopeful, tolerated)
            doubtful = ~clear & ~(error <= np.maximum(accepted * slack, recoverable))
            likely = np.where(clear, np.fmin(expansion.linear + expansion.disturbed, cases.bound), cases.bound)
            findings = Findings(cases, likely, direction, expansion.slope, doubtful, recoverable)
            found.append(findings[possible & ~go_on & ~doubtful])
            if (doubtful & possible & ~go_on).any():
                found.append(self._at_worst_corners(findings[doubtful & possible & ~go_on]))
            if not len(cases := following):
                break
        return found

    def _at_worst_corners(self, doubtful: Findings) -> Findings:
        """What is likely is then the power flow at the corner to which the slopes lead."""
        cases, slope = doubtful.cases, doubtful.slope
        for _ in range(_CORNERS):
            corner = np.where(slope > 0, cases.upper, cases.lower)
            at_corner = replace(cases, lower=corner, upper=corner, half_angle=np.where(cases.half_angle > 0, np.pi, 0))
            _, _, direction, expansion, recoverable = self._bounded(at_corner)
            slope = expansion.slope
        likely = expansion.linear + (expansion.error + recoverable - expansion.disturbed) * (recoverable > 0)
        return Findings(cases, likely, direction, slope, ~(cases.bound <= self._limits.bound[cases.limit]), recoverable)

    def _bounded(self, cases: WorstCaseBoxes) -> tuple[WorstCaseBoxes, Mask, Complex, BoxExpansion, Vector]:
        """The cases with tighter sectors and bounds, whether ``y`` can lie in each sector, and what else was found."""
        equations, sign = self._part.equations, self._limits.sign[cases.limit]
        centre, half = (cases.lower + cases.upper) / 2, (cases.upper - cases.lower) / 2
        discs = self._discs
        if (cases.lower != self._ends[0]).any() or (cases.upper != self._ends[1]).any():
            seen: dict[bytes, int] = {}
            places = np.array([seen.setdefault(box.tobytes(), len(seen)) for box in np.r_[centre, half].T])
            distinct = np.unique(places, return_index=True)[1]
            discs = equations.discs(centre[:, distinct], half[:, distinct], discs.u)
            discs = discs[places] if len(distinct) > 1 else discs
        y = Quantity(self._gains.factors(cases.limit), discs)
        cases, possible = cases.meeting(y.centre, y.radius)
        direction = sign * np.exp(1j * cases.angle)
        expansion = expand(equations, discs, y, direction, cases.half_angle, half)
        # Within the sector, |y| is at most its part along the middle over the cosine, and at least that part.
        bound = (expansion.linear + expansion.error) / np.where(sign > 0, np.cos(cases.half_angle), 1)
        recoverable = expansion.disturbed
        if equations.disturbance is not None:
            # The disturbance also keeps the sector wide, which costs the square of the angle.
            radius = equations.disturbance.radius
            moved = radius @ expansion.influence[-len(radius) :]
            recoverable = recoverable + np.fmin(moved**2 / (2 * abs(y.centre)), moved) * (cases.half_angle > 0)
        return replace(cases, bound=np.fmin(cases.bound, bound)), possible, direction, expansion, recoverable


def _narrower(
    cases: WorstCaseBoxes, expansion: BoxExpansion, wanted: Mask, hopeful: Mask, tolerated: Vector
) -> tuple[WorstCaseBoxes, Mask]:
    """The cases that take the place of wanted ones, and which are replaced.

    A unit whose slope has one sign goes to its worse end. If none has, a sector or a unit's range is halved.
    """
    lower = np.where(expansion.slope > expansion.slope_error, cases.upper, cases.lower)
    upper = np.where(expansion.slope < -expansion.slope_error, cases.lower, cases.upper)
    influence = expansion.influence * (cases.upper - cases.lower)
    total = influence.sum(axis=0)
    shrinks = wanted & ((expansion.influence * (upper - lower)).sum(axis=0) < 0.98 * total)
    stalled = wanted & hopeful & ~shrinks
    stalled &= np.cumsum(stalled) <= _MOST_SPLIT
    by_sector = stalled & (cases.bound - expansion.linear > 2 * expansion.error)
    by_unit = stalled & ~by_sector & (influence.max(axis=0) > _WORTH_HALVING * total)
    # Halving a unit gains at most what the slopes can change. The rest of the error is a disturbance's.
    by_unit &= ~((expansion.slope_error * (cases.upper - cases.lower)).sum(axis=0) < tolerated)
    halves = cases[by_sector].in_sectors(2), cases[by_unit].halved(influence.argmax(axis=0)[by_unit])
    return WorstCaseBoxes.joined(
        [replace(cases, lower=lower, upper=upper)[shrinks], *halves]
    ), shrinks | by_sector | by_unit
