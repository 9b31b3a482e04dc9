"""The max-norm distance from a point to a model's projection, with the nearest point and a separating cut."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Indices, Vector
from dispreg.base.errors import SolverError
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.mixed import programme_for
from dispreg.optim.solvers.optimum import Optimum
from dispreg.optim.solvers.programme import ConeAccuracy, Programme
from dispreg.optim.solvers.registry import Engine


@dataclass(frozen=True, eq=False)
class Cut:
    """``normal @ x <= offset``, with a normal of unit length."""

    normal: Vector
    offset: float

    def depth(self, points: Vector) -> Vector:
        """How far beyond the cut points lie, in the max-norm."""
        return (points @ self.normal - self.offset) / abs(self.normal).sum()

    def moved_in(self, distance: float) -> Cut:
        return Cut(self.normal, self.offset - distance * float(abs(self.normal).sum()))


class Distance:
    """One warm programme, in which only the target point changes. With ``integers`` it measures, but gives no cuts."""

    def __init__(
        self,
        model: Model,
        columns: Indices,
        engine: Engine,
        deadline: Deadline,
        accuracy: ConeAccuracy,
        integers: bool = False,
    ) -> None:
        self.model, self.columns = model, columns
        scale = float(model.scale[columns].max())
        extended = model.with_variables("#target", range(len(columns)), scale=scale)
        extended = extended.knowing("#target", *(ends[columns] for ends in model.bounds))
        extended = extended.with_variables("#distance", [0], lower=0, scale=scale)
        offset = Affine.columns(0, model.size)[columns] - extended["#target"]
        distance = extended["#distance"][np.zeros(len(columns), dtype=int)]
        extended = extended.with_rows("#distance_above", offset <= distance).with_rows(
            "#distance_below", offset >= -distance
        )
        self._target = extended.variables["#target"].columns
        self.programme = (programme_for if integers else Programme)(extended, engine, deadline, accuracy)
        self.programme.set_cost(np.r_[np.zeros(extended.size - 1), 1.0])

    def measure(self, point: Vector, rough_above: float = np.inf) -> Optimum:
        """The optimum's objective is the point's distance, and its values are the nearest solution."""
        self.programme.fix(self._target, point)
        return self.programme.minimise(rough_above)

    def separate(self, point: Vector, optimum: Optimum, proven: bool = True) -> Cut | None:
        """A cut that removes the point just measured, or None if the duals give none that is deep enough.

        A ``proven`` cut keeps the whole set. Otherwise the cut passes through the nearest solution.
        """
        for trusting, share in ((True, 0.99), (False, 0.5)):
            normal, offset = optimum.cut(self.columns, len(self.model.flat_rows[1]), trusting)
            if not proven:
                offset = float(normal @ optimum.values[self.columns])
            length = float(np.linalg.norm(normal))
            if (
                length > 0
                and np.isfinite([length, offset]).all()
                and normal @ point - offset >= share * optimum.objective
            ):
                return Cut(normal / length, offset / length)
        return None

    def failure(self, distance: float) -> SolverError:
        remedy = "Try a larger tolerance or another solver."
        return SolverError(f"{self.programme.engine} cannot prove a cut at a distance of {distance:.2g}. {remedy}")
