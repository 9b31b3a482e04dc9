"""How far each unit can go on its own, with the others at their forecasts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.analyses.analysis import Analysis, certified
from dispreg.analyses.regions.options import Progress, made_strict
from dispreg.analyses.regions.sides import Sides
from dispreg.base.arrays import Indices, Matrix, Vector
from dispreg.base.display import WithNotes
from dispreg.base.errors import listed
from dispreg.base.notes import without_assumptions
from dispreg.data.power_unit import shown_unit
from dispreg.data.study import Study
from dispreg.optim.model.model import Model
from dispreg.optim.projection.certifier import Certifier
from dispreg.optim.solvers.deadline import TIME_LIMIT
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.mixed import programme_for
from dispreg.optim.solvers.programme import INSIDE, ConeAccuracy, Infeasible, Programme

if TYPE_CHECKING:
    import xarray as xr

FORMAT = "dispreg.ranges/1"
_ENDS = ("inner_lower", "inner_upper", "outer_lower", "outer_upper")
_SIGNS = (1.0, -1.0)  # of the cost, for the lower end and the upper
_INNER_TIME = 0.7  # of a time limit; the inner ends get most of it, since a range tells little without them
_MOST_RELAXATIONS = 4  # The units share this many. More would be tighter, but each costs as much as a small region.


@dataclass(frozen=True, eq=False, repr=False)
class Ranges(WithNotes):
    """In MW from the forecast. A unit is safe all over its inner range, and infeasible anywhere beyond its outer one.

    An inner range is NaN if no deviation is proven safe, and an outer one if each is proven infeasible. With few units,
    ``stopped_by`` names the limit that is broken beyond each lower and each upper end, unless the capacity ends it.
    """

    units: tuple[str, ...]
    inner_lower: Vector
    inner_upper: Vector
    outer_lower: Vector
    outer_upper: Vector
    notes: tuple[str, ...] = ()
    capacity: Matrix | None = None  # the ends of each unit's own range, as two rows
    shown_in: str = "MW"  # the unit of its summary
    stopped_by: tuple[tuple[str, ...], ...] = ()

    def __repr__(self) -> str:
        ends = zip(self.units, self.inner_lower, self.inner_upper, strict=True)
        return (
            f"<ranges proven safe, in MW: {listed([f'{unit} {low:.4g} to {high:.4g}' for unit, low, high in ends], 4)}>"
        )

    def to_dict(self) -> dict[str, Any]:
        ends = {key: getattr(self, key).tolist() for key in _ENDS}
        causes = dict(zip(("lower_stopped_by", "upper_stopped_by"), map(list, self.stopped_by), strict=False))
        return {"format": FORMAT, "units": list(self.units), **ends, **causes, **self._notes_as_json()}

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        data = {key: ("unit", getattr(self, key), {"units": "MW"}) for key in _ENDS}
        return xr.Dataset(data, {"unit": list(self.units)}, {"notes": "\n".join(self.notes)})


def ranges(
    study: Study,
    *,
    relaxation: Sides = None,
    backend: str | Backend = "direct",
    solver: str = "highs",
    time_limit: float | None = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> Ranges:
    """Each unit's own range, enclosed from both sides. The ranges do not hold together; for that, use `limits`.

    After ``time_limit`` seconds it gives the ends that are proven by then. The other options are those of `enclose`.
    """
    analysis = Analysis(made_strict(study, strict), backend, solver, None, progress, relaxation, time_limit=time_limit)
    found = _ranges_so_far(analysis)
    if not analysis.has_few_units or TIME_LIMIT in found.notes:
        return found
    sides = zip((found.outer_lower, found.outer_upper), analysis.capacity, _SIGNS, strict=True)
    stopped_by = tuple(
        tuple(
            analysis.limit_beyond(end * axis, -sign * axis) if abs(end - own) > analysis.same else ""
            for end, own, axis in zip(ends, capacity, np.eye(len(ends)), strict=True)
        )
        for ends, capacity, sign in sides
    )
    return replace(found, stopped_by=stopped_by)


def ranges_of(analysis: Analysis) -> Ranges:
    """Raises TimeUp at the analysis's deadline."""
    found = _ranges_so_far(analysis)
    analysis.deadline.remaining()
    return found


