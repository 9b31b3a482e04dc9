"""Accuracy against time, for the runs of a comparison."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from dispreg.base.files import PathLike
from dispreg.presentation.plots.canvas import COLOURS, INK, colour, legend, plain, save
from dispreg.presentation.plots.panels import side_by_side

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dispreg.analyses.comparison import Comparison

_MARKERS = {"outer": "o", "inner": "s", "none": "D"}
_CLAIMS = {"outer": "outer", "inner": "inner", "none": "no guarantee"}
_QUICKEST = 1e-3  # seconds; a coarse clock gives 0, which a logarithmic axis cannot show
# A column, its axis label, the factor to that label's unit, and the exact region's value.
_SAMPLED = (
    ("effective_percentage", "effective percentage", 1, 100),
    ("missed_share", "share of the exact region missed (%)", 100, 0),
)


def plot_accuracy(found: Comparison, path: PathLike | None = None) -> Figure:
    """Each run that gave a region, with its 95% intervals. With no sample, the volumes stand in."""
    from matplotlib.ticker import LogLocator, NullFormatter

    panels = _SAMPLED if found.sample else (("volume", "volume", 1, None),)
    figure, axes = side_by_side(len(panels), height=4.4)
    runs = [(label, row) for label, row in zip(found.labels, found.rows, strict=True) if row["guarantee"]]
    entries: dict[str, Any] = {}
    for ax, (key, title, factor, exact) in zip(axes, panels, strict=True):
        for number, (label, row) in enumerate(runs):
            seconds = max(row["cpu_seconds"], _QUICKEST)
            value, low, high = (factor * row.get(key + end, math.nan) for end in ("", "_low", "_high"))
            ax.plot([seconds] * 2, [low, high], color=colour(number), linewidth=1)
            fill = ("full", "none", "left", "top")[number // len(COLOURS) % 4]
            look = {"color": colour(number), "marker": _MARKERS[row["guarantee"]], "fillstyle": fill}
            [entries[_described(label, row)]] = ax.plot(seconds, value, linestyle="", markersize=7, **look)
        if exact is not None:
            entries["the exact region"] = ax.axhline(exact, color=INK, linestyle=":", linewidth=1)
        ax.set(xscale="log", xlabel="processor time (s)", ylabel=title)
        ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        ax.xaxis.set_major_formatter("{x:g}")
    figure.suptitle(plain(found.study.name or ""))
    columns = max(1, min(3, 55 * len(panels) // max(map(len, entries))))
    legend(figure, [(mark, text) for text, mark in entries.items()], loc="outside lower center", ncols=columns)
    return save(figure, path)


def _described(label: str, row: dict[str, Any]) -> str:
    remarks = [_CLAIMS[row["guarantee"]], row["status"], "" if row["volume"] else "no volume"]
    return f"{label}: {', '.join(remark for remark in remarks if remark not in ('', 'converged'))}"
