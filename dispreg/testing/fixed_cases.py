"""One stressed study of each kind, so that the commonest mistakes are caught whatever is drawn."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dispreg.data.elements import Branch, Bus, Generator, Grid, Load
from dispreg.data.limits import Limits
from dispreg.data.network import Network
from dispreg.data.phases import EARTH, PhaseBus, PhaseGenerator, PhaseGrid, PhaseLoad
from dispreg.data.study import Study
from dispreg.data.taps import TapChanger
from dispreg.data.units import LoadGroup, Renewable, RenewableGroup
from dispreg.testing.general_networks import centre_tapped, three_phase_source
from dispreg.testing.points import OperatingPoints, points_of
from dispreg.testing.solutions import judge_of

# The deviations, the generators' outputs, and voltages near the solution that is meant, or None for the ordinary one.
_Point = tuple[Sequence[float], Sequence[complex], Sequence[complex] | None]


def wb5() -> OperatingPoints:
    """The five-bus case of Bukhsh, Grothey, McKinnon and Trodden, with a point in each part of its region.

    The data are from "Local solutions of the optimal power flow problem", IEEE Transactions on Power Systems 28(4),
    2013. The active power at bus 5 is the uncertain unit, and the substation is at its upper voltage limit.
    """
    lines = {
        (1, 2): (0.04, 0.09, 0),
        (1, 3): (0.05, 0.1, 0),
        (2, 4): (0.55, 0.9, 0.45),
        (3, 5): (0.55, 0.9, 0.45),
        (4, 5): (0.06, 0.1, 0),
        (2, 3): (0.07, 0.09, 0),
    }
    network = Network(
        [Bus(bus, vn_kv=345, min_vm_pu=0.95, max_vm_pu=1.05) for bus in range(1, 6)],
        [Branch(*ends, r, x, b_pu=b) for ends, (r, x, b) in lines.items()],
        [Grid(bus=1, vm_pu=1.05, min_p_mw=0, max_p_mw=5000, min_q_mvar=-30, max_q_mvar=1800)],
        loads=[Load("load 2", 2, 130, 20), Load("load 3", 3, 130, 20), Load("load 4", 4, 65, 10)],
        sn_mva=100,
        name="WB5",
    )
    study = Study(
        network,
        renewables=[Renewable("G5", 5, capacity_mw=400, forecast_mw=0)],
        generators=[Generator("vars 5", 5, max_p_mw=0, min_q_mvar=-30, max_q_mvar=1800)],
    )
    far_ahead = _phasors([1.05, 0.96, 0.95, 0.97, 1.04], [0, -3, -3, 39, 47])
    return _solved(study, ([76], [-29.9j], None), ([223.4], [-29j], far_ahead))


def two_solutions(tap_changer: bool = False) -> OperatingPoints:
    """A weak radial feeder with a tap and a group of loads. The last two points are both solutions of one load."""
    network = Network(
        [Bus(bus, vn_kv=10) for bus in range(3)],
        [Branch(0, 1, 0.02, 0.1, tap=0.9), Branch(1, 2, 0.05, 0.2)],
        [Grid(bus=0)],
        loads=[Load("town", 1, 0.3, 0.1), Load("mill", 2, 0.2, 0.1)],
    )
    study = Study(
        network,
        renewables=[Renewable("W", 2, capacity_mw=2.5, forecast_mw=0)],
        loads=[LoadGroup("demand", names=["*"], max_mw=1.5)],
        limits=Limits(min_vm_pu=0.15, max_vm_pu=1.15),
    )
    low = _phasors([1, 0.6, 0.25], [0, -10, -50])
    points = _solved(study, ([0, -0.5], [], None), ([2.2, 0], [], None), ([0, 1], [], None), ([0, 1], [], low))
    if not tap_changer:
        return points
    # At position 0 the transformer has its ratio of 0.9 again.
    rewound = network.replace(branches=[network.branches[0].replace(tap=0.99), network.branches[1]])
    changer = TapChanger("T", 0, 1, step_percent=10, min_position=-1, max_position=1, position=1)
    study = study.replace(network=rewound, tap_changers=[changer])
    return OperatingPoints(study, points.dw_mw, points.p_mw, points.q_mvar, points.voltage_pu)


def wide_angles(meshed: bool) -> OperatingPoints:
    """A plant that holds 1 p.u. while its angle turns right round, as on a machine's power-angle curve."""
    branches = [Branch(0, 1, 0.001, 0.01), Branch(1, 2, 0.02, 0.5), *[Branch(0, 2, 0.1, 2)] * meshed]
    study = Study(
        Network([Bus(bus, vn_kv=10) for bus in range(3)], branches, [Grid(bus=0)]),
        renewables=[Renewable("W", 2, capacity_mw=3, forecast_mw=0)],
        generators=[Generator("G", 2, min_p_mw=-3, max_p_mw=0, min_q_mvar=-1, max_q_mvar=6)],
        limits=Limits(min_vm_pu=0.9, max_vm_pu=1.1),
    )
    # Bus 1 divides the voltage between its two neighbours.
    near, far, *tie = (complex(branch.r_pu, branch.x_pu) for branch in branches)
    points: list[_Point] = []
    for voltage in np.exp(1j * np.radians([70, -70, 160, -160])):
        power = voltage * ((voltage - 1) * sum(1 / z for z in (near + far, *tie))).conjugate()
        given, middle = max(power.real, 0), 1 + (voltage - 1) * near / (near + far)
        points.append(([given], [power - given], [1, middle, voltage]))
    return _solved(study, *points)


def split_phase() -> OperatingPoints:
    """A centre-tapped service, with a load across both legs and a group of two unequal PV systems."""
    street = PhaseBus(0, vn_kv=0.8)
    house, transformer = centre_tapped(street, (1, EARTH), 1, size=0.01, turns=0.95)
    network = Network(
        [street, house],
        [transformer],
        [PhaseGrid(bus=0, sources=(three_phase_source(0.8, 0.01),))],
        loads=[PhaseLoad("range", 1, 0.002, 0.0005, pairs=((1, 2),))],
        static_generators=[
            PhaseGenerator("roof", 1, 0, capacity_mw=0.008, pairs=((1, 2),)),
            PhaseGenerator("shed", 1, 0, capacity_mw=0.002, pairs=((2, EARTH),)),
        ],
    )
    solar = RenewableGroup("solar", names=["*"])
    study = Study(network, renewables=[solar], limits=Limits(min_vm_pu=0.9, max_vm_pu=1.1))
    return _solved(study, ([0], [], None), ([0.008], [], None))


def _phasors(sizes: Sequence[float], degrees: Sequence[float]) -> list[complex]:
    return list(sizes * np.exp(1j * np.radians(degrees)))


def _solved(study: Study, *points: _Point) -> OperatingPoints:
    judge = judge_of(study)
    flows = [
        judge.solve(np.array(dw, dtype=float), np.r_[0j, outputs], None if near is None else np.array(near, complex))
        for dw, outputs, near in points
    ]
    return points_of(study, flows, stressed=True)
