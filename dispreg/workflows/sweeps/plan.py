"""The steps of a sweep: from a table, from a grid of values, or from whole studies."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.arrays import Indices, Matrix, Vector
from dispreg.base.errors import Fault, InputError, raise_faults, suggest
from dispreg.data import rules
from dispreg.data.study import Study
from dispreg.io.readers.opendss.master import is_opendss
from dispreg.io.readers.series.labels import without_zone
from dispreg.io.readers.series.names import Names
from dispreg.io.readers.series.table import read_table
from dispreg.workflows.sweeps.durations import durations
from dispreg.workflows.sweeps.parameters import Parameters
from dispreg.workflows.sweeps.script_steps import ScriptSteps, script_steps

if TYPE_CHECKING:
    import pandas as pd

MAX_GRID_STEPS = 1_000_000
_VALUES = rules.many(rules.number(infinite=True))


@dataclass(frozen=True)
class Plan:
    """``coords`` label the result's dimensions. ``values`` has a row for each step and a column for each parameter.

    ``study`` makes a step's study when it is needed, and raises InputError if its values do not fit together. The
    network's own controls have yet to settle for it.
    """

    base: Study
    coords: Mapping[str, Any]
    parameters: tuple[str, ...]
    values: Matrix
    study: Callable[[int], Study]
    notes: tuple[str, ...] = ()  # of the table and the parameters
    seconds: Vector | float = math.nan  # that each step lasts
    utc: bool = False  # whether the steps' times are known to be in UTC
    lead_seconds: Vector | float = 0.0  # by which each step starts before its time

    def __len__(self) -> int:
        return len(self.values)

    def first_alike(self) -> Indices:
        """For each step, the first that has the same values to the last bit, or the very same study."""
        rows = self.values if self.parameters else np.array([[id(self.study(step))] for step in range(len(self))])
        whole = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel()
        _, first, group = np.unique(whole, return_index=True, return_inverse=True)
        return first[group]


def plan(study: Any, steps: Any, **reading: Any) -> Plan:
    """``reading`` are the options of `read_table`."""
    if steps is None or isinstance(steps, Mapping):
        # decimal and dayfirst only settle doubts, so ignoring them misleads nobody.
        idle = [key for key, value in reading.items() if value is not None and key not in ("decimal", "dayfirst")]
        raise_faults(Fault("applies only to a table", "Give a table, or leave it out.", field=key) for key in idle)
    if not isinstance(study, Study):
        return _of_studies(study, steps)
    if steps is None:
        raise InputError(Fault("a sweep of one study needs steps", "Give a table, or a mapping of names to values."))
    parameters = Parameters(study)
    timing: dict[str, Any] = {}
    script = None
    if isinstance(steps, Mapping):
        coords = _grid(steps, parameters.names)
        names, notes = tuple(coords), tuple[str, ...]()
        values = np.stack(np.meshgrid(*coords.values(), indexing="ij"), axis=-1).reshape(-1, len(names))
    else:
        script = _script_steps(steps, parameters, reading)
        table = read_table(steps if script is None else script.table, parameters.names, **reading)
        notes = (*(script.notes if script else ()), *table.attrs["notes"])
        coords, names, values = {"step": _labels(table.index)}, tuple(table.columns), table.to_numpy()
        seconds = durations(coords["step"], table.attrs["spacing_s"], table.attrs["resampled_s"])
        timing = {"seconds": seconds, "utc": table.attrs["utc"]}
        if script is not None and table.attrs["resampled_s"] is None:
            timing |= {"seconds": script.seconds, "lead_seconds": np.nan_to_num(script.seconds / 2)}
        elif script is not None:
            timing["lead_seconds"] = np.nan_to_num(script.seconds.min() / 2)
    if script is None:
        parameters.check(names)
    if reading.get("resample") is not None:
        discrete = filter(parameters.is_discrete, names)
        raise_faults(
            Fault("cannot be averaged", "Leave out resample, or this column.", field=name) for name in discrete
        )

    def study_at(step: int) -> Study:
        return parameters.apply(dict(zip(names, values[step].tolist(), strict=True)))

    return Plan(study, coords, names, values, study_at, (*notes, *parameters.notes(names)), **timing)


def _script_steps(steps: Any, parameters: Parameters, reading: dict[str, Any]) -> ScriptSteps | None:
    """None unless ``steps`` is an OpenDSS script. It takes the options that it has dealt with out of ``reading``."""
    try:
        is_script = isinstance(steps, str | os.PathLike) and is_opendss(Path(steps))
    except InputError:  # The reader of tables says what is wrong with the file.
        is_script = False
    if not is_script:
        return None
    kind, start, end = (reading.pop(key, None) for key in ("sheet", "start", "end"))
    return script_steps(steps, kind, start, end, parameters)


def _grid(lists: Mapping[Any, Any], known: list[str]) -> dict[str, Any]:
    if not lists:
        raise InputError(Fault("the grid is empty", 'Write it like {"limits.max_vm_pu": [1.03, 1.05]}.'))
    grid, faults, lookup = {}, [], Names(known)
    for given, values in lists.items():
        fits = lookup.fitting(given)
        try:
            if len(fits) != 1:
                raise ValueError("is not a parameter of the study", suggest(given, fits or known))
            if fits[0] in grid:
                raise ValueError("is given twice", "Keep one.")
            numbers = _VALUES(values)
            if not numbers or len(set(numbers)) < len(numbers):
                raise ValueError("is not a list of different values", "For a time series, give a DataFrame or a file.")
            grid[fits[0]] = np.array(numbers)
        except ValueError as error:
            faults.append(Fault(error.args[0], error.args[-1], field=str(given)))
    raise_faults(faults)
    if (count := math.prod(map(len, grid.values()))) > MAX_GRID_STEPS:
        problem = f"the grid has {count} combinations, and the limit is {MAX_GRID_STEPS}"
        raise InputError(Fault(problem, "For values that change together, give a DataFrame or a file."))
    return grid


def _of_studies(given: Any, steps: Any) -> Plan:
    import pandas as pd

    studies = list(given.values() if isinstance(given, Mapping) else given if isinstance(given, Iterable) else ())
    if not studies or not all(isinstance(study, Study) for study in studies):
        remedy = "Read one with read_study."
        raise InputError(Fault("is neither a Study nor a list of them", remedy, field="study", value=given))
    if steps is not None:
        raise InputError(Fault("several studies are the steps themselves", "Give one study, or leave steps out."))
    for number, study in enumerate(studies):
        if study.units != studies[0].units:
            problem = f"has the units {', '.join(study.units)}, and the first has {', '.join(studies[0].units)}"
            raise InputError(Fault(problem, "Give each the same units in the same order.", f"study {number}"))
    labels = pd.Index(list(given) if isinstance(given, Mapping) else range(len(studies)))
    coords, values = {"step": _labels(labels)}, np.zeros((len(studies), 0))
    seconds, utc = durations(coords["step"]), getattr(labels, "tz", None) is not None
    return Plan(studies[0], coords, (), values, studies.__getitem__, (), seconds, utc)


def _labels(index: pd.Index) -> Any:
    """The steps' labels as times, numbers or text, since netCDF holds nothing else."""
    import pandas as pd

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return without_zone(index).as_unit("ns").to_numpy()
    labels = index.to_numpy()
    return labels if labels.dtype.kind in "iuf" else np.array(list(map(str, index)), dtype=object)
