"""Do-not-exceed limits as a bar for each unit."""

from __future__ import annotations

import textwrap
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.analyses.safe_box import CAPACITY, FORECAST
from dispreg.base.files import PathLike
from dispreg.data.power_unit import unit_named
from dispreg.presentation.plots.canvas import COLOURS, INK, figure_and_axes, legend, save, short_name
from dispreg.presentation.plots.headings import departures, set_heading
from dispreg.presentation.summaries.safe_box import is_two_way

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dispreg.analyses.safe_box import SafeBox

_MOST_NAMED = 40  # units on the axis
_OTHERS = "other limits"
_UNLIMITED = {CAPACITY: ("#B5B5B5", "the unit's own capacity"), FORECAST: ("#D5D5D5", "the forecast")}


def plot_safe_box(box: SafeBox, *, path: PathLike | None = None, ax: Any = None, title: str | None = None) -> Figure:
    count, (unit, factor), borrowed = len(box.units), unit_named(box.shown_in), ax
    figure, ax = figure_and_axes(ax, float(np.clip(4 + 0.2 * count, 6.4, 11)), 5.6)
    named = np.arange(0, count, -(-count // _MOST_NAMED))
    labels = list(map(short_name, box.units))
    upright = sum(len(labels[k]) + 2 for k in named) <= 60
    ax.set_xticks(named, [labels[k] for k in named], rotation=0 if upright else 90, fontsize="small")
    ax.set_xlim(-0.7, count - 0.3)
    ax.grid(False, axis="x")
    ax.set_ylabel(f"import (below 0) and export, {unit}" if is_two_way(box) else f"power, {unit}")
    what = "Import and export limits" if is_two_way(box) else "Do-not-exceed limits" if box.forecast_safe else "Caps"
    usual = f"{what}, by the {box.fairness} rule" if box.exists else "No limits are proven safe"
    sentences = [*([] if box.exists or title is None else [f"{usual}."]), *departures(box.notes)]
    set_heading(ax, usual if title is None else title, sentences, borrowed=borrowed is not None)
    if not box.exists:
        return save(figure, path, borrowed)
    ax.use_sticky_edges = False
    entries = _bars(ax, box)
    if is_two_way(box):
        ax.axhline(0, color=INK, linewidth=0.8)
    else:
        places = np.arange(count)
        entries.append((ax.hlines(factor * box.forecast_mw, places - 0.45, places + 0.45, INK), "forecast"))
    options = {} if borrowed else {"loc": "outside lower center", "ncols": 2 if count < 20 else 3}
    legend(borrowed or figure, entries, title="Set by", title_fontsize="small", **options)
    return save(figure, path, borrowed)


def _bars(ax: Any, box: SafeBox) -> list[tuple[Any, str]]:
    """Two for each unit, from the point of the box that is nearest the forecast to each end."""
    count, factor = len(box.units), unit_named(box.shown_in)[1]
    ends, nearest = np.r_[box.lower, box.upper], np.clip(0, box.lower, box.upper)
    # A cap is drawn from its other end, so that it has the colour of the limit that sets it.
    start = np.tile(np.where(nearest == 0, 0, box.lower + box.upper - nearest), 2)
    causes = np.array(sum(box.stopped_by, ()) if box.stopped_by else [_OTHERS] * len(ends))
    drawn = ends != start
    commonest = [name for name, _ in Counter(causes[drawn].tolist()).most_common() if name not in _UNLIMITED]
    styles = {name: (colour, name) for name, colour in zip(commonest, COLOURS[:-1], strict=False)} | _UNLIMITED
    causes = np.where(np.isin(causes, list(styles)), causes, _OTHERS)
    places, bottom = np.tile(np.arange(count), 2), factor * (np.tile(box.forecast_mw, 2) + start)
    entries = []
    for name, (colour, label) in (styles | {_OTHERS: (COLOURS[-1], _OTHERS)}).items():
        if (chosen := drawn & (causes == name)).any():
            heights, width = factor * (ends - start)[chosen], 0.8 if count <= 2 * _MOST_NAMED else 1.0
            bars = ax.bar(places[chosen], heights, width, bottom[chosen], color=colour, linewidth=0, snap=False)
            entries.append((bars, textwrap.shorten(label, 48, placeholder=" …")))
    return entries
