"""A model's linear part, scaled and reduced for a solver, with the arithmetic that checks certificates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Indices, Sparse, Vector
from dispreg.optim.model.affine import Affine, row_ranges
from dispreg.optim.model.csr import copied, scale_rows, stack, take_rows
from dispreg.optim.model.intervals import stated_bounds
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.interface import LP_TOLERANCE
from dispreg.optim.solvers.narrow import narrowed

# Solvers and modelling libraries drop smaller coefficients, each at its own threshold. Dropping them here gives every
# backend the same problem. Certificates are checked against the rows with nothing dropped.
_SMALLEST_COEFFICIENT = 1.05e-9
# Certificates take a column with no stated bound to stay within this multiple of its scale, if no less is known.
_FARTHEST = 1e6
_INFINITE = 1e9  # a bound beyond this multiple of the scale only harms a solver
_ROUNDING = 1e-14


def power_of_two(values: Vector) -> Vector:
    """The nearest powers of two. Scaling by them causes no rounding."""
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1))))


def _solver_infinities(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    return np.where(lower < -_INFINITE, -np.inf, lower), np.where(upper > _INFINITE, np.inf, upper)


@dataclass(frozen=True, eq=False)
class ScaledRows:
    """Rows whose largest coefficient is about 1.

    ``origin`` is a position among the model's rows followed by its cones. A row's side moves by ``factor`` when that
    row's side, or that disc's radius, moves by one.
    """

    matrix: Sparse
    lower: Vector
    upper: Vector
    origin: Indices
    factor: Vector

    @classmethod
    def normalised(cls, matrix: Sparse, lower: Vector, upper: Vector, origin: Indices, factor: float) -> ScaledRows:
        largest = np.zeros(matrix.shape[0])
        filled = np.flatnonzero(np.diff(matrix.indptr))
        largest[filled] = np.maximum.reduceat(abs(matrix.data), matrix.indptr[filled])
        by = 1 / power_of_two(largest)
        return cls(scale_rows(matrix, by), *_solver_infinities(lower * by, upper * by), origin, factor * by)

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, rows: Indices) -> ScaledRows:
        matrix = take_rows(self.matrix, rows)
        return ScaledRows(matrix, self.lower[rows], self.upper[rows], self.origin[rows], self.factor[rows])

    def __add__(self, other: ScaledRows) -> ScaledRows:
        vectors = (np.concatenate([getattr(self, key), getattr(other, key)]) for key in ("lower", "upper", "factor"))
        lower, upper, factor = vectors
        matrix = stack([self.matrix, other.matrix], self.matrix.shape[1])
        return ScaledRows(matrix, lower, upper, np.concatenate([self.origin, other.origin]), factor)

    @cached_property
    def for_solver(self) -> Sparse:
        if not (small := abs(self.matrix.data) < _SMALLEST_COEFFICIENT).any():
            return self.matrix
        matrix = copied(self.matrix)
        matrix.data[small] = 0
        matrix.eliminate_zeros()
        return matrix


class ScaledProblem:
    """Columns are divided by ``scale``. One-variable rows become bounds, and rows that cannot bind are dropped."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.scale = power_of_two(model.scale)
        for block in model.integers:
            self.scale[block.columns] = 1
        self.stated = stated_bounds(model, with_lazy=False)
        lower, upper = _solver_infinities(self.stated.lower / self.scale, self.stated.upper / self.scale)
        matrix, low, high = model.flat_rows
        counts = np.diff(matrix.indptr)
        impossible = (counts == 0) & ((low > 0) | (high < 0))
        self.contradictory = bool(impossible.any() or (lower > upper + _ROUNDING * np.minimum(abs(lower), 1e9)).any())
        self.lower, self.upper = np.minimum(lower, upper), np.maximum(lower, upper)
        matrix = self.in_scaled_columns(matrix)
        least, most = row_ranges(matrix, self.lower, self.upper)
        kept = np.flatnonzero((counts > 1 - model.lazy) & ((least < low) | (most > high)))
        rows = ScaledRows.normalised(take_rows(matrix, kept), low[kept], high[kept], kept, 1.0)
        lazy = model.lazy[kept]
        self.rows, self.lazy_rows = rows[np.flatnonzero(~lazy)], rows[np.flatnonzero(lazy)]
        ends = np.array(model.known) / self.scale
        nearest = np.nan_to_num(np.clip(0, ends.min(axis=0), ends.max(axis=0)), posinf=0, neginf=0)
        self.covered = nearest - _FARTHEST, nearest + _FARTHEST
        known = ends.clip(*self.covered)
        self._known = np.minimum(*known), np.maximum(*known)
        self._size = np.maximum(*np.abs(known))

    def broken_lazy_rows(self, point: Vector, among: NDArray[np.bool_]) -> Indices:
        """The lazy rows to add next. Rows that start with the same column are much alike, so only the worst counts."""
        if not among.any():
            return np.arange(0)
        rows = self.lazy_rows
        values = rows.matrix @ point
        excess = np.maximum(rows.lower - values, values - rows.upper)
        broken = np.flatnonzero(among & (excess > LP_TOLERANCE))
        if len(broken) < 2:
            return broken
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        return broken[np.unique(rows.matrix.indices[rows.matrix.indptr[broken]], return_index=True)[1]]

    def in_scaled_columns(self, matrix: Sparse) -> Sparse:
        matrix = stack([matrix], self.model.size)
        matrix.data *= self.scale[matrix.indices]
        return matrix

    def is_plane(self, rows: ScaledRows) -> NDArray[np.bool_]:
        return rows.origin >= len(self.model.flat_rows[1])

    def widened(self, rows: ScaledRows, slack: float) -> ScaledRows:
        """The model's own rows with their sides moved out. The planes of cones stay, or they would never be met."""
        by = slack * ~self.is_plane(rows)
        return replace(rows, lower=rows.lower - by, upper=rows.upper + by) if slack else rows

    def as_model(self, rows: ScaledRows, integers: bool = False, given: NDArray[np.bool_] | None = None) -> Model:
        """The model for a solver, over the ``given`` columns or all. Without ``integers``, these are continuous."""
        model, whole = Model(), [block.name for block in self.model.integers if integers]
        for block in self.model.variables.values():
            kept = np.ones(len(block), dtype=bool) if given is None else given[block.columns]
            if kept.any():
                labels, columns = compress(block.labels, kept.tolist()), block.columns[kept]
                bounds = self.lower[columns], self.upper[columns]
                model = model.with_variables(block.name, labels, *bounds, dim=block.dim, integer=block.name in whole)
        matrix = rows.for_solver if given is None else narrowed(rows.for_solver, np.flatnonzero(given))
        return model.with_rows("rows", Affine(matrix, np.zeros(len(rows))).between(rows.lower, rows.upper))

    def aggregate(self, rows: ScaledRows, duals: Vector) -> tuple[Vector, float]:
        """``(g, least)`` such that ``g @ x >= least`` at every solution, however inexact the duals are."""
        sides = np.where(duals > 0, rows.lower, rows.upper)
        usable = np.isfinite(sides) & np.isfinite(duals)
        duals, sides = np.where(usable, duals, 0), np.where(usable, sides, 0)
        size = np.minimum(self._size, np.maximum(abs(self.lower), abs(self.upper)))
        terms, columns = np.repeat(duals, np.diff(rows.matrix.indptr)) * rows.matrix.data, rows.matrix.indices
        rounding = _ROUNDING * (abs(duals) @ abs(sides) + abs(terms) @ size[columns])
        return np.bincount(columns, terms, len(size)).astype(float, copy=False), float(duals @ sides - rounding)

    def least(self, cost: Vector) -> float:
        """A lower bound on ``cost @ x`` from the columns' bounds alone."""
        stated = np.where(cost > 0, self.lower, self.upper)
        terms = cost * np.where(np.isfinite(stated), stated, np.where(cost > 0, *self._known))
        return float(terms.sum() - _ROUNDING * abs(terms).sum())
