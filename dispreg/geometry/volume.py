"""Volume by Lasserre's recursion over the faces. Qhull's own takes minutes from about seven dimensions on."""

from __future__ import annotations

import numpy as np

from dispreg.geometry.enumeration import Matrix, hull
from dispreg.model.affine import Vector

_JOGGLE = 1e-8  # relative; it leaves each vertex on exactly d facets, so that every subset of those is a face


def volume(normals: Matrix, offsets: Vector, centre: Vector) -> float:
    """Of ``normals @ x <= offsets`` in two or more dimensions, with ``centre`` strictly inside.

    A face's measure is its volume over that of the parallelepiped of its facets' normals. It is the sum, over the
    facets that bound it, of their slack at any one of its points times their measure, over its dimension.
    """
    chance = np.random.default_rng(0)
    slacks = (offsets - normals @ centre) * (1 + _JOGGLE * chance.uniform(-1, 1, len(offsets)))
    polar, stretch, _ = np.linalg.svd(normals / slacks[:, None], full_matrices=False)
    faces = hull(polar).simplices
    determinants = abs(np.linalg.det(polar[faces]))
    faces, measures = faces[determinants > 0], 1 / determinants[determinants > 0]
    points = np.linalg.solve(polar[faces], np.ones((*faces.shape, 1)))[..., 0]
    codes = chance.integers(0, 2**64, len(offsets), dtype=np.uint64)  # their sum identifies a set of facets
    for dimension in range(1, len(centre) + 1):
        child, dropped = np.divmod(np.arange(faces.size), faces.shape[1])
        keys = codes[faces].sum(axis=1)[child] - codes[faces.ravel()]
        _, first, parent = np.unique(keys, return_index=True, return_inverse=True)
        points = points[child[first]]
        heights = 1 - (polar[faces.ravel()] * points[parent]).sum(axis=1)
        measures = np.bincount(parent, heights * measures[child]) / dimension
        kept = np.arange(faces.shape[1]) != dropped[first, None]
        faces = faces[child[first]][kept].reshape(len(first), -1)
    return float(measures[0] / stretch.prod())
