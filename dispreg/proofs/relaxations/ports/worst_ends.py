"""Rows and cones that hold wherever each variable lies within its interval, given by its half width."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.blocks import Cones, Rows, named_limit
from dispreg.optim.model.model import Model


def _half_width_of(expressions: Affine, half_width: Affine) -> Affine:
    return half_width.combined(abs(widen(expressions.matrix, len(half_width))))


def with_worst_ends(model: Model, rows: Rows, half_width: Affine) -> Model:
    centre = Affine(rows.matrix, np.zeros(len(rows)))
    away = _half_width_of(centre, half_width)
    for side, sign, bound, limits in (
        ("lower", -1, rows.lower, rows.lower_limits),
        ("upper", 1, rows.upper, rows.upper_limits),
    ):
        kept = np.flatnonzero(np.isfinite(bound))
        own = rows.name.startswith("bounds_")
        behind = None if own else [named_limit(rows, limits, entry, bound[entry]) for entry in kept.tolist()]
        relation, labels = (centre * sign + away)[kept] <= sign * bound[kept], [rows.labels[entry] for entry in kept]
        model = model.with_rows(
            model.free_name(f"{rows.name}_{side}"), relation, labels, dim=rows.dim, upper_limits=behind
        )
    return model


def with_worst_corners(model: Model, cones: Cones, half_width: Affine) -> Model:
    x, y, u, w = (_half_width_of(part, half_width) for part in cones.parts)
    signs = [(1, -1) if part.matrix.count_nonzero() else (1,) for part in (x, y)]
    for along, across in product(*signs):
        name = model.free_name(cones.name)
        corner = replace(cones, name=name, x=cones.x + along * x, y=cones.y + across * y, u=cones.u - u, w=cones.w - w)
        model = replace(model, cones={**model.cones, name: corner})
    return model
