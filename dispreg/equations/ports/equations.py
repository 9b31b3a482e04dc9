"""The port model as one list of named constraints."""

from __future__ import annotations

from dispreg.data.study import PHYSICS as BRANCH_FLOW_FAMILIES
from dispreg.data.study import Study
from dispreg.equations.base import Equations, PowerFlow
from dispreg.equations.operating_limits import Capacity, Ramping
from dispreg.equations.ports.feeder import PortFeeder
from dispreg.equations.ports.implied import with_port_bounds
from dispreg.equations.ports.network_limits import Current, Rating, Voltage
from dispreg.equations.ports.physics import PHYSICS, STATES, variables
from dispreg.equations.ports.power_flow import PortPowerFlow
from dispreg.equations.unit_controls import UnitControls
from dispreg.errors import Fault, InputError, listed
from dispreg.model.affine import Affine, Vector
from dispreg.model.model import Model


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
