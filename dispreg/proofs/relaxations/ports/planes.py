"""Planes that bound polynomials over the whole box, from their quadratic parts. This serves any number of inputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Indices, Mask, Matrix, Vector
from dispreg.proofs.relaxations.ports.polynomials import Basis

_PIECES = (5, 3)  # along the two directions of greatest convex curvature
_FLAT = 2e-3  # of a polynomial's range; less curvature than this gets one piece


@dataclass(frozen=True, eq=False)
class Planes:
    """``slopes @ t + offsets``, each for the polynomial that ``entries`` names."""

    entries: Indices
    slopes: Matrix
    offsets: Vector

    @classmethod
    def join(cls, parts: list[Planes], count: int) -> Planes:
        parts = [cls(np.arange(0), np.empty((0, count)), np.empty(0)), *parts]
        return cls(
            *(np.concatenate([getattr(part, key) for part in parts]) for key in ("entries", "slopes", "offsets"))
        )


def planes_over_box(basis: Basis, polynomials: Matrix, pure: Mask, inside: bool) -> Planes:
    """The greatest of a polynomial's planes is above it from ``inside``, and otherwise below it.

    A convex square has chords above and tangents below. A concave one has a tangent above and its chord below.
    """
    offsets, slopes, curvature, rest = basis.quadratic(polynomials)
    entries, offsets = np.arange(len(offsets)), offsets + (rest if inside else -rest)
    if not curvature.size:
        return Planes(entries, slopes, offsets)
    weights, axes = np.linalg.eigh(curvature)
    reach = abs(axes).sum(axis=1)

    def form(chosen: Matrix) -> NDArray:
        return (axes * chosen[:, None, :]) @ axes.transpose(0, 2, 1)

    def largest(chosen: Matrix) -> Vector:
        return np.minimum((chosen * reach**2).sum(axis=1), abs(form(chosen)).sum(axis=(1, 2)))

    concave, convex, size = (-weights).clip(0), weights.clip(0), abs(slopes).sum(axis=1)
    if inside:
        # The tangent touches near where the constraint begins to bind.
        anchor = (slopes * (-offsets * pure / (slopes**2).sum(axis=1).clip(1e-300))[:, None]).clip(-1, 1)
        pull = (form(concave) @ anchor[:, :, None])[:, :, 0]
        offsets = (
            offsets
            + (pull * anchor).sum(axis=1)
            + largest(convex * (np.arange(basis.count) < basis.count - len(_PIECES)))
        )
        slopes = slopes - 2 * pull
    else:
        offsets = offsets - largest(concave)
    for axis, most in zip(range(basis.count - 1, -1, -1), _PIECES, strict=False):
        counts = np.where(convex[entries, axis] * reach[entries, axis] ** 2 > _FLAT * size[entries], most, 1)
        each = np.repeat(np.arange(len(entries)), counts)
        entries, piece = entries[each], np.arange(len(each)) - (np.cumsum(counts) - counts)[each]
        weight, half = convex[entries, axis], reach[entries, axis] / counts[each]
        middle = (2 * piece + 1) * half - reach[entries, axis]
        slopes = slopes[each] + (2 * weight * middle)[:, None] * axes[entries, :, axis]
        offsets = offsets[each] + weight * (inside * half**2 - middle**2)
    return Planes(entries, slopes, offsets)
