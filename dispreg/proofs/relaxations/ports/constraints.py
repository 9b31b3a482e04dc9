"""What the outer relaxation and the convex restriction share.

That is sorting a model's constraints by the variables that they hold, and writing planes back as rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Indices, Mask, Matrix
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.blocks import Cones, Rows
from dispreg.optim.model.convexity import Unprovable
from dispreg.optim.model.model import Model
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.physics import STATES, power_flow_equations
from dispreg.proofs.relaxations.base import Context
from dispreg.proofs.relaxations.ports.expansion import Expansion
from dispreg.proofs.relaxations.ports.grid import TILES, grid_of
from dispreg.proofs.relaxations.ports.inequalities import Inequalities
from dispreg.proofs.relaxations.ports.planes import Planes, planes_over_box
from dispreg.proofs.relaxations.ports.quantities import ENCLOSED
from dispreg.proofs.relaxations.ports.substitution import Substitution

_MOST_VALUES = 2e7  # of polynomials at the nodes of a grid


def port_feeder(context: Context) -> PortFeeder:
    if not isinstance(context.feeder, PortFeeder):
        raise Unprovable('this relaxation is written for the formulation "ports", and the study has another')
    return context.feeder


@dataclass(frozen=True, eq=False)
class Constraints:
    """A model's rows and cones apart from the physics. The masks are over its columns."""

    model: Model
    rows: list[Rows]
    cones: list[Cones]
    enclosed: Mask
    other_states: Mask
    supplied: Indices  # the substations' active outputs, and then their reactive ones

    @classmethod
    def of(cls, model: Model, feeder: PortFeeder) -> Constraints:
        physics = power_flow_equations(feeder)
        rows = [block for name, block in model.rows.items() if name not in physics.rows]
        cones = [block for name, block in model.cones.items() if name not in physics.cones]
        enclosed, states = np.zeros((2, model.size), dtype=bool)
        for name in STATES:
            (enclosed if name in ENCLOSED else states)[model.variables[name].columns] = True
        supplied = np.concatenate([model.variables[name].columns[: feeder.substations] for name in ("p_mw", "q_mvar")])
        return cls(model, rows, cones, enclosed, states, supplied)

    def holding(self, block: Rows | Cones, columns: Mask) -> Mask:
        """For each entry, whether it holds one of the columns."""
        matrices = [block.matrix] if isinstance(block, Rows) else [part.matrix for part in block.parts]
        return np.sum([abs(widen(matrix, self.model.size)) @ columns for matrix in matrices], axis=0) > 0

    def input_limits(self, substitution: Substitution, determined: Mask) -> Matrix:
        """The rows that depend on the inputs alone and not on the power flow, as polynomials that are at most 0."""
        found: list[Matrix] = []
        for rows in self.rows:
            has_state = self.holding(rows, determined | self.other_states)
            entries = np.flatnonzero(~has_state & (np.diff(rows.matrix.indptr) > 1))
            if len(entries):
                found += [part.polynomials[part.inputs_only] for part in substitution.of_rows(rows, entries)]
        return np.concatenate([substitution.split(Affine.of([]))[0], *found])


def some_rows(rows: Rows, entries: Indices) -> Rows:
    if len(entries) == len(rows):
        return rows
    lower, upper = (
        limits and [limits[k] for k in entries.tolist()] for limits in (rows.lower_limits, rows.upper_limits)
    )
    labels, sides = tuple(rows.labels[k] for k in entries.tolist()), (rows.lower[entries], rows.upper[entries])
    return Rows(rows.name, rows.dim, labels, rows.matrix[entries], *sides, lower, upper, None, rows.lazy, rows.implied)


def planes_for(
    found: Inequalities, inputs_only: Mask, input_limits: Matrix, expansion: Expansion, inside: bool
) -> Planes | None:
    """None if no point of the box meets the ``inputs_only`` inequalities."""
    basis = expansion.basis
    if basis.count in TILES and len(found) * (TILES[basis.count] + 1) ** basis.count <= _MOST_VALUES:
        grid = grid_of(basis)
        return (grid.planes_above if inside else grid.planes_below)(found.polynomials, inputs_only, input_limits)
    return planes_over_box(basis, found.polynomials, inputs_only, inside)


def in_columns(planes: Planes, found: Inequalities, expansion: Expansion) -> Affine:
    """Each plane with its inequality's rest, over the model's columns, which begin with dw, p and q."""
    slopes, factors = planes.slopes / expansion.half[expansion.moving], expansion.feeder.to_inputs[expansion.moving]
    along = Affine.columns(0, factors.shape[1]).combined(slopes @ factors)
    return along + (planes.offsets - slopes @ expansion.centre[expansion.moving]) + found.rest[planes.entries]


def with_planes(model: Model, excess: Affine, found: Inequalities, entries: Indices) -> Model:
    """``excess <= 0``, in one block for each block of the exact model."""
    origin = [found.origin[entry] for entry in entries.tolist()]
    names = np.array([name for name, _, _ in origin])
    for name in dict.fromkeys(names.tolist()):
        own = np.flatnonzero(names == name)
        labels = _numbered([origin[k][1] for k in own.tolist()])
        limits = [origin[k][2] for k in own.tolist()]
        name = model.free_name(f"{name}_planes")
        model = model.with_rows(name, excess[own] <= 0, labels, upper_limits=limits, lazy=len(own) > 200)
    return model


def _numbered(labels: list[int | str]) -> list[str]:
    counts: dict[int | str, int] = {}
    numbered = []
    for label in labels:
        counts[label] = counts.get(label, 0) + 1
        numbered.append(f"{label} plane {counts[label]}")
    return numbered
