"""The figure class, in a module of its own because it imports matplotlib."""

import io

from matplotlib.figure import Figure


class NotebookFigure(Figure):
    """Shows itself in a notebook even if pyplot was never imported."""

    def as_png(self, dpi: float | None = None) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=dpi)
        return picture.getvalue()

    def _repr_png_(self) -> bytes:
        return self.as_png()
