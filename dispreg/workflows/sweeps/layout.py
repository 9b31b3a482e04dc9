"""The variables of a sweep's Dataset, and filling them in step by step."""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.data.notes import study_notes
from dispreg.results.saved_notes import as_attributes
from dispreg.workflows.sweeps.notes import split_notes
from dispreg.workflows.sweeps.plan import Plan
from dispreg.workflows.sweeps.step import NOT_RUN, Method

if TYPE_CHECKING:
    import xarray as xr

FORMAT = "dispreg.sweep/1"
EVERYTHING, LIMITS_ONLY = "limits, ranges and regions", "limits"
SETTLED = "settled at each step"


@dataclass(frozen=True)
class Variable:
    """A variable of the Dataset. ``blank`` fills the steps with no result. Older files lack an ``optional`` one."""

    meaning: str
    blank: Any = np.nan
    per_unit: bool = False
    optional: bool = False
    units: str = "MW"  # of one that is per unit


VARIABLES = {
    "forecast_mw": Variable("forecast", per_unit=True),
    "lower": Variable("lower do-not-exceed limit, from the forecast", per_unit=True),
    "upper": Variable("upper do-not-exceed limit, from the forecast", per_unit=True),
    "inner_lower": Variable("start of the own range that is proven safe", per_unit=True),
    "inner_upper": Variable("end of the own range that is proven safe", per_unit=True),
    "outer_lower": Variable("own deviation below which none can be dispatched", per_unit=True),
    "outer_upper": Variable("own deviation above which none can be dispatched", per_unit=True),
    "min_mw": Variable("least power that the unit can have", per_unit=True, optional=True),
    "max_mw": Variable("most power that the unit can have", per_unit=True, optional=True),
    "injection": Variable("1 if the unit's power is fed in, -1 if it is drawn", per_unit=True, optional=True, units=""),
    "lower_stopped_by": Variable("what sets the lower limit", "", per_unit=True, optional=True, units=""),
    "upper_stopped_by": Variable("what sets the upper limit", "", per_unit=True, optional=True, units=""),
    "forecast_safe": Variable("whether the limits hold the forecast", False, optional=True),
    "curtailed_mw": Variable("what the limits take from the forecasts in all", optional=True),
    "least_curtailment_lower_mw": Variable("curtailment that is proven necessary", optional=True),
    "least_curtailment_upper_mw": Variable("curtailment that is proven enough", optional=True),
    "duration_s": Variable("seconds that the step lasts", optional=True),
    "lead_s": Variable("seconds by which the step starts before its time", 0.0, optional=True),
    "inner_volume": Variable("volume of the inner region"),
    "volume": Variable("volume of the relaxation's region"),
    "guarantee": Variable("guarantee of the relaxation's region", ""),
    "status": Variable("how the step ended", NOT_RUN),
    "message": Variable("error or warnings", ""),
    "step_notes": Variable("notes that do not hold at every step", "", optional=True),
    "seconds": Variable("time that the step took"),
    "reused": Variable("whether an earlier run stored the step", False),
    "inner_region": Variable("inner region, as JSON", ""),
    "region": Variable("relaxation's region, as JSON", ""),
}
REQUIRED = tuple(name for name, variable in VARIABLES.items() if not variable.optional)


