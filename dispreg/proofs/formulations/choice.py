"""Which formulation describes a study."""

from __future__ import annotations

from functools import cache
from typing import cast

from dispreg.base.registry import FORMULATIONS
from dispreg.data.study import Study
from dispreg.physics.base import Feeder
from dispreg.proofs.formulations.base import PowerFlowModel


def feeder_of(study: Study) -> Feeder:
    """The study as arrays, in the formulation that it names; by default branch flow where that can describe it."""
    chosen = study.formulation or ("branch_flow" if study.operated.network.suits_branch_flows else "ports")
    return (_named(chosen) if isinstance(chosen, str) else chosen).feeder(study)


def formulation_of(feeder: Feeder) -> PowerFlowModel:
    return cast(PowerFlowModel, feeder.equations)


@cache
def _named(name: str) -> PowerFlowModel:
    kind = FORMULATIONS.load(name)
    if not (isinstance(kind, type) and issubclass(kind, PowerFlowModel)):
        raise FORMULATIONS.refusal(name, "is not a subclass of PowerFlowModel")
    return kind()
