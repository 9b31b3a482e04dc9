"""The branch flow model of a balanced radial network."""

from __future__ import annotations

from dispreg.data.study import Study
from dispreg.equations.branch_flow.equations import BranchFlowEquations
from dispreg.equations.branch_flow.feeder import RadialFeeder
from dispreg.errors import Fault, InputError
from dispreg.formulations.base import PowerFlowModel
from dispreg.relaxations.base import Chain, Relaxation
from dispreg.relaxations.conic import SOC
from dispreg.relaxations.envelope import LossEnvelope
from dispreg.relaxations.inner import Inner
from dispreg.relaxations.presets import PRESETS
from dispreg.relaxations.reduction.inner import ReducedInner
from dispreg.relaxations.reduction.outer import ReducedTightening
from dispreg.relaxations.tightening import BoundTightening


class BranchFlowModel(BranchFlowEquations, PowerFlowModel):
    """Baran and Wu's equations in P, Q, l and v, for a balanced radial network."""

    name = "branch_flow"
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
        return super().feeder(study)
