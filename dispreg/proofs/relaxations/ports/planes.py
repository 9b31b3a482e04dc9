"""Linear bounds on polynomials over the whole box, from their quadratic parts. For more inputs than a grid can take."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Indices, Mask, Matrix, Vector
from dispreg.proofs.relaxations.ports.polynomials import Basis

_PIECES = (5, 3)  # linear pieces along the two directions of greatest convex curvature: up to 15 planes in all
_FLAT = 2e-3  # of a polynomial's range; with less curvature than this, one piece is close enough


@dataclass(frozen=True, eq=False)
class Planes:
    """The planes ``slopes @ t + offsets``. ``entries`` has the number of the polynomial that each one bounds."""

    entries: Indices
    slopes: Matrix
    offsets: Vector

    @classmethod
    def join(cls, parts: list[Planes], count: int) -> Planes:
        parts = [cls(np.arange(0), np.empty((0, count)), np.empty(0)), *parts]
        return cls(
            *(np.concatenate([getattr(part, key) for part in parts]) for key in ("entries", "slopes", "offsets"))
        )


def planes_over_box(basis: Basis, polynomials: Matrix, inputs_only: Mask, inside: bool) -> Planes:
    """Planes whose maximum is above each polynomial if ``inside`` (a restriction), and else below it (a relaxation).

    Along its eigenvectors, the quadratic part is a sum of squares. A convex square has chords above it and tangents
    below, and a concave square the reverse.
    """
    offsets, slopes, curvature, rest = basis.quadratic(polynomials)
    entries, offsets = np.arange(len(offsets)), offsets + (rest if inside else -rest)
    if not curvature.size:
        return Planes(entries, slopes, offsets)
    weights, axes = np.linalg.eigh(curvature)
    extent = abs(axes).sum(axis=1)

    def quadratic_form(chosen: Matrix) -> NDArray:
        return (axes * chosen[:, None, :]) @ axes.transpose(0, 2, 1)

    def upper_bound(chosen: Matrix) -> Vector:
        return np.minimum((chosen * extent**2).sum(axis=1), abs(quadratic_form(chosen)).sum(axis=(1, 2)))

    concave, convex, size = (-weights).clip(0), weights.clip(0), abs(slopes).sum(axis=1)
    if inside:
        # The concave part's tangent is exact at one point: put that where the constraint's linear part is 0.
        touching = (slopes * (-offsets * inputs_only / (slopes**2).sum(axis=1).clip(1e-300))[:, None]).clip(-1, 1)
        half_gradient = (quadratic_form(concave) @ touching[:, :, None])[:, :, 0]
        without_pieces = np.arange(basis.count) < basis.count - len(_PIECES)
        offsets = offsets + (half_gradient * touching).sum(axis=1) + upper_bound(convex * without_pieces)
        slopes = slopes - 2 * half_gradient
    else:
        offsets = offsets - upper_bound(concave)
    for axis, most in zip(range(basis.count - 1, -1, -1), _PIECES, strict=False):
        counts = np.where(convex[entries, axis] * extent[entries, axis] ** 2 > _FLAT * size[entries], most, 1)
        each = np.repeat(np.arange(len(entries)), counts)
        entries, piece = entries[each], np.arange(len(each)) - (np.cumsum(counts) - counts)[each]
        weight, half = convex[entries, axis], extent[entries, axis] / counts[each]
        middle = (2 * piece + 1) * half - extent[entries, axis]
        slopes = slopes[each] + (2 * weight * middle)[:, None] * axes[entries, :, axis]
        offsets = offsets[each] + weight * (inside * half**2 - middle**2)
    return Planes(entries, slopes, offsets)
