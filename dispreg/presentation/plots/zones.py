"""The safe, undecided and impossible zones of an enclosure, within the capacity box."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.arrays import Matrix, Vector
from dispreg.base.errors import listed
from dispreg.base.files import PathLike
from dispreg.presentation.plots.canvas import IMPOSSIBLE, SAFE, UNDECIDED, save
from dispreg.presentation.plots.capacity import capacity_of, held_beyond_capacity, mark_capacity
from dispreg.presentation.plots.coordinates import Coordinates
from dispreg.presentation.plots.drawing import Style, draw
from dispreg.presentation.plots.headings import departures, premises
from dispreg.presentation.plots.shapes import (
    NO_INNER_SIDE,
    chosen_labels,
    common_study,
    hidden_units,
    point_label,
    polytopes,
    unfinished,
)
from dispreg.presentation.plots.sheet import RegionPanels
from dispreg.results.shape import Shape

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES = (
    Style(SAFE, "#1B7F5F", width=0.6),
    Style(UNDECIDED, "#C98A00", width=0.8),
    Style(IMPOSSIBLE, "#BBBBBB", width=0.6),
)


def plot_zones(
    inner: Shape,
    outer: Shape,
    *,
    path: PathLike | None = None,
    ax: Any = None,
    labels: Sequence[str] | None = None,
    title: str | None = None,
) -> Figure:
    """Above two units it draws slices through the forecast, since a projection would show unsafe points as safe.

    ``labels`` replace the names of the three zones.
    """
    units = outer.units
    impossible = "impossible, as assumed" if outer.assumptions else "impossible"
    names = chosen_labels(labels, ("safe", "undecided", impossible))
    sides = [(polytopes(outer, units), _STYLES[1]), (polytopes(inner, units), _STYLES[0])]
    sheet, through = RegionPanels(Coordinates(outer), ax, pairwise=len(units) > 2), _slicing_point(inner, outer)
    capacity, reached = capacity_of([outer]), []
    if outer.is_empty or _is_wide(outer, capacity):
        reached.append(np.where(np.isfinite(capacity), capacity, through))
    for panel, shown in sheet.panels:
        for parts, style in sides:
            cuts = [part.slice(shown, through) for part in parts] if sheet.pairwise else parts
            draw(panel, cuts, style)
            reached += [through + (cut.vertices - through[shown]) @ np.eye(len(units))[shown] for cut in cuts]
    entries = [(style.swatch(), name) for style, name in zip(_STYLES, names, strict=True)]
    sheet.entries += entries[:2] if outer.fills_capacity_box else entries
    sheet.frame(reached, point_label([outer]))
    mark_capacity(sheet, np.zeros_like(capacity) if held_beyond_capacity(outer) else capacity, IMPOSSIBLE)
    notes = hidden_units(outer) + departures(outer.notes)
    notes += premises("Outside the outer region nothing can be dispatched", outer.notes)
    if sheet.pairwise and sheet.axes.has_quantities:
        place = ", ".join(sheet.axes.stated(name, value) for name, value in zip(units, through, strict=True))
        notes.append(f"Slices through {place}.")
    elif sheet.pairwise:
        notes.append("Slices: in each panel the other units are at their forecast.")
    notes += _findings(inner, outer)
    return save(sheet.finish(common_study(outer.parts) if title is None else title, notes), path, ax)


def _is_wide(outer: Shape, capacity: Matrix) -> bool:
    """Whether the region stays readable in a view of the whole box, which shows how much is lost."""
    axes = np.eye(len(outer.units))
    return bool((outer.support(axes) + outer.support(-axes) >= (capacity[1] - capacity[0]) / 3).all())


def _slicing_point(inner: Shape, outer: Shape) -> Vector:
    """The forecast if it is known, and otherwise a point of the region."""
    if (point := Coordinates(outer).point) is not None:
        return point
    filled = (part.vertices.mean(axis=0) for part in (*inner.parts, *outer.parts) if not part.is_empty)
    return next(filled, np.zeros(len(outer.units)))


def _findings(inner: Shape, outer: Shape) -> Iterator[str]:
    if beyond := held_beyond_capacity(outer):
        yield f"All of this slice is beyond the capacity of {listed(beyond, 4)}."
    elif outer.is_empty:
        yield "The outer region is empty: no deviation can be dispatched."
    elif inner.is_empty:
        yield "The inner region is empty: no point is proven safe."
    if outer.fills_capacity_box and outer.projected_out:
        yield "The projection fills the capacity box, but limits may bind on the other units."
    elif inner.fills_capacity_box:
        yield "Just the capacity box: the units end before any limit of the network binds."
    elif outer.fills_capacity_box:
        yield "The outer region is just the capacity box: no limit of the network was found."
    if any(part.status == NO_INNER_SIDE for part in inner.parts):
        yield "The result's notes say why there is no inner side."
    if stopped := unfinished([part for part in (*outer.parts, *inner.parts) if part.status != NO_INNER_SIDE]):
        yield f"{stopped.capitalize()}: more time would decide more."
