"""How far a point is from meeting a model's constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.optim.model.affine import widen
from dispreg.optim.model.blocks import Labels, Limit, Limits, norm_forms
from dispreg.optim.model.model import Model


@dataclass(frozen=True)
class Violation:
    """A broken constraint. ``amount`` is in its limit's unit, and ``relative`` a share of the row's typical size."""

    block: str
    label: int | str
    relative: float
    amount: float
    limit: Limit | None = None

    def __str__(self) -> str:
        if self.limit is None:
            return f"{self.block} {self.label} by {self.amount:.3g}"
        return f"{self.limit.name} ({self.limit.value:g} {self.limit.unit}) by {self.amount:.3g} {self.limit.unit}"


class Inspector:
    """Finds the constraints that a point breaks. Build it once to check many points against one model."""

    def __init__(self, model: Model) -> None:
        self._model = model
        matrix = model.flat_rows[0]
        cones = list(model.cones.values())
        self._cones = norm_forms(cones)
        balance = np.concatenate([np.empty(0), *(c.balance for c in cones)])
        self._equation = np.repeat([c.kind == "equation" for c in cones], list(map(len, cones))) > 0
        # One entry for each variable, each row's lower side, each row's upper side, and each cone.
        self._blocks: list[tuple[str, Labels, Limits | None]] = [
            *((block.name, block.labels, None) for block in model.variables.values()),
            *((block.name, block.labels, block.lower_limits) for block in model.rows.values()),
            *((block.name, block.labels, block.upper_limits) for block in model.rows.values()),
            *((block.name, block.labels, block.limits) for block in cones),
        ]
        self._starts = np.cumsum([0, *(len(labels) for _, labels, _ in self._blocks)])
        rows = abs(matrix) @ model.scale
        along_x = abs(widen(self._cones.matrix, model.size)[: len(balance)]) @ model.scale / 2
        self._size = np.r_[model.scale, rows, rows, np.where(along_x > 0, along_x, balance)].clip(1e-300)
        for start, (_, _, limits) in zip(self._starts, self._blocks, strict=False):
            for entry, limit in enumerate(limits or (), start):
                if limit is not None:
                    self._size[entry] = min(self._size[entry], limit.slope * limit.scale)

    def _excess(self, point: Vector) -> Vector:
        model = self._model
        point = point[: model.size]
        beyond = np.maximum(model.bounds[0] - point, point - model.bounds[1])
        for block in model.variables.values():
            if block.integer:
                values = point[block.columns]
                beyond[block.columns] = np.maximum(beyond[block.columns], abs(values - values.round()))
        matrix, lower, upper = model.flat_rows
        values = matrix @ point
        x, y, z, radius = self._cones.at(point).reshape(4, -1)
        outside = (np.hypot(np.hypot(x, y), z) - radius) / 2
        return np.r_[beyond, lower - values, values - upper, np.where(self._equation, abs(outside), outside)]

    def violations(self, point: Vector, tolerance: float) -> list[Violation]:
        """The bounds, rows and cones that ``point`` breaks by more than a relative ``tolerance``, the worst first."""
        excess, found = self._excess(point), []
        for index in np.flatnonzero(~(excess <= tolerance * self._size)):
            block = np.searchsorted(self._starts, index, side="right") - 1
            (name, labels, limits), entry = self._blocks[block], index - self._starts[block]
            limit = limits[entry] if limits else None
            amount = float(excess[index]) / (limit.slope if limit else 1)
            found.append(Violation(name, labels[entry], float(excess[index] / self._size[index]), amount, limit))
        return sorted(found, key=lambda violation: -violation.relative)


def violations(model: Model, point: Vector, tolerance: float) -> list[Violation]:
    return Inspector(model).violations(point, tolerance)
