"""What every plot shares: a figure that needs no display, colours, plain text and saving."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dispreg.base.errors import Fault, InputError
from dispreg.base.files import PathLike, atomic_path

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#555555")
SAFE, UNDECIDED, IMPOSSIBLE = "#4DB896", "#F5C04A", "#E6E6E6"
INK = "#222222"

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "tif", "tiff", "webp")
# Without a date, the same plot is the same file.
_NO_DATE: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def plain(text: object) -> str:
    """Text that matplotlib draws as it stands, and never reads as mathematics."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text)).replace("$", r"\$")


def short_name(name: object) -> str:
    """As plain text. A long one loses its middle, since names mostly differ at their ends."""
    text = str(name)
    return plain(text if len(text) <= 28 else f"{text[:13]}\N{HORIZONTAL ELLIPSIS}{text[-14:]}")


def new_figure(width: float = 6.4, height: float = 4.8) -> Figure:
    """In inches. pyplot does not know of it, so it opens no window and need not be closed; a notebook shows it."""
    from dispreg.presentation.plots.figure import NotebookFigure

    return NotebookFigure(figsize=(width, height), layout="constrained")


def figure_and_axes(ax: Any = None, width: float = 6.4, height: float = 4.8, **options: Any) -> tuple[Figure, Any]:
    """The caller's axes with their figure, or else new ones."""
    if ax is not None:
        return ax.figure.figure, ax
    figure = new_figure(width, height)
    return figure, tidy(figure.add_subplot(**options))


def tidy(ax: Any) -> Any:
    """A light grid behind the data, and no frame at the top and right."""
    if ax.name == "3d":
        ax.tick_params(grid_color="#DDDDDD", grid_linewidth=0.6)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.set_pane_color("#FAFAFA")
    else:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#000000", alpha=0.08, linewidth=0.6)
        ax.set_axisbelow(True)
    return ax


def scale_ticks(axis: Any, factor: float) -> None:
    """Only the labels change, so what a user adds to the plot is in the result's own unit."""
    if factor != 1:
        axis.set_major_formatter(
            lambda value, _: f"{round(factor * value, 9) + 0.0:.8g}".replace("-", "\N{MINUS SIGN}")
        )


def legend(owner: Any, entries: Sequence[tuple[Artist, str]], **options: Any) -> None:
    """On a figure or axes. Labels are plain text, and one that starts with an underscore is shown too."""
    if entries:
        options = {"frameon": False, "fontsize": "small", **options}
        box = owner.legend([handle for handle, _ in entries], [" "] * len(entries), **options)
        for text, (_, label) in zip(box.get_texts(), entries, strict=True):
            text.set_text(plain(label))


def picture_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()[1:]
    if suffix not in _FORMATS:
        raise InputError(Fault("is not a kind of picture", "End the name in .png, .svg or .pdf.", file=str(path)))
    return suffix


def save(figure: Figure, path: PathLike | None, borrowed: Any = None) -> Figure:
    """Finds fonts for the figure, or for just the ``borrowed`` axes of a user's. Writes it if there is a path."""
    from dispreg.presentation.plots.fonts import make_legible

    make_legible(borrowed or figure)
    if path is not None:
        kind = picture_format(path)
        options = {"metadata": _NO_DATE[kind]} if kind in _NO_DATE else {}
        with atomic_path(path, f".{kind}") as scratch:
            figure.savefig(scratch, format=kind, dpi=150, **options)
    return figure
