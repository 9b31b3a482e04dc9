"""How far a point is from meeting a model's constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.model.affine import Vector
from dispreg.model.blocks import Limit, Limits
from dispreg.model.model import Model


@dataclass(frozen=True)
class Violation:
    """A broken constraint. ``relative`` is in units of its variables' typical size; ``amount`` in those of ``limit``."""

    block: str
    label: int | str
    relative: float
    amount: float
    limit: Limit | None = None

    def __str__(self) -> str:
        if self.limit is None:
            return f"{self.block} {self.label} by {self.amount:.3g}"
        return f"{self.limit.name} ({self.limit.value:g} {self.limit.unit}) by {self.amount:.3g} {self.limit.unit}"


def violations(model: Model, point: Vector, tolerance: float) -> list[Violation]:
    """The bounds, rows and cones that ``point`` breaks by more than a relative ``tolerance``, the worst first."""
    found = []

    def collect(name: str, labels: tuple, excess: Vector, size: Vector, limits: Limits | None = None) -> None:
        for entry in np.flatnonzero(~(excess <= tolerance * size)):
            limit = limits[entry] if limits else None
            amount = float(excess[entry]) / (limit.slope if limit else 1)
            found.append(Violation(name, labels[entry], float(excess[entry] / size[entry]), amount, limit))

    for block in model.variables.values():
        values = point[block.columns]
        collect(block.name, block.labels, np.maximum(block.lower - values, values - block.upper), block.scale)
    for rows in model.rows.values():
        width = rows.matrix.shape[1]
        values, size = rows.matrix @ point[:width], np.maximum(abs(rows.matrix) @ model.scale[:width], 1e-300)
        collect(rows.name, rows.labels, rows.lower - values, size, rows.lower_limits)
        collect(rows.name, rows.labels, values - rows.upper, size, rows.upper_limits)
    for cones in model.cones.values():
        x, y, u, w = (part.at(point) for part in cones.parts)
        u, w = u * cones.balance, w / cones.balance
        excess = (np.hypot(2 * np.hypot(x, y), u - w) - u - w) / 2
        size = abs(cones.x.matrix) @ model.scale[: cones.x.matrix.shape[1]] + abs(u)
        collect(cones.name, cones.labels, abs(excess) if cones.kind == "equation" else excess, size, cones.limits)
    return sorted(found, key=lambda violation: -violation.relative)
