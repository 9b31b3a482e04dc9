"""The DistFlow equations of Baran and Wu (1989). Numbers are those of the paper, arXiv 2107.00329."""

from __future__ import annotations

import numpy as np

from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.physics.base import ConstraintFamily, controls
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.physics.branch_flow.tap_changers import with_tap_variables
from dispreg.physics.branch_flow.tree import incidence
from dispreg.physics.quantities import TAP

STATES = ("P", "Q", "l", "v")  # the variables that a power flow determines


def variables(feeder: RadialFeeder) -> Model:
    """P + jQ enters a branch's impedance. ``v`` is squared voltage in p.u., ``l`` squared current in MVA² at 1 p.u."""
    mva = feeder.typical_mva
    model = (
        controls(feeder)
        .with_variables("P", feeder.branches, dim="branch", scale=mva)
        .with_variables("Q", feeder.branches, dim="branch", scale=mva)
        .with_variables("l", feeder.branches, lower=0, dim="branch", scale=mva**2)
        .with_variables("v", feeder.buses, lower=0, dim="bus")
    )
    return with_tap_variables(model, feeder)


def sending_voltage(model: Model, feeder: RadialFeeder) -> Affine:
    """Each branch's v between its ideal tap and its impedance. A tap changer's link has that of its far end."""
    bus = feeder.up.copy()
    bus[feeder.tap_link] = feeder.down[feeder.tap_link]
    return model["v"][bus] / feeder.tap**2


class Balance(ConstraintFamily):
    """Power balance, (2) and (3): what a bus receives and generates, it consumes or passes on."""

    name = "balance"

    def add_to(self, model: Model, feeder: RadialFeeder) -> Model:
        count = len(feeder.buses)
        for name, part, flow, output in (("p", np.real, "P", "p_mw"), ("q", np.imag, "Q", "q_mvar")):
            received = (model[flow] - part(feeder.z) * model["l"]).combined(incidence(feeder.down, count))
            passed_on = model[flow].combined(incidence(feeder.up, count))
            generated = model[output].combined(incidence(feeder.source_bus, count))
            deviation = model["dw_mw"].combined(part(feeder.unit_power))
            net = received + generated + deviation - passed_on - part(feeder.shunt) * model["v"]
            model = model.with_rows(f"balance_{name}", net.equals(part(feeder.demand)), feeder.buses, dim="bus")
        return model


class VoltageDrop(ConstraintFamily):
    """Ohm's law in squared magnitudes, (4): v at the far end is v - 2 (r P + x Q) + |z|² l."""

    name = "voltage_drop"

    def add_to(self, model: Model, feeder: RadialFeeder) -> Model:
        z = feeder.z
        drop = 2 * (z.real * model["P"] + z.imag * model["Q"]) - abs(z) ** 2 * model["l"]
        fixed = np.setdiff1d(np.arange(len(z)), feeder.tap_link)
        relation = model["v"][feeder.down[fixed]].equals((sending_voltage(model, feeder) - drop)[fixed])
        return model.with_rows(self.name, relation, [feeder.branches[branch] for branch in fixed], dim="branch")


class BranchFlow(ConstraintFamily):
    """Apparent power is voltage times current, (5): P² + Q² = v l. It is the one equation that is not convex."""

    name = "branch_flow"

    def add_to(self, model: Model, feeder: RadialFeeder) -> Model:
        parts = model["P"], model["Q"], sending_voltage(model, feeder), model["l"]
        return model.with_cones(
            self.name, *parts, feeder.branches, kind="equation", dim="branch", balance=feeder.typical_flow
        )


class VoltageSetpoint(ConstraintFamily):
    """Substations and voltage-controlled generators hold their bus's voltage."""

    name = "setpoint"

    def add_to(self, model: Model, feeder: RadialFeeder) -> Model:
        held = feeder.held_voltage
        position = feeder.study.network.position
        moving = {position[tap.bus]: model[TAP][[k]] for k, tap in enumerate(feeder.taps) if tap.other_bus is None}
        targets = Affine.join([moving[bus] if bus in moving else Affine.of(vm * vm) for bus, vm in held.items()])
        relation = model["v"][list(held)].equals(targets)
        return model.with_rows(self.name, relation, [feeder.buses[bus] for bus in held], dim="bus")


PHYSICS: tuple[ConstraintFamily, ...] = (Balance(), VoltageDrop(), BranchFlow(), VoltageSetpoint())
