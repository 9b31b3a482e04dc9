"""Bounds on a model's columns: those that it states, and those from interval arithmetic.

The second is feasibility-based bound tightening: each row or cone bounds one of its variables from the bounds of the
others. Every derived bound is rounded outwards.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Indices, Vector
from dispreg.optim.model.affine import Affine, stack
from dispreg.optim.model.model import Model

_ROUNDING = 1e-13  # relative allowance that makes every derived bound err outwards
_UNBOUNDED = 1e18  # a larger term counts as infinite, since it would swamp the rounding of its sum
_MOST_SWEEPS = 1000

Narrowing = Callable[[Vector, Vector], tuple[Vector, Vector]]  # from a box around every solution to a smaller one


@dataclass(frozen=True, eq=False)
class StatedBounds:
    """Variable bounds merged with the rows that hold one variable. ``*_row`` is the row that sets a bound, or -1."""

    lower: Vector
    upper: Vector
    lower_row: Indices
    upper_row: Indices


def stated_bounds(model: Model, with_lazy: bool = True) -> StatedBounds:
    matrix, low, high = model.flat_rows
    rows = np.flatnonzero((np.diff(matrix.indptr) == 1) & (with_lazy | ~model.lazy))
    columns, factors = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    ends = low[rows] / factors, high[rows] / factors

    def tightest(own: Vector, offered: Vector) -> tuple[Vector, Indices]:
        best, source = own.copy(), np.full(model.size, -1)
        np.minimum.at(best, columns, offered)
        # Reversed, so that the earliest row wins a tie: the user's limits come before derived bounds.
        winners = np.flatnonzero((offered == best[columns]) & np.isfinite(offered))[::-1]
        source[columns[winners]] = rows[winners]
        return best, source

    negated, lower_row = tightest(-model.bounds[0], -np.where(factors > 0, *ends))
    upper, upper_row = tightest(model.bounds[1], np.where(factors < 0, *ends))
    return StatedBounds(-negated, upper, lower_row, upper_row)


def square_range(low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """The least and greatest square of a number in each interval."""
    return np.maximum(np.maximum(low, -high), 0) ** 2, np.maximum(low * low, high * high)


def outer_range(expression: Affine, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The expressions' range over a box, rounded outwards."""
    sizes = np.where(np.isfinite([lower, upper]), np.abs([lower, upper]), 0).max(axis=0)
    rounding = _ROUNDING * (abs(expression.matrix) @ sizes[: expression.matrix.shape[1]] + abs(expression.constant))
    least, most = expression.range(lower, upper)
    return least - rounding, most + rounding


def propagate(model: Model, most_sweeps: int, stop: Callable[[], bool] = bool, also: Narrowing | None = None) -> Model:
    """The model with ``known`` tightened by passes over its rows and cones, until little changes or ``stop()``.

    A lower bound above an upper bound proves that the exact problem has no solution. ``also`` is a further tightening,
    which runs after each pass.
    """
    sweep = _Sweep(model)
    lower, upper = model.known
    floor = 1e-4 * model.scale
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for _ in range(most_sweeps):
            before = upper - lower
            lower, upper = sweep(lower, upper) if also is None else also(*sweep(lower, upper))
            width = upper - lower
            if stop() or (width < 0).any() or not (before - width > 2e-3 * (width + floor)).any():
                break
    return model.knowing(None, lower, upper)


def settle(model: Model, stop: Callable[[], bool] = bool, also: Narrowing | None = None) -> Model:
    """`propagate` with no practical limit on the passes."""
    return propagate(model, _MOST_SWEEPS, stop, also)


def is_contradictory(model: Model) -> bool:
    """Whether the proven bounds cross, so that the exact problem has no solution."""
    return bool((model.known[0] > model.known[1]).any())


class _Sweep:
    """One pass of bound propagation.

    Each cone's x, y, u and w are treated as four more rows. Their sides follow from the ranges of the other three.
    """

    def __init__(self, model: Model) -> None:
        rows, self.low, self.high = model.flat_rows
        blocks = list(model.cones.values())
        parts = Affine.join([Affine.of([]), *(block.parts[part] for part in range(4) for block in blocks)])
        self.on_surface = np.repeat([block.on_surface for block in blocks], [len(block) for block in blocks]) > 0
        self.constant = parts.constant
        matrix = stack([rows, parts.matrix], model.size).tocsc()
        matrix.eliminate_zeros()
        self.count = matrix.shape[0]
        self.data, self.row = matrix.data, matrix.indices.astype(np.intp)
        self.positive = self.data > 0
        self.column = np.repeat(np.arange(model.size), np.diff(matrix.indptr))
        self.used = np.flatnonzero(np.diff(matrix.indptr))
        self.starts = matrix.indptr[self.used]

    def __call__(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        ends = self.data * lower[self.column], self.data * upper[self.column]
        least, least_of_others = self._sums(np.where(self.positive, *ends))
        most, most_of_others = (-total for total in self._sums(-np.where(self.positive, ends[1], ends[0])))
        first = len(self.low)
        low, high = self._cone_sides(least[first:] + self.constant, most[first:] + self.constant)
        low, high = np.concatenate([self.low, low]), np.concatenate([self.high, high])
        ends = (low[self.row] - most_of_others) / self.data, (high[self.row] - least_of_others) / self.data
        floor = np.fmax.reduceat(np.where(self.positive, *ends), self.starts)
        ceiling = np.fmin.reduceat(np.where(self.positive, ends[1], ends[0]), self.starts)
        lower, upper = lower.copy(), upper.copy()
        lower[self.used] = np.fmax(lower[self.used], floor - _ROUNDING * abs(floor))
        upper[self.used] = np.fmin(upper[self.used], ceiling + _ROUNDING * abs(ceiling))
        return lower, upper

    def _sums(self, terms: Vector) -> tuple[Vector, Vector]:
        """Lower bounds on each row's sum of terms, and on that sum less each term. A term may be -inf."""
        open_ended = terms < -_UNBOUNDED
        finite = np.where(open_ended, 0, terms)
        total = np.bincount(self.row, finite - _ROUNDING * abs(finite), self.count).astype(float, copy=False)
        others = total[self.row] - finite
        if open_ended.any():
            count = np.bincount(self.row, open_ended, self.count)
            total[count > 0] = -np.inf
            others[count[self.row] > open_ended] = -np.inf
        return total, others

    def _cone_sides(self, least: Vector, most: Vector) -> tuple[Vector, Vector]:
        """From the ranges of every x, y, u and w, the bounds that x² + y² <= u w puts on each."""
        (x_low, y_low, u_low, _), (x_high, y_high, u_high, w_high) = least.reshape(4, -1), most.reshape(4, -1)
        (xx_low, xx_high), (yy_low, yy_high) = square_range(x_low, x_high), square_range(y_low, y_high)
        product = u_high * w_high * (1 + _ROUNDING)
        x_most, y_most = np.sqrt(np.maximum(product - yy_low, 0)), np.sqrt(np.maximum(product - xx_low, 0))
        zero, free = np.zeros_like(u_low), np.full_like(u_low, np.inf)
        w_least = np.where(u_high > 0, (xx_low + yy_low) / u_high * (1 - _ROUNDING), 0)
        w_most = np.where(self.on_surface & (u_low > 0), (xx_high + yy_high) / u_low * (1 + _ROUNDING), np.inf)
        low, high = (
            np.concatenate([-x_most, -y_most, zero, w_least]),
            np.concatenate([x_most, y_most, free, w_most]),
        )
        return low - self.constant, high - self.constant
