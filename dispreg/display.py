"""What every result shares: a view in a notebook, and the assumptions among its notes."""

from __future__ import annotations

from typing import Any

from dispreg.notes import Assumption, assumptions_in


class Displayed:
    def _repr_html_(self) -> str | None:
        from dispreg.plots.notebook import as_html

        return as_html(self)


class WithNotes(Displayed):
    """A result that has ``notes``."""

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        """What its claims of "impossible" rest on, beyond the study itself. A strict study's results have none."""
        return assumptions_in(self.notes)  # type: ignore[attr-defined]

    def _notes_as_json(self) -> dict[str, Any]:
        notes = list(self.notes)  # type: ignore[attr-defined]
        return {"notes": notes, "assumptions": [one.to_dict() for one in self.assumptions]}
