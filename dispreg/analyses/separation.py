"""Judging single points against a relaxation or a restriction, with no polytope."""

from __future__ import annotations

import math

import numpy as np

from dispreg.analyses.analysis import Analysis, certified
from dispreg.base.arrays import Vector
from dispreg.optim.model.intervals import stated_bounds
from dispreg.optim.model.model import Model
from dispreg.optim.projection.certifier import Certifier
from dispreg.optim.projection.distance import Cut, Distance
from dispreg.optim.solvers.mixed import Choice, with_choice
from dispreg.optim.solvers.programme import INSIDE, ConeAccuracy, Infeasible


class Outside:
    """Proves points infeasible, within the deviations to which ``exact`` is confined. Its cuts hold only there."""

    def __init__(self, analysis: Analysis, exact: Model) -> None:
        self.model = analysis.relaxed(exact)
        accuracy = ConeAccuracy(absolute=0.05 * analysis.tolerance)
        self._distance = Distance(self.model, analysis.columns, analysis.engine, analysis.context.deadline, accuracy)
        self._exact_distance = self._distance
        if self.model.integers:
            deadline = analysis.context.deadline
            self._exact_distance = Distance(self.model, analysis.columns, analysis.engine, deadline, accuracy, True)
        self._least = 50 * analysis.same
        # A cut is a sum of rows, so it cannot stand for a limit on a single unit.
        stated, axes = stated_bounds(self.model), np.eye(len(analysis.units))
        self._bounds = np.r_[axes, -axes], np.r_[stated.upper[analysis.columns], -stated.lower[analysis.columns]]

    def distance(self, point: Vector) -> float:
        """A lower bound on the max-norm distance to any feasible point; inf if there is none."""
        try:
            return self._exact_distance.measure(point).bound
        except Infeasible:
            return math.inf

    def cut(self, point: Vector) -> Cut | None:
        """A half-space that holds every feasible point, but not this one. Raises Infeasible."""
        normals, offsets = self._bounds
        if (excess := normals @ point - offsets).max() > self._least:
            return Cut(normals[excess.argmax()], float(offsets[excess.argmax()]))
        optimum = self._distance.measure(point, rough_above=self._least)
        return self._distance.separate(point, optimum) if optimum.objective > self._least else None


class Inside:
    """Finds points that are proven safe."""

    def __init__(self, analysis: Analysis, exact: Model) -> None:
        self._analysis, self._exact = analysis, exact
        self._by_choice: dict[Choice, tuple[Distance, Certifier]] = {}

    def distance(self, point: Vector) -> float:
        """The max-norm distance to the nearest of them; inf if none is found."""
        analysis = self._analysis
        if (choice := analysis.choice_near(point)) not in self._by_choice:
            model = analysis.restricted(with_choice(self._exact, choice))
            distance = Distance(model, analysis.columns, analysis.engine, analysis.context.deadline, INSIDE)
            self._by_choice[choice] = distance, Certifier(model)
        distance, certifier = self._by_choice[choice]
        values = certified(certifier, lambda: distance.measure(point))
        return math.inf if values is None else float(abs(values[analysis.columns] - point).max())
