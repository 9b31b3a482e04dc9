"""The limits as linear rows on a box's sides. They only propose boxes, and prove nothing."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dispreg.analyses.fairness import Sharing
from dispreg.base.arrays import Indices, Matrix, Sparse, Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.programme import ConeAccuracy, Programme
from dispreg.optim.solvers.registry import Engine

_ADDED = 40  # rows that join the working set at first
_BINDING = 0.99  # the usage from which a row is expected to bind again
_PRICE_STEPS = 400
# In a town: steps, and the power of the usage in each. A power below 2 still converges, and that much faster.
# After each stage, only the rows that nearly bind are priced.
_PRICE_STAGES = (30, 1.0), (30, 1.8), (50, 1.8), (130, 1.8)
_MET = 1e-4  # relative


@dataclass(frozen=True, eq=False)
class Cuts:
    """``rows @ columns(sides) <= 1``, with no negative entry. A row's left side is its *usage*.

    ``key`` is twice the limit's number, plus 1 for its second row, such as for a flow against the units' export.
    In a town the rows are sparse, and ``to_columns`` adds the sides of the pools to those of the units.
    """

    key: Indices
    rows: NDArray[np.floating] | Sparse
    to_columns: Sparse | None = None

    @classmethod
    def none(cls, sides: int, to_columns: Sparse | None = None) -> Cuts:
        if to_columns is None:
            return cls(np.empty(0, dtype=np.intp), np.empty((0, sides), dtype=np.float32))
        return cls(np.empty(0, dtype=np.intp), sparse.csr_array((0, to_columns.shape[0]), dtype=np.float32), to_columns)

    def __getitem__(self, chosen: Indices) -> Cuts:
        return replace(self, key=self.key[chosen], rows=self.rows[chosen])

    def updated(self, *newer: Cuts) -> Cuts:
        """The newer rows take the place of those with their keys."""
        keys = np.concatenate([self.key[:0], *(one.key for one in newer)])
        kept = self[np.flatnonzero(~np.isin(self.key, keys))]
        stack = sparse.vstack if sparse.issparse(self.rows) else np.vstack
        return replace(self, key=np.r_[kept.key, keys], rows=stack([kept.rows, *(one.rows for one in newer)]))

    def columns(self, sides: Vector) -> Vector:
        return sides if self.to_columns is None else self.to_columns @ sides

    def usage(self, sides: Vector) -> Vector:
        return (self.rows @ self.columns(sides).astype(self.rows.dtype)).astype(float)

    def advance(self, base: Vector, step: Vector) -> float | None:
        """The greatest share of the step, up to 1, that the rows allow from the base."""
        left, rate = 1 - self.usage(base), self.usage(step)
        return None if (left < -_MET).any() else float((left.clip(0)[rate > 0] / rate[rate > 0]).min(initial=1))

    def shared(self, sharing: Sharing, engine: Engine, deadline: Deadline, near: Vector | None = None) -> Vector:
        """The sides that the rule gives, by row generation. The rows that bind at sides ``near`` them come first."""
        if sharing.rule == "equal":
            return np.nan_to_num(sharing.equal_sides(self.advance))
        if sharing.rule == "total" and self.to_columns is not None:
            return _greatest_within(self, sharing, engine, deadline)
        sides = sharing.room
        working = np.empty(0, dtype=np.intp)
        if near is not None and sharing.rule == "total":
            working = np.flatnonzero(self.usage(near) > _BINDING)
        for solves in itertools.count():
            usage = self.usage(sides)
            broken = np.flatnonzero(usage > 1 + _MET)
            if not len(broken := np.setdiff1d(broken, working) if solves else broken):
                break
            deadline.remaining()
            # Rows that the same units load are nearly copies, so each unit's own worst row is taken too.
            own = np.unique(broken[self[broken].steepest()[0]])
            added = max(_ADDED, len(working))
            worst = [rows[np.argsort(-usage[rows], kind="stable")[:added]] for rows in (broken, own)]
            if self.to_columns is not None:  # a town's most used rows may all be of one street
                worst = [worst[0][:_ADDED], own]
            if solves or not len(working):
                working = np.union1d(working, np.concatenate(worst))
            cuts = replace(self[working], rows=self.rows[working].astype(float))
            if sharing.rule == "total":
                sides = _greatest_within(cuts, sharing, engine, deadline)
            else:
                sides = _greatest_product(cuts, sharing)
        return sides

    def steepest(self, factors: Vector | None = None) -> tuple[Indices, Vector]:
        """For each side, the row with the greatest slope in it, and that slope. ``factors`` scale the rows first."""
        if self.to_columns is None:
            rows = self.rows if factors is None else self.rows * factors[:, None]
            return rows.argmax(axis=0), rows.max(axis=0)
        row, slope = _greatest_in_columns(self.rows, np.ones(len(self.key)) if factors is None else factors)
        column, slope = _greatest_in_columns(self.to_columns, slope)
        return row[column], slope

    def stopping(self, sides: Vector, sharing: Sharing) -> Indices:
        """For each side, the limit that it would meet first if it grew; -1 for none."""
        left = (1 - self.usage(sides)).clip(0) + 1e-3
        near = np.flatnonzero(left <= left.min(initial=np.inf) + 0.1)
        if not len(near):
            return np.full(len(sides), -1)
        cuts = self[near]
        row, pressure = cuts.steepest(1 / left[near])
        for group in (sharing.exports, ~sharing.exports) if sharing.rule == "equal" else ():
            together = cuts.usage(sharing.weights * group * (sides < sharing.room)) / left[near]
            row[group], pressure[group] = together.argmax(), together.max()
        return np.where(pressure > 0, cuts.key[row] // 2, -1)


def side_rows(slope: Matrix) -> NDArray[np.float32]:
    """From a row of slopes in the units, what each side adds at worst: the falls, and then the rises."""
    rows = np.hstack([-slope, slope], dtype=np.float32)
    return rows.clip(0, out=rows)


def worst_change(slope: Matrix, sides: Vector) -> Vector:
    """The most that each row of slopes gains within the box."""
    down, up = sides.reshape(2, -1)
    return slope.clip(0) @ up - slope.clip(max=0) @ down


def _greatest_in_columns(matrix: Sparse, factors: Vector) -> tuple[Indices, Vector]:
    """The row and the value of each column's greatest entry, with the rows scaled. SciPy's argmax loops in Python."""
    entries, row, greatest = matrix.tocoo(), np.zeros(matrix.shape[1], dtype=np.intp), np.zeros(matrix.shape[1])
    values = entries.data * factors[entries.row]
    np.maximum.at(greatest, entries.col, values)
    is_greatest = values == greatest[entries.col]
    row[entries.col[is_greatest]] = entries.row[is_greatest]
    return row, greatest


def _greatest_product(cuts: Cuts, sharing: Sharing) -> Vector:
    """Each side buys room with its weight, and each row's price follows its usage (Kelly, Maulloo and Tan, 1998)."""
    prices, priced = np.full(len(cuts.key), sharing.weights.sum() / len(cuts.key)), np.arange(len(cuts.key))
    for steps, power in ((_PRICE_STEPS, 1.0),) if cuts.to_columns is None else _PRICE_STAGES:
        sides, prices[priced] = _traded(cuts[priced], sharing, prices[priced], steps, power)
        usage = cuts.usage(sides)
        priced = np.flatnonzero(usage >= _BINDING * min(usage.max(), 1))
    return _fitted(sides, cuts, sharing.room) if usage.max() > 1 else sides


