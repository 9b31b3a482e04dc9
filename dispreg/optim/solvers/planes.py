"""Tangent planes that cut a point off from a model's cones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dispreg.base.arrays import Indices, Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import norm_forms
from dispreg.optim.model.csr import assembled
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.interface import LP_TOLERANCE
from dispreg.optim.solvers.scaled import ScaledProblem, ScaledRows


class ConePlanes:
    """All cones of a problem, each written as |(2x, 2y, u - w)| <= u + w with ``u`` and ``w`` scaled by its balance.

    A point's excess is the left side less the right one, in the units of ``x`` and ``y``.
    A polygonal cone has only the planes whose two angles are odd multiples of pi / sides.
    """

    def __init__(self, problem: ScaledProblem) -> None:
        self._problem = problem
        blocks = list(problem.model.cones.values())
        joined = norm_forms(blocks)
        self._sides = Affine(problem.in_scaled_columns(joined.matrix), joined.constant)
        self._first_origin = len(problem.model.flat_rows[1])
        self.count = len(joined) // 4
        self.columns = self._sides.matrix.indices
        sides_of_each = np.repeat([c.sides for c in blocks], list(map(len, blocks))).astype(int)
        self.polygons = np.flatnonzero(sides_of_each)
        self._step = 2 * np.pi / sides_of_each[self.polygons]
        # A solver's own tolerance hides any smaller excess.
        self.resolution = 40 * LP_TOLERANCE * abs(self._sides.matrix).sum(axis=1).reshape(4, -1).max(axis=0)
        self.size = np.concatenate([np.empty(0), *(c.u.constant if c.kind == "disc" else c.balance for c in blocks)])

    def excess(self, point: Vector) -> Vector:
        if not self.count:
            return np.empty(0)
        values = self._sides.at(point).reshape(4, -1)
        return (self._normals(values) * values[:3]).sum(axis=0) - values[3]

    def sensitivity(self, point: Vector) -> Vector:
        """How much of a change in the flow (x, y) shows in each cone's excess, from 0 to 1.

        It is small where ``w`` far outweighs ``u``: at a low voltage, or at a flow far above the cone's balance.
        """
        _, _, difference, total = self._sides.at(point).reshape(4, -1)
        return np.sqrt(1 - (np.minimum(difference, 0) / np.maximum(total, abs(difference)).clip(1e-300)) ** 2)

    def _normals(self, values: Vector) -> Vector:
        """Of each cone's plane that the values break most."""
        normals = values[:3] / np.maximum(np.linalg.norm(values[:3], axis=0), 1e-300)
        if len(self.polygons):
            x, y, z = values[:3, self.polygons]
            around = (np.floor(np.arctan2(y, x) / self._step) + 0.5) * self._step
            cos, sin = np.cos(around), np.sin(around)
            up = (np.floor(np.arctan2(z, x * cos + y * sin) / self._step) + 0.5) * self._step
            normals[:, self.polygons] = cos * abs(np.cos(up)), sin * abs(np.cos(up)), np.sin(up)
        return normals

    def tangents(self, point: Vector, entries: Indices, margin: Vector) -> ScaledRows:
        """The plane of each cone that is nearest to the point, moved inwards by its ``margin``."""
        normal = self._normals(self._sides.at(point).reshape(4, -1))[:, entries]
        weights = np.r_[normal, -np.ones((1, len(entries)))].T.ravel()
        columns = (entries[:, None] + self.count * np.arange(4)).ravel()
        chosen = assembled(weights, columns, 4 * np.arange(len(entries) + 1), 4 * self.count)
        upper = -(chosen @ self._sides.constant) - margin[entries]
        origin = self._first_origin + entries
        return ScaledRows.normalised(chosen @ self._sides.matrix, np.full(len(entries), -np.inf), upper, origin, 2.0)

    def added_to(self, model: Model) -> Model:
        """The solver's model with the cones themselves, for a solver that has them."""
        problem = self._problem
        cones = {}
        for name, block in problem.model.cones.items():
            size = float(np.max(block.u.constant if block.kind == "disc" else block.balance))
            parts = block.scaled_parts(1.0 if block.kind == "disc" else size, size)
            x, y, u, w = (Affine(problem.in_scaled_columns(part.matrix), part.constant) for part in parts)
            cones[name] = replace(block, x=x, y=y, u=u, w=w)
        return replace(model, cones=cones)
