"""Adaptive constraint generation (Ad-CG): the projection of a convex model on a few of its variables.

A polytope around the projection is cut until its farthest point is within the tolerance. "The set" is that projection.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dispreg.base.arrays import Indices, Matrix, Vector
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.model.model import Model
from dispreg.optim.projection.distance import Cut, Distance
from dispreg.optim.solvers.deadline import Deadline, TimeUp
from dispreg.optim.solvers.programme import ConeAccuracy, Infeasible
from dispreg.optim.solvers.registry import Engine

Ending = Literal["converged", "time limit", "iteration limit", "interrupted", "solver failure", "no inner side"]
# Called after each iteration with its number, and the distance of the point that it cut off.
Progress = Callable[[int, float], None]

# Shares of the tolerance: by how much a solution may miss a cone, and how much the stated error allows for that.
CONE_SHARE = 0.05
CONE_ERROR_SHARE = 0.2


@dataclass(frozen=True)
class Iteration:
    """One cut, ``normal @ dw <= offset``, and the distance from the set of the point that it removed."""

    normal: tuple[float, ...]
    offset: float
    distance_mw: float


@dataclass(frozen=True, eq=False)
class Projection:
    """``error`` bounds the distance between the polytope and the set. ``solutions`` are points of the model."""

    polytope: Polytope
    error: float
    ending: Ending
    history: tuple[Iteration, ...] = ()
    solutions: tuple[Vector, ...] = ()


class Search(ABC):
    """A way to find the points of a polytope that may be too far from the set."""

    name: str

    def prepared(self, model: Model) -> Model:
        """The form of an outer model on which this search works."""
        return model

    @abstractmethod
    def suspects(self, run: AdCG) -> Iterator[Vector]:
        """Points to examine, one at a time. If none of them is cut off, the polytope is final."""


class AdCG:
    """Projects from outside: the polytope contains the set after every iteration."""

    def __init__(
        self, model: Model, columns: Indices, start: Polytope, tolerance: float, engine: Engine, deadline: Deadline
    ) -> None:
        self.tolerance = tolerance
        self.distance = Distance(model, columns, engine, deadline, self._cone_accuracy())
        # Cuts are sums of rows, so the columns' own bounds must be there from the start.
        stated, axes = self.distance.programme.problem.stated, np.eye(len(columns))
        self.polytope = start.cut(np.r_[axes, -axes], np.r_[stated.upper[columns], -stated.lower[columns]])
        self.fresh: list[Cut] = []  # cuts that the polytope does not hold yet
        self.history: list[Iteration] = []
        self.solutions: list[Vector] = []
        self._cone_error = CONE_ERROR_SHARE * tolerance if model.cones else 0.0
        self.close_enough = tolerance - self._cone_error

    def _cone_accuracy(self) -> ConeAccuracy:
        return ConeAccuracy(absolute=CONE_SHARE * self.tolerance)

    def run(self, search: Search, most_iterations: int | None, progress: Progress | None) -> Projection:
        ending: Ending
        try:
            ending = self._iterate(search, most_iterations, progress)
        except Infeasible:
            return Projection(Polytope.empty(len(self.distance.columns)), 0.0, "converged", tuple(self.history))
        except TimeUp:
            ending = "time limit"
        except KeyboardInterrupt:
            ending = "interrupted"
        self._apply_fresh_cuts()
        return self._result(ending)

    def _iterate(self, search: Search, most_iterations: int | None, progress: Progress | None) -> Ending:
        while not self.polytope.is_empty:
            for point in search.suspects(self):
                if (found := self._examine(point)) is None:
                    continue
                if most_iterations is not None and len(self.history) >= most_iterations:
                    return "iteration limit"
                cut, distance = found
                self.fresh.append(cut)
                self.history.append(Iteration(tuple(cut.normal.tolist()), cut.offset, distance))
                if progress:
                    progress(len(self.history), distance)
            if not self.fresh:
                break
            before = self.polytope
            self._apply_fresh_cuts()
            if np.array_equal(before.b, self.polytope.b):
                raise self.distance.failure(self.history[-1].distance_mw)
        return "converged"

    def _apply_fresh_cuts(self) -> None:
        if self.fresh:
            self.polytope = self.polytope.cut([cut.normal for cut in self.fresh], [cut.offset for cut in self.fresh])
            self.fresh = []

    def _examine(self, point: Vector, last_try: bool = False) -> tuple[Cut, float] | None:
        """The cut that removes the point and the point's distance, or None if it may stay."""
        optimum = self.distance.measure(point, rough_above=4 * self.tolerance)
        if optimum.settled:
            self._keep(optimum.values)
        if optimum.objective <= self.close_enough:
            return None
        if (cut := self.distance.separate(point, optimum)) is not None:
            return cut, optimum.objective
        if last_try:
            raise self.distance.failure(optimum.objective)
        self.distance.programme.restart(looser=True)  # a model with no interior has enormous duals, which prove nothing
        return self._examine(point, last_try=True)

    def _keep(self, values: Vector) -> None:
        self.solutions.append(values[self.distance.columns])

    def _known_points(self) -> Matrix:
        return np.reshape(self.solutions, (-1, len(self.distance.columns)))

    def _gaps(self, points: Matrix) -> Vector:
        """Upper bounds on the points' distances, from the solutions found so far."""
        return KDTree(self._known_points()).query(points, p=np.inf)[0]

    def needs_a_solve(self, points: Matrix) -> NDArray[np.bool_]:
        return self._gaps(points) > self.close_enough

    def _result(self, ending: Ending) -> Projection:
        gap = float(self._gaps(self.polytope.vertices).max(initial=0))
        return Projection(self.polytope, self._stated_error(gap), ending, tuple(self.history))

    def _stated_error(self, gap: float) -> float:
        """The gap to the solver's solutions, and an allowance for how far those may lie outside the set.

        A linear model needs one too. A voltage limit behind a short branch may be missed by less than any solver sees,
        at a power that is clearly beyond it. That decides the whole region if the limits leave it no interior.
        """
        return max(gap + self._cone_error, min(gap + CONE_ERROR_SHARE * self.tolerance, self.tolerance))
