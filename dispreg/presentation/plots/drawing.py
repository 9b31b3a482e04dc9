"""Drawing a union of polytopes on one pair of axes, in one, two or three dimensions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.optim.geometry.polytope import Polytope
from dispreg.presentation.plots.outlines import outline, ring, surface

if TYPE_CHECKING:
    from matplotlib.artist import Artist

BAR_HEIGHT = 0.5
_LIGHT = np.array([0.3, -0.5, 0.8])


@dataclass(frozen=True)
class Style:
    """How a region is filled and outlined. ``tint`` is the share of ``fill`` that is mixed with white.

    Fills in the plane are opaque, since overlaid transparent colours cannot be told apart.
    """

    fill: str
    edge: str
    tint: float = 1.0
    dashed: bool = False
    width: float = 1.6
    opacity: float = 0.7  # of a body's faces

    @property
    def face(self) -> tuple[float, float, float]:
        from matplotlib.colors import to_rgb

        red, green, blue = 1 - self.tint * (1 - np.array(to_rgb(self.fill)))
        return red, green, blue

    @property
    def line(self) -> dict[str, Any]:
        return {"linestyle": "--" if self.dashed else "-", "linewidth": self.width}

    def swatch(self) -> Artist:
        from matplotlib.patches import Patch

        return Patch(facecolor=self.face, edgecolor=self.edge, **self.line)


def draw(ax: Any, parts: Sequence[Polytope], style: Style, row: int = 0) -> None:
    """``row`` is the height of the bar that stands for a region of one unit."""
    if parts := [part for part in parts if not part.is_empty]:
        count = parts[0].A.shape[1]
        solids = [part for part in parts if part.dimension >= min(count, 2)]
        if count == 1:
            _bars(ax, solids, style, row)
        elif solids:
            (_polygons if count == 2 else _bodies)(ax, solids, style)
        for part in parts:
            if part.dimension < min(count, 2):
                points = np.c_[part.vertices, [row]] if count == 1 else part.vertices
                marker = {"marker": "o", "markersize": 8} if part.dimension == 0 else {}
                ax.plot(*points.T, color=style.edge, **style.line | {"linewidth": 2.5}, **marker)


def _bars(ax: Any, parts: Sequence[Polytope], style: Style, row: int) -> None:
    spans: list[list[float]] = []
    for low, high in sorted((part.vertices.min(), part.vertices.max()) for part in parts):
        if spans and low <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], high)
        else:
            spans.append([low, high])
    for low, high in spans:
        ax.barh(row, high - low, BAR_HEIGHT, low, facecolor=style.face, edgecolor=style.edge, **style.line)


def _polygons(ax: Any, parts: Sequence[Polytope], style: Style) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    rings = [ring(part.vertices) for part in parts]
    # As one path, parts that touch show no seam. It lies under the grid and under every outline.
    path = Path.make_compound_path(*(Path(np.r_[corners, corners[:1]], closed=True) for corners in rings))
    ax.add_patch(PathPatch(path, facecolor=style.face, edgecolor="none", zorder=0.4))
    lines = [path.vertices] if len(parts) == 1 else list(outline(parts))
    ax.add_collection(LineCollection(lines, colors=style.edge, joinstyle="round", zorder=1, **style.line))


def _bodies(ax: Any, parts: Sequence[Polytope], style: Style) -> None:
    from matplotlib.colors import to_rgb
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    if faces := surface(parts):
        # Paler where a face turns to the light, which makes the shape readable.
        paleness = np.array([0.45 + 0.35 * normal @ _LIGHT for _, normal in faces])[:, None]
        colours = np.c_[paleness + (1 - paleness) * to_rgb(style.fill), np.full(len(faces), style.opacity)]
        line = style.line | {"linewidth": 0.8 if len(faces) < 80 else 0.35}
        rings = [corners for corners, _ in faces]
        ax.add_collection3d(Poly3DCollection(rings, facecolors=colours, edgecolor=(style.edge, 0.8), **line))
