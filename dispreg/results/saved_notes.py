"""A region's notes in its saved form: their sentences in the provenance, and their kinds and facts beside it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dispreg.data.note_kinds import DEPARTURE
from dispreg.notes import Assumption, Note, assumptions_in
from dispreg.results.record import Record

# Releases up to 0.2.0 saved only the sentences. Each of their assumptions is known by some of its words.
_RELEASED_ASSUMPTIONS = {
    "is within 30° of its angles": "angles within 30° of those at no load and at the forecast",
    "between half and twice those at no load": "voltages between half and twice those at no load",
    "no dispatch with the ordinary solution": "the ordinary solution of the power flow",
    "stays below the short-circuit power of its bus": "generators below the short-circuit power of their buses",
}
_RELEASED_DEPARTURE = "The study "


def saved_facts(notes: Sequence[str]) -> dict[str, list[dict[str, Any]]]:
    others = (note for note in dict.fromkeys(notes) if isinstance(note, Note) and not isinstance(note, Assumption))
    saved = {
        "assumptions": [note.to_dict() for note in assumptions_in(notes)],
        "note_facts": [note.to_dict() for note in others],
    }
    return {key: facts for key, facts in saved.items() if facts}


def read_notes(region: Record, sentences: Sequence[str]) -> list[str]:
    """The provenance's ``sentences``, each with the kind and facts that the region saved for it."""
    notes = {sentence: _as_released(sentence) for sentence in sentences}
    for key, kind in (("note_facts", Note), ("assumptions", Assumption)):
        for saved in region.records(key) if key in region.data else ():
            text, _ = saved.get("text", str), saved.get("kind", str)
            notes[text] = kind.from_dict(saved.data)
    return [notes[sentence] for sentence in sentences] + [note for note in notes.values() if note not in sentences]


def _as_released(sentence: str) -> str:
    for words, brief in _RELEASED_ASSUMPTIONS.items():
        if words in sentence:
            return Assumption(sentence, "released", brief=brief)
    return Note(sentence, DEPARTURE) if sentence.startswith(_RELEASED_DEPARTURE) else sentence
