"""The branch flow model of a balanced radial network."""

from __future__ import annotations

from dispreg.formulation.branch_flow.equations import BranchFlowEquations
from dispreg.formulations.base import PowerFlowModel
from dispreg.relaxations.conic import SOC
from dispreg.relaxations.envelope import LossEnvelope
from dispreg.relaxations.inner import Inner
from dispreg.relaxations.presets import PRESETS
from dispreg.relaxations.tightening import BoundTightening


class BranchFlowModel(BranchFlowEquations, PowerFlowModel):
    """Baran and Wu's equations in P, Q, l and v, for a balanced radial network."""

    name = "branch_flow"
    outer, inner = PRESETS["tight"], Inner()
    convex, tightening = LossEnvelope(), BoundTightening(rounds=1)
    least_loss = (SOC(), BoundTightening(rounds=6) >> LossEnvelope())
