"""The search that lists vertices. The distance to a convex set is convex, so the worst point is one of them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.optim.model.lifting import unlifted
from dispreg.optim.model.model import Model
from dispreg.optim.projection.adcg import AdCG, Search


class VertexSearch(Search):
    """Visits each vertex that has neither passed nor been cut off, always the nearest next, to keep the solver warm."""

    name = "vertex"

    def prepared(self, model: Model) -> Model:
        return unlifted(model)

    def suspects(self, run: AdCG) -> Iterator[Vector]:
        vertices = run.polytope.vertices
        waiting = vertices[run.needs_a_solve(vertices)]
        chosen = 0
        while len(waiting):
            point, cuts = waiting[chosen], len(run.fresh)
            waiting = np.delete(waiting, chosen, axis=0)
            yield point
            for cut in run.fresh[cuts:]:
                waiting = waiting[cut.depth(waiting) <= 0]
            if len(waiting):
                chosen = int(abs(waiting - point).sum(axis=1).argmin())
