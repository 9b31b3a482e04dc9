"""Each bus's hosting capacity, as a table, a file or a map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.analyses.hosting.new_unit import NewUnit
from dispreg.base.arrays import Vector
from dispreg.base.display import WithNotes, presenter
from dispreg.base.files import PathLike
from dispreg.data.network import Network
from dispreg.data.rules import BusId
from dispreg.io.writers.csv_table import write_csv

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT = "dispreg.hosting/1"


@dataclass(frozen=True, eq=False, repr=False)
class Hosting(WithNotes):
    """For one new unit at each of ``buses``, all from 0 to ``lower_mw`` is safe, and just above ``upper_mw`` is not.

    ``limits`` names what binds, and ``binding_cases`` in which of the ``cases``. A lower end is NaN if not even 0 is
    proven safe, and inf if nothing limits the bus. The capacities do not hold together; for that, use `limits`.
    ``failures`` says for each bus why its work stopped short, if it did. Its ends hold all the same.
    ``proofs`` names each bus's proof in its binding case: "discs", "formulation", or "" if the bus was not reached.
    """

    buses: tuple[BusId, ...]
    lower_mw: Vector
    upper_mw: Vector
    limits: tuple[str, ...]
    binding_cases: tuple[str, ...]
    cases: tuple[str, ...]
    unit: NewUnit
    network: Network
    notes: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()
    proofs: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.failures:
            object.__setattr__(self, "failures", ("",) * len(self.buses))

    @property
    def finished(self) -> bool:
        """False if the work at some bus failed or ran out of time."""
        return not any(self.failures)

    def __repr__(self) -> str:
        finite = self.lower_mw[np.isfinite(self.lower_mw)]
        span = f"{finite.min():.4g} to {finite.max():.4g} MW" if len(finite) else "no finite figure"
        count = f"{len(self.buses)} buses" if len(self.buses) > 1 else f"bus {self.buses[0]}"
        unfinished = "" if self.finished else f", {sum(map(bool, self.failures))} unfinished"
        return f"<hosting capacity for {self.unit.direction} at {count}: {span}{unfinished}>"

    def to_dict(self) -> dict[str, Any]:
        """JSON has no inf, so ``unlimited`` tells a bus that nothing limits from one with nothing proven."""
        return {
            "format": FORMAT,
            **vars(self.unit),
            "buses": list(self.buses),
            "lower_mw": self.lower_mw.tolist(),
            "upper_mw": self.upper_mw.tolist(),
            "unlimited": np.isinf(self.lower_mw).tolist(),
            **{key: list(getattr(self, key)) for key in ("limits", "binding_cases", "cases", "failures", "proofs")},
            "finished": self.finished,
            **self._notes_as_json(),
        }

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        data: dict[str, Any] = {key: ("bus", getattr(self, key), {"units": "MW"}) for key in ("lower_mw", "upper_mw")}
        data |= {"limit": ("bus", list(self.limits)), "case": ("bus", list(self.binding_cases))}
        data["failure"] = "bus", list(self.failures)
        about = {key: str(value) if key != "power_factor" else value for key, value in vars(self.unit).items()}
        return xr.Dataset(data, {"bus": list(self.buses)}, {**about, "notes": "\n".join(self.notes)})

    def to_csv(self, path: PathLike) -> None:
        """A row for each bus, in MW. The notes are in the first row, and a bus's failure in its own."""
        notes = [failure and f"Unfinished: {failure}" for failure in self.failures]
        notes[0] = " ".join([*self.notes, notes[0]]).strip()
        columns = self.buses, self.lower_mw.tolist(), self.upper_mw.tolist(), self.limits, self.binding_cases, notes
        write_csv(path, ("bus", "lower_mw", "upper_mw", "limit", "case", "notes"), zip(*columns, strict=True))

    def plot(self, **options: Any) -> Figure:
        """A map of the feeder, coloured by its proven capacity. The options are ``path``, ``ax`` and ``title``."""
        return presenter().draw("hosting", self, **options)
