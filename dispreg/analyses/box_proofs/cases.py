"""The nodes of the branch and bound that finds each limit's worst value."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Complex, Indices, Matrix, Vector


@dataclass(frozen=True, eq=False)
class WorstCaseBoxes:
    """Each limit takes its worst value in one of its cases, and the value in a case is at most ``bound``.

    A case is a box of the units, from ``lower`` to ``upper``, and a sector for the limit's phasor ``y``: within
    ``half_angle`` of ``angle``. A sector is the whole circle or less than half of it. A limit on a real part has no
    sector, and its ``half_angle`` is 0.
    """

    limit: Indices
    lower: Matrix
    upper: Matrix
    angle: Vector
    half_angle: Vector
    bound: Vector

    def __len__(self) -> int:
        return len(self.limit)

    def __getitem__(self, chosen: Indices | NDArray[np.bool_]) -> WorstCaseBoxes:
        return WorstCaseBoxes(*(getattr(self, field.name)[..., chosen] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list[WorstCaseBoxes]) -> WorstCaseBoxes:
        return cls(*(np.hstack([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def in_sectors(self, count: int) -> WorstCaseBoxes:
        parts = self[np.repeat(np.arange(len(self)), count)]
        offsets = np.tile(np.arange(1 - count, count, 2), len(self)) / count
        return replace(parts, angle=parts.angle + offsets * parts.half_angle, half_angle=parts.half_angle / count)

    def halved(self, units: Indices) -> WorstCaseBoxes:
        chosen, middle = np.arange(len(self.lower))[:, None] == units, (self.lower + self.upper) / 2
        below = replace(self, upper=np.where(chosen, middle, self.upper))
        return WorstCaseBoxes.joined([below, replace(self, lower=np.where(chosen, middle, self.lower))])

    def meeting(self, centre: Complex, radius: Vector) -> tuple[WorstCaseBoxes, NDArray[np.bool_]]:
        """The sectors narrowed to where they meet a disc that holds ``y``, and whether they do."""
        share = radius / abs(centre)
        offset, within = np.angle(centre * np.exp(-1j * self.angle)), np.arcsin(share) + 1e-9
        narrows = (self.half_angle > 0) & (share < 0.99)
        held = np.where(self.half_angle < np.pi, self.half_angle, np.inf)
        low = np.where(narrows, np.maximum(-held, offset - within), -self.half_angle)
        high = np.where(narrows, np.minimum(held, offset + within), self.half_angle)
        return replace(self, angle=self.angle + (low + high) / 2, half_angle=(high - low).clip(0) / 2), low <= high
