"""The axis of a sweep's steps, and marks on it that claim nothing between or beyond the steps."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.io.readers.series.span import LONGEST_STEP_SECONDS
from dispreg.presentation.plots.canvas import plain

if TYPE_CHECKING:
    import xarray as xr

_MOST_TICKS = 12
_DAY = 86_400
_AXIS_POINTS = 480  # about the width of a panel
_MARKER_SIZES = {"o": 0.7, "x": 1.0, "s": 1.0, "_": 2.0}  # in widths of a bar


class TimeSteps:
    """The steps of a time series, each drawn level from its time for as long as it lasts."""

    def __init__(self, starts: np.ndarray, length: float) -> None:
        # A gap between two steps becomes a step with no values.
        self._gaps = np.flatnonzero(np.diff(starts) > 1.001 * length) + 1
        starts = np.insert(starts, self._gaps, starts[self._gaps - 1] + length)
        self._x = np.repeat(np.r_[starts, starts[-1] + length], 2)[1:-1]
        self.limits = self._x[0], self._x[-1]

    def band(self, ax: Any, lower: Any, upper: Any, **look: Any) -> Any:
        return ax.fill_between(self._x, self._level(lower), self._level(upper), linewidth=0, **look)

    def line(self, ax: Any, values: Any, marker: str, **look: Any) -> Any:
        return ax.plot(self._x, self._level(values), **look)[0]

    def cells(self, ax: Any, values: np.ndarray, **look: Any) -> Any:
        """A map with a row for each column of ``values``."""
        return _mesh(ax, np.r_[self._x[::2], self._x[-1]], np.insert(values, self._gaps, np.nan, axis=0), look)

    def _level(self, values: Any) -> np.ndarray:
        return np.repeat(np.insert(np.asarray(values, dtype=float), self._gaps, np.nan), 2)


class SeparateSteps:
    """Separate cases, each drawn as a thin bar and markers at its own place."""

    def __init__(self, x: np.ndarray) -> None:
        self._x = x
        places = np.unique(x)
        spacing = np.diff(places).min() if len(places) > 1 else 1.0
        margin = max(spacing / 2, 0.03 * np.ptp(x))
        self.limits = places[0] - margin, places[-1] + margin
        self._half = 0.4 * spacing
        self._points = float(np.clip(0.5 * _AXIS_POINTS * spacing / np.ptp(self.limits), 0.4, 7))

    def band(self, ax: Any, lower: Any, upper: Any, hatch: str | None = None, **look: Any) -> Any:
        look = {"color": look.pop("facecolor"), "capstyle": "butt", **look}
        if hatch:
            look |= {"color": look["edgecolor"], "linestyle": (0, (0.4, 0.4))}
        look.pop("edgecolor", None)
        return ax.vlines(self._x, lower, upper, linewidth=self._points, **look)

    def line(self, ax: Any, values: Any, marker: str, **look: Any) -> Any:
        size = max(2.5, self._points * _MARKER_SIZES[marker])
        look |= {"linestyle": "none", "marker": marker, "markersize": size, "markeredgewidth": 1.4}
        look["fillstyle"] = "none" if marker == "s" else "full"
        return ax.plot(self._x, values, **look)[0]

    def cells(self, ax: Any, values: np.ndarray, **look: Any) -> Any:
        """A map with a row for each column of ``values``."""
        order = np.argsort(self._x)
        edges = np.sort(np.r_[self._x - self._half, self._x + self._half])
        return _mesh(ax, edges, np.insert(values[order], np.arange(1, len(order)), np.nan, axis=0), look)


def _mesh(ax: Any, edges: np.ndarray, values: np.ndarray, look: dict[str, Any]) -> Any:
    return ax.pcolormesh(edges, np.arange(values.shape[1] + 1) - 0.5, values.T, rasterized=True, **look)


def mark_steps(ax: Any, steps: TimeSteps | SeparateSteps, chosen: np.ndarray, **look: Any) -> Any:
    """Shades the panel's whole height behind the chosen steps."""
    bottom, limits = np.where(chosen, 0.0, np.nan), ax.get_ylim()
    handle = steps.band(ax, bottom, bottom + 1, transform=ax.get_xaxis_transform(), zorder=0, **look)
    ax.set_ylim(limits)
    return handle


def axis_name(data: xr.Dataset, name: str) -> str:
    """For times, the first day and any known zone in place of ``name``."""
    if data["step"].dtype.kind != "M" or data["step"].isnull().all():
        return plain(name)
    zone = " (UTC)" * ("time_zone" in data.attrs)
    return f"time{zone}, from {np.datetime_as_string(data['step'].min().to_numpy(), 'D')}"


def lay_out_steps(ax: Any, steps: xr.DataArray) -> TimeSteps | SeparateSteps:
    """Times and numbers stand at their values. Other labels, and those that repeat, are evenly spaced."""
    from matplotlib import dates

    labels = steps.to_numpy()
    if labels.dtype.kind == "M" and len(labels) > 1 and (np.diff(x := dates.date2num(labels)) > 0).all():
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        # The usual note names the day of the last tick, which for one whole day is the next.
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
        seconds = steps.attrs.get("seconds_apart", np.diff(labels).min() / np.timedelta64(1, "s"))
        return TimeSteps(x, seconds / _DAY) if seconds <= LONGEST_STEP_SECONDS else SeparateSteps(x)
    if labels.dtype.kind in "iuf" and np.isfinite(labels).all() and 1 < len(labels) == len(set(labels)):
        ax.locator_params(axis="x", integer=bool((labels % 1 == 0).all()))
        return SeparateSteps(labels.astype(float))
    shown = np.arange(0, len(labels), -(-len(labels) // _MOST_TICKS))
    texts = np.datetime_as_string(labels[shown], "m") if labels.dtype.kind == "M" else labels[shown]
    ax.set_xticks(shown, [plain(text) for text in texts], rotation=30, ha="right", rotation_mode="anchor")
    return SeparateSteps(np.arange(len(labels), dtype=float))
