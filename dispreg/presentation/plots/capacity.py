"""The capacity box in a plot. What lies beyond it is no limit of the network: the units just cannot get there."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.arrays import Matrix
from dispreg.presentation.plots.outlines import ring
from dispreg.presentation.plots.sheet import RegionPanels
from dispreg.results.shape import Shape

if TYPE_CHECKING:
    from matplotlib.artist import Artist

BEYOND_CAPACITY = "beyond a unit's capacity"
_HATCH: dict[str, Any] = {"facecolor": "white", "edgecolor": "#B4C3D2", "hatch": "////", "linewidth": 0}
_WALL: dict[str, Any] = {"color": "#7F93A8", "linestyle": ":", "linewidth": 1.1}
_FAR = 1e3  # times the size of the view, for an end that is farther or has no bound


def capacity_of(shapes: Sequence[Shape]) -> Matrix:
    """The lower and the upper ends along the first shape's axes, wide enough for all, and infinite where not known."""
    ends = np.array(
        [
            [
                [shape.parts[0].provenance.get(key, {}).get(unit, unknown) for unit in shapes[0].units]
                for key, unknown in (("min_dw_mw", -np.inf), ("max_dw_mw", np.inf))
            ]
            for shape in shapes
        ]
    )
    return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])


def held_beyond_capacity(shape: Shape) -> list[str]:
    """The units that a slice holds where they cannot be, which leaves it empty whatever the network."""
    part = shape.parts[0]
    lower, upper = (part.provenance.get(key, {}) for key in ("min_dw_mw", "max_dw_mw"))
    beyond = [unit for unit, dw in part.fixed.items() if not lower.get(unit, dw) <= dw <= upper.get(unit, dw)]
    return beyond if shape.is_empty else []


def mark_capacity(sheet: RegionPanels, capacity: Matrix, within: str = "white") -> None:
    """Fills the capacity box with the colour ``within`` and hatches the rest. In 3D it draws the box's walls."""
    handles = []
    for ax, shown in sheet.panels:
        view = np.transpose([getattr(ax, f"get_{letter}lim")() for letter in "xyz"[: len(shown)]])
        box = capacity[:, shown]
        seen = (box > view[0]) & (box < view[1])
        if len(shown) == 3:
            handles += _walls(ax, box.clip(*view), seen)
        else:
            far = _FAR * abs(view).max(axis=0)
            hatch = _fill(ax, box.clip(-far, far), within)
            handles += [hatch] if seen.any() else []
    sheet.entries += [(handle, "a unit's capacity" if sheet.in_space else BEYOND_CAPACITY) for handle in handles[:1]]


def _fill(ax: Any, box: Matrix, within: str) -> Artist:
    from matplotlib.patches import Patch, Rectangle

    ax.add_artist(Rectangle((0, 0), 1, 1, transform=ax.transAxes, zorder=0.1, **_HATCH))
    low, high = box if box.shape[1] == 2 else np.c_[box, [0, 1]]
    transform = ax.transData if box.shape[1] == 2 else ax.get_xaxis_transform()
    ax.add_artist(Rectangle(low, *(high - low), transform=transform, facecolor=within, linewidth=0, zorder=0.2))
    return Patch(**_HATCH)


def _walls(ax: Any, box: Matrix, seen: Matrix) -> list[Artist]:
    corners, lines = np.array(list(product(*box.T))), []
    for side, axis in np.argwhere(seen):
        wall = ring(corners[corners[:, axis] == box[side, axis]])
        lines += ax.plot(*np.r_[wall, wall[:1]].T, **_WALL)
    return lines
