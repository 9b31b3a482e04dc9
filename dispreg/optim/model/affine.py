"""Vectors of affine expressions over a model's columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dispreg.base.arrays import Sparse, Vector
from dispreg.optim.model.csr import assembled, take_rows
from dispreg.optim.model.csr import scale_rows as scale_rows
from dispreg.optim.model.csr import stack as stack
from dispreg.optim.model.csr import widen as widen


def vector(values: ArrayLike, size: int) -> Vector:
    """A new float vector of this size. A scalar is repeated."""
    given = np.array(values, dtype=float)
    if given.ndim == 0:
        return np.full(size, given)
    return given if given.shape == (size,) else np.array(np.broadcast_to(given, (size,)))


@dataclass(frozen=True, eq=False)
class Relation:
    """``lower <= expression <= upper``, entry by entry."""

    expression: Affine
    lower: Vector
    upper: Vector


@dataclass(frozen=True, eq=False)
class Affine:
    """``matrix @ x + constant``. It adds, scales and indexes like a NumPy vector; ``<=`` and ``>=`` give relations."""

    matrix: Sparse
    constant: Vector

    __array_ufunc__ = None  # NumPy then leaves `array * expression` to this class

    @classmethod
    def of(cls, values: ArrayLike) -> Affine:
        """Constants, as expressions with no variable."""
        constant = np.atleast_1d(np.asarray(values, dtype=float))
        return cls(assembled(np.empty(0), np.empty(0), np.zeros(len(constant) + 1), 0), constant)

    @classmethod
    def columns(cls, start: int, size: int) -> Affine:
        """The variables in ``size`` columns from ``start`` on, as expressions."""
        layout = (np.ones(size), np.arange(start, start + size), np.arange(size + 1))
        return cls(assembled(*layout, start + size), np.zeros(size))

    @classmethod
    def join(cls, parts: list[Affine]) -> Affine:
        """The expressions of all the parts, one after another."""
        columns = max(part.matrix.shape[1] for part in parts)
        return cls(stack([part.matrix for part in parts], columns), np.concatenate([part.constant for part in parts]))

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, key: Any) -> Affine:
        rows = np.atleast_1d(np.arange(len(self))[key])
        return Affine(take_rows(self.matrix.tocsr(), rows), self.constant[rows])

    def __add__(self, other: Affine | ArrayLike) -> Affine:
        if not isinstance(other, Affine):
            return Affine(self.matrix, self.constant + vector(other, len(self)))
        columns = max(self.matrix.shape[1], other.matrix.shape[1])
        return Affine(widen(self.matrix, columns) + widen(other.matrix, columns), self.constant + other.constant)

    def __mul__(self, factors: ArrayLike) -> Affine:
        factors = vector(factors, len(self))
        return Affine(scale_rows(self.matrix, factors), self.constant * factors)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Affine | ArrayLike) -> Affine:
        return self + (-other if isinstance(other, Affine) else -np.asarray(other, dtype=float))

    def __rsub__(self, other: ArrayLike) -> Affine:
        return -self + other

    def __truediv__(self, divisors: ArrayLike) -> Affine:
        return self * (1 / np.asarray(divisors, dtype=float))

    def __le__(self, other: Affine | ArrayLike) -> Relation:
        return (self - other).between(-np.inf, 0) if isinstance(other, Affine) else self.between(-np.inf, other)

    def __ge__(self, other: Affine | ArrayLike) -> Relation:
        return (self - other).between(0, np.inf) if isinstance(other, Affine) else self.between(other, np.inf)

    def equals(self, other: Affine | ArrayLike) -> Relation:
        return (self - other).between(0, 0)

    def between(self, lower: ArrayLike, upper: ArrayLike) -> Relation:
        return Relation(self, vector(lower, len(self)), vector(upper, len(self)))

    def combined(self, weights: Any) -> Affine:
        """``weights @ self``, for a dense or sparse matrix of weights."""
        weights = weights if isinstance(weights, sparse.csr_array) else sparse.csr_array(weights)
        return Affine(weights @ self.matrix, weights @ self.constant)

    def sum(self) -> Affine:
        return self.combined(np.ones((1, len(self))))

    def at(self, values: Vector) -> Vector:
        """The expressions' values at a point."""
        return self.matrix @ values[: self.matrix.shape[1]] + self.constant

    def range(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """The least and greatest values over a box, which may be unbounded."""
        low, high = row_ranges(self.matrix, lower, upper)
        return low + self.constant, high + self.constant


def row_ranges(matrix: Sparse, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The least and greatest values of ``matrix @ x`` over a box."""
    keep = matrix.data != 0
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))[keep]
    data, columns = matrix.data[keep], matrix.indices[keep]
    ends = data * lower[columns], data * upper[columns]
    low = np.bincount(rows, np.where(data > 0, *ends), matrix.shape[0])
    high = np.bincount(rows, np.where(data < 0, *ends), matrix.shape[0])
    return low.astype(float), high.astype(float)
