"""Sensitivity analysis: from the dual multipliers of a relaxation to the user's limits behind them."""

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
_DEPTH = 2  # a tightened bound rests on those of the round before, and "tight" has two rounds
# A bound is not traced if moving it by its column's scale moves the facet by less, in typical powers.
_NEGLIGIBLE = 1e-3


class Tracer:
    """How far a facet moves outwards for each unit by which a limit is eased, to first order."""

    def __init__(self, analysis: Analysis, model: Model) -> None:
        self._analysis, self._model = analysis, model
        self._support = analysis.programme(model, _ACCURACY)
        self._bound_prices: dict[Bound, Prices] = {}

    def rates(self, normal: Vector) -> dict[Limit, float]:
        """The MW by which the facet moves per unit of each limit. ``normal`` has an entry for every unit."""
        rates, bounds = prices(self._support, self._cost(normal))
        least = _NEGLIGIBLE * self._analysis.feeder.typical_mva
        for _ in range(_DEPTH):
            earlier: dict[Bound, float] = defaultdict(float)
            for bound, weight in bounds.items():
                if weight * self._model.scale[bound[0]] > least:
                    limits, others = self._prices_of_bound(bound)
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

    def _prices_of_bound(self, bound: Bound) -> Prices:
        if bound not in self._bound_prices:
            column, sign = bound
            self._bound_prices[bound] = prices(self._bound_programme, sign * (np.arange(self._model.size) == column))
        return self._bound_prices[bound]

    @cached_property
    def _bound_programme(self) -> Programme:
        """The programme that derives a bound again. It omits the tightened bounds, or each would be its own cause."""
        derived = [name for name, rows in self._model.rows.items() if name.startswith("bounds_") and rows.bound_slopes]
        return self._analysis.programme(self._model.without(*derived), _ACCURACY)


def prices(programme: Programme, cost: Vector) -> Prices:
    """Shadow prices: how fast the least cost falls as each limit is eased, and as each tightened bound is loosened."""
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
