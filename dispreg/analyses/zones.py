"""Sorting many points into safe, impossible and undecided: by polytopes for few units, and one by one for many."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dispreg.analyses.analysis import Analysis
from dispreg.analyses.separation import Inside, Outside
from dispreg.base.arrays import Matrix, Vector
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.programme import Infeasible


@dataclass(frozen=True, eq=False)
class Zones:
    """An impossible point breaks one of ``normals @ dw <= offsets``, unless ``relaxed`` is empty or has integers."""

    safe: NDArray[np.bool_]
    impossible: NDArray[np.bool_]
    normals: Matrix
    offsets: Vector
    relaxed: Model


def zones_of(analysis: Analysis, points: Matrix) -> Zones:
    """Classifies the points, which must lie within the capacity box."""
    zones = (_by_polytopes if analysis.polytopes_are_quick else _one_by_one)(analysis, points)
    undecided = np.flatnonzero(~zones.safe & ~zones.impossible)
    if zones.relaxed.integers and len(undecided):
        # Integers can leave holes in the region, which no half-space cuts off, so each point is tested by itself.
        with analysis.part_of_time():
            outside = Outside(analysis, analysis.exact)
            for row in undecided:
                zones.impossible[row] = outside.distance(points[row]) > 50 * analysis.same
    return zones


def _by_polytopes(analysis: Analysis, points: Matrix) -> Zones:
    with analysis.part_of_time(0.5):
        outer, relaxed = analysis.region(analysis.outer)
    with analysis.part_of_time(0.9):  # The rest is for naming the limits.
        inner = analysis.region(analysis.inner)[0]
    analysis.require_consistent(outer.polytope.excess(inner.vertices))
    if inner.is_empty and inner.status != "time limit" and not outer.is_empty:
        analysis.note_unproven_forecast()
    safe, possible = (side.contains(points[:, analysis.moving]) for side in (inner, outer))
    facets = slice(0 if outer.is_empty else None)
    return Zones(safe, ~possible & ~safe, analysis.widened(outer.A[facets], outer.units), outer.b[facets], relaxed)


def _one_by_one(analysis: Analysis, points: Matrix) -> Zones:
    """Tests each point against both sides. A cut that rules out one point also rules out all others that break it."""
    exact = relaxed = _around(analysis, points)
    safe, impossible = np.zeros((2, len(points)), dtype=bool)
    cuts = []
    with analysis.part_of_time():
        inside, outside = Inside(analysis, exact), Outside(analysis, exact)
        relaxed = outside.model
        for row, point in enumerate(points):
            analysis.report(f"row {row + 1} of {len(points)}")
            safe[row] = not impossible[row] and inside.distance(point) <= analysis.same
            if safe[row] or impossible[row]:
                continue
            try:
                cut = outside.cut(point)
            except Infeasible:
                analysis.require_consistent(np.where(safe, np.inf, 0))
                impossible[:] = True
                break
            if cut is not None:
                cuts.append(cut)
                impossible |= cut.depth(points) > analysis.same
    analysis.require_consistent([cut.depth(points[safe]) for cut in cuts])
    normals = np.reshape([cut.normal for cut in cuts], (-1, len(analysis.units)))
    return Zones(safe, impossible & ~safe, normals, np.array([cut.offset for cut in cuts]), relaxed)


def _around(analysis: Analysis, points: Matrix) -> Model:
    """The exact model, confined to the range that the points have at each unit and in the sum beyond each branch.

    Deviations partly cancel along a feeder, so relaxations and restrictions of this are much tighter than of a box.
    """
    model = analysis.exact.with_bounds("dw_mw", points.min(axis=0), points.max(axis=0))
    beyond = analysis.feeder.flow_factors()[0]
    beyond = beyond[np.count_nonzero(beyond, axis=1) > 1]
    sums, spare = points @ beyond.T, analysis.tolerance
    relation = model["dw_mw"].combined(beyond).between(sums.min(axis=0) - spare, sums.max(axis=0) + spare)
    return model.with_rows("#sums", relation)
