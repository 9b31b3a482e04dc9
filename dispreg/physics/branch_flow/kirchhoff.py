"""An upper bound on each branch's current from Kirchhoff's current law, which holds with no rating."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.optim.model.intervals import propagate
from dispreg.optim.model.model import Model
from dispreg.physics.branch_flow.feeder import RadialFeeder

# Below this voltage drop at the study's typical power, a branch's losses vanish in a solver's rounding.
_NEGLIGIBLE_DROP = 1e-6


def with_kirchhoff_bound(model: Model, feeder: RadialFeeder) -> Model:
    # The voltages at a tap changer, and the output within a circle, are bounded only through other variables.
    most = _kirchhoff_bound(propagate(model, most_sweeps=2) if feeder.study.has_controls else model, feeder)
    # A very short branch gets the bound as a row. A relaxation could else sink power there with an enormous current.
    short = np.flatnonzero((abs(feeder.z) * feeder.typical_mva < _NEGLIGIBLE_DROP) & np.isfinite(most))
    labels = [feeder.branches[branch] for branch in short]
    name, relation = model.free_name("kirchhoff"), model["l"][short] <= most[short]
    return model.with_rows(name, relation, labels, dim="branch", implied=True).knowing("l", 0, most)


def _kirchhoff_bound(model: Model, feeder: RadialFeeder) -> Vector:
    """The greatest l: from the sum of the currents drawn downstream, or from Ohm's law if that gives less."""

    def bounds(name: str) -> tuple[Vector, Vector]:
        columns = model.variables[name].columns
        return model.known[0][columns], model.known[1][columns]

    def largest(name: str) -> Vector:
        return np.maximum(*np.abs(bounds(name)))

    v_low, v_high = np.sqrt(np.maximum(bounds("v"), 0))
    power = abs(feeder.demand) + abs(feeder.unit_power) @ largest("dw_mw")
    power += np.bincount(feeder.source_bus, np.hypot(largest("p_mw"), largest("q_mvar")), len(power))
    with np.errstate(divide="ignore", invalid="ignore"):
        drawn = np.where(power > 0, power / v_low, 0) + np.where(feeder.shunt != 0, abs(feeder.shunt) * v_high, 0)
        across = np.where(feeder.z != 0, (v_high[feeder.up] / feeder.tap + v_high[feeder.down]) / abs(feeder.z), np.inf)
    return np.minimum(feeder.below(drawn, 1 / feeder.least_tap), across) ** 2 * (1 + 1e-9)
