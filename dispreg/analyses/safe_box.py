"""The result of `limits`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.arrays import Matrix, Vector
from dispreg.base.display import WithNotes, presenter
from dispreg.base.errors import listed
from dispreg.data.power_unit import unit_named

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT = "dispreg.limits/1"
CAPACITY, FORECAST = "capacity", "forecast"
_CAUSES = ("lower_stopped_by", "upper_stopped_by")


@dataclass(frozen=True, eq=False, repr=False)
class SafeBox(WithNotes):
    """Every deviation from ``lower`` to ``upper``, in MW from the forecast, has an AC-feasible dispatch.

    Both are NaN if no box is proven safe. For customers they are minus the import limit, and the export limit.
    ``stopped_by`` names the limit that stops each lower end, and each upper end. ``least_curtailment_mw`` is a proven
    interval, which is there if ``curtail`` was asked for and the forecast is not proven safe.
    """

    units: tuple[str, ...]
    lower: Vector
    upper: Vector
    forecast_mw: Vector
    notes: tuple[str, ...] = ()
    capacity: Matrix | None = None  # the ends of each unit's own range, as two rows
    fairness: str = "proportional"
    stopped_by: tuple[tuple[str, ...], tuple[str, ...]] | None = None
    least_curtailment_mw: tuple[float, float] | None = None
    shown_in: str = "MW"  # the unit of its summary and plot
    customers: bool = False  # whether every unit is one
    proof: str = ""  # "discs", "intervals" or "formulation"; empty if there is no box

    @property
    def exists(self) -> bool:
        return not np.isnan(self.lower).any()

    @property
    def forecast_safe(self) -> bool:
        """Whether the box holds the forecast."""
        return self.curtailed_mw == 0

    @property
    def curtailed_mw(self) -> float:
        """How far the units must move from their forecasts to reach the box, in all."""
        return float(abs(np.clip(0, self.lower, self.upper)).sum())

    def __repr__(self) -> str:
        unit, factor = unit_named(self.shown_in)
        ends = [
            f"{name} {factor * low:.4g} to {factor * high:.4g}"
            for name, low, high in zip(self.units, self.lower, self.upper, strict=True)
        ]
        return f"<safe box in {unit}: {listed(ends, 4)}>" if self.exists else "<no safe box>"

    def to_dict(self) -> dict[str, Any]:
        arrays = {key: getattr(self, key).tolist() for key in ("lower", "upper", "forecast_mw")}
        return {
            "format": FORMAT,
            "units": list(self.units),
            **arrays,
            "forecast_safe": self.forecast_safe,
            "fairness": self.fairness,
            "proof": self.proof,
            **self._causes(),
            "curtailed_mw": self.curtailed_mw,
            "least_curtailment_mw": self.least_curtailment_mw and list(self.least_curtailment_mw),
            **self._notes_as_json(),
        }

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        data: dict[str, Any] = {
            key: ("unit", getattr(self, key), {"units": "MW"}) for key in ("lower", "upper", "forecast_mw")
        }
        data |= {key: ("unit", names) for key, names in self._causes().items()}
        data |= {"forecast_safe": self.forecast_safe, "curtailed_mw": self.curtailed_mw}
        if self.least_curtailment_mw is not None:
            keys = "least_curtailment_lower_mw", "least_curtailment_upper_mw"
            data |= dict(zip(keys, self.least_curtailment_mw, strict=True))
        return xr.Dataset(data, {"unit": list(self.units)}, {"fairness": self.fairness, "notes": "\n".join(self.notes)})

    def plot(self, **options: Any) -> Figure:
        """A bar for each unit, coloured by the limit that stops it. The options are ``path``, ``ax`` and ``title``."""
        return presenter().draw("limits", self, **options)

    def _causes(self) -> dict[str, list[str]]:
        return dict(zip(_CAUSES, map(list, self.stopped_by or [[""] * len(self.units)] * 2), strict=True))
