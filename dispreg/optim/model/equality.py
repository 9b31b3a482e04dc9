"""Whether one model still holds another's constraints."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Sparse
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.blocks import Cones, Rows
from dispreg.optim.model.model import Model


def holds_blocks(model: Model, part: Model) -> bool:
    """Whether each block of rows and cones of ``part`` stands unchanged in ``model``, under its name."""
    rows = (_same_rows(block, model.rows.get(name)) for name, block in part.rows.items())
    cones = (_same_cones(block, model.cones.get(name)) for name, block in part.cones.items())
    return all(rows) and all(cones)


def _same_rows(one: Rows, other: Rows | None) -> bool:
    if other is None or not _same_matrix(one.matrix, other.matrix):
        return False
    return np.array_equal(one.lower, other.lower) and np.array_equal(one.upper, other.upper)


def _same_cones(one: Cones, other: Cones | None) -> bool:
    return other is not None and one.kind == other.kind and all(map(_same_affine, one.parts, other.parts))


def _same_affine(one: Affine, other: Affine) -> bool:
    return _same_matrix(one.matrix, other.matrix) and np.array_equal(one.constant, other.constant)


def _same_matrix(one: Sparse, other: Sparse) -> bool:
    columns = max(one.shape[1], other.shape[1])
    return one.shape[0] == other.shape[0] and not (widen(one, columns) != widen(other, columns)).nnz
