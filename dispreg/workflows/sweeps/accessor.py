"""What can be done with a sweep's Dataset, or with a selection from it, as ``dataset.dispreg``."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, cast

import xarray as xr

from dispreg.base.errors import Fault, InputError, raise_faults
from dispreg.base.files import PathLike
from dispreg.data.local_controls import settled
from dispreg.data.study import Study
from dispreg.results.record import Record
from dispreg.results.region import Region
from dispreg.results.union import read_shape
from dispreg.workflows.sweeps.csv_export import export_csv
from dispreg.workflows.sweeps.layout import FORMAT, LIMITS_ONLY, REQUIRED, SETTLED, VARIABLES, at_starts, in_one_row
from dispreg.workflows.sweeps.parameters import Parameters
from dispreg.workflows.sweeps.schedule import schedule_of
from dispreg.workflows.sweeps.schedule_files import save_schedule
from dispreg.workflows.sweeps.step import CONVERGED
from dispreg.workflows.sweeps.sweep_format import save_sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@xr.register_dataset_accessor("dispreg")
class SweepAccessor:
    def __init__(self, data: xr.Dataset) -> None:
        self._data = data

    def save(self, path: PathLike) -> None:
        """Writes netCDF atomically, which `load_sweep` reads back. It replaces no file but a saved sweep."""
        save_sweep(self._sweep(), path)

    def to_csv(self, path: PathLike) -> None:
        """Writes a row for each step. It replaces no file but an earlier export."""
        export_csv(self._sweep(), path)

    def schedule(self) -> xr.Dataset:
        """The watts that each site may import and export from each start, rounded down. NaN where none are proven."""
        return schedule_of(self._sweep())

    def save_schedule(self, path: PathLike) -> None:
        """Writes the schedule as .csv or .nc. It replaces no file but an earlier schedule."""
        save_schedule(self.schedule(), path)

    def plot(self, *, path: PathLike | None = None, title: str | None = None) -> Figure:
        """Each unit's forecast, do-not-exceed limits and own range through the steps.

        With many units, or with no ranges, it is a map of the schedule.
        """
        from dispreg.presentation.plots.schedule import plot_schedule
        from dispreg.presentation.plots.sweep import MAX_PANELS, plot_sweep

        steps, name = in_one_row(self._sweep())
        steps = at_starts(steps)
        if "injection" in steps and (steps.sizes["unit"] > MAX_PANELS or steps.attrs.get("computed") == LIMITS_ONLY):
            return plot_schedule(self.schedule(), steps, name, path=path, title=title)
        return plot_sweep(steps, name, path=path, title=title)

    def region(self) -> Region:
        """The selected step's region under the sweep's relaxation."""
        return self._region("region")

    def inner_region(self) -> Region:
        """The selected step's inner region."""
        return self._region("inner_region")

    def study(self, base: Study) -> Study:
        """The swept study ``base`` with the selected step's values, and its controls as they settled for them."""
        step = self._step()
        if "value" not in step or not isinstance(base, Study):
            raise InputError(Fault("this needs a sweep over a table or grid, and the Study that was swept"))
        parameters, values = Parameters(base), step["value"].to_series().to_dict()
        unknown = sorted(values.keys() - set(parameters.names))
        raise_faults(Fault(f"is not in {base.title}", "Give the study that was swept.", field=name) for name in unknown)
        # Earlier releases kept the state of the script's snapshot at every step.
        was_settled = step.attrs.get("controls") == SETTLED
        study = parameters.apply(values, was_settled)
        return settled(study) if was_settled else study

    def _sweep(self) -> xr.Dataset:
        data = self._data
        if data.attrs.get("format") != FORMAT or any(name not in data for name in REQUIRED):
            raise InputError(Fault("the Dataset is not a sweep with all its variables", "Select with sel or isel."))
        if not data["lower"].size:
            raise InputError(Fault("the selection is empty", "Select at least one step and one unit."))
        per_unit = [name for name, variable in VARIABLES.items() if variable.per_unit and name in data]
        for dim, names in (("unit", per_unit), ("parameter", ["value"])):
            if dim in data.coords and dim not in data.dims:  # one was selected
                data = data.drop_vars(dim).assign({name: data[name].expand_dims(dim, -1) for name in names})
        return data

    def _step(self) -> xr.Dataset:
        data = self._sweep()
        if data["status"].size != 1:
            raise InputError(Fault(f"{data['status'].size} steps are selected", "Select one with sel or isel."))
        return data.squeeze(data["status"].dims)

    def _region(self, name: str) -> Region:
        step = self._step()
        if not (text := step[name].item()):
            status = step["status"].item()
            reason = "it has too many units, or none that can move" if status == CONVERGED else f"status {status}"
            if step.attrs.get("computed") == LIMITS_ONLY:
                raise InputError(Fault("the sweep has only limits", "Run it with ranges=True (--ranges)."))
            raise InputError(Fault(f"the step has no region ({reason})", step["message"].item()))
        try:
            # Only a study with integers has a union for its inner region.
            return cast(Region, read_shape(Record(dict(json.loads(text)), name)))
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(Fault("is damaged", "Run the sweep again.", field=name)) from None
