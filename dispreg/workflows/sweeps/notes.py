"""The notes of a sweep: those that hold at every step stand once, and the others with their steps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dispreg.base.notes import Note
from dispreg.results.saved_notes import at_some_steps

_MOST_SHOWN = 8


def split_notes(by_step: Sequence[tuple[str, ...] | None], kinds: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """The sweep's notes, and for each step a text of those that are not common. None is a step with no result.

    ``kinds`` has the kind of each note that has one, by its text.
    """
    distinct = list(dict.fromkeys(notes for notes in by_step if notes is not None))
    every = list(dict.fromkeys(note for notes in distinct for note in notes))
    common = set(every).intersection(*distinct)
    varying = [at_some_steps(note, kinds.get(note, "")) for note in every if note not in common]
    if len(varying) > _MOST_SHOWN:
        varying[_MOST_SHOWN:] = [at_some_steps(f"{len(varying) - _MOST_SHOWN} more notes, which step_notes holds.")]
    texts = {notes: "\n".join(note for note in notes if note not in common) for notes in distinct}
    everywhere = [Note(note, kinds[note]) if note in kinds else note for note in every if note in common]
    return [*everywhere, *varying], [texts[notes] if notes else "" for notes in by_step]


def notes_at_step(sweep_notes: Sequence[str], step_notes: str) -> str:
    """All that holds at one step."""
    common = [note for note in sweep_notes if not (isinstance(note, Note) and note.facts.get("at_some_steps"))]
    return " ".join([*common, *step_notes.splitlines()])
