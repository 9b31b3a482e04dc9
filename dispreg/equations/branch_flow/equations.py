"""The branch flow (DistFlow) model of Baran and Wu (1989), as one list of named constraint families."""

from __future__ import annotations

from dispreg.data.study import Study
from dispreg.equations.base import Equations, PowerFlow
from dispreg.equations.branch_flow.feeder import RadialFeeder
from dispreg.equations.branch_flow.kirchhoff import with_kirchhoff_bound
from dispreg.equations.branch_flow.network_limits import CurrentLimits, PowerRatings, VoltageLimits
from dispreg.equations.branch_flow.physics import PHYSICS, STATES, variables
from dispreg.equations.branch_flow.power_flow import NewtonPowerFlow
from dispreg.equations.branch_flow.tap_changers import TapChangers
from dispreg.equations.operating_limits import Capacity, Ramping
from dispreg.equations.unit_controls import UnitControls
from dispreg.model.model import Model


class BranchFlowEquations(Equations):
    states, squares = STATES, ("l",)
    physics = (*PHYSICS, TapChangers())
    limits = (Capacity(), Ramping(), CurrentLimits(), VoltageLimits(), PowerRatings(), UnitControls())

    def feeder(self, study: Study) -> RadialFeeder:
        return RadialFeeder(study, self)

    def variables(self, feeder: RadialFeeder) -> Model:
        return variables(feeder)

    def power_flow(self, feeder: RadialFeeder) -> PowerFlow:
        return NewtonPowerFlow(feeder)

    def with_implied_bounds(self, model: Model, feeder: RadialFeeder) -> Model:
        return with_kirchhoff_bound(model, feeder)
