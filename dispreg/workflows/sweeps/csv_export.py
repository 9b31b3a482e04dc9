"""A sweep as one CSV table, with a row for each step."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from dispreg.base.errors import Fault, InputError
from dispreg.base.files import PathLike
from dispreg.io.writers.csv_table import csv_cell, write_csv
from dispreg.results.saved_notes import notes_in
from dispreg.workflows.sweeps.layout import VARIABLES, in_one_row
from dispreg.workflows.sweeps.notes import notes_at_step

if TYPE_CHECKING:
    import xarray as xr

_FIRST = ("step", "status", "message", "guarantee", "volume", "inner_volume")


def export_csv(data: xr.Dataset, path: PathLike) -> None:
    refuse_foreign_csv(path)
    steps = in_one_row(data)[0]
    columns = [(name, steps[name]) for name in _FIRST]
    if "value" in steps:
        columns += [(f"given {one['parameter'].item()}", one) for one in steps["value"].transpose("parameter", ...)]
    for position, unit in enumerate(steps["unit"].to_numpy()):
        names = (name for name, variable in VARIABLES.items() if variable.per_unit and not variable.optional)
        columns += [(f"{unit}.{name}", steps[name].isel(unit=position)) for name in names]
    if "step_notes" in steps:
        common = notes_in(steps.attrs)
        notes = [notes_at_step(common, own) for own in steps["step_notes"].to_numpy()]
        columns.append(("notes", steps["step_notes"].copy(data=np.array(notes, dtype=object))))
    header = _distinct([str(csv_cell(name)) for name, _ in columns])
    write_csv(path, header, zip(*(cells.to_series() for _, cells in columns), strict=True))


def refuse_foreign_csv(path: PathLike) -> None:
    """Only an earlier export may be replaced."""
    if os.path.lexists(path) and not has_header(path, _FIRST):
        problem = "exists, and is not a table that a sweep wrote"
        raise InputError(Fault(problem, "Choose another name, or move it away.", file=str(path)))


def has_header(path: PathLike, first: Sequence[str]) -> bool:
    """Whether `write_csv` began the file with these columns."""
    start = ",".join(first).encode("utf-8-sig")
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(len(start)) == start
    return False


def _distinct(names: list[str]) -> list[str]:
    """The parameter "W.forecast_mw" and a unit called "given W" would share a name. The earlier column gives way."""
    taken: dict[str, None] = {}
    for name in reversed(names):
        while name in taken:
            name += " (input)"
        taken[name] = None
    return list(reversed(taken))
