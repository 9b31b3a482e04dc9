"""From polytopes to the polygons and segments that are drawn."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dispreg.base.arrays import Matrix, Vector
from dispreg.optim.geometry.polytope import Polytope

_ON_FACET = 1e-7  # of the polytope's size
_SEAM = 1e-3  # of the union's size, and so under a pixel: parts this close are outlined as one


def ring(points: Matrix) -> Matrix:
    """The corners of a convex polygon in order, counter-clockwise if it lies in two dimensions."""
    spread = points - points.mean(axis=0)
    if len(points) < 3:
        return points
    if points.shape[1] > 2:
        spread = spread @ np.linalg.svd(spread, full_matrices=False)[2][:2].T
    return points[np.argsort(np.arctan2(spread[:, 1], spread[:, 0]))]


def facets(polytope: Polytope) -> list[Matrix]:
    """The ring of vertices on each row of A."""
    gaps = abs(polytope.A @ polytope.vertices.T - polytope.b[:, None])
    tolerance = _ON_FACET * abs(polytope.vertices).max()
    return [ring(polytope.vertices[row <= max(tolerance, row.min())]) for row in gaps]


def surface(bodies: Sequence[Polytope]) -> list[tuple[Matrix, Vector]]:
    """The faces of a union in space with their outward normals, less the walls between its parts."""
    size = np.ptp(np.concatenate([body.vertices for body in bodies]), axis=0).max()
    solids = [body for body in bodies if body.is_solid]
    faces = [(corners, normal) for body in solids for corners, normal in zip(facets(body), body.A, strict=True)]
    beyond = np.reshape([corners.mean(axis=0) + _SEAM * size * normal for corners, normal in faces], (-1, 3))
    covered = np.zeros(len(faces), dtype=bool)
    for body in solids:
        covered |= body.contains(beyond)
    flat = [(ring(body.vertices), np.zeros(3)) for body in bodies if not body.is_solid]
    return [face for face, hidden in zip(faces, covered, strict=True) if not hidden and len(face[0]) > 2] + flat


def outline(polygons: Sequence[Polytope]) -> Matrix:
    """The boundary of a union of polygons that may touch or overlap, as an array of segments."""
    rings = [ring(polygon.vertices) for polygon in polygons]
    starts, ends = np.concatenate(rings), np.concatenate([np.roll(corners, -1, axis=0) for corners in rings])
    owners = np.repeat(np.arange(len(rings)), [len(corners) for corners in rings])
    steps, size = ends - starts, np.ptp(starts, axis=0)
    outward = (steps / size)[:, ::-1] * [1, -1]
    # An edge is hidden where the points just outside it belong to another polygon.
    probes = starts + _SEAM * size * outward / np.linalg.norm(outward, axis=1, keepdims=True)
    hidden: list[list[tuple[float, float]]] = [[] for _ in starts]
    for number, polygon in enumerate(polygons):
        first, last = _crossing(polygon, probes, steps)
        for edge in np.flatnonzero((first < last) & (owners != number)):
            hidden[edge].append((first[edge], last[edge]))
    segments = []
    for start, step, spans in zip(starts, steps, hidden, strict=True):
        reached = 0.0
        for begin, end in [*sorted(spans), (1.0, 1.0)]:
            if begin > reached and (not spans or (begin - reached) * abs(step / size).max() > 2 * _SEAM):
                segments.append((start + reached * step, start + begin * step))
            reached = max(reached, end)
    return np.reshape(segments, (-1, 2, 2))


def _crossing(polygon: Polytope, starts: Matrix, steps: Matrix) -> tuple[Matrix, Matrix]:
    """The share of each segment at which it enters the polygon, and that at which it leaves."""
    room, speed = polygon.b - starts @ polygon.A.T, steps @ polygon.A.T
    speed[abs(speed) < 1e-100] = 1e-100
    meets = room / speed
    return np.where(speed < 0, meets, 0).max(axis=1, initial=0), np.where(speed > 0, meets, 1).min(axis=1, initial=1)
