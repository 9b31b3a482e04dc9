"""A union of regions that share no interior."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from dispreg.geometry.polytope import Polytope
from dispreg.relaxations.base import Guarantee
from dispreg.results.dispatch import Dispatch
from dispreg.results.region import Region
from dispreg.results.shape import Shape

FORMAT = "dispreg.union/1"


@dataclass(frozen=True, eq=False, repr=False)
class RegionUnion(Shape):
    """One region for each cell of a split deviation space. The guarantee belongs to the union, not to a part."""

    regions: tuple[Region, ...]
    guarantee: Guarantee

    @property
    def parts(self) -> tuple[Region, ...]:
        return self.regions

    @property
    def units(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.regions[0].units

    def slice(self, fixed: Mapping[str, float]) -> RegionUnion:
        """The union for the other units, with these held at the given deviations."""
        slices = [part.slice(fixed) for part in self.regions]
        return RegionUnion(tuple(map(_off_open_walls, slices)), self.guarantee)

    def dispatch(self, point: Any = None) -> Dispatch:
        """An AC-feasible dispatch for a point of an inner union."""
        return next((part for part in self.regions if part.contains(point)), self.regions[0]).dispatch(point)

    def to_dict(self) -> dict[str, Any]:
        parts = [part.to_dict() for part in self.regions]
        return {"format": FORMAT, "guarantee": self.guarantee, "units": list(self.units), "parts": parts}

    def __repr__(self) -> str:
        return f"<union of {len(self.regions)} regions of {', '.join(self.units)}: guarantee {self.guarantee}>"


def _off_open_walls(part: Region) -> Region:
    """A slice along the wall between two cells belongs to one of them only, or its volume would count twice."""
    for wall in part.provenance.get("walls", ()):
        normal, size = wall["normal"], abs(part.b).max() + abs(wall["offset"])
        along = all(abs(normal.get(unit, 0)) < 1e-12 for unit in part.units)
        beyond = sum(normal.get(unit, 0) * value for unit, value in part.fixed.items()) - wall["offset"]
        if wall["open"] and along and beyond >= -1e-12 * size:
            return replace(part, polytope=Polytope.empty(len(part.units)))
    return part
