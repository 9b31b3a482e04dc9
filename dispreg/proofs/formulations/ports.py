"""The port model of any linear network."""

from __future__ import annotations

from dispreg.base.errors import Fault, InputError
from dispreg.optim.model.model import Model
from dispreg.physics.ports.equations import PortEquations
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.proofs.formulations.base import PowerFlowModel
from dispreg.proofs.relaxations.base import Chain, Relaxation
from dispreg.proofs.relaxations.branch_flow.lindistflow import LinDistFlow
from dispreg.proofs.relaxations.branch_flow.piecewise import PiecewiseEnvelope
from dispreg.proofs.relaxations.conic import SOC, ConvexHull
from dispreg.proofs.relaxations.envelope import LossEnvelope
from dispreg.proofs.relaxations.inner import Inner
from dispreg.proofs.relaxations.polyhedral import Polyhedral
from dispreg.proofs.relaxations.ports.branch_flows import BranchFlows
from dispreg.proofs.relaxations.ports.envelope import TaylorEnvelope, with_voltage_band
from dispreg.proofs.relaxations.ports.inner import TaylorRestriction
from dispreg.proofs.relaxations.ports.narrowing import InputTightening
from dispreg.proofs.relaxations.presets import PRESETS
from dispreg.proofs.relaxations.tangents import TangentPlanes
from dispreg.proofs.relaxations.tightening import BoundTightening

_RADIAL = (BoundTightening, LinDistFlow, PiecewiseEnvelope)
_CONIC = (SOC, ConvexHull, Polyhedral, LossEnvelope, TangentPlanes)


class PortModel(PortEquations, PowerFlowModel):
    """A linear circuit with s = u conj(i) at its ports, for loops, phases and loads that depend on the voltage."""

    name = "ports"
    outer, inner = InputTightening() >> TaylorEnvelope(), TaylorRestriction()
    convex, tightening = TaylorEnvelope(), InputTightening()
    least_loss, refinements = (outer,), 14

    def with_assumed_bounds(self, model: Model, feeder: PortFeeder) -> Model:
        return with_voltage_band(model, feeder)

    def adapted(self, relaxation: Relaxation) -> Relaxation:
        """Maps "tight" and "inner" to this formulation's own, and adds branch flows before a step that needs cones."""
        steps, tight = list(relaxation.steps), list(PRESETS["tight"].steps)
        if steps[: len(tight)] == tight:
            steps[: len(tight)] = self.outer.steps
        steps = [self.inner if type(step) is Inner else step for step in steps]
        if refused := [step for step in steps if isinstance(step, _RADIAL)]:
            problem = f"{refused[0]} is written for the branch flow model of a balanced radial network"
            raise InputError(Fault(problem, 'Choose "tight", or on a balanced network soc, hull or paper.'))
        first = next((k for k, step in enumerate(steps) if isinstance(step, (*_CONIC, BranchFlows))), None)
        if first is not None and not any(isinstance(step, BranchFlows | TaylorEnvelope) for step in steps):
            steps.insert(first, BranchFlows())
        return steps[0] if len(steps) == 1 else Chain(tuple(steps))
