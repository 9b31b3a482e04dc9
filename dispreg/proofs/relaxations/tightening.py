"""Bound tightening: interval sweeps, then minimising and maximising over the relaxation itself."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dispreg.base.arrays import Indices, Sparse, Vector
from dispreg.data import rules
from dispreg.data.rules import Validated, field
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Cones
from dispreg.optim.model.intervals import is_contradictory
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.programme import Infeasible
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.physics.branch_flow.physics import STATES
from dispreg.proofs.relaxations.base import CONES, Context, Relaxation, contradiction
from dispreg.proofs.relaxations.branch_flow.premise import radial_feeder
from dispreg.proofs.relaxations.envelope import with_envelopes
from dispreg.proofs.relaxations.inverter_sides import with_inverter_sides
from dispreg.proofs.relaxations.obbt import tightened_lower_bounds
from dispreg.proofs.relaxations.rays import ray_box
from dispreg.proofs.relaxations.tangents import with_tangents

_COARSE = 0.2  # the relative error of the planes that replace the cones here; few planes keep the many LPs quick
_ROOM = 1e-6  # relative; a box thinner than a solver's tolerance would bind with enormous duals
_STEP = 0.002137  # of a range; bounds move in whole steps, of an odd size so that no exact bound falls on one
# A ratio P/v or Q/v that causes less than this share of the loss envelopes' error is not worth an LP.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class BoundTightening(Validated, Relaxation):
    """The cone, and a box on P, Q, l and v that holds every AC solution.

    Each of the ``rounds`` shrinks the box by linear programmes over the envelopes of the box before, and a last pass
    bounds P/v and Q/v. With no rounds, only interval sweeps are used.
    """

    kind = keyword = "tighten"
    guarantee = "outer"
    needs = frozenset({CONES})
    error_bound = 0.0

    rounds: int = field(rules.whole(0, 50), 2)

    def apply(self, model: Model, context: Context) -> Model:
        model, feeder = with_inverter_sides(context.settled(model.convexified())), radial_feeder(context)
        columns, z = worth_tightening(model, feeder), np.abs(feeder.z)
        try:
            for _ in range(self.rounds):
                model = with_columns_tightened(consistent(model), columns, context)
            for cones in model.surfaces if self.rounds else ():
                model = with_rays_tightened(consistent(model), cones, z if len(cones) == len(z) else 1.0, context)
            return with_box(consistent(model))
        except Infeasible:
            return contradiction(model)


def consistent(model: Model) -> Model:
    """The model itself. Raises Infeasible if its proven bounds cross."""
    if is_contradictory(model):
        raise Infeasible
    return model


def worth_tightening(model: Model, feeder: RadialFeeder) -> Indices:
    """The columns that get linear programmes of their own. Interval sweeps carry their bounds to all others.

    A stretch is a run of branches with the same units and generators beyond it. The columns are P and Q on the first
    branch of each stretch, and v at its last bus.
    """
    controls = (abs(feeder.unit_power) @ (feeder.dw_upper - feeder.dw_lower) > 0).astype(float)
    controls[feeder.source_bus] = 1
    beyond = np.zeros(len(controls))
    beyond[feeder.down] = feeder.below(controls)
    varies = beyond[feeder.down] > 0
    first = varies & (beyond[feeder.up] != beyond[feeder.down])
    continued = np.isin(feeder.down, feeder.up[varies & ~first])
    last = varies & ~continued
    p, q, v = (model.variables[name].columns for name in ("P", "Q", "v"))
    return np.r_[p[first], q[first], v[feeder.down[last]]]


def with_box(model: Model) -> Model:
    """The model with the proven bounds of its states as rows."""
    for name in STATES:
        block = model.variables[name]
        entries = np.flatnonzero(model.in_use[block.columns])
        states, room = model[name][entries], _ROOM * block.scale[entries]
        low, high = (ends[block.columns[entries]] for ends in model.known)
        relation = states.between(low - room, high + room)
        # The other rows nearly imply the bounds on P and Q, so these are lazy: a solver gets them only once broken.
        model = model.with_rows(
            model.free_name(f"bounds_{name}"),
            relation,
            [block.labels[entry] for entry in entries],
            dim=block.dim,
            bound_slopes=partial(_own_slopes, states),
            lazy=name in ("P", "Q"),
        )
    return model


def _own_slopes(states: Affine, _: Vector) -> tuple[Sparse, Sparse]:
    return states.matrix, states.matrix


def _coarse(model: Model) -> Model:
    return with_tangents(with_envelopes(with_box(model)), _COARSE)


def with_columns_tightened(model: Model, columns: Indices, context: Context) -> Model:
    ends = np.array(model.known)
    width = ends[1, columns] - ends[0, columns]
    steps = _STEP * np.where(np.isfinite(width), width, 0) + _ROOM * model.scale[columns]
    columns, steps = columns[width > steps], steps[width > steps]
    chosen, signs = Affine.columns(0, model.size)[columns], np.array([[1], [-1]])
    bounds = (signs * ends[:, columns]).ravel()
    bounds = tightened_lower_bounds(_coarse(model), Affine.join([chosen, -chosen]), bounds, np.tile(steps, 2), context)
    ends[:, columns] = signs * bounds.reshape(2, -1)
    return context.settled(model.knowing(None, *ends))


def with_rays_tightened(model: Model, cones: Cones, impedance: Vector | float, context: Context) -> Model:
    """Bounds on P/v and Q/v. From P - a v >= c >= 0 follows P/v >= a + c / v_max, and likewise from above."""
    low, high, _, bounded = ray_box(model, cones)
    weights = (high - low) ** 2 * impedance
    part, entries = np.nonzero(weights > _NEGLIGIBLE * weights.sum())
    flows, u = Affine.join([cones.x, cones.y])[part * len(cones) + entries], cones.u[entries]
    margins = Affine.join([flows - low[part, entries] * u, high[part, entries] * u - flows])
    steps = np.tile(_STEP * (high - low)[part, entries] + _ROOM * context.feeder.typical_mva, 2)
    gains = tightened_lower_bounds(_coarse(model), margins, np.zeros(len(steps)), steps, context).reshape(2, -1)
    gains /= u.range(*model.known)[1]
    low[part, entries] += gains[0]
    high[part, entries] -= gains[1]
    rays = np.where(bounded, low, -np.inf), np.where(bounded, high, np.inf)
    return replace(model, cones={**model.cones, cones.name: replace(cones, rays=rays)})
