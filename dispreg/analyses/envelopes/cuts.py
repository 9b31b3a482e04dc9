"""The limits as linear rows on a box's sides. They only propose boxes, and prove nothing."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dispreg.analyses.fairness import Sharing
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Indices, Vector
from dispreg.model.model import Model
from dispreg.solvers.deadline import Deadline
from dispreg.solvers.programme import ConeAccuracy, Programme
from dispreg.solvers.registry import Engine

_ADDED = 40  # rows that join the working set at first
_BINDING = 0.99
_PRICE_STEPS = 400
_MET = 1e-4  # relative


@dataclass(frozen=True, eq=False)
class Cuts:
    """``rows @ sides <= 1``, with no negative entry.

    ``key`` is twice the limit's number, plus 1 for its second row, such as for a flow against the units' export.
    """

    key: Indices
    rows: NDArray[np.float32]

    @classmethod
    def of_slopes(cls, keys: list[Indices], slopes: list[NDArray[np.float32]]) -> Cuts:
        """From each row's slope in each unit."""
        slope = np.vstack(slopes)
        rows = np.c_[-slope, slope]
        return cls(np.concatenate(keys), rows.clip(0, out=rows))

    def updated(self, newer: Cuts) -> Cuts:
        kept = ~np.isin(self.key, newer.key)
        return Cuts(np.r_[self.key[kept], newer.key], np.vstack([self.rows[kept], newer.rows]))

    def usage(self, sides: Vector) -> Vector:
        return (self.rows @ sides.astype(self.rows.dtype)).astype(float)

    def advance(self, base: Vector, step: Vector) -> float | None:
        """The greatest share of the step, up to 1, that the rows allow from the base."""
        left, rate = 1 - self.usage(base), self.usage(step)
        return None if (left < -_MET).any() else float((left.clip(0)[rate > 0] / rate[rate > 0]).min(initial=1))

    def shared(self, sharing: Sharing, engine: Engine, deadline: Deadline, near: Vector | None = None) -> Vector:
        """The sides that the rule gives. The rows that bind at sides ``near`` them are taken first."""
        if sharing.rule == "equal":
            return np.nan_to_num(sharing.equal_sides(self.advance))
        sides = sharing.room
        working = np.empty(0, dtype=np.intp)
        if near is not None and sharing.rule == "total":
            working = np.flatnonzero(self.usage(near) > _BINDING)
        for solves in itertools.count():
            usage = self.usage(sides)
            broken = np.flatnonzero(usage > 1 + _MET)
            if not len(broken := np.setdiff1d(broken, working) if solves else broken):
                break
            # Rows that the same units load are nearly copies, so each unit's own worst row is taken too.
            own, added = np.unique(broken[self.rows[broken].argmax(axis=0)]), max(_ADDED, len(working))
            worst = [rows[np.argsort(-usage[rows], kind="stable")[:added]] for rows in (broken, own)]
            if solves or not len(working):
                working = np.union1d(working, np.concatenate(worst))
            rows = self.rows[working].astype(float)
            if sharing.rule == "total":
                sides = _greatest_within(rows, sharing, engine, deadline)
            else:
                sides = _greatest_product(rows, sharing)
        return sides

    def stopping(self, sides: Vector, sharing: Sharing) -> Indices:
        """For each side, the limit that it would meet first if it grew; -1 for none."""
        left = (1 - self.usage(sides)).clip(0) + 1e-3
        near = np.flatnonzero(left <= left.min(initial=np.inf) + 0.1)
        if not len(near):
            return np.full(len(sides), -1)
        pressure = self.rows[near] / left[near, None]
        if sharing.rule == "equal":
            for group in (sharing.exports, ~sharing.exports):
                pressure[:, group] = (pressure @ (sharing.weights * group * (sides < sharing.room)))[:, None]
        return np.where(pressure.max(axis=0) > 0, self.key[near[pressure.argmax(axis=0)]] // 2, -1)


def worst_change(slope: Matrix, sides: Vector) -> Vector:
    """The most that each row of slopes gains within the box."""
    down, up = sides.astype(slope.dtype).reshape(2, -1)
    return (slope.clip(0) @ up - slope.clip(max=0) @ down).astype(float)


def _greatest_product(rows: Matrix, sharing: Sharing) -> Vector:
    """Each side buys room with its weight, and each row's price follows its usage until the market clears."""
    prices = np.full(len(rows), sharing.weights.sum() / len(rows))
    for _ in range(_PRICE_STEPS):
        sides = np.minimum(sharing.room, sharing.weights / (prices @ rows).clip(1e-200))
        prices = (prices * (usage := rows @ sides)).clip(1e-30)
    return _fitted(sides, rows, sharing.room) if usage.max() > 1 else sides


def _fitted(sides: Vector, rows: Matrix, room: Vector) -> Vector:
    """Shrinks the sides that are not at their capacity, if that is enough, and otherwise all."""
    free = sides < room
    excess, rate = rows @ sides - 1, rows @ (sides * free)
    share = (excess[excess > 0] / rate[excess > 0].clip(1e-200)).max()
    return sides * (1 - share * free) if share < 0.1 else sides / (1 + excess.max())


def _greatest_within(rows: Matrix, sharing: Sharing, engine: Engine, deadline: Deadline) -> Vector:
    scale = np.minimum(sharing.room, 1 / rows.max(axis=0).clip(1e-200))
    model = Model().with_variables("#side", range(len(scale)), 0, sharing.room, scale=np.where(scale > 0, scale, 1))
    return greatest_total(model.with_rows("#limits", model["#side"].combined(rows) <= 1), sharing, engine, deadline)


def greatest_total(model: Model, sharing: Sharing, engine: Engine, deadline: Deadline) -> Vector:
    """Of a model whose first variables are the sides."""
    programme, count = Programme(model, engine, deadline, ConeAccuracy()), len(sharing.room)
    programme.set_cost(np.r_[-sharing.weights, np.zeros(model.size - count)])
    sides = programme.minimise().values[:count].clip(0, sharing.room)
    return np.where(sides > sharing.room * (1 - 1e-9), sharing.room, sides)
