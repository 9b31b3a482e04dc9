"""A study's controls as the phasor model judges them, from the study's own entries."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from dispreg.data.controls import Flexibility, FlexibleGroup, FlexibleLoad, Inverter
from dispreg.data.elements import Branch
from dispreg.data.study import Study
from dispreg.data.units import Renewable
from dispreg.testing.phasors import ReferenceFlow

# A limit's name, the reading, and its lower and upper bound, all in MW, Mvar or MVA.
_Reading = tuple[str, float, float | None, float | None]


def with_taps_held(study: Study, positions: Mapping[str, int], set_points_pu: Mapping[str, float]) -> Study:
    """The study whose network is built for these settings. Raises AssertionError for one that is no real step."""
    study = study.operated
    if not study.has_tap_controls:
        return study
    place, branches = study.network.position, list(study.network.branches)
    for changer in study.tap_changers:
        if (position := positions.get(changer.name)) not in range(changer.min_position, changer.max_position + 1):
            raise AssertionError(f"{changer.title} is at {position}, which is not one of its positions")
        present = changer.neutral if changer.position is None else changer.position
        new, old = (100 + (at - changer.neutral) * changer.step_percent for at in (positions[changer.name], present))
        for number, branch in enumerate(branches):
            if {place[bus] for bus in branch.ends} == {place[changer.tap_bus], place[changer.other_bus]}:
                branches[number] = rewound(branch, new / old, place[branch.from_bus] == place[changer.tap_bus])
    grids = []
    for grid in study.substations:
        vm_pu = set_points_pu.get(str(grid.name), grid.vm_pu)
        if vm_pu is not None and grid.min_vm_pu is not None and grid.max_vm_pu is not None:
            between = grid.step_vm_pu and abs(math.remainder(vm_pu - grid.min_vm_pu, grid.step_vm_pu)) > 1e-7
            if between or not grid.min_vm_pu - 1e-7 <= vm_pu <= grid.max_vm_pu + 1e-7:
                raise AssertionError(f"{grid.title} is at {vm_pu} p.u., which its tap changer cannot give")
        grids.append(grid.replace(vm_pu=vm_pu, min_vm_pu=None, max_vm_pu=None, step_vm_pu=None))
    return study.replace(network=study.network.replace(branches=branches), grid=grids, tap_changers=())


def rewound(branch: Branch, turns: float, at_from_end: bool) -> Branch:
    """With ``turns`` times the turns on one winding. Impedances are referred to the to end."""
    if at_from_end:
        return branch.replace(tap=branch.tap * turns)
    series = {key: getattr(branch, key) * turns**2 for key in ("r_pu", "x_pu")}
    shunts = {key: getattr(branch, key) / turns**2 for key in ("g_pu", "b_pu", "g_asym_pu", "b_asym_pu")}
    return branch.replace(tap=branch.tap / turns, **series, **shunts)


def control_readings(study: Study, flow: ReferenceFlow) -> Iterator[_Reading]:
    outputs = {source.name: complex(output) for source, output in zip(study.sources, flow.output, strict=True)}
    for source in study.sources:
        if isinstance(source, Inverter):
            yield from _inverter(study, source, flow.dw[study.units.index(source.owner)], outputs[source.name])
        elif isinstance(source, Flexibility):
            entry = next(entry for entry in study.flexible_loads if entry.name == source.owner)
            yield from _flexible(entry, source, outputs[source.name])
        else:
            yield from _capability(source.name, outputs[source.name], source.max_s_mva, source.min_power_factor)
    for battery in study.batteries:
        mw, hours = outputs[battery.name].real, battery.interval_h
        left = battery.e_mwh - hours * (mw / battery.efficiency if mw > 0 else mw * battery.efficiency)
        yield f"the power of {battery.name}", mw, -battery.max_p_mw, battery.max_p_mw
        yield (
            f"the charge of {battery.name} per hour",
            left / hours,
            battery.min_e_mwh / hours,
            battery.max_e_mwh / hours,
        )


def _capability(name: str, power: complex, most_mva: float | None, least_factor: float | None) -> Iterator[_Reading]:
    if most_mva is not None:
        yield f"the apparent power of {name}", abs(power), None, most_mva
    if least_factor is not None:
        yield f"the active power that {name} has to spare", power.real - least_factor * abs(power), 0.0, None


def _inverter(study: Study, source: Inverter, dw: float, change: complex) -> Iterator[_Reading]:
    number, share = study.units.index(source.owner), source.share
    unit, mw = study.renewables[number], study.axes[number].forecast_mw + dw
    power = complex(share.p, share.q) * mw + 1j * share.fixed_q_mvar + change
    if isinstance(unit, Renewable):
        rating = unit.max_s_mva
    else:
        rating = unit.max_s_ratio and unit.max_s_ratio * share.p * study.axes[number].max_mw
    yield f"the power that {source.name} passes", power.real, (1 - unit.max_curtailment) * share.p * mw, share.p * mw
    yield from _capability(source.name, power, rating, unit.min_power_factor)
    if rating is None and unit.min_power_factor is None:
        wanted = share.fixed_q_mvar + power.real * share.q / share.p
        yield f"the reactive output of {source.name}", power.imag, wanted, wanted


def _flexible(entry: FlexibleLoad | FlexibleGroup, source: Flexibility, output: complex) -> Iterator[_Reading]:
    if isinstance(entry, FlexibleLoad):
        drawn, low, high, ratio = -output, entry.min_mw, entry.max_mw, math.tan(math.acos(entry.power_factor))
    elif load := source.member:
        drawn, ratio = complex(load.p_mw, load.q_mvar) - output, load.q_mvar / load.p_mw
        low, high = (1 - entry.max_decrease) * load.p_mw, (1 + entry.max_increase) * load.p_mw
    yield f"the consumption of {source.name}", drawn.real, low, high
    yield f"the reactive consumption of {source.name}", drawn.imag, ratio * drawn.real, ratio * drawn.real
