"""Each unit's limits through the steps of a sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.errors import Fault, InputError
from dispreg.files import PathLike
from dispreg.plots.canvas import COLOURS, INK, SAFE, legend, new_figure, plain, save, tidy

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

MAX_PANELS = 12
_MOST_TICKS = 12
_RANGES: dict[str, tuple[str, dict[str, Any]]] = {
    "inner": ("on its own: safe within", {"color": COLOURS[0], "linewidth": 1.2}),
    "outer": ("on its own: impossible beyond", {"color": COLOURS[4], "linewidth": 1.2, "linestyle": (0, (4, 3))}),
}


def plot_sweep(data: xr.Dataset, name: str, *, path: PathLike | None = None, title: str | None = None) -> Figure:
    """A panel for each unit, in MW of its power. ``data`` has one dimension of steps, which the axis calls ``name``.

    Each value is drawn level across its own step: a line between two steps would claim limits that were not computed.
    """
    require_room(count := data.sizes["unit"])
    figure = new_figure(8.0, 1.4 + 2.0 * count)
    axes = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    edges = _lay_out_steps(axes[-1], data["step"].to_numpy())
    for position, ax in enumerate(axes):
        entries = _draw_unit(tidy(ax), data.isel(unit=position), np.repeat(edges, 2)[1:-1])
    if data["step"].dtype.kind == "M" and not data["step"].isnull().all():
        name = f"time, from {np.datetime_as_string(data['step'].min().to_numpy(), 'D')}"
    axes[-1].set(xlim=(edges[0], edges[-1]), xlabel=plain(name))
    figure.suptitle(plain(data.attrs.get("study", "") if title is None else title))
    legend(figure, entries, loc="outside lower center", ncols=min(len(entries), 4) if len(entries) < 5 else 3)
    return save(figure, path)


def require_room(units: int) -> None:
    if units > MAX_PANELS:
        remedy = "Choose some from the saved sweep, with sel(unit=[...]), and plot those."
        raise InputError(Fault(f"a plot has room for {MAX_PANELS} units, not {units}", remedy))


def _draw_unit(ax: Any, data: xr.Dataset, x: Any) -> list[tuple[Any, str]]:
    def power(deviation: Any) -> Any:
        return np.repeat((data["forecast_mw"] + deviation).to_numpy(), 2)

    band = ax.fill_between(x, power(data["lower"]), power(data["upper"]), color=SAFE, alpha=0.55, linewidth=0)
    entries = [(band, "do-not-exceed limits"), (ax.plot(x, power(0), color=INK, zorder=4)[0], "forecast")]
    for side, (label, look) in _RANGES.items():
        lines = [ax.plot(x, power(data[f"{side}_{end}"]), **look) for end in ("lower", "upper")]
        entries.append((lines[0][0], label))
    absent = data["status"].isin(["failed", "not run"]).to_numpy()
    gaps = (
        (absent, "failed or not run", "////"),
        (data["lower"].isnull().to_numpy() & ~absent, "forecast not proven safe", None),
    )
    for steps, label, hatch in gaps:
        if steps.any():
            look = {"facecolor": "#EEEEEE" if hatch else "#F9DCC8", "edgecolor": "#BBBBBB", "hatch": hatch}
            shade = ax.fill_between(x, 0, 1, np.repeat(steps, 2), transform=ax.get_xaxis_transform(), lw=0, **look)
            entries.append((shade, label))
    ax.set_ylabel(f"{plain(data['unit'].item())} (MW)")
    return entries


def _lay_out_steps(ax: Any, labels: Any) -> Any:
    """The edges of the steps. A time starts its step, a number is its middle, and other labels are evenly spaced."""
    from matplotlib import dates

    if labels.dtype.kind in "Miuf" and len(labels) > 1 and np.isfinite(labels).all():
        x = dates.date2num(labels) if labels.dtype.kind == "M" else labels.astype(float)
        widths = np.diff(x)
        if (widths > 0).all() and labels.dtype.kind == "M":
            ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
            # The usual note names the day of the last tick, which for one whole day is the next.
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
            return np.r_[x, x[-1] + widths[-1]]
        if (widths > 0).all():
            ax.locator_params(axis="x", integer=labels.dtype.kind != "f")
            return np.r_[x[0] - widths[0] / 2, x[:-1] + widths / 2, x[-1] + widths[-1] / 2]
    shown = np.arange(0, len(labels), -(-len(labels) // _MOST_TICKS))
    texts = np.datetime_as_string(labels[shown], "m") if labels.dtype.kind == "M" else labels[shown]
    ax.set_xticks(shown, [plain(text) for text in texts], rotation=30, ha="right", rotation_mode="anchor")
    return np.arange(len(labels) + 1) - 0.5
