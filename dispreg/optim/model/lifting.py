"""Undoing a lifted polyhedral approximation, so that a solver adds only the planes of it that it needs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dispreg.optim.model.blocks import Lifting
from dispreg.optim.model.model import Model


def unlifted(model: Model) -> Model:
    """The model with each lifted approximation replaced by the polygonal cones that it projects to.

    The feasible set is the same but for the auxiliary columns, which no constraint then uses. Only `Programme` solves
    such cones.
    """
    for block in list(model.rows.values()):
        if block.lifting is not None and _is_intact(model, block.name, block.lifting):
            cones = block.lifting.cones
            model = model.without(*(rows.name for rows in block.lifting.rows))
            model = replace(model, cones={**model.cones, cones.name: cones})
    return model


def _is_intact(model: Model, name: str, lifting: Lifting) -> bool:
    """Whether no later step has changed the lifted rows, or used their auxiliary variables elsewhere."""
    *folding, last = lifting.rows
    own = model.rows[name]
    if name != last.name or own.matrix is not last.matrix or own.lower is not last.lower or own.upper is not last.upper:
        return False
    if any(model.rows.get(rows.name) is not rows for rows in folding):
        return False
    if any(model.variables.get(folds.name) is not folds for folds in lifting.folds):
        return False
    others = [rows.matrix for rows in model.without(*(rows.name for rows in lifting.rows)).rows.values()]
    others += [part.matrix for cones in model.cones.values() for part in cones.parts]
    columns = np.concatenate([folds.columns for folds in lifting.folds])
    return not any(np.isin(matrix.indices, columns).any() for matrix in others)
