"""How the cuts of Ad-CG become shallower."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.errors import Fault, InputError
from dispreg.base.files import PathLike
from dispreg.presentation.plots.canvas import colour, figure_and_axes, legend, plain, save
from dispreg.presentation.plots.coordinates import Coordinates
from dispreg.presentation.plots.shapes import chosen_labels, common_study, default_name, unfinished
from dispreg.results.region import Region

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_convergence(
    regions: Sequence[Region],
    *,
    path: PathLike | None = None,
    ax: Any = None,
    labels: Sequence[str] | None = None,
    title: str | None = None,
) -> Figure:
    """A dot for the point cut off at each iteration, and a line for the farthest that was still to be cut off."""
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator

    if not regions or not all(isinstance(region, Region) for region in regions):
        raise InputError(Fault("only single regions have a convergence curve", "Of a union, give its parts."))
    names = chosen_labels(labels, [default_name(region, regions) for region in regions])
    borrowed = ax
    figure, ax = figure_and_axes(ax, 6.4, 4.2)
    entries, axes = [], Coordinates(regions[0])
    for number, (region, name) in enumerate(zip(regions, names, strict=True)):
        distances = axes.factor * np.array([step.distance_mw for step in region.history])
        iterations, stopped = np.arange(1, len(distances) + 1), unfinished([region])
        # The vertex search cuts in no order of distance, so the dots alone show no trend.
        farthest = np.maximum.accumulate(distances[::-1])[::-1]
        look: dict[str, Any] = {"color": colour(number), "linestyle": "--" if stopped else "-"}
        ax.plot(iterations, distances, "o", color=colour(number), markersize=3.5, markeredgewidth=0, alpha=0.6)
        ax.plot(iterations, farthest, **look)
        remarks = (str(name), "" if len(distances) else "no cuts", stopped)
        entries.append((Line2D([], [], **look), ", ".join(filter(None, remarks))))
    entries.append((Line2D([], [], color="#555555", marker="o", markersize=3.5, linestyle="none"), "each cut"))
    entries.append((Line2D([], [], color="#555555"), "farthest still to cut"))
    tolerances = sorted({region.provenance["tol_mw"] for region in regions if "tol_mw" in region.provenance})
    lines = [
        ax.axhline(axes.factor * tolerance, color="#555555", linestyle=":", linewidth=1.2) for tolerance in tolerances
    ]
    entries += [(line, "tolerance") for line in lines[:1]]
    if any(step.distance_mw > 0 for region in regions for step in region.history):
        ax.set_yscale("log", nonpositive="mask")
    ax.set_xlim(0, 1.03 * max(len(region.history) for region in regions) + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    measures = " or ".join(axes.measures)
    ax.set(xlabel="iteration", ylabel=plain(f"distance of the point cut off ({measures or 'no unit'})"))
    ax.set_title(plain(common_study(regions) if title is None else title))
    legend(ax, entries, loc="upper right", frameon=True, edgecolor="none")
    return save(figure, path, borrowed)
