"""What a network's limits measure in a nodal power flow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.data.phases import PHASES
from dispreg.testing.nodal import Nodal
from dispreg.testing.phasors import Gauge, ReferenceFlow


def held_voltage(nodal: Nodal, flow: ReferenceFlow, source: int) -> float:
    """What a generator holds: the root mean square over its bus's phases."""
    place = nodal.study.network.position[nodal.study.sources[source].bus]
    return float(np.sqrt(np.mean(abs(flow.voltage[nodal.voltage_bus == place]) ** 2)))


def branch_powers(nodal: Nodal, flow: ReferenceFlow) -> Vector:
    """For each conductor, the rating that it needs of its branch, which is shared equally among the phases."""
    ends = np.array([2 * branch + end for branch, end, _ in nodal.conductors])
    phases = np.bincount(ends, [node in PHASES for _, _, node in nodal.conductors])
    return np.asarray(abs(flow.power) * np.where(phases > 0, phases, np.bincount(ends))[ends])


def nodal_gauges(nodal: Nodal, flow: ReferenceFlow) -> Iterator[tuple[str, Gauge]]:
    """Each with its constraint family."""
    study, network, limits = nodal.study, nodal.study.network, nodal.study.limits
    for number, one in list(enumerate(study.sources))[len(network.grids) :]:
        if one.vm_pu is not None:
            held = held_voltage(nodal, flow, number)
            yield "setpoint", (f"the voltage held by {one.name}", held, one.vm_pu, one.vm_pu, 1)
    for place, vm in zip(nodal.voltage_bus, abs(flow.voltage), strict=True):
        if place not in network.roots:
            bus = network.buses[place]
            low = bus.min_vm_pu if limits.min_vm_pu is None or bus.auxiliary else limits.min_vm_pu
            high = bus.max_vm_pu if limits.max_vm_pu is None or bus.auxiliary else limits.max_vm_pu
            yield "voltage", (f"a voltage at {bus.title}", vm, low, high, 1)
    links = network.links if limits.rated_end == "sending" else ()
    fed = {number: link.down for link in links for number in link.branches}
    for (number, end, node), ka, mva in zip(
        nodal.conductors, abs(flow.current), branch_powers(nodal, flow), strict=True
    ):
        branch = study.rated_branches[number]
        if network.position[branch.ends[end]] != fed.get(number):
            most_ka = branch.to_max_i_ka if end and branch.to_max_i_ka is not None else branch.max_i_ka
            where = f"{branch.title}, node {node} of bus {branch.ends[end]}"
            yield "current", (f"the current on {where}", ka, None, most_ka, most_ka or 0)
            yield "rating", (f"the power on {where}", mva, None, branch.max_s_mva, branch.max_s_mva or 0)
