"""From the multipliers of a relaxation to the user's limits."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from functools import cached_property

import numpy as np

from dispreg.analyses.analysis import Analysis
from dispreg.base.arrays import Vector
from dispreg.optim.model.blocks import Limit
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.programme import ConeAccuracy, Infeasible, Programme, Unbounded

Bound = tuple[int, float]  # a column, and the sign of the cost that seeks its bound: 1 for the lower, -1 for the upper
Prices = tuple[dict[Limit, float], dict[Bound, float]]

_ACCURACY = ConeAccuracy(relative=1e-5)
_DEPTH = 2  # bounds rest on earlier bounds, as many times as "tight" has rounds
_NEGLIGIBLE = 1e-3  # of the study's typical power, for a bound that moves by its column's typical size


class Tracer:
    """How far a facet moves outwards for each unit by which a limit is eased, to first order."""

    def __init__(self, analysis: Analysis, model: Model) -> None:
        self._analysis, self._model = analysis, model
        self._support = analysis.programme(model, _ACCURACY)
        self._behind_bounds: dict[Bound, Prices] = {}

    def rates(self, normal: Vector) -> dict[Limit, float]:
        """In MW along the normal, which has an entry for every unit."""
        rates, bounds = prices(self._support, self._cost(normal))
        least = _NEGLIGIBLE * self._analysis.feeder.typical_mva
        for _ in range(_DEPTH):
            earlier: dict[Bound, float] = defaultdict(float)
            for bound, weight in bounds.items():
                if weight * self._model.scale[bound[0]] > least:
                    limits, others = self._behind(bound)
                    for limit, rate in limits.items():
                        rates[limit] += weight * rate
                    for other, rate in others.items():
                        earlier[other] += weight * rate
            bounds = earlier
        return rates

    def farthest(self, normal: Vector) -> Vector:
        """A solution of the model that lies on the facet."""
        self._support.set_cost(self._cost(normal))
        return self._model.lifted(self._support.minimise().values)

    def _cost(self, normal: Vector) -> Vector:
        cost = np.zeros(self._model.size)
        cost[self._analysis.columns] = -normal
        return cost

    def _behind(self, bound: Bound) -> Prices:
        if bound not in self._behind_bounds:
            column, sign = bound
            self._behind_bounds[bound] = prices(self._seeking, sign * (np.arange(self._model.size) == column))
        return self._behind_bounds[bound]

    @cached_property
    def _seeking(self) -> Programme:
        """Without the tightened bounds, each of which would explain itself."""
        derived = [name for name, rows in self._model.rows.items() if name.startswith("bounds_") and rows.bound_slopes]
        return self._analysis.programme(self._model.without(*derived), _ACCURACY)


def prices(programme: Programme, cost: Vector) -> Prices:
    """How fast the least cost falls as each limit is eased, and as each known bound recedes."""
    limits: dict[Limit, float] = defaultdict(float)
    bounds: dict[Bound, float] = defaultdict(float)
    model = programme.problem.model
    programme.set_cost(cost)
    with suppress(Infeasible, Unbounded):
        optimum = programme.minimise()
        ends = np.cumsum([*map(len, model.rows.values()), *map(len, model.cones.values())])
        parts = np.split(optimum.multipliers(), ends[:-1])
        for rows, multipliers in zip(model.rows.values(), parts, strict=False):
            for entry in np.flatnonzero(multipliers).tolist():
                behind = rows.lower_limits if multipliers[entry] > 0 else rows.upper_limits
                if behind and (limit := behind[entry]):
                    limits[limit] += abs(multipliers[entry]) * limit.slope
            if rows.bound_slopes is not None and multipliers.any():
                on_lower = on_upper = abs(multipliers)
                if np.isfinite(rows.lower).any():  # a range: each side rests on the bound of that side
                    on_lower, on_upper = multipliers.clip(0), -multipliers.clip(max=0)
                lower, upper = rows.bound_slopes(optimum.values)
                for sign, weights in ((1.0, on_lower @ lower), (-1.0, on_upper @ upper)):
                    for column in np.flatnonzero(weights):
                        bounds[int(column), sign] += weights[column]
        for cones, multipliers in zip(model.cones.values(), parts[len(model.rows) :], strict=True):
            for entry in np.flatnonzero(multipliers).tolist():
                if cones.limits and (limit := cones.limits[entry]):
                    limits[limit] += abs(multipliers[entry]) * limit.slope
    return limits, bounds
