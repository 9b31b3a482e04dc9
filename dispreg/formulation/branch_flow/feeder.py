"""A radial study as arrays, with the sizes of its powers."""

from __future__ import annotations

from dispreg.data.study import Study
from dispreg.formulation.branch_flow.scales import find_scales
from dispreg.formulation.branch_flow.tree import Tree


class Feeder(Tree):
    def __init__(self, study: Study) -> None:
        super().__init__(study)
        scales = find_scales(self)
        self.typical_mva, self.typical_flow, self.carried_mw = (
            scales.typical_mva,
            scales.typical_flow,
            scales.carried_mw,
        )
