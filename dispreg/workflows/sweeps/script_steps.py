"""The steps of an OpenDSS script's shapes, as a table of a study's parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.errors import Fault, InputError, listed
from dispreg.base.files import PathLike
from dispreg.data.study import Study
from dispreg.io.readers.opendss.conditions import full_name
from dispreg.io.readers.opendss.shapes import Course, read_timeline
from dispreg.io.readers.series.span import rows_within
from dispreg.workflows.sweeps.parameters import CONTROLS_HOUR, Parameters

if TYPE_CHECKING:
    import pandas as pd

# A shape has no date. This year starts on a Monday, and has 8760 hours.
_START = "2001-01-01"
_NO_DATE = "The steps are the script's load shapes. They have no date, and are put in 2001."
_CENTRED = "OpenDSS holds a step's powers for as long before its time as after, so a schedule's row starts earlier."
_INTERPOLATED = (
    "OpenDSS interpolates a shape that has no interval, so each step holds at its own instant only. "
    "For a schedule with durations, give every shape an interval."
)


@dataclass(frozen=True)
class ScriptSteps:
    """Each row of ``table`` holds for its ``seconds``, of which half lie before its time."""

    table: pd.DataFrame
    seconds: Any
    notes: tuple[str, ...]


def script_steps(script: PathLike, kind: str | None, start: Any, end: Any, parameters: Parameters) -> ScriptSteps:
    """A user cannot leave a column out of a script, so those that the study overrides go, with a note."""
    import pandas as pd

    timeline, study = read_timeline(script, kind), parameters.study
    times = pd.DatetimeIndex(pd.Timestamp(_START) + pd.to_timedelta(np.rint(timeline.hours * 3.6e6), "ms"), name="time")
    notes = [_NO_DATE, _INTERPOLATED if np.isnan(timeline.lasting).any() else _CENTRED, *timeline.notes]
    rows = rows_within(times, start, end, notes.append)
    courses = timeline.courses(rows)
    columns = dict(_power_columns(parameters, courses))
    idle = [str(fault.field) for fault in parameters.ignored(list(columns))]
    if study.network.local_controls is None:  # Or else the controls still respond to these powers.
        columns = {name: values for name, values in columns.items() if name not in idle}
    for name, values, is_overridden in _voltage_columns(study, courses):
        idle += [name] * is_overridden
        columns |= {} if is_overridden else {name: values}
    notes += [f"The study overrides the shapes of {listed(idle)}."] if idle else []
    known = {full_name(one) for one in (*study.network.loads, *study.network.static_generators)}
    if absent := [name for name in courses if name not in known and not name.startswith("vsource.")]:
        notes.append(f"The study's network has no supplied {listed(absent, 4)}, whose shapes are left out.")
    if not columns:
        problem = "has no shape that changes anything in the study's network"
        raise InputError(Fault(problem, "Give the study's own script, or a table.", file=str(script)))
    if CONTROLS_HOUR in parameters:
        columns[CONTROLS_HOUR] = timeline.hours[rows]
    return ScriptSteps(pd.DataFrame(columns, times[rows]), np.round(3600 * timeline.lasting[rows], 3), tuple(notes))


def _power_columns(parameters: Parameters, courses: Mapping[str, Course]) -> Iterator[tuple[str, Any]]:
    for name, element in parameters.fixed_powers():
        course = courses.get(full_name(element))
        if course is not None and course.factors is not None:
            yield f"{name}.scaling", course.factors
        elif course is not None:
            # The network leaves out an element's share on a dead phase.
            mva = course.mva * (len(element.pairs) / course.phases if hasattr(element, "pairs") else 1)
            yield from ((f"{name}.p_mw", mva.real), (f"{name}.q_mvar", mva.imag))


def _voltage_columns(study: Study, courses: Mapping[str, Course]) -> Iterator[tuple[str, Any, bool]]:
    """Each with whether the study states that voltage itself."""
    for grid, held in zip(study.network.grids, study.substations, strict=True):
        own = [courses.get(source.name.lower()) for source in getattr(grid, "sources", ())]
        if not (factors := [course.factors for course in own if course is not None]):
            continue
        if len(factors) < len(own) or np.ptp(factors, axis=0).max() > 1e-9:
            problem = f"the sources at bus {grid.bus} follow different shapes, but are one substation"
            raise InputError(Fault(problem, "Give them one shape, or none."))
        yield f"{held.name}.vm_pu", factors[0] * grid.vm_pu, held.vm_pu != grid.vm_pu or held.min_vm_pu is not None
