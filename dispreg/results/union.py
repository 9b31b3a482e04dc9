"""A union of regions that share no interior."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dispreg.base.arrays import Matrix
from dispreg.optim.geometry.difference import disjoint_pieces
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.projection.adcg import Ending
from dispreg.proofs.relaxations.base import Guarantee
from dispreg.results.dispatch import Dispatch
from dispreg.results.record import FORMATS, Record
from dispreg.results.region import Region, read_region
from dispreg.results.region_checks import GUARANTEES
from dispreg.results.shape import Shape

FORMAT = FORMATS["union"]


@dataclass(frozen=True, eq=False, repr=False)
class RegionUnion(Shape):
    """Regions for the cells of a split space, or for integer choices. The guarantee is the union's, not a part's."""

    regions: tuple[Region, ...]
    guarantee: Guarantee

    @property
    def parts(self) -> tuple[Region, ...]:
        return self.regions

    @property
    def units(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.regions[0].units

    @property
    def status(self) -> Ending:  # type: ignore[override]
        return next((part.status for part in self.regions if not part.finished), "converged")

    @property
    def provenance(self) -> Mapping[str, Any]:  # type: ignore[override]
        shared = {key: value for key, value in self.regions[0].provenance.items() if key != "walls"}
        notes = dict.fromkeys(note for part in self.regions for note in part.provenance.get("notes", ()))
        return shared | {"notes": list(notes)}

    @property
    def fixed(self) -> Mapping[str, float]:
        return self.regions[0].fixed

    @property
    def vertices(self) -> Matrix:
        """Those of all the parts. The points between two of them need not be in the union."""
        return np.concatenate([part.vertices for part in self.regions])

    def project(self, units: Iterable[str]) -> Region | RegionUnion:
        """The projection on these axes. That of an outer union is the convex hull of its parts' projections."""
        names = units if isinstance(units, str) else list(units)
        shadows = [part.project(names) for part in self.regions]
        shadows = [replace(shadow, provenance=self.provenance) for shadow in shadows]
        if self.guarantee == "inner":
            return united(without_overlap(shadows), "inner")
        # Cutting overlaps away drops slivers, which an outer region may not lose.
        hull = Polytope.around(np.concatenate([shadow.vertices for shadow in shadows]))
        return replace(shadows[0], polytope=hull, guarantee=self.guarantee, status=self.status, error_mw=math.inf)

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


def united(parts: Sequence[Region], guarantee: Guarantee) -> Region | RegionUnion:
    """Regions that share no interior: the Region itself if there is one, and otherwise their union."""
    return parts[0] if len(parts) == 1 else RegionUnion(tuple(parts), guarantee)


def without_overlap(regions: Sequence[Region]) -> list[Region]:
    """Inner regions cut into parts that share no interior. Each part keeps the dispatches of its region."""
    parts = []
    for piece in disjoint_pieces([region.polytope for region in regions]):
        part = replace(regions[piece.origin], polytope=piece.polytope)
        for normal, offset in piece.walls:
            part = part.behind_wall(normal, offset, is_open=True)
        parts.append(part)
    return parts or [regions[0]]


def _off_open_walls(part: Region) -> Region:
    """The sliced part, or an empty one if the slice lies in a plane that belongs to its neighbour.

    Such a slice would otherwise count twice in the volume.
    """
    for wall in part.provenance.get("walls", ()):
        normal, size = wall["normal"], abs(part.b).max() + abs(wall["offset"])
        along = all(abs(normal.get(unit, 0)) < 1e-12 for unit in part.units)
        beyond = sum(normal.get(unit, 0) * value for unit, value in part.fixed.items()) - wall["offset"]
        if wall["open"] and along and beyond >= -1e-12 * size:
            return replace(part, polytope=Polytope.empty(len(part.units)))
    return part


def read_shape(record: Record) -> Region | RegionUnion:
    """What `to_dict` wrote for a union, or for one region."""
    if record.data.get("format") != FORMAT:
        return read_region(record)
    guarantee, parts = record.choice("guarantee", GUARANTEES), tuple(map(read_region, record.records("parts")))
    record.require(bool(parts), "parts", "is empty")
    require_alike(record, list(parts))
    inner = {part.guarantee == "inner" for part in parts}
    record.require(inner == {guarantee == "inner"}, "guarantee", "does not fit those of the parts")
    # A part that came twice would count twice in the volume.
    solids = [part.polytope for part in parts if part.polytope.is_solid]
    centres = np.array([solid.centre for solid in solids])
    for number, solid in enumerate(solids):
        depths = (solid.b - centres @ solid.A.T).min(axis=1)
        record.require((depths >= depths[number] / 2).sum() == 1, "parts", "overlap")
    return RegionUnion(parts, guarantee)


def require_alike(record: Record, parts: list[Region]) -> None:
    units = tuple(record.get("units", list))
    record.require(all(part.units == units for part in parts), "units", "differ between the regions")
    origins = [(part.fixed, part.provenance.get("fingerprint")) for part in parts]
    record.require(origins.count(origins[0]) == len(parts), "", "mixes regions of different studies or slices")
