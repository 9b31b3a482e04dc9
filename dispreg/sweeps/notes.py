"""The notes of a sweep: those that hold at every step stand once, and the others with their steps."""

from __future__ import annotations

from collections.abc import Sequence

_SOME = "At some steps: "
_MOST_SHOWN = 8


def split_notes(by_step: Sequence[tuple[str, ...] | None]) -> tuple[list[str], list[str]]:
    """The sweep's notes, and for each step a text of those that are not common. None is a step with no result."""
    distinct = list(dict.fromkeys(notes for notes in by_step if notes is not None))
    every = list(dict.fromkeys(note for notes in distinct for note in notes))
    common = set(every).intersection(*distinct)
    varying = [_SOME + note for note in every if note not in common]
    if len(varying) > _MOST_SHOWN:
        varying[_MOST_SHOWN:] = [f"{_SOME}{len(varying) - _MOST_SHOWN} more notes, which step_notes holds."]
    texts = {notes: "\n".join(note for note in notes if note not in common) for notes in distinct}
    return [note for note in every if note in common] + varying, [texts[notes] if notes else "" for notes in by_step]


def notes_at_step(sweep_notes: str, step_notes: str) -> str:
    """All that holds at one step."""
    common = [note for note in sweep_notes.splitlines() if not note.startswith(_SOME)]
    return " ".join([*common, *step_notes.splitlines()])
