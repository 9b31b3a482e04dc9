"""Both sides of the exact region, refined by splitting the deviation space where they differ most."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from dispreg.compute.job import Job, Options, Progress
from dispreg.data import rules
from dispreg.data.rules import field
from dispreg.data.study import Study
from dispreg.geometry.polytope import Polytope
from dispreg.model.model import Model
from dispreg.projection.adcg import Ending
from dispreg.relaxations.inner import Inner
from dispreg.relaxations.presets import PRESETS
from dispreg.results.enclosure import Enclosure
from dispreg.results.region import Region
from dispreg.results.union import RegionUnion
from dispreg.solvers.interface import Backend
from dispreg.solvers.registry import Engine


@dataclass(frozen=True)
class _Options(Options):
    gap: float | None = field(rules.number(0, 1), None)
    max_cells: int = field(rules.whole(1, 100_000), 64)


@dataclass(frozen=True, eq=False)
class _Cell:
    """A box of deviations. ``exact`` is confined to it, and knows the bounds that were tightened within it."""

    exact: Model
    inner: Region
    outer: Region

    @property
    def gap(self) -> float:
        return self.outer.volume - self.inner.volume


def enclose(
    study: Study,
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    max_cells: int = 64,
    backend: str | Backend = "direct",
    solver: str = "highs",
    tol: float | None = None,
    over: Iterable[str] | None = None,
    fixed: Mapping[str, float] | str | None = None,
    progress: Progress | None = None,
) -> Enclosure:
    """The regions "inner" and "tight", between which the exact region lies.

    With a ``gap`` such as 0.02, the deviation space is split until at most that share of the outer volume is
    undecided, or until ``time_limit`` seconds or ``max_cells`` are used up. The other options are those of `region`.
    """
    options = _Options(tol=tol, time_limit=time_limit, gap=gap, max_cells=max_cells)
    job = Job(study, Engine.choose(backend, solver), options, over, fixed, progress)
    cells = [_enclosed(job, job.exact, job.box)]
    status = _status(cells)
    try:
        while status == "converged" and gap is not None and _undecided(cells) > gap:
            if len(cells) >= max_cells:
                status = "iteration limit"
                break
            job.report(f"{len(cells)} cells: {_undecided(cells):.1%} undecided")
            widest = max(cells, key=lambda cell: cell.gap)
            halves = _halves(job, widest)
            if (status := _status(halves)) == "converged":
                cells = [cell for cell in cells if cell is not widest] + halves
    except KeyboardInterrupt:
        status = "interrupted"
    if len(cells) == 1:
        return Enclosure(cells[0].inner, cells[0].outer, status)
    # One part alone leaves out the other cells' feasible points, so it may not call itself outer.
    outer = RegionUnion(tuple(replace(cell.outer, guarantee="none") for cell in cells), "outer")
    return Enclosure(RegionUnion(tuple(cell.inner for cell in cells), "inner"), outer, status)


def _undecided(cells: list[_Cell]) -> float:
    total = sum(cell.outer.volume for cell in cells)
    return sum(cell.gap for cell in cells) / total if total else 0.0


def _status(cells: list[_Cell]) -> Ending:
    return next((side.status for cell in cells for side in (cell.outer, cell.inner) if not side.finished), "converged")


def _enclosed(job: Job, exact: Model, start: Polytope) -> _Cell:
    outer, relaxed = job.project(PRESETS["tight"], exact, start, job.deadline.share(0.5))
    if outer.status == "interrupted":
        return _Cell(exact, job.nothing_inside(outer.status), outer)
    if not outer.is_empty:
        exact = exact.knowing(None, *(ends[: exact.size] for ends in relaxed.known))
    box = Polytope.box(*(ends[job.columns] for ends in exact.bounds))
    return _Cell(exact, job.project(Inner(), exact, box, job.deadline)[0], outer)


def _halves(job: Job, cell: _Cell) -> list[_Cell]:
    """Splits the axis whose range hides the most loss: the envelopes' error grows with r times the range squared."""
    feeder, vertices = job.feeder, cell.outer.vertices
    axes = job.columns - job.exact.variables["dw_mw"].start
    carried = feeder.below(feeder.unit_power[:, axes])
    axis = int(np.argmax((abs(feeder.z) @ abs(carried) ** 2 + 1e-12) * np.ptp(vertices, axis=0) ** 2))
    middle = (vertices[:, axis].min() + vertices[:, axis].max()) / 2
    halves = []
    for sign in (1.0, -1.0):
        ends = np.tile([[-np.inf], [np.inf]], len(feeder.units))
        ends[int(sign > 0), axes[axis]] = middle
        side = sign * np.eye(len(axes))[axis], sign * middle
        half = _enclosed(job, cell.exact.with_bounds("dw_mw", *ends), cell.outer.polytope.cut(*side))
        inherited = replace(cell.inner, polytope=cell.inner.polytope.cut(*side))
        halves.append(
            replace(half, inner=inherited) if half.inner.finished and inherited.volume > half.inner.volume else half
        )
        if _status(halves) != "converged":
            break
    return halves
