"""The two routes to a safe box: the circuit's own proof where it serves, and otherwise the formulation's inner side."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TypeVar

import numpy as np

from dispreg.analyses.analysis import TIME_LIMIT, Analysis
from dispreg.analyses.box_causes import UNNAMED, stopping_limits
from dispreg.analyses.boxes import safe_radius, shared_box
from dispreg.analyses.envelopes.proposals import Proven
from dispreg.analyses.envelopes.radial import radial_box
from dispreg.analyses.envelopes.sizing import Elsewhere, PassiveCircuit
from dispreg.analyses.fairness import Sharing
from dispreg.analyses.passive import is_passive
from dispreg.compute.job import Options, Progress, require_units
from dispreg.compute.predispatch import predispatch
from dispreg.compute.sides import Sides
from dispreg.data.notes import study_notes
from dispreg.data.study import Study
from dispreg.errors import listed
from dispreg.formulations.choice import formulation_of
from dispreg.model.affine import Vector
from dispreg.relaxations.base import Unprovable
from dispreg.solvers.deadline import Deadline, TimeUp
from dispreg.solvers.interface import Backend
from dispreg.solvers.registry import Engine

_CLEARLY = 1e-6  # a power flow that breaks a limit by this share needs no second opinion
# With more units than these, on a radial feeder and on any other, a cautious box is not worth the formulation's time.
_MOST_RADIAL, _MOST_OTHERWISE = 200, 3
_CAUTIOUS = "The network is so stressed that the proof's own error, and not only the limits, may set the box's size."

_Found = TypeVar("_Found")


@dataclass(frozen=True, eq=False)
class Fit:
    """``stopping`` works out the limit that stops each side."""

    sides: Vector
    stopping: Callable[[], list[str]]


class Routes:
    """The study has its predispatch. Its analysis is built only if it is needed, since a large one takes long."""

    def __init__(self, study: Study, engine: Engine, deadline: Deadline, analyse: Callable[[], Analysis]) -> None:
        self.study, self._engine, self.deadline, self._analyse = study.operated, engine, deadline, analyse
        axes = self.study.axes
        self.forecast = np.array([axis.forecast_mw for axis in axes], dtype=float)
        self.capacity = np.array([[axis.min_mw, axis.max_mw] for axis in axes], dtype=float).T - self.forecast
        self.injection = np.array([sum(share.p for share in axis.shares) for axis in axes], dtype=float)
        self._notes, self._tries_circuit = list(study_notes(study)), True
        self._broken: list[str] = []

    @classmethod
    def of(cls, analysis: Analysis) -> Routes:
        """A user's own inner relaxation is the only route."""
        routes = cls(analysis.feeder.study, analysis.engine, analysis.context.deadline, lambda: analysis)
        routes._tries_circuit = routes.analysis.inner == formulation_of(analysis.feeder).inner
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

        if relaxation is not None or not isinstance(study, Study) or study.formulation or not is_passive(study):
            return cls.of(analyse())
        require_units(study.units)
        return cls(predispatch(study), Engine.choose(backend, solver), deadline, analyse)

    @cached_property
    def analysis(self) -> Analysis:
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

    def fit(self, point: Vector, sharing: Sharing) -> Fit | None:
        """None if the point is not proven safe."""
        best, by_formulation = None, cache(lambda: self._by_formulation(shared_box, point, sharing))

        def elsewhere() -> Vector | None:
            """With so few units, the inner polytope costs less than scaling a box down."""
            return found[0] if len(point) <= _MOST_OTHERWISE and (found := by_formulation()) else None

        if (proven := self._on_circuit(point, sharing, elsewhere)) is not None:
            names = [*proven.names, UNNAMED]
            best = Fit(proven.sides, lambda: [names[k] for k in proven.cuts.stopping(proven.sides, sharing)])
            if proven.tight and not by_formulation.cache_info().currsize:  # one that is at hand may be better still
                return best
        most = _MOST_RADIAL if self.study.network.suits_branch_flows else _MOST_OTHERWISE
        if not self._broken and (best is None or len(point) <= most):
            other = by_formulation()
            if other is not None and (best is None or sharing.is_better(other[0], best.sides)):
                return Fit(other[0], partial(stopping_limits, self.analysis, other[1], other[0], sharing))
        if proven is not None and proven.finished and not proven.tight:
            self.note(_CAUTIOUS)
        return best

    def safe_radius(self, point: Vector) -> float | None:
        """The max-norm radius within which all that the units can do is safe; None if the point is not proven safe."""
        room, radii = self.room_around(point), []
        by_formulation = cache(lambda: self._by_formulation(safe_radius, point))

        def elsewhere() -> Vector | None:
            few = len(point) <= _MOST_OTHERWISE
            return np.minimum(room, radius) if few and (radius := by_formulation()) is not None else None

        sharing = Sharing("equal", np.ones(len(room)), room, room >= 0)
        if (proven := self._on_circuit(point, sharing, elsewhere)) is not None:
            radii.append(float(proven.sides[proven.sides < room].min(initial=np.inf)))
            if proven.tight and not by_formulation.cache_info().currsize:
                return radii[0]
        if (radius := by_formulation()) is not None:
            radii.append(radius)
        return max(radii, default=None)

    def _by_formulation(self, prove: Callable[..., _Found | None], *arguments: object) -> _Found | None:
        with self.until_time_is_up():
            self.deadline.remaining()
            return prove(self.analysis, *arguments)
        return None

    def _on_circuit(self, point: Vector, sharing: Sharing, elsewhere: Elsewhere) -> Proven | None:
        self._broken, proven = [], None
        if self._tries_circuit:
            with self.until_time_is_up():
                proven = self._largest_on_circuit(point, sharing, elsewhere)
        if proven is not None and not proven.finished:
            self.note(TIME_LIMIT)
        return proven

    def _largest_on_circuit(self, point: Vector, sharing: Sharing, elsewhere: Elsewhere) -> Proven | None:
        try:
            circuit = PassiveCircuit(self.study, point)
        except Unprovable:
            return radial_box(self.study, point, sharing, self._engine, self.deadline)
        if circuit.broken():
            self._broken = circuit.broken(_CLEARLY)
            return None
        return circuit.largest(sharing, self._engine, self.deadline, elsewhere)
