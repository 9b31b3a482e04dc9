"""Cells of the space of the axes, each with its own inner and outer region."""

from __future__ import annotations

import copy
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from dispreg.compute.consistency import require_consistent
from dispreg.compute.cores import cores_for
from dispreg.compute.forks import in_order
from dispreg.compute.inner_side import inner_side
from dispreg.compute.job import Job
from dispreg.compute.splitting import best_wall
from dispreg.geometry.polytope import Polytope
from dispreg.model.affine import Affine, Vector
from dispreg.model.model import Model
from dispreg.projection.adcg import Ending
from dispreg.relaxations.base import Relaxation, Unprovable
from dispreg.results.region import Region
from dispreg.results.union import RegionUnion, united

Wall = tuple[Vector, float]  # normal @ x <= offset

_OVERLAP = 0.15  # of a cell's width


@dataclass(frozen=True, eq=False)
class Cell:
    """``known`` is the box that was tightened within the cell, and ``restricted`` the model behind an empty inner side.

    ``assumed`` has the notes on what that box rests on.
    """

    walls: tuple[Wall, ...]
    known: tuple[Vector, Vector]
    inner: Region | RegionUnion
    outer: Region
    restricted: Model | None = None
    assumed: tuple[str, ...] = ()

    @property
    def gap(self) -> float:
        return self.outer.volume - self.inner.volume

    @property
    def status(self) -> Ending:
        return self.inner.status if self.outer.finished else self.outer.status


class Cells:
    def __init__(self, job: Job, outer: Relaxation, inner: Relaxation) -> None:
        self._job, self._outer, self._inner = job, outer, inner

    def whole(self) -> Cell:
        return self._enclosed((), self._job.exact.known, self._job.box)

    def halves(self, cell: Cell) -> list[Cell]:
        """The two cells on either side of the best wall; only one if that is unfinished."""
        factors, impedance = self._job.feeder.flow_factors()
        inner = [part.polytope for part in cell.inner.parts]
        normal, offset = best_wall(self._job.axes.deviation_factors(factors), impedance, inner, cell.outer.polytope)
        job = copy.copy(self._job)
        cores = cores_for(job.engine, job.formulation, job.feeder, self._outer, self._inner)

        def upper_half() -> tuple[Cell, list[str]]:
            lines: list[str] = []  # from another process, they are reported once it is done
            job.progress = lines.append if cores > 1 else job.progress
            return Cells(job, self._outer, self._inner)._half(cell, -normal, -offset, is_open=True), lines

        tasks = [lambda: (self._half(cell, normal, offset, is_open=False), []), upper_half]
        halves = []
        with closing(in_order(tasks, cores, shared=[job.feeder.study, job.feeder])) as results:
            for half, lines in results:
                for line in lines:
                    self._job.report(line)
                halves.append(half)
                if half.status != "converged":
                    break
        return halves

    def _half(self, cell: Cell, normal: Vector, offset: float, is_open: bool) -> Cell:
        start = cell.outer.polytope.cut(normal, offset)
        half = self._enclosed((*cell.walls, (normal, offset)), cell.known, start, cell.assumed)
        inherited = [replace(part, polytope=part.polytope.cut(normal, offset)) for part in cell.inner.parts]
        before = cell.outer.provenance.get("walls", [])
        parts = [_behind(part, before) for part in half.inner.parts]
        if half.inner.finished and sum(part.volume for part in inherited) > half.inner.volume:
            parts = [part for part in inherited if not part.is_empty]
        parts = [part.behind_wall(normal, offset, is_open) for part in parts]
        outer = _behind(half.outer, before).behind_wall(normal, offset, is_open)
        return replace(half, inner=united(parts, "inner"), outer=outer)

    def _enclosed(
        self, walls: tuple[Wall, ...], known: tuple[Vector, Vector], start: Polytope, assumed: tuple[str, ...] = ()
    ) -> Cell:
        job = self._job
        confined = self._confined(walls, known).noting(*assumed)
        outer, relaxed = job.project(self._outer, confined, start, job.deadline.share(0.5))
        if outer.status == "interrupted":
            return Cell(walls, known, job.nothing_inside(outer.status), outer)
        if not outer.is_empty:
            known = relaxed.known[0][: job.exact.size], relaxed.known[1][: job.exact.size]
        space = job.box.cut([normal for normal, _ in walls], [offset for _, offset in walls]) if walls else job.box
        # A restriction holds a quantity only within an interval, so it must reach across a wall to attain it.
        across = _OVERLAP if job.axes.quantities and not outer.is_empty else 0.0
        wider = [(n, offset + across * np.ptp(outer.vertices @ n)) for n, offset in walls] if across else walls
        exact = self._confined(tuple(wider), job.exact.known if across and walls else known)
        try:
            side = inner_side(job, self._inner, exact, space, job.deadline, (outer, relaxed))
        except Unprovable as refusal:
            nothing = job.nothing_inside("no inner side", f"No point is proven safe: {refusal}.")
            return Cell(walls, known, nothing, outer, None, relaxed.notes)
        for region in side.regions:
            require_consistent(outer.polytope.excess(region.vertices), job.feeder.typical_mva)
        inner = side.shape
        return Cell(walls, known, inner, outer, side.restricted if inner.is_empty else None, relaxed.notes)

    def _confined(self, walls: tuple[Wall, ...], known: tuple[Vector, Vector]) -> Model:
        exact = self._job.exact.knowing(None, *known)
        if not walls:
            return exact
        along = Affine.columns(0, exact.size)[self._job.axes.columns].combined([normal for normal, _ in walls])
        return exact.with_rows("#cell", along <= [offset for _, offset in walls])


def _behind(region: Region, walls: list[dict[str, object]]) -> Region:
    return replace(region, provenance={**region.provenance, "walls": [*walls, *region.provenance.get("walls", ())]})
