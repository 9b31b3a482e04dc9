"""Piecewise McCormick envelopes: binaries choose a piece of each flow's range, over which the secant is closer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dispreg.base.arrays import Indices, Vector
from dispreg.data import rules
from dispreg.data.rules import Validated, field
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Cones
from dispreg.optim.model.intervals import is_contradictory
from dispreg.optim.model.model import Model
from dispreg.proofs.relaxations.base import CONES, Context, Relaxation
from dispreg.proofs.relaxations.branch_flow.premise import radial_feeder
from dispreg.proofs.relaxations.envelope import with_envelopes


@dataclass(frozen=True)
class PiecewiseEnvelope(Validated, Relaxation):
    """`LossEnvelope`, with the ranges of P and Q cut into ``pieces`` on the ``branches`` where it is loosest.

    The model gains binaries, so its region is the convex hull of a union. Doubling the pieces never enlarges it.
    """

    kind = keyword = "piecewise"
    guarantee = "outer"
    needs = frozenset({CONES})
    error_bound = 0.0

    pieces: int = field(rules.whole(1, 64), 2)
    branches: int = field(rules.whole(1, 10_000), 8)

    def apply(self, model: Model, context: Context) -> Model:
        model, impedance = with_envelopes(context.settled(model)), abs(radial_feeder(context).z)
        cones = model.cones.get("branch_flow")
        if cones is None or self.pieces == 1 or is_contradictory(model):
            return model
        ranges = np.array([part.range(*model.known) for part in cones.parts])
        bounded = np.flatnonzero(np.isfinite(ranges).all(axis=(0, 1)))
        looseness = impedance[bounded] * (np.diff(ranges[:2, :, bounded], axis=1) ** 2).sum(axis=(0, 1))
        chosen = np.sort(bounded[np.argsort(-looseness, kind="stable")[: self.branches]])
        return _with_pieces(model, cones, chosen, ranges[:, :, chosen], self.pieces)


def _with_pieces(model: Model, cones: Cones, entries: Indices, ranges: Vector, pieces: int) -> Model:
    labels = [cones.labels[entry] for entry in entries]
    model, xx = _square_bound(model, "P", cones.x[entries], ranges[0], pieces, labels)
    model, yy = _square_bound(model, "Q", cones.y[entries], ranges[1], pieces, labels)
    for corner, u_end, w_end in zip(("low", "high"), ranges[2], ranges[3], strict=True):
        product = u_end * cones.w[entries] + w_end * cones.u[entries] - u_end * w_end
        rounding = 1e-12 * (u_end * w_end + (ranges[:2] ** 2).sum(axis=(0, 1)))
        name = model.free_name(f"piecewise_{corner}")
        model = model.with_rows(name, product - xx - yy <= rounding, labels, dim=cones.dim)
    return model


def _square_bound(
    model: Model, part: str, flow: Affine, ends: Vector, pieces: int, labels: list[int | str]
) -> tuple[Model, Affine]:
    """The piecewise secant of flow², in the incremental form: a piece is filled only once those before it are full."""
    count, width = len(labels), (ends[1] - ends[0]) / pieces
    filled, full = model.free_name(f"piece_{part}"), model.free_name(f"piece_{part}_full")
    model = model.with_variables(filled, [f"{label} piece {k}" for k in range(pieces) for label in labels], 0, 1)
    model = model.with_variables(full, model.variables[filled].labels[:-count], 0, 1, integer=True)
    shares, total = model[filled], sparse.hstack([sparse.eye_array(count)] * pieces)
    model = model.with_rows(f"{filled}_flow", flow.equals(ends[0] + (shares * np.tile(width, pieces)).combined(total)))
    model = model.with_rows(f"{filled}_before", shares[:-count] >= model[full])
    model = model.with_rows(f"{filled}_after", shares[count:] <= model[full])
    rises = np.diff((ends[0] + np.arange(pieces + 1)[:, None] * width) ** 2, axis=0).ravel()
    return model, ends[0] ** 2 + (shares * rises).combined(total)
