"""The largest box that intervals prove safe on a balanced radial feeder, by successive linearisation."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from dispreg.analyses.box_proofs.cuts import Cuts, greatest_total
from dispreg.analyses.box_proofs.intervals import BranchFlowMap, Intervals, LinearUpperBounds
from dispreg.analyses.box_proofs.proposals import (
    MOST_PROPOSALS,
    SETTLED,
    Proven,
    aim,
    proven_share,
    stopped_by,
    trusted,
)
from dispreg.analyses.fairness import Sharing
from dispreg.analyses.passive import is_passive, with_allowance
from dispreg.base.arrays import Sparse, Vector
from dispreg.data.study import Study
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.csr import scale_rows
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline, TimeUp
from dispreg.optim.solvers.registry import Engine
from dispreg.physics.branch_flow.tree import Tree
from dispreg.physics.ports.limit_table import ROUNDING, supply_limits
from dispreg.proofs.formulations.branch_flow import BranchFlowModel

_LEANING = 0.9  # what is left of the imports, or the exports, so that each flow is greatest the other way
_AT_ONCE = 64  # limits whose slopes are solved for together


class RadialLimits:
    """A limit on a voltage or a substation is one row. One on a flow has a row for each way of its active power."""

    def __init__(self, tree: Tree, flows: BranchFlowMap) -> None:
        without, ends, (lowest, highest) = tree.study.without, tree.terminals, tree.voltage_limits
        high = np.flatnonzero(np.isfinite(highest) & ("voltage" not in without))
        low = np.flatnonzero((lowest > 0) & ("voltage" not in without))
        supplied = supply_limits(tree.study)
        turns = np.array([one.turn for one in supplied], dtype=complex)
        roots = tree.roots[[one.substation for one in supplied]]
        linear = [
            flows.v[high] - (1 - ROUNDING) * highest[high] ** 2,
            (1 + ROUNDING) * lowest[low] ** 2 - flows.v[low],
            turns.real * flows.p[roots] + turns.imag * flows.q[roots] - with_allowance([one.bound for one in supplied]),
        ]
        carrying = np.flatnonzero(np.isfinite(ends.max_current) & ("current" not in without))
        rated = np.flatnonzero(np.isfinite(ends.max_mva) & ("rating" not in without))
        p, q = (part[np.r_[carrying, rated]] for part in ends.quantities(tree.z, *flows.sent, flows.v)[:2])
        squares = [flows.v[ends.bus[carrying]] * ends.max_current[carrying] ** 2, Affine.of(ends.max_mva[rated] ** 2)]
        self._linear = sum(map(len, linear))
        rows = Affine.join([*linear, p, -p, q, -q, (ROUNDING - 1) * Affine.join(squares)])
        self._greatest = LinearUpperBounds(rows, len(tree.buses))
        of_flows = [
            *(f"current on {ends.titles[k]}" for k in carrying),
            *(f"rating of {ends.titles[k]}" for k in rated),
        ]
        self.names = [
            *(f"upper voltage at bus {tree.buses[k]}" for k in high),
            *(f"lower voltage at bus {tree.buses[k]}" for k in low),
            *(one.limit.name for one in supplied),
            *of_flows * 2,
        ]

    def excess(self, ends: Vector) -> tuple[Vector, Sparse]:
        """A bound for each row, of which none may be above 0, and its slopes in the ends."""
        values, slopes = self._greatest.within(ends)
        parts = np.arange(self._linear, len(values)).reshape(5, -1)
        p, circle = parts[:2].ravel(), np.tile(parts[4], 2)
        q = np.tile(np.where(values[parts[2]] > values[parts[3]], parts[2], parts[3]), 2)
        # If the reactive power alone is too much, the room is negative, and one of the two ways fails.
        square = -values[circle] - values[q] ** 2
        room = np.sign(square) * np.sqrt(abs(square))
        rate = 1 / np.maximum(abs(room), 0.01 * np.sqrt(abs(values[circle])))
        of_flows = (
            slopes[p] + slopes[q].multiply((values[q] * rate)[:, None]) + slopes[circle].multiply(rate[:, None] / 2)
        )
        return np.r_[values[: self._linear], values[p] - room], sparse.vstack([slopes[: self._linear], of_flows], "csr")


class Linearised:
    """The limits' bounds to first order about one box. Each leaves the share ``spare`` of its slack."""

    def __init__(
        self, flows: BranchFlowMap, limits: RadialLimits, found: Intervals, sides: Vector, spare: float
    ) -> None:
        self._per_side, self._found = flows.per_side, found
        excess, slopes = limits.excess(found.ends)
        used = slopes @ found.factors.solve(self._per_side @ sides)
        self._slopes = scale_rows(slopes, 1 / (np.maximum(used - excess, used / 4).clip(1e-12) * (1 - spare)))

    def cuts(self, sharing: Sharing) -> Cuts:
        """The rows that sides within the room can break. A limit has one for its worst import, and one for export."""
        room = sharing.room
        near = np.flatnonzero(self._slopes @ self._found.factors.solve(self._per_side @ room) > 1)
        rows = np.empty((len(near), len(room)), dtype=np.float32)
        for first in range(0, len(near), _AT_ONCE):
            adjoints = self._found.factors.solve(self._slopes[near[first : first + _AT_ONCE]].T.toarray(), trans="T")
            rows[first : first + _AT_ONCE] = (self._per_side.T @ adjoints).T.clip(0)
        return Cuts(2 * near + (rows @ np.where(sharing.exports, -room, room) > 0), rows)

    def greatest_total(self, sharing: Sharing, engine: Engine, deadline: Deadline) -> Vector:
        """The cuts are dense. With the ends as variables, the programme for the greatest total is sparse."""
        room, factors = sharing.room, self._found.factors
        share = 1 / max((self._slopes @ (moved := factors.solve(self._per_side @ room))).max(initial=0), 1)
        model = Model().with_variables("#side", range(len(room)), 0, room, scale=np.where(room > 0, share * room, 1))
        scale = np.tile(share * abs(moved).reshape(2, 3, -1).max(axis=(0, 2)).clip(1e-9), 2).repeat(len(moved) // 6)
        model = model.with_variables("#end", range(len(moved)), lower=0, scale=scale)
        caused = model["#end"].combined(self._found.system).equals(model["#side"].combined(self._per_side))
        model = model.with_rows("#ends", caused).with_rows("#limits", model["#end"].combined(self._slopes) <= 1)
        return greatest_total(model, sharing, engine, deadline)


@np.errstate(all="ignore")
def radial_box(study: Study, point: Vector, sharing: Sharing, engine: Engine, deadline: Deadline) -> Proven | None:
    """None unless the feeder is balanced and radial, has nothing to redispatch, and is proven safe at the point."""
    if not (is_passive(study) and study.network.suits_branch_flows):
        return None
    tree = Tree(study, BranchFlowModel())
    flows = BranchFlowMap(tree, point)
    limits = RadialLimits(tree, flows)

    def is_safe(sides: Vector) -> bool:
        return (found := flows.over(sides)) is not None and bool((limits.excess(found.ends)[0] <= 0).all())

    best = sides = following = 0 * sharing.room
    if not is_safe(best):
        return None
    cuts = Cuts.none(len(best))
    finished = False
    with suppress(TimeUp):
        for attempt in range(-1, MOST_PROPOSALS):  # the first is about the point itself
            while (found := flows.over(following)) is None:
                following = (sides + following) / 2
            deadline.remaining()
            sides, near = following, trusted(sharing, following, attempt)
            linearised = Linearised(flows, limits, found, sides, aim(attempt - 3))
            if sharing.rule == "total":
                following = linearised.greatest_total(near, engine, deadline)
            else:
                # A loss has slopes only for the greater way of its flow, so the last rows of the other way stay.
                cuts = cuts.updated(linearised.cuts(sharing))
                following = cuts.shared(near, engine, deadline)
            if is_safe(sides):
                best = sides if sharing.is_better(sides, best) else best
                if not sharing.is_better(following, sides * (1 + SETTLED), either_way=True):
                    break
        finished = True
    best = proven_share(sides, best, sharing, is_safe)
    # For the same reason, what stops each side is read from two boxes, in each of which one way prevails.
    for group in (sharing.exports, ~sharing.exports):
        if (found := flows.over(leaning := best * np.where(group, 1, _LEANING))) is not None:
            cuts = cuts.updated(Linearised(flows, limits, found, leaning, 0).cuts(sharing))
    return Proven(best, partial(stopped_by, cuts, best, sharing, limits.names.__getitem__), finished=finished)
