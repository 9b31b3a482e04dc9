"""The paper's polygons around cones, (16)-(27), after Ben-Tal and Nemirovski (2001), and around circles, (28)-(32)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.data import rules
from dispreg.data.rules import Validated, field
from dispreg.optim.model.affine import Affine, vector
from dispreg.optim.model.blocks import Cones, Lifting
from dispreg.optim.model.intervals import square_range
from dispreg.optim.model.model import Model
from dispreg.proofs.relaxations.base import CONES, DISCS, Context, Relaxation

# At these sizes the error is below a solver's tolerance.
MAX_K = 20
MAX_T = 1024


def cos_sin(angle: float | Vector) -> tuple[Vector, Vector]:
    """Cosine and sine, exactly zero at right angles."""
    return np.cos(angle).round(15).astype(float), np.sin(angle).round(15).astype(float)


@dataclass(frozen=True)
class Polyhedral(Validated, Relaxation):
    """Each cone as two lifted circumscribed 2^k-gons (Ben-Tal and Nemirovski).

    With ``scaled``, the product approximated is (a v)(l / a), where ``a`` is the branch's typical apparent power.
    Without it, ``a`` is the network's MVA base, as in the paper.
    """

    kind = keyword = "polyhedral"
    guarantee = "outer"
    needs = removes = frozenset({CONES})

    k: int = field(rules.whole(2, MAX_K), 6)
    scaled: bool = field(rules.flag, True)

    @property
    def error_bound(self) -> float:
        """Two nested polygons, each at most 1 / cos(pi / 2^k) too wide: the paper's (26) and (27)."""
        return 1 / math.cos(math.pi / 2**self.k) ** 2 - 1

    def apply(self, model: Model, context: Context) -> Model:
        for cones in model.cones_of("equation", "cone"):
            a = cones.balance if self.scaled else context.feeder.study.network.sn_mva
            before, u, w = model, cones.u * a, cones.w / a
            model, m = self._norm(model, cones, "power", cones.x, cones.y)  # (16): m = |(P, Q)|
            model, total = self._norm(model, cones, "total", (u - w) / 2, m)  # (17), (18): |((u - w) / 2, m)|
            relation = total <= (u + w) / 2  # (19): squared, this is m² <= u w
            model = model.without(cones.name).with_rows(cones.name, relation, cones.labels, dim=cones.dim)
            polygons = replace(cones, kind="cone", balance=vector(a, len(cones)), sides=2**self.k)
            model = _with_lifting(model, before, polygons)
        return model

    def _norm(self, model: Model, cones: Cones, part: str, x: Affine, y: Affine) -> tuple[Model, Affine]:
        """A linear stand-in for |(x, y)|, by k rotations that each fold y to its absolute value: (20)-(23).

        It is at least cos(pi / 2^k) |(x, y)|, and some values of the new variables make it at most |(x, y)|.
        """
        name, count = f"{cones.name}_{part}", len(cones)
        labels = [f"{label} fold {n}" for n in range(1, self.k + 1) for label in cones.labels]
        longest = np.sqrt(square_range(*x.range(*model.known))[1] + square_range(*y.range(*model.known))[1])
        dim, scale = f"{cones.dim}_fold", float(cones.balance.max())
        model = model.with_variables(name, labels, dim=dim, scale=scale).knowing(name, 0, np.tile(longest, self.k))
        folds, across = model[name], []
        for n in range(self.k):
            cos, sin = cos_sin(math.pi / 2**n)
            across.append(y * cos - x * sin)
            x, y = x * cos + y * sin, folds[n * count : (n + 1) * count]
        model = model.with_rows(f"{name}_above", folds >= Affine.join(across), labels, dim=dim)  # (21)
        model = model.with_rows(f"{name}_below", folds >= -Affine.join(across), labels, dim=dim)  # (22)
        cos, sin = cos_sin(math.pi / 2**self.k)
        return model, x * cos + y * sin


def _with_lifting(model: Model, before: Model, polygons: Cones) -> Model:
    """Records which polygons the variables and rows added since ``before`` stand for, so a solver can skip them."""
    folds = tuple(block for name, block in model.variables.items() if name not in before.variables)
    rows = tuple(block for name, block in model.rows.items() if name not in before.rows)
    last = replace(rows[-1], lifting=Lifting(polygons, folds, rows))
    return replace(model, rows={**model.rows, last.name: last})


@dataclass(frozen=True)
class Circle(Validated, Relaxation):
    """Each rating circle as ``t`` circumscribed squares, a 4t-gon."""

    kind = keyword = "circle"
    guarantee = "outer"
    needs = removes = frozenset({DISCS})

    t: int = field(rules.whole(1, MAX_T), 4)

    @property
    def error_bound(self) -> float:
        return 1 / math.cos(math.pi / (4 * self.t)) - 1

    def apply(self, model: Model, context: Context) -> Model:
        for discs in model.cones_of("disc"):
            entries, sides = np.divmod(np.arange(len(discs) * 2 * self.t), 2 * self.t)
            cos, sin = cos_sin(sides * math.pi / (2 * self.t))
            radius = discs.u.constant[entries]
            relation = (cos * discs.x[entries] + sin * discs.y[entries]).between(-radius, radius)
            labels = [f"{discs.labels[entry]} side {side}" for entry, side in zip(entries, sides, strict=True)]
            limits = [discs.limits[entry] for entry in entries] if discs.limits else None
            dim = f"{discs.dim}_side"
            model = model.without(discs.name).with_rows(
                discs.name, relation, labels, dim=dim, lower_limits=limits, upper_limits=limits, lazy=True
            )
        return model
