"""Which of a study's limits a nodal power flow breaks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dispreg.data.limits import Constraint
from dispreg.data.phases import PHASES
from dispreg.data.study import Study
from dispreg.model.affine import Vector
from dispreg.testing.control_readings import control_readings
from dispreg.testing.guarantees import BROKEN
from dispreg.testing.nodal import Nodal
from dispreg.testing.phasors import Phasors
from dispreg.testing.readings import named_values, size_mva, total

# A limit's family and name, the reading, its lower and upper bound, and the size against which an excess counts.
_Gauge = tuple[str, str, float, float | None, float | None, float]


def broken_limits(nodal: Nodal, flow: Phasors, tolerance: float = BROKEN) -> list[str]:
    """A line for each limit that is missed by more than a relative ``tolerance``."""
    lifted = {*nodal.study.without, *nodal.study.replaced_families}
    return [
        f"{name} is {value:.9g}, outside [{low}, {high}]"
        for family, name, value, low, high, size in (*_of_powers(nodal.study, flow), *_of_network(nodal, flow))
        if family not in lifted
        and (
            (low is not None and value < low - tolerance * size)
            or (high is not None and value > high + tolerance * size)
        )
    ]


def held_voltage(nodal: Nodal, flow: Phasors, source: int) -> float:
    """What a generator holds: the root mean square over its bus's phases."""
    place = nodal.study.network.position[nodal.study.sources[source].bus]
    return float(np.sqrt(np.mean(abs(flow.voltage[nodal.voltage_bus == place]) ** 2)))


def branch_powers(nodal: Nodal, flow: Phasors) -> Vector:
    """For each conductor, the rating that it needs of its branch, which is shared equally among the phases."""
    ends = np.array([2 * branch + end for branch, end, _ in nodal.conductors])
    phases = np.bincount(ends, [node in PHASES for _, _, node in nodal.conductors])
    return np.asarray(abs(flow.power) * phases[ends])


def _of_powers(study: Study, flow: Phasors) -> Iterator[_Gauge]:
    size, values = size_mva(study), named_values(study, flow)
    for axis in study.axes:
        yield "", f"the power of {axis.name}", values[f"{axis.name}.p_mw"], axis.min_mw, axis.max_mw, size
    for one, output in zip(study.sources, flow.output, strict=True):
        yield "capacity", f"the output of {one.name}", output.real, one.min_p_mw, one.max_p_mw, size
        yield "capacity", f"the reactive output of {one.name}", output.imag, one.min_q_mvar, one.max_q_mvar, size
        if one.ramp_mw is not None and one.p_mw is not None:
            yield "ramping", f"the ramp of {one.name}", output.real - one.p_mw, -one.ramp_mw, one.ramp_mw, size
    yield from (("", *reading, size) for reading in control_readings(study, flow))
    for own in study.constraints:
        if isinstance(own, Constraint):
            yield "", own.title, total(dict(own.terms), values), own.lower, own.upper, size


def _of_network(nodal: Nodal, flow: Phasors) -> Iterator[_Gauge]:
    study, network, limits = nodal.study, nodal.study.network, nodal.study.limits
    for number, one in list(enumerate(study.sources))[len(network.grids) :]:
        if one.vm_pu is not None:
            yield (
                "setpoint",
                f"the voltage held by {one.name}",
                held_voltage(nodal, flow, number),
                one.vm_pu,
                one.vm_pu,
                1,
            )
    for place, vm in zip(nodal.voltage_bus, abs(flow.voltage), strict=True):
        if place not in network.roots:
            bus = network.buses[place]
            low = bus.min_vm_pu if limits.min_vm_pu is None or bus.auxiliary else limits.min_vm_pu
            high = bus.max_vm_pu if limits.max_vm_pu is None or bus.auxiliary else limits.max_vm_pu
            yield "voltage", f"a voltage at {bus.title}", vm, low, high, 1
    links = network.links if limits.rated_end == "sending" else ()
    fed = {number: link.down for link in links for number in link.branches}
    for (number, end, node), ka, mva in zip(
        nodal.conductors, abs(flow.current), branch_powers(nodal, flow), strict=True
    ):
        branch = study.rated_branches[number]
        if network.position[branch.ends[end]] != fed.get(number):
            most_ka = branch.to_max_i_ka if end and branch.to_max_i_ka is not None else branch.max_i_ka
            where = f"{branch.title}, node {node} of bus {branch.ends[end]}"
            yield "current", f"the current on {where}", ka, None, most_ka, most_ka or 0
            yield "rating", f"the power on {where}", mva, None, branch.max_s_mva, branch.max_s_mva or 0
