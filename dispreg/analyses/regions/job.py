"""One study with its options checked, from which any number of regions can be projected."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from dispreg.analyses.regions.axes import Axes, Fixed, Over
from dispreg.analyses.regions.formulate import prepare
from dispreg.analyses.regions.options import SEARCHES, Options, Progress
from dispreg.base.arrays import Vector
from dispreg.base.errors import InputError
from dispreg.base.notes import assumptions_in, without_assumptions
from dispreg.data.fingerprint import fingerprint
from dispreg.data.notes import study_notes
from dispreg.data.power_unit import shown_unit
from dispreg.data.study import Study
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.model.model import Model
from dispreg.optim.projection.adcg import AdCG, Ending, Projection
from dispreg.optim.projection.erosion import Erosion
from dispreg.optim.projection.inside import InsideAdCG
from dispreg.optim.projection.integer_hull import IntegerHull
from dispreg.optim.solvers.deadline import Deadline, TimeUp
from dispreg.optim.solvers.mixed import RESTS_ON_SOLVER, Choice, with_choice
from dispreg.optim.solvers.registry import Engine
from dispreg.physics.base import Feeder
from dispreg.proofs.formulations.choice import formulation_of
from dispreg.proofs.relaxations.base import Context, Relaxation, checked_apply
from dispreg.results.recourse import Recourse
from dispreg.results.region import Region

_DEFAULT_TOLERANCE = 2e-4  # of the widest range that the network may carry of a unit
_FINEST_TOLERANCE = 1e-7  # of the study's typical power; solvers cannot prove a shallower cut


class Job:
    def __init__(
        self,
        study: Study,
        engine: Engine,
        options: Options,
        over: Over = None,
        fixed: Fixed = None,
        progress: Progress | None = None,
        prepared: tuple[Feeder, Model] | None = None,
    ) -> None:
        self.deadline = Deadline.after(options.time_limit)
        self.engine, self.options, self.progress = engine, options, progress
        self.feeder, exact = prepared or prepare(study)
        self.formulation = formulation_of(self.feeder)
        self.axes = axes = Axes(self.feeder, exact, over, fixed)
        self.units, self.exact, self.box = axes.names, axes.exact, Polytope.box(axes.lower, axes.upper)
        finest = _FINEST_TOLERANCE * self.feeder.typical_mva
        if options.tol is not None and options.tol < finest:
            raise InputError(options.fault("tol", "is finer than a solver can prove", f"Give at least {finest:.1e}."))
        self.tolerance = options.tol or default_tolerance(axes.sizes, self.feeder.typical_mva)
        self._provenance: dict[str, Any] = {
            "dispreg": version("dispreg"),
            "study": study.name,
            "fingerprint": fingerprint(study),
            "study_units": list(self.feeder.units),
            "backend": engine.backend.name,
            "solver": engine.solver,
            "search": options.search,
            "tol_mw": self.tolerance,
            "notes": list(study_notes(study)),
            "shown_in": shown_unit(study),
            **axes.provenance(),
            **({"solver_options": sorted(engine.options)} if engine.options else {}),
        }
        for key, name in (("forecast", "forecast_mw"), ("dw_lower", "min_dw_mw"), ("dw_upper", "max_dw_mw")):
            self._provenance[name] = dict(zip(self.feeder.units, getattr(self.feeder, key).tolist(), strict=True))

    def context(self, deadline: Deadline, on_box: Callable[[Model], None] | None = None) -> Context:
        return Context(self.feeder, self.engine, deadline, on_box)

    def project(
        self,
        relaxation: Relaxation,
        exact: Model,
        start: Polytope,
        deadline: Deadline,
        choice: Choice = (),
        on_box: Callable[[Model], None] | None = None,
    ) -> tuple[Region, Model]:
        """The convex region of ``exact`` within ``start``, and the relaxed model behind it.

        ``choice`` fixes integers that the relaxation itself brings. ``on_box`` is given the model once its known box is
        tightened, and again before the projection.
        """
        relaxation = self.formulation.adapted(relaxation)
        inside, began = relaxation.guarantee == "inner", time.perf_counter()
        model, built = exact, began
        try:
            self.report(f"applying {relaxation}")
            # Half of the time stays for the projection, without which the relaxation shows nothing.
            model = with_choice(self.relaxed(relaxation, exact, deadline.share(0.5), on_box), choice)
            if on_box:
                on_box(model)
            built = time.perf_counter()
            found = self._projected(model, inside, start, deadline)
        except (TimeUp, KeyboardInterrupt) as stop:
            ending: Ending = "time limit" if isinstance(stop, TimeUp) else "interrupted"
            found = Projection(Polytope.empty(len(self.units)) if inside else start, math.inf, ending)
        sizes = {"variables": model.size, "rows": len(model.flat_rows[1]), "cones": sum(map(len, model.cones.values()))}
        region = Region(
            self.units,
            found.polytope,
            relaxation.guarantee,
            found.error,
            found.ending,
            found.history,
            {**self._provenance, "relaxation": str(relaxation), **sizes},
            self.axes.fixed,
            Recourse.of(found.solutions, model, exact, self.formulation.states) if inside else None,
            self.feeder.study,
            {"build": built - began, "solve": time.perf_counter() - built},
        )
        notes = model.notes
        if inside:
            notes = without_assumptions(notes)
        elif assumptions_in(notes) and not self.axes.quantities and self._keeps_all(found.polytope, start):
            notes = (*without_assumptions(notes), *exact.notes)  # the latter tell what ``start`` itself rests on
        region = region.noting(*dict.fromkeys(notes))
        return region.noting(RESTS_ON_SOLVER) if model.integers and not inside else region, model

    def _keeps_all(self, polytope: Polytope, start: Polytope) -> bool:
        return bool((polytope.excess(start.vertices) <= 1e-12 * self.feeder.typical_mva).all())

    def relaxed(
        self, relaxation: Relaxation, exact: Model, deadline: Deadline, on_box: Callable[[Model], None] | None = None
    ) -> Model:
        if relaxation.guarantee == "inner" and self.axes.quantities:
            exact = self.axes.within_intervals(exact)
        return checked_apply(self.formulation.reduced(relaxation), exact, self.context(deadline, on_box))

    def _projected(self, model: Model, inside: bool, start: Polytope, deadline: Deadline) -> Projection:
        columns, limits = self.axes.columns, (self.options.max_iterations, self._report_iteration)
        if inside and self.axes.quantities:
            spreads = self.axes.spreads(model)
            return Erosion(model, columns, spreads, self.tolerance, self.engine, deadline).run(start, *limits)
        loop = InsideAdCG if inside else IntegerHull if model.integers else AdCG
        search = SEARCHES[self.options.search]
        model = search.prepared(model) if loop is AdCG else model
        return loop(model, columns, start, self.tolerance, self.engine, deadline).run(search, *limits)

    def nothing_inside(self, ending: Ending, *notes: str) -> Region:
        """An empty inner region, for a computation that was stopped or refused before it began."""
        provenance, empty = {**self._provenance, "relaxation": "inner"}, Polytope.empty(len(self.units))
        return Region(self.units, empty, "inner", math.inf, ending, (), provenance, self.axes.fixed).noting(*notes)

    def recording(self) -> tuple[Job, list[str]]:
        """A copy of the job for a worker, and the list that collects its lines of progress for the parent to report."""
        job, lines = copy.copy(self), list[str]()
        job.progress = lines.append
        return job, lines

    def report(self, text: str) -> None:
        if self.progress:
            self.progress(text)

    def _report_iteration(self, number: int, distance: float) -> None:
        self.report(f"iteration {number}: cut off a point {distance:.2g} MW away (tolerance {self.tolerance:.2g})")


def default_tolerance(widths: Vector, typical_mva: float) -> float:
    return max(_DEFAULT_TOLERANCE * float(widths.max(initial=0)), _FINEST_TOLERANCE * typical_mva)
