"""Each unit's limits through the steps of a sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.errors import Fault, InputError
from dispreg.base.files import PathLike
from dispreg.data.power_unit import unit_named
from dispreg.presentation.plots.canvas import COLOURS, INK, SAFE, legend, new_figure, plain, save, tidy
from dispreg.presentation.plots.headings import departures, premises, set_heading
from dispreg.presentation.plots.steps import SeparateSteps, TimeSteps, axis_name, lay_out_steps, mark_steps
from dispreg.results.saved_notes import assumptions_of_sweep, notes_in

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

MAX_PANELS = 12
_SAME = 1e-6  # of a unit's range
_INNER: dict[str, Any] = {"color": COLOURS[0], "linewidth": 1.2, "marker": "_", "zorder": 3}
_OUTER: dict[str, Any] = {"color": COLOURS[4], "linewidth": 1.2, "linestyle": (0, (4, 3)), "marker": "x", "zorder": 3.5}
_CAPACITY: dict[str, Any] = {"color": COLOURS[6], "linewidth": 1.6, "linestyle": ":", "marker": "s", "zorder": 3.5}


def plot_sweep(data: xr.Dataset, name: str, *, path: PathLike | None = None, title: str | None = None) -> Figure:
    """A panel for each unit's power. ``data`` has one dimension of steps, which the axis calls ``name``.

    Nothing joins two steps, since that would claim limits that were not computed.
    """
    if (count := data.sizes["unit"]) > MAX_PANELS:
        remedy = "Choose some from the saved sweep, with sel(unit=[...]), and plot those."
        raise InputError(Fault(f"a plot has room for {MAX_PANELS} units, not {count}", remedy))
    figure = new_figure(8.0, 1.4 + 2.0 * count)
    axes = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    steps = lay_out_steps(axes[-1], data["step"])
    entries: dict[str, Any] = {}
    for position, ax in enumerate(axes):
        entries |= _draw_unit(tidy(ax), data.isel(unit=position), steps)
    axes[-1].set(xlim=steps.limits, xlabel=axis_name(data, name))
    notes = departures(notes_in(data.attrs))
    notes += premises("Beyond its range a unit is impossible", assumptions_of_sweep(data.attrs))
    set_heading(axes[0], data.attrs.get("study", "") if title is None else title, notes)
    legend(figure, [(handle, label) for label, handle in entries.items()], loc="outside lower center", ncols=3)
    return save(figure, path)


def _draw_unit(ax: Any, data: xr.Dataset, steps: TimeSteps | SeparateSteps) -> dict[str, Any]:
    """Draws one unit's panel, and returns the handles for the legend by label."""
    unit, factor = unit_named(data.attrs.get("shown_in"))

    def power(*names: str) -> np.ndarray:
        return factor * np.array([(data["forecast_mw"] + data[name]).to_numpy() for name in names])

    entries = {
        "do-not-exceed limits": steps.band(ax, *power("lower", "upper"), facecolor=SAFE, alpha=0.55),
        "forecast": steps.line(ax, factor * data["forecast_mw"].to_numpy(), "o", color=INK, zorder=4),
    }
    outer = power("outer_lower", "outer_upper")
    ranges = [("on its own: safe within", power("inner_lower", "inner_upper"), _INNER)]
    if "max_mw" in data:
        ends = factor * np.array([data["min_mw"], data["max_mw"]])
        at_end = np.array([[1], [-1]]) * (outer - ends) <= _SAME * (ends[1] - ends[0])
        ranges.append(("on its own: impossible beyond", np.where(at_end, np.nan, outer), _OUTER))
        ranges.append(("end of the unit's own capacity", np.where(at_end, ends, np.nan), _CAPACITY))
    else:  # an older file
        ranges.append(("on its own: network limit, or end of the unit's range", outer, _OUTER))
    for label, sides, look in ranges:
        if not np.isnan(sides).all():
            for side in sides:
                entries[label] = steps.line(ax, side, **look)
    absent = data["status"].isin(["failed", "not run"]).to_numpy()
    safe = data.get("forecast_safe", data["lower"].notnull()).to_numpy()
    for label, chosen, look in (
        ("failed or not run", absent, {"facecolor": "#EEEEEE", "edgecolor": "#BBBBBB", "hatch": "////"}),
        ("forecast not proven safe", ~safe & ~absent, {"facecolor": "#F9DCC8"}),
    ):
        if chosen.any():
            entries[label] = mark_steps(ax, steps, chosen, **look)
    ax.set_ylabel(f"{plain(data['unit'].item())} ({unit})")
    return entries
