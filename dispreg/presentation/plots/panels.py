"""Figures of several panels."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from dispreg.presentation.plots.canvas import colour, legend, new_figure, plain, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def side_by_side(columns: int, rows: int = 1, height: float = 4.8, **options: Any) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row."""
    figure = new_figure(1.15 * height * columns, height * rows)
    return figure, [tidy(figure.add_subplot(rows, columns, k + 1, **options)) for k in range(rows * columns)]


def share_legend(figure: Figure) -> Figure:
    """For panels that all have the same legend: one copy, below them, where it hides nothing."""
    boxes = [box for ax in figure.axes if (box := ax.get_legend())]
    entries = [(handle, text.get_text()) for handle, text in zip(boxes[0].legend_handles, boxes[0].texts, strict=True)]
    for box in boxes:
        box.remove()
    legend(figure, [(handle, text) for handle, text in entries if handle], loc="outside lower center", ncols=6)
    return figure


def plot_curves(
    rows: Sequence[Mapping[str, Any]],
    along: str,
    quantities: Mapping[str, str],
    *,
    by: str,
    levels: Mapping[str, Mapping[str, Any]],
    logarithmic: Collection[str] = (),
) -> Figure:
    """A panel for each of the labelled ``quantities``, with a curve for each value of the column ``by``.

    Each of the named ``levels`` is a horizontal line, in the panels for which it has a value.
    """
    figure, axes = side_by_side(len(quantities), height=3.4)
    groups = {name: [row for row in rows if row[by] == name] for name in dict.fromkeys(row[by] for row in rows)}
    lines = {}
    for ax, (key, label) in zip(axes, quantities.items(), strict=True):
        for number, (name, group) in enumerate(groups.items()):
            look = {"color": colour(number), "marker": "ox+"[number % 3], "linestyle": ("-", "--")[number % 2]}
            [lines[name]] = ax.plot([row[along] for row in group], [row[key] for row in group], **look)
        for number, (name, level) in enumerate(levels.items(), start=len(groups)):
            if key in level:
                lines[name] = ax.axhline(level[key], color=colour(number), linestyle=":")
        ax.set(xlabel=plain(along), ylabel=plain(label), yscale="log" if key in logarithmic else "linear")
        ax.set_xticks(sorted({row[along] for row in rows}))
    legend(figure, [(line, name) for name, line in lines.items()], loc="outside lower center", ncols=len(lines))
    return figure
