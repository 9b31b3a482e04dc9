"""A radial study as arrays, with the sizes of its powers."""

from __future__ import annotations

from dispreg.data.study import Study
from dispreg.physics.base import Equations
from dispreg.physics.branch_flow.scales import find_scales
from dispreg.physics.branch_flow.tree import Tree


class RadialFeeder(Tree):
    def __init__(self, study: Study, equations: Equations) -> None:
        super().__init__(study, equations)
        self.typical_mva, self.typical_flow, self.carried_mw = find_scales(self)