class Recorder:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._notes: list[tuple[str, ...] | None] = [None] * len(plan)
        self.columns = {
            name: np.full(
                (len(plan), len(plan.base.units)) if variable.per_unit else len(plan),
                variable.blank,
                object if isinstance(variable.blank, str) else None,
            )
            for name, variable in VARIABLES.items()
        }
        self.columns["duration_s"][:] = plan.seconds
        self.columns["lead_s"][:] = plan.lead_seconds
        self._assumptions: dict[str, Any] = {}  # by their text
        self._kinds: dict[str, str] = {}  # of the notes, by their text

    def record(self, step: int, values: Mapping[str, Any]) -> None:
        if "notes" in values:
            self._notes[step] = tuple(sys.intern(_storable(note)) for note in values["notes"])
        self._kinds |= {_storable(text): kind for text, kind in values.get("note_kinds", {}).items()}
        self._assumptions |= {saved["text"]: saved for saved in values.get("assumptions", ())}
        # The status comes last, so that Ctrl-C cannot leave a step that looks finished and is not.
        for name in sorted(values.keys() & VARIABLES.keys(), key=lambda name: name == "status"):
            value = values[name]
            if isinstance(VARIABLES[name].blank, str):
                value = _storable(value) if isinstance(value, str) else [sys.intern(_storable(text)) for text in value]
            self.columns[name][step] = value

    def dataset(self, method: Method) -> xr.Dataset:
        import xarray as xr

        from dispreg.data.power_unit import shown_unit

        plan = self._plan
        dims, shape = tuple(plan.coords), tuple(map(len, plan.coords.values()))
        notes, self.columns["step_notes"][:] = split_notes(self._notes, self._kinds)
        if all(found is None for found in self._notes):
            notes = list(study_notes(plan.base))
        data: dict[str, Any] = {}
        for name, variable in VARIABLES.items():
            column, attrs = self.columns[name], {"long_name": variable.meaning}
            if variable.per_unit and variable.units:
                attrs["units"] = variable.units
            data[name] = (dims + ("unit",) * variable.per_unit, column.reshape(shape + column.shape[1:]), attrs)
        coords = {**plan.coords, "unit": np.array(plan.base.units, dtype=object)}
        if plan.parameters:
            data["value"] = ((*dims, "parameter"), plan.values.reshape(*shape, -1), {"long_name": "value given"})
            coords["parameter"] = np.array(plan.parameters, dtype=object)
        attrs = {
            "format": FORMAT,
            "dispreg": version("dispreg"),
            "study": _storable(plan.base.name or ""),
            "relaxation": _storable(str(method.relaxation)),
            "backend": method.backend if isinstance(method.backend, str) else method.backend.name,
            "solver": method.solver,
            "fairness": method.fairness,
            "computed": EVERYTHING if method.ranges else LIMITS_ONLY,
            "shown_in": shown_unit(plan.base),
            **{key: _storable(text) for key, text in as_attributes([*notes, *plan.notes]).items()},
            **({"time_zone": "UTC"} if plan.utc else {}),
            **({"controls": SETTLED} if plan.base.network.local_controls else {}),
            "assumptions": json.dumps([self._assumptions[text] for text in sorted(self._assumptions)]),
        }
        options = getattr(method.backend, "options", None)
        if isinstance(options, Mapping) and options.get(method.solver):
            # Only their names, since a value may be the secret of a licence.
            attrs["solver_options"] = json.dumps(sorted(map(str, options[method.solver])))
        labels = plan.coords.get("step")
        if labels is not None and labels.dtype.kind == "M" and len(times := np.unique(labels[~np.isnat(labels)])) > 1:
            # A selection of steps would no longer tell how long each lasts.
            apart = np.fmin.reduce(self.columns["duration_s"], initial=np.diff(times).min() / np.timedelta64(1, "s"))
            coords["step"] = ("step", labels, {"seconds_apart": apart})
        return xr.Dataset(data, coords, attrs)


def step_dims(data: xr.Dataset) -> tuple[str, ...]:
    return tuple(map(str, data["status"].dims))


def in_one_row(data: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The steps along one dimension called "step", and what its labels stand for."""
    dims = step_dims(data)
    if not dims:
        return (data.expand_dims("step"), "step") if "step" in data.coords else (data.expand_dims(step=[0]), "step")
    if len(dims) == 1:
        return data.rename({dims[0]: "step"}) if dims != ("step",) else data, dims[0]
    stacked = data.stack(step=dims)
    labels = [", ".join(f"{value:.12g}" for value in values) for values in stacked.indexes["step"]]
    stacked = stacked.drop_vars(["step", *dims]).assign_coords(step=np.array(labels, dtype=object))
    return stacked.transpose("step", ...), ", ".join(dims)


def at_starts(steps: xr.Dataset) -> xr.Dataset:
    """Steps in one row, each labelled by the time at which it starts. For a script's that is before its own time."""
    if "lead_s" not in steps or not steps["lead_s"].any() or steps["step"].dtype.kind != "M":
        return steps
    lead = np.rint(1e3 * steps["lead_s"].to_numpy()).astype("timedelta64[ms]")
    return steps.assign_coords(step=("step", steps["step"].to_numpy() - lead, steps["step"].attrs))


def _storable(text: str) -> str:
    """netCDF holds UTF-8, and ends a text at its first NUL."""
    return text.encode("utf-8", "backslashreplace").decode().replace("\0", "\\x00")
