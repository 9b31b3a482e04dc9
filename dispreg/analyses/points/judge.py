"""Deciding whether a deviation is feasible: by a local search, then by relaxations, and last by a global solver."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dispreg.analyses.points.conflicts import (
    Conflict,
    beyond_capacity,
    broken_limits,
    conflicts_at,
    held_voltages,
    stated_voltages,
)
from dispreg.analyses.points.easing import Easing, Step
from dispreg.analyses.points.proofs import empty_relaxation, solve_globally, tightened
from dispreg.analyses.points.witness import Witness
from dispreg.analyses.regions.formulate import prepare
from dispreg.base.arrays import Vector
from dispreg.base.errors import SolverError
from dispreg.data.study import Study
from dispreg.optim.model.intervals import is_contradictory
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline, TimeUp
from dispreg.optim.solvers.registry import Engine
from dispreg.physics.network_limits import voltage_limits
from dispreg.proofs.formulations.choice import formulation_of
from dispreg.proofs.relaxations.base import Context

Outcome = Literal["feasible", "infeasible", "undecided"]

_TIGHTENING_ROUNDS = 4
_NO_EASING = 1e-7  # a step whose limits give way by less, in total, is worth confirming by a power flow
_OUT_OF_TIME = "the time limit was reached"
_NO_LOWER_LIMIT = (
    "some buses have no lower voltage limit, so nothing excludes a second solution with a collapsed voltage. "
    "Give the study one, such as min_vm_pu = 0.9 under [limits]"
)


@dataclass(frozen=True, eq=False)
class Finding:
    """``point`` holds the exact model's variables at the confirmed dispatch. ``notes`` say what a proof assumes."""

    verdict: Outcome
    reason: str
    point: Vector | None = None
    notes: tuple[str, ...] = ()


