"""The power flow that turns a proposed dispatch into evidence."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.optim.model.intervals import stated_bounds
from dispreg.optim.model.model import Model
from dispreg.optim.model.violations import Violation, violations
from dispreg.physics.base import Feeder
from dispreg.physics.exact import changed_equations
from dispreg.physics.operating_limits import NETWORK_LIMITS
from dispreg.results.recourse import CONFIRMED

_NETWORK_TOLERANCE = 1e-6  # of a limit's own value; one tolerance for the whole study could exceed a small rating


class Witness:
    def __init__(self, exact: Model, feeder: Feeder) -> None:
        self._exact, self._feeder = exact, feeder
        self.power_flow, self._stated = feeder.equations.power_flow(feeder), stated_bounds(exact)
        self.changed_equations = changed_equations(exact, feeder)

    def scheduled(self, dw: Vector) -> Vector:
        """A flat start, with the generators at their predispatch."""
        point = np.clip(0.0, *self._exact.bounds)
        point[: self.power_flow.model.size] = self.power_flow.scheduled(dw)
        return point

    def solved(self, proposal: Vector) -> Vector | None:
        """The AC operating point for a proposal's outputs. Sources with room to move make up the imbalance."""
        if self.changed_equations:
            # Newton's method would leave the study's own equations, so the proposal must be a power flow as it stands.
            off_laws = self._feeder.equations.law_tangents(self._exact, self._feeder, proposal).at(proposal)
            broken = violations(self.power_flow.model.without("setpoint"), proposal, CONFIRMED / 10)
            return proposal if not broken and (abs(off_laws) <= CONFIRMED / 10).all() else None
        room = np.minimum(proposal - self._stated.lower, self._stated.upper - proposal)
        room = room.clip(0, self._feeder.typical_mva)
        p_room, q_room = (room[self._exact.variables[name].columns] for name in ("p_mw", "q_mvar"))
        q_room[self._feeder.holds_voltage] = 0
        # A source with limits that couple P and Q takes up no imbalance: its ranges do not show how far it can move.
        coupled = [source.is_coupled for source in self._feeder.sources]
        p_room[coupled] = q_room[coupled] = 0
        # From a flat start, as any power flow program would: the equations also have solutions of collapsed voltage.
        solution = self.power_flow.solve(self.power_flow.flat(proposal), p_room, q_room, q_room)
        return None if solution is None else np.r_[solution, proposal[len(solution) :]]

    def confirmed(self, proposal: Vector) -> Vector | None:
        """The AC operating point for a proposal, if it meets every constraint of the study."""
        point = self.solved(proposal)
        return point if point is not None and self.meets_study(point) else None

    def meets_study(self, point: Vector) -> bool:
        return not any(map(_matters, violations(self._exact, point, 1e-14)))


def _matters(violation: Violation) -> bool:
    limit = violation.limit
    if limit is not None and limit.kind in NETWORK_LIMITS and violation.amount > _NETWORK_TOLERANCE * limit.value:
        return True
    return not violation.relative <= CONFIRMED
