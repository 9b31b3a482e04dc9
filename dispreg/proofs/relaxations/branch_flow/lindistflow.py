"""The lossless linear model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.proofs.relaxations.base import CONES, Context, Relaxation
from dispreg.proofs.relaxations.branch_flow.premise import radial_feeder


@dataclass(frozen=True)
class LinDistFlow(Relaxation):
    """Baran and Wu's simplified DistFlow (1989), with no losses: l = 0. It is neither inner nor outer.

    A current limit becomes a limit on the power at 1 p.u. voltage.
    """

    keyword = "lindistflow"
    needs = removes = frozenset({CONES})

    def apply(self, model: Model, context: Context) -> Model:
        for cones in model.surfaces:
            model = model.without(cones.name).with_rows(cones.name, cones.w.equals(0), cones.labels, dim=cones.dim)
        rows = model.rows.get("current")
        if rows is None or rows.dim != "terminal" or not rows.upper_limits:
            return model
        feeder = radial_feeder(context)
        ends, z = feeder.terminals, feeder.z
        rated = np.flatnonzero(np.isfinite(ends.max_current))
        p, q, _ = ends.quantities(z, model["P"], model["Q"], model["l"], model["v"])
        radius = ends.max_current[rated]
        limits = [limit and limit.scaled(0.5 / size) for limit, size in zip(rows.upper_limits, radius, strict=True)]
        parts = p[rated], q[rated], Affine.of(radius), Affine.of(radius)
        return model.without("current").with_cones(
            "current", *parts, rows.labels, kind="disc", dim=rows.dim, limits=limits
        )
