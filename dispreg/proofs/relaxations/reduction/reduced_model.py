"""The reduced model: most branches are linearised, and their P, Q, l and v are eliminated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Box, Indices, Vector
from dispreg.optim.model.affine import row_ranges, widen
from dispreg.optim.model.blocks import Cones
from dispreg.optim.model.elimination import Definitions, Elimination, NotEliminable
from dispreg.optim.model.intervals import is_contradictory
from dispreg.optim.model.model import Model
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.physics.exact import changed_equations
from dispreg.proofs.relaxations.reduction.linearisations import Linearisations
from dispreg.proofs.relaxations.reduction.selection import Budget, chosen_linearisations

LINEARISED = "#linearised"
_LIMITS = ("voltage", "current", "kirchhoff")
_OWN = ("balance_p", "balance_q", "voltage_drop", "branch_flow", "rating", *_LIMITS)
_FEWEST = 12  # linearising fewer branches costs more time than it saves
_OF_HEADROOM = 0.1  # the share of the unused part of a current limit that the error in l may take
_NEARLY = 1e-6  # relative; a limit that the known box comes this near to may bind


def may_reduce(model: Model, feeder: RadialFeeder) -> bool:
    """The linearisations follow from the built-in equations, so the model must hold those."""
    is_built_in = [cones.name for cones in model.surfaces] == ["branch_flow"] and not changed_equations(model, feeder)
    return is_built_in and len(feeder.branches) > _FEWEST


@dataclass(frozen=True, eq=False)
class Reduction:
    """The ``kept`` branches keep their cone. The others are ``linear`` within ``box``.

    ``impedance`` sums |z| over the branches whose l follows each kept one. ``pinned`` columns are never eliminated.
    """

    feeder: RadialFeeder
    box: Box
    linear: Linearisations
    kept: Indices
    impedance: Vector
    pinned: NDArray[np.bool_]

    @classmethod
    def of(cls, model: Model, feeder: RadialFeeder, box: Box, budget: Budget) -> Self:
        """Raises NotEliminable if there are too few branches to linearise."""
        if is_contradictory(model):
            raise NotEliminable
        pinned, caps = _referred_to(model, feeder), _allowed_errors(model, budget.of_limit)
        for name in ("P", "Q", "l"):
            caps[pinned[model.variables[name].columns]] = 0
        caps[feeder.tap_link] = 0
        linear, impedance = chosen_linearisations(model, feeder, box, budget, caps)
        if len(linear.branches) < _FEWEST:
            raise NotEliminable
        kept = np.setdiff1d(np.arange(len(caps)), linear.branches)
        pinned[model.variables["v"].columns[feeder.up[kept]]] = True
        return cls(feeder, box, linear, kept, impedance[kept], pinned)

    def free(self, model: Model, name: str) -> tuple[Indices, Indices]:
        """The branches whose variable of this name is eliminated, and its entries. A branch's v is at its far end."""
        entries = self.feeder.down[self.linear.branches] if name == "v" else self.linear.branches
        goes = ~self.pinned[model.variables[name].columns[entries]]
        return self.linear.branches[goes], entries[goes]

    def definitions(self, model: Model) -> Definitions:
        """P and Q follow from the balance at their far end, v from the drop, and l from its linearisation."""
        found = {LINEARISED: (np.arange(len(self.linear.branches)), model.variables["l"].columns[self.linear.branches])}
        for name, rows in (("P", "balance_p"), ("Q", "balance_q"), ("v", "voltage_drop")):
            branches, entries = self.free(model, name)
            # A tap changer's link has no row for its drop.
            drops = branches - np.searchsorted(np.sort(self.feeder.tap_link), branches)
            found[rows] = drops if name == "v" else self.feeder.down[branches], model.variables[name].columns[entries]
        return found

    def relaxed(self, model: Model) -> tuple[Model, Elimination]:
        """An outer model for the solutions within the box, in which only the remaining columns appear."""
        cones = {**model.cones, "branch_flow": some_cones(model.cones["branch_flow"], self.kept)}
        if "rating" in cones:
            cones["rating"] = some_cones(cones["rating"], within_reach(cones["rating"], model.known))
        relaxed = replace(model, cones={name: block for name, block in cones.items() if len(block)})
        relaxed = relaxed.with_rows(LINEARISED, self.linear.expression.between(-self.linear.width, self.linear.width))
        elimination = Elimination.of(relaxed, self.definitions(relaxed))
        return elimination.applied(relaxed, _LIMITS), elimination


def some_cones(cones: Cones, entries: Indices) -> Cones:
    x, y, u, w = (part[entries] for part in cones.parts)
    labels = tuple(cones.labels[entry] for entry in entries.tolist())
    limits = cones.limits and [cones.limits[entry] for entry in entries.tolist()]
    return replace(cones, labels=labels, x=x, y=y, u=u, w=w, balance=cones.balance[entries], limits=limits, rays=None)


def within_reach(cones: Cones, box: Box) -> Indices:
    """The cones that may bind somewhere in the box. The others can be dropped."""
    x, y = (np.abs(part.range(*box)).max(axis=0) for part in (cones.x, cones.y))
    u, w = (part.range(*box)[0].clip(0) for part in (cones.u, cones.w))
    with np.errstate(invalid="ignore"):
        return np.flatnonzero(~(x * x + y * y < u * w * (1 - _NEARLY)))


def _referred_to(model: Model, feeder: RadialFeeder) -> NDArray[np.bool_]:
    """The columns that anything but the network's own equations and limits uses or bounds."""
    found, own = np.zeros(model.size, dtype=bool), {*_OWN} - {*feeder.study.replaced_families}
    matrices = [part.matrix for name, cones in model.cones.items() if name not in own for part in cones.parts]
    for matrix in (*matrices, *(rows.matrix for name, rows in model.rows.items() if name not in own)):
        found[matrix.indices] = True
    for name, least in (("P", -np.inf), ("Q", -np.inf), ("l", 0), ("v", 0)):
        block = model.variables[name]
        found[block.columns] |= np.isfinite(block.upper) | (block.lower > least)
    return found


def _allowed_errors(model: Model, share: float) -> Vector:
    """The error allowed in each l: a ``share`` of its range, or more if its current limit stays far out of reach."""
    currents, rows = model.variables["l"], model.rows.get("current")
    if rows is None:
        return np.full(len(currents), np.inf)
    headroom = rows.upper - row_ranges(rows.matrix, *model.known)[1]
    terms = widen(rows.matrix, model.size)[:, currents.columns].tocoo()
    caps, (low, high) = np.full(len(currents), np.inf), model["l"].range(*model.known)
    np.minimum.at(caps, terms.col, _OF_HEADROOM * headroom[terms.row] / abs(terms.data))
    return np.fmax(caps, share * (high - low))
