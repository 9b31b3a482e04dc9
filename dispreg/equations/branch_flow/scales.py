"""The sizes of a feeder's powers. They steer scaling and tolerances, and no proof rests on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.data.limits import Constraint
from dispreg.equations.branch_flow.tree import Tree
from dispreg.model.affine import Vector

_WIDEST_BAND = 0.5  # p.u.; about the drop at which a line's voltage collapses
_LEAST_FLOW = 1e-3  # of the study's typical power


@dataclass(frozen=True, eq=False)
class Scales:
    """In MVA: the study's typical power, each branch's, and as much of each unit's range as the network may carry."""

    typical_mva: float
    typical_flow: Vector
    carried_mw: Vector


def find_scales(feeder: Tree) -> Scales:
    impedance = _path_impedance(feeder)
    capacity = _branch_capacity(feeder, impedance)
    fixed = feeder.demand + feeder.unit_power @ feeder.forecast
    most, forced = _source_sizes(feeder)
    carried = _carried_by_units(feeder, capacity, abs(fixed) + abs(feeder.shunt), most)
    widths = np.minimum(feeder.dw_upper - feeder.dw_lower, carried)
    own = abs(fixed - feeder.unit_power @ feeder.forecast.clip(-carried, carried)) + abs(feeder.shunt)
    own += abs(feeder.unit_power) @ (widths / 2)
    # A generator counts with what it must give, and otherwise only up to what it could have to balance.
    to_balance = own.sum() + forced.sum() + _forced_by_limits(feeder, impedance)
    outputs = np.maximum(np.minimum(most / 2, to_balance), forced)
    outputs[: len(feeder.roots)] = 0
    activity = own + np.bincount(feeder.source_bus, outputs, len(own))
    flows = np.minimum(feeder.below(activity), capacity)
    typical = float(min(activity.sum() / 2, own.max() + flows.max(initial=0) + forced.max())) or 1.0
    return Scales(typical, np.maximum(flows, _LEAST_FLOW * typical), widths)


def _path_impedance(feeder: Tree) -> Vector:
    """From each bus to its substation."""
    total = np.zeros(len(feeder.buses))
    for up, down, size in zip(feeder.up.tolist(), feeder.down.tolist(), abs(feeder.z).tolist(), strict=True):
        total[down] = total[up] + size
    return total


def _branch_capacity(feeder: Tree, impedance: Vector) -> Vector:
    """Its rating, or else the power whose drop along the path would be too much for any feeder."""
    with np.errstate(divide="ignore"):
        capacity = _WIDEST_BAND / impedance[feeder.down]
    ends = feeder.terminals
    if not {"current", "rating"} & set(feeder.study.without):
        # A branch in parallel with others carries only its share of the merged branch's flow.
        with np.errstate(divide="ignore"):
            np.minimum.at(capacity, ends.branch, np.minimum(ends.max_mva, ends.max_current) / abs(ends.share))
    return capacity


def _source_sizes(feeder: Tree) -> tuple[Vector, Vector]:
    """The most apparent power that each source can give, and the least."""
    low, high = (
        np.array([feeder.of_sources(f"{end}_p_mw"), feeder.of_sources(f"{end}_q_mvar")]) for end in ("min", "max")
    )
    most = np.fmin(np.hypot(*np.maximum(abs(low), abs(high))), feeder.of_sources("max_s_mva"))
    start, ramp = feeder.of_sources("p_mw"), feeder.of_sources("ramp_mw")
    low[0], high[0] = np.fmax(low[0], start - ramp), np.fmin(high[0], start + ramp)
    return most, np.hypot(*np.maximum(np.maximum(low, -high), 0))


def _carried_by_units(feeder: Tree, capacity: Vector, fixed: Vector, most: Vector) -> Vector:
    """A unit can swing by what a branch on its path carries either way, and what is used beyond that branch."""
    substations = len(feeder.roots)
    local = fixed + np.bincount(feeder.source_bus[substations:], most[substations:], len(fixed))
    at_bus = np.zeros(len(fixed))
    at_bus[feeder.roots] = 2 * most[:substations] + np.bincount(feeder.tree, local)
    through = 2 * capacity + feeder.below(local)
    for up, down, limit in zip(feeder.up.tolist(), feeder.down.tolist(), through.tolist(), strict=True):
        at_bus[down] = min(at_bus[up], limit)
    carried = np.full(len(feeder.units), np.inf)
    bus, unit = np.nonzero(feeder.unit_power)
    np.minimum.at(carried, unit, at_bus[bus] / abs(feeder.unit_power[bus, unit]))
    return np.where(carried > 0, carried, np.inf)


def _forced_by_limits(feeder: Tree, impedance: Vector) -> float:
    """The power that a user's constraint demands, or a voltage that the unloaded feeder does not have."""
    unloaded = np.zeros(len(feeder.buses))
    unloaded[feeder.roots] = [feeder.held_voltage[root] for root in feeder.roots.tolist()]
    for up, down, tap in zip(feeder.up.tolist(), feeder.down.tolist(), feeder.tap.tolist(), strict=True):
        unloaded[down] = unloaded[up] / tap
    wanted = unloaded.clip(*feeder.voltage_limits)
    wanted[list(feeder.held_voltage)] = list(feeder.held_voltage.values())
    sizes = (abs(wanted - unloaded) / np.where(impedance > 0, impedance, np.inf)).tolist()
    for own in feeder.study.constraints:
        if isinstance(own, Constraint) and (largest := max(map(abs, dict(own.terms).values()))):
            sizes.append(max(own.lower, -own.upper) / largest)
    return max(sizes)
