"""Why a region ends where it does, and which limit is most worth easing."""

from __future__ import annotations

from collections import defaultdict
from copy import copy
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.analyses.analysis import Analysis
from dispreg.analyses.causes import Cause, Causes, Facet, first_few
from dispreg.analyses.regions.axes import Fixed, Over
from dispreg.analyses.regions.options import Progress, made_strict
from dispreg.base.arrays import Vector
from dispreg.base.display import WithNotes
from dispreg.base.errors import Fault, InputError, listed
from dispreg.base.notes import counted
from dispreg.data.study import Study
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import TIME_LIMIT
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.mixed import Choice, choice_at, programme_for, with_choice
from dispreg.optim.solvers.programme import ConeAccuracy
from dispreg.physics.quantities import AXIS
from dispreg.proofs.relaxations import presets
from dispreg.proofs.relaxations.base import Relaxation
from dispreg.results.points import unit_positions
from dispreg.results.region import Region

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT = "dispreg.explanation/1"
_ON_FACET = 1e-7  # of the polytope's size
_FIRST_ORDER = (
    "Gains are first-order estimates, not guarantees: each facet is moved at its present rate, within the capacity box."
)
_ONE_CHOICE = "Each facet is explained for one choice of the integers that reaches it; another may meet other limits."
_EXPLAIN_OUTER = "Explain an outer relaxation, such as tight."


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(WithNotes):
    """``facets`` follow the rows of ``region.A``. ``gains`` ranks the causes by the volume that a step of each adds.

    A gain is a first-order estimate, not a guarantee, and ends at the capacity box. To get all of it, the cause's
    ``followers`` must be eased too, since they would bind within the step. The units' own ranges are named on facets,
    but not ranked.
    """

    region: Region
    facets: tuple[Facet, ...]
    gains: dict[Cause, float]
    followers: dict[Cause, tuple[str, ...]]

    @property
    def labels(self) -> list[str]:
        return [facet.label for facet in self.facets]

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.region.notes, _FIRST_ORDER) if self.gains else self.region.notes

    def plot(self, **options: Any) -> Figure:
        """The region, with its facets labelled."""
        return self.region.plot(edge_labels=self.labels if self.facets else None, **options)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "units": list(self.region.units),
            "guarantee": self.region.guarantee,
            "volume": self.region.volume,
            "facets": [facet.to_dict() for facet in self.facets],
            "ranking": [
                {**cause.to_dict(), "gain": gain, "followers": list(self.followers[cause])}
                for cause, gain in self.gains.items()
            ],
            **self._notes_as_json(),
        }

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        shifts = [[facet.shifts.get(cause, 0.0) for cause in self.gains] for facet in self.facets]
        data = {
            "gain": ("limit", list(self.gains.values())),
            **{key: ("limit", [getattr(cause, key) for cause in self.gains]) for key in ("kind", "value", "step")},
            "followers": ("limit", ["; ".join(self.followers[cause]) for cause in self.gains]),
            "measured_in": ("limit", [cause.unit for cause in self.gains]),
            "shift_mw": (("facet", "limit"), np.reshape(shifts, (len(self.facets), len(self.gains)))),
            "label": ("facet", self.labels),
            "A": (("facet", "unit"), self.region.A[: len(self.facets)]),
            "b": ("facet", self.region.b[: len(self.facets)]),
            "volume": self.region.volume,
        }
        coords = {"unit": list(self.region.units), "limit": [cause.name for cause in self.gains]}
        return xr.Dataset(data, coords, {"notes": "\n".join(self.notes)})

    def __repr__(self) -> str:
        best = next((f", most gained by easing {first_few(cause.names, ' = ', 1)}" for cause in self.gains), "")
        return f"<explanation of {', '.join(self.region.units)}: {len(self.facets)} facets{best}>"


