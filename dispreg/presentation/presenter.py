"""The pictures and notebook views that results ask for through `dispreg.base.display`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from dispreg.base.display import Picture
from dispreg.presentation.notebook import as_html
from dispreg.presentation.plots.accuracy import plot_accuracy
from dispreg.presentation.plots.convergence import plot_convergence
from dispreg.presentation.plots.hosting_map import plot_hosting
from dispreg.presentation.plots.regions import plot_regions
from dispreg.presentation.plots.safe_box import plot_safe_box
from dispreg.presentation.plots.zones import plot_zones

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["as_html", "draw"]

_PLOTS: dict[Picture, Callable[..., Figure]] = {
    "regions": plot_regions,
    "zones": plot_zones,
    "convergence": plot_convergence,
    "accuracy": plot_accuracy,
    "limits": plot_safe_box,
    "hosting": plot_hosting,
}


def draw(picture: Picture, *results: Any, **options: Any) -> Figure:
    return _PLOTS[picture](*results, **options)
