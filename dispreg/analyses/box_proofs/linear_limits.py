"""The limits as linear rows in a box's sides: first from the slopes at one point, then from each proof's findings."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from dispreg.analyses.box_proofs.cuts import Cuts, side_rows, worst_change
from dispreg.analyses.box_proofs.discs import Discs
from dispreg.analyses.box_proofs.expansion import Quantity, slopes
from dispreg.analyses.box_proofs.parts import MOST_DENSE_PORTS, Part, Parts
from dispreg.analyses.box_proofs.pools import Pools
from dispreg.analyses.box_proofs.worst_case import Findings
from dispreg.base.arrays import Indices, Matrix, Vector

_MOST_USED = 16  # of a street's rows, so many that are used most are kept, besides each unit's own


class LinearLimits:
    """``cuts`` holds the rows. ``at_point`` is the power flow from which the sides are measured."""

    def __init__(self, parts: Parts, at_point: Discs, point: Vector, slack: Vector, room: Vector) -> None:
        self._parts, self._slack, self._pools, to_pools = parts, slack, None, None
        if parts.town.streets and len(at_point.u) > MOST_DENSE_PORTS:
            self._pools = Pools(parts.town, parts.equations.per_mw, at_point.u)
            to_pools = sparse.block_diag(
                [sparse.vstack([sparse.eye_array(len(point)), self._pools.weights])] * 2, "csr"
            )
        self.cuts, self._new = Cuts.none(len(room), to_pools), list[Cuts]()
        self._has_room = self.cuts.columns(room) > 0
        self._exporting = np.ones(len(slack), dtype=complex)  # the direction in which export drives each limit's y
        for street, limits in parts.streets(at_point, 0 * point):
            self._add_first(
                street, street.equations.discs(street.own(point), street.own(0 * point), street.start), limits, room
            )
        self._add_first(parts.whole(at_point.u), at_point, parts.upstream_limits, room)
        self.update()

    def correct(self, part: Part, found: Findings, sides: Vector, spare: float) -> None:
        """Rows that meet the findings at these sides, less the share ``spare``. They count from the next `update`."""
        limit, slope = found.cases.limit, np.nan_to_num(found.slope)
        key = 2 * limit + ((found.direction * self._exporting[limit].conj()).real < 0)
        left = self._parts.limits.bound[limit] - found.likely
        if part.others is not None:
            share_left = np.nan_to_num(left / self._slack[limit])
            pressure = slope[: len(part.units)] / (self._slack[limit] * (share_left.clip(0) + 1e-3))
            kept = np.isin(key, np.r_[self.cuts.key, key[_leading(pressure, -share_left)]])
            key, slope, left = key[kept], slope[:, kept], left[kept]
        slope = self._in_columns(part, key, slope)
        used = worst_change(slope.T, self.cuts.columns(sides))
        allowed = np.maximum(used + left, used / 4) * (1 - spare)
        self._add(key, slope / allowed.clip(1e-12 * self._slack[key // 2]))

    def update(self, keep: bool = True) -> None:
        self.cuts, self._new = self.cuts.updated(*self._new) if keep else self.cuts, []

    def _add_first(self, part: Part, discs: Discs, chosen: Indices, room: Vector) -> None:
        """A current or a power gets a row for the way in which export drives it, and one against."""
        equations, limits = part.equations, part.limits
        own_room = np.r_[tuple(part.own(side)[:, 0] for side in room.reshape(2, -1))]
        exports = np.sign(equations.per_mw.real.sum(axis=0)) * own_room.reshape(2, -1).sum(axis=0)
        for batch in part.batches(len(chosen)):
            own = chosen[batch]
            y, bound = Quantity(part.gains(own).factors(own), discs), limits.bound[own]
            # At no load a flow is near 0, and a voltage is not.
            is_flow = ~limits.on_real_part[own] & (abs(limits.unloaded[limits.table.first[own]]) < bound / 2)
            real, imaginary = (slopes(equations, discs, y.gradient(np.full(len(own), way))) for way in (1, 1j))
            angle = np.angle(np.where(is_flow, exports @ real + 1j * (exports @ imaginary), y.centre))
            self._exporting[own] = direction = limits.sign[own] * np.exp(1j * angle * ~limits.on_real_part[own])
            slope, seen = real * direction.real + imaginary * direction.imag, y.centre * direction.conj()
            bound = np.where(is_flow, np.sqrt(bound**2 - seen.imag**2), bound)
            key = np.r_[2 * own, 2 * own[is_flow] + 1]
            scaled = np.nan_to_num(np.c_[slope / (bound - seen.real), (-slope / (bound + seen.real))[:, is_flow]])
            usage = worst_change(scaled.T, own_room)
            kept = usage > 1 if part.others is None else _leading(scaled[: len(part.units)], usage)
            self._add(key[kept], self._in_columns(part, key[kept], scaled[:, kept]))

    def _in_columns(self, part: Part, key: Indices, slope: Matrix) -> Matrix:
        slope = part.in_all_units(slope)
        return slope if self._pools is None else self._pools.compressed(slope, self._parts.street_of_limit[key // 2])

    def _add(self, key: Indices, slope: Matrix) -> None:
        if self._pools is None:
            self._new.append(Cuts(key, side_rows(slope.T)))
            return
        column, row = np.divmod(np.flatnonzero(slope != 0), len(key))
        values = slope[column, row]
        column += len(slope) * (values > 0)  # as in `side_rows`, without its dense matrix
        kept = self._has_room[column]
        entries = abs(values[kept]).astype(np.float32), (row[kept], column[kept])
        self._new.append(Cuts(key, sparse.csr_array(entries, shape=(len(key), 2 * len(slope)))))


def _leading(pressure: Matrix, usage: Vector) -> Indices:
    """Of a street's limits, which are mostly near copies: the most used, and those that stop each unit either way."""
    if not pressure.size:
        return np.argsort(-usage)[:_MOST_USED]
    return np.unique(np.r_[np.argsort(-usage)[:_MOST_USED], pressure.argmax(axis=1), pressure.argmin(axis=1)])
