"""The panels of a plot over some units, with their axes, forecast mark, title and legend."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.cells import cell_len

from dispreg.base.arrays import Matrix
from dispreg.base.errors import Fault, InputError
from dispreg.presentation.plots.canvas import INK, figure_and_axes, legend, new_figure, plain, scale_ticks, tidy
from dispreg.presentation.plots.coordinates import Coordinates
from dispreg.presentation.plots.headings import set_heading

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

_MARGIN = 0.08
# Seen from the side of rising output, where the slanted facets usually are.
_SPACE = {"projection": "3d", "computed_zorder": False, "azim": -25, "elev": 24}


class RegionPanels:
    """``panels`` pairs each axes with the positions of the units that it shows. One unit is drawn as ``rows`` bars."""

    def __init__(self, axes: Coordinates, ax: Any, *, pairwise: bool, rows: int = 1) -> None:
        self.axes, self.rows, self.pairwise, self._borrowed = axes, rows, pairwise, ax is not None
        self.entries: list[tuple[Artist, str]] = []
        count = len(axes.shape.units)
        self.in_space = count == 3 and not pairwise
        if ax is not None and (pairwise or (ax.name == "3d") != (count == 3)):
            needs = "several panels" if pairwise else 'axes with projection="3d"' if count == 3 else "flat axes"
            raise InputError(Fault(f"this plot of {count} units needs {needs}", "Leave ax out.", field="ax"))
        if pairwise:
            side = max(6.4, 2.3 * (count - 1))
            self.figure = new_figure(side, side)
            grid = self.figure.add_gridspec(count - 1, count - 1)
            pairs = combinations(range(count), 2)
            self.panels = [(tidy(self.figure.add_subplot(grid[y - 1, x])), [x, y]) for x, y in pairs]
        else:
            height = {1: 1.7 + 0.5 * rows, 2: 5.4, 3: 5.8}[count]
            options: dict[str, Any] = _SPACE if count == 3 else {}
            self.figure, ax = figure_and_axes(ax, 6.4, height, **options)
            self.panels = [(ax, list(range(count)))]

    def frame(self, points: Sequence[Matrix], mark_label: str) -> None:
        """Marks the forecast under that name if it is known, and sets the axes to show it and all the points."""
        names, point = self.axes.shape.units, self.axes.point
        seen = np.concatenate([np.zeros((0, len(names))), *points, *([] if point is None else [point[None]])])
        low, high = (seen.min(axis=0), seen.max(axis=0)) if len(seen) else np.zeros((2, len(names)))
        width = high - low
        margin = _MARGIN * np.where(width > 1e-6 * width.max(), width, width.max() or 1.0)
        for ax, shown in self.panels:
            for letter, k in zip("xyz", shown, strict=False):
                label = plain(self.axes.label(names[k]))
                ax.set(**{f"{letter}lim": (low[k] - margin[k], high[k] + margin[k]), f"{letter}label": label})
                scale_ticks(getattr(ax, f"{letter}axis"), self.axes.factor)
            if len(shown) == 1:
                ax.set(ylim=(self.rows - 0.4, -0.6), yticks=[])
                ax.spines["left"].set_visible(False)
            if len(shown) == 3:
                ax.set_box_aspect(None, zoom=0.9)  # or the third label is cut off
            if len(shown) == 3 or self.pairwise:
                ax.locator_params(nbins=5)
                ax.tick_params(labelsize="small")
            if self.pairwise:
                ax.label_outer()
        if point is not None:
            marks = [_mark(ax, point[shown]) for ax, shown in self.panels]
            self.entries.append((marks[0], mark_label))

    def finish(self, title: str, notes: Sequence[str]) -> Figure:
        """``notes`` are sentences that go under the title."""
        ax, width = self.panels[0][0], self.figure.get_figwidth()
        set_heading(ax, title, notes, borrowed=self._borrowed, whole=self.pairwise)
        if self._borrowed:
            legend(ax, self.entries, frameon=True)
            return self.figure
        longest = max(cell_len(label) for _, label in self.entries)
        columns = int(np.clip(13 * width // (longest + 7), 1, len(self.entries)))
        lines = -(-len(self.entries) // columns)
        self.figure.set_figheight(self.figure.get_figheight() + 0.2 * (lines - 1))
        legend(self.figure, self.entries, loc="outside lower center", ncols=-(-len(self.entries) // lines))
        return self.figure


def _mark(ax: Any, point: Matrix) -> Artist:
    if len(point) == 1:
        return ax.axvline(point[0], color=INK, linewidth=1.2, zorder=6)
    return ax.plot(*point[:, None], "P", color=INK, markeredgecolor="white", markersize=9, zorder=6)[0]
