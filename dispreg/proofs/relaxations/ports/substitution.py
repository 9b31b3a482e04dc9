"""Rows and discs as inequalities in the inputs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Indices, Matrix, Vector
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.blocks import Cones, Rows, named_limit
from dispreg.optim.model.model import Model
from dispreg.proofs.relaxations.ports.inequalities import Inequalities
from dispreg.proofs.relaxations.ports.polynomials import variation
from dispreg.proofs.relaxations.ports.quantities import Enclosed, Quantities

_SIDES = 64  # of the polygon that stands for a whole circle


class Substitution:
    """Puts polynomials in the place of the ``determined`` columns, and of each control that is an input by itself.

    From ``inside`` each error counts against the constraint, and from outside for it.
    """

    def __init__(self, model: Model, quantities: Quantities, determined: NDArray[np.bool_], inside: bool) -> None:
        self._model, self._quantities, self._determined, self.inside = model, quantities, determined, inside
        expansion = quantities.expansion
        factors, self._basis = expansion.feeder.to_inputs, expansion.basis
        alone = expansion.moving[(factors[expansion.moving] != 0).sum(axis=1) == 1]
        self._controls = np.nonzero(factors[alone])[1]  # an input by itself has the factor 1
        slopes = (alone[:, None] == expansion.moving) * expansion.half[alone, None]
        self._as_inputs = self._basis.linear(expansion.centre[alone], slopes)
        weights, targets = expansion.feeder.held_voltages
        single = weights.max(axis=1, initial=0) == 1
        self._held, self._targets = model.variables["v"].start + np.nonzero(weights[single])[1], targets[single]

    def split(self, expressions: Affine, held: bool = True) -> tuple[Matrix, Vector, Affine]:
        """Polynomials, their errors, and the rest. With ``held``, a voltage that is held has its set point."""
        matrix = widen(expressions.matrix, self._model.size)
        used = np.unique(matrix.indices[self._determined[matrix.indices]])
        values, errors = self._quantities.of(self._model, used)
        for column, target in zip(self._held, self._targets, strict=True) if held else ():
            values[used == column], errors[used == column] = target * (self._basis.degree == 0), 0
        polynomials = matrix[:, used] @ values + matrix[:, self._controls] @ self._as_inputs
        polynomials[:, 0] += expressions.constant
        rest, gone = matrix.copy(), self._determined.copy()
        gone[self._controls] = True
        rest.data[gone[rest.indices]] = 0
        rest.eliminate_zeros()
        return polynomials, abs(matrix[:, used]) @ errors, Affine(rest, np.zeros(len(expressions)))

    def both_ways(self, name: str, expressions: Affine, labels: Sequence[int | str]) -> Inequalities:
        """``expressions <= 0``, and then ``>= 0``."""
        polynomials, errors, rest = self.split(expressions, held=False)
        origin = [(name, f"{label} {side}", None) for side in ("upper", "lower") for label in labels]
        return Inequalities(
            self._worst(np.r_[polynomials, -polynomials], np.r_[errors, errors]), Affine.join([rest, -rest]), origin
        )

    def of_rows(self, rows: Rows, entries: Indices) -> Iterator[Inequalities]:
        """A bound on a squared current alone is a circle, which planes fit far better than they fit the square."""
        matrix, squares = rows.matrix[entries], self._model.variables["l"]
        lone = np.flatnonzero(
            (np.diff(matrix.indptr) == 1) & (rows.lower[entries] == -np.inf) & (rows.upper[entries] > 0)
        )
        place, factor = matrix.indices[matrix.indptr[lone]] - squares.start, matrix.data[matrix.indptr[lone]]
        circles = (place >= 0) & (place < len(squares)) & (factor > 0) & np.isfinite(rows.upper[entries[lone]])
        if len(own := entries[lone[circles]]):
            radius = np.sqrt(rows.upper[own] / factor[circles])
            by = 2 * radius * factor[circles]
            yield self._polygons(rows, own, self._quantities.currents(place[circles]), radius, by)
        entries = np.setdiff1d(entries, own)
        polynomials, errors, rest = self.split(Affine(rows.matrix[entries], np.zeros(len(entries))))
        for side, sign, bound, limits in (
            ("lower", -1, rows.lower, rows.lower_limits),
            ("upper", 1, rows.upper, rows.upper_limits),
        ):
            excess = self._worst(sign * polynomials, errors)
            excess[:, 0] -= sign * bound[entries]
            may_break = (excess[:, 0] + variation(excess) > 0) | (np.diff(rest.matrix.indptr) > 0)
            kept = np.flatnonzero(np.isfinite(bound[entries]) & may_break)
            origin = [
                (rows.name, f"{rows.labels[k]} {side}", named_limit(rows, limits, k, bound[k]))
                for k in entries[kept].tolist()
            ]
            yield Inequalities(excess[kept], rest[kept] * sign, origin)

    def of_discs(self, discs: Cones) -> Inequalities | None:
        """None if the inputs do not determine them."""
        polynomials, errors, rest = self.split(Affine.join([discs.x, discs.y]))
        if rest.matrix.nnz or discs.u.matrix.count_nonzero():
            return None
        (x, y), every = np.split(polynomials, 2), np.arange(len(discs))
        return self._polygons(
            discs, every, (x + 1j * y, np.hypot(*np.split(errors, 2))), discs.u.constant, np.ones(len(x))
        )

    def _polygons(
        self, block: Rows | Cones, entries: Indices, phasors: Enclosed, radius: Vector, by: Vector
    ) -> Inequalities:
        """Sides over the angles that each phasor may have: tangents from outside, and chords from inside."""
        values, errors = phasors
        size, reach = abs(values[:, 0]), variation(values) + errors
        angle = np.where(reach < size, np.arcsin((reach / size.clip(1e-300)).clip(0, 1)), math.pi)
        steps = np.ceil(angle * _SIDES / (2 * math.pi)).clip(1).astype(np.intp)
        counts = (2 * steps + 1) * (size + reach > radius)
        each = np.repeat(np.arange(len(entries)), counts)
        side = np.arange(len(each)) - (np.cumsum(counts) - counts + steps)[each]
        spacing = (angle / steps)[each]
        turned = values[each] * np.exp(-1j * (np.angle(values[each, 0]) + side * spacing))[:, None]
        excess = self._worst(turned.real, errors[each])
        excess[:, 0] -= radius[each] * (np.cos(spacing / 2) if self.inside else 1)
        kept = np.flatnonzero(excess[:, 0] + variation(excess) > 0)
        limits = block.upper_limits if isinstance(block, Rows) else block.limits
        origin = [
            (block.name, f"{block.labels[k]} side {number}", named_limit(block, limits, k))
            for k, number in zip(entries[each[kept]].tolist(), side[kept].tolist(), strict=True)
        ]
        return Inequalities(excess[kept] * by[each[kept], None], Affine.of(np.zeros(len(kept))), origin)

    def _worst(self, polynomials: Matrix, errors: Vector) -> Matrix:
        polynomials = polynomials.copy()
        polynomials[:, 0] += errors if self.inside else -errors
        return polynomials
