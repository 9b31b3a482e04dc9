"""Runs the proofs of a safe box that `choice` names, and keeps the best box."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property, partial, reduce

import numpy as np

from dispreg.analyses.analysis import TIME_LIMIT, Analysis
from dispreg.analyses.box_causes import stopping_limits
from dispreg.analyses.box_proofs.proposals import Proven
from dispreg.analyses.box_proofs.radial import radial_box
from dispreg.analyses.box_proofs.sizing import PassiveCircuit, Rival
from dispreg.analyses.boxes import safe_radius, shared_box
from dispreg.analyses.choice import (
    DISCS,
    FORMULATION,
    INTERVALS,
    is_worth_trying,
    proofs_for,
    require_size,
    require_size_for_formulation,
)
from dispreg.analyses.fairness import Sharing
from dispreg.analyses.regions.axes import require_units
from dispreg.analyses.regions.options import Options, Progress
from dispreg.analyses.regions.predispatch import predispatch
from dispreg.analyses.regions.sides import Sides
from dispreg.base.arrays import Vector
from dispreg.base.errors import listed
from dispreg.data.notes import study_notes
from dispreg.data.study import Study
from dispreg.optim.model.convexity import Unprovable
from dispreg.optim.solvers.deadline import Deadline, TimeUp
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.registry import Engine
from dispreg.proofs.formulations.choice import formulation_of

_CLEARLY = 1e-6  # a power flow that breaks a limit by this share needs no second opinion
_TIGHT = 0.95  # of the sides that the limits' slopes suggest
_CAUTIOUS = "The network is so stressed that the proof's own error, and not only the limits, may set the box's size."


class Routes:
    """For a study whose predispatch is known. ``analyse`` is called only for the formulation, since it takes long."""

    def __init__(self, study: Study, engine: Engine, deadline: Deadline, analyse: Callable[[], Analysis]) -> None:
        self.study, self._engine, self.deadline, self._analyse = study.operated, engine, deadline, analyse
        axes = self.study.axes
        self.forecast = np.array([axis.forecast_mw for axis in axes], dtype=float)
        self.capacity = np.array([[axis.min_mw, axis.max_mw] for axis in axes], dtype=float).T - self.forecast
        self.injection = np.array([sum(share.p for share in axis.shares) for axis in axes], dtype=float)
        self._notes, self._proofs = list(study_notes(study)), proofs_for(self.study)
        self._why_formulation = "when the forecast is not proven safe"
        self._broken: list[str] = []

    @classmethod
    def of(cls, analysis: Analysis) -> Routes:
        routes = cls(analysis.feeder.study, analysis.engine, analysis.context.deadline, lambda: analysis)
        routes.analysis = analysis
        routes._proofs = proofs_for(routes.study, analysis.inner != formulation_of(analysis.feeder).inner)
        return routes

    @classmethod
    def lazy(
        cls,
        study: Study,
        backend: str | Backend,
        solver: str,
        tol: float | None = None,
        progress: Progress | None = None,
        relaxation: Sides = None,
        time_limit: float | None = None,
    ) -> Routes:
        deadline = Deadline.after(Options(tol=tol, time_limit=time_limit).time_limit)

        def analyse() -> Analysis:
            analysis = Analysis(study, backend, solver, tol, progress, relaxation)
            analysis.deadline, analysis.context = deadline, replace(analysis.context, deadline=deadline)
            return analysis

        if not isinstance(study, Study):
            return cls.of(analyse())  # which says what is wrong with it
        require_size(study)
        if study.formulation or proofs_for(study, relaxation is not None) == [FORMULATION]:
            require_size_for_formulation(study, "with controls, constraints, or a formulation or relaxation by name")
            return cls.of(analyse())
        require_units(study.units)
        return cls(predispatch(study), Engine.choose(backend, solver), deadline, analyse)

    @cached_property
    def analysis(self) -> Analysis:
        require_size_for_formulation(self.study, self._why_formulation)
        return self._analyse()

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*(self.analysis.notes if "analysis" in vars(self) else ()), *self._notes]))

    def note(self, text: str) -> None:
        self._notes.append(text)

    @contextmanager
    def until_time_is_up(self) -> Iterator[None]:
        """Ends the block at the deadline, with a note."""
        try:
            yield
        except TimeUp:
            self.note(TIME_LIMIT)

    def note_unproven_forecast(self) -> None:
        """To be called straight after `fit` has found nothing at the forecast."""
        if self._broken:
            self.note(f"The forecast is not proven safe. Its power flow breaks: {listed(self._broken)}.")
        elif not self.deadline.passed:
            self.analysis.note_unproven_forecast()

    def room_around(self, point: Vector) -> Vector:
        return np.r_[point - self.capacity[0], self.capacity[1] - point].clip(0)

    def fit(self, point: Vector, sharing: Sharing) -> Proven | None:
        """The best box by the rule. None if the point is not proven safe."""

        def by_formulation() -> Proven | None:
            self.deadline.remaining()
            if (found := shared_box(self.analysis, point, sharing)) is None:
                return None
            sides, boxes = found
            return Proven(sides, partial(stopping_limits, self.analysis, boxes, sides, sharing))

        found = self._boxes(point, sharing, by_formulation)
        best = _best(found, sharing)
        if best is not None and best.proof != FORMULATION and best.finished and not _is_tight(found, sharing):
            self.note(_CAUTIOUS)
        return best

    def safe_radius(self, point: Vector) -> float | None:
        """The max-norm radius within which all that the units can do is safe; None if the point is not proven safe."""
        room = self.room_around(point)

        def by_formulation() -> Proven | None:
            self.deadline.remaining()
            radius = safe_radius(self.analysis, point)
            return None if radius is None else Proven(np.minimum(room, radius), list)

        found = self._boxes(
            point, Sharing("equal", np.ones(len(room)), room, room >= 0), by_formulation, for_margin=True
        )
        return max((float(one.sides[one.sides < room].min(initial=np.inf)) for one in found), default=None)

    def _boxes(
        self, point: Vector, sharing: Sharing, by_formulation: Callable[[], Proven | None], for_margin: bool = False
    ) -> list[Proven]:
        """Runs the proofs in turn, until one has reached what the limits' slopes suggest."""
        by_intervals = cache(partial(radial_box, self.study, point, sharing, self._engine, self.deadline))
        runs: dict[str, Callable[[], Proven | None]] = {
            DISCS: partial(self._by_discs, point, sharing, by_intervals),
            INTERVALS: by_intervals,
            FORMULATION: by_formulation,
        }
        found: list[Proven] = []
        self._broken = []
        for proof in self._proofs:
            if found and not is_worth_trying(proof, self.study, _is_tight(found, sharing), for_margin):
                continue
            with self.until_time_is_up():
                if (box := runs[proof]()) is not None:
                    found.append(replace(box, proof=proof))
            if self._broken or any(box.settled for box in found):
                break
        if not all(box.finished for box in found):
            self.note(TIME_LIMIT)
        return found

    def _by_discs(self, point: Vector, sharing: Sharing, rival: Rival) -> Proven | None:
        try:
            circuit = PassiveCircuit(self.study, point)
        except Unprovable as reason:
            self._why_formulation = f"when {reason}"
            return None
        if circuit.broken():
            self._broken = circuit.broken(_CLEARLY)
            return None
        return circuit.largest(sharing, self._engine, self.deadline, rival)


def _best(found: list[Proven], sharing: Sharing) -> Proven | None:
    return reduce(lambda best, box: box if sharing.is_better(box.sides, best.sides) else best, found) if found else None


def _is_tight(found: list[Proven], sharing: Sharing) -> bool:
    """Whether the limits set the best box's sides, and not the proofs' own error."""
    best, suggested = _best(found, sharing), [box.suggested for box in found if box.suggested is not None]
    return best is not None and any(not sharing.is_better(_TIGHT * sides, best.sides) for sides in suggested)
