"""Do-not-exceed limits: a box of deviations in which every point can be dispatched."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.analyses.analysis import Analysis
from dispreg.analyses.boxes import fairest_box
from dispreg.compute.job import Progress
from dispreg.compute.sides import Sides
from dispreg.data import rules
from dispreg.data.study import Study
from dispreg.display import Displayed
from dispreg.errors import Fault, InputError, listed, warn
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Vector
from dispreg.results.points import unit_positions
from dispreg.solvers.interface import Backend

if TYPE_CHECKING:
    import xarray as xr

FORMAT = "dispreg.limits/1"
_WEIGHT = rules.number(1e-3, 1e3)


@dataclass(frozen=True, eq=False, repr=False)
class SafeBox(Displayed):
    """Every deviation from ``lower`` to ``upper``, in MW from the forecast, has an AC-feasible dispatch.

    Both are NaN if the forecast is not proven safe.
    """

    units: tuple[str, ...]
    lower: Vector
    upper: Vector
    forecast_mw: Vector
    notes: tuple[str, ...] = ()
    capacity: Matrix | None = None  # the ends of each unit's own range, as two rows

    @property
    def forecast_safe(self) -> bool:
        return not np.isnan(self.lower).any()

    def __repr__(self) -> str:
        ends = [
            f"{unit} {low:.4g} to {high:.4g}"
            for unit, low, high in zip(self.units, self.lower, self.upper, strict=True)
        ]
        return f"<safe box in MW: {listed(ends, 4)}>" if self.forecast_safe else "<no safe box>"

    def to_dict(self) -> dict[str, Any]:
        arrays = {key: getattr(self, key).tolist() for key in ("lower", "upper", "forecast_mw")}
        return {
            "format": FORMAT,
            "units": list(self.units),
            **arrays,
            "forecast_safe": self.forecast_safe,
            "notes": list(self.notes),
        }

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        data = {key: ("unit", getattr(self, key), {"units": "MW"}) for key in ("lower", "upper", "forecast_mw")}
        return xr.Dataset(
            {**data, "forecast_safe": self.forecast_safe}, {"unit": list(self.units)}, {"notes": "\n".join(self.notes)}
        )


def limits(
    study: Study,
    *,
    relaxation: Sides = None,
    weights: Mapping[str, float] | Sequence[float] | None = None,
    backend: str | Backend = "direct",
    solver: str = "highs",
    tol: float | None = None,
    progress: Progress | None = None,
) -> SafeBox:
    """The largest fair box around the forecast that is proven safe.

    It has the greatest product of every unit's room to fall and room to rise, each to the power of the unit's weight.
    ``weights`` are by name or in the units' order, and 1 by default. The other options are those of `enclose`.
    """
    analysis = Analysis(study, backend, solver, tol, progress, relaxation)
    sides = fairest_box(analysis, as_weights(weights, analysis.units))
    if sides is None:
        analysis.note_unproven_forecast()
        message = "the forecast is not proven safe, so there are no do-not-exceed limits. Use check to judge it."
        warn(message, stacklevel=2)
        sides = np.full(2 * len(analysis.units), np.nan)
    down, up = sides.reshape(2, -1)
    return SafeBox(analysis.units, 0.0 - down, up + 0.0, analysis.feeder.forecast, analysis.notes, analysis.capacity)


def as_weights(weights: Any, units: tuple[str, ...]) -> Vector:
    if weights is None:
        weights = {}
    if not hasattr(weights, "keys"):
        if np.ndim(weights) != 1 or len(weights) != len(units):
            remedy = f"Give them by name, or one for each of {', '.join(units)}."
            raise InputError(Fault("do not match the units", remedy, field="weights", value=weights))
        weights = dict(zip(units, weights, strict=True))
    result = np.ones(len(units))
    for position in unit_positions(weights.keys(), units):
        try:
            result[position] = _WEIGHT(weight := weights[units[position]])
        except ValueError as error:
            problem, remedy = error.args
            raise InputError(Fault(problem, remedy, units[position], "weight", weight)) from None
    return result
