"""Studies that every run tries, because a few random ones may miss what they reach."""

from dataclasses import replace

import numpy as np
from hypothesis import example

import dispreg as dr
from dispreg.data.phases import PHASES, PhaseBranch, PhaseBus, PhaseGrid, PhaseLoad, Source
from dispreg.testing import OperatingPoints
from dispreg.testing.guarantees import judge_of
from dispreg.testing.phasors import ReferenceCircuit

INDUCTIVE, CAPACITIVE = 0.02 + 0.04j, 0.01 - 0.04j


def chain(impedances=(INDUCTIVE,) * 3, tap=1.0, backwards=False, shunt=0j):
    """The branches after the first have the tap, at their far end if ``backwards``."""
    buses = [
        dr.Bus(bus, vn_kv=10, shunt_mw=shunt.real * bus, shunt_mvar=shunt.imag * bus)
        for bus in range(len(impedances) + 1)
    ]
    branches = [
        dr.Branch(*(up, up + 1)[:: -1 if backwards else 1], z.real, z.imag, tap=tap if up else 1)
        for up, z in enumerate(impedances)
    ]
    return dr.Network(buses, branches, [dr.Grid(bus=0)])


def with_voltages_binding(study, dw, generators=()):
    """The points ``dw``, at one output of the generators, with each voltage limited to its range over them."""
    circuit = ReferenceCircuit(study)
    flows = [circuit.solve(np.array(point), np.r_[0, generators]) for point in dw]
    vm, outputs = abs(np.array([flow.voltage for flow in flows])), np.array([flow.output for flow in flows])
    buses = [
        bus.replace(min_vm_pu=low - 1e-12, max_vm_pu=high + 1e-12)
        for bus, low, high in zip(study.network.buses, vm.min(axis=0), vm.max(axis=0), strict=True)
    ]
    return OperatingPoints(study.replace(network=study.network.replace(buses=buses)), dw, outputs.real, outputs.imag)


def one_unit(network, load):
    """At the far end, from nothing to full power, where the current is all that Kirchhoff's law allows."""
    if load:
        study = dr.Study(network, loads=[dr.UncertainLoad("L", 3, forecast_mw=0, max_mw=0.5, power_factor=0.8)])
    else:
        study = dr.Study(network, renewables=[dr.Renewable("W", 3, capacity_mw=0.5, forecast_mw=0, power_factor=0.8)])
    return with_voltages_binding(study, [[0], [0.2], [0.5]])


def with_a_generator(network, bus, holds_voltage=False, pinned=False):
    """It holds its bus's voltage, or takes the place of a substation that may not move."""
    generator = dr.Generator("G", bus, min_p_mw=-0.3, max_p_mw=0.3, min_q_mvar=-0.3, max_q_mvar=0.3)
    unit = dr.Renewable("W", 3, capacity_mw=1, forecast_mw=0.5)
    study = dr.Study(network, renewables=[unit], generators=[generator], limits=dr.Limits(max_i_ka=0.05))
    flow = ReferenceCircuit(study).solve(np.zeros(1), np.zeros(2))
    p, q = flow.output[0].real, flow.output[0].imag
    if holds_voltage:
        study = study.replace(generators=[generator.replace(vm_pu=abs(flow.voltage[bus]))])
    if pinned:
        study = study.replace(grid=dr.Grid(p_mw=p, ramp_mw=0, min_q_mvar=q - 1e-3, max_q_mvar=q + 1e-3))
    return OperatingPoints(study, [[0]], [[p, 0]], [[q, 0]])


def rated(points, **limits):
    """With ratings that only the first point is sure to meet."""
    first = {key: getattr(points, key)[:1] for key in ("dw_mw", "p_mw", "q_mvar")}
    return replace(points, study=points.study.replace(limits=dr.Limits(**limits)), **first)


def charged_cable():
    """Its charging supplies the load, so the impedance carries more than the rating that binds at the terminal."""
    network = chain()
    cable, *others = network.branches
    points = one_unit(network.replace(branches=[cable.replace(b_pu=0.3), *others]), load=True)
    cable = cable.replace(b_pu=0.3, max_s_mva=np.hypot(points.p_mw, points.q_mvar).max() + 1e-12)
    network = points.study.network.replace(branches=[cable, *others])
    return replace(points, study=points.study.replace(network=network, limits=dr.Limits(rated_end="sending")))


