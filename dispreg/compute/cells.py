"""Cells of the space of the axes, each with its own inner and outer region."""

from __future__ import annotations

import copy
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dispreg.compute.consistency import require_consistent
from dispreg.compute.cores import cores_for
from dispreg.compute.forks import in_order
from dispreg.compute.inner_side import inner_side
from dispreg.compute.job import Job
from dispreg.geometry.polytope import Polytope
from dispreg.model.affine import Affine, Vector
from dispreg.model.model import Model
from dispreg.projection.adcg import Ending
from dispreg.relaxations.base import Relaxation, Unprovable
from dispreg.results.region import Region
from dispreg.results.union import RegionUnion, united

_OVERLAP = 0.15  # of a cell's width


class Wall(NamedTuple):
    """``normal @ x <= offset``. An open wall belongs to the neighbour."""

    normal: Vector
    offset: float
    is_open: bool = False

    @property
    def opposite(self) -> Wall:
        return Wall(-self.normal, -self.offset, not self.is_open)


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

    def behind(self, wall: Wall) -> Cell:
        """The part on one side of the wall. All that was proven for the whole holds for it."""

        def cut(region: Region) -> Region:
            return replace(region, polytope=region.polytope.cut(wall.normal, wall.offset)).behind_wall(*wall)

        parts = list(map(cut, self.inner.parts))
        inner = united([part for part in parts if not part.is_empty] or parts[:1], "inner")
        return replace(self, walls=(*self.walls, wall), inner=inner, outer=cut(self.outer))


class Cells:
    def __init__(self, job: Job, outer: Relaxation, inner: Relaxation) -> None:
        self._job, self._outer, self._inner = job, outer, inner
        self._cores = cores_for(job.engine, job.formulation, job.feeder, outer, inner)

    def whole(self) -> Cell:
        return self._enclosed((), self._job.exact.known, self._job.box)

    def anew(self, cells: Sequence[Cell]) -> Generator[Cell, None, None]:
        """Each cell enclosed on its own, starting from what it inherited. Closing the generator ends the work."""

        def task(cell: Cell) -> tuple[Cell, list[str]]:
            own, lines = copy.copy(self), list[str]()
            if self._cores > 1:  # from another process, the lines are reported once it is done
                own._job = copy.copy(self._job)
                own._job.progress = lines.append
            return own._improved(cell), lines

        feeder = self._job.feeder
        with closing(in_order([partial(task, cell) for cell in cells], self._cores, [feeder.study, feeder])) as results:
            for found, lines in results:
                for line in lines:
                    self._job.report(line)
                yield found

    def _improved(self, cell: Cell) -> Cell:
        found = self._enclosed(cell.walls, cell.known, cell.outer.polytope, cell.assumed)
        inner = united([_within(cell.walls, part) for part in found.inner.parts], "inner")
        if inner.finished and cell.inner.volume > inner.volume:
            inner = cell.inner
        return replace(found, inner=inner, outer=_within(cell.walls, found.outer))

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
        space = job.box.cut([wall.normal for wall in walls], [wall.offset for wall in walls]) if walls else job.box
        # A restriction holds a quantity only within an interval, so it must reach across a wall to attain it.
        across = _OVERLAP if job.axes.quantities and not outer.is_empty else 0.0
        wider = [Wall(n, offset + across * np.ptp(outer.vertices @ n)) for n, offset, _ in walls] if across else walls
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
        along = Affine.columns(0, exact.size)[self._job.axes.columns].combined([wall.normal for wall in walls])
        return exact.with_rows("#cell", along <= [wall.offset for wall in walls])


def _within(walls: Sequence[Wall], region: Region) -> Region:
    for wall in walls:
        region = region.behind_wall(*wall)
    return region
