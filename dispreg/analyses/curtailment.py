"""For a forecast that is not safe: safe caps on the units, and bounds on the least curtailment that is needed."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dispreg.analyses.analysis import Analysis, certified
from dispreg.analyses.box_causes import stopping_limits
from dispreg.analyses.box_proofs.proposals import Proven
from dispreg.analyses.boxes import SafeBoxes, shared_sides, with_sides
from dispreg.analyses.fairness import Sharing
from dispreg.analyses.routes import Routes
from dispreg.base.arrays import Matrix, Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.optim.projection.certifier import Certifier
from dispreg.optim.solvers.mixed import programme_for, with_choice
from dispreg.optim.solvers.programme import INSIDE, ConeAccuracy, Infeasible

_DEEPER = 1.01  # a box cannot grow from a point on the boundary, so its starting point is curtailed 1% further
_MINIMA = "Switching the units off is not proven safe, so they have a minimum power as well as a cap."
_FROM_NEAREST = "The box grows from the nearest point that is proven safe, so the rule does not share the curtailment."


@dataclass(frozen=True, eq=False)
class Caps:
    """A safe box that was grown from ``point``. ``sharing.room`` is the most that each side could have had."""

    point: Vector
    sharing: Sharing
    fit: Proven

    @property
    def curtailed_mw(self) -> float:
        """The distance from the forecast to the box, summed over the units."""
        down, up = self.fit.sides.reshape(2, -1)
        return float(abs(np.clip(0, self.point - down, self.point + up)).sum())


class Curtailment:
    """A unit is curtailed from its forecast towards zero power. One with a forecast of zero may move either way."""

    def __init__(self, routes: Routes) -> None:
        self._routes = routes
        self._off = np.clip(-routes.forecast, *routes.capacity)
        either_way = (routes.forecast == 0) & (routes.capacity[0] < 0)
        self._ends: Matrix = np.where(either_way, routes.capacity, [self._off.clip(max=0), self._off.clip(0)])
        analysis = routes.analysis
        exact = with_choice(analysis.exact, analysis.choice_near(0 * self._off))
        self._restricted = analysis.restricted(exact).with_bounds("dw_mw", *self._ends)
        self._nearest = self._nearest_safe()

    def caps(self, rule: str, weights: Vector) -> Caps | None:
        """Grows a box from zero power towards the forecast. Tries to curtail generation, then loads, then both."""
        generates = self._routes.injection * self._routes.forecast > 0
        choices = dict.fromkeys(tuple(self._off * cut) for cut in (generates, ~generates, True))
        for off in (np.array(choice) for choice in choices if any(choice)):
            towards = self._sharing(rule, weights, np.r_[off, -off].clip(0))
            if found := self._grown(off, towards) or self._with_minima(off, towards):
                return found
        if self._nearest is None:
            return None
        self._routes.note(_FROM_NEAREST)
        for point in (np.clip(_DEEPER * self._nearest, *self._ends), self._nearest):
            room = self._routes.room_around(point) * np.r_[point <= 0, point >= 0]
            if found := self._grown(point, self._sharing(rule, weights, room)):
                return found
        return None

    def _with_minima(self, off: Vector, towards: Sharing) -> Caps | None:
        """For units that cannot all be off: finds the fair caps as one safe point, and grows a box down from there."""
        analysis = self._routes.analysis
        model = with_sides(self._restricted.with_bounds("dw_mw", off.clip(max=0), off.clip(0)), analysis, towards.room)
        moved, free = Affine.join([off - model["dw_mw"], model["dw_mw"] - off]), np.flatnonzero(towards.room)
        model = model.with_rows("#sides", (model["#side"] - moved)[free] <= 0)
        if (caps := shared_sides(analysis, model, towards)) is None:
            return None
        point = np.clip(_DEEPER * (off - np.subtract(*caps.reshape(2, -1))), off.clip(max=0), off.clip(0))
        downwards = self._grown(point, replace(towards, room=np.r_[point - off, off - point].clip(0)))
        if downwards is None:
            return None

        def stopping() -> list[str]:
            above = stopping_limits(analysis, SafeBoxes(model), caps, towards)
            return list(np.where(towards.room > 0, above, downwards.fit.stopping()))

        self._routes.note(_MINIMA)
        room = downwards.sharing.room + np.r_[point, -point].clip(0)
        return Caps(point, replace(towards, room=room), replace(downwards.fit, stopping=stopping))

    def least(self, caps: Caps | None) -> tuple[float, float]:
        """A lower and an upper bound on the least total curtailment, in MW. The lower is inf if none is enough."""
        most = math.inf if self._nearest is None else float(abs(self._nearest).sum())
        most, analysis = min(most, math.inf if caps is None else caps.curtailed_mw), self._routes.analysis
        # Only points with less curtailment than the best found matter, and that bound tightens the relaxation.
        exact = analysis.exact.with_bounds("dw_mw", *np.clip(self._ends, -most, most))
        exact = _with_sizes(exact, analysis)
        if math.isfinite(most):
            exact = exact.with_rows("#curtailed", exact["#size"].sum() <= most + analysis.tolerance)
        model = analysis.relaxed(exact)
        accuracy = ConeAccuracy(absolute=0.05 * analysis.tolerance)
        programme = programme_for(model, analysis.engine, analysis.context.deadline, accuracy)
        programme.set_cost(_total_size(model))
        try:
            least = max(programme.minimise().bound, 0.0)
        except Infeasible:
            least = math.inf
        if math.isfinite(most):
            analysis.require_consistent(least - most)
        return min(least, most), most

    def _sharing(self, rule: str, weights: Vector, room: Vector) -> Sharing:
        return Sharing.of_units(rule, weights, room, self._routes.injection)

    def _grown(self, point: Vector, sharing: Sharing) -> Caps | None:
        return None if (fit := self._routes.fit(point, sharing)) is None else Caps(point, sharing, fit)

    def _nearest_safe(self) -> Vector | None:
        analysis, restricted = self._routes.analysis, self._restricted
        model = _with_sizes(restricted, analysis)
        programme = analysis.programme(model, INSIDE)
        programme.set_cost(_total_size(model))
        values = certified(Certifier(restricted), programme.minimise)
        return None if values is None else values[analysis.columns]


def _with_sizes(model: Model, analysis: Analysis) -> Model:
    """The model with a variable that is at least the size of each deviation."""
    count, widest = len(analysis.units), abs(analysis.capacity).max(axis=0)
    model = model.with_variables("#size", range(count), 0, widest, scale=analysis.feeder.typical_mva)
    rows = Affine.join([model["#size"] - model["dw_mw"], model["#size"] + model["dw_mw"]]) >= 0
    return model.with_rows("#size", rows)


def _total_size(model: Model) -> Vector:
    return np.isin(np.arange(model.size), model.variables["#size"].columns).astype(float)
