"""Controls laid over a study, so that its feasible points stay feasible, and some only by using the controls."""

from __future__ import annotations

from typing import Any

import numpy as np

from dispreg.base.arrays import Matrix
from dispreg.data.controls import Battery, FlexibleGroup, FlexibleLoad
from dispreg.data.elements import Grid
from dispreg.data.study import Study
from dispreg.data.taps import TapChanger
from dispreg.data.units import Renewable
from dispreg.testing.control_readings import rewound
from dispreg.testing.drawing import one_in, st
from dispreg.testing.points import OperatingPoints
from dispreg.testing.readings import size_mva


def with_controls(draw: st.DrawFn, points: OperatingPoints, keep_deviations: bool) -> OperatingPoints:
    study, dw, size = points.study, points.dw_mw.copy(), size_mva(points.study)
    outputs = dict(zip((source.name for source in study.sources), (points.p_mw + 1j * points.q_mvar).T, strict=True))
    room = draw(st.sampled_from((1.2, 1 + 1e-9)))
    generators = [
        one.replace(max_s_mva=room * float(max(*abs(outputs[one.name]), 0.01 * size))) if draw(one_in(2)) else one
        for one in study.generators
    ]
    renewables = [_inverter(draw, study, number, dw, room) for number in range(len(study.renewables))]
    for number, unit in enumerate(() if keep_deviations or study.constraints else renewables):
        if isinstance(unit, Renewable) and unit.max_curtailment:
            # The points get as much more available power as curtailment makes up for.
            given = unit.forecast_mw + dw[:, number]
            available = np.minimum(given / max(1 - unit.max_curtailment, 1e-9), unit.capacity_mw)
            dw[:, number] = available - unit.forecast_mw
            outputs[f"{unit.name} inverter"] = (given - available) * complex(1, study.axes[number].shares[0].q)
    buses, share = st.sampled_from([bus.id for bus in study.network.buses]), draw(st.sampled_from((0.05, 0.2))) * size
    flexible: list[FlexibleLoad | FlexibleGroup] = []
    if draw(one_in(3)):
        flexible.append(FlexibleLoad("boiler", draw(buses), p_mw=0, max_mw=share, power_factor=0.9))
    grouped = any(axis.members for axis in study.axes[len(renewables) :])
    if not grouped and any(load.p_mw > 0 for load in study.network.loads) and draw(one_in(3)):
        flexible.append(FlexibleGroup("homes", names=["*"], max_decrease=0.3, max_increase=0.1))
    batteries = []
    if draw(one_in(3)):
        charge: dict[str, Any] = {
            "e_mwh": share * draw(st.sampled_from((0.2, 0.0, 1.0))),
            "max_e_mwh": share,
            "interval_h": 0.5,
        }
        rating = draw(st.sampled_from((None, share)))
        batteries.append(Battery("B", draw(buses), max_p_mw=share, **charge, efficiency=0.9, max_s_mva=rating))
    study = study.replace(generators=generators, renewables=renewables, flexible_loads=flexible, batteries=batteries)
    study = _with_voltage_range(draw, study) if draw(one_in(3)) else study
    study = _with_tap_changer(draw, study) if draw(one_in(2)) else study
    table = np.array([outputs.get(source.name, np.zeros(len(dw))) for source in study.sources]).T
    return OperatingPoints(study, dw, table.real, table.imag, points.voltage_pu)


def _inverter(draw: st.DrawFn, study: Study, number: int, dw: Matrix, room: float) -> Any:
    unit, axis = study.renewables[number], study.axes[number]
    curtailment, given = draw(st.sampled_from((0.0, 0.25, 1.0))), axis.forecast_mw + dw[:, number]
    changes: dict[str, Any] = {"max_curtailment": curtailment}
    if not isinstance(unit, Renewable):
        most = max(
            abs(complex(one.p, one.q)) / one.p + abs(one.fixed_q_mvar) / (one.p * axis.max_mw)
            for one in axis.shares
            if one.p
        )
        return unit.replace(**changes, max_s_ratio=draw(st.sampled_from((None, room * most))))
    if draw(one_in(2)):
        changes["max_s_mva"] = room * float(max(given.max(), 0.1 * axis.max_mw)) / unit.power_factor
    if draw(one_in(3)):
        changes["min_power_factor"] = min(unit.power_factor, 0.95)
    return unit.replace(**changes)


def _with_voltage_range(draw: st.DrawFn, study: Study) -> Study:
    """The first substation's own voltage is in the range, and on a step."""
    first, below = study.substations[0], draw(st.integers(0, 2))
    low = (first.vm_pu or 1.0) - 0.01 * below
    moving: Grid = first.replace(min_vm_pu=low, max_vm_pu=low + 0.025, step_vm_pu=draw(st.sampled_from((None, 0.01))))
    return study.replace(grid=[moving, *study.substations[1:]])


def _with_tap_changer(draw: st.DrawFn, study: Study) -> Study:
    """The points are at position 0, and the network is rewound to stand at any."""
    network, position = study.network, draw(st.integers(-1, 1))
    link = draw(st.sampled_from(network.links))
    ends, branches = draw(st.permutations((link.up, link.down))), list(network.branches)
    for number in link.branches:
        at_from_end = network.position[branches[number].from_bus] == ends[0]
        branches[number] = rewound(branches[number], 1 + 0.02 * position, at_from_end)
    steps = {"min_position": -1, "max_position": 1, "position": position}
    changer = TapChanger("T", *(network.buses[end].id for end in ends), step_percent=2, **steps)
    return study.replace(network=network.replace(branches=branches), tap_changers=[changer])
