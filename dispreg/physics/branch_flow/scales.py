"""The sizes of a feeder's powers. They steer scaling and tolerances, and no proof rests on them."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.data.limits import Constraint
from dispreg.physics.branch_flow.tree import Tree

_WIDEST_BAND = 0.5  # p.u.; about the drop at which a line's voltage collapses
_LEAST_FLOW = 1e-3  # of the study's typical power; a branch with no flow still needs a scale above zero


def find_scales(feeder: Tree) -> tuple[float, Vector, Vector]:
    """In MVA: the study's typical power, each branch's, and as much of each unit's range as the network may carry."""
    impedance = feeder.along_paths(abs(feeder.z))  # from each bus to its substation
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
    return typical, np.maximum(flows, _LEAST_FLOW * typical), widths


def _branch_capacity(feeder: Tree, impedance: Vector) -> Vector:
    """Each branch's rating, or if less, the power that would drop the voltage by `_WIDEST_BAND` on its way there."""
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
    """The range that each unit can use: what the weakest branch upstream carries both ways, plus local use."""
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
    """The most power that it takes to meet a user's constraint, or to move a no-load voltage within its limits."""
    at_roots = np.array([feeder.held_voltage[root] for root in feeder.roots.tolist()])
    unloaded = feeder.along_paths(np.zeros(len(feeder.up)), feeder.tap, at_roots)
    wanted = unloaded.clip(*feeder.voltage_limits)
    wanted[list(feeder.held_voltage)] = list(feeder.held_voltage.values())
    sizes = (abs(wanted - unloaded) / np.where(impedance > 0, impedance, np.inf)).tolist()
    for own in feeder.study.constraints:
        if isinstance(own, Constraint) and any(dict(own.terms).values()):
            sizes.append(max(own.lower, -own.upper) / max(map(abs, dict(own.terms).values())))
    return max(sizes)
