"""Regions laid over one another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dispreg.base.arrays import Matrix
from dispreg.base.errors import Fault, InputError
from dispreg.base.files import PathLike
from dispreg.optim.geometry.polytope import Polytope
from dispreg.presentation.plots.canvas import INK, colour, save
from dispreg.presentation.plots.capacity import capacity_of, mark_capacity
from dispreg.presentation.plots.coordinates import Coordinates
from dispreg.presentation.plots.drawing import Style, draw
from dispreg.presentation.plots.facet_labels import label_facets
from dispreg.presentation.plots.headings import departures, premises
from dispreg.presentation.plots.shapes import (
    chosen_labels,
    common_study,
    default_label,
    hidden_units,
    point_label,
    polytopes,
    unfinished,
)
from dispreg.presentation.plots.sheet import RegionPanels
from dispreg.results.shape import Shape

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINT_STYLES = ((INK, "o"), ("#D55E00", "X"), ("#CC79A7", "^"), ("#009E73", "s"))


def plot_regions(
    shapes: Sequence[Shape],
    *,
    path: PathLike | None = None,
    ax: Any = None,
    labels: Sequence[str] | None = None,
    title: str | None = None,
    edge_labels: Sequence[str | None] | None = None,
    points: Mapping[str, ArrayLike] | None = None,
) -> Figure:
    """Bars for one unit, polygons for two, bodies for three, and the projection on each pair for more.

    ``edge_labels`` has a text or None for each row of the first region's A. ``points`` maps a label to an array with a
    row for each point.
    """
    if not shapes or not all(isinstance(shape, Shape) for shape in shapes):
        raise InputError(Fault("only regions and unions can be drawn", "Of an enclosure, give inner and outer."))
    units = shapes[0].units
    firsts = [shape.parts[0] for shape in shapes]
    layers = [polytopes(shape, units) for shape in shapes]
    names = chosen_labels(labels, [default_label(shape, firsts) for shape in shapes])
    clouds = {label: _cloud(label, values, len(units)) for label, values in (points or {}).items()}
    sheet = RegionPanels(Coordinates(shapes[0]), ax, pairwise=len(units) > 3, rows=len(shapes) + len(clouds))
    styles = [Style(colour(k), colour(k), 0.25, bool(unfinished(shape.parts))) for k, shape in enumerate(shapes)]
    # The largest goes first, so that it hides none of the others.
    order = sorted(range(len(shapes)), key=lambda k: -sum(part.volume for part in layers[k]))
    for row in order:
        holds_something = row != order[-1] or edge_labels is not None or clouds
        style = replace(styles[row], opacity=0.15) if holds_something else styles[row]
        for panel, shown in sheet.panels:
            draw(panel, [part.project(shown) for part in layers[row]] if sheet.pairwise else layers[row], style, row)
    for shape, parts, name, style in zip(shapes, layers, names, styles, strict=True):
        sheet.entries.append((style.swatch(), _with_remarks(name, shape, parts)))
    _scatter(sheet, clouds, first_row=len(shapes))
    vertices = [part.vertices for parts in layers for part in parts]
    sheet.frame([*vertices, *clouds.values()], point_label(shapes))
    mark_capacity(sheet, capacity_of(shapes))
    notes = list(dict.fromkeys(sentence for shape in shapes for sentence in hidden_units(shape)))
    notes += departures(note for shape in shapes for note in shape.notes)
    outer_notes = (note for shape in shapes if shape.guarantee == "outer" for note in shape.notes)
    notes += premises("Outside an outer region nothing can be dispatched", outer_notes)
    if sheet.pairwise:
        others = "values of the other axes" if sheet.axes.has_quantities else "deviations of the other units"
        notes.append(f"Projections: a point holds for some {others}, not for all.")
    if edge_labels is not None:
        notes += label_facets(sheet, shapes[0], edge_labels)
    return save(sheet.finish(common_study(firsts) if title is None else title, notes), path, ax)


def _with_remarks(name: str, shape: Shape, parts: list[Polytope]) -> str:
    size = "empty" if not parts else "" if any(part.is_solid for part in parts) else "flat"
    if shape.fills_capacity_box and "capacity box" not in str(name):
        size = "just the capacity box"
    return ", ".join(filter(None, (str(name), size, unfinished(shape.parts))))


def _cloud(label: str, values: ArrayLike, count: int) -> Matrix:
    fault = Fault(f"{label!r} is not an array of points", f"Give rows of {count} finite numbers.", field="points")
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(fault) from None
    fits = array.shape[-1:] == (count,) or not array.size or (count == 1 and array.ndim <= 1)
    if not fits or not np.isfinite(array).all():
        raise InputError(fault)
    return array.reshape(-1, count)


def _scatter(sheet: RegionPanels, clouds: Mapping[str, Matrix], first_row: int) -> None:
    from matplotlib.lines import Line2D

    total = sum(map(len, clouds.values()))
    size = float(np.clip(70 / np.sqrt(total + 1), 1.5, 6)) * (0.7 if sheet.pairwise else 1)
    for number, (label, cloud) in enumerate(clouds.items()):
        ink, marker = _POINT_STYLES[number % len(_POINT_STYLES)]
        look: dict[str, Any] = {"color": ink, "marker": marker, "linestyle": "none", "markeredgewidth": 0}
        for panel, shown in sheet.panels:
            heights = [np.full(len(cloud), first_row + number)] if len(shown) == 1 else []
            panel.plot(*cloud[:, shown].T, *heights, markersize=size, alpha=0.75, rasterized=total > 5000, **look)
        sheet.entries.append((Line2D([], [], markersize=6, **look), label))
