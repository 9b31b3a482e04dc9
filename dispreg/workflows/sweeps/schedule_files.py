"""A schedule as a CSV table with a row for each site and step, or as netCDF."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dispreg.base.errors import Fault, InputError
from dispreg.base.files import PathLike
from dispreg.io.writers.csv_table import write_csv
from dispreg.results.saved_notes import notes_in
from dispreg.workflows.sweeps.csv_export import has_header
from dispreg.workflows.sweeps.notes import notes_at_step
from dispreg.workflows.sweeps.schedule import FORMAT
from dispreg.workflows.sweeps.sweep_format import format_of, write_netcdf

if TYPE_CHECKING:
    import xarray as xr

_BY_SITE = ("import_w", "export_w", "import_stopped_by", "export_stopped_by")
_HEADER = ("site", "start", "duration_s", *_BY_SITE[:2], "status", *_BY_SITE[2:], "notes")


def save_schedule(schedule: xr.Dataset, path: PathLike) -> None:
    check_schedule_path(path)
    if Path(path).suffix.lower() == ".csv":
        write_csv(path, _HEADER, _rows(schedule))
    else:
        write_netcdf(schedule, path)


def check_schedule_path(path: PathLike) -> None:
    """Only an earlier schedule may be replaced."""
    if (suffix := Path(path).suffix.lower()) not in (".csv", ".nc"):
        raise InputError(Fault("is not the name of a schedule", "End it in .csv or .nc.", file=str(path)))
    if not os.path.lexists(path):
        return
    with suppress(InputError):
        if has_header(path, _HEADER) if suffix == ".csv" else format_of(path) == FORMAT:
            return
    raise InputError(Fault("exists, and is not a schedule", "Choose another name, or move it away.", file=str(path)))


def _rows(schedule: xr.Dataset) -> Iterator[list[Any]]:
    """A row for each step and site. A step's notes are in its first row only."""
    common = notes_in(schedule.attrs)
    index, zone = schedule.indexes["start"], "Z" * ("time_zone" in schedule.attrs)
    starts = [time.isoformat() + zone for time in index] if index.dtype.kind == "M" else index.tolist()
    sites = schedule["site"].to_numpy()
    for position, start in enumerate(starts):
        step = schedule.isel(start=position)
        status, seconds = step["status"].item(), _number(step["duration_s"].item())
        notes = notes_at_step(common, f"{step['step_notes'].item()}\n{step['message'].item()}").strip()
        for site, imports, exports, *causes in zip(
            sites, *(step[name].data.tolist() for name in _BY_SITE), strict=True
        ):
            yield [site, start, seconds, _number(imports), _number(exports), status, *causes, notes]
            notes = ""


def _number(value: float) -> float:
    return int(value) if value.is_integer() else value
