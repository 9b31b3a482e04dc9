"""The limits on currents, voltages and apparent powers. Each row names the limit behind it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Limit
from dispreg.optim.model.model import Model
from dispreg.physics.base import ConstraintFamily
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.physics.named_limits import current_limit, power_rating, voltage_limit
from dispreg.physics.operating_limits import with_limits
from dispreg.physics.quantities import TAP


def _at_terminals(model: Model, feeder: RadialFeeder) -> tuple[Affine, Affine, Affine]:
    return feeder.terminals.quantities(feeder.z, model["P"], model["Q"], model["l"], model["v"])


class CurrentLimits(ConstraintFamily):
    """The current at each rated end of a branch: the paper's (9)."""

    name = "current"

    def add_to(self, model: Model, feeder: RadialFeeder) -> Model:
        ends = feeder.terminals

        def describe(entry: int, _: bool) -> Limit:
            ka = float(ends.max_ka[entry])
            slope = float(2 * ends.max_current[entry] ** 2 / ka)
            scale = float(ka * feeder.typical_mva / ends.max_current[entry])
            return replace(current_limit(ends.titles[entry], ka), slope=slope, scale=scale)

        current = _at_terminals(model, feeder)[2]
        if len(feeder.tap_link):
            # The limit is on the current at the bus, whose square is the winding's over the squared setting.
            rated = np.where(np.isfinite(ends.max_current), ends.max_current**2, 0)
            behind = (ends.bus[:, None] == feeder.tap_winding) * rated[:, None]
            current -= (model[TAP][np.arange(len(feeder.tap_link))] - 1).combined(behind)
        relation = current <= ends.max_current**2
        return with_limits(model, self.name, relation, ends.labels, "terminal", describe)


class VoltageLimits(ConstraintFamily):
    """Each bus's voltage range: the paper's (10)."""

    name = "voltage"

    def add_to(self, model: Model, feeder: RadialFeeder) -> Model:
        sides = feeder.voltage_limits

        def describe(bus: int, upper: bool) -> Limit:
            limit = voltage_limit(f"bus {feeder.buses[bus]}", sides[upper][bus], upper)
            return replace(limit, slope=2 * limit.value)

        relation = model["v"].between(np.where(sides[0] > 0, sides[0] ** 2, -np.inf), sides[1] ** 2)
        return with_limits(model, self.name, relation, feeder.buses, "bus", describe)


class PowerRatings(ConstraintFamily):
    """The apparent power at each rated end of a branch: the paper's (11)."""

    name = "rating"

    def add_to(self, model: Model, feeder: RadialFeeder) -> Model:
        ends = feeder.terminals
        rated = np.flatnonzero(np.isfinite(ends.max_mva))
        p, q, _ = _at_terminals(model, feeder)
        radius = Affine.of(ends.max_mva[rated])
        labels = [ends.labels[end] for end in rated]
        limits = [power_rating(ends.titles[end], ends.max_mva[end]) for end in rated]
        return model.with_cones(
            self.name, p[rated], q[rated], radius, radius, labels, kind="disc", dim="terminal", limits=limits
        )
