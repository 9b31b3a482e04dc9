"""What lets a result draw itself, show itself in a notebook, and tell its assumptions.

Plots import results, so results may not import plots. They call a presenter, which is found by its name when it is
first needed, as pandas finds its plotting backend.
"""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, cast

from dispreg.base.notes import Assumption, assumptions_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Picture = Literal["regions", "zones", "convergence", "accuracy", "limits", "hosting"]
_PRESENTER = "dispreg.presentation.presenter"


class Presenter(Protocol):
    def draw(self, picture: Picture, *results: Any, **options: Any) -> Figure: ...

    def as_html(self, result: Any) -> str | None: ...


def presenter() -> Presenter:
    return cast(Presenter, importlib.import_module(_PRESENTER))


class Displayed:
    def _repr_html_(self) -> str | None:
        return presenter().as_html(self)


class WithNotes(Displayed):
    """A result that has ``notes``, as a field or as a property."""

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        """What its claims of "impossible" rest on, beyond the study itself. A strict study's results have none."""
        return assumptions_in(self._all_notes)

    @property
    def _all_notes(self) -> Sequence[str]:
        return self.notes  # type: ignore[attr-defined]

    def _notes_as_json(self) -> dict[str, Any]:
        return {"notes": list(self._all_notes), "assumptions": [one.to_dict() for one in self.assumptions]}
