"""Relaxations by name: presets, and chains written as text. The text is parsed, never evaluated."""

from __future__ import annotations

from dispreg.base.errors import Fault, InputError, suggest, warn
from dispreg.proofs.relaxations.base import Chain, Relaxation
from dispreg.proofs.relaxations.branch_flow.lindistflow import LinDistFlow
from dispreg.proofs.relaxations.branch_flow.piecewise import PiecewiseEnvelope
from dispreg.proofs.relaxations.conic import SOC, ConvexHull
from dispreg.proofs.relaxations.envelope import LossEnvelope
from dispreg.proofs.relaxations.first_order import FirstOrder
from dispreg.proofs.relaxations.inner import Inner
from dispreg.proofs.relaxations.plugins import find_own, own_names
from dispreg.proofs.relaxations.polyhedral import Circle, Polyhedral
from dispreg.proofs.relaxations.ports.branch_flows import BranchFlows
from dispreg.proofs.relaxations.ports.envelope import TaylorEnvelope
from dispreg.proofs.relaxations.ports.inner import TaylorRestriction
from dispreg.proofs.relaxations.ports.narrowing import InputTightening
from dispreg.proofs.relaxations.step_text import StepText
from dispreg.proofs.relaxations.tangents import TangentPlanes
from dispreg.proofs.relaxations.tightening import BoundTightening

# A class that is listed here is known by its keyword, with the arguments of its constructor.
_KINDS: tuple[type[Relaxation], ...] = (
    SOC,
    ConvexHull,
    Polyhedral,
    Circle,
    LinDistFlow,
    FirstOrder,
    BoundTightening,
    LossEnvelope,
    PiecewiseEnvelope,
    TangentPlanes,
    Inner,
    InputTightening,
    TaylorEnvelope,
    TaylorRestriction,
    BranchFlows,
)
STEPS = {kind.keyword: kind for kind in _KINDS}
PRESETS = {
    "paper": ConvexHull() >> Polyhedral(k=6) >> Circle(t=4),
    "tight": BoundTightening() >> LossEnvelope() >> TangentPlanes(),
}

_LONGEST = 2000  # characters; no sensible chain comes near it


def relaxation(choice: str | Relaxation) -> Relaxation:
    """The relaxation for a preset's name or a chain such as "hull >> polyhedral(k=5)". An object passes through."""
    if isinstance(choice, Relaxation):
        return choice
    if not isinstance(choice, str) or len(choice) > _LONGEST:
        remedy = f"Give a Relaxation object, or text of at most {_LONGEST} characters."
        raise InputError(Fault("is not a relaxation", remedy, field="relaxation", value=choice))
    steps = tuple(step for part in choice.split(">>") for step in _parse(part.strip()).steps)
    return steps[0] if len(steps) == 1 else Chain(steps)


def built_in_names() -> list[str]:
    return [*PRESETS, *STEPS]


def _parse(text: str) -> Relaxation:
    step, own = StepText(text), own_names()
    found: Relaxation | type[Relaxation] | None = PRESETS.get(step.name) or STEPS.get(step.name)
    if found is None and step.name not in own:
        remedy = f"{suggest(step.name, [*own, *built_in_names()])} A command finds your own with --plugin FILE."
        raise step.refusal("is not known", remedy)
    if found is None:
        found = find_own(step.name)
    elif step.name in own:
        warn(f"{step.name} is the built-in relaxation; an installed package's own needs another name")
    if not isinstance(found, Relaxation):
        return step.built(found)
    if step.arguments:
        raise step.refusal("is a preset, which takes no arguments", f"Write it out: {found}.")
    return found
