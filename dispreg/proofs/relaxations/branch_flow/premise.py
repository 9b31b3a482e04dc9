"""The check that a relaxation written for the branch flow model is applied to one."""

from __future__ import annotations

from dispreg.optim.model.convexity import Unprovable
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.proofs.relaxations.base import Context


def radial_feeder(context: Context) -> RadialFeeder:
    if not isinstance(context.feeder, RadialFeeder):
        raise Unprovable("this relaxation is written for the branch flow model, and the study has another formulation")
    return context.feeder
