"""The exact region, enclosed from both sides."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.display import presenter
from dispreg.base.errors import Fault, InputError
from dispreg.base.notes import assuming
from dispreg.optim.projection.adcg import Ending
from dispreg.results.record import FORMATS, Record
from dispreg.results.region import Region
from dispreg.results.region_checks import ENDINGS
from dispreg.results.shape import Saved
from dispreg.results.union import RegionUnion, read_shape, require_alike

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT = FORMATS["enclosure"]
_WELL_PROVEN = 70.0  # percent
_TOUCHING = 1e-5  # of the size; how far rounding may take one region into another


@dataclass(frozen=True, eq=False, repr=False)
class Enclosure(Saved):
    """inner ⊆ exact ⊆ outer. Each side is one region, or a union once the deviation space has been split."""

    inner: Region | RegionUnion
    outer: Region | RegionUnion
    status: Ending

    @property
    def units(self) -> tuple[str, ...]:
        return self.outer.units

    @property
    def finished(self) -> bool:
        """False if a limit or Ctrl-C came first, or if no point could be proven safe. The guarantees still hold."""
        return self.status == "converged"

    @property
    def min_effective_percentage(self) -> float:
        """A proven lower bound on (37) for the outer side: 100 if it is empty, and 0 if it is flat."""
        if self.outer.is_empty:
            return 100.0
        return min(100 * self.inner.volume / self.outer.volume, 100.0) if self.outer.volume else 0.0

    @property
    def notes(self) -> tuple[str, ...]:
        """What it assumed or left out, and what else its user should know."""
        sides = (self.inner,) if self.inner.fills_capacity_box else (self.outer, self.inner)
        notes = [note for side in sides for note in side.notes]
        if self.finished and self.outer.volume and self.min_effective_percentage < _WELL_PROVEN:
            notes.append("Much of the region is undecided. Ask for a smaller gap (--gap) to split it and prove more.")
        return tuple(dict.fromkeys(notes))

    def zone(self, points: Any = None) -> Any:
        """One of "safe", "undecided" and "impossible" for a point, or an array of them for many."""
        if points is None and self.outer.forecast is None:
            raise InputError(Fault("no power flow was found at the forecast, so it has no zone", "Give a point."))
        zones = np.select(
            [self.inner.contains(points), self.outer.contains(points)], ["safe", "undecided"], "impossible"
        )
        return str(zones) if zones.ndim == 0 else zones

    def to_dict(self) -> dict[str, Any]:
        sides = {"inner": self.inner.to_dict(), "outer": self.outer.to_dict()}
        return {"format": FORMAT, "units": list(self.units), "finished": self.finished, "status": self.status, **sides}

    def to_xarray(self) -> xr.Dataset:
        """The volume of each side, and its extent along each axis."""
        import xarray as xr

        sides, axes = (self.inner, self.outer), np.eye(len(self.units))
        data = {
            "volume": ("side", [side.volume for side in sides]),
            "min_dw_mw": (("side", "unit"), [-side.support(-axes) for side in sides]),
            "max_dw_mw": (("side", "unit"), [side.support(axes) for side in sides]),
            "min_effective_percentage": self.min_effective_percentage,
        }
        return xr.Dataset(
            data,
            {"side": ["inner", "outer"], "unit": list(self.units)},
            {"status": self.status, "notes": "\n".join(self.notes)},
        )

    def plot(self, **options: Any) -> Figure:
        """The safe, undecided and impossible zones."""
        return presenter().draw("zones", self.inner, self.outer, **options)

    def __repr__(self) -> str:
        unfinished = "" if self.finished else f", unfinished ({self.status})"
        bound = np.floor(10 * self.min_effective_percentage) / 10
        premise = assuming(self.notes)
        size = "empty" if self.outer.is_empty else f"effective percentage at least {bound}"
        return f"<enclosure of {', '.join(self.units)}: {size}{unfinished}{premise}>"


def read_enclosure(record: Record) -> Enclosure:
    """What `Enclosure.to_dict` wrote."""
    inner, outer = read_shape(record.record("inner")), read_shape(record.record("outer"))
    record.require(inner.guarantee == "inner", "inner", "is not an inner region")
    record.require(outer.guarantee == "outer", "outer", "is not an outer region")
    require_alike(record, [*inner.parts, *outer.parts])
    found = Enclosure(inner, outer, record.choice("status", ENDINGS))
    record.require(record.get("finished", bool) == found.finished, "finished", "contradicts the status")
    corners = inner.vertices
    size = max(abs(part.b).max() for part in outer.parts)
    record.require(outer.contains(corners, _TOUCHING * size + 1e-7).all(), "inner", "reaches beyond the outer region")
    return found
