"""The safe, undecided and impossible zones of an enclosure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.files import PathLike
from dispreg.plots.canvas import IMPOSSIBLE, SAFE, UNDECIDED, save
from dispreg.plots.drawing import Style, draw
from dispreg.plots.shapes import Shape, chosen_labels, common_study, forecast_label, hidden_units, polytopes, unfinished
from dispreg.plots.sheet import Sheet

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
    reached = [forecast[None]]
    for panel, shown in sheet.panels:
        panel.set_facecolor(IMPOSSIBLE)
        for parts, style in sides:
            cuts = [part.slice(shown, forecast) for part in parts] if sheet.pairwise else parts
            draw(panel, cuts, style)
            reached += [cut.vertices @ np.eye(len(units))[shown] for cut in cuts]
    sheet.entries += [(style.swatch(), name) for style, name in zip(_STYLES, names, strict=True)]
    sheet.frame(np.concatenate(reached), forecast_label(outer.parts))
    notes = hidden_units(outer)
    if sheet.pairwise:
        notes.append("Slices: in each panel the other units are at their forecast.")
    if not sides[0][0]:
        notes.append("The outer region is empty: no deviation can be dispatched.")
    elif not sides[1][0]:
        notes.append("The inner region is empty: no point is proven safe.")
    if stopped := unfinished([*outer.parts, *inner.parts]):
        notes.append(f"{stopped.capitalize()}: more time would decide more.")
    return save(sheet.finish(common_study(outer.parts) if title is None else title, notes), path)
