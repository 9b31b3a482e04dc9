"""Chooses the outer and the inner relaxation from the user's and the formulation's defaults."""

from __future__ import annotations

from collections.abc import Iterable

from dispreg.base.errors import Fault, InputError
from dispreg.proofs.formulations.base import PowerFlowModel
from dispreg.proofs.relaxations import presets
from dispreg.proofs.relaxations.base import Relaxation

Sides = str | Relaxation | Iterable[str | Relaxation] | None


def choose_sides(formulation: PowerFlowModel, given: Sides) -> tuple[Relaxation, Relaxation]:
    """The outer and the inner relaxation. One that is given takes the place of the default with its guarantee."""
    choices = [] if given is None else given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    own: dict[str, Relaxation] = {}
    for chosen in map(presets.relaxation, choices):
        if chosen.guarantee not in ("outer", "inner"):
            remedy = "Give an outer or an inner one; `region` and `compare` take any."
            raise InputError(Fault(f"the relaxation {chosen} has no guarantee, so it proves neither side", remedy))
        if chosen.guarantee in own:
            problem = f"{own[chosen.guarantee]} and {chosen} are both {chosen.guarantee} relaxations"
            raise InputError(Fault(problem, "Give at most one for each side, or chain them with >>."))
        own[chosen.guarantee] = formulation.adapted(chosen)
    return own.get("outer", formulation.outer), own.get("inner", formulation.inner)
