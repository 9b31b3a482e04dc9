"""An immutable optimisation model with no objective."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dispreg.base.arrays import Sparse, Vector
from dispreg.base.errors import InputError, suggest
from dispreg.optim.model.affine import Affine, Relation, stack, vector
from dispreg.optim.model.blocks import Cones, Limits, Rows, Variables


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Named blocks of variables, linear rows and cones. Every ``with_`` method returns a new model.

    ``known`` holds proven lower and upper bounds on every column, valid for each solution of the exact problem. Bound
    tightening narrows them. They are not constraints: relaxations are built from them, and the check of a dual
    certificate uses them to bound its rounding error on a column that has no bound of its own.

    Every result made from the model repeats its ``notes``. After an elimination (see elimination.py), no constraint
    uses the eliminated columns, and ``lift`` gives their values from the others.
    """

    variables: Mapping[str, Variables] = field(default_factory=dict)
    rows: Mapping[str, Rows] = field(default_factory=dict)
    cones: Mapping[str, Cones] = field(default_factory=dict)
    known: tuple[Vector, Vector] = field(default_factory=lambda: (np.empty(0), np.empty(0)))
    notes: tuple[str, ...] = ()
    lift: Affine | None = None

    @property
    def size(self) -> int:
        """The number of columns."""
        return len(self.known[0])

    def __getitem__(self, name: str) -> Affine:
        """A block of variables, as expressions."""
        if name not in self.variables:
            raise InputError(f"the model has no variables {name!r}. {suggest(name, self.variables)}")
        return Affine.columns(self.variables[name].start, len(self.variables[name]))

    def select(self, name: str, *labels: int | str) -> Affine:
        """Some variables of a block, by label. The bus 7 and the bus "7" are the same, unless the block has both."""
        block, known = self[name], self.variables[name].labels
        places: dict[int | str, int] = {str(label): place for place, label in enumerate(known)}
        places |= {label: place for place, label in enumerate(known)}
        for label in labels:
            if str(label) not in places:
                raise InputError(f"the variables {name!r} have no entry {label!r}. {suggest(label, known)}")
        return block[[places.get(label, places[str(label)]) for label in labels]]

    def lifted(self, point: Vector) -> Vector:
        """The point with the values of the eliminated columns filled in."""
        return point if self.lift is None else np.r_[self.lift.at(point), point[len(self.lift) :]]

    def lifted_cost(self, cost: Vector) -> Vector:
        """A cost on only the columns in use, which differs from ``cost`` by a constant."""
        return cost if self.lift is None else np.r_[cost[: len(self.lift)] @ self.lift.matrix, cost[len(self.lift) :]]

    @property
    def in_use(self) -> NDArray[np.bool_]:
        """For each column, whether it was not eliminated."""
        own = np.empty(0) if self.lift is None else self.lift.matrix.diagonal()
        return np.r_[own != 0, np.ones(self.size - len(own), dtype=bool)]

    def with_variables(
        self,
        name: str,
        labels: Iterable[int | str],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        dim: str | None = None,
        scale: ArrayLike = 1.0,
        integer: bool = False,
    ) -> Model:
        if name in self.variables:
            raise InputError(f"the model already has variables {name!r}. Choose another name.")
        labels = tuple(labels)
        low, high, typical = (vector(values, len(labels)) for values in (lower, upper, scale))
        block = Variables(name, dim or f"{name}_entry", labels, self.size, low, high, typical, integer)
        known = np.concatenate([self.known[0], low]), np.concatenate([self.known[1], high])
        return replace(self, variables={**self.variables, name: block}, known=known)

    def with_rows(
        self,
        name: str,
        relation: Relation,
        labels: Iterable[int | str] | None = None,
        *,
        dim: str | None = None,
        lower_limits: Limits | None = None,
        upper_limits: Limits | None = None,
        bound_slopes: Callable[[Vector], tuple[Sparse, Sparse]] | None = None,
        lazy: bool = False,
        implied: bool = False,
    ) -> Model:
        matrix, constant = relation.expression.matrix.copy(), relation.expression.constant
        matrix.eliminate_zeros()
        labels = self._new_block(name, labels, len(constant))
        if not np.isfinite(np.r_[matrix.data, constant]).all() or np.isnan(np.r_[relation.lower, relation.upper]).any():
            raise InputError(f"the rows {name!r} hold a coefficient that is not finite, or a bound that is NaN")
        sides = relation.lower - constant, relation.upper - constant
        block = Rows(
            name,
            dim or f"{name}_entry",
            labels,
            matrix,
            *sides,
            lower_limits,
            upper_limits,
            bound_slopes,
            lazy,
            implied,
        )
        return replace(self, rows={**self.rows, name: block}) if labels else self

    def with_cones(
        self,
        name: str,
        x: Affine,
        y: Affine,
        u: Affine,
        w: Affine,
        labels: Iterable[int | str] | None = None,
        *,
        kind: Literal["equation", "cone", "disc"] = "cone",
        dim: str | None = None,
        balance: ArrayLike = 1.0,
        limits: Limits | None = None,
    ) -> Model:
        labels = self._new_block(name, labels, len(x))
        typical = vector(balance, len(x))
        block = Cones(name, dim or f"{name}_entry", labels, kind, x, y, u, w, typical, limits, kind == "equation")
        return replace(self, cones={**self.cones, name: block}) if labels else self

    def with_bounds(self, name: str, lower: ArrayLike, upper: ArrayLike) -> Model:
        """The model with tighter bounds on a block of variables. A looser bound has no effect."""
        block = self.variables[name]
        block = replace(block, lower=np.maximum(block.lower, lower), upper=np.minimum(block.upper, upper))
        return replace(self, variables={**self.variables, name: block}).knowing(name, block.lower, block.upper)

    def knowing(self, name: str | None, lower: ArrayLike, upper: ArrayLike) -> Model:
        """The model with its proven bounds, ``known``, tightened for one block, or with None for all columns."""
        columns = slice(None) if name is None else self.variables[name].columns
        low, high = (ends.copy() for ends in self.known)
        low[columns], high[columns] = np.fmax(low[columns], lower), np.fmin(high[columns], upper)
        return replace(self, known=(low, high))

    def noting(self, *notes: str) -> Model:
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))

    def without(self, *names: str) -> Model:
        """The model less the named blocks of rows and cones, where it has them."""
        rows = {name: block for name, block in self.rows.items() if name not in names}
        return replace(self, rows=rows, cones={name: block for name, block in self.cones.items() if name not in names})

    def convexified(self) -> Model:
        """The second-order cone relaxation: each equation x² + y² = u w becomes an inequality."""
        cones = {name: replace(c, kind="cone") if c.kind == "equation" else c for name, c in self.cones.items()}
        return replace(self, cones=cones)

    def free_name(self, name: str) -> str:
        """A block name that is not taken: this one, or else with a number appended."""
        taken, count = {*self.variables, *self.rows, *self.cones}, 1
        while (candidate := name if count == 1 else f"{name}_{count}") in taken:
            count += 1
        return candidate

    @property
    def integers(self) -> list[Variables]:
        """The blocks of integer variables that their bounds do not fix."""
        return [block for block in self.variables.values() if block.integer and (block.lower < block.upper).any()]

    def cones_of(self, *kinds: str) -> list[Cones]:
        return [block for block in self.cones.values() if block.kind in kinds]

    @property
    def surfaces(self) -> list[Cones]:
        """The blocks of cones that every exact solution meets with equality."""
        return [block for block in self.cones.values() if block.on_surface]

    @cached_property
    def bounds(self) -> tuple[Vector, Vector]:
        """The bounds of all columns."""
        return self._joined("lower"), self._joined("upper")

    @cached_property
    def scale(self) -> Vector:
        return self._joined("scale")

    @cached_property
    def flat_rows(self) -> tuple[Sparse, Vector, Vector]:
        """All rows in block order: the matrix and its two sides."""
        blocks = self.rows.values()
        lower = np.concatenate([np.empty(0), *(block.lower for block in blocks)])
        upper = np.concatenate([np.empty(0), *(block.upper for block in blocks)])
        return stack([block.matrix for block in blocks], self.size), lower, upper

    @property
    def lazy(self) -> NDArray[np.bool_]:
        """For each of `flat_rows`, whether a solver gets it only once a solution breaks it."""
        return np.repeat([block.lazy for block in self.rows.values()], list(map(len, self.rows.values()))) > 0

    def _joined(self, attribute: str) -> Vector:
        return np.concatenate([np.empty(0), *(getattr(block, attribute) for block in self.variables.values())])

    def _new_block(self, name: str, labels: Iterable[int | str] | None, size: int) -> tuple[int | str, ...]:
        if name in self.rows or name in self.cones:
            raise InputError(f"the model already has constraints {name!r}. Choose another name.")
        labels = tuple(range(size) if labels is None else labels)
        if len(labels) != size or len(set(labels)) != size:
            raise InputError(f"the constraints {name!r} need {size} different labels")
        return labels

    def __repr__(self) -> str:
        lines = [("variables", block.name, len(block)) for block in self.variables.values()]
        lines += [("rows", block.name, len(block)) for block in self.rows.values()]
        lines += [(f"{block.kind}s", block.name, len(block)) for block in self.cones.values()]
        return "\n".join(f"{kind:<10} {name:<32} {size:>7}" for kind, name, size in lines)
