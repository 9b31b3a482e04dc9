"""A bounded polytope, held as half-spaces with none redundant."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dispreg.base.arrays import Matrix, Vector
from dispreg.optim.geometry.enumeration import FLAT, SAME, distinct, hull, skeleton
from dispreg.optim.geometry.volume import volume


class Polytope:
    """``A @ x <= b``, with rows of unit length. It may be flat or empty; ``dimension`` is then lower, or -1.

    ``centre`` lies strictly inside a polytope that has an interior.
    """

    def __init__(self, normals: ArrayLike, offsets: ArrayLike, inside: Vector | None = None) -> None:
        normals, offsets = np.array(normals, dtype=float), np.array(offsets, dtype=float)
        count = normals.shape[1]
        lengths = np.linalg.norm(normals, axis=1)
        # Rows of unit length stay as they are to the last bit, so that a saved polytope loads equal.
        lengths[abs(lengths - 1) < 1e-14] = 1
        real = lengths > 1e-14
        contradiction = (offsets[~real] < -1e-12).any()
        normals, offsets = normals[real] / lengths[real, None], offsets[real] / lengths[real]
        found = None if contradiction else skeleton(normals, offsets, inside)
        if found is None or found.dimension < 0:
            self.A: Matrix = np.outer([1.0, -1.0], np.eye(count)[0]) + 0.0
            self.b: Vector = np.array([-1.0, -1.0])
            self.vertices: Matrix = np.zeros((0, count))
            self.dimension, self.centre = -1, np.full(count, np.nan)
        else:
            self.A, self.b = normals[found.rows] + 0.0, offsets[found.rows] + 0.0
            self.vertices = found.vertices[np.lexsort(found.vertices.round(9).T[::-1])]
            self.dimension, self.centre = found.dimension, found.centre
        for array in (self.A, self.b, self.vertices):
            array.setflags(write=False)

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> Polytope:
        lower, upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
        return cls(np.r_[np.eye(len(lower)), -np.eye(len(lower))], np.r_[upper, -lower], (lower + upper) / 2)

    @classmethod
    def empty(cls, count: int) -> Polytope:
        return cls(np.zeros((1, count)), [-1.0])

    @classmethod
    def around(cls, points: Matrix) -> Polytope:
        """The convex hull of some points. It is flat if they lie in a plane."""
        if not len(points):
            return cls.empty(points.shape[1])
        middle = points.mean(axis=0)
        spread = points - middle
        axes = np.linalg.svd(np.r_[spread, np.zeros((len(middle), len(middle)))], full_matrices=False)[2]
        extent = abs(spread @ axes.T).max(axis=0)
        wide = extent > FLAT * abs(points).max()
        rounded = axes[wide] / extent[wide, None]
        if wide.sum() > 1:
            planes = hull(spread @ rounded.T).equations
            facets = planes[distinct(planes, SAME), :-1] @ rounded
        else:
            facets = np.r_[rounded, -rounded]
        pinned = np.r_[axes[~wide], -axes[~wide]]
        return cls(np.r_[facets, pinned], np.r_[(points @ facets.T).max(axis=0), pinned @ middle], middle)

    @property
    def is_empty(self) -> bool:
        return self.dimension < 0

    @property
    def is_solid(self) -> bool:
        return self.dimension == self.A.shape[1]

    @cached_property
    def volume(self) -> float:
        if not self.is_solid:
            return 0.0
        if self.dimension == 1:
            return float(np.ptp(self.vertices))
        if self.dimension > 3:
            return volume(self.A, self.b, self.centre)
        points, stretch, _ = np.linalg.svd(self.vertices - self.vertices.mean(axis=0), full_matrices=False)
        return float(hull(points).volume * stretch.prod())

    def contains(self, points: ArrayLike, tolerance: float = 0.0) -> NDArray[np.bool_]:
        """For each point along the last axis, whether it is within ``tolerance`` of every half-space."""
        return (np.asarray(points) @ self.A.T <= self.b + tolerance).all(axis=-1) & (not self.is_empty)

    def excess(self, points: Matrix) -> Vector:
        """By how much each point breaks the half-space that it breaks most: negative inside, and inf if empty."""
        return np.full(len(points), np.inf) if self.is_empty else (points @ self.A.T - self.b).max(axis=1)

    def support(self, directions: ArrayLike) -> Vector:
        """The support function: the greatest ``direction @ x``, or -inf for an empty polytope."""
        return (np.asarray(directions) @ self.vertices.T).max(axis=-1, initial=-np.inf)

    def cut(self, normals: ArrayLike, offsets: ArrayLike) -> Polytope:
        """The part that also meets further half-spaces."""
        if self.is_empty:
            return self
        normals, offsets = np.atleast_2d(np.asarray(normals, dtype=float)), np.atleast_1d(offsets)
        return Polytope(np.r_[self.A, normals], np.r_[self.b, offsets], self.centre)

    def slice(self, kept: list[int], point: Vector) -> Polytope:
        """The section through ``point`` along the ``kept`` axes."""
        if self.is_empty:
            return Polytope.empty(len(kept))
        held = np.array(point, dtype=float)
        held[kept] = 0
        normals, offsets = self.A[:, kept], self.b - self.A @ held
        # A half-space that misses a box around the polytope would only distort the scale of the tolerances.
        extent = 2 * abs(self.vertices).max()
        near = offsets < extent * abs(normals).sum(axis=1)
        box = np.r_[np.eye(len(kept)), -np.eye(len(kept))]
        if (offsets < -extent * abs(normals).sum(axis=1) - 1e-12).any():
            return Polytope.empty(len(kept))
        return Polytope(np.r_[normals[near], box], np.r_[offsets[near], np.full(len(box), extent)])

    def project(self, kept: list[int]) -> Polytope:
        """The projection on the ``kept`` axes."""
        return Polytope.around(self.vertices[:, kept])