def switched(points):
    """The same points, where the study must first close the last branch and open a tie that bypasses it."""
    network = points.study.network
    *others, last = network.branches
    network = network.replace(branches=[*others, dr.Branch(0, 3, 0.01, 0.01), last.replace(in_service=False)])
    entries = [dr.BranchLimits(0, 3, in_service=False), dr.BranchLimits(2, 3, in_service=True)]
    return replace(points, study=points.study.replace(network=network, branches=entries))


TAPS_AND_CAPACITORS = [
    *(one_unit(chain(tap=tap, backwards=way), load=True) for tap in (0.85, 1.15) for way in (False, True)),
    switched(one_unit(chain((INDUCTIVE, CAPACITIVE, CAPACITIVE)), load=False)),
    one_unit(chain((CAPACITIVE,) * 3, tap=0.9, shunt=0.02 - 0.05j), load=True),
    rated(one_unit(chain(tap=0.9, shunt=0.01 + 0.02j), load=False), max_s_mva=0.35),
    charged_cable(),
    with_a_generator(chain(tap=0.85, shunt=-0.03j), 2, holds_voltage=True),
    with_a_generator(chain((CAPACITIVE, INDUCTIVE / 3, INDUCTIVE), tap=1.15), 2, holds_voltage=True),
    with_a_generator(chain(tap=0.9, backwards=True), 3, pinned=True),
]


def in_phases(network):
    """The chain with three coupled phases on each branch, and a load between two of them."""
    ohm, kv = np.eye(3) + 0.3 * (1 - np.eye(3)), 10 / np.sqrt(3) * np.exp(-2j * np.pi / 3 * np.arange(3))
    source = Source("source", ((1, 0), (2, 0), (3, 0)), tuple(kv.tolist()), tuple((0.1j * ohm).ravel().tolist()))
    branches = []
    for one in network.branches:
        siemens = np.kron([[1, -1], [-1, 1]], np.linalg.inv(100 * complex(one.r_pu, one.x_pu) * ohm))
        wires = {"from_nodes": PHASES, "to_nodes": PHASES, "siemens": tuple(siemens.ravel().tolist())}
        branches.append(PhaseBranch(*one.ends, one.r_pu, one.x_pu, **wires))
    buses, grid = [PhaseBus(bus.id, vn_kv=10) for bus in network.buses], PhaseGrid(bus=0, sources=(source,))
    return dr.Network(buses, branches, [grid], loads=[PhaseLoad("mill", 3, 0.04, 0.01, pairs=((1, 2),))])


def congested(count, kind="radial", generator=False):
    """Voltage and current limits cut both ends of the capacity box, whose units differ in size and place."""
    network = chain((2 * INDUCTIVE, CAPACITIVE + 0.03, 2 * INDUCTIVE), tap=0.99)
    if kind == "meshed":
        network = network.replace(branches=[*network.branches, dr.Branch(0, 3, 0.9, 0.6)])
    elif kind == "unbalanced":
        network = in_phases(network)
    sizes = np.linspace(1.4, 0.6, count) * 2 / count
    renewables = [
        dr.Renewable(f"W{k}", 3 - k % 3, capacity_mw=size, forecast_mw=0.3 * size) for k, size in enumerate(sizes[:-1])
    ]
    load = dr.UncertainLoad("voltage", 2, forecast_mw=0.3, max_mw=1.2, power_factor=0.9)
    limits = dr.Limits(min_vm_pu=0.96, max_vm_pu=1.12, max_i_ka=0.05)
    study = dr.Study(network, renewables=renewables, loads=[load], limits=limits)
    if generator:
        study = study.replace(
            generators=[dr.Generator("G", 2, max_p_mw=0.1, min_q_mvar=-0.05, max_q_mvar=0.05)],
            constraints=[dr.Constraint("capacity", {"voltage.p_mw": 1, "G.p_mw": 0.5}, lower=0.15)],
        )
    output = judge_of(study).solve(np.zeros(count), np.zeros(len(study.sources))).output
    return OperatingPoints(study, [np.zeros(count)], [output.real], [output.imag])


def examples(cases, **others):
    """Hypothesis' ``example`` for each of the cases, as the argument ``points``."""

    def decorate(test):
        for points in cases:
            test = example(points=points, **others)(test)
        return test

    return decorate
