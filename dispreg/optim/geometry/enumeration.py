"""Vertex enumeration with Qhull, for polytopes that may be thin, flat or empty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, KDTree, QhullError

from dispreg.base.arrays import Indices, Matrix, Vector
from dispreg.base.errors import InputError, SolverError

FLAT = 1e-8  # a polytope thinner than this share of its size has no interior
SAME = 1e-10  # points or half-spaces this close, as a share of the size, are one


@dataclass(frozen=True, eq=False)
class Skeleton:
    """A polytope's vertices, and in ``rows`` the half-spaces that are not redundant. If empty, ``dimension`` is -1."""

    vertices: Matrix
    rows: Indices
    dimension: int
    centre: Vector


def distinct(points: Matrix, tolerance: float) -> Indices:
    """The positions of the points that repeat no earlier one."""
    repeats = KDTree(points).query_pairs(tolerance, p=np.inf, output_type="ndarray")
    return np.setdiff1d(np.arange(len(points)), repeats[:, 1])


def hull(points: Matrix) -> ConvexHull:
    """The convex hull. Points that Qhull refuses as degenerate are perturbed slightly, by its option QJ."""
    try:
        return ConvexHull(points)
    except QhullError:
        return ConvexHull(points, qhull_options="QJ")


def skeleton(normals: Matrix, offsets: Vector, inside: Vector | None = None) -> Skeleton:
    """The vertices of ``normals @ x <= offsets``, with unit normals. A point well ``inside`` saves solving an LP."""
    size = float(abs(offsets).max()) or 1.0
    rows = distinct(np.c_[normals, offsets / size], SAME)
    found = _skeleton(normals[rows], offsets[rows] / size, None if inside is None else inside / size)
    vertices = found.vertices * size
    # A vertex on a unit's own bound should read as that bound, not as a rounding beyond it.
    for row, axis in zip(*np.nonzero(abs(normals) == 1), strict=True):
        bound = offsets[row] / normals[row, axis]
        vertices[abs(vertices[:, axis] - bound) < 1e-12 * size, axis] = bound + 0.0
    return Skeleton(vertices, rows[found.rows], found.dimension, found.centre * size)


def _skeleton(normals: Matrix, offsets: Vector, inside: Vector | None = None) -> Skeleton:
    dimension = normals.shape[1]
    if dimension == 0:
        return Skeleton(np.zeros((1, 0)), np.arange(0), 0, np.zeros(0))
    if inside is not None and (offsets - normals @ inside).min() > 1e-3:
        return _solid(normals, offsets, inside)
    centre, radius, weights = _largest_ball(normals, offsets)
    if radius > FLAT:
        return _solid(normals, offsets, centre)
    touching = np.flatnonzero(weights > 1e-6)
    if radius < -FLAT:
        return Skeleton(np.zeros((0, dimension)), touching, -1, centre)
    # It is flat: half-spaces with a positive multiplier hold with equality all over it. Recurse within their plane.
    plane = null_space(normals[touching], rcond=1e-6)
    within = normals @ plane
    lengths = np.linalg.norm(within, axis=1)
    rest = np.flatnonzero(lengths > 1e-6)
    found = _skeleton(
        within[rest] / lengths[rest, None], np.maximum(offsets - normals @ centre, 0)[rest] / lengths[rest]
    )
    rows = np.union1d(touching, rest[found.rows])
    return Skeleton(centre + found.vertices @ plane.T, rows, found.dimension, centre + plane @ found.centre)


def _largest_ball(normals: Matrix, offsets: Vector) -> tuple[Vector, float, Vector]:
    """The Chebyshev centre, the radius of its ball, and each half-space's dual multiplier.

    The radius is 0 for a flat polytope, and negative for an empty one.
    """
    cost = np.r_[np.zeros(normals.shape[1]), -1]
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    found = linprog(cost, np.c_[normals, np.ones(len(offsets))], offsets, bounds=(None, None), options=options)
    if found.status == 3:
        raise InputError("the half-spaces do not bound a region")
    if found.status:
        raise SolverError(f"no centre of the polytope was found: {found.message}")
    return found.x[:-1], float(found.x[-1]), -found.ineqlin.marginals


def _solid(normals: Matrix, offsets: Vector, centre: Vector) -> Skeleton:
    """For a polytope with an interior: its vertices are the facets of its polar dual about ``centre``.

    The dual's points are first scaled to the same spread in every direction, so that a thin polytope loses no digits.
    """
    dimension = normals.shape[1]
    polar, stretch, rotation = np.linalg.svd(normals / (offsets - normals @ centre)[:, None], full_matrices=False)
    if len(offsets) <= dimension or stretch[-1] <= 1e-14 * stretch[0]:
        raise InputError("the half-spaces do not bound a region")
    if dimension == 1:
        simplices = np.array([[polar.argmin()], [polar.argmax()]])
        planes = np.array([[-1.0, polar.min()], [1.0, -polar.max()]])
    else:
        found = hull(polar)
        simplices, planes = found.simplices, found.equations
    if planes[:, -1].max() > -1e-14:
        raise InputError("the half-spaces do not bound a region")
    vertices = centre + (planes[:, :-1] / -planes[:, -1:] / stretch) @ rotation
    kept = distinct(vertices, SAME)
    # A half-space that only grazes the polytope can survive rounding, but has too few vertices to be a facet.
    vertex_of = KDTree(vertices[kept]).query(vertices, p=np.inf)[1]
    touches = np.unique(simplices.astype(np.int64) * len(kept) + vertex_of[:, None]) // len(kept)
    rows = np.flatnonzero(np.bincount(touches) >= dimension)
    return Skeleton(vertices[kept], rows, dimension, vertices[kept].mean(axis=0))
