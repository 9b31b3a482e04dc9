"""The inner side of a job: one convex region, or one for each of several choices of the integers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dispreg.analyses.regions.choices import IntegerChooser, covering_regions, ended
from dispreg.analyses.regions.job import Job
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.model.convexity import NotConvex
from dispreg.optim.model.intervals import is_contradictory
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.mixed import Choice, with_choice
from dispreg.proofs.relaxations.base import Relaxation
from dispreg.proofs.relaxations.diagnosis import why_unproven
from dispreg.results.region import Region
from dispreg.results.union import RegionUnion, united, without_overlap

_NO_AREA = "No point is proven safe: the controls move these axes by less than the width of the proof's intervals."


@dataclass(frozen=True, eq=False)
class InnerSide:
    """Convex inner ``regions``, which may overlap. ``restricted`` is the restriction that gave the first."""

    regions: list[Region]
    restricted: Model | None = None

    @property
    def shape(self) -> Region | RegionUnion:
        return united(without_overlap(self.regions) if len(self.regions) > 1 else self.regions, "inner")


def inner_side(
    job: Job,
    relaxation: Relaxation,
    exact: Model,
    space: Polytope,
    deadline: Deadline,
    outer: tuple[Region, Model] | None = None,
) -> InnerSide:
    """The inner regions within ``space``. With integers, the ``outer`` region and model guide their choice."""
    models: list[Model] = []

    def project(model: Model, own: Choice = ()) -> list[Region]:
        try:
            region, restricted = job.project(relaxation, model, space, deadline, own)
        except NotConvex as mixed:
            # The relaxation itself has added integers, so each choice of those gets a region.
            return over_choices(mixed.model, mixed.model, space, lambda choice: project(model, choice))
        models.append(restricted)
        return [region]

    def over_choices(
        owner: Model, relaxed: Model, within: Polytope, each: Callable[[Choice], list[Region]]
    ) -> list[Region]:
        chooser = IntegerChooser(owner, relaxed, job.axes.columns, job.context(deadline))
        first = np.clip(0, job.axes.lower, job.axes.upper)
        regions, ending = covering_regions(chooser, within, first, job.tolerance, each)
        return ended(regions, ending) or [job.nothing_inside(ending)]

    if not exact.integers:
        regions = project(exact)
    else:
        hull, relaxed = outer or job.project(job.formulation.outer, exact, space, deadline.share(0.5))
        if hull.status == "interrupted" or relaxed is exact:
            return InnerSide([job.nothing_inside(hull.status)])
        regions = over_choices(exact, relaxed, hull.polytope, lambda choice: project(with_choice(exact, choice)))
    return InnerSide(regions, next(iter(models), None))


def explained(job: Job, inner: Region, restricted: Model | None) -> Region:
    """Adds to an empty inner region a note on what stops the proof, unless the study has no solution at all."""
    if not (inner.is_empty and inner.finished) or restricted is None or is_contradictory(restricted):
        return inner
    if job.axes.quantities and inner.recourse is not None and len(inner.recourse.controls["dw_mw"]):
        return inner.noting(_NO_AREA)
    return inner.noting(f"No point is proven safe. {why_unproven(restricted, job.context(job.deadline))}")
