"""Notes and assumptions as values. Each is its own sentence, so code reads its facts and never parses its words."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Self

COUNT = "count"


class Note(str):
    """A sentence for the user, with a ``kind`` and ``facts`` for programs. The facts are plain JSON values."""

    kind: str
    facts: Mapping[str, Any]

    def __new__(cls, /, text: str, kind: str = "", **facts: Any) -> Self:
        note = super().__new__(cls, text)
        note.kind, note.facts = kind, facts
        return note

    def reworded(self, text: str) -> Self:
        return type(self)(text, self.kind, **self.facts)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "text": str(self), **self.facts}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        return cls(**saved)


class Assumption(Note):
    """A premise of a claim of "impossible" that the study does not state, such as a range of voltage angles.

    The claim then covers only the power flows that keep the premise. A strict study allows none. The fact ``brief`` has
    the premise in a few words, to stand beside the claim: "angles within 30° of the forecast's".
    """

    @property
    def brief(self) -> str:
        return str(self.facts.get("brief", self))


def assumptions_in(notes: Iterable[str]) -> tuple[Assumption, ...]:
    return tuple(dict.fromkeys(note for note in notes if isinstance(note, Assumption)))


def assuming(notes: Iterable[str]) -> str:
    """Words to end a claim with: ", assuming ..." for the assumptions among the notes, and otherwise none."""
    briefs = dict.fromkeys(assumption.brief for assumption in assumptions_in(notes))
    return f", assuming {', and '.join(briefs)}" if briefs else ""


def counted(done: int, total: int, what: str) -> Note:
    """A line of progress, such as "12 of 40 buses", from whose facts a terminal draws a bar."""
    return Note(f"{done} of {total} {what}", COUNT, done=done, total=total)


def without_assumptions(notes: Iterable[str]) -> tuple[str, ...]:
    """For a result that turns out to call nothing impossible."""
    return tuple(note for note in notes if not isinstance(note, Assumption))


def prefixed(prefix: str, note: str) -> str:
    """The note with some words before it, such as its load case's name. It keeps its kind and facts."""
    return note.reworded(prefix + note) if isinstance(note, Note) else prefix + note
