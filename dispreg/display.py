"""What lets a result show itself in a notebook."""

from __future__ import annotations


class Displayed:
    def _repr_html_(self) -> str | None:
        from dispreg.plots.notebook import as_html

        return as_html(self)
