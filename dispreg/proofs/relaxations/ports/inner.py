"""The inner approximation: a convex restriction, and the search for the box of inputs over which it proves most."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Box
from dispreg.base.errors import SolverError
from dispreg.data import rules
from dispreg.data.rules import Validated, field
from dispreg.optim.model.convexity import Unprovable, require_convex
from dispreg.optim.model.intervals import is_contradictory
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.programme import INSIDE, Infeasible, Programme
from dispreg.physics.exact import changed_equations
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.proofs.relaxations.base import CONES, DISCS, Context, Relaxation, contradiction
from dispreg.proofs.relaxations.ports.constraints import port_feeder
from dispreg.proofs.relaxations.ports.envelope import MAX_ORDER, input_bounds
from dispreg.proofs.relaxations.ports.expansion import expand
from dispreg.proofs.relaxations.ports.narrowing import InputTightening
from dispreg.proofs.relaxations.ports.remainder import Remainder
from dispreg.proofs.relaxations.ports.restriction import Restrictions

_SHRINK = 0.7  # each step scales the box by this
_MOST_STEPS = 16  # the box is then 0.3% as wide as at first
_SMALL_ERROR = 2e-4  # p.u.; with no larger voltage error, and a fine grid, a smaller box gains nothing
_FINE_GRID = 4  # up to this many inputs, the grid has at least 8 tiles along each
_TRIAL_ORDER = 4  # of the polynomial that only tests whether a box is small enough for a proof
_FEW_UNITS = 5  # each unit's width costs two LPs, so with more units only their total injection is measured
_GAIN = 2e-3  # a smaller box is taken only if it widens the region by 0.2%


@dataclass(frozen=True)
class TaylorRestriction(Validated, Relaxation):
    """The restriction whose projection is a safe region. It assumes nothing, and stands alone, not in a chain."""

    kind = keyword = "taylor_inner"
    guarantee = "inner"
    needs = removes = frozenset({CONES, DISCS})

    order: int = field(rules.whole(1, MAX_ORDER), 5)

    def apply(self, model: Model, context: Context) -> Model:
        return self._restrict(model, context, boxed=False)

    def apply_to_boxes(self, model: Model, context: Context) -> Model:
        return self._restrict(model, context, boxed=True)

    def _restrict(self, exact: Model, context: Context, boxed: bool) -> Model:
        """A smaller box has a smaller Taylor error, so it is shrunk towards the forecast while the region grows."""
        feeder = port_feeder(context)
        if changed_equations(exact, feeder):
            raise Unprovable("inner is proven for the built-in power flow equations only, and this study changes them")
        require_convex(exact)
        restrictions, narrowed = Restrictions(exact, feeder, boxed), InputTightening().proposed(exact, context)
        if is_contradictory(narrowed):
            return contradiction(Model(exact.variables, known=exact.known, notes=narrowed.notes))
        box = input_bounds(narrowed, feeder)
        found, thin = restrictions.over(box, self.order), 1e-6 * feeder.typical_mva
        if found and found[1] <= _SMALL_ERROR and np.count_nonzero(box[1] - box[0] > thin) <= _FINE_GRID and not boxed:
            return found[0]
        best, most = found and found[0], _log_size(found[0], context, boxed) if found else -math.inf
        anchor, of_units = _forecast_inputs(feeder, box), (feeder.to_inputs[:, : len(feeder.units)] != 0).any(axis=1)
        shrink_factors = [np.full(len(anchor), _SHRINK), *([] if of_units.all() else [np.where(of_units, 1, _SHRINK)])]
        for _ in range(_MOST_STEPS):
            context.deadline.remaining()
            anchor = anchor.clip(*box)
            smaller = [
                (anchor + factor * (box[0] - anchor), anchor + factor * (box[1] - anchor)) for factor in shrink_factors
            ]
            box, before = smaller[0], most
            if most == -math.inf and not boxed and (narrower := _narrowed_within(exact, context, box)):
                smaller[0] = box = narrower
            for candidate in smaller:
                if found := restrictions.over(candidate, self.order):
                    log_size = _log_size(found[0], context, boxed)
                    if log_size > most + _GAIN:
                        box, best, most = candidate, found[0], log_size
                    best = best or found[0]
            if most == before > -math.inf:
                break
        if best is None:
            raise Unprovable("the flows are too large against the impedances for the proof that a power flow exists")
        return best


def _narrowed_within(exact: Model, context: Context, box: Box) -> Box | None:
    """Bound tightening, once the box is small enough for the polynomial that it needs. None if that fails."""
    feeder = port_feeder(context)
    expansion = expand(feeder, box, _TRIAL_ORDER)
    if expansion is None or Remainder(expansion).of_some() is None:
        return None
    narrowed = InputTightening().proposed(exact.knowing("input", *box), context)
    return None if is_contradictory(narrowed) else input_bounds(narrowed, feeder)


def _forecast_inputs(feeder: PortFeeder, box: Box) -> np.ndarray:
    """The inputs of the power flow at the forecast, or the nearest in the box."""
    flow = feeder.equations.power_flow(feeder)
    start = flow.scheduled()
    solved = flow.solve(start)
    return np.clip(feeder.to_inputs @ (start if solved is None else solved)[: feeder.to_inputs.shape[1]], *box)


def _log_size(model: Model, context: Context, boxed: bool) -> float:
    """The mean logarithm of the region's widths along a few directions, or -inf if it is empty. It only ranks boxes."""
    units, count = model.variables["dw_mw"], len(context.feeder.units)
    sizes = np.where(units.upper > units.lower, context.feeder.carried_mw, 0)
    try:
        if boxed:
            model = model.with_variables("#share", [0], 0, 1)
            model = model.with_rows("#share", model["spread_dw_mw"] >= model["#share"][[0] * count] * sizes)
            costs = -np.eye(1, model.size, model.size - 1)
        else:
            along = np.r_[
                np.eye(count)[sizes > 0] if count <= _FEW_UNITS else np.empty((0, count)), [context.feeder.injection]
            ]
            costs = np.zeros((2 * len(along), model.size))
            costs[:, units.columns] = np.r_[along, -along]
        programme, least = Programme(model, context.engine, context.deadline, INSIDE), []
        for cost in costs:
            programme.set_cost(cost)
            least.append(programme.minimise().objective)
    except (Infeasible, SolverError):
        return -math.inf
    widths = -np.reshape(least, (1 if boxed else 2, -1)).sum(axis=0)
    return float(np.log(widths.clip(1e-12)).mean())
