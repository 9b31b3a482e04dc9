"""Gaussian elimination: solving some rows for some columns, and substituting the result into the other rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from dispreg.base.arrays import Indices, Sparse, Vector
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.blocks import Cones, Rows
from dispreg.optim.model.model import Model

# For a block of rows: some of its entries, and the column that each is solved for.
Definitions = Mapping[str, tuple[Indices, Indices]]

LAZY_PART = "#lazy "  # prefix for the name of a block that holds another's lazy rows

_ROUNDING = 1e-14  # relative; about fifty times the precision of a float
_SOLVED = 1e-11  # the residual allowed, as a share of a row's size: a thousandth of a certified point's tolerance
_FARTHEST = 1e6  # times its scale: how large an unbounded column is taken to be, as in the dual certificates
_MOST_ENTRIES = 2e7  # of the dense solution, which then takes 160 MB


class NotEliminable(Exception):
    """The rows do not determine the columns well enough, or the result would be too dense."""


@dataclass(frozen=True, eq=False)
class Elimination:
    """``lift`` expresses every column in those that remain. At any solution it is off by at most ``error``.

    ``eliminated`` marks the columns that were solved for, and ``defining`` the rows of `Model.flat_rows` that were
    solved.
    """

    lift: Affine
    error: Vector
    eliminated: NDArray[np.bool_]
    defining: NDArray[np.bool_]

    @classmethod
    def of(cls, model: Model, definitions: Definitions, exactly: bool = False) -> Elimination:
        """Solves each defining row at the middle of its two sides. Their distance and rounding make up the error.

        With ``exactly``, the rows must be equations that are solved to within rounding, and the error is taken as 0.
        """
        matrix, lower, upper = model.flat_rows
        starts = dict(zip(model.rows, np.cumsum([0, *map(len, model.rows.values())]), strict=False))
        rows = np.concatenate([starts[name] + entries for name, (entries, _) in definitions.items()])
        columns = np.concatenate([columns for _, columns in definitions.values()])
        eliminated, defining = np.zeros(model.size, dtype=bool), np.zeros(len(lower), dtype=bool)
        eliminated[columns] = defining[rows] = True
        system = matrix[rows].tocsc()
        used = np.flatnonzero((np.diff(system.indptr) > 0) & ~eliminated)
        if len(columns) * len(used) > _MOST_ENTRIES:
            raise NotEliminable
        own, given = system[:, columns], np.c_[-system[:, used].toarray(), (lower + upper)[rows] / 2]
        solved = _solve(own, given)
        missed = abs(own @ solved - given) + _ROUNDING * (abs(own) @ abs(solved) + abs(given))
        error = np.zeros(model.size)
        if not exactly:
            size = np.minimum(np.abs(model.known).max(axis=0), _FARTHEST * model.scale)
            error[columns] = _error(
                own, (upper - lower)[rows] / 2 + missed @ np.r_[size[used], 1], model.scale[columns]
            )
        elif not (missed @ np.r_[model.scale[used], 1] <= _SOLVED * (abs(system) @ model.scale)).all():
            raise NotEliminable
        left, (row, column) = np.flatnonzero(~eliminated), np.nonzero(solved[:, :-1])
        entries = np.r_[np.ones(len(left)), solved[row, column]], (np.r_[left, columns[row]], np.r_[left, used[column]])
        constant = np.zeros(model.size)
        constant[columns] = solved[:, -1]
        return cls(Affine(sparse.csr_array(entries, shape=(model.size,) * 2), constant), error, eliminated, defining)

    def substituted(self, expression: Affine) -> tuple[Affine, Vector]:
        """The expression in the remaining columns, and a bound on its error."""
        matrix = widen(expression.matrix, len(self.error))
        product = matrix @ self.lift.matrix
        product.sort_indices()
        return Affine(product, matrix @ self.lift.constant + expression.constant), abs(matrix) @ self.error

    def applied(self, model: Model, lazy: Collection[str]) -> Model:
        """The model with the elimination substituted in, and its rows widened by the error.

        Eliminated columns stay in the model, unused, so that no other column changes its position. In the blocks named
        in ``lazy``, the rows that used an eliminated column become lazy, since they are now dense. Raises NotEliminable
        if the error reaches a cone that is not a disc.
        """
        matrix, lower, upper = model.flat_rows
        whole, error = self.substituted(Affine(matrix, np.zeros(len(lower))))
        lower, upper = lower - whole.constant - error, upper - whole.constant + error
        touched, rows, start = abs(matrix) @ self.eliminated > 0, {}, 0
        for block in model.rows.values():
            span = slice(start, start := start + len(block))
            left, late = ~self.defining[span], touched[span] & (block.name in lazy)
            if left.all() and not touched[span].any():
                rows[block.name] = block
                continue
            for name, chosen, is_lazy in ((block.name, ~late, block.lazy), (LAZY_PART + block.name, late, True)):
                if len(entries := np.flatnonzero(left & chosen)):
                    flat = entries + span.start
                    new = {"matrix": whole.matrix[flat], "lower": lower[flat], "upper": upper[flat], "lazy": is_lazy}
                    rows[name] = replace(_labelled_subset(block, entries), name=name, **new)
        cones = {name: self._in_cones(cones) for name, cones in model.cones.items()}
        return replace(model, rows=rows, cones=cones, lift=self.lift)

    def _in_cones(self, cones: Cones) -> Cones:
        if not any(self.eliminated[part.matrix.indices].any() for part in cones.parts):
            return cones
        (x, x_error), (y, y_error), (u, u_error), (w, w_error) = map(self.substituted, cones.parts)
        error = np.hypot(x_error, y_error)
        if u_error.any() or w_error.any() or (cones.kind != "disc" and error.any()):
            raise NotEliminable
        return replace(cones, x=x, y=y, u=u + error, w=w + error)


def _labelled_subset(block: Rows, entries: Indices) -> Rows:
    """The block with only these entries' labels and limits. The caller replaces its matrix and sides."""
    labels, lower, upper = (
        values and tuple(values[entry] for entry in entries.tolist())
        for values in (block.labels, block.lower_limits, block.upper_limits)
    )
    return replace(block, labels=labels, lower_limits=lower, upper_limits=upper, bound_slopes=None)  # type: ignore[arg-type]


def _solve(matrix: Sparse, given: Vector) -> Vector:
    try:
        return splu(matrix, diag_pivot_thresh=0.0).solve(given)
    except RuntimeError:
        raise NotEliminable from None


def _error(own: Sparse, slack: Vector, scale: Vector) -> Vector:
    """A bound on every |x| with |own @ x| <= slack.

    Let C be the comparison matrix of ``own``: its absolute values, negated off the diagonal. Then C |x| <= slack. If
    some e > 0 has C e > slack, C is an M-matrix, whose inverse is nonnegative, and so |x| <= e.
    """
    diagonal = abs(own.diagonal())
    comparison = (sparse.diags_array(2 * diagonal) - abs(own)).tocsc()
    bound = _solve(comparison, slack * (1 + 1e-6) + 1e-13 * diagonal * scale)
    bound += _solve(comparison, 10 * _ROUNDING * diagonal * bound)
    if not ((bound > 0) & (comparison @ bound - _ROUNDING * diagonal * bound > slack)).all():
        raise NotEliminable
    return bound