def _traded(cuts: Cuts, sharing: Sharing, prices: Vector, steps: int, power: float) -> tuple[Vector, Vector]:
    """The sides and the prices after so many steps."""
    by_column, to_sides = cuts.rows.T, None if cuts.to_columns is None else cuts.to_columns.T
    for _ in range(steps):
        cost = by_column @ prices if to_sides is None else to_sides @ (by_column @ prices)
        sides = np.minimum(sharing.room, sharing.weights / cost.clip(1e-200))
        usage = cuts.usage(sides)
        prices = (prices * (usage if power == 1 else usage**power)).clip(1e-30)
    return sides, prices


def _fitted(sides: Vector, cuts: Cuts, room: Vector) -> Vector:
    """Shrinks the sides that are not at their capacity, if that is enough, and otherwise all."""
    free = sides < room
    excess, rate = cuts.usage(sides) - 1, cuts.usage(sides * free)
    share = (excess[excess > 0] / rate[excess > 0].clip(1e-200)).max()
    return sides * (1 - share * free) if share < 0.1 else sides / (1 + excess.max())


def _greatest_within(cuts: Cuts, sharing: Sharing, engine: Engine, deadline: Deadline) -> Vector:
    scale = np.minimum(sharing.room, 1 / cuts.steepest()[1].clip(1e-200))
    model = Model().with_variables("#side", range(len(scale)), 0, sharing.room, scale=np.where(scale > 0, scale, 1))
    columns = model["#side"]
    if cuts.to_columns is not None:
        pooled = np.flatnonzero(np.diff(cuts.to_columns.indptr) > 1)
        sizes = cuts.columns(scale)[pooled]
        model = model.with_variables("#pool", range(len(pooled)), lower=0, scale=np.where(sizes > 0, sizes, 1))
        columns, order = model["#side"].combined(cuts.to_columns), np.arange(cuts.to_columns.shape[0])
        model = model.with_rows("#pools", model["#pool"].equals(columns[pooled]))
        order[pooled] = len(order) + np.arange(len(pooled))
        columns = Affine.join([columns, model["#pool"]])[order]
    # A town has thousands of rows, and few bind. The solver takes them as they break, the worst for each first column.
    # In rising order, that column is a unit of the row's own street, so each round serves all the streets.
    usage = columns.combined(cuts.rows)
    usage.matrix.sort_indices()
    model = model.with_rows("#limits", usage <= 1, lazy=cuts.to_columns is not None)
    return greatest_total(model, sharing, engine, deadline)


def greatest_total(model: Model, sharing: Sharing, engine: Engine, deadline: Deadline) -> Vector:
    """Of a model whose first variables are the sides."""
    programme, count = Programme(model, engine, deadline, ConeAccuracy()), len(sharing.room)
    programme.set_cost(np.r_[-sharing.weights, np.zeros(model.size - count)])
    sides = programme.minimise().values[:count].clip(0, sharing.room)
    return np.where(sides > sharing.room * (1 - 1e-9), sharing.room, sides)