class Judge:
    """Decides the deviations of one study. The models are built once, and reused for every point."""

    def __init__(self, study: Study, engine: Engine) -> None:
        self.feeder, self.exact = prepare(study)
        self._engine = engine
        self._easing, self._witness = Easing(self.exact, self.feeder, engine), Witness(self.exact, self.feeder)
        self.power_flow = self._witness.power_flow
        able = [name for name, can in engine.backend.solvers.items() if can.equations]
        self._global = engine if engine.can.equations else Engine(engine.backend, able[0]) if able else None
        self._own_physics = ", ".join(self._witness.changed_equations)
        self._stated_voltages = stated_voltages(study)
        fixed = len(self.feeder.sources) == self.feeder.substations and not study.constraints
        self._is_passive = fixed and not self.feeder.equations.keeps_states

    def decide(self, dw: Vector, deadline: Deadline) -> Finding:
        if beyond_capacity(dw, self.feeder):
            return Finding("infeasible", "the deviation is outside the capacity box")
        obstacles: list[str] = []
        try:
            found = self._decide(dw.clip(self.feeder.dw_lower, self.feeder.dw_upper), deadline, obstacles)
        except TimeUp:
            found = None
            obstacles.append(_OUT_OF_TIME)
        if found is None and _OUT_OF_TIME not in obstacles and self._may_collapse():
            obstacles.append(_NO_LOWER_LIMIT)
        found = found or Finding(
            "undecided", f"no dispatch and no proof was found: {'; '.join(dict.fromkeys(obstacles))}"
        )
        if not self._own_physics:
            return found
        note = f"this study replaces or leaves out {self._own_physics}, so the verdict is about its own equations"
        return Finding(found.verdict, f"{found.reason} ({note})", found.point, found.notes)

    def conflicts(self, dw: Vector, deadline: Deadline) -> tuple[tuple[Conflict, ...], Vector | None]:
        """For a deviation with no dispatch: the limits in conflict, and the power flow that easing them allows."""
        if outside := beyond_capacity(dw, self.feeder):
            return outside, None
        steps: list[Step] = []
        start = self._start(dw.clip(self.feeder.dw_lower, self.feeder.dw_upper))
        if self._is_passive and (solved := self._witness.solved(start)) is not None:
            return broken_limits(self.exact, solved, self.feeder.study), solved
        with suppress(TimeUp, SolverError):
            steps.extend(self._easing.steps(start, deadline))
        if steps:
            solved = self._witness.solved(steps[-1].point)
            with suppress(TimeUp, SolverError):
                step = steps[0] if solved is None else steps[-1]
                found = conflicts_at(self._easing, step, solved, self.feeder.study)
                held = held_voltages(self._easing, step, self.feeder, self._stated_voltages)
                return (*found, *held) if found else (), solved
        return (), None

    def main_conflict(self, dw: Vector, deadline: Deadline) -> str:
        """The name of the limit that must give way most, if one is found. It comes from a local search, not a proof."""
        return next((one.name for one in self.conflicts(dw, deadline)[0]), "")

    def _may_collapse(self) -> bool:
        """Whether a solution with a collapsed voltage counts. On an unbalanced network it may be assumed away."""
        study = self.feeder.study
        lowest = np.delete(voltage_limits(study)[0], study.network.roots)
        return (study.strict or study.network.is_balanced) and not lowest.all()

    def _start(self, dw: Vector) -> Vector:
        """The search's first point. In the port model a step costs far more than a power flow, so one is run first."""
        start = self._witness.scheduled(dw)
        solved = None if self.feeder.equations.keeps_states else self._witness.solved(start)
        return start if solved is None else solved

    def _decide(self, dw: Vector, deadline: Deadline, obstacles: list[str]) -> Finding | None:
        start = self._start(dw)
        steps = self._easing.steps(start, deadline)
        steps_are_cheap = self.feeder.equations.keeps_states
        found = self._search(steps, obstacles, patient=False) if steps_are_cheap else self._confirmed(start, obstacles)
        if found:
            return found
        context = Context(self.feeder, self._engine, deadline)
        model = context.settled(self.exact.with_bounds("dw_mw", dw, dw))
        if is_contradictory(model):
            proof = "interval arithmetic on the equations and limits ends in a contradiction"
            return Finding("infeasible", proof, notes=model.notes)
        try:
            for rounds in range(_TIGHTENING_ROUNDS + 1):
                model = tightened(model, context) if rounds else model
                empty = model if is_contradictory(model) else empty_relaxation(model, context)
                if empty:
                    proof = "a relaxation tightened around this deviation has no solution, by a checked certificate"
                    return Finding("infeasible", proof, notes=empty.notes)
                if rounds == 1 and (found := self._search(steps, obstacles)):
                    return found
        except SolverError as error:
            obstacles.append(str(error))
        return self._search(steps, obstacles) or self._decide_globally(model, dw, deadline, obstacles)

    def _search(self, steps: Iterator[Step], obstacles: list[str], patient: bool = True) -> Finding | None:
        """Seeks a confirmed dispatch. Unless ``patient``, it pauses once a step fails to halve the easing needed."""
        before = math.inf
        try:
            for step in steps:
                needed = float(step.easing.sum())
                if needed <= _NO_EASING:
                    if found := self._confirmed(step.point, obstacles):
                        return found
                elif not patient and needed > 0.5 * before > 0:
                    break
                before = needed
        except SolverError as error:
            obstacles.append(str(error))
        return None

    def _confirmed(self, proposal: Vector, obstacles: list[str]) -> Finding | None:
        point = self._witness.confirmed(proposal)
        if point is not None:
            return Finding("feasible", "a power flow confirms a dispatch within every limit", point)
        if self._own_physics and self._witness.meets_study(proposal):
            obstacles.append("the study's equations have a solution, but it is not an AC power flow")
        return None

    def _decide_globally(self, model: Model, dw: Vector, deadline: Deadline, obstacles: list[str]) -> Finding | None:
        if self._global is None:
            obstacles.append(f"the backend {self._engine.backend.name} has no global solver")
            return None
        model = formulation_of(self.feeder).with_assumed_bounds(model, self.feeder)
        solution = solve_globally(model, self.feeder.equations.states, self._global, deadline)
        if solution.status == "infeasible":
            proof = f"a global solve of the exact equations by {self._global.solver} excludes it"
            return Finding("infeasible", proof, notes=model.notes)
        if solution.values is None or not np.isfinite(solution.values).all():
            deadline.remaining()
            obstacles.append(f"{self._global} ended with the status {solution.status}")
            return None
        point = solution.values.copy()
        point[model.variables["dw_mw"].columns] = dw
        found = self._confirmed(point, obstacles) or self._search(self._easing.steps(point, deadline), obstacles)
        lowest = self.power_flow.readings(point).min_vm_pu
        offer = f"the solution that {self._global.solver} offers, whose lowest voltage is {lowest:.3g} p.u."
        obstacles.append(f"no power flow confirms {offer}")
        return found
