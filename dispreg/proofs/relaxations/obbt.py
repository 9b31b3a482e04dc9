"""Optimisation-based bound tightening: proven lower bounds on many expressions, by LPs over one model."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.base.errors import SolverError
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import TimeUp
from dispreg.optim.solvers.programme import ConeAccuracy, Programme
from dispreg.proofs.relaxations.base import Context

_LEFTOVER_CONES = ConeAccuracy(relative=0.2)  # as coarse as the planes that replace the other cones


def tightened_lower_bounds(
    model: Model, expressions: Affine, bounds: Vector, steps: Vector, context: Context
) -> Vector:
    """The ``bounds``, each raised by as many whole ``steps`` as the duals prove. Raises Infeasible.

    If an earlier solution lies within a step of a bound, that bound cannot rise, and its solve is skipped. Whole steps
    thus keep the result from depending on which solutions a solver happens to find. The bound nearest to the last
    solution is taken next, since it needs the fewest pivots.
    """
    programme = Programme(model, context.engine, context.deadline, _LEFTOVER_CONES)
    matrix, bounds = widen(expressions.matrix, model.size), bounds.copy()
    waiting, room = np.ones(len(bounds), dtype=bool), np.zeros(len(bounds))
    with suppress(TimeUp):
        while waiting.any():
            entry = int(np.where(waiting, room, np.inf).argmin())
            waiting[entry] = False
            cost, terms = np.zeros(model.size), slice(*matrix.indptr[entry : entry + 2])
            cost[matrix.indices[terms]] = matrix.data[terms]
            programme.set_cost(cost)
            with suppress(SolverError):  # the old bound holds
                optimum = programme.minimise()
                old, new = bounds[entry], optimum.bound + expressions.constant[entry]
                bounds[entry] = old + max(new - old, 0) // steps[entry] * steps[entry] if np.isfinite(old) else new
                room = np.minimum((expressions.at(optimum.values) - bounds) / steps, 1e30)
                waiting &= room > 1
    return bounds
