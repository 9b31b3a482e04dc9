"""One study with its options checked, and the inner and outer descriptions of its region that analyses query."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from dispreg.compute.consistency import require_consistent
from dispreg.compute.formulate import prepare
from dispreg.compute.job import Job, Options, Progress, default_tolerance, require_units
from dispreg.data.notes import study_notes
from dispreg.data.study import Study
from dispreg.errors import SolverError, warn
from dispreg.formulations.choice import formulation_of
from dispreg.model.affine import Vector
from dispreg.model.intervals import is_contradictory
from dispreg.model.model import Model
from dispreg.projection.certifier import SAME_POINT, Certifier
from dispreg.relaxations.base import Context, Relaxation, Unprovable, checked_apply, contradiction
from dispreg.relaxations.diagnosis import why_unproven
from dispreg.results.points import unit_positions
from dispreg.results.region import Region
from dispreg.solvers.deadline import Deadline
from dispreg.solvers.interface import Backend
from dispreg.solvers.optimum import Optimum
from dispreg.solvers.programme import ConeAccuracy, Infeasible, Programme
from dispreg.solvers.registry import Engine

FEW_UNITS = 5  # up to here a polytope takes seconds, and holds larger boxes than one solution can certify


class Analysis:
    """Points have an entry for every unit. Those that are ``moving`` have a range; the others stay at 0."""

    def __init__(
        self,
        study: Study,
        backend: str | Backend,
        solver: str,
        tol: float | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._options, self._progress = Options(tol=tol), progress
        self.engine = Engine.choose(backend, solver)
        self.feeder, self.exact = prepare(study)
        formulation = formulation_of(self.feeder)
        self.outer, self.inner = formulation.outer, formulation.inner
        self.study, self.notes = study, study_notes(study)
        self.units, self.lower, self.upper = self.feeder.units, self.feeder.dw_lower, self.feeder.dw_upper
        require_units(self.units)
        self.context = Context(self.feeder, self.engine, Deadline())
        self.capacity = np.array([self.lower, self.upper])
        self.columns = self.exact.variables["dw_mw"].columns
        self.same = SAME_POINT * self.feeder.typical_mva  # in MW; less than this is a solver's rounding
        self.moving = np.flatnonzero(self.upper > self.lower)
        self.moving_units = [self.units[k] for k in self.moving]
        self.has_few_units = 0 < len(self.moving) <= FEW_UNITS
        self.tolerance = tol or default_tolerance(self.feeder.carried_mw, self.feeder.typical_mva)

    def report(self, text: str) -> None:
        if self._progress:
            self._progress(text)

    def region(
        self, relaxation: Relaxation, over: Iterable[str] | None = None, fixed: Mapping[str, float] | str | None = None
    ) -> tuple[Region, Model]:
        """A polytope, by default of the moving units, and the model behind it."""
        if over is None and fixed is None and len(self.moving):
            over, fixed = self.moving_units, "forecast"
        job = Job(self.study, self.engine, self._options, over, fixed, self._progress, (self.feeder, self.exact))
        try:
            region, model = job.project(relaxation, job.exact, job.box, job.deadline)
        except Unprovable as refusal:
            self._refused(refusal)
            return job.nothing_inside("no inner side", self.notes[-1]), contradiction(job.exact)
        if region.status == "interrupted":
            raise KeyboardInterrupt
        return region, model

    def widened(self, rows: Vector, units: Iterable[str]) -> Vector:
        """Rows over some units, as rows over all."""
        return rows @ np.eye(len(self.units))[unit_positions(units, self.units)]

    def relaxed(self, exact: Model) -> Model:
        self.report("tightening the relaxation")
        return checked_apply(self.outer, exact, self.context)

    def restricted(self, exact: Model, boxed: bool = False) -> Model:
        """Where the proof is refused, a model with no solution."""
        self.report("building the restriction")
        try:
            return (
                self.inner.apply_to_boxes(exact, self.context)
                if boxed
                else checked_apply(self.inner, exact, self.context)
            )
        except Unprovable as refusal:
            self._refused(refusal)
            return contradiction(exact)

    def _refused(self, refusal: Unprovable) -> None:
        self.note(f"No point is proven safe: {refusal}.")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes += (text,)

    def note_unproven_forecast(self) -> None:
        """Says what stops the proof at the forecast."""
        if not is_contradictory(restricted := self.restricted(self.exact)):
            self.note(f"The forecast is not proven safe. {why_unproven(restricted, self.context, at_forecast=True)}")

    def require_consistent(self, overlap: ArrayLike) -> None:
        require_consistent(overlap, self.feeder.typical_mva)

    def programme(self, model: Model, accuracy: ConeAccuracy) -> Programme:
        return Programme(model, self.engine, self.context.deadline, accuracy)


def certified(certifier: Certifier, solve: Callable[[], Optimum]) -> Vector | None:
    """A checked solution, or None if nothing is proven. A solver that fails only makes the answer more cautious."""
    try:
        return certifier(solve())
    except Infeasible:
        return None
    except SolverError as error:
        warn(f"less is proven safe than may be: {error}", stacklevel=2)
        return None
