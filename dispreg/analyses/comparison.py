"""The result of `compare`: a row for each combination."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dispreg.analyses.points.estimates import UNKNOWN
from dispreg.analyses.points.sampling import Sample
from dispreg.base.display import WithNotes, presenter
from dispreg.base.errors import Fault, InputError
from dispreg.base.files import PathLike
from dispreg.data.notes import study_notes
from dispreg.data.study import Study
from dispreg.optim.model.blocks import unique_labels
from dispreg.results.region import Region

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT = "dispreg.comparison/1"
SETTINGS = ("relaxation", "k", "t", "backend", "solver", "search")


@dataclass(frozen=True)
class Run:
    """One combination. Its ``region`` may be a union. Without one, ``stopped`` and ``message`` say why."""

    relaxation: str
    k: int | None
    t: int | None
    backend: str
    solver: str
    search: str
    region: Region | None = None
    cpu_seconds: float = math.nan
    stopped: str = "failed"
    message: str = ""

    @property
    def status(self) -> str:
        return self.region.status if self.region else self.stopped


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(WithNotes):
    """``sample`` is the exact region that the runs are measured against."""

    study: Study
    runs: tuple[Run, ...]
    sample: Sample | None

    @property
    def notes(self) -> tuple[str, ...]:
        assumed = (one for run in self.runs if run.region for one in run.region.assumptions)
        return tuple(dict.fromkeys((*study_notes(self.study), *assumed, *(self.sample.notes if self.sample else ()))))

    @property
    def labels(self) -> list[str]:
        """For each run, its relaxation and whichever other settings differ between the runs."""
        varied = [key for key in SETTINGS[1:] if len({getattr(run, key) for run in self.runs} - {None}) > 1]

        def label(run: Run) -> str:
            values = [(key, value) for key in varied if (value := getattr(run, key)) is not None]
            words = [f"{key}={value}" if isinstance(value, int) else value for key, value in values]
            return ", ".join([run.relaxation, *(word for word in words if f"({word}" not in run.relaxation)])

        return list(map(str, unique_labels(label(run) for run in self.runs)))

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The table as plain values, with NaN for what is not known."""
        return [self._row(run) for run in self.runs]

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.rows).astype({"k": float, "t": float}).rename_axis("run")

    def to_xarray(self) -> xr.Dataset:
        """Along the dimension "run", with the settings as coordinates."""
        import xarray as xr

        data = {key: ("run", column.tolist()) for key, column in self.to_pandas().items()}
        facts = {"study": self.study.name or "", "notes": "\n".join(self.notes), **self._truth}
        return xr.Dataset(data, {"run": range(len(self.runs))}, facts).set_coords(SETTINGS)

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON, with None for what is not known."""
        rows = [{key: value if value == value else None for key, value in row.items()} for row in self.rows]
        return {
            "format": FORMAT,
            "study": self.study.name,
            "units": list(self.study.units),
            **self._truth,
            "rows": rows,
            **self._notes_as_json(),
        }

    def plot(self, **options: Any) -> Figure:
        """The regions laid over one another. Runs that gave none are left out."""
        drawn = self._drawn()
        return presenter().draw("regions", list(drawn.values()), **{"labels": list(drawn), **options})

    def plot_accuracy(self, *, path: PathLike | None = None) -> Figure:
        """The effective percentage and the missed share against processor time; with no sample, the volume."""
        self._drawn()
        return presenter().draw("accuracy", self, path)

    def _drawn(self) -> dict[str, Region]:
        drawn = {label: run.region for run, label in zip(self.runs, self.labels, strict=True) if run.region}
        if not drawn:
            raise InputError(Fault("no combination gave a region to draw", "The table's message column says why."))
        return drawn

    @property
    def _truth(self) -> dict[str, float]:
        if self.sample is None:
            return {}
        volume, counts = self.sample.volume, {f"{name}_points": n for name, n in self.sample.counts.items()}
        return {
            "exact_volume": volume.value,
            "exact_volume_low": volume.low,
            "exact_volume_high": volume.high,
            **counts,
        }

    def _row(self, run: Run) -> dict[str, Any]:
        region = run.region
        row = {key: getattr(run, key) for key in (*SETTINGS, "status")}
        row |= {"guarantee": region.guarantee if region else "", "volume": region.volume if region else math.nan}
        for name in ("effective_percentage", "missed_share"):
            estimate = getattr(self.sample, name)(region) if region and self.sample else UNKNOWN
            row |= {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
        # The parts that one projection was cut into share its history and its times.
        projections = list({id(part.seconds): part for part in region.parts}.values()) if region else []
        row["iterations"] = sum(len(part.history) for part in projections) if region else math.nan
        for key in ("variables", "rows", "cones"):
            row[key] = region.provenance.get(key, math.nan) if region else math.nan
        for key in ("build", "solve"):
            row[f"{key}_seconds"] = sum(part.seconds.get(key, 0.0) for part in projections) if region else math.nan
        return row | {"cpu_seconds": run.cpu_seconds, "message": run.message}

    def __repr__(self) -> str:
        shown = ["status", "volume", "effective_percentage", "missed_share", "iterations", "cpu_seconds"]
        shown += ["message"] * any(run.message for run in self.runs)
        return self.to_pandas()[shown].set_axis(self.labels).to_string(float_format="{:.4g}".format, na_rep="-")
