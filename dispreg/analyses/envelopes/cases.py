"""The places in which a limit may take its worst value."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from dispreg.equations.ports.circuit import Complex
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Indices, Vector


@dataclass(frozen=True, eq=False)
class Cases:
    """Each limit takes its worst value in one of its cases: in that box, with ``y`` within ``turn`` of ``angle``.

    That value is at most ``bound``. A sector is the whole circle or less than half of it; one with no turn stays.
    """

    limit: Indices
    lower: Matrix
    upper: Matrix
    angle: Vector
    turn: Vector
    bound: Vector

    def __len__(self) -> int:
        return len(self.limit)

    def __getitem__(self, chosen: Indices | NDArray[np.bool_]) -> Cases:
        return Cases(*(getattr(self, field.name)[..., chosen] for field in fields(self)))

    def __add__(self, other: Cases) -> Cases:
        return Cases(*(np.hstack([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))

    def in_sectors(self, count: int) -> Cases:
        parts = self[np.repeat(np.arange(len(self)), count)]
        offsets = np.tile(np.arange(1 - count, count, 2), len(self)) / count
        return replace(parts, angle=parts.angle + offsets * parts.turn, turn=parts.turn / count)

    def halved(self, units: Indices) -> Cases:
        chosen, middle = np.arange(len(self.lower))[:, None] == units, (self.lower + self.upper) / 2
        below = replace(self, upper=np.where(chosen, middle, self.upper))
        return below + replace(self, lower=np.where(chosen, middle, self.lower))

    def meeting(self, centre: Complex, radius: Vector) -> tuple[Cases, NDArray[np.bool_]]:
        """The sectors narrowed to where they meet a disc that holds ``y``, and whether they do."""
        share = radius / abs(centre)
        offset, within = np.angle(centre * np.exp(-1j * self.angle)), np.arcsin(share) + 1e-9
        narrows, held = (self.turn > 0) & (share < 0.99), np.where(self.turn < np.pi, self.turn, np.inf)
        low = np.where(narrows, np.maximum(-held, offset - within), -self.turn)
        high = np.where(narrows, np.minimum(held, offset + within), self.turn)
        return replace(self, angle=self.angle + (low + high) / 2, turn=(high - low).clip(0) / 2), low <= high
