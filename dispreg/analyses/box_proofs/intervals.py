"""Intervals that hold a radial feeder's power flow over a whole box. They need no angles, unlike discs.

The states are each bus's squared voltage ``v``, and the ``P`` and ``Q`` that are consumed at it and beyond it. An array
of ``ends`` has the greatest P, Q and v, and then the greatest -P, -Q and -v. ``l`` stands for (P² + Q²) / v.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from dispreg.analyses.passive import pinned_outputs
from dispreg.base.arrays import Sparse, Vector
from dispreg.optim.model.affine import Affine, widen
from dispreg.physics.branch_flow.tree import Tree, incidence

_MOST_STEPS = 20
_WIDENING = 1e-12  # relative; it pays for rounding, and leaves Newton's method room to stop


class LinearUpperBounds:
    """Upper bounds on expressions that are linear in P, Q, l and v."""

    def __init__(self, expressions: Affine, buses: int) -> None:
        entries = widen(expressions.matrix, 4 * buses).tocoo()
        terms, term = np.unique(entries.row.astype(np.int64) * buses + entries.col % buses, return_inverse=True)
        self._row, self._bus = np.divmod(terms, buses)
        self._factors = np.zeros((4, len(terms)))
        np.add.at(self._factors, (entries.col // buses, term), entries.data)
        self._constant, self._buses = expressions.constant, buses

    def within(self, ends: Vector) -> tuple[Vector, Sparse]:
        """The bounds, and their slopes in the ends."""
        high, low = ends.reshape(2, 3, -1)[:, :, self._bus] * np.array([1, -1])[:, None, None]
        of_flows, of_l, of_v = self._factors[:2], self._factors[2], self._factors[3]
        v = np.where(of_l > 0, low[2], high[2])
        curvature = of_l / v
        # A parabola that opens downwards is greatest nearest to its vertex, and any other at an end.
        vertex = -of_flows / np.where(curvature < 0, 2 * curvature, 1)
        better_end = np.where(of_flows + curvature * (low[:2] + high[:2]) >= 0, high[:2], low[:2])
        flows = np.where(curvature < 0, vertex.clip(low[:2], high[:2]), better_end)
        losses = curvature * (flows**2).sum(axis=0)
        values = (of_flows * flows).sum(axis=0) + losses + of_v * np.where(of_v > 0, high[2], low[2])
        slopes = np.r_[of_flows + 2 * curvature * flows, [-losses / v], [of_v]]
        columns = (np.array([0, 1, 2, 2])[:, None] + 3 * (slopes < 0)) * self._buses + self._bus
        entries = abs(slopes).ravel(), (np.tile(self._row, 4), columns.ravel())
        count = len(self._constant)
        return self._constant + np.bincount(self._row, values, count), sparse.csr_array(entries, (count, len(ends)))


@dataclass(frozen=True, eq=False)
class Intervals:
    """To first order, ``system`` takes a change of the ends to the change of the powers that causes it."""

    ends: Vector
    system: Sparse
    factors: SuperLU


class BranchFlowMap:
    """The branch flow equations (2)-(5) as a map of the states to themselves, for boxes around one point."""

    def __init__(self, tree: Tree, point: Vector) -> None:
        count, up, down, z = len(tree.buses), tree.up, tree.down, tree.z
        p, q, l, v = (Affine.columns(part * count, count) for part in range(4))
        self.p, self.q, self.v, self.sent = p, q, v, (p[down] + z.real * l[down], q[down] + z.imag * l[down], l[down])
        demand = tree.demand - tree.unit_power @ point - incidence(tree.source_bus, count) @ pinned_outputs(tree.study)
        flows = [
            sent.combined(incidence(up, count)) + part(tree.shunt) * v + part(demand)
            for part, sent in zip((np.real, np.imag), self.sent, strict=False)
        ]
        drop = 2 * (z.real * p[down] + z.imag * q[down]) + abs(z) ** 2 * l[down]
        held = np.bincount(tree.roots, [tree.held_voltage[root] ** 2 for root in tree.roots], count)
        image = Affine.join([*flows, (v[up] / tree.tap**2 - drop).combined(incidence(down, count)) + held])
        self._image = LinearUpperBounds(Affine.join([image, -image]), count)
        per_mw = sparse.csr_array(tree.unit_power)
        falling = sparse.vstack([per_mw.real, per_mw.imag, sparse.csr_array(per_mw.shape)])
        self.per_side: Sparse = sparse.block_array([[falling, -falling], [-falling, falling]], format="csr").maximum(0)
        self._flat = np.repeat([0.0, 0, 1, 0, 0, -1], count)

    def over(self, sides: Vector) -> Intervals | None:
        """Intervals that the map sends into themselves. By Brouwer's theorem they hold a power flow for each point."""
        ends, driven = self._flat, self.per_side @ sides
        for _ in range(_MOST_STEPS):
            high, low = ends.reshape(2, 3, -1) * np.array([1, -1])[:, None, None]
            if not (np.isfinite(ends).all() and (low[2] > 0).all()):
                break
            image, slopes = self._image.within(ends)
            system = sparse.eye_array(len(ends), format="csr") - slopes
            try:
                factors = splu(system.tocsc())
            except RuntimeError:  # singular, as at the point of collapse
                break
            excess, widening = image + driven - ends, _WIDENING * (abs(ends) + 1e-2)
            if (low <= high).all() and (abs(excess + widening) <= widening / 2).all():
                return Intervals(ends, system, factors)
            ends = ends + factors.solve(excess + widening)
        return None
