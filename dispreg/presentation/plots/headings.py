"""A plot's title, and the sentences under it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from rich.cells import cell_len

from dispreg.base.notes import Note, assuming
from dispreg.data.note_kinds import DEPARTURE
from dispreg.presentation.plots.canvas import plain

_NOTE_LENGTH = 110


def departures(notes: Iterable[str]) -> list[str]:
    """A picture travels without its result's notes, so it names the limits that were eased or left out."""
    found = list(dict.fromkeys(note for note in notes if isinstance(note, Note) and note.kind == DEPARTURE))
    more = [f"It has {len(found) - 2} more such changes: see the notes."] if len(found) > 3 else []
    return [textwrap.shorten(note, _NOTE_LENGTH, placeholder=" ...") for note in found[: 2 if more else 3]] + more


def premises(claim: str, notes: Iterable[str]) -> list[str]:
    """The sentence that qualifies a picture's claim of "impossible", if that rests on an assumption."""
    premise = assuming(notes)
    return [f"{claim}{premise}."] if premise else []


def set_heading(ax: Any, title: str, sentences: Sequence[str], *, borrowed: bool = False, whole: bool = False) -> None:
    """Within a user's ``borrowed`` axes, or else above ``ax``, or above the ``whole`` grid that it is part of."""
    if borrowed:
        ax.set_title("\n".join(filter(None, (plain(title), _wrapped(sentences, 60)))), fontsize="medium")
        return
    figure = ax.figure
    if title:
        figure.suptitle(plain(title))
    if sentences:
        pad = 22 if ax.get_title() else None
        if whole:
            # Axes across all panels let the layout make room for the text.
            ax = figure.add_subplot(ax.get_gridspec()[:, :], zorder=-1)
            ax.set_axis_off()
        ax.set_title(_wrapped(sentences, int(13 * figure.get_figwidth())), fontsize="small", color="#555555", pad=pad)


def _wrapped(sentences: Sequence[str], places: int) -> str:
    """In lines of so many places, of which a wide character takes two."""
    for letters in range(places, 0, -1):
        lines = textwrap.wrap(" ".join(sentences), letters)
        if all(cell_len(line) <= places for line in lines):
            break
    return "\n".join(map(plain, lines))
