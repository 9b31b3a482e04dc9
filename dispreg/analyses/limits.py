"""Do-not-exceed limits, or operating envelopes: a box of deviations in which every point can be dispatched."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dispreg.analyses.analysis import TIME_LIMIT, Analysis
from dispreg.analyses.box_causes import UNNAMED
from dispreg.analyses.box_proofs.proposals import Proven
from dispreg.analyses.curtailment import Curtailment
from dispreg.analyses.fairness import Sharing, as_weights, checked_rule
from dispreg.analyses.regions.options import Progress, made_strict
from dispreg.analyses.regions.sides import Sides
from dispreg.analyses.routes import Routes
from dispreg.analyses.safe_box import CAPACITY, FORECAST, SafeBox
from dispreg.base.arrays import Vector
from dispreg.base.errors import warn
from dispreg.data.power_unit import shown_unit
from dispreg.data.study import Study
from dispreg.optim.solvers.interface import Backend

__all__ = ["SafeBox", "as_weights", "limits", "safe_box"]

Weights = Mapping[str, float] | Sequence[float] | Vector | None

_UNSAFE = (
    "the forecast is not proven safe, so there are no do-not-exceed limits. "
    "Use check to judge it, or curtail=True (--curtail) for the caps that make it safe."
)
_NO_CAPS = "the forecast is not proven safe, and neither is any curtailment of the units. Use check to judge it."
_NO_TIME = "no limits were proven within the time limit. Give more time."
_COMPETING = (
    "One unit's import takes room from the others' export, and the equal rule serves export first. "
    "For more import, lower the units' greatest export, or choose the proportional rule."
)


def limits(
    study: Study,
    *,
    fairness: str = "proportional",
    weights: Weights = None,
    curtail: bool = False,
    relaxation: Sides = None,
    backend: str | Backend = "direct",
    solver: str = "highs",
    tol: float | None = None,
    time_limit: float | None = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> SafeBox:
    """The largest fair box around the forecast that is proven safe.

    ``fairness`` says how the headroom is shared. "proportional" gives everyone some, and more to those who burden the
    network less. "equal" gives all the same limits, and "total" the most in all. ``weights`` are by name or in the
    units' order, and 1 by default. With ``curtail``, a forecast that is not proven safe gets the caps that make it so.
    After ``time_limit`` seconds it gives the best box that is proven by then. The other options are those of `enclose`.
    """
    routes = Routes.lazy(made_strict(study, strict), backend, solver, tol, progress, relaxation, time_limit)
    return _box(routes, fairness, weights, curtail)


def safe_box(
    analysis: Analysis | Routes, fairness: str = "proportional", weights: Weights = None, curtail: bool = False
) -> SafeBox:
    """As `limits`, for an analysis or routes that are at hand. Raises TimeUp at their deadline."""
    routes = analysis if isinstance(analysis, Routes) else Routes.of(analysis)
    box = _box(routes, fairness, weights, curtail)
    if TIME_LIMIT in box.notes:
        routes.deadline.remaining()
    return box


def _box(routes: Routes, fairness: str, weights: Weights, curtail: bool) -> SafeBox:
    study, rule = routes.study, checked_rule(fairness)
    shares, forecast = as_weights(weights, study.units), 0 * routes.forecast
    empty = SafeBox(study.units, np.nan + forecast, np.nan + forecast, routes.forecast, (), routes.capacity, rule)
    empty = replace(empty, shown_in=shown_unit(study), customers=not (study.renewables or study.loads))
    sharing = Sharing.of_units(rule, shares, routes.room_around(forecast), routes.injection)
    if (fit := routes.fit(forecast, sharing)) is not None:
        return _filled(empty, routes, forecast, sharing, fit)
    routes.note_unproven_forecast()
    if curtail:
        caps = None
        with routes.until_time_is_up():
            curtailment = Curtailment(routes)
            caps = curtailment.caps(rule, shares)
            empty = replace(empty, least_curtailment_mw=curtailment.least(caps))
        if caps is not None:
            return _filled(empty, routes, caps.point, caps.sharing, caps.fit)
    warn(_NO_TIME if TIME_LIMIT in routes.notes else _NO_CAPS if curtail else _UNSAFE, stacklevel=3)
    return replace(empty, notes=routes.notes)


def _filled(empty: SafeBox, routes: Routes, point: Vector, sharing: Sharing, fit: Proven) -> SafeBox:
    down, up = fit.sides.reshape(2, -1)
    whole, stopped = fit.sides >= routes.room_around(point), fit.sides < sharing.room
    ends = np.where(whole.reshape(2, -1), routes.capacity, [point - down, point + up]) + 0.0
    names = [UNNAMED] * len(stopped)
    if stopped.any():
        with routes.until_time_is_up():
            names = fit.stopping()
    causes = np.where(stopped, names, np.where(whole, CAPACITY, FORECAST))
    if not point.any() and sharing.is_starved(fit.sides):
        routes.note(_COMPETING)
    lower_causes, upper_causes = causes.reshape(2, -1).tolist()
    stopped_by = tuple(lower_causes), tuple(upper_causes)
    return replace(empty, lower=ends[0], upper=ends[1], notes=routes.notes, stopped_by=stopped_by, proof=fit.proof)
