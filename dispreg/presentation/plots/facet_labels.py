"""Naming a region's facets: each text gets a number and a colour, and is spelt out in the legend."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dispreg.base.arrays import Matrix
from dispreg.base.errors import Fault, InputError
from dispreg.presentation.plots.canvas import colour
from dispreg.presentation.plots.drawing import BAR_HEIGHT
from dispreg.presentation.plots.outlines import facets
from dispreg.presentation.plots.sheet import RegionPanels
from dispreg.results.shape import Shape

_MOST = 12


def label_facets(sheet: RegionPanels, shape: Shape, texts: Sequence[str | None]) -> list[str]:
    """Numbers and colours the facets. Returns sentences on the labels that could not be shown."""
    polytope = shape.parts[0].polytope
    if len(shape.parts) > 1 or len(texts) != len(polytope.b):
        raise InputError(Fault("do not match the first region", "Give one for each row of its A.", field="edge_labels"))
    if polytope.is_empty or not any(texts):
        return []
    if sheet.pairwise:
        return ["Facets are labelled for up to three units."]
    groups: dict[str, list[Matrix]] = {}
    for text, face in zip(texts, facets(polytope), strict=True):
        if text:
            groups.setdefault(text, []).append(face)
    scale = np.maximum(np.ptp(polytope.vertices, axis=0), 1e-12)
    ranked = sorted(groups, key=lambda text: -sum(_size(face / scale) for face in groups[text]))
    for number, text in enumerate(ranked[:_MOST], 1):
        faces = sorted(groups[text], key=lambda face: -_size(face / scale))
        sheet.entries.append((_mark(sheet.panels[0][0], faces, number), f"{number}: {text}"))
    return [f"The {len(ranked) - _MOST} smallest labels are left out."] if len(ranked) > _MOST else []


def _size(face: Matrix) -> float:
    """The length of an edge, or the area of a polygon in space."""
    if face.shape[1] < 3:
        return float(np.linalg.norm(np.ptp(face, axis=0)))
    return float(np.linalg.norm(np.cross(face, np.roll(face, 1, axis=0)).sum(axis=0))) / 2


def _mark(ax: Any, faces: list[Matrix], number: int) -> Any:
    """Colours the faces and numbers the first. Returns the legend's handle."""
    from matplotlib.lines import Line2D
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    ink = colour(1 + (number - 1) % 6)  # the first colour is the region's own
    if faces[0].shape[1] == 1:
        faces = [np.c_[[face[0, 0]] * 2, [-BAR_HEIGHT / 2, BAR_HEIGHT / 2]] for face in faces]
    if faces[0].shape[1] == 3:
        ax.add_collection3d(Poly3DCollection(faces, facecolor=(ink, 0.3), edgecolor=ink, linewidth=0.5))
    else:
        for face in faces:
            ax.plot(*face.T, color=ink, linewidth=3.5, solid_capstyle="round")
    badge = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": ink, "linewidth": 1.5}
    ax.text(*faces[0].mean(axis=0), str(number), ha="center", va="center", fontsize="x-small", bbox=badge, zorder=7)
    return Line2D([], [], color=ink, linewidth=3.5)
