"""Complex quantities as pairs of real expressions, and their products as the one equation that a model knows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dispreg.base.arrays import Sparse
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Labels
from dispreg.optim.model.model import Model


@dataclass(frozen=True, eq=False)
class Phasors:
    real: Affine
    imag: Affine

    @classmethod
    def named(cls, model: Model, name: str) -> Phasors:
        return cls(model[f"{name}_re"], model[f"{name}_im"])

    def combined(self, weights: Sparse) -> Phasors:
        """``weights @ self``, for complex weights."""
        real, imag = weights.real.copy(), weights.imag.copy()
        return Phasors(
            self.real.combined(real) - self.imag.combined(imag), self.real.combined(imag) + self.imag.combined(real)
        )


def with_square(model: Model, name: str, of: Phasors, square: Affine, labels: Labels, dim: str, size: Any = 1) -> Model:
    """|of|² = square. ``size`` is a typical magnitude."""
    one = Affine.of(np.ones(len(labels)))
    return model.with_cones(name, of.real, of.imag, one, square, labels, kind="equation", dim=dim, balance=size)


def with_power(
    model: Model, name: str, u: Phasors, i: Phasors, squares: Affine, power: Phasors, labels: Labels, dim: str
) -> Model:
    """u conj(i) = power, given squares = |u|² + |i|². For |u + i|² = squares + 2 P, and |u + j i|² = squares + 2 Q."""
    along, across = Phasors(u.real + i.real, u.imag + i.imag), Phasors(u.real - i.imag, u.imag + i.real)
    model = with_square(model, f"{name}_p", along, squares + 2 * power.real, labels, dim)
    return with_square(model, f"{name}_q", across, squares + 2 * power.imag, labels, dim)
