"""The convex hull of a mixed-integer model's projection, by cuts at the solver's bound on its support."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from dispreg.base.arrays import Matrix, Vector
from dispreg.base.errors import SolverError, warn
from dispreg.optim.geometry.nearest import nearest_mix
from dispreg.optim.projection.adcg import CONE_SHARE, AdCG, Ending, Iteration, Progress, Projection, Search
from dispreg.optim.projection.distance import Cut
from dispreg.optim.solvers.mixed import MixedProgramme, dive_succeeds
from dispreg.optim.solvers.programme import ConeAccuracy, Infeasible


class IntegerHull(AdCG):
    """First projects the continuous relaxation, whose cuts are cheap and certified.

    Then each vertex is cut off, or comes within the tolerance of the hull of the integer solutions found.
    """

    _found: list[Vector] | None = None
    _measured: tuple[Matrix, Vector] | None = None  # earlier vertices, and bounds on their distances

    def _iterate(self, search: Search, most_iterations: int | None, progress: Progress | None) -> Ending:
        relaxed = self.distance.programme
        accuracy = ConeAccuracy(absolute=CONE_SHARE * self.tolerance)
        self._mixed = MixedProgramme(self.distance.model, relaxed.engine, relaxed.deadline, accuracy)
        if (ending := super()._iterate(search, most_iterations, progress)) != "converged":
            return ending
        self._found = []
        while not self.polytope.is_empty:
            vertex, offset = self._farthest()
            if (distance := float(abs(offset).max())) <= self.close_enough:
                break
            if most_iterations is not None and len(self.history) >= most_iterations:
                return "iteration limit"
            try:
                self._probe(vertex, offset / np.linalg.norm(offset), distance)
            except Infeasible:
                if not (self._found or dive_succeeds(self.distance.model, relaxed.engine, relaxed.deadline, accuracy)):
                    raise
                warn(f"the outer region is valid but unfinished: {relaxed.engine} overlooks an integer solution")
                return "solver failure"
            if progress:
                progress(len(self.history), distance)
        return "converged"

    def _farthest(self) -> tuple[Vector, Vector]:
        """The vertex that is farthest from the solutions' hull, and its offset.

        The hull only grows, so an earlier distance is a bound, and only a vertex whose bound leads is measured again.
        """
        vertices = self.polytope.vertices
        bounds = self._distance_bounds()
        offsets: dict[int, Vector] = {}
        while (worst := int(bounds.argmax())) not in offsets:
            self.distance.programme.deadline.remaining()
            offsets[worst] = self._offset(vertices[worst])
            bounds[worst] = abs(offsets[worst]).max()
        if self._found:
            self._measured = vertices, bounds
        return vertices[worst], offsets[worst]

    def _distance_bounds(self) -> Vector:
        """For each vertex: its distance to a solution, or to an earlier vertex plus that one's own bound."""
        vertices = self.polytope.vertices
        if not self._found:
            return np.full(len(vertices), 2 * self.tolerance)
        bounds = KDTree(self._found).query(vertices, p=np.inf)[0]
        if self._measured is not None:
            apart, nearest = KDTree(self._measured[0]).query(vertices, p=np.inf)
            bounds = np.minimum(bounds, apart + self._measured[1][nearest])
        return bounds

    def _offset(self, vertex: Vector) -> Vector:
        """From the nearest point of the solutions' hull."""
        if not self._found:
            return np.full(len(vertex), 2 * self.tolerance)
        points = np.array(self._found)
        return vertex - nearest_mix(points, vertex) @ points

    def _probe(self, vertex: Vector, normal: Vector, distance: float) -> None:
        cost, found = np.zeros(self.distance.model.size), self._found or []
        cost[self.distance.columns] = -normal
        self._mixed.set_cost(cost)
        optimum = self._mixed.minimise()
        point, cut = optimum.values[self.distance.columns], Cut(normal, -optimum.bound)
        is_new = not found or normal @ point > (np.array(found) @ normal).max() + self.close_enough / 4
        self._found = [*found, point]
        if normal @ vertex - cut.offset > self.close_enough / 4:
            self.history.append(Iteration(tuple(normal.tolist()), cut.offset, distance))
            self.polytope = self.polytope.cut(normal, cut.offset)
        elif not is_new:
            engine = self._mixed.engine
            raise SolverError(
                f"{engine} gives no bound as close as the tolerance. Try a larger one, or another solver."
            )

    def _result(self, ending: Ending) -> Projection:
        gap = 0.0 if self.polytope.is_empty else float(self._distance_bounds().max()) if self._found else np.inf
        return Projection(self.polytope, self._stated_error(gap), ending, tuple(self.history))
