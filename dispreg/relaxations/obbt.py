"""Proven lower bounds on many expressions, by linear programmes over one model."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from dispreg.model.affine import Affine, Vector, widen
from dispreg.model.model import Model
from dispreg.relaxations.base import Context
from dispreg.solvers.deadline import TimeUp
from dispreg.solvers.programme import ConeAccuracy, Programme, Unbounded

_LEFTOVER_CONES = ConeAccuracy(relative=0.2)


def raised_floors(model: Model, expressions: Affine, floors: Vector, steps: Vector, context: Context) -> Vector:
    """The ``floors``, each raised by as many whole ``steps`` as the duals prove. Raises Infeasible.

    A floor that some solution has come within a step of needs no solve. So the result does not depend on which
    solutions a solver happens to find. The nearest floor is sought next, which takes the fewest pivots.
    """
    programme = Programme(model, context.engine, context.deadline, _LEFTOVER_CONES)
    matrix, floors = widen(expressions.matrix, model.size), floors.copy()
    waiting, room = np.ones(len(floors), dtype=bool), np.zeros(len(floors))
    with suppress(TimeUp):
        while waiting.any():
            entry = int(np.where(waiting, room, np.inf).argmin())
            waiting[entry] = False
            cost, terms = np.zeros(model.size), slice(*matrix.indptr[entry : entry + 2])
            cost[matrix.indices[terms]] = matrix.data[terms]
            programme.set_cost(cost)
            with suppress(Unbounded):
                optimum = programme.minimise()
                old, new = floors[entry], optimum.bound + expressions.constant[entry]
                floors[entry] = old + max(new - old, 0) // steps[entry] * steps[entry] if np.isfinite(old) else new
                room = np.minimum((expressions.at(optimum.values) - floors) / steps, 1e30)
                waiting &= room > 1
    return floors
