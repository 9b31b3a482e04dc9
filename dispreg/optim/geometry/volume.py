"""Volume by Lasserre's recursion over the faces. Qhull's own takes minutes from about seven dimensions on."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Matrix, Vector
from dispreg.optim.geometry.enumeration import hull

_JOGGLE = 1e-8  # random relative shift of the facets, after which each vertex lies on exactly d of them


def volume(normals: Matrix, offsets: Vector, centre: Vector) -> float:
    """The volume of ``normals @ x <= offsets`` in two or more dimensions, with ``centre`` strictly inside.

    A face is a sum of pyramids, one over each face that bounds it, with their apex at any one of its points. So its
    measure is the sum of each bounding face's measure times that face's slack at the apex, divided by the dimension.
    The loop climbs so from the vertices to the whole polytope. A measure is a volume divided by that of the
    parallelepiped of the face's normals, which saves projecting them.
    """
    rng = np.random.default_rng(0)
    slacks = (offsets - normals @ centre) * (1 + _JOGGLE * rng.uniform(-1, 1, len(offsets)))
    polar, stretch, _ = np.linalg.svd(normals / slacks[:, None], full_matrices=False)
    faces = hull(polar).simplices
    determinants = abs(np.linalg.det(polar[faces]))
    faces, measures = faces[determinants > 0], 1 / determinants[determinants > 0]
    points = np.linalg.solve(polar[faces], np.ones((*faces.shape, 1)))[..., 0]
    codes = rng.integers(0, 2**64, len(offsets), dtype=np.uint64)  # their sum identifies a set of facets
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
