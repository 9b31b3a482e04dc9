"""The import and export limits of many sites through the steps of a sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.files import PathLike
from dispreg.data.power_unit import unit_named
from dispreg.presentation.plots.canvas import COLOURS, INK, legend, new_figure, save, short_name, tidy
from dispreg.presentation.plots.headings import departures, set_heading
from dispreg.presentation.plots.steps import SeparateSteps, TimeSteps, axis_name, lay_out_steps, mark_steps
from dispreg.results.saved_notes import notes_in

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MOST_NAMES = 25
_SPREAD: dict[str, Any] = {"facecolor": COLOURS[5], "alpha": 0.55}
_MARKS: dict[str, dict[str, Any]] = {
    "failed": {"facecolor": "#EEEEEE", "edgecolor": "#BBBBBB", "hatch": "////"},
    "not run": {"facecolor": "#F6F6F6", "edgecolor": "#BBBBBB", "hatch": ".."},
    "not proven": {"facecolor": "#F9DCC8"},
}


def plot_schedule(
    schedule: xr.Dataset, sweep: xr.Dataset, name: str, *, path: PathLike | None = None, title: str | None = None
) -> Figure:
    """For export and for import: the spread of the limits, above a map with a row for each site.

    ``sweep`` has the schedule's steps in one dimension, which the axis calls ``name``.
    """
    unit, factor = unit_named(sweep.attrs.get("shown_in"))
    sites, status = schedule["site"].to_numpy(), schedule["status"].to_numpy()
    height = float(np.clip(0.25 * len(sites), 1.5, 5.0))
    figure = new_figure(11.0, 3.4 + height)
    tops, maps = figure.subplots(2, 2, sharex=True, height_ratios=(1.8, height))
    entries: dict[str, Any] = {}
    for way, top, ax in zip(("export", "import"), tops, maps, strict=True):
        steps = lay_out_steps(ax, sweep["step"])
        limits = schedule[f"{way}_w"].to_numpy() * factor / 1e6
        entries |= _draw_spread(tidy(top), limits, steps)
        top.set(title=f"{way} limit", ylabel=unit)
        if np.isfinite(limits).any():
            cells = steps.cells(ax, limits, cmap="viridis", **_scale(limits))
            figure.colorbar(cells, ax=ax, label=f"{way} limit ({unit})", pad=0.02, aspect=6 * height)
        ax.set(xlim=steps.limits, ylim=(len(sites) - 0.5, -0.5), xlabel=axis_name(sweep, name), yticks=[])
        for label, look in _MARKS.items():
            if (chosen := status == label).any():
                mark_steps(top, steps, chosen, **look)
                entries[f"{label}: no limits"] = mark_steps(ax, steps, chosen, **look)
        if (chosen := status == "curtailed").any():
            entries["curtailed: the forecast is not proven safe"] = mark_steps(top, steps, chosen, facecolor="#FBEFC4")
    shown = np.arange(0, len(sites), -(-len(sites) // _MOST_NAMES))
    maps[0].set_yticks(shown, [short_name(site) for site in sites[shown]], fontsize="x-small")
    maps[0].set_ylabel(f"{len(sites)} sites" if len(sites) > 1 else "")
    notes = departures(notes_in(sweep.attrs))
    set_heading(tops[0], sweep.attrs.get("study", "") if title is None else title, notes, whole=True)
    legend(figure, [(handle, label) for label, handle in entries.items()], loc="outside lower center", ncols=4)
    return save(figure, path)


def _draw_spread(ax: Any, limits: np.ndarray, steps: TimeSteps | SeparateSteps) -> dict[str, Any]:
    entries = {
        "least to greatest of the sites": steps.band(ax, limits.min(axis=1), limits.max(axis=1), **_SPREAD),
        "median": steps.line(ax, np.median(limits, axis=1), "o", color=INK, zorder=4),
    }
    scale = _scale(limits)
    ax.set_ylim(1.05 * scale["vmin"], 1.05 * scale["vmax"])
    return entries


def _scale(limits: np.ndarray) -> dict[str, float]:
    """From zero, so that a small difference does not look large."""
    known = limits[np.isfinite(limits)]
    return {"vmin": known.min(initial=0), "vmax": known.max(initial=0) if known.any() else 1.0}
