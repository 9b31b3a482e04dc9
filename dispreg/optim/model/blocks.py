"""The three kinds of block in a model. Each has one dimension, with a unique label for every entry."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from dispreg.base.arrays import Indices, Sparse, Vector
from dispreg.optim.model.affine import Affine

Labels = tuple[int | str, ...]


@dataclass(frozen=True)
class Limit:
    """The limit that a user stated, such as a bus's upper voltage, behind one side of a row.

    Easing the limit by one ``unit`` moves that side outwards by ``slope``.
    """

    name: str
    kind: str
    unit: str
    value: float
    slope: float = 1.0
    scale: float = math.inf  # in ``unit``; tolerances are relative to this where it is finer than the row's own scale
    is_lower: bool = field(default=False, compare=False)
    source: str = field(default="", compare=False)  # a generator's name, with which the limit's own begins

    def scaled(self, factor: float) -> Limit:
        """The same limit, for its row multiplied by ``factor``."""
        return replace(self, slope=self.slope * factor)


Limits = Sequence[Limit | None]


@dataclass(frozen=True, eq=False)
class Variables:
    """A block of variables, in the columns from ``start`` on. Solvers divide each by its typical size, ``scale``."""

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
    """Linear constraints, ``lower <= matrix @ x <= upper``. The matrix may have fewer columns than the model.

    A solver is given ``lazy`` rows only once a solution breaks them. ``implied`` rows are valid inequalities: they
    follow from the exact equations.

    Rows that were derived from `Model.known`, such as McCormick envelopes, have ``bound_slopes``. At a point it returns
    two matrices shaped like ``matrix``: how fast each row loosens as a column's lower bound falls, and as its upper
    bound rises. `explain` follows these back to the user's limits.

    The last block of a lifted polyhedral approximation has a ``lifting``, which describes the whole of it.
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
    """Rotated second-order cones, ``x² + y² <= u w`` with ``u, w >= 0``, entry by entry.

    The ``kind`` "equation" holds with equality and is not convex, like P² + Q² = v l of a branch. A "disc" has the
    constant radius ``u = w``, like an apparent power rating, and ``limits`` names the rating. ``on_surface`` is true
    for an equation and stays true once it is relaxed: every exact solution meets it with equality.

    ``balance`` is a typical value of ``sqrt(w / u)``, which scales u and w to the same size. ``rays`` are known lower
    and upper bounds on the ratios x / u and y / u. If ``sides`` is not 0, the cone stands for its outer approximation
    by two nested polygons with that many sides.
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
        """The tangent planes along the rays ``(x, y) = (a, b) u``, as expressions that are at most 0 on the cone."""
        return 2 * a * self.x[entries] + 2 * b * self.y[entries] - (a * a + b * b) * self.u[entries] - self.w[entries]


def norm_forms(blocks: Iterable[Cones]) -> Affine:
    """The norm forms of many blocks, each by its own balance: every ``2x``, then every ``2y``, and so on."""
    forms = [cones.norm_form(cones.balance) for cones in blocks]
    return Affine.join([Affine.of([]), *(form[part] for part in range(4) for form in forms)])


@dataclass(frozen=True, eq=False)
class Lifting:
    """A lifted polyhedral approximation of cones, after Ben-Tal and Nemirovski, with the set that it stands for.

    ``folds`` are its auxiliary variables. The ``rows`` hold for some values of these exactly where the polygonal
    ``cones`` hold.
    """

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
    """The limit behind an entry. Where a user's constraint names none, one is made from its block and label."""
    return (limits and limits[entry]) or Limit(f"{block.name} {block.labels[entry]}", "constraint", "", float(value))
