"""What the commands say of a region, union or enclosure."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from dispreg.base.errors import DispregError, listed
from dispreg.base.notes import assuming
from dispreg.cli.output import note, present

if TYPE_CHECKING:
    from dispreg import Enclosure, Region, RegionUnion, Study

_MOST_CONFLICTS = 10


def present_region(args: Namespace, result: Region | RegionUnion | Enclosure, **files: Callable[..., object]) -> None:
    """``files`` are those of `present`, beside --plot."""
    from dispreg.presentation.summaries.regions import enclosure_summary, shape_summary
    from dispreg.results.enclosure import Enclosure

    summary = enclosure_summary if isinstance(result, Enclosure) else shape_summary
    present(args, result, summary, {**files, "plot": result.plot}, _saved_form)


def warn_if_unfinished(result: Region | Enclosure) -> None:
    from dispreg.presentation.plots.shapes import NO_INNER_SIDE

    if result.status == NO_INNER_SIDE:
        note("warning: there is no inner side, so no point is proven safe. The notes say why.")
    elif not result.finished:
        note(f"warning: unfinished ({result.status}). Any guarantee still holds, but the result is coarser.")


def warn_about_forecast(shape: Region | RegionUnion, study: Study) -> None:
    """Says if the region is empty or misses the forecast, and for an outer one which limits are to blame."""
    from dispreg.presentation.plots.capacity import held_beyond_capacity
    from dispreg.presentation.plots.coordinates import Coordinates
    from dispreg.presentation.plots.shapes import NO_INNER_SIDE

    axes = Coordinates(shape)
    missed = shape.is_empty or (axes.point is not None and not shape.contains(axes.point))
    if not missed or any(part.status == NO_INNER_SIDE for part in shape.parts):
        return
    on_forecast = axes.holds_the_forecast
    premise = assuming(shape.notes) if shape.guarantee == "outer" else ""
    if beyond := held_beyond_capacity(shape):
        note(f"warning: the region is empty, since the slice is beyond the capacity of {listed(beyond)}")
    elif shape.is_empty:
        meaning = {"outer": f": no deviation can be dispatched{premise}", "inner": ": no point is proven safe"}
        note(f"warning: the region is empty{meaning.get(shape.guarantee, '')}")
    elif on_forecast:
        note(f"warning: the {axes.point_name} lies outside the region{premise}")
    in_a_hurry = any(part.status in ("interrupted", "time limit") for part in shape.parts)
    if shape.guarantee == "outer" and on_forecast and not in_a_hurry:
        _print_conflicts(study)


def _print_conflicts(study: Study) -> None:
    from dispreg.analyses.points.verdict import check
    from dispreg.data.power_unit import shown_unit
    from dispreg.presentation.summaries.verdicts import conflict_text

    try:
        conflicts = check(study).conflicts
    except DispregError as error:
        note(f"warning: the limits that conflict were not found: {error}")
        return
    if conflicts:
        note("These limits conflict at the forecast:")
    for conflict in conflicts[:_MOST_CONFLICTS]:
        note(f"  {conflict_text(conflict, shown_unit(study))}")
    if len(conflicts) > _MOST_CONFLICTS:
        note(f"  and {len(conflicts) - _MOST_CONFLICTS} more, which `dispreg check` lists")


def _saved_form(result: Region | RegionUnion | Enclosure) -> dict[str, Any]:
    from dispreg.results.enclosure import Enclosure

    saved = result.to_dict() | result._notes_as_json()
    if not isinstance(result, Enclosure):
        return saved
    volumes = {"inner_volume": result.inner.volume, "outer_volume": result.outer.volume}
    return saved | volumes | {"min_effective_percentage": result.min_effective_percentage}
