"""Which formulation describes a study."""

from __future__ import annotations

from typing import cast

from dispreg.data.study import Study
from dispreg.formulation.base import Feeder
from dispreg.formulations.base import PowerFlowModel
from dispreg.formulations.branch_flow import BranchFlowModel


def feeder_of(study: Study) -> Feeder:
    """The study as the arrays of its formulation."""
    return BranchFlowModel().feeder(study)


def formulation_of(feeder: Feeder) -> PowerFlowModel:
    return cast(PowerFlowModel, feeder.equations)
