"""Cells: parts of the region's space, cut out by half-spaces. The proofs are tighter in a cell than overall."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from dispreg.analyses.regions.choices import ended
from dispreg.analyses.regions.consistency import require_consistent
from dispreg.analyses.regions.forks import Copy, in_order
from dispreg.analyses.regions.inner_side import InnerSide, inner_side
from dispreg.analyses.regions.job import Job
from dispreg.base.arrays import Box, Vector
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.convexity import Unprovable
from dispreg.optim.model.intervals import is_contradictory
from dispreg.optim.model.model import Model
from dispreg.optim.projection.adcg import Ending
from dispreg.proofs.relaxations.base import Relaxation
from dispreg.results.region import Region
from dispreg.results.union import RegionUnion, united

Result = TypeVar("Result")

_OVERLAP = 0.15  # of a cell's width: how far its restriction reaches into its neighbours, if the axes are quantities


class Wall(NamedTuple):
    """A half-space ``normal @ x <= offset`` that bounds a cell. If it ``is_open``, the plane is the neighbour's."""

    normal: Vector
    offset: float
    is_open: bool = False

    @property
    def opposite(self) -> Wall:
        return Wall(-self.normal, -self.offset, not self.is_open)


@dataclass(frozen=True, eq=False)
class Cell:
    """A cell with its two regions. ``known`` are the tightened bounds on the model's variables within it.

    ``restricted`` is the restriction, kept only to explain an empty inner region. ``assumed`` are the notes on the
    assumptions that the bounds rest on.
    """

    walls: tuple[Wall, ...]
    known: Box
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
    """Computes the inner and outer regions of cells, on several cores if it has them."""

    def __init__(self, job: Job, outer: Relaxation, inner: Relaxation, cores: int) -> None:
        self._job, self._outer, self._inner, self._cores = job, outer, inner, cores
        self._shared = job.feeder.study, job.feeder

    def whole(self) -> Cell:
        return self._enclosed((), self._job.exact.known, self._job.box)

    def enclose_each(self, cells: Sequence[Cell]) -> Generator[Cell, None, None]:
        """Encloses each cell on its own, from the bounds that it inherited. Closing the generator ends the work."""
        if self._cores == 1:
            yield from map(self._improved, cells)
            return
        tasks = [self._worker_task(partial(Cells._improved, cell=cell)) for cell in cells]
        with closing(in_order(tasks, self._cores, self._shared, self._job.deadline)) as results:
            yield from map(self._reported, results)

    def _worker_task(self, work: Callable[[Cells], Result]) -> Callable[[], tuple[Result, list[str]]]:
        def task() -> tuple[Result, list[str]]:
            job, lines = self._job.recording()
            return work(Cells(job, self._outer, self._inner, cores=1)), lines

        return task

    def _reported(self, sent: tuple[Result, list[str]]) -> Result:
        for line in sent[1]:
            self._job.report(line)
        return sent[0]

    def _improved(self, cell: Cell) -> Cell:
        found = self._enclosed(cell.walls, cell.known, cell.outer.polytope, cell.assumed)
        inner = united([_within(cell.walls, part) for part in found.inner.parts], "inner")
        if inner.finished and cell.inner.volume > inner.volume:
            inner = cell.inner
        return replace(found, inner=inner, outer=_within(cell.walls, found.outer))

    def _enclosed(self, walls: tuple[Wall, ...], known: Box, start: Polytope, assumed: tuple[str, ...] = ()) -> Cell:
        """Both sides within the walls. The inner side uses the outer side's tightened bounds.

        With a second core, it starts in a forked copy as soon as bound tightening is done, while this process projects
        the outer side.
        """
        job, boxes, copies = self._job, list[Box](), list[Copy[tuple[InnerSide, list[str]]]]()
        needs_outer = job.exact.integers or job.axes.quantities

        def on_box(model: Model) -> None:
            if not boxes:
                low, high = known if is_contradictory(model) else model.known
                boxes.append((low[: job.exact.size], high[: job.exact.size]))
                if self._cores > 1 and not needs_outer:
                    task = self._worker_task(lambda cells: cells._inner_side(walls, boxes[0]))
                    copies.append(Copy([task], self._shared, cleanup))

        with ExitStack() as cleanup:
            confined = self._confined(walls, known).noting(*assumed)
            outer, relaxed = job.project(self._outer, confined, start, job.deadline.share(0.5), on_box=on_box)
            if outer.status == "interrupted":
                return Cell(walls, known, job.nothing_inside(outer.status), outer)
            side = self._awaited(copies[0]) if copies else None
            side = side or self._inner_side(walls, next(iter(boxes), known), (outer, relaxed))
        for region in side.regions:
            require_consistent(outer.polytope.excess(region.vertices), job.feeder.typical_mva)
        if not outer.is_empty:
            known = relaxed.known[0][: job.exact.size], relaxed.known[1][: job.exact.size]
        return Cell(walls, known, side.shape, outer, side.restricted, relaxed.notes)

    def _awaited(self, copy: Copy[tuple[InnerSide, list[str]]]) -> InnerSide | None:
        try:
            return next(map(self._reported, copy.received(self._job.deadline)), None)
        except KeyboardInterrupt:
            regions = [region for side, _ in copy.interrupted() for region in side.regions]
            return InnerSide(ended(regions, "interrupted") or [self._job.nothing_inside("interrupted")])

    def _inner_side(self, walls: tuple[Wall, ...], known: Box, outer: tuple[Region, Model] | None = None) -> InnerSide:
        job = self._job
        space = job.box.cut([wall.normal for wall in walls], [wall.offset for wall in walls]) if walls else job.box
        # A restriction holds a quantity only within an interval, so it must reach across a wall to attain it.
        if job.axes.quantities and walls and outer and not outer[0].is_empty:
            walls = tuple(Wall(n, offset + _OVERLAP * np.ptp(outer[0].vertices @ n)) for n, offset, _ in walls)
            known = job.exact.known
        try:
            side = inner_side(job, self._inner, self._confined(walls, known), space, job.deadline, outer)
        except Unprovable as refusal:
            return InnerSide([job.nothing_inside("no inner side", f"No point is proven safe: {refusal}.")])
        return side if all(region.is_empty for region in side.regions) else InnerSide(side.regions)

    def _confined(self, walls: tuple[Wall, ...], known: Box) -> Model:
        exact = self._job.exact.knowing(None, *known)
        if not walls:
            return exact
        along = Affine.columns(0, exact.size)[self._job.axes.columns].combined([wall.normal for wall in walls])
        return exact.with_rows("#cell", along <= [wall.offset for wall in walls])


def _within(walls: Sequence[Wall], region: Region) -> Region:
    for wall in walls:
        region = region.behind_wall(*wall)
    return region
