"""Limits that move together, so that easing one of them alone gains little or nothing."""

from __future__ import annotations

import math

import numpy as np

from dispreg.base.arrays import Vector, unit_rows
from dispreg.optim.model.blocks import Limit
from dispreg.optim.model.model import Model
from dispreg.optim.model.violations import Inspector
from dispreg.physics.base import Feeder

_PROBES = 12  # random power flows over which the slacks are compared
_PROBE_SIZE = 0.2  # of the study's typical power, shared among the injections
_ALIKE = 1e-8  # two limits' normalised slacks that differ by less are proportional, but for rounding
_CORRELATED = 0.95  # one limit follows another if the correlation of their slacks is above this


class CoupledLimits:
    """Compares the limits' slacks over a few arbitrary power flows. If those fail, no limits count as coupled."""

    def __init__(self, exact: Model, feeder: Feeder) -> None:
        self._inspector = Inspector(exact)
        flow, random = feeder.equations.power_flow(feeder), np.random.default_rng(0)
        self._flow = None if feeder.equations.keeps_states else flow
        injections = np.concatenate([exact.variables[name].columns for name in ("dw_mw", "p_mw", "q_mvar")])
        probes = []
        for _ in range(_PROBES):
            start = flow.scheduled()
            size = _PROBE_SIZE * feeder.typical_mva / len(injections)
            start[injections] += random.normal(0, size, len(injections))
            if (solution := flow.solve(start)) is not None:
                probes.append(self._slacks(np.r_[solution, random.normal(size=exact.size - len(solution))]))
        self._limits = list(probes[0]) if len(probes) > _PROBES / 2 else []
        self._probed = np.array([[probe[limit] for probe in probes] for limit in self._limits])
        self._groups: dict[Limit, tuple[Limit, ...]] = {}

    def group(self, limit: Limit) -> tuple[Limit, ...]:
        """The limit and those whose slacks are proportional to its own, in the order of their names.

        Examples are a ramp that ends at the capacity, and equal currents on both sides of a bus with no load.
        """
        limit = _without_scaling(limit)
        if limit not in self._groups:
            members = [limit]
            if limit in self._limits:
                signatures = unit_rows(self._probed)
                apart = abs(signatures - signatures[self._limits.index(limit)]).max(axis=1)
                members = [self._limits[k] for k in np.flatnonzero(apart <= _ALIKE)]
            self._groups |= dict.fromkeys(members, tuple(sorted(members, key=lambda member: member.name)))
        return self._groups[limit]

    def followers(self, limit: Limit, step: float, point: Vector) -> list[Limit]:
        """The other limits that would be reached from ``point`` as this one gives way by ``step``, in that order."""
        if limit not in self._limits:
            return []
        if self._flow is not None:
            if (solution := self._flow.solve(point)) is None:
                return []
            point = np.r_[solution, point[len(solution) :]]
        own, changes = self._limits.index(limit), self._probed - self._probed.mean(axis=1, keepdims=True)
        directions, slacks = unit_rows(changes), self._slacks(point)
        reached = {
            self._limits[k]: slacks[self._limits[k]] * (changes[own] @ changes[own]) / (changes[k] @ changes[own])
            for k in np.flatnonzero(directions @ directions[own] > _CORRELATED)
        }
        return sorted(
            (k for k in reached if reached[k] < step and k not in self.group(limit)), key=lambda k: reached[k]
        )

    def _slacks(self, point: Vector) -> dict[Limit, float]:
        """Both ends of a branch may share one limit, which then has the lesser slack."""
        slacks: dict[Limit, float] = {}
        for row in self._inspector.violations(point, -math.inf):
            if row.limit is not None:
                limit = _without_scaling(row.limit)
                slacks[limit] = min(slacks.get(limit, math.inf), -row.amount)
        return slacks


def _without_scaling(limit: Limit) -> Limit:
    """The limit without the slope and scale of the row that it came from."""
    return Limit(limit.name, limit.kind, limit.unit, limit.value, is_lower=limit.is_lower, source=limit.source)
