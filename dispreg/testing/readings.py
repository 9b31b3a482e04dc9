"""What a study's limits measure in a power flow, and which of them it breaks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Vector
from dispreg.data.limits import Constraint
from dispreg.data.study import Study
from dispreg.testing.control_readings import control_readings
from dispreg.testing.nodal import Nodal
from dispreg.testing.nodal_readings import nodal_gauges
from dispreg.testing.phasors import Gauge, ReferenceCircuit, ReferenceFlow


def rated_ends(circuit: ReferenceCircuit, rated_end: str) -> NDArray[np.bool_]:
    """For each branch, whether its from end and its to end count."""
    rated = np.ones(circuit.ends.shape, dtype=bool)
    if rated_end == "sending":
        for link in circuit.study.network.links:
            rated[list(link.branches)] = circuit.ends[list(link.branches)] == link.up
    return rated


def mva_per_ka(circuit: ReferenceCircuit) -> Vector:
    """At each end of each branch."""
    return math.sqrt(3) * np.array([bus.vn_kv or math.inf for bus in circuit.study.network.buses])[circuit.ends]


def named_values(study: Study, flow: ReferenceFlow) -> dict[str, float]:
    """The variables that a `Constraint` can name."""
    values: dict[str, float] = {}
    for source, output in zip(study.sources, flow.output, strict=True):
        values |= {f"{source.name}.p_mw": output.real, f"{source.name}.q_mvar": output.imag}
    for axis, dw in zip(study.axes, flow.dw, strict=True):
        values |= {f"{axis.name}.p_mw": axis.forecast_mw + dw, f"{axis.name}.dw_mw": dw}
    return values


def total(terms: Mapping[str, float], values: Mapping[str, float]) -> float:
    return sum(factor * values[name] for name, factor in terms.items())


def size_mva(study: Study) -> float:
    """The size of a study's powers, against which tolerances count."""
    study = study.operated
    fixed = (*study.network.loads, *study.network.static_generators)
    ranges = sum(axis.max_mw - axis.min_mw for axis in study.axes)
    return ranges + sum(math.hypot(element.p_mw, element.q_mvar) for element in fixed)


def broken_limits(circuit: ReferenceCircuit | Nodal, flow: ReferenceFlow, tolerance: float) -> list[str]:
    """A line for each limit that is missed by more than a relative ``tolerance``."""
    return [
        f"{name} is {value:.9g}, outside [{low}, {high}]"
        for name, value, low, high, size in gauges(circuit, flow)
        if (low is not None and value < low - tolerance * size)
        or (high is not None and value > high + tolerance * size)
    ]


def gauges(circuit: ReferenceCircuit | Nodal, flow: ReferenceFlow) -> Iterator[Gauge]:
    """The limits in force. A family that the study leaves out or replaces has none, and a user's family is not read."""
    study, size = circuit.study, size_mva(circuit.study)
    values, lifted = named_values(study, flow), {*study.without, *study.replaced_families}
    for axis in study.axes:
        yield f"the power of {axis.name}", values[f"{axis.name}.p_mw"], axis.min_mw, axis.max_mw, size
    of_network = nodal_gauges(circuit, flow) if isinstance(circuit, Nodal) else _of_network(circuit, flow, size)
    yield from (gauge for family, gauge in (*_of_sources(study, flow, size), *of_network) if family not in lifted)
    yield from ((*reading, size) for reading in control_readings(study, flow))
    for constraint in study.constraints:
        if isinstance(constraint, Constraint):
            yield constraint.title, total(dict(constraint.terms), values), constraint.lower, constraint.upper, size


def _of_sources(study: Study, flow: ReferenceFlow, size: float) -> Iterator[tuple[str, Gauge]]:
    for source, output in zip(study.sources, flow.output, strict=True):
        name, ramp = source.name, source.ramp_mw
        yield "capacity", (f"the output of {name}", output.real, source.min_p_mw, source.max_p_mw, size)
        yield "capacity", (f"the reactive output of {name}", output.imag, source.min_q_mvar, source.max_q_mvar, size)
        if ramp is not None and source.p_mw is not None:
            yield "ramping", (f"the ramp of {name}", output.real - source.p_mw, -ramp, ramp, size)


def _of_network(circuit: ReferenceCircuit, flow: ReferenceFlow, size: float) -> Iterator[tuple[str, Gauge]]:
    study, limits, vm = circuit.study, circuit.study.limits, abs(flow.voltage)
    for source, bus in zip(study.sources, circuit.source_bus, strict=True):
        yield "setpoint", (f"the voltage held by {source.name}", vm[bus], source.vm_pu, source.vm_pu, 1.0)
    for number, node in enumerate(study.network.buses):
        if number not in circuit.roots:
            low = node.min_vm_pu if limits.min_vm_pu is None or node.auxiliary else limits.min_vm_pu
            high = node.max_vm_pu if limits.max_vm_pu is None or node.auxiliary else limits.max_vm_pu
            yield "voltage", (f"the voltage at {node.title}", vm[number], low, high, 1.0)
    factors = mva_per_ka(circuit)
    for number, end in np.argwhere(rated_ends(circuit, limits.rated_end)):
        branch, factor = study.rated_branches[number], factors[number, end]
        most_ka = branch.to_max_i_ka if end and branch.to_max_i_ka is not None else branch.max_i_ka
        where, ka = f"{branch.title}, {'to' if end else 'from'} end", abs(flow.current[number, end]) / factor
        yield "current", (f"the current on {where}", ka, None, most_ka, size / factor)
        yield "rating", (f"the power on {where}", abs(flow.power[number, end]), None, branch.max_s_mva, size)
