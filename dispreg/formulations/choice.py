"""Which formulation describes a study."""

from __future__ import annotations

from typing import cast

from dispreg.data.study import Study
from dispreg.equations.base import Feeder
from dispreg.formulations.base import PowerFlowModel
from dispreg.formulations.branch_flow import BranchFlowModel
from dispreg.formulations.ports import PortModel

_BY_NAME = {model.name: model for model in (BranchFlowModel(), PortModel())}


def feeder_of(study: Study) -> Feeder:
    """The study as the arrays of its formulation."""
    chosen = study.formulation or ("branch_flow" if study.operated.network.suits_branch_flows else "ports")
    return (_BY_NAME[chosen] if isinstance(chosen, str) else chosen).feeder(study)


def formulation_of(feeder: Feeder) -> PowerFlowModel:
    return cast(PowerFlowModel, feeder.equations)
