"""The port model as one list of named constraints."""

from __future__ import annotations

from dispreg.base.arrays import Vector
from dispreg.base.errors import Fault, InputError, listed
from dispreg.data.study import PHYSICS as BRANCH_FLOW_FAMILIES
from dispreg.data.study import Study
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.physics.base import Equations, PowerFlow
from dispreg.physics.operating_limits import Capacity, Ramping
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.implied import with_port_bounds
from dispreg.physics.ports.network_limits import Current, Rating, Voltage
from dispreg.physics.ports.physics import PHYSICS, STATES, variables
from dispreg.physics.ports.power_flow import PortPowerFlow
from dispreg.physics.unit_controls import UnitControls


class PortEquations(Equations):
    states, squares, keeps_states = STATES, ("l",), False
    physics, limits = PHYSICS, (Capacity(), Ramping(), Current(), Voltage(), Rating(), UnitControls())

    def feeder(self, study: Study) -> PortFeeder:
        if changed := [name for name in BRANCH_FLOW_FAMILIES if name in (*study.without, *study.replaced_families)]:
            problem = f"leaves out or replaces {listed(changed)}, which only the branch flow model has"
            raise InputError(Fault(problem, "Keep those families, or study a balanced radial network.", study.title))
        if study.has_tap_controls:
            problem = f"has a tap control on {listed([tap.name for tap in study.taps])}, which needs branch flows"
            raise InputError(Fault(problem, "Hold the taps, or study a balanced radial network.", study.title))
        return PortFeeder(study, self)

    def variables(self, feeder: PortFeeder) -> Model:
        return variables(feeder)

    def power_flow(self, feeder: PortFeeder) -> PowerFlow:
        return PortPowerFlow(feeder)

    def with_implied_bounds(self, model: Model, feeder: PortFeeder) -> Model:
        return feeder.factors.with_planes(with_port_bounds(model, feeder))

    def law_tangents(self, model: Model, feeder: PortFeeder, point: Vector) -> Affine:
        return feeder.factors.tangents(model, point)
