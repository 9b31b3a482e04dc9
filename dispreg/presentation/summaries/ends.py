"""Telling an end of a range that is the unit's own capacity from one that the network sets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Matrix
from dispreg.presentation.summaries.blocks import Block, Table, rounded

_AT_CAPACITY = 1e-6  # of the unit's range
_MEANING = (
    'An end that is set by "capacity" is the least or the most that the unit can do, and no limit of the network.'
)


def at_capacity(ends: Matrix, capacity: Matrix) -> NDArray[np.bool_]:
    """Whether each end is the unit's own capacity. Both arrays have a row of lower ends and one of upper ends."""
    width = np.nan_to_num(capacity[1] - capacity[0], posinf=0)
    return abs(ends - capacity) <= _AT_CAPACITY * width + 1e-12


def with_causes(
    table: Table,
    names: Sequence[str],
    reached: Matrix,
    possible: Matrix,
    capacity: Matrix | None,
    limits: Sequence[Sequence[str]] = (),
) -> list[Block]:
    """Adds columns for what sets each lower and upper end, which lies between ``reached`` and ``possible``."""
    if capacity is None or not np.isfinite(capacity).any():
        return [table]
    own, open_ = at_capacity(reached, capacity), at_capacity(possible, capacity)
    named = np.array([[name or "network" for name in side] for side in limits] or "network")
    causes = np.select([np.isinf(capacity), own, open_], ["-", "capacity", "undecided"], named).T.tolist()
    header = [*table.header, *(f"{name} set by" for name in names)]
    rows = [[*row, *pair] for row, pair in zip(table.rows, causes, strict=True)]
    return [Table(header, rows, table.caption), *([_MEANING] if own.any() else [])]


def range_columns(ends: Matrix, inwards: bool) -> list[list[float]]:
    """The lower and the upper ends, rounded so that the printed figures are proven too."""
    return [[rounded(end, up=inwards) for end in ends[0]], [rounded(end, up=not inwards) for end in ends[1]]]
