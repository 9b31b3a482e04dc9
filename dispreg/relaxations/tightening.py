"""Bound tightening: interval sweeps, then minimising and maximising over the relaxation itself."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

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

import os

_COARSE = float(os.environ.get("COARSE", 0.1))  # the error of the tangent planes over which bounds are sought
_ATTAINED = float(
    os.environ.get("ATT", 0.01)
)  # a bound that a solution comes within this share of the range of is not sought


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
    """Flows at the ends of each stretch with no control along it, and voltages where such stretches meet.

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
    mode = os.environ.get("MODE", "fl")
    ends = {"f": first, "l": last, "fl": first | last, "a": varies}[mode]
    return np.r_[p[ends], q[ends], v[feeder.down[last]]]


def _with_box(model: Model) -> Model:
    blocks = [model.variables[name] for name in ("P", "Q", "l", "v")]
    states = Affine.join([model[block.name] for block in blocks])
    columns = np.concatenate([block.columns for block in blocks])
    labels = [f"{block.name} {label}" for block in blocks for label in block.labels]

    def slopes(_: Vector) -> tuple[Sparse, Sparse]:
        return states.matrix, states.matrix

    if is_contradictory(model):
        return model.with_rows(free_name(model, "contradiction"), Affine.of(0) >= 1)
    relation = states.between(*(ends[columns] for ends in model.known))
    return model.with_rows(free_name(model, "tightened"), relation, labels, dim="state", bound_slopes=slopes)


def _optimised(model: Model, columns: Indices, context: Context) -> Model:
    """One round. Each new bound is the one that the solver's duals prove, not the one that it reports."""
    relaxed = with_tangents(with_envelopes(_with_box(model)), _COARSE)
    programme = Programme(relaxed, context.engine, context.deadline, ConeAccuracy(relative=_COARSE))
    ends = np.array(model.known)
    width = ends[1, columns] - ends[0, columns]
    close = _ATTAINED * np.where(np.isfinite(width), width, 0) + 1e-6 * model.scale[columns]
    waiting = np.tile(width > close, (2, 1))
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
                ends[side, columns[entry]] = sign * max(optimum.bound, sign * ends[side, columns[entry]])
                gap = np.minimum(abs(optimum.values[columns] - ends[:, columns]) / close, 1e30)
                waiting &= gap > 1
    except Infeasible:
        return model.knowing(None, 1, -1)
    except TimeUp:
        pass
    if os.environ.get("V"):
        print("obbt", programme.solves, len(programme.rows), 2 * len(columns))
    return model.knowing(None, *ends)
