"""The three kinds of block in a model. Each has one dimension, with a unique label for every entry."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dispreg.model.affine import Affine, Indices, Sparse, Vector

Labels = tuple[int | str, ...]


@dataclass(frozen=True)
class Limit:
    """The user's limit behind one side of a row. Easing it by one ``unit`` moves that side outwards by ``slope``."""

    name: str
    kind: str
    unit: str
    value: float
    slope: float = 1.0
    scale: float = math.inf  # in ``unit``; tolerances are relative to this where it is finer than the row's own scale

    def scaled(self, factor: float) -> Limit:
        return replace(self, slope=self.slope * factor)


Limits = Sequence[Limit | None]


@dataclass(frozen=True, eq=False)
class Variables:
    """Columns ``start`` onwards. ``scale`` is their typical size, which solvers divide out."""

    name: str
    dim: str
    labels: Labels
    start: int
    lower: Vector
    upper: Vector
    scale: Vector
    integer: bool = False

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def columns(self) -> Indices:
        return np.arange(self.start, self.start + len(self))

    def freed(self) -> Variables:
        """The same columns with no bounds."""
        return replace(self, lower=np.full(len(self), -np.inf), upper=np.full(len(self), np.inf))


@dataclass(frozen=True, eq=False)
class Rows:
    """``lower <= matrix @ x <= upper``. The matrix may be narrower than the model, which can have grown since.

    Rows that were derived from known bounds have ``bound_slopes``. At a point, it gives how fast each row loosens
    as each column's lower bound falls and as its upper bound rises: two matrices shaped like ``matrix``. A solver
    is given ``lazy`` rows only once a solution breaks them. ``implied`` rows follow from the exact equations.
    The last block of a lifted form has its ``lifting``.
    """

    name: str
    dim: str
    labels: Labels
    matrix: Sparse
    lower: Vector
    upper: Vector
    lower_limits: Limits | None = None
    upper_limits: Limits | None = None
    bound_slopes: Callable[[Vector], tuple[Sparse, Sparse]] | None = None
    lazy: bool = False
    implied: bool = False
    lifting: Lifting | None = None

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True, eq=False)
class Cones:
    """``x² + y² <= u w`` with ``u, w >= 0``, entry by entry.

    An "equation" holds with equality and is not convex. A "disc" has the constant radius ``u = w``, and its
    ``limits`` move that radius. ``balance`` is a typical value of ``sqrt(w / u)``. A block that is or was an equation
    has every exact solution ``on_surface``. ``rays`` are known lower and upper bounds on the rows x / u and y / u.
    A cone with ``sides`` is widened to two nested polygons of that many, which its balance shapes.
    """

    name: str
    dim: str
    labels: Labels
    kind: Literal["equation", "cone", "disc"]
    x: Affine
    y: Affine
    u: Affine
    w: Affine
    balance: Vector
    limits: Limits | None = None
    on_surface: bool = False
    rays: tuple[Vector, Vector] | None = None
    sides: int = 0

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def parts(self) -> tuple[Affine, Affine, Affine, Affine]:
        return self.x, self.y, self.u, self.w

    def scaled_parts(self, balance: Vector | float, size: float = 1.0) -> tuple[Affine, Affine, Affine, Affine]:
        """``x, y, U, W`` of the same cones in units of ``size``, where ``U = balance u`` and ``W = w / balance``."""
        return self.x / size, self.y / size, self.u * (balance / size), self.w / (balance * size)

    def norm_form(self, balance: Vector | float) -> tuple[Affine, Affine, Affine, Affine]:
        """``2x, 2y, U - W, U + W``. On the cone, the last is at least the norm of the other three."""
        x, y, u, w = self.scaled_parts(balance)
        return x * 2, y * 2, u - w, u + w

    def tangents(self, entries: Indices, a: Vector, b: Vector) -> Affine:
        """Expressions that are at most 0 on the cone, and 0 on its ray ``(x, y) = (a, b) u``."""
        return 2 * a * self.x[entries] + 2 * b * self.y[entries] - (a * a + b * b) * self.u[entries] - self.w[entries]


def norm_forms(blocks: Iterable[Cones]) -> Affine:
    """The norm forms of many blocks, each by its own balance: every ``2x``, then every ``2y``, and so on."""
    forms = [cones.norm_form(cones.balance) for cones in blocks]
    return Affine.join([Affine.of([]), *(form[part] for part in range(4) for form in forms)])


@dataclass(frozen=True, eq=False)
class Lifting:
    """The ``rows`` hold for some values of the ``folds`` exactly where the polygonal ``cones`` do."""

    cones: Cones
    folds: tuple[Variables, ...]
    rows: tuple[Rows, ...]


def unique_labels(names: Iterable[str]) -> Labels:
    """The names, with a count appended to each repeat."""
    taken: dict[str, None] = {}
    for name in names:
        label, count = name, 1
        while label in taken:
            count += 1
            label = f"{name} ({count})"
        taken[label] = None
    return tuple(taken)


def named_limit(block: Rows | Cones, limits: Limits | None, entry: int, value: float = 0.0) -> Limit:
    """The limit behind an entry. A user's own family need not name its limits."""
    return (limits and limits[entry]) or Limit(f"{block.name} {block.labels[entry]}", "constraint", "", float(value))
