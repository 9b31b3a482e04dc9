"""The point of a convex hull that is nearest to a given one."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from dispreg.base.arrays import Matrix, Vector


def nearest_mix(points: Matrix, target: Vector) -> Vector:
    """The weights of the convex combination of the points that is nearest to ``target``, by least squares."""
    around = (points - target).T
    system = np.r_[around / (abs(around).max() or 1.0), np.ones((1, len(points)))]
    weights = nnls(system, np.eye(len(system))[-1], maxiter=10_000)[0]
    return weights / weights.sum()
