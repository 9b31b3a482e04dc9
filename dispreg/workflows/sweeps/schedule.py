"""A sweep's limits as a schedule: for each site and step, the watts that it may import and export."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.errors import Fault, InputError
from dispreg.results.saved_notes import as_attributes, notes_in
from dispreg.workflows.sweeps.layout import at_starts, in_one_row
from dispreg.workflows.sweeps.step import FAILED, NOT_RUN

if TYPE_CHECKING:
    import xarray as xr

FORMAT = "dispreg.schedule/1"
PROVEN, CURTAILED, UNPROVEN = "proven", "curtailed", "not proven"

_PROMISE = (
    "Each step is proven for its own values of load, generation and voltage, and not for values between steps. "
    "It holds only while every site keeps its net export between minus import_w and export_w, "
    "and any generator or control that the study may move is dispatched to suit."
)
_NEGATIVE = "A negative limit is a duty: the site must export, or import, at least that much the other way."
_MISSING = "A step with no limits has none that are proven. That is not a limit of zero, and not freedom either."
_LASTING = (
    "A step starts at its time and lasts the shortest spacing of the table, or the interval of resample. "
    "So does the last one, and a longer gap is not covered."
)
_TIMELESS = (
    "A step has no duration if it has no time, is the only one, repeats a time, or is over an hour from all others. "
    "For longer steps, give resample (--resample)."
)
_ZONES = {True: "Times are in UTC.", False: "Times are as the table wrote them, in no stated time zone."}


def schedule_of(data: xr.Dataset) -> xr.Dataset:
    import xarray as xr

    if "injection" not in data:
        raise InputError(Fault("the sweep does not say which way its units' power flows", "Run the sweep again."))
    steps = at_starts(in_one_row(data)[0]).transpose("step", "unit", ...)
    imports, exports = _watts(steps)
    status, seconds = _status(steps, np.isnan(imports + exports).any(axis=1)), steps["duration_s"].to_numpy()
    missing = ~np.isin(status, (PROVEN, CURTAILED))[:, None]
    imports, exports = np.where(missing, np.nan, [imports, exports])
    causes = np.array([steps["lower_stopped_by"], steps["upper_stopped_by"]], dtype=object)
    causes = np.where(missing, "", np.where(steps["injection"].to_numpy() < 0, causes[::-1], causes))
    both = ("start", "site")
    variables: dict[str, Any] = {
        "duration_s": ("start", seconds, {"long_name": "duration in seconds"}),
        "import_w": (both, imports, {"long_name": "import limit", "units": "W"}),
        "export_w": (both, exports, {"long_name": "export limit", "units": "W"}),
        "status": ("start", status),
        "import_stopped_by": (both, causes[0]),
        "export_stopped_by": (both, causes[1]),
        "message": ("start", steps["message"].to_numpy()),
        "step_notes": ("start", steps["step_notes"].to_numpy()),
    }
    notes = {
        _PROMISE: True,
        _NEGATIVE: (np.fmin(imports, exports) < 0).any(),
        _MISSING: missing.any(),
        _LASTING: np.isfinite(seconds).any() and not ("lead_s" in steps and steps["lead_s"].any()),
        _TIMELESS: np.isnan(seconds).any(),
        _ZONES["time_zone" in data.attrs]: steps["step"].dtype.kind == "M",
    }
    kept = ("dispreg", "study", "fairness", "time_zone")
    attrs = {"format": FORMAT, **{key: data.attrs[key] for key in kept if key in data.attrs}}
    attrs |= as_attributes([*(note for note, holds in notes.items() if holds), *notes_in(data.attrs)])
    return xr.Dataset(variables, {"start": steps["step"].to_numpy(), "site": steps["unit"].to_numpy()}, attrs)


def _watts(steps: xr.Dataset) -> np.ndarray:
    """The import and export limits, rounded down to whole watts unless no whole watt lies between the two."""
    ends = [(steps["injection"] * (steps["forecast_mw"] + steps[end])).to_numpy() for end in ("lower", "upper")]
    # Noise in the last bits costs no watt.
    exact = np.round(1e6 * np.array([-np.minimum(*ends), np.maximum(*ends)]), 6)
    whole = np.floor(exact)
    return np.asarray(np.where(whole.sum(axis=0) < 0, exact, whole) + 0.0)


def _status(steps: xr.Dataset, unproven: np.ndarray) -> np.ndarray:
    ended, curtailed = steps["status"].to_numpy(), ~steps["forecast_safe"].to_numpy()
    cases = [ended == FAILED, ended == NOT_RUN, unproven, curtailed]
    return np.select(cases, [FAILED, NOT_RUN, UNPROVEN, CURTAILED], PROVEN).astype(object)
