"""Which limits conflict at an infeasible deviation, and by how much."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from dispreg.analyses.points.easing import MOVE_COST, TAP_SIZE, Easing, Step
from dispreg.base.arrays import Vector
from dispreg.data.elements import Grid
from dispreg.data.study import Study
from dispreg.optim.model.blocks import Limit
from dispreg.optim.model.model import Model
from dispreg.optim.model.violations import violations
from dispreg.physics.base import Feeder

_BROKEN = 1e-7  # of a limit's size; a smaller excess is within a solver's tolerance
_BROKEN_BY_FLOW = 1e-9  # relative; smaller, since a power flow is more exact than an LP
_TAKES_PART = 0.05  # a limit that holds is named if its shadow price is above this share of the highest


@dataclass(frozen=True)
class Conflict:
    """A limit that takes part in a conflict. Easing each by its ``amount``, in its ``unit``, resolves the conflict.

    A limit with an amount of 0 is met, but is at its bound and forces the others to give way. ``confirmed`` is False
    if no power flow was found, and the amount is then an estimate from the linearised equations.
    """

    name: str
    kind: str
    value: float
    unit: str
    amount: float
    confirmed: bool = True

    def __str__(self) -> str:
        limit = f"{self.name} ({f'{self.value:g} {self.unit}'.strip()})"
        if not self.amount:
            return f"{limit} is {'held' if self.kind == 'setpoint' else 'at its bound'}"
        return f"{limit} must give way by {'' if self.confirmed else 'about '}{self.amount:.4g} {self.unit}".strip()


def beyond_capacity(dw: Vector, feeder: Feeder) -> tuple[Conflict, ...]:
    """The units whose deviation takes them out of their range (7)."""
    found = []
    for side, bounds, sign in (("minimum", feeder.dw_lower, -1), ("maximum", feeder.dw_upper, 1)):
        for unit, excess, value in zip(feeder.units, sign * (dw - bounds), feeder.forecast + bounds, strict=True):
            if excess > 1e-12 * feeder.typical_mva:
                found.append(Conflict(f"{unit} {side} power", "unit", float(value), "MW", float(excess)))
    return tuple(found)


def conflicts_at(easing: Easing, step: Step, solved: Vector | None, study: Study) -> tuple[Conflict, ...]:
    """The broken limits, worst first, then the binding ones that force them to break. ``solved`` is the power flow."""
    excess = step.easing if solved is None else easing.excess(solved)
    broken = excess > _BROKEN
    prices = np.where(broken, 0, easing.prices(step))
    prices[[limit.kind == "tap" for limit in easing.limits]] /= TAP_SIZE
    prices = prices.clip(max=1)
    holding = prices > max(10 * MOVE_COST, _TAKES_PART * prices.max(initial=0))
    holding |= easing.same_side(step, holding | broken) & ~broken
    entries = sorted(np.flatnonzero(broken | holding), key=lambda k: (-excess[k] * broken[k], -prices[k].round(6)))
    amounts = [(easing.limits[k], float(excess[k] * easing.sizes[k]) if broken[k] else 0.0) for k in entries]
    return _conflicts(amounts, study, solved is not None) if broken.any() else ()


def broken_limits(exact: Model, solved: Vector, study: Study) -> tuple[Conflict, ...]:
    """The limits that a power flow breaks, worst first. With nothing to dispatch, these are the conflicts."""
    rows = violations(exact, solved, _BROKEN_BY_FLOW)
    return _conflicts([(row.limit, row.amount) for row in rows if row.limit is not None], study, True)


def stated_voltages(study: Study) -> set[str]:
    """The sources whose voltage is the user's choice: generators that hold one, and substations set by the study."""
    study = study.operated
    position, substations = study.network.position, len(study.network.grids)
    buses = [grid.bus for grid in cast(tuple[Grid, ...], study.grid) if grid.vm_pu is not None]
    places = {position.get(bus) for bus in buses if bus is not None}
    own = [grid for grid in study.sources[:substations] if None in buses or position[grid.bus] in places]
    own = [grid for grid in own if grid.name not in {tap.name for tap in study.taps}]
    return {source.name for source in (*own, *study.sources[substations:]) if source.vm_pu is not None}


def held_voltages(easing: Easing, step: Step, feeder: Feeder, stated: set[str]) -> tuple[Conflict, ...]:
    """The user's voltage set points that take part: at another value, the limits would need less easing."""
    prices = easing.equation_prices(step, "setpoint")
    network = feeder.study.network
    return tuple(
        Conflict(f"{source.name} voltage set point", "setpoint", source.vm_pu, "p.u.", 0.0)
        for source in feeder.sources
        if source.vm_pu is not None
        and source.name in stated
        and prices.get(network.buses[network.position[source.bus]].id, 0) > _TAKES_PART
    )


def _conflicts(amounts: list[tuple[Limit, float]], study: Study, confirmed: bool) -> tuple[Conflict, ...]:
    """One conflict for each limit. Both ends of a branch share one limit, and the first amount given is used."""
    squared, found = {"voltage", "current"} - set(study.replaced_families), dict[str, Conflict]()
    for limit, first_order in amounts:
        amount = _unsquared(limit, first_order) if limit.kind in squared else first_order
        found.setdefault(limit.name, Conflict(limit.name, limit.kind, limit.value, limit.unit, amount, confirmed))
    return tuple(found.values())


def _unsquared(limit: Limit, first_order: float) -> float:
    """The true excess of a voltage or current. Its row bounds the square, so has the excess only to first order."""
    sign = -1 if limit.is_lower else 1
    root = math.sqrt(max(limit.value * (limit.value + 2 * sign * first_order), 0))
    return abs(root - limit.value) if first_order else 0.0
