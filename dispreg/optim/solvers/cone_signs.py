"""The linear rows that a cone needs once it is written as a quadratic constraint."""

from __future__ import annotations

import numpy as np

from dispreg.optim.model.model import Model


def with_cone_signs(model: Model) -> Model:
    """The model with rows for each ``u, w >= 0`` that its bounds leave open: ``x² + y² <= u w`` has a mirror half."""
    bounds = model.bounds
    for block in model.cones.values():
        for part, factor in (("u", block.u), ("w", block.w)):
            entries = np.flatnonzero(factor.range(*bounds)[0] < 0)
            if len(entries):
                name = f"{block.name}_{part}_nonnegative"
                while name in model.rows or name in model.cones:
                    name += "_"
                model = model.with_rows(name, factor[entries] >= 0, [block.labels[i] for i in entries], dim=block.dim)
    return model
