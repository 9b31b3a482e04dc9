"""The current state of a session's problem, in a form that every solver accepts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dispreg.optim.solvers.authoring import (
    LP_TOLERANCE,
    Affine,
    Indices,
    InputError,
    Model,
    Sparse,
    Vector,
    with_cone_signs,
)
from dispreg_common.tolerances import INTEGER_TOLERANCE

# HiGHS refuses a row with a coefficient this large, and then solves without it.
_LARGEST_COEFFICIENT = 1e15
# Both solvers read a bound this large as infinite.
_INFINITE = 1e20


class RowBatch(NamedTuple):
    matrix: Sparse
    lower: Vector
    upper: Vector

    def one_sided(self) -> tuple[Indices, RowBatch]:
        """The rows with each ranged one split in two, and where each came from."""
        equal = self.lower == self.upper
        source, is_upper = np.nonzero(np.c_[np.isfinite(self.lower), np.isfinite(self.upper) & ~equal])
        lower = np.where(is_upper, -np.inf, self.lower[source])
        upper = np.where(is_upper | equal[source], self.upper[source], np.inf)
        return source, RowBatch(self.matrix[source], lower, upper)


def row_terms(matrix: Sparse) -> Iterator[tuple[list[int], list[float]]]:
    """The columns and the coefficients of each row, as Python numbers."""
    columns, coefficients = matrix.indices.tolist(), matrix.data.tolist()
    for start, end in pairwise(matrix.indptr.tolist()):
        yield columns[start:end], coefficients[start:end]


class Problem:
    """Costs, bounds and rows as last set.

    Solvers disagree on empty rows, free rows and crossed sides, so none of these reaches one: they are judged here.
    """

    def __init__(self, model: Model) -> None:
        model = with_cone_signs(_with_simple_cone_parts(model))
        self.size = model.size
        self.cones = list(model.cones.values())
        self.integer = np.zeros(self.size, dtype=bool)
        for block in model.variables.values():
            self.integer[block.columns] = block.integer
        self.linear = not self.cones and not self.integer.any()
        self.cost, self.lower, self.upper = np.zeros((3, self.size))
        self._crossed_columns = np.zeros(self.size, dtype=bool)
        self._impossible_row = False
        self._batches: list[RowBatch] = []
        self._kept_rows = np.empty(0, dtype=bool)
        self.set_bounds(np.arange(self.size), *model.bounds)
        self.add_rows(*model.flat_rows)

    @classmethod
    def of(cls, cost: Vector, lower: Vector, upper: Vector, rows: RowBatch) -> Problem:
        """A linear programme."""
        problem = cls(Model().with_variables("x", range(len(cost)), lower, upper))
        problem.set_cost(cost)
        problem.add_rows(*rows)
        return problem

    def runs_of_columns(self) -> list[slice]:
        """Neighbouring columns that are all integer or all continuous."""
        ends = [0, *(np.flatnonzero(np.diff(self.integer)) + 1).tolist(), self.size]
        return [slice(start, end) for start, end in pairwise(ends)]

    @property
    def contradictory(self) -> bool:
        """Whether one row or one column's bounds cannot hold, whatever the rest."""
        return self._impossible_row or bool(self._crossed_columns.any())

    @property
    def rows(self) -> RowBatch:
        """The rows that a solver sees."""
        if len(self._batches) > 1:
            matrices, lower, upper = zip(*self._batches, strict=True)
            self._batches = [RowBatch(sparse.vstack(matrices, "csr"), np.concatenate(lower), np.concatenate(upper))]
        return self._batches[0]

    def set_cost(self, cost: Vector) -> Indices:
        """Returns the columns whose cost changed."""
        changed = np.flatnonzero(cost != self.cost[: len(cost)])
        if not (abs(cost[changed]) < _LARGEST_COEFFICIENT).all():
            raise InputError(f"a cost is NaN or above {_LARGEST_COEFFICIENT:g}. Scale the objective.")
        self.cost[changed] = cost[changed]
        return changed

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        if (whole := self.integer[columns]).any():  # GLPK refuses a fractional bound on an integer
            lower = np.where(whole, np.ceil(lower - INTEGER_TOLERANCE), lower)
            upper = np.where(whole, np.floor(upper + INTEGER_TOLERANCE), upper)
        self.lower[columns], self.upper[columns], self._crossed_columns[columns] = _uncrossed(lower, upper)

    def add_rows(self, matrix: Sparse, lower: Vector, upper: Vector) -> RowBatch:
        """Returns those of the rows that a solver must see."""
        matrix = sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (len(lower), self.size), float, True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if not (abs(matrix.data) < _LARGEST_COEFFICIENT).all():
            raise InputError(f"a row has a coefficient that is NaN or above {_LARGEST_COEFFICIENT:g}. Scale the row.")
        lower, upper, crossed = _uncrossed(lower, upper)
        empty = np.diff(matrix.indptr) == 0
        self._impossible_row |= bool((crossed | empty & ((lower > LP_TOLERANCE) | (upper < -LP_TOLERANCE))).any())
        kept = ~empty & (np.isfinite(lower) | np.isfinite(upper))
        self._kept_rows = np.concatenate([self._kept_rows, kept])
        self._batches.append(RowBatch(matrix if kept.all() else matrix[kept], lower[kept], upper[kept]))
        return self._batches[-1]

    def all_duals(self, duals: Vector) -> Vector:
        """A solver's duals, with zeros for the rows that it never saw."""
        if len(duals) == len(self._kept_rows):
            return duals
        padded = np.zeros(len(self._kept_rows))
        padded[self._kept_rows] = duals
        return padded


def _uncrossed(lower: Vector, upper: Vector) -> tuple[Vector, Vector, np.ndarray]:
    """Sides with ``lower <= upper``, and where the given ones crossed by more than rounding."""
    if np.isnan(lower).any() or np.isnan(upper).any():
        raise InputError("a bound is NaN. Use an infinite one for a side that is free.")
    crossed = (lower > upper + LP_TOLERANCE) | (lower >= _INFINITE) | (upper <= -_INFINITE)
    low = np.where(crossed | (lower <= -_INFINITE), -np.inf, np.minimum(lower, upper))
    high = np.where(crossed | (upper >= _INFINITE), np.inf, np.maximum(lower, upper))
    return low, high, crossed


def _with_simple_cone_parts(model: Model) -> Model:
    """Each sum in a cone gets a column of its own: SCIP may not recognise the cone once sums are multiplied out."""
    for name, block in model.cones.items():
        simple = {}
        for letter, part in zip("xyuw", block.parts, strict=True):
            terms = np.diff(part.matrix.indptr)
            # A constant x gets a column too, so that no cone is left without a variable.
            lifted = terms != 1 if letter == "x" else terms > 1
            if lifted.any():
                own = f"{name} {letter} from column {model.size}"
                model = model.with_variables(own, range(lifted.sum()))
                model = model.with_rows(own, model[own].equals(part[lifted]))
                order = np.where(lifted, len(part) + np.cumsum(lifted) - 1, np.arange(len(part)))
                part = Affine.join([part, model[own]])[order]
            simple[letter] = part
        block = replace(block, x=simple["x"], y=simple["y"], u=simple["u"], w=simple["w"])
        model = replace(model, cones={**model.cones, name: block})
    return model
