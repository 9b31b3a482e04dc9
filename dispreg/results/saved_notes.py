"""Notes in saved regions and sweeps: their sentences, and beside those their kinds and facts."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from dispreg.base.notes import Assumption, Note, assumptions_in
from dispreg.data.note_kinds import DEPARTURE
from dispreg.results.record import Record

# Releases up to 0.2.0 saved only the sentences. Each of their assumptions is known by some of its words.
_RELEASED_ASSUMPTIONS = {
    "is within 30° of its angles": "angles within 30° of those at no load and at the forecast",
    "between half and twice those at no load": "voltages between half and twice those at no load",
    "no dispatch with the ordinary solution": "the ordinary solution of the power flow",
    "stays below the short-circuit power of its bus": "generators below the short-circuit power of their buses",
}
_RELEASED_DEPARTURE = "The study "
_AT_SOME_STEPS = "At some steps: "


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


def at_some_steps(text: str, kind: str = "") -> Note:
    return Note(_AT_SOME_STEPS + text, kind, at_some_steps=True)


def as_attributes(notes: Sequence[str]) -> dict[str, str]:
    """For a sweep or a schedule. netCDF holds only text, so the kinds and facts are JSON."""
    facts = [note.to_dict() for note in notes if isinstance(note, Note)]
    return {"notes": "\n".join(notes), "note_facts": json.dumps(facts)}


def notes_in(attrs: Mapping[str, Any]) -> list[str]:
    """The notes in the attributes of a sweep or a schedule, with their kinds."""
    lines = attrs.get("notes", "").splitlines()
    if "note_facts" not in attrs:
        return [_line_as_released(line) for line in lines]
    notes = {saved["text"]: Note.from_dict(saved) for saved in json.loads(attrs["note_facts"])}
    return [notes.get(line, line) for line in lines]


def assumptions_of_sweep(attrs: Mapping[str, Any]) -> tuple[Assumption, ...]:
    """Those of any step."""
    if "assumptions" not in attrs:
        return assumptions_in(map(_as_released, attrs.get("notes", "").splitlines()))
    return tuple(map(Assumption.from_dict, json.loads(attrs["assumptions"])))


def _line_as_released(line: str) -> str:
    note = _as_released(line.removeprefix(_AT_SOME_STEPS))
    return note if note == line else at_some_steps(note, getattr(note, "kind", ""))
