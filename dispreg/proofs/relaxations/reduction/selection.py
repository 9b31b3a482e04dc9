"""Which branches keep their cone. Any choice is sound; this one keeps few, within a budget for the error in losses."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Box, Indices, Vector
from dispreg.optim.model.model import Model
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.physics.branch_flow.power_flow import voltage_controllers
from dispreg.proofs.relaxations.reduction.linearisations import Bands, Differences, Linearisations, continuations

_BAND_SHARE = 0.5  # of the budget goes to `Bands`, and the rest to `Differences`
_WITH_HELD_VOLTAGE = 0.1  # of the budget; the reactive power that holds a voltage magnifies every error
_MOST_TRIES = 12  # halvings of a group's allowance, before no error at all is allowed
_FIXED = 1e-6  # of the study's typical power; a unit with less range has none
_OF_PLANES = 0.01  # the share of its largest l by which the planes that stand for a cone may miss it


@dataclass(frozen=True)
class Budget:
    """How much the linearisations may misstate the losses: the sum of |z| times each branch's error in l.

    That sum is at most a share ``of_envelopes`` of the loss envelopes' own error, and a share ``of_room`` of `_room`.
    Where a current limit may bind, the error in that l is also at most a share ``of_limit`` of its range.
    """

    of_envelopes: float
    of_room: float
    of_limit: float
    with_differences: bool = True


COARSE = Budget(0.02, 0.01, 0.02)  # for bound tightening, which solves many programmes
FINE = Budget(0.004, 1e-3, 1e-3)  # for the outer region
INSIDE = Budget(0.006, 5e-4, 1e-3)  # for the inner region, whose trust region is wider than the tightened bounds


def chosen_linearisations(
    model: Model, feeder: RadialFeeder, box: Box, budget: Budget, caps: Vector
) -> tuple[Linearisations, Vector]:
    """The linearisations, and for each branch the sum of |z| of all whose l follows it. ``caps`` bound errors in l."""
    bands, impedance = Bands(model, box), np.abs(feeder.z)
    bounded = np.isfinite(bands.width)
    costs = impedance * np.where(bounded, bands.width, 0)
    envelopes = 2 * float(impedance @ np.nan_to_num(Bands(model, model.known).width, posinf=0))
    allowed = min(budget.of_envelopes * envelopes, budget.of_room * _room(model, feeder))
    allowed *= _WITH_HELD_VOLTAGE if voltage_controllers(feeder) else 1
    order = np.flatnonzero(bounded & (bands.width < caps))
    order = order[np.argsort(costs[order], kind="stable")]
    steady = np.sort(order[np.cumsum(costs[order]) <= _BAND_SHARE * allowed])

    differences = Differences(model, feeder, box, continuations(feeder, bands.ray_radius.sum(axis=0)))
    varying = np.full(len(impedance), budget.with_differences)
    varying[steady] = varying[feeder.tap_link] = False
    usable = varying[differences.branches] & varying[differences.before] & np.isfinite(differences.width)
    chains = _chains(differences, np.flatnonzero(usable))
    allowed -= costs[steady].sum()
    # A branch inherits the error of the cone that it follows, which matters if that one carries more.
    most = model["l"].range(*model.known)[1].clip(0, 1e30)
    errors = differences.width + _OF_PLANES * abs(most[differences.branches] - most[differences.before])
    for allowance in allowed / 2.0 ** np.arange(1, _MOST_TRIES):
        grouping = _Grouping(differences, impedance, errors, caps, allowance)
        for chain in chains:
            grouping.add(chain)
        if grouping.cost <= allowed:
            break
    else:
        grouping = _Grouping(differences, impedance, errors, caps, 0.0)
    following = differences.linearised(np.array(grouping.entries, dtype=np.intp), np.array(grouping.forwards))
    return bands.linearised(steady) + following, np.array(grouping.weights)


def _room(model: Model, feeder: RadialFeeder) -> float:
    """The least of the study's typical power, the sources' ranges together, and a typical unit's range, in MW."""
    low, high = model["p_mw"].range(*model.known)
    least, most = model["dw_mw"].range(*model.known)
    ranges = np.minimum(feeder.carried_mw, most - least)
    ranges = ranges[ranges > _FIXED * feeder.typical_mva]
    return float(min(feeder.typical_mva, (high - low).sum(), np.median(ranges) if len(ranges) else math.inf))


def _chains(differences: Differences, entries: Indices) -> list[list[int]]:
    """The ``entries`` of the differences, sorted into paths of consecutive branches."""
    ending_at: dict[int, list[int]] = {}
    for entry, before, branch in zip(
        *(part.tolist() for part in (entries, differences.before[entries], differences.branches[entries])), strict=True
    ):
        ending_at[branch] = ending_at.pop(before, [])
        ending_at[branch].append(entry)
    return list(ending_at.values())


class _Grouping:
    """Cuts paths into groups. One branch in each keeps its cone, and the l of those before and after it follow it.

    A group misstates the losses by no more than ``most``. The ``errors`` on the way to a branch stay below its cap.
    """

    def __init__(self, differences: Differences, impedance: Vector, errors: Vector, caps: Vector, most: float) -> None:
        self._differences, self._impedance = differences, impedance
        self._errors, self._caps, self._allowance = errors, caps, most
        self.entries: list[int] = []
        self.forwards: list[bool] = []
        self.weights, self.cost = impedance.tolist(), 0.0

    def add(self, chain: list[int]) -> None:
        branches = np.r_[self._differences.before[chain[0]], self._differences.branches[chain]]
        z, caps = self._impedance[branches].tolist(), self._caps[branches].tolist()
        widths, errors, at = self._differences.width[chain].tolist(), self._errors[chain].tolist(), 0
        while at < len(chain):
            cost, weight, room = 0.0, z[at], caps[at]
            # The branches before the kept one may use half of the allowance, and those after it the rest.
            while at < len(chain) and errors[at] < room and cost + widths[at] * weight <= self._allowance / 2:
                cost += widths[at] * weight
                self._add_entry(chain[at], forwards=False)
                weight, room, at = weight + z[at + 1], min(room - errors[at], caps[at + 1]), at + 1
            kept, width, error = branches[at], 0.0, 0.0
            while at < len(chain):
                width, error = width + widths[at], error + errors[at]
                if error >= caps[at + 1] or cost + width * z[at + 1] > self._allowance:
                    break
                self._add_entry(chain[at], forwards=True)
                cost, weight, at = cost + width * z[at + 1], weight + z[at + 1], at + 1
            self.weights[kept], self.cost, at = weight, self.cost + cost, at + 1

    def _add_entry(self, entry: int, forwards: bool) -> None:
        self.entries.append(entry)
        self.forwards.append(forwards)
