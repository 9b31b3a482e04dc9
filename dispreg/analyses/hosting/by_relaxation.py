"""Hosting capacity of one bus by the formulation's relaxations, on one short interval (a cell) of power at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dispreg.analyses.hosting.new_unit import GAP, RESOLUTION_MW, Bracket, NewUnit
from dispreg.analyses.hosting.notes import OUT_OF_TIME, TIME_UP, base_case_note
from dispreg.analyses.points.judge import Judge
from dispreg.analyses.regions.consistency import Contradiction, require_consistent
from dispreg.analyses.regions.inner_side import inner_side
from dispreg.analyses.regions.job import Job
from dispreg.analyses.regions.options import Options
from dispreg.analyses.regions.sides import Sides, choose_sides
from dispreg.base.errors import SolverError
from dispreg.base.notes import assumptions_in
from dispreg.data.notes import study_notes
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.model.blocks import Limit
from dispreg.optim.model.convexity import Unprovable
from dispreg.optim.projection.certifier import SAME_POINT
from dispreg.optim.solvers.deadline import Deadline, TimeUp
from dispreg.optim.solvers.registry import Engine
from dispreg.proofs.formulations.choice import feeder_of

_VAST_MW = 1e6  # more than any network hosts, so it stands for an unlimited unit
# Relative; a cell starts this far below the proven lower end, and stops at most this far above the upper.
_OVERLAP = GAP / 5


@dataclass(frozen=True)
class Relaxed:
    study: Study
    unit: NewUnit
    engine: Engine
    relaxation: Sides
    deadline: Deadline

    @property
    def runs_users_code(self) -> bool:
        return self.relaxation is not None or bool(self.study.constraints) or not self.study.has_standard_physics

    def base_case(self, bus: BusId) -> Bracket:
        """Whether the study is safe with no new unit, unsafe, or undecided. The answer is the same for every bus."""
        judge = Judge(self.unit.added_to(self.study, [bus], 0.0)[0], self.engine)
        forecast = np.zeros(len(judge.feeder.units))
        found = judge.decide(forecast, self.deadline)
        if found.verdict == "feasible":
            return Bracket(0.0)
        if found.verdict == "undecided":
            return Bracket(notes=(f"With no new unit, the study is undecided, since {found.reason}.",))
        conflicts = [one for one in judge.conflicts(forecast, self.deadline)[0] if one.amount]
        broken = {Limit(one.name, one.kind, one.unit, one.value): one.amount for one in conflicts}
        note = base_case_note(broken, on_circuit=False) if broken else "There is no dispatch even with no new unit."
        return Bracket(math.nan, 0.0, conflicts[0].name if conflicts else "", (note, *assumptions_in(found.notes)))

    def refuted(self, bus: BusId, known: Bracket) -> Bracket:
        """For a base case that seems unsafe: ``known`` with an upper end of 0, if that can be proven."""
        found = self.base_case(bus)
        return replace(known, upper=found.upper, notes=(*known.notes, *assumptions_in(found.notes)))

    def narrowed(self, bus: BusId, known: Bracket, most_cells: int = 24) -> Bracket:
        """Narrows the bracket cell by cell. If a solver fails or time runs out, what was proven so far is returned."""
        found = known
        try:
            width = 0.7 * GAP * known.lower if known.lower > 0 else self._first_width(bus)
            for cell in range(most_cells):
                before, lower = found, np.nan_to_num(found.lower)
                end = min(lower + width, (1 + _OVERLAP) * found.upper + RESOLUTION_MW)
                found = self._on_cell(bus, found, (1 - _OVERLAP) * lower, end)
                if found.upper <= (1 + 0.9 * GAP) * found.lower + RESOLUTION_MW or found.upper == 0:
                    break
                gained = np.nan_to_num(found.lower) - lower
                width = (end - lower) * (3 if gained > 0.9 * (end - lower) else 0.5)
                if found.upper < before.upper and found.upper - lower < width:
                    width = found.upper - lower if gained else (found.upper - lower) / 2
                if width < _OVERLAP / 4 * lower + RESOLUTION_MW / 4 or lower > _VAST_MW:
                    break
                if cell and math.isnan(found.lower):  # neither a search nor a restriction has a dispatch for 0
                    break
            return replace(found, limit=found.limit or self._binding(bus, found))
        except Contradiction as error:
            if self.runs_users_code:  # then no bus's answer can be trusted
                raise
            return replace(known, failure=str(error))
        except SolverError as error:
            return replace(found, failure=f"a solver failed: {error}")
        except TimeUp:
            return replace(found, notes=(*found.notes, TIME_UP), failure=OUT_OF_TIME)

    def _first_width(self, bus: BusId) -> float:
        study, (column,) = self.unit.added_to(self.study, [bus], _VAST_MW)
        carried = float(feeder_of(study).carried_mw[column])
        return carried / 2 if carried < _VAST_MW else 1.0

    def _on_cell(self, bus: BusId, known: Bracket, start: float, end: float) -> Bracket:
        """The bracket after both sides are projected for a new unit of ``start`` to ``end`` MW."""
        study, (column,) = self.unit.added_to(self.study, [bus], end)
        job = Job(study, self.engine, Options(time_limit=self.deadline.remaining()), [study.units[column]], "forecast")
        outer, inner = choose_sides(job.formulation, self.relaxation)
        least = np.where(np.arange(len(study.units)) == column, start, 0)
        exact = job.exact.with_bounds("dw_mw", least, np.where(np.arange(len(least)) == column, end, 0))
        cell, same = Polytope.box(np.array([start]), np.array([end])), SAME_POINT * job.feeder.typical_mva
        possible, relaxed = job.project(outer, exact, cell, job.deadline)
        regions, notes, lower = [], [], known.lower
        if not possible.is_empty and possible.finished:
            exact = exact.knowing(None, relaxed.known[0][: exact.size], relaxed.known[1][: exact.size])
            try:
                regions = inner_side(job, inner, exact, cell, job.deadline, (possible, relaxed)).regions
            except Unprovable as refusal:
                notes.append(f"Little is proven safe: {refusal}.")
        if any(region.status == "interrupted" for region in (possible, *regions)):
            raise KeyboardInterrupt
        for low, high in sorted((one.vertices.min(), one.vertices.max()) for one in regions if not one.is_empty):
            if low <= np.nan_to_num(lower) + same:
                lower = float(np.fmax(lower, high))
        top = start if possible.is_empty else float(possible.vertices.max())
        upper = min(known.upper, top) if top < end - same else known.upper
        require_consistent(lower - upper, job.feeder.typical_mva)
        usual = study_notes(study)
        notes += [note for one in (possible, *regions) for note in one.provenance["notes"] if note not in usual]
        return replace(known, lower=min(lower, upper), upper=upper, notes=tuple(dict.fromkeys((*known.notes, *notes))))

    def _binding(self, bus: BusId, found: Bracket) -> str:
        """The limit that must give way most, just above the upper end."""
        if math.isfinite(found.upper):
            beyond = (1 + _OVERLAP) * found.upper + RESOLUTION_MW
            study, (column,) = self.unit.added_to(self.study, [bus], beyond)
            point = beyond * np.eye(len(study.units))[column]
            return Judge(study, self.engine).main_conflict(point, self.deadline)
        return ""
