"""A union of regions that share no interior."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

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
        return RegionUnion(tuple(part.slice(fixed) for part in self.regions), self.guarantee)

    def dispatch(self, point: Any = None) -> Dispatch:
        """An AC-feasible dispatch for a point of an inner union."""
        return next((part for part in self.regions if part.contains(point)), self.regions[0]).dispatch(point)

    def to_dict(self) -> dict[str, Any]:
        parts = [part.to_dict() for part in self.regions]
        return {"format": FORMAT, "guarantee": self.guarantee, "units": list(self.units), "parts": parts}

    def __repr__(self) -> str:
        return f"<union of {len(self.regions)} regions of {', '.join(self.units)}: guarantee {self.guarantee}>"
