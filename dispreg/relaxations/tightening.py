"""Bound tightening: interval sweeps, then minimising and maximising over the relaxation itself."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from dispreg.data import rules
from dispreg.data.rules import Validated, field
from dispreg.formulation.feeder import Feeder
from dispreg.model.affine import Affine, Indices, Sparse, Vector
from dispreg.model.intervals import is_contradictory, settle
from dispreg.model.model import Model
from dispreg.relaxations.base import CONES, Context, Relaxation, free_name
from dispreg.relaxations.envelope import with_envelopes
from dispreg.relaxations.tangents import with_tangents
from dispreg.solvers.deadline import TimeUp
from dispreg.solvers.programme import ConeAccuracy, Infeasible, Programme, Unbounded

_COARSE = 0.2  # the error of the tangent planes over which bounds are sought
_ROOM = 1e-6  # relative; a box thinner than a solver's tolerance would bind with enormous duals
# Bounds are rounded outwards to steps of this share of their range. One that a solution has come within a step of then
# needs no solve, and the result does not depend on which solutions a solver happens to find.
_STEP = 0.002137


@dataclass(frozen=True)
class BoundTightening(Validated, Relaxation):
    """The cone, and a box on P, Q, l and v that holds every AC solution.

    Each of the ``rounds`` shrinks the box by linear programmes over the envelopes of the box before. With none, only
    interval sweeps are used.
    """

    kind = keyword = "tighten"
    guarantee = "outer"
    needs = frozenset({CONES})
    error_bound = 0.0

    rounds: int = field(rules.whole(0, 50), 2)

    def apply(self, model: Model, context: Context) -> Model:
        model = settle(model.convexified())
        columns = _worth_tightening(model, context.feeder)
        for _ in range(self.rounds):
            if is_contradictory(model):
                break
            model = settle(_optimised(model, columns, context))
        return _with_box(model)


def _worth_tightening(model: Model, feeder: Feeder) -> Indices:
    """Flows at the head of each stretch with no control along it, and voltages where such stretches meet.

    The interval sweeps carry these bounds along the stretches and into the subtrees that have no control.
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


def _with_box(model: Model) -> Model:
    if is_contradictory(model):
        return model.with_rows(free_name(model, "contradiction"), Affine.of(0) >= 1)
    for name in ("P", "Q", "l", "v"):
        block, states = model.variables[name], model[name]
        low, high = (ends[block.columns] for ends in model.known)
        relation = states.between(low - _ROOM * block.scale, high + _ROOM * block.scale)
        # The bounds on flows nearly follow from the rest, so a solver would mostly pivot on them for nothing.
        model = model.with_rows(
            free_name(model, f"bounds_{name}"),
            relation,
            block.labels,
            dim=block.dim,
            bound_slopes=partial(_own_slopes, states),
            lazy=name in ("P", "Q"),
        )
    return model


def _own_slopes(states: Affine, _: Vector) -> tuple[Sparse, Sparse]:
    return states.matrix, states.matrix


def _optimised(model: Model, columns: Indices, context: Context) -> Model:
    """One round. Each new bound is the one that the solver's duals prove, not the one that it reports."""
    relaxed = with_tangents(with_envelopes(_with_box(model)), _COARSE)
    programme = Programme(relaxed, context.engine, context.deadline, ConeAccuracy(relative=_COARSE))
    ends = np.array(model.known)
    width = ends[1, columns] - ends[0, columns]
    step = _STEP * np.where(np.isfinite(width), width, 0) + 1e-6 * model.scale[columns]
    waiting = np.tile(width > step, (2, 1))
    gap = np.zeros(waiting.shape)
    try:
        while waiting.any():
            side, entry = np.unravel_index(np.where(waiting, gap, np.inf).argmin(), waiting.shape)
            waiting[side, entry] = False
            sign, cost = 1 - 2 * side, np.zeros(relaxed.size)
            cost[columns[entry]] = sign
            programme.set_cost(cost)
            with suppress(Unbounded):
                optimum = programme.minimise()
                old, new = sign * ends[side, columns[entry]], optimum.bound
                rounded = old + max(new - old, 0) // step[entry] * step[entry] if np.isfinite(old) else new
                ends[side, columns[entry]] = sign * rounded
                gap = np.minimum(abs(optimum.values[columns] - ends[:, columns]) / step, 1e30)
                waiting &= gap > 1
    except Infeasible:
        return model.knowing(None, 1, -1)
    except TimeUp:
        pass
    return model.knowing(None, *ends)
