"""Where the points of a sample lie."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Matrix, Vector
from dispreg.base.errors import Fault, InputError
from dispreg.results.shape import Shape

MAX_POINTS = 10**7
_BATCH = 2**13
_MOST_BATCHES = 2**11


def on_grid(lower: Vector, upper: Vector, nodes: int) -> Matrix:
    """``nodes`` points along each axis, the box's faces included."""
    if nodes ** len(lower) > MAX_POINTS:
        problem = f"gives more than {MAX_POINTS} points for {len(lower)} units"
        raise InputError(Fault(problem, "Lower it, or give points instead.", field="grid", value=nodes))
    axes = np.linspace(lower, upper, nodes).T
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(lower))


def in_box(lower: Vector, upper: Vector, count: int, seed: int) -> Matrix:
    from scipy.stats import qmc

    unit = qmc.Sobol(len(lower), rng=seed).random_base2((count - 1).bit_length())[:count]
    return lower + unit * (upper - lower)


def in_shape(shape: Shape, count: int, seed: int) -> Matrix:
    """The first Sobol points of a box around the shape that fall in it. A sliver may get fewer than ``count``."""
    from scipy.stats import qmc

    dimension = len(shape.units)
    if not shape.volume:
        return np.empty((0, dimension))
    vertices = np.concatenate([part.vertices for part in shape.parts])
    # A pinned substation leaves a slab across the axes, which a box along its principal axes fits far better.
    principal = np.linalg.svd(vertices - vertices.mean(axis=0), full_matrices=False)[2]
    frame = min(np.eye(dimension), principal, key=lambda axes: np.ptp(vertices @ axes.T, axis=0).prod())
    turned = vertices @ frame.T
    sequence, kept = qmc.Sobol(dimension, rng=seed), []
    for _ in range(_MOST_BATCHES):
        points = (turned.min(axis=0) + sequence.random(_BATCH) * np.ptp(turned, axis=0)) @ frame
        kept.append(points[shape.contains(points, tol=0.0)])
        if sum(map(len, kept)) >= count:
            break
    return np.concatenate(kept)[:count]
