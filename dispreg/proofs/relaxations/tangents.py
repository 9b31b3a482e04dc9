"""Tangent planes fitted to each branch's range of flow."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Indices, Vector
from dispreg.data import rules
from dispreg.data.rules import Validated, field
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Cones
from dispreg.optim.model.model import Model
from dispreg.proofs.relaxations.base import CONES, DISCS, Context, Relaxation
from dispreg.proofs.relaxations.polyhedral import cos_sin
from dispreg.proofs.relaxations.rays import ray_box

_MOST_PLANES = 20_000  # for one cone; one that needs more stays a cone


@dataclass(frozen=True)
class TangentPlanes(Validated, Relaxation):
    """Each cone and rating circle as the planes that its known range needs: many where the flow varies, one where not.

    Over that range, l is underestimated by at most ``error`` times its largest value, and a squared rating is exceeded
    by at most that share. A cone whose range is unknown or too wide stays a cone.
    """

    kind = keyword = "tangents"
    guarantee = "outer"
    needs = frozenset({CONES})
    removes = frozenset({CONES, DISCS})

    error: float = field(rules.number(1e-4, 0.5), 0.01)

    @property
    def error_bound(self) -> float:
        return self.error

    def apply(self, model: Model, context: Context) -> Model:
        return with_tangents(context.settled(model), self.error)


def with_tangents(model: Model, error: float) -> Model:
    for cones in model.cones.values():
        model = _for_discs(model, cones, error) if cones.kind == "disc" else _for_cones(model, cones, error)
    return model


def _counted(counts: Indices) -> tuple[Indices, Indices]:
    """Each index repeated ``counts`` times, and the number of each repeat: [2, 1] gives [0, 0, 1] and [0, 1, 0]."""
    entries = np.repeat(np.arange(len(counts)), counts)
    return entries, np.arange(len(entries)) - (np.cumsum(counts) - counts)[entries]


def _for_cones(model: Model, cones: Cones, error: float) -> Model:
    """Tangent planes at a grid of values of (P, Q)/v, fine enough for the error halfway between them."""
    low, high, radius, bounded = ray_box(model, cones)
    u_low, u_high = cones.u.range(*model.known)
    voltage_ratio = np.where(bounded, u_low, 1) / np.where(bounded, u_high, 1)
    spacing = np.maximum(np.sqrt(2 * error * voltage_ratio) * radius, 1e-300)
    counts = np.ceil((high - low) / spacing - 1e-9).clip(1, _MOST_PLANES + 1).astype(np.intp)
    replaced = bounded & (counts[0] * counts[1] <= _MOST_PLANES)
    entries, numbers = _counted(counts[0] * counts[1] * replaced)
    cells = np.array(np.divmod(numbers, counts[1, entries]))
    a, b = low[:, entries] + (cells + 0.5) * ((high - low) / counts)[:, entries]
    labels = [f"{cones.labels[entry]} plane {number}" for entry, number in zip(entries, numbers, strict=True)]
    relation = cones.tangents(entries, a, b) <= 0
    model = model.without(cones.name).with_rows(cones.name, relation, labels, dim=f"{cones.dim}_plane", lazy=True)
    left = np.flatnonzero(~replaced)
    x, y, u, w = (part[left] for part in cones.parts)
    name, kept = f"{cones.name}_wide", [cones.labels[entry] for entry in left]
    return model.with_cones(name, x, y, u, w, kept, dim=cones.dim, balance=cones.balance[left])


def _for_discs(model: Model, discs: Cones, error: float) -> Model:
    """The sides of a circumscribed polygon, less those that the known ranges keep out of reach."""
    sides = 4 * math.ceil(math.pi / math.atan(math.sqrt(error)) / 4)
    cos, sin = cos_sin(2 * math.pi * np.arange(sides) / sides)

    def farthest(part: Affine, along: Vector) -> Vector:
        low, high = part.range(*model.known)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.maximum(np.outer(low, along), np.outer(high, along)), posinf=np.inf)

    entries, side = np.nonzero(farthest(discs.x, cos) + farthest(discs.y, sin) > discs.u.constant[:, None] * (1 - 1e-6))
    relation = cos[side] * discs.x[entries] + sin[side] * discs.y[entries] <= discs.u.constant[entries]
    labels = [f"{discs.labels[entry]} side {number}" for entry, number in zip(entries, side, strict=True)]
    limits = [discs.limits[entry] for entry in entries.tolist()] if discs.limits else None
    dim = f"{discs.dim}_side"
    return model.without(discs.name).with_rows(discs.name, relation, labels, dim=dim, upper_limits=limits, lazy=True)
