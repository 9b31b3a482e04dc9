"""What can be asked of one region or of a union of regions."""

from __future__ import annotations

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.base.display import WithNotes, presenter
from dispreg.base.files import PathLike, write_text
from dispreg.optim.projection.adcg import Ending
from dispreg.proofs.relaxations.base import Guarantee
from dispreg.results.points import as_points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Relative to a region's size. It lets a region contain its own vertices despite rounding.
_BOUNDARY = 1e-9
_WHOLE_BOX = 1e-6
_ALL_SAFE = "The region is just the capacity box: the units end before any limit of the network binds."
_PROJECTED = "The projection fills the capacity box, but the network's limits may still bind on the other units."
_NOTHING_CUT = "The region is just the capacity box: it shows the units' own ranges, and no limit of the network."


class Saved(WithNotes, ABC):
    """A result that is saved as versioned JSON. Two are equal if they save the same."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    def save(self, path: PathLike) -> None:
        """Writes the JSON atomically. `dispreg.load` reads it back."""
        write_text(path, json.dumps(self.to_dict(), allow_nan=False) + "\n", ".json")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Saved) and self.to_dict() == other.to_dict()


class Shape(Saved):
    """Points are given in the order of ``units``, or by name; an axis not named stays at the forecast."""

    units: tuple[str, ...]
    guarantee: Guarantee
    status: Ending
    provenance: Mapping[str, Any]

    @property
    @abstractmethod
    def parts(self) -> tuple[Any, ...]:
        """The convex regions that make it up."""

    @property
    def finished(self) -> bool:
        """False if a limit or Ctrl-C stopped the computation. The guarantee holds either way."""
        return self.status == "converged"

    @property
    def quantities(self) -> dict[str, str]:
        """The axes that are no unit's deviation, each with what it is measured in."""
        return {name: unit for name, unit in self.provenance.get("quantities", {}).items() if name in self.units}

    @property
    def projected_out(self) -> list[str]:
        """The study's units that are neither axes nor held. A point stands for some deviation of these."""
        kept = (*self.units, *self.parts[0].fixed)
        return [unit for unit in self.provenance.get("forecast_mw", ()) if unit not in kept]

    @property
    def forecast(self) -> Vector | None:
        """Zero deviations, with each quantity as the plain power flow has it there; None if that is not known."""
        point = self._default_point
        return None if np.isnan(point).any() else point

    @property
    def _default_point(self) -> Vector:
        known, quantities = self.provenance.get("quantities_at_forecast", {}), self.quantities
        return np.array([known.get(name, np.nan) if name in quantities else 0.0 for name in self.units])

    @property
    def is_empty(self) -> bool:
        return all(part.polytope.is_empty for part in self.parts)

    @property
    def volume(self) -> float:
        """In MW to the power of the number of units."""
        return sum(part.polytope.volume for part in self.parts)

    @property
    def fills_capacity_box(self) -> bool:
        """Whether it is all that the units' own ranges allow."""
        known = self.provenance
        lower, upper = (known.get(key, {}) for key in ("min_dw_mw", "max_dw_mw"))
        box = math.prod(upper.get(unit, math.inf) - lower.get(unit, -math.inf) for unit in self.units)
        return box > 0 and self.volume >= (1 - _WHOLE_BOX) * box

    @property
    def notes(self) -> tuple[str, ...]:
        """What it assumed or left out, and what else its user should know."""
        stated = list(self.provenance.get("notes", ()))
        if self.fills_capacity_box and (self.finished or self.guarantee == "inner"):
            whole = _ALL_SAFE if self.guarantee == "inner" else _NOTHING_CUT
            stated.append(_PROJECTED if self.projected_out else whole)
        return tuple(dict.fromkeys(stated))

    def contains(self, points: Any = None, tol: float | None = None) -> Any:
        """A bool for one point, or an array for many. A point up to ``tol`` MW beyond a facet counts as inside."""
        if points is None and self.forecast is None:
            return False
        array = as_points(points, self.units, self._default_point)
        inside = np.zeros(array.shape[:-1], dtype=bool)
        for part in self.parts:
            slack = _BOUNDARY * abs(part.b).max() if tol is None else tol
            inside |= part.polytope.contains(array, slack)
        return bool(inside) if inside.ndim == 0 else inside

    def support(self, directions: Any) -> Any:
        """The greatest value of ``direction @ dw``: a float for one direction, or an array for many."""
        array = as_points(directions, self.units)
        most = np.max([part.polytope.support(array) for part in self.parts], axis=0)
        return float(most) if most.ndim == 0 else most

    def plot(self, *others: Shape, **options: Any) -> Figure:
        """Draws it, with any others laid over it: in one, two or three dimensions, and pairwise above that."""
        return presenter().draw("regions", [self, *others], **options)
