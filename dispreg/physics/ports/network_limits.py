"""The limits on each phase's voltage and on each conductor. Each row names the limit behind it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Limit
from dispreg.optim.model.model import Model
from dispreg.physics.base import ConstraintFamily
from dispreg.physics.operating_limits import with_limits
from dispreg.physics.ports.feeder import PortFeeder


class Current(ConstraintFamily):
    name = "current"

    def add_to(self, model: Model, feeder: PortFeeder) -> Model:
        conductors = feeder.circuit.conductors
        most = conductors.max_current[feeder.rated]

        def describe(entry: int, _: bool) -> Limit:
            limit = conductors.current_limit(feeder.rated[entry])
            ka = limit.value
            slope, scale = float(2 * most[entry] ** 2 / ka), float(ka * feeder.typical_mva / most[entry])
            return replace(limit, slope=slope, scale=scale)

        return with_limits(model, self.name, model["l"] <= most**2, model.variables["l"].labels, "terminal", describe)


class Voltage(ConstraintFamily):
    name = "voltage"

    def add_to(self, model: Model, feeder: PortFeeder) -> Model:
        voltages = feeder.circuit.voltages

        def describe(entry: int, upper: bool) -> Limit:
            limit = voltages.upper_limit(entry) if upper else voltages.lower_limit(entry)
            return replace(limit, slope=2 * limit.value)

        relation = model["v"].between(np.where(voltages.lower > 0, voltages.lower**2, -np.inf), voltages.upper**2)
        return with_limits(model, self.name, relation, model.variables["v"].labels, "bus", describe)


class Rating(ConstraintFamily):
    name = "rating"

    def add_to(self, model: Model, feeder: PortFeeder) -> Model:
        conductors, ends = feeder.circuit.conductors, feeder.power_rated
        radius, block = Affine.of(conductors.max_mva[ends]), model.variables["P"]
        limits = [conductors.rating(end) for end in ends]
        parts = model["P"], model["Q"], radius, radius
        return model.with_cones(self.name, *parts, block.labels, kind="disc", dim=block.dim, limits=limits)
