"""How many of a table's forecast errors cannot be dispatched, and what stops them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.analyses.analysis import Analysis
from dispreg.analyses.causes import Causes, Facet
from dispreg.analyses.regions.options import Progress, made_strict
from dispreg.analyses.regions.sides import Sides
from dispreg.analyses.zones import Zones, zones_of
from dispreg.base.arrays import Matrix
from dispreg.base.display import WithNotes
from dispreg.base.errors import DispregWarning, listed
from dispreg.base.notes import assuming, without_assumptions
from dispreg.data.study import Study
from dispreg.io.readers.series.columns import ColumnMap
from dispreg.io.readers.series.table import read_table
from dispreg.optim.solvers.interface import Backend
from dispreg.results.points import as_points

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FORMAT = "dispreg.risk/1"
_MOST_FACETS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Risk(WithNotes):
    """The share of the table's rows that cannot be dispatched lies from ``lower`` to ``upper``.

    ``zones`` has "safe", "undecided" or "impossible" for each row. ``clipped`` counts the rows that went beyond a
    unit's capacity. ``hits`` counts the impossible rows beyond each facet. A row beyond several facets counts only for
    the one with the most rows.
    """

    units: tuple[str, ...]
    zones: pd.Series
    clipped: int
    hits: dict[Facet, int]
    notes: tuple[str, ...] = ()

    @property
    def lower(self) -> float:
        return float((self.zones == "impossible").mean())

    @property
    def upper(self) -> float:
        return float((self.zones != "safe").mean())

    def __repr__(self) -> str:
        return f"<risk from {self.lower:.3g} to {self.upper:.3g}, of {len(self.zones)} rows{assuming(self.notes)}>"

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "units": list(self.units),
            "lower": self.lower,
            "upper": self.upper,
            "rows": len(self.zones),
            **{zone: int((self.zones == zone).sum()) for zone in ("safe", "undecided", "impossible")},
            "clipped": self.clipped,
            "facets": [{**facet.to_dict(), "hits": count} for facet, count in self.hits.items()],
            **self._notes_as_json(),
        }

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        data = {
            "lower": self.lower,
            "upper": self.upper,
            "clipped": self.clipped,
            "zone": ("row", self.zones.to_numpy(str)),
            "hits": ("facet", list(self.hits.values())),
            "label": ("facet", [facet.label for facet in self.hits]),
            "A": (("facet", "unit"), np.reshape([facet.normal for facet in self.hits], (-1, len(self.units)))),
            "b": ("facet", [facet.offset for facet in self.hits]),
        }
        return xr.Dataset(
            data, {"unit": list(self.units), "row": self.zones.index.to_numpy()}, {"notes": "\n".join(self.notes)}
        )


def risk(
    study: Study,
    errors: Any,
    *,
    relaxation: Sides = None,
    columns: ColumnMap | None = None,
    time: str | None = None,
    start: Any = None,
    end: Any = None,
    resample: Any = None,
    sheet: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    backend: str | Backend = "direct",
    solver: str = "highs",
    tol: float | None = None,
    time_limit: float | None = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> Risk:
    """Judges each row of ``errors``: a CSV or Excel file, DataFrame or DataArray of actual less forecast power, in MW.

    A unit with no column stays at its forecast. No unit can leave its range, so an error beyond it is clipped and
    counted. ``columns`` maps units to the table's own columns, as in {"W12": ("Error (kW)", 0.001)}. It and the
    options up to ``dayfirst`` are those of `sweep`, and the others are those of `enclose`. The rows that are not
    judged within ``time_limit`` seconds are undecided.
    """
    import pandas as pd

    analysis = Analysis(made_strict(study, strict), backend, solver, tol, progress, relaxation, time_limit=time_limit)
    rows = {"time": time, "start": start, "end": end, "resample": resample}
    table = read_table(errors, analysis.units, columns=columns, sheet=sheet, decimal=decimal, dayfirst=dayfirst, **rows)
    notes = table.attrs["notes"]
    if absent := [unit for unit in analysis.moving_units if unit not in table.columns]:
        notes += (f"The table has no column for {listed(absent)}, taken to stay at the forecast.",)
        warnings.warn(notes[-1], DispregWarning, stacklevel=2)
    given = as_points(dict(table.items()), analysis.units)
    points = given.clip(analysis.lower, analysis.upper)
    found = zones_of(analysis, points)
    zones = np.select([found.safe, found.impossible], ["safe", "impossible"], "undecided")
    clipped = int((abs(given - points) > analysis.same).any(axis=1).sum())
    hits = _hits(analysis, found, points[found.impossible])
    notes = (*(analysis.notes if found.impossible.any() else without_assumptions(analysis.notes)), *notes)
    return Risk(analysis.units, pd.Series(zones, table.index, name="zone"), clipped, hits, notes)


def _hits(analysis: Analysis, found: Zones, points: Matrix) -> dict[Facet, int]:
    hits: dict[Facet, int] = {}
    beyond = points @ found.normals.T > found.offsets
    if beyond.any():
        with analysis.part_of_time():
            causes = Causes(analysis, found.relaxed)
            while beyond.any() and len(hits) < _MOST_FACETS:
                analysis.report(f"tracing facet {len(hits) + 1}")
                row = beyond.sum(axis=0).argmax()
                hits[causes.facet(found.normals[row], float(found.offsets[row]))] = int(beyond[:, row].sum())
                beyond = beyond[~beyond[:, row]]
    return hits
