"""The dispatchable region of a study."""

from __future__ import annotations

from typing import cast

from dispreg.analyses.regions.axes import Fixed, Over
from dispreg.analyses.regions.inner_side import explained, inner_side
from dispreg.analyses.regions.job import Job
from dispreg.analyses.regions.options import Options, Progress, made_strict
from dispreg.data.study import Study
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.registry import Engine
from dispreg.proofs.relaxations import presets
from dispreg.proofs.relaxations.base import Relaxation
from dispreg.results.region import Region


def region(
    study: Study,
    relaxation: str | Relaxation = "tight",
    *,
    backend: str | Backend = "direct",
    solver: str = "highs",
    search: str = "vertex",
    tol: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    over: Over = None,
    fixed: Fixed = None,
    strict: bool = False,
    progress: Progress | None = None,
) -> Region:
    """Projects the relaxed equations on the units' deviations, by adaptive constraint generation (Ad-CG).

    ``tol`` is the largest max-norm distance in MW from a vertex to the relaxed set; by default 0.02% of the widest
    unit's range. A limit in seconds or iterations, or Ctrl-C, returns the valid region so far, marked as unfinished.

    ``over`` names the axes: units, or quantities such as "grid.p_mw". ``fixed`` holds other units at given deviations,
    or with "forecast" all others at zero; any that remain are projected out. ``progress`` is called with a line of text
    at each step. With integers, an outer region is the convex hull, and an inner one may be a `RegionUnion`.
    With ``strict``, an outer region rests on no assumption, and may be larger.
    """
    chosen, options = presets.relaxation(relaxation), Options(search, tol, time_limit, max_iterations)
    job = Job(made_strict(study, strict), Engine.choose(backend, solver), options, over, fixed, progress)
    if chosen.guarantee != "inner":
        return job.project(chosen, job.exact, job.box, job.deadline)[0]
    side = inner_side(job, chosen, job.exact, job.box, job.deadline)
    found = side.shape
    # Only a model with integers gives a union, so callers that have none may rely on a Region.
    return explained(job, found, side.restricted) if isinstance(found, Region) else cast(Region, found)
