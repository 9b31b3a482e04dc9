"""Ad-CG for a result that must lie inside the set."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dispreg.base.arrays import Matrix, Vector
from dispreg.base.errors import SolverError, warn
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.model.convexity import require_convex
from dispreg.optim.projection.adcg import AdCG, Ending, Progress, Projection, Search
from dispreg.optim.projection.certifier import SAME_POINT, Certifier
from dispreg.optim.projection.distance import Cut
from dispreg.optim.solvers.programme import INSIDE, ConeAccuracy


class InsideAdCG(AdCG):
    """Makes each cut slightly too deep, until every vertex is a checked solution of the model.

    The model is convex, so the hull of checked solutions lies in the set, and no claim rests on the cuts. A run that is
    stopped early returns the hull of its solutions so far.
    """

    def _cone_accuracy(self) -> ConeAccuracy:
        return INSIDE

    @cached_property
    def _certified(self) -> Certifier:
        return Certifier(self.distance.model)

    def _iterate(self, search: Search, most_iterations: int | None, progress: Progress | None) -> Ending:
        require_convex(self.distance.model)
        try:
            ending = super()._iterate(search, most_iterations, progress)
            if ending == "converged" and (self._gaps(self.polytope.vertices) > self.tolerance).any():
                raise SolverError(f"{self.distance.programme.engine} gave a vertex a solution that does not hold")
            return ending
        except SolverError as error:
            warn(f"the inner region is safe but unfinished: {error}", stacklevel=2)
            return "solver failure"

    @property
    def _same_point(self) -> float:
        return SAME_POINT * float(self.distance.model.scale[self.distance.columns].max())

    def _examine(self, point: Vector, last_try: bool = False) -> tuple[Cut, float] | None:
        optimum = self.distance.measure(point, rough_above=4 * self.tolerance)
        distance = optimum.objective
        if (values := self._certified(optimum)) is not None:
            self.solutions.append(values)
            if abs(values[self.distance.columns] - point).max() <= self._same_point:
                return None
        cut = self.distance.separate(point, optimum, proven=False) if distance > self._same_point / 2 else None
        if cut is None and last_try:
            return None  # the vertex stays unproven, and the result falls back on the hull of the solutions
        if cut is None:
            self.distance.programme.restart()
            return self._examine(point, last_try=True)
        # A shallow cut moves in by the tolerance, so that the loop ends. A deep one may be a facet, and hardly moves.
        deeper = self.tolerance if distance < self.tolerance else 1e-3 * self.tolerance
        return cut.moved_in(deeper), distance

    def _known_points(self) -> Matrix:
        return np.reshape(
            [values[self.distance.columns] for values in self.solutions], (-1, len(self.distance.columns))
        )

    def needs_a_solve(self, points: Matrix) -> NDArray[np.bool_]:
        return self._gaps(points) > self._same_point

    def _result(self, ending: Ending) -> Projection:
        polytope, points = self.polytope, self._known_points()
        if not polytope.is_solid or self.needs_a_solve(polytope.vertices).any():
            polytope = Polytope.around(points)
        corners = np.unique(KDTree(points).query(polytope.vertices, p=np.inf)[1])
        error = self.tolerance if ending == "converged" else math.inf
        return Projection(polytope, error, ending, tuple(self.history), tuple(self.solutions[k] for k in corners))