def explain(
    study: Study,
    relaxation: str | Relaxation = "tight",
    *,
    backend: str | Backend = "direct",
    solver: str = "highs",
    tol: float | None = None,
    over: Over = None,
    fixed: Fixed = None,
    time_limit: float | None = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> Explanation:
    """Computes a region as `region` does, and names the limits behind each facet. An empty region has none.

    A step is 1% of the widest unit's range for a limit in MW or Mvar, and 1% of its own value for any other. In a
    study with no uncertain unit, its typical power stands for that range. The region gets half of ``time_limit``,
    and the facets that are not traced in the rest have no label.
    """
    chosen = presets.relaxation(relaxation)
    analysis = Analysis(
        made_strict(study, strict), backend, solver, tol, progress, needs_units=False, time_limit=time_limit
    )
    if chosen.guarantee == "inner":
        _require_one_restriction(analysis, over, fixed)
    with analysis.part_of_time(0.5):
        region, model = analysis.region(chosen, over, fixed)
    if len(region.parts) > 1:
        raise _union_refused(str(chosen))
    if region.status == "time limit":
        region = region.noting(TIME_LIMIT)
    # Until an inner region is finished, or an outer one is cut, its facets are not those of any limit.
    if region.is_empty or (region.status == "time limit" and (chosen.guarantee == "inner" or not region.history)):
        return Explanation(region, (), {}, {})
    if region.quantities:
        analysis = _with_quantities(analysis, model)
    if model.integers:
        region = region.noting(_ONE_CHOICE)
    causes_under = cache(lambda choice: Causes(analysis, with_choice(model, choice)))
    causes, facets = [], []
    moves: dict[Cause, Vector] = defaultdict(lambda: np.zeros(len(region.b)))
    normals = analysis.widened(region.A, region.units)
    with analysis.part_of_time():
        for row, offset in enumerate(region.b.tolist()):
            analysis.report(counted(row, len(region.b), "facets traced"))
            causes.append(causes_under(_choice_on_facet(analysis, model, normals[row])))
            facets.append(Facet(region.A[row], offset, causes[row].facet(normals[row], offset).shifts))
            for cause, shift in facets[row].shifts.items():
                if cause.kind != "unit":
                    moves[cause][row] = shift
    facets += [Facet(region.A[row], float(region.b[row]), {}) for row in range(len(facets), len(region.b))]
    analysis.report("moving the facets")
    axes = unit_positions(region.units, analysis.units)
    box = Polytope.box(analysis.lower[axes], analysis.upper[axes])
    gains = {cause: _gain(region.polytope, shifts, box) for cause, shifts in moves.items()}
    ranked, areas = sorted(gains, key=lambda cause: -gains[cause]), _areas(region.polytope)
    main_rows = {cause: int((areas * moves[cause]).argmax()) for cause in ranked}
    followers: dict[Cause, tuple[str, ...]] = dict.fromkeys(ranked, ())
    with analysis.part_of_time():
        for cause, row in main_rows.items():
            followers[cause] = causes[row].followers(cause, normals[row])
    if TIME_LIMIT in analysis.notes:
        region = region.noting(TIME_LIMIT)
    return Explanation(region, tuple(facets), {cause: gains[cause] for cause in ranked}, followers)


def _require_one_restriction(analysis: Analysis, over: Over, fixed: Fixed) -> None:
    if analysis.exact.integers:
        raise _union_refused("the study")
    if quantities := analysis.job(over, fixed).axes.quantities:
        problem = f"an inner region over {listed(quantities)} is eroded by its proof, which hides the limits"
        raise InputError(Fault(problem, _EXPLAIN_OUTER))


def _union_refused(owner: str) -> InputError:
    problem = f"{owner} has integers, so the inner region is a union, which has no one set of facets"
    return InputError(Fault(problem, _EXPLAIN_OUTER))


def _with_quantities(analysis: Analysis, model: Model) -> Analysis:
    """A copy of the analysis in which a point has an entry for each quantity, after those of the units."""
    block, wider = model.variables[AXIS], copy(analysis)
    wider.units, wider.columns = (*analysis.units, *map(str, block.labels)), np.r_[analysis.columns, block.columns]
    wider.lower, wider.upper = np.r_[analysis.lower, block.lower], np.r_[analysis.upper, block.upper]
    return wider


def _choice_on_facet(analysis: Analysis, model: Model, normal: Vector) -> Choice:
    """The values of the integers that reach farthest along the normal. They must be fixed for an LP to give duals."""
    if not model.integers:
        return ()
    cost = np.zeros(model.size)
    cost[analysis.columns] = -normal
    programme = programme_for(model, analysis.engine, analysis.context.deadline, ConeAccuracy())
    programme.set_cost(cost)
    return choice_at(model, programme.minimise().values)


def _gain(polytope: Polytope, shifts: Vector, box: Polytope) -> float:
    """The volume that moving the facets adds within the box. Area times shift would ignore where a facet ends."""
    moved = Polytope(np.r_[polytope.A, box.A], np.r_[polytope.b + shifts, box.b], polytope.centre)
    return max(min(moved.volume, box.volume) - polytope.volume, 0.0)


def _areas(polytope: Polytope) -> Vector:
    """Each facet's volume within its own plane. The end of an interval counts as 1."""
    if polytope.A.shape[1] == 1:
        return np.ones(len(polytope.b))
    areas, near = [], _ON_FACET * abs(polytope.vertices).max()
    for normal, offset in zip(polytope.A, polytope.b, strict=True):
        corners = polytope.vertices[abs(polytope.vertices @ normal - offset) <= near]
        areas.append(Polytope.around(corners @ np.linalg.svd(normal[None])[2][1:].T).volume)
    return np.array(areas)
