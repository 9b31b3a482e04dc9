"""Limits that are one and the same constraint, so that easing one of them alone gains nothing."""

from __future__ import annotations

import math

import numpy as np

from dispreg.formulation.feeder import Feeder
from dispreg.formulation.power_flow import PowerFlow
from dispreg.model.blocks import Limit
from dispreg.model.model import Model
from dispreg.model.violations import Inspector

_PROBES = 4
_STIR = 0.2  # of the study's typical power, shared among the injections
_ALIKE = 1e-8


class Twins:
    """Twins have proportional slacks in every power flow, which a few arbitrary ones are enough to show.

    Examples are a ramp that ends at the capacity, and equal currents on both sides of a bus with no load.
    """

    def __init__(self, exact: Model, feeder: Feeder) -> None:
        flow, inspector, random = PowerFlow(feeder), Inspector(exact), np.random.default_rng(0)
        injections = np.concatenate([exact.variables[name].columns for name in ("dw_mw", "p_mw", "q_mvar")])
        excess: dict[Limit, list[float]] = {}
        solved = 0
        for _ in range(_PROBES):
            start = flow.scheduled()
            start[injections] += random.normal(0, _STIR * feeder.typical_mva / len(injections), len(injections))
            if (solution := flow.solve(start)) is None:
                continue
            point = np.r_[solution, random.normal(size=exact.size - len(solution))]
            for row in inspector.violations(point, -math.inf):
                if row.limit is not None:
                    # Both ends of a branch may share one limit.
                    amounts = excess.setdefault(_plain(row.limit), [-math.inf] * _PROBES)
                    amounts[solved] = max(amounts[solved], row.amount)
            solved += 1
        self._limits = list(excess) if solved == _PROBES else []
        slacks = np.reshape([excess[limit] for limit in self._limits], (-1, _PROBES))
        self._signatures = slacks / np.linalg.norm(slacks, axis=1, keepdims=True).clip(1e-300)
        self._found: dict[Limit, tuple[Limit, ...]] = {}

    def group(self, limit: Limit) -> tuple[Limit, ...]:
        """The limit and its twins, in an order that is the same for each of them."""
        limit = _plain(limit)
        if limit not in self._found:
            members = [limit]
            if limit in self._limits:
                apart = abs(self._signatures - self._signatures[self._limits.index(limit)]).max(axis=1)
                members = [self._limits[k] for k in np.flatnonzero(apart <= _ALIKE)]
            self._found |= dict.fromkeys(members, tuple(sorted(members, key=lambda member: member.name)))
        return self._found[limit]


def _plain(limit: Limit) -> Limit:
    """Without what belongs to one row."""
    return Limit(limit.name, limit.kind, limit.unit, limit.value)
