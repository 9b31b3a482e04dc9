"""Cells of the deviation space, each with its own inner and outer region."""

from __future__ import annotations

from dataclasses import dataclass, replace

from dispreg.compute.consistency import require_consistent
from dispreg.compute.job import Job
from dispreg.compute.splitting import best_wall
from dispreg.geometry.polytope import Polytope
from dispreg.model.affine import Vector
from dispreg.model.model import Model
from dispreg.projection.adcg import Ending
from dispreg.relaxations.base import Unprovable
from dispreg.results.region import Region


@dataclass(frozen=True, eq=False)
class Cell:
    """``exact`` is confined to the cell, and knows the bounds that were tightened within it."""

    exact: Model
    space: Polytope
    inner: Region
    outer: Region
    restricted: Model | None = None  # the model behind the inner region

    @property
    def gap(self) -> float:
        return self.outer.volume - self.inner.volume

    @property
    def status(self) -> Ending:
        return self.inner.status if self.outer.finished else self.outer.status


def whole(job: Job) -> Cell:
    return _enclosed(job, job.exact, job.box, job.box)


def _enclosed(job: Job, exact: Model, space: Polytope, start: Polytope) -> Cell:
    outer, relaxed = job.project(job.formulation.outer, exact, start, job.deadline.share(0.5))
    if outer.status == "interrupted":
        return Cell(exact, space, job.nothing_inside(outer.status), outer)
    if not outer.is_empty:
        exact = exact.knowing(None, *(ends[: exact.size] for ends in relaxed.known))
    try:
        inner, restricted = job.project(job.formulation.inner, exact, space, job.deadline)
    except Unprovable as refusal:
        return Cell(exact, space, job.nothing_inside("no inner side", f"No point is proven safe: {refusal}."), outer)
    require_consistent(outer.polytope.excess(inner.vertices), job.feeder.typical_mva)
    return Cell(exact, space, inner, outer, restricted)


def halves(job: Job, cell: Cell) -> list[Cell]:
    """The two cells on either side of the best wall; only one if that is unfinished."""
    normal, offset = best_wall(job.feeder, job.axes, cell.inner.polytope, cell.outer.polytope)
    lower = _half(job, cell, normal, offset, 1)
    return [lower, _half(job, cell, normal, offset, -1)] if lower.status == "converged" else [lower]


def _half(job: Job, cell: Cell, normal: Vector, offset: float, sign: int) -> Cell:
    normal, offset = sign * normal, sign * offset
    along = cell.exact["dw_mw"][job.axes].combined([normal])
    exact = cell.exact.with_rows(cell.exact.free_name("cell"), along <= offset)
    half = _enclosed(job, exact, cell.space.cut(normal, offset), cell.outer.polytope.cut(normal, offset))
    inherited = replace(cell.inner, polytope=cell.inner.polytope.cut(normal, offset))
    inner = inherited if half.inner.finished and inherited.volume > half.inner.volume else half.inner
    wall = {"normal": dict(zip(job.units, normal.tolist(), strict=True)), "offset": offset, "open": sign < 0}
    walls = [*cell.outer.provenance.get("walls", ()), wall]
    inner, outer = (replace(side, provenance={**side.provenance, "walls": walls}) for side in (inner, half.outer))
    return replace(half, inner=inner, outer=outer)
