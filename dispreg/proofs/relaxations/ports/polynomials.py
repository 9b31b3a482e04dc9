"""Polynomials over the box |t| <= 1. An array has a row for each polynomial, and a column for each monomial."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.chebyshev import poly2cheb
from numpy.typing import NDArray

from dispreg.base.arrays import Matrix, Vector

_MOST_MONOMIALS = 700
_MOST_TERMS = 6e6  # in one product of all the network's polynomials


class Basis:
    """The monomials of ``count`` variables up to an ``order``, by rising degree: 1, then each variable, and so on."""

    def __init__(self, count: int, order: int) -> None:
        self.count, self.order = count, order
        terms = [term for degree in range(order + 1) for term in combinations_with_replacement(range(count), degree)]
        self.size, place = len(terms), {term: number for number, term in enumerate(terms)}
        self.exponents = np.array([np.bincount(np.array(term, dtype=int), minlength=count) for term in terms])
        self.degree = self.exponents.sum(axis=1)
        ends = np.searchsorted(self.degree, order - self.degree, side="right")
        pairs = [(place[tuple(sorted(one + terms[b]))], a, b) for a, one in enumerate(terms) for b in range(ends[a])]
        target, self._left, self._right = np.array(sorted(pairs)).T
        self._starts = np.searchsorted(target, np.arange(self.size))

    def product(self, one: NDArray, other: NDArray) -> NDArray:
        """The products of two arrays of polynomials, without the terms beyond the order."""
        return np.add.reduceat(one[:, self._left] * other[:, self._right], self._starts, axis=1)

    def tail(self, one: NDArray, other: NDArray) -> Vector:
        """A bound on the terms that `product` leaves out."""
        degrees = np.arange(self.order + 1)
        left, right = (abs(part) @ (self.degree[:, None] == degrees) for part in (one, other))
        return (left @ (degrees[:, None] + degrees > self.order) * right).sum(axis=1)

    def linear(self, constant: NDArray, slopes: NDArray) -> NDArray:
        return np.c_[constant, slopes, np.zeros((len(constant), self.size - 1 - self.count))]

    def at(self, points: Matrix, along: int | None = None) -> Matrix:
        """The monomials' values, or their derivatives along one variable, with a column for each point."""
        values = np.ones((self.size, len(points)))
        for axis, exponents in enumerate(self.exponents.T):
            powers = points[:, axis] ** np.arange(self.order + 1)[:, None]
            values *= exponents[:, None] * powers[(exponents - 1).clip(0)] if axis == along else powers[exponents]
        return values

    def range(self, polynomials: Matrix) -> tuple[Vector, Vector]:
        """Bounds on real polynomials over the box, by their Chebyshev terms, each of which is at most 1 in size."""
        terms = polynomials @ self._to_chebyshev
        return terms[:, 0] - variation(terms), terms[:, 0] + variation(terms)

    def quadratic(self, polynomials: Matrix) -> tuple[Vector, Matrix, NDArray, Vector]:
        """``(c, a, H, e)`` such that each polynomial is within ``e`` of ``c + a t + t' H t``."""
        count, second = self.count, np.flatnonzero(self.degree == 2)
        rest = np.zeros(len(polynomials))
        if self.order > 2:
            # Chebyshev's polynomials are the smallest with their leading term, so less is left over.
            polynomials = polynomials @ self._to_chebyshev
            rest, squares = (
                abs(polynomials[:, self.degree > 2]).sum(axis=1),
                second[self.exponents[second].max(1, initial=0) == 2],
            )
            polynomials[:, 0] -= polynomials[:, squares].sum(axis=1)
            polynomials[:, squares] *= 2
        curvature = np.zeros((len(polynomials), count, count) if len(second) else (len(polynomials), 0, 0))
        if len(second):
            curvature[:, *np.triu_indices(count)] = polynomials[:, second] / 2
        return polynomials[:, 0], polynomials[:, 1 : count + 1], curvature + curvature.transpose(0, 2, 1), rest

    @cached_property
    def _to_chebyshev(self) -> Matrix:
        single = np.zeros((self.order + 1, self.order + 1))
        for power in range(self.order + 1):
            single[power, : power + 1] = poly2cheb([0] * power + [1])
        change = np.ones((self.size, self.size))
        for exponents in self.exponents.T:
            change *= single[np.ix_(exponents, exponents)]
        return change


basis_of = lru_cache(maxsize=8)(Basis)


def affordable_basis(count: int, order: int, rows: int) -> Basis:
    """The basis of that order, or of the highest that many variables and a large network leave room for."""
    while order > 1 and (
        math.comb(count + order, order) > _MOST_MONOMIALS or math.comb(2 * count + order, order) * rows > _MOST_TERMS
    ):
        order -= 1
    return basis_of(count, order)


def variation(polynomials: NDArray) -> Vector:
    """A bound on how far each polynomial gets from its value at the centre."""
    return abs(polynomials[:, 1:]).sum(axis=1)
