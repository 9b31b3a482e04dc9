"""The security margin of a point, and the direction in which infeasible deviations are nearest."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.analyses.analysis import Analysis
from dispreg.analyses.boxes import room_around
from dispreg.analyses.regions.options import Progress, made_strict
from dispreg.analyses.regions.sides import Sides
from dispreg.analyses.routes import Routes
from dispreg.analyses.separation import Inside, Outside
from dispreg.base.arrays import Matrix, Vector
from dispreg.base.display import WithNotes
from dispreg.base.notes import assuming, without_assumptions
from dispreg.data.study import Study
from dispreg.optim.projection.distance import Cut
from dispreg.optim.solvers.deadline import TIME_LIMIT
from dispreg.optim.solvers.interface import Backend
from dispreg.results.points import as_point

if TYPE_CHECKING:
    import xarray as xr

FORMAT = "dispreg.margin/1"
_MOST_CORNERS = 256  # all corners are tried for up to 8 units; each costs a solve
_MOST_TIGHTENINGS = 4
_WORTH_TIGHTENING = 0.9  # another round follows only if the radius has shrunk below this share


@dataclass(frozen=True, eq=False, repr=False)
class Margin(WithNotes):
    """The margin of the point ``dw_mw`` lies from ``lower_mw`` to ``upper_mw``, in the max-norm.

    ``direction`` has entries from -1 to 1. At ``dw_mw + upper_mw * direction`` begin deviations that are proven
    infeasible. It is NaN if none was found, or if the point is one itself. ``limit`` is what is broken there.
    """

    units: tuple[str, ...]
    dw_mw: Vector
    lower_mw: float
    upper_mw: float
    direction: Vector
    notes: tuple[str, ...] = ()
    capacity: Matrix | None = None  # the ends of each unit's own range, as two rows
    limit: str = ""

    @property
    def zone(self) -> str:
        """As in `Enclosure.zone`."""
        return "safe" if self.lower_mw >= 0 else "undecided" if self.upper_mw >= 0 else "impossible"

    def __repr__(self) -> str:
        return f"<margin from {self.lower_mw:.4g} to {self.upper_mw:.4g} MW: {self.zone}{assuming(self.notes)}>"

    def to_dict(self) -> dict[str, Any]:
        arrays = {"dw_mw": self.dw_mw.tolist(), "direction": self.direction.tolist()}
        ends = {"lower_mw": self.lower_mw, "upper_mw": self.upper_mw}
        return {
            "format": FORMAT,
            "units": list(self.units),
            "zone": self.zone,
            **ends,
            **arrays,
            "limit": self.limit,
            **self._notes_as_json(),
        }

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        arrays = {"dw_mw": ("unit", self.dw_mw), "direction": ("unit", self.direction)}
        ends = {"lower_mw": self.lower_mw, "upper_mw": self.upper_mw}
        return xr.Dataset(
            {**ends, "zone": self.zone, "limit": self.limit, **arrays},
            {"unit": list(self.units)},
            {"notes": "\n".join(self.notes)},
        )


def margin(
    study: Study,
    dw: Any = None,
    *,
    relaxation: Sides = None,
    backend: str | Backend = "direct",
    solver: str = "highs",
    tol: float | None = None,
    time_limit: float | None = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> Margin:
    """By how many MW all units at once may stray from ``dw``, by default the forecast, before a dispatch fails.

    No unit strays beyond its capacity, so the margin is inf if the whole capacity box is safe. For a point that cannot
    be dispatched it is negative: minus the distance to the nearest that can. After ``time_limit`` seconds it
    gives the interval that is proven by then. The other options are those of `enclose`.
    """
    analysis = Analysis(made_strict(study, strict), backend, solver, tol, progress, relaxation, time_limit=time_limit)
    point = as_point(dw, analysis.units)
    beyond = float(np.r_[analysis.lower - point, point - analysis.upper].max())
    lower = -math.inf
    with analysis.part_of_time(0.5):
        lower = _lower_end(analysis, point, beyond)
    upper, direction = math.inf, np.full(len(point), np.nan)
    with analysis.part_of_time():
        away = max(_outside_near(analysis, point, -lower).distance(point), beyond) if lower < 0 else 0.0
        if away > analysis.same:
            analysis.require_consistent(lower + away)
            upper = max(-away, lower)
        elif lower < math.inf:
            upper, direction = _upper_end(analysis, point)
    analysis.require_consistent(lower - upper)
    if lower < 0 <= upper and not point.any():
        analysis.note_unproven_forecast()
    limit = ""
    if not np.isnan(direction).any():
        limit = analysis.limit_beyond(point + upper * direction, direction)
    elif upper < 0 and beyond <= analysis.same:
        limit = analysis.limit_beyond(point, 0 * point)
    notes = analysis.notes if upper < math.inf else without_assumptions(analysis.notes)
    return Margin(analysis.units, point, min(lower, upper), upper, direction, notes, analysis.capacity, limit)


def _lower_end(analysis: Analysis, point: Vector, beyond: float) -> float:
    """The radius that is proven safe, or else minus the distance to a point that is."""
    routes = Routes.of(analysis)
    radius = routes.safe_radius(point) if beyond <= analysis.same else None
    if TIME_LIMIT in routes.notes:
        analysis.note(TIME_LIMIT)
    return -max(Inside(analysis, analysis.exact).distance(point), analysis.same) if radius is None else radius


def _outside_near(analysis: Analysis, point: Vector, radius: float) -> Outside:
    radius += analysis.tolerance
    box = (np.clip(point + side * radius, analysis.lower, analysis.upper) for side in (-1, 1))
    return Outside(analysis, analysis.exact.with_bounds("dw_mw", *box))


def _upper_end(analysis: Analysis, point: Vector) -> tuple[float, Vector]:
    """The radius of a box around the point that reaches infeasible deviations, and the direction of that corner.

    Each cut shrinks the box until its worst corner lies on the cut. The smaller box then gets a tighter relaxation.
    """
    down, up = room_around(analysis, point).reshape(2, -1)

    def step(signs: Vector, radius: float) -> Vector:
        return signs * np.minimum(np.where(signs < 0, down, up), radius)

    radius, worst = math.inf, np.full(len(point), np.nan)
    with analysis.part_of_time():
        for _ in range(_MOST_TIGHTENINGS):
            before, outside = radius, _outside_near(analysis, point, radius)
            away = outside.distance(point)
            if away > analysis.same:
                return -min(away, radius), np.full(len(point), np.nan)
            for signs in _corners(analysis) if math.isinf(radius) else np.r_[[worst], _corners(analysis)]:
                while (cut := outside.cut(point + step(signs, radius))) is not None:
                    signs = np.sign(cut.normal)
                    touching = _touching_radius(cut, point, np.where(signs < 0, down, up))
                    if not touching < radius:
                        break
                    radius, worst = touching, signs
            if not 0 < radius < _WORTH_TIGHTENING * before:
                break
    return radius, (step(worst, radius) / radius if radius else worst) + 0.0


def _corners(analysis: Analysis) -> Vector:
    """The corners to try, as signs: all if few, else the extremes of injection, in total and beyond each branch."""
    if 2 ** len(analysis.moving) <= _MOST_CORNERS:
        signs = np.array(list(itertools.product((1.0, -1.0), repeat=len(analysis.moving))))
        return analysis.widened(signs, analysis.moving_units)
    feeder = analysis.feeder
    injects = np.where(feeder.injection < 0, -1.0, 1.0)
    beyond = np.unique(feeder.flow_factors()[0] != 0, axis=0)
    signs = injects * np.r_[np.ones((1, len(injects))), np.where(beyond, 1, -1)]
    return np.r_[signs, -signs]


def _touching_radius(cut: Cut, point: Vector, room: Vector) -> float:
    """The radius at which a box that is clipped to ``room`` first touches the cut."""
    radii = np.unique(np.r_[0, room[cut.normal != 0]])
    heights = np.minimum(radii[:, None], room) @ abs(cut.normal)
    return float(np.interp(cut.offset - cut.normal @ point, heights, radii, right=math.inf))
