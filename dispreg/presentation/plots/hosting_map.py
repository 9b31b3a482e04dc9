"""A map of a feeder, coloured by each bus's hosting capacity."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.base.files import PathLike
from dispreg.data.power_unit import power_unit
from dispreg.presentation.plots.canvas import COLOURS, INK, figure_and_axes, legend, save, short_name
from dispreg.presentation.plots.feeder_layout import FeederLayout, feeder_layout
from dispreg.presentation.plots.headings import departures, premises, set_heading
from dispreg.presentation.summaries.blocks import rounded
from dispreg.presentation.summaries.hosting import unit_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dispreg.analyses.hosting.result import Hosting

_MOST_NAMED = 45
_WIDE_RANGE = 2.5  # a greater ratio of the most to the least gets a logarithmic scale
_FAINT, _NONE = "#B5B5B5", COLOURS[4]


def plot_hosting(found: Hosting, *, path: PathLike | None = None, ax: Any = None, title: str | None = None) -> Figure:
    from matplotlib.collections import LineCollection

    network, layout = found.network, feeder_layout(found.network)
    unit, factor = power_unit(network, found.buses)
    places = np.array([network.position[bus] for bus in found.buses])
    values = np.full(len(network.buses), np.nan)
    values[places] = found.lower_mw * factor
    coloured = np.flatnonzero(np.isfinite(values))
    figure, axes = figure_and_axes(ax, *_figure_size(layout))
    size = float(np.clip(7000 / len(network.buses), 5, 90))
    width = size**0.5 / 3.5
    axes.add_collection(LineCollection(layout.paths, colors=_FAINT, linewidths=width / 1.5, zorder=1))

    entries = []
    if len(coloured):
        scale = {"cmap": "viridis", "norm": _colour_scale(values[coloured])}
        weaker = np.array([np.minimum(*values[list(pair)]) for pair in layout.ends])
        lines = LineCollection(layout.paths, array=np.ma.masked_invalid(weaker), linewidths=width, zorder=2, **scale)
        axes.add_collection(lines)
        # The weakest buses matter most, so they lie on top.
        order = coloured[np.argsort(-values[coloured])]
        marks: dict[str, Any] = {
            "s": size if len(coloured) > _MOST_NAMED else 90,
            "edgecolors": "white",
            "linewidths": 0.3,
        }
        dots = axes.scatter(*layout.points[order].T, c=values[order], zorder=3, **marks, **scale)
        _colour_bar(figure, axes, dots, f"proven safe, in {unit}")
        what = "least" if found.finished else "least so far"
        least = f"{what}: {rounded(values[order[-1]]):g} {unit} at bus {network.buses[order[-1]].id}"
        ring = axes.scatter(*layout.points[order[-1]], s=marks["s"] + 130, fc="none", ec=_NONE, lw=1.5, zorder=4)
        entries.append((ring, least))
    unfinished = np.array([bool(failure) for failure in found.failures])
    unproven = np.isnan(found.lower_mw) & ~unfinished
    for marked, label, style in (
        (places[unproven], "nothing is proven safe", {"marker": "x", "c": _NONE, "s": size}),
        (places[unfinished], "unfinished", {"marker": "D", "fc": "none", "ec": "#888888", "lw": 0.4, "s": size}),
        (np.array(network.roots), "substation", {"marker": "s", "fc": "none", "ec": INK, "s": size + 90}),
        (places[np.isinf(found.lower_mw)], "no limit", {"fc": "white", "ec": INK, "s": size}),
    ):
        if len(marked):
            entries.append((axes.scatter(*layout.points[marked].T, zorder=4, **style), label))
    if len(named := np.unique(places)) <= _MOST_NAMED:
        for place in named:
            where = {"xytext": (4, 6), "textcoords": "offset points", "fontsize": "x-small", "color": INK}
            axes.annotate(short_name(network.buses[place].id), layout.points[place], **where)

    worst = f", worst of {len(found.cases)} load cases" if len(found.cases) > 1 else ""
    title = f"Hosting capacity{worst}" if title is None else title
    sentences = [f"For {unit_text(found)}, at one bus at a time.", *departures(found.notes)]
    sentences += premises("The table's upper ends hold", found.notes)
    set_heading(axes, title, sentences, borrowed=ax is not None)
    legend(axes, entries, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=min(len(entries), 3))
    axes.set_aspect("equal" if layout.is_geographic else "auto", adjustable="datalim")
    axes.margins(0.04, 0.04 if layout.is_geographic else 0.1)
    axes.set_axis_off()
    return save(figure, path, ax)


def _figure_size(layout: FeederLayout) -> tuple[float, float]:
    """In inches, with room for the colour bar and the legend."""
    across, down = np.ptp(layout.points, axis=0)
    if layout.is_geographic:
        longest = float(np.clip(len(layout.points) ** 0.5 / 2, 5.5, 10))
        across, down = np.array([across, down]) * longest / max(across, down)
    else:
        across, down = 0.3 * across, 0.3 * down
    return float(np.clip(across, 5.5, 12)) + 1.3, float(np.clip(down, 2.5, 11)) + 1


def _colour_scale(values: Vector) -> Any:
    """A few strong buses by the substation would take most of the colours from the rest."""
    from matplotlib.colors import LogNorm, Normalize

    low, high = values.min(), min(values.max(), 1.5 * np.quantile(values, 0.9))
    if low > 0 and high > _WIDE_RANGE * low:
        return LogNorm(low, high)
    # Differences within the intervals' own width mean nothing.
    return Normalize(low, max(high, 1.2 * low) or 1)


def _colour_bar(figure: Figure, axes: Any, dots: Any, label: str) -> None:
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import LogLocator

    extend = "max" if dots.get_array().max() > dots.norm.vmax else "neither"
    ratio, ticks = dots.norm.vmax / (dots.norm.vmin or 1), None
    if isinstance(dots.norm, LogNorm):
        ticks = LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if ratio < 20 else (1, 2, 5) if ratio < 1e3 else (1,))
    style: dict[str, Any] = {"extend": extend, "ticks": ticks, "format": "{x:g}", "shrink": 0.85, "aspect": 30}
    figure.colorbar(dots, ax=axes, label=label, **style).minorticks_off()
