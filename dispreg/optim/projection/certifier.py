"""The check of a solver's point against every row and cone, which must pass before the point counts as safe."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.optim.model.model import Model
from dispreg.optim.model.violations import Inspector
from dispreg.optim.solvers.optimum import Optimum

_ACCEPTED = 1e-8  # relative; the most by which a solution that certifies may miss a row
SAME_POINT = 2e-9  # relative; a point this near a certified one is that point


class Certifier:
    def __init__(self, model: Model) -> None:
        self._model, self._inspector = model, Inspector(model)

    def __call__(self, optimum: Optimum) -> Vector | None:
        """The values of the model's own columns, or None if they are no solution."""
        values = np.clip(optimum.values[: self._model.size], *self._model.bounds)
        return values if optimum.settled and not self._inspector.violations(values, _ACCEPTED) else None
