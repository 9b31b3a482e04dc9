"""The proof that one box keeps every limit: street by street first, and on the whole circuit for what is left."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dispreg.analyses.box_proofs.parts import MOST_DENSE_PORTS, Part, Parts
from dispreg.analyses.box_proofs.tightening import is_excluded
from dispreg.analyses.box_proofs.worst_case import PRECISE, Findings, WorstCases
from dispreg.base.arrays import Indices, Vector
from dispreg.optim.model.convexity import Unprovable
from dispreg.optim.solvers.deadline import Deadline

_WORTH_RECOVERING = 1e-4  # of a limit's slack: less than a proposal leaves unused anyway
_CLOSE = 2.0  # a street's bound is close to the limit within this many times the error that it can recover
# A street's close limits times the town's ports. With more, the last little part of the box costs too much time.
_MOST_CLOSE = 55_000


class BoxProof:
    """``seen`` is called with each batch of findings, so that none need be kept.

    Raises Unprovable if the proof cannot succeed, and TimeUp at the deadline.
    """

    def __init__(
        self,
        parts: Parts,
        slack: Vector,
        box: tuple[Vector, Vector],
        deadline: Deadline,
        seen: Callable[[Part, Findings], None] = lambda *_: None,
    ) -> None:
        self._bound, self._slack, self._box, self._deadline, self._seen = parts.limits.bound, slack, box, deadline, seen
        self.is_hopeful = True  # whether no limit is likely to be broken
        self._within = True  # whether all bounds but the doubtful ones keep their limits
        self._doubts: list[tuple[Part, Findings]] = []
        equations, centre, half = parts.equations, (box[0] + box[1]) / 2, (box[1] - box[0]) / 2
        discs = equations.discs(centre[:, None], half[:, None], equations.unloaded[:, None])
        if not equations.contracts(discs):
            raise Unprovable("the power flow is not proven to be a contraction")
        self._most_close = _MOST_CLOSE // len(discs.u)
        self._can_tighten_whole = len(discs.u) <= MOST_DENSE_PORTS
        left = [self._left_by_street(street, limits, centre, half) for street, limits in parts.streets(discs, half)]
        limits, whole = np.concatenate([parts.upstream_limits, *left]), parts.whole(discs.u)
        search = WorstCases(whole, discs, slack, *box)
        for batch in whole.batches(len(limits)):
            deadline.remaining()
            if (found := search.of(limits[batch])) is not None:
                if found.doubtful.any() and not self._can_tighten_whole:
                    raise Unprovable("the bounds are too loose, and the network is too large to tighten them")
                self._record(whole, found)

    @property
    def has_doubts(self) -> bool:
        return bool(self._doubts)

    def is_safe(self, deadline: Deadline) -> bool:
        """Whether every limit is proven to hold throughout the box."""
        if not (self._within and self.is_hopeful):
            return False
        for part, found in self._doubts:
            for number in range(len(found.cases)):
                deadline.remaining()
                if not is_excluded(part, found.cases[np.array([number])], found.slope[:, [number]], part.start):
                    return False
        return True

    def _left_by_street(self, street: Part, limits: Indices, centre: Vector, half: Vector) -> Indices:
        """Searches one street. Returns the limits whose verdict the whole circuit's sharper bound might change."""
        discs = street.equations.discs(street.own(centre), street.own(half), street.start)
        if not street.equations.contracts(discs):
            return limits
        search, batches = WorstCases(street, discs, self._slack, *self._box), []
        for batch in street.batches(len(limits)):
            self._deadline.remaining()
            batches.append(search.of(limits[batch]))
        if not (batches := [found for found in batches if found is not None]):
            return limits[:0]
        found, left = Findings.joined(batches), limits[:0]
        limit, excess = found.cases.limit, found.likely - self._bound[found.cases.limit]
        gains = (found.recoverable > _WORTH_RECOVERING * self._slack[limit]) & ~found.doubtful
        is_close = gains & (abs(excess) < _CLOSE * found.recoverable)
        if self._can_tighten_whole:
            left = np.unique(limit[abs(excess) < _CLOSE * (found.recoverable + PRECISE * self._slack[limit])])
        elif len(np.unique(limit[is_close])) <= self._most_close:
            left = np.unique(limit[is_close & (excess > 0)])
            # The next proposal may count on the sharper bound, since it will be found when it is needed.
            found = replace(found, likely=found.likely - found.recoverable * gains)
        self._record(street, found[~np.isin(limit, left)])
        return left

    def _record(self, part: Part, found: Findings) -> None:
        bound = self._bound[found.cases.limit]
        self.is_hopeful &= bool((found.likely <= bound).all())
        self._within &= bool((found.doubtful | (found.cases.bound <= bound)).all())
        if found.doubtful.any():
            self._doubts.append((part, found[found.doubtful]))
        self._seen(part, found)
