"""The check that a relaxation written for the branch flow model is applied to one."""

from __future__ import annotations

from dispreg.equations.branch_flow.feeder import RadialFeeder
from dispreg.relaxations.base import Context, Unprovable


def radial_feeder(context: Context) -> RadialFeeder:
    if not isinstance(context.feeder, RadialFeeder):
        raise Unprovable("this relaxation is written for the branch flow model, and the study has another formulation")
    return context.feeder