def _ranges_so_far(analysis: Analysis) -> Ranges:
    capacity = analysis.capacity
    inner = _inner_by_choices(analysis) if analysis.exact.integers else _inner(analysis)
    inner = np.where(abs(inner - capacity) <= analysis.same, capacity, inner)
    inner = np.array([np.fmin(*inner), np.fmax(*inner)])

    outer, open_ = capacity.copy(), np.flatnonzero((inner != capacity).any(axis=0))
    groups = list(filter(len, np.array_split(open_, _MOST_RELAXATIONS)))
    for done, group in enumerate(groups):
        with analysis.part_of_time(1 / (len(groups) - done)):
            relaxed = analysis.relaxed(_along_axes(analysis, group))
            programme = programme_for(relaxed, analysis.engine, analysis.context.deadline, ConeAccuracy(relative=1e-4))
            for unit, side in _each_end(analysis, programme, group):
                try:
                    outer[side, unit] = _SIGNS[side] * programme.minimise().bound
                except Infeasible:
                    outer[side, unit] = np.nan
    # Allowances for rounding may put an outer end beyond the capacity, or an inner end beyond the outer one.
    outer = np.where(np.isnan(outer).any(axis=0), np.nan, outer.clip(*capacity))
    empty_outer = np.where(np.isnan(outer), [[np.inf], [-np.inf]], outer)
    analysis.require_consistent([empty_outer[0] - inner[0], inner[1] - empty_outer[1]])
    if np.isnan(inner).all() and not np.isnan(outer).all():
        analysis.note_unproven_forecast()
    inner, outer = inner.clip(*outer) + 0.0, outer + 0.0
    notes = without_assumptions(analysis.notes) if np.array_equal(outer, capacity) else analysis.notes
    return Ranges(analysis.units, inner[0], inner[1], outer[0], outer[1], notes, capacity, shown_unit(analysis.study))


def _inner(analysis: Analysis) -> Matrix:
    """The ends that the restriction certifies. A restriction is convex, so every point between two ends is safe."""
    everyone, ends = np.arange(len(analysis.units)), np.full(analysis.capacity.shape, np.nan)
    with analysis.part_of_time(_INNER_TIME):
        restricted = analysis.restricted(_along_axes(analysis, everyone))
        programme, certifier = analysis.programme(restricted, INSIDE), Certifier(restricted)
        for unit, side in _each_end(analysis, programme, everyone):
            if (values := certified(certifier, programme.minimise)) is not None:
                ends[side, unit] = values[analysis.columns[unit]]
    return ends


def _inner_by_choices(analysis: Analysis) -> Matrix:
    """Integers may leave holes. Each unit gets the unbroken stretch that is nearest to its forecast."""
    ends = np.full(analysis.capacity.shape, np.nan)
    for unit, name in enumerate(analysis.units):
        with analysis.part_of_time(_INNER_TIME / (len(analysis.units) - unit)):
            regions = analysis.inner_side(analysis.inner, [name], "forecast").regions
            intervals = [(one.vertices.min(), one.vertices.max()) for one in regions if not one.is_empty]
            ends[:, unit] = nearest_stretch(np.reshape(intervals, (-1, 2)), analysis.same)
    return ends


def nearest_stretch(intervals: Matrix, touching: float) -> list[float]:
    """Of the union of some intervals, the unbroken part that is nearest to zero; NaN if there is none."""
    stretches: list[list[float]] = []
    for low, high in sorted(intervals[~np.isnan(intervals).any(axis=1)].tolist()):
        if stretches and low <= stretches[-1][1] + touching:
            stretches[-1][1] = max(stretches[-1][1], high)
        else:
            stretches.append([low, high])
    return min(stretches, key=lambda stretch: max(stretch[0], -stretch[1]), default=[np.nan, np.nan])


def _along_axes(analysis: Analysis, group: Indices) -> Model:
    """The exact model, confined to the convex hull of these units' axes, so that one relaxation serves them all.

    Each unit has a gate from 0 to 1 that scales its range, and the gates sum to at most 1. Fixing one gate at 1 thus
    lets that unit move, and holds the others at their forecast.
    """
    member = np.isin(np.arange(len(analysis.units)), group)
    model = analysis.exact.with_bounds("dw_mw", analysis.lower * member, analysis.upper * member)
    model = model.with_variables("#gate", range(len(group)), 0, 1)
    dw, gate = model["dw_mw"][group], model["#gate"]
    model = model.with_rows("#gate_below", dw >= analysis.lower[group] * gate)
    return model.with_rows("#gate_above", dw <= analysis.upper[group] * gate).with_rows("#gates", gate.sum() <= 1)


def _each_end(analysis: Analysis, programme: Programme, group: Indices) -> Iterator[tuple[int, int]]:
    """Sets the programme to seek each unit's lower end and then its upper, and yields the unit and side each time."""
    model = programme.problem.model
    for unit in group:
        analysis.report(f"range of {analysis.units[unit]}")
        programme.fix(model.variables["#gate"].columns, (group == unit).astype(float))
        for side, sign in enumerate(_SIGNS):
            programme.set_cost(sign * (np.arange(model.size) == analysis.columns[unit]))
            yield unit, side
