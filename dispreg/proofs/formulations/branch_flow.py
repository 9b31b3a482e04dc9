"""The branch flow model of a balanced radial network: its constraint families, power flow and default proofs."""

from __future__ import annotations

from dispreg.base.errors import Fault, InputError
from dispreg.data.study import Study
from dispreg.optim.model.model import Model
from dispreg.physics.base import PowerFlow
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.physics.branch_flow.kirchhoff import with_kirchhoff_bound
from dispreg.physics.branch_flow.network_limits import CurrentLimits, PowerRatings, VoltageLimits
from dispreg.physics.branch_flow.physics import PHYSICS, STATES, variables
from dispreg.physics.branch_flow.power_flow import NewtonPowerFlow
from dispreg.physics.branch_flow.tap_changers import TapChangers
from dispreg.physics.operating_limits import Capacity, Ramping
from dispreg.physics.unit_controls import UnitControls
from dispreg.proofs.formulations.base import PowerFlowModel
from dispreg.proofs.relaxations.base import Chain, Relaxation
from dispreg.proofs.relaxations.conic import SOC
from dispreg.proofs.relaxations.envelope import LossEnvelope
from dispreg.proofs.relaxations.inner import Inner
from dispreg.proofs.relaxations.presets import PRESETS
from dispreg.proofs.relaxations.reduction.inner import ReducedInner
from dispreg.proofs.relaxations.reduction.outer import ReducedTightening
from dispreg.proofs.relaxations.tightening import BoundTightening


class BranchFlowModel(PowerFlowModel):
    """The DistFlow equations of Baran and Wu (1989) in P, Q, l and v, for a balanced radial network."""

    name = "branch_flow"
    states, squares = STATES, ("l",)
    physics = (*PHYSICS, TapChangers())
    limits = (Capacity(), Ramping(), CurrentLimits(), VoltageLimits(), PowerRatings(), UnitControls())
    outer, inner = PRESETS["tight"], Inner()
    convex, tightening = LossEnvelope(), BoundTightening(rounds=1)
    least_loss = (SOC(), BoundTightening(rounds=6) >> LossEnvelope())

    def reduced(self, relaxation: Relaxation) -> Relaxation:
        if relaxation == self.outer:
            return Chain((ReducedTightening(), *relaxation.steps[1:]))
        return ReducedInner() if relaxation == self.inner else relaxation

    def feeder(self, study: Study) -> RadialFeeder:
        network = study.operated.network
        if not network.is_balanced or network.depends_on_voltage:
            has = "powers that depend on the voltage" if network.is_balanced else "separate phases"
            problem, remedy = f"cannot describe a network with {has}", 'Leave it out, or choose "ports".'
            raise InputError(Fault(problem, remedy, study.title, "formulation", self.name))
        return RadialFeeder(study, self)

    def variables(self, feeder: RadialFeeder) -> Model:
        return variables(feeder)

    def power_flow(self, feeder: RadialFeeder) -> PowerFlow:
        return NewtonPowerFlow(feeder)

    def with_implied_bounds(self, model: Model, feeder: RadialFeeder) -> Model:
        return with_kirchhoff_bound(model, feeder)
