"""The safe, undecided and impossible zones of an enclosure, within the capacity box."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.errors import listed
from dispreg.files import PathLike
from dispreg.plots.canvas import IMPOSSIBLE, SAFE, UNDECIDED, save
from dispreg.plots.capacity import capacity_of, held_beyond_capacity, mark_capacity
from dispreg.plots.drawing import Style, draw
from dispreg.plots.shapes import (
    chosen_labels,
    common_study,
    departures,
    forecast_label,
    hidden_units,
    polytopes,
    unfinished,
)
from dispreg.plots.sheet import Sheet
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
    names = chosen_labels(labels, ("safe", "undecided", "impossible"))
    sides = [(polytopes(outer, units), _STYLES[1]), (polytopes(inner, units), _STYLES[0])]
    sheet, forecast = Sheet(units, ax, pairwise=len(units) > 2), np.zeros(len(units))
    capacity, reached = capacity_of([outer]), [forecast[None]]
    if outer.is_empty:
        reached.append(np.where(np.isfinite(capacity), capacity, 0))
    for panel, shown in sheet.panels:
        for parts, style in sides:
            cuts = [part.slice(shown, forecast) for part in parts] if sheet.pairwise else parts
            draw(panel, cuts, style)
            reached += [cut.vertices @ np.eye(len(units))[shown] for cut in cuts]
    entries = [(style.swatch(), name) for style, name in zip(_STYLES, names, strict=True)]
    sheet.entries += entries[:2] if outer.fills_capacity_box else entries
    sheet.frame(np.concatenate(reached), forecast_label(outer.parts))
    beyond = held_beyond_capacity(outer)
    mark_capacity(sheet, np.zeros_like(capacity) if beyond else capacity, IMPOSSIBLE)
    notes = hidden_units(outer) + departures([outer])
    if sheet.pairwise:
        notes.append("Slices: in each panel the other units are at their forecast.")
    if beyond:
        notes.append(f"All of this slice is beyond the capacity of {listed(beyond, 4)}.")
    elif not sides[0][0]:
        notes.append("The outer region is empty: no deviation can be dispatched.")
    elif not sides[1][0]:
        notes.append("The inner region is empty: no point is proven safe.")
    if inner.fills_capacity_box:
        notes.append("Just the capacity box: the units end before any limit of the network binds.")
    elif outer.fills_capacity_box:
        notes.append("The outer region is just the capacity box: no limit of the network was found.")
    if stopped := unfinished([*outer.parts, *inner.parts]):
        notes.append(f"{stopped.capitalize()}: more time would decide more.")
    return save(sheet.finish(common_study(outer.parts) if title is None else title, notes), path, ax)
