"""One study with its options checked, and the inner and outer descriptions of its region that analyses query."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dispreg.analyses.points.judge import Judge
from dispreg.analyses.regions.axes import Fixed, Over, require_units
from dispreg.analyses.regions.choices import IntegerChooser
from dispreg.analyses.regions.consistency import require_consistent
from dispreg.analyses.regions.formulate import prepare
from dispreg.analyses.regions.inner_side import InnerSide, inner_side
from dispreg.analyses.regions.job import Job, default_tolerance
from dispreg.analyses.regions.options import Options, Progress
from dispreg.analyses.regions.sides import Sides, choose_sides
from dispreg.base.arrays import Vector
from dispreg.base.errors import SolverError, warn
from dispreg.base.notes import without_assumptions
from dispreg.data.notes import study_notes
from dispreg.data.study import Study
from dispreg.optim.model.convexity import Unprovable, require_convex
from dispreg.optim.model.intervals import is_contradictory
from dispreg.optim.model.model import Model
from dispreg.optim.projection.certifier import SAME_POINT, Certifier
from dispreg.optim.solvers.deadline import TIME_LIMIT, Deadline, TimeUp
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.mixed import RESTS_ON_SOLVER, Choice, choice_at, with_choice
from dispreg.optim.solvers.optimum import Optimum
from dispreg.optim.solvers.programme import ConeAccuracy, Infeasible, Programme
from dispreg.optim.solvers.registry import Engine
from dispreg.proofs.formulations.choice import formulation_of
from dispreg.proofs.relaxations.base import Context, Relaxation, checked_apply, contradiction
from dispreg.proofs.relaxations.diagnosis import why_unproven
from dispreg.results.points import unit_positions
from dispreg.results.region import Region

FEW_UNITS = 5  # up to this many, an inner polytope takes seconds, and fits larger boxes than the restriction does
# With integers there is a polytope for each of their choices, and the work grows steeply with the number of axes.
_FEW_UNITS_WITH_INTEGERS = 3


class Analysis:
    """What the analyses of one study share: its exact model, its two relaxations, the deadline and the notes.

    A point has an entry for every unit. ``moving`` lists the units that can deviate at all; the others stay at 0.
    """

    def __init__(
        self,
        study: Study,
        backend: str | Backend,
        solver: str,
        tol: float | None = None,
        progress: Progress | None = None,
        relaxation: Sides = None,
        needs_units: bool = True,
        time_limit: float | None = None,
    ) -> None:
        self._options, self._progress = Options(tol=tol, time_limit=time_limit), progress
        self.deadline = Deadline.after(self._options.time_limit)
        self.engine = Engine.choose(backend, solver)
        self.feeder, self.exact = prepare(study)
        self.outer, self.inner = choose_sides(formulation_of(self.feeder), relaxation)
        self.study, self.notes = study, study_notes(study)
        self.units, self.lower, self.upper = self.feeder.units, self.feeder.dw_lower, self.feeder.dw_upper
        if needs_units:
            require_units(self.units)
        self.context = Context(self.feeder, self.engine, self.deadline)
        self._takes_unfinished = False
        self._inner_sides: list[tuple[object, InnerSide]] = []
        self.capacity = np.array([self.lower, self.upper])
        self.columns = self.exact.variables["dw_mw"].columns
        self.same = SAME_POINT * self.feeder.typical_mva  # in MW; less than this is a solver's rounding
        self.moving = np.flatnonzero(self.upper > self.lower)
        self.moving_units = [self.units[k] for k in self.moving]
        self.has_few_units = 0 < len(self.moving) <= FEW_UNITS
        too_many_for_integers = bool(self.exact.integers) and len(self.moving) > _FEW_UNITS_WITH_INTEGERS
        self.polytopes_are_quick = self.has_few_units and not too_many_for_integers
        self.tolerance = tol or default_tolerance(self.feeder.carried_mw, self.feeder.typical_mva)

    def report(self, text: str) -> None:
        if self._progress:
            self._progress(text)

    @contextmanager
    def part_of_time(self, share: float = 1.0) -> Iterator[None]:
        """Gives the block this share of the time that is left. If that runs out, the block ends and a note says so.

        In the block, a region that the time limit stops is returned unfinished, since its guarantee still holds.
        """
        before = self.context, self._takes_unfinished
        self.context = replace(self.context, deadline=self.context.deadline.share(share))
        self._takes_unfinished = True
        try:
            yield
        except TimeUp:
            self.note(TIME_LIMIT)
        finally:
            self.context, self._takes_unfinished = before

    def region(self, relaxation: Relaxation, over: Over = None, fixed: Fixed = None) -> tuple[Any, Model]:
        """A region, by default of the moving units, and the model behind it. With integers an inner one is a union."""
        if relaxation.guarantee == "inner":
            side = self.inner_side(relaxation, over, fixed)
            return side.shape, side.restricted or contradiction(self.exact)
        job = self.job(over, fixed)
        region, model = job.project(relaxation, job.exact, job.box, job.deadline)
        self._handle_status(region)
        self.note(*without_assumptions(model.notes), *region.assumptions)
        return region, model

    def inner_side(self, relaxation: Relaxation, over: Over = None, fixed: Fixed = None) -> InnerSide:
        """The inner region, computed once for the same arguments. It is empty if its proof cannot be used."""
        for known, side in self._inner_sides:
            if known == (relaxation, over, fixed):
                return side
        job = self.job(over, fixed)
        try:
            side = inner_side(job, relaxation, job.exact, job.box, job.deadline)
        except Unprovable as refusal:
            side = InnerSide([job.nothing_inside("no inner side", self._note_refusal(refusal))])
        for region in side.regions:
            self._handle_status(region)
        if all(region.status != "time limit" for region in side.regions):
            self._inner_sides.append(((relaxation, over, fixed), side))
        return side

    def job(self, over: Over = None, fixed: Fixed = None) -> Job:
        if over is None and fixed is None and len(self.moving):
            over, fixed = self.moving_units, "forecast"
        options = self._options.replace(time_limit=self.context.deadline.seconds_left)
        return Job(self.study, self.engine, options, over, fixed, self._progress, (self.feeder, self.exact))

    def _handle_status(self, region: Region) -> None:
        if region.status == "interrupted":
            raise KeyboardInterrupt
        if region.status == "time limit":
            if not self._takes_unfinished:
                raise TimeUp
            self.note(TIME_LIMIT)
        if RESTS_ON_SOLVER in region.notes:
            self.note(RESTS_ON_SOLVER)

    def widened(self, rows: Vector, units: Iterable[str]) -> Vector:
        """Coefficients for the named units, padded with zeros for the study's other units."""
        return rows @ np.eye(len(self.units))[unit_positions(units, self.units)]

    def relaxed(self, exact: Model) -> Model:
        """The outer relaxation of ``exact``. Its notes join those of the analysis."""
        self.report("tightening the relaxation")
        # Tightening would take all the time that it is given, and leave none for the relaxation's use.
        context = replace(self.context, deadline=self.context.deadline.share(0.5))
        relaxed = checked_apply(self._reduced(self.outer), exact, context)
        if context.deadline.passed:
            self.note(TIME_LIMIT)
        self.note(*relaxed.notes)
        if relaxed.integers:
            self.note(RESTS_ON_SOLVER)
        return relaxed

    def choice_near(self, point: Vector) -> Choice:
        """Values of the study's integers with which the point seems feasible, or nearest to it."""
        if not self.exact.integers:
            return ()
        try:
            return self._chooser.nearest(point)[0]
        except Infeasible:
            return choice_at(self.exact, np.clip(0, *self.exact.bounds))

    @cached_property
    def _chooser(self) -> IntegerChooser:
        relaxed = self._reduced(formulation_of(self.feeder).outer).apply(self.exact, self.context)
        # The chooser is cached, so it gets the whole deadline and not that of the present `part_of_time`.
        return IntegerChooser(self.exact, relaxed, self.columns, replace(self.context, deadline=self.deadline))

    def restricted(self, exact: Model, boxed: bool = False) -> Model:
        """The inner convex restriction of ``exact``, or an infeasible model if its proof cannot be used.

        With ``boxed``, a solution certifies a whole box of deviations; see `Relaxation.apply_to_boxes`.
        """
        self.report("building the restriction")
        try:
            inner = self._reduced(self.inner)
            model = inner.apply_to_boxes(exact, self.context) if boxed else checked_apply(inner, exact, self.context)
            require_convex(model)
            self.note(*model.notes)
            return model
        except Unprovable as refusal:
            self._note_refusal(refusal)
            return contradiction(exact)

    def _reduced(self, relaxation: Relaxation) -> Relaxation:
        return formulation_of(self.feeder).reduced(relaxation)

    def _note_refusal(self, refusal: Unprovable) -> str:
        text = f"No point is proven safe: {refusal}."
        self.note(text)
        return text

    def note(self, *texts: str) -> None:
        self.notes = tuple(dict.fromkeys((*self.notes, *texts)))

    def note_unproven_forecast(self) -> None:
        """Says what stops the proof at the forecast."""
        with self.part_of_time():
            exact = with_choice(self.exact, self.choice_near(np.zeros(len(self.units))))
            restricted = self.restricted(exact)
            if not is_contradictory(restricted):
                reason = why_unproven(restricted, self.context, at_forecast=True)
                self.note(f"The forecast is not proven safe. {reason}")

    def limit_beyond(self, point: Vector, direction: Vector) -> str:
        """The name of the limit that must give way most just beyond ``point``, on the region's boundary."""
        beyond = (point + self.tolerance * direction).clip(self.lower, self.upper)
        return self._judge.main_conflict(beyond, self.context.deadline)

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self.study, self.engine)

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
