"""Why a region ends where it does, and which limit is most worth easing."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.analyses.analysis import Analysis
from dispreg.analyses.causes import Cause, Causes, Facet, first_few
from dispreg.compute.job import Progress
from dispreg.data.study import Study
from dispreg.errors import Fault, InputError, listed
from dispreg.geometry.polytope import Polytope
from dispreg.model.affine import Vector
from dispreg.relaxations import presets
from dispreg.relaxations.base import Relaxation
from dispreg.results.points import unit_positions
from dispreg.results.region import Region
from dispreg.solvers.interface import Backend

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT = "dispreg.explanation/1"
_ON_FACET = 1e-7  # of the polytope's size
_FIRST_ORDER = (
    "Gains are first-order estimates, not guarantees: each facet is moved at its present rate, within the capacity box."
)


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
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
            "notes": list(self.notes),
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

    def _repr_html_(self) -> str | None:
        from dispreg.plots.notebook import as_html

        return as_html(self)


def explain(
    study: Study,
    relaxation: str | Relaxation = "tight",
    *,
    backend: str | Backend = "direct",
    solver: str = "highs",
    tol: float | None = None,
    over: Iterable[str] | None = None,
    fixed: Mapping[str, float] | str | None = None,
    progress: Progress | None = None,
) -> Explanation:
    """Computes a region as `region` does, and names the limits behind each facet. An empty region has none.

    A step is 1% of the widest unit's range for a limit in MW or Mvar, and 1% of its own value for any other.
    """
    chosen, analysis = presets.relaxation(relaxation), Analysis(study, backend, solver, tol, progress)
    region, model = analysis.region(chosen, over, fixed)
    if region.quantities:
        problem = f"only a region of units can be explained, not one over {', '.join(region.quantities)}"
        raise InputError(Fault(problem, f"Choose from {listed(analysis.units)}.", field="over"))
    if region.is_empty:
        return Explanation(region, (), {}, {})
    causes, facets = Causes(analysis, model), []
    moves: dict[Cause, Vector] = defaultdict(lambda: np.zeros(len(region.b)))
    normals = analysis.widened(region.A, region.units)
    for row, offset in enumerate(region.b.tolist()):
        analysis.report(f"tracing facet {row + 1} of {len(region.b)}")
        facets.append(Facet(region.A[row], offset, causes.facet(normals[row], offset).shifts))
        for cause, shift in facets[row].shifts.items():
            if cause.kind != "unit":
                moves[cause][row] = shift
    analysis.report("moving the facets")
    axes = unit_positions(region.units, analysis.units)
    box = Polytope.box(analysis.lower[axes], analysis.upper[axes])
    gains = {cause: _gain(region.polytope, shifts, box) for cause, shifts in moves.items()}
    ranked, areas = sorted(gains, key=lambda cause: -gains[cause]), _areas(region.polytope)
    followers = {cause: causes.followers(cause, normals[(areas * moves[cause]).argmax()]) for cause in ranked}
    return Explanation(region, tuple(facets), {cause: gains[cause] for cause in ranked}, followers)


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
