"""`enclose`: an inner and an outer region around the exact one, split into cells where they differ most."""

from __future__ import annotations

from dataclasses import dataclass, replace

from dispreg.analyses.regions.axes import Fixed, Over
from dispreg.analyses.regions.cells import Cells
from dispreg.analyses.regions.consistency import Contradiction
from dispreg.analyses.regions.cores import cores_for
from dispreg.analyses.regions.inner_side import explained
from dispreg.analyses.regions.job import Job
from dispreg.analyses.regions.options import Options, Progress, made_strict
from dispreg.analyses.regions.refinement import Refinement
from dispreg.analyses.regions.sides import Sides, choose_sides
from dispreg.base.errors import SolverError, warn
from dispreg.data import rules
from dispreg.data.rules import field
from dispreg.data.study import Study
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.registry import Engine
from dispreg.results.enclosure import Enclosure
from dispreg.results.region import Region
from dispreg.results.union import RegionUnion


@dataclass(frozen=True)
class _EncloseOptions(Options):
    gap: float | None = field(rules.number(0, 1), None)
    max_cells: int = field(rules.whole(1, 100_000), 64)


def enclose(
    study: Study,
    *,
    relaxation: Sides = None,
    gap: float | None = None,
    time_limit: float | None = None,
    max_cells: int = 64,
    backend: str | Backend = "direct",
    solver: str = "highs",
    tol: float | None = None,
    over: Over = None,
    fixed: Fixed = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> Enclosure:
    """The regions "inner" and "tight", between which the exact region lies.

    With a ``gap`` such as 0.02, the deviation space is split until at most that share of the outer volume is
    undecided, or until ``time_limit`` seconds or ``max_cells`` are used up. A ``relaxation``, or a list of an
    outer and an inner one, takes the place of the default of its side. The other options are those of `region`.
    """
    options = _EncloseOptions(tol=tol, time_limit=time_limit, gap=gap, max_cells=max_cells)
    job = Job(made_strict(study, strict), Engine.choose(backend, solver), options, over, fixed, progress)
    sides = choose_sides(job.formulation, relaxation)
    refinement = Refinement(job, Cells(job, *sides, cores_for(job.engine, job.formulation, job.feeder, *sides)))
    status = refinement.cells[0].status
    try:
        if status == "converged" and gap is not None:
            status = refinement.run(gap, max_cells)
    except KeyboardInterrupt:
        status = "interrupted"
    except Contradiction:
        raise
    except SolverError as error:
        warn(f"the splitting stopped early: {error}", stacklevel=2)
        status = "solver failure"
    cells = refinement.cells
    if all(cell.inner.is_empty for cell in cells) and not all(cell.outer.is_empty for cell in cells):
        first = max(cells, key=lambda cell: (cell.outer.contains(), cell.outer.volume))
        if isinstance(first.inner, Region):
            cells[cells.index(first)] = replace(first, inner=explained(job, first.inner, first.restricted))
        status = "no inner side" if status == "converged" else status
    if len(cells) == 1:
        return Enclosure(cells[0].inner, cells[0].outer, status)
    # One part alone leaves out the other cells' feasible points, so it may not call itself outer.
    assumed = dict.fromkeys(note for cell in cells for note in cell.assumed)
    noted = (cell.outer.noting(*(note for note in assumed if note not in cell.assumed)) for cell in cells)
    outer = RegionUnion(tuple(replace(part, guarantee="none") for part in noted), "outer")
    return Enclosure(RegionUnion(tuple(part for cell in cells for part in cell.inner.parts), "inner"), outer, status)
