"""The judges' power flows as values of a model's variables."""

from __future__ import annotations

from typing import cast

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.data.study import Study
from dispreg.optim.model.model import Model
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.nodes import Nodes
from dispreg.physics.ports.power_flow import PortPowerFlow
from dispreg.proofs.formulations.choice import feeder_of
from dispreg.testing.control_readings import with_taps_held
from dispreg.testing.nodal import Nodal
from dispreg.testing.phasors import ReferenceCircuit, ReferenceFlow
from dispreg.testing.points import OperatingPoints, flows_of

Values = dict[str, Vector]


def judge_of(study: Study) -> ReferenceCircuit | Nodal:
    """A power flow that shares no code with the formulations."""
    return ReferenceCircuit(study) if study.operated.network.suits_branch_flows else Nodal(study)


def judge_at(points: OperatingPoints) -> ReferenceCircuit | Nodal:
    """For the network as the points have it, with each tap changer at position 0."""
    return judge_of(with_taps_held(points.study, {changer.name: 0 for changer in points.study.tap_changers}, {}))


def solutions_of(points: OperatingPoints, model: Model) -> list[Vector]:
    """The points in a model's first columns. NaN stands where a power flow gives no value."""
    judge, feeder, solutions = judge_at(points), feeder_of(points.study), []
    for flow in flows_of(points, judge):
        values = {"dw_mw": flow.dw, "p_mw": flow.output.real, "q_mvar": flow.output.imag}
        if isinstance(feeder, PortFeeder):
            values |= _in_port_model(judge, flow, feeder)
        elif points.study.tap_changers:
            # The model has a bus for each winding, after the network's, and its branches end there.
            windings = len(model.variables["v"]) - len(flow.voltage)
            values["v"] = np.r_[abs(flow.voltage) ** 2, np.full(windings, np.nan)]
        else:
            values |= _in_branch_flow_model(cast(ReferenceCircuit, judge), flow)
        blocks = [block for block in model.variables.values() if len(values.get(block.name, ())) == len(block) > 0]
        solutions.append(np.full(blocks[-1].start + len(blocks[-1]), np.nan))
        for block in blocks:
            solutions[-1][block.columns] = values[block.name]
    return solutions


def _in_branch_flow_model(circuit: ReferenceCircuit, flow: ReferenceFlow) -> Values:
    """The branch flow model merges parallel branches, and has each tap at the sending end."""
    links = circuit.study.network.links
    power, current = np.zeros((2, len(links)), dtype=complex)
    for number, link in enumerate(links):
        for branch in link.branches:
            series, ratio = flow.series[branch], circuit.ratio[branch]
            forwards = circuit.ends[branch, 0] == link.up
            current[number] += series if forwards else -series / ratio.conjugate()
            power[number] += flow.voltage[link.up] * series.conjugate() * (1 / ratio if forwards else -1)
    return {"P": power.real, "Q": power.imag, "l": abs(current) ** 2, "v": abs(flow.voltage) ** 2}


def _in_port_model(judge: ReferenceCircuit | Nodal, flow: ReferenceFlow, feeder: PortFeeder) -> Values:
    """The judge gives the ports' voltages, and the model's own definitions give the other states from those."""
    network, ports, solver = feeder.study.network, feeder.circuit.ports, PortPowerFlow(feeder)
    voltages = flow.voltage
    if isinstance(judge, Nodal) and not network.is_balanced:
        nodes = Nodes(network, 0)
        places = [judge.index[network.buses[place].id, node] for place, node in nodes.index]
        voltages = flow.nodes[places] / nodes.bases(list(nodes.index))
    u = ports.across[:, : len(voltages)] @ voltages
    power = ports.with_outputs(flow.output) + ports.unit_power @ flow.dw
    currents = ports.devices.current(power[:, None], u[:, None])[:, 0]
    point = solver._completed(np.r_[flow.dw, flow.output.real, flow.output.imag], currents.conj())
    values = {name: point[block.columns] for name, block in solver.model.variables.items()}
    if network.is_balanced:
        # The variables that BranchFlows adds. The series currents follow the buses' voltages in x.
        series = (values["x_re"] + 1j * values["x_im"])[len(voltages) :][: len(network.branches)]
        ratios = [one.tap * np.exp(1j * np.radians(one.shift_degree)) for one in network.branches]
        sent = voltages[[network.position[one.from_bus] for one in network.branches]] / ratios * series.conj()
        values |= {"series_P": sent.real, "series_Q": sent.imag, "series_l": abs(series) ** 2}
    return values
