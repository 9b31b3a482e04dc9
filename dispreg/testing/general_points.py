"""Studies and their feasible points on any small network, with the nodal power flow as the judge."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq

from dispreg.base.errors import Fault, InputError
from dispreg.data.controls import Battery, FlexibleLoad, Inverter, Storage
from dispreg.data.elements import Generator, Grid
from dispreg.data.network import Network
from dispreg.data.phases import PhaseBus
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.data.units import LoadGroup, Renewable, RenewableGroup, UncertainLoad
from dispreg.testing.continuation import NoPowerFlow
from dispreg.testing.drawing import hundredths, hypothesis, one_in, st
from dispreg.testing.networks import check_counts
from dispreg.testing.nodal import Nodal
from dispreg.testing.nodal_readings import branch_powers, held_voltage
from dispreg.testing.own_networks import fixed_outputs, free_name, without_limits
from dispreg.testing.phasors import ReferenceFlow
from dispreg.testing.points import OperatingPoints, points_of
from dispreg.testing.readings import size_mva
from dispreg.testing.scenarios import group_of
from dispreg.testing.stress import under_stress

_STRESSES = (0.08, 0.14, 0.02)  # the largest relative change of a voltage by all units and generators, to first order
_DUTIES = ("free", "pinned", "inverter", "held", "battery", "flexible load")
_MOST_POINTS = 4
_ROUNDING = 1e-10  # relative; a limit that binds allows for the power flow's own error
_SHARES = st.one_of(hundredths(0, 1, 0.6), hundredths(0, 1, 0.3), st.sampled_from((1.0, 0.0)))


def operating_points_on(
    networks: st.SearchStrategy[Network],
    *,
    min_units: int = 1,
    max_units: int = 2,
    binding: bool = True,
    feasible_forecast: bool = False,
    redispatch: bool = False,
    stressed: bool = True,
) -> st.SearchStrategy[OperatingPoints]:
    """A study on one of the ``networks``, with a few of its AC-feasible points. The networks' own limits are replaced.

    With ``binding`` a limit touches a point, and otherwise each leaves some room. With ``redispatch`` there is an
    inverter, a battery, a flexible load, or a generator, which may have to pin the substation or hold its voltage.
    With ``stressed``, up to half of the studies have points near voltage collapse, which with ``binding`` may be
    second solutions.
    """
    check_counts(max_units=(max_units, 1, 8), min_units=(min_units, 1, max_units))
    if not isinstance(networks, st.SearchStrategy):
        raise InputError(Fault("is not a strategy", "Give one such as unbalanced_feeders().", field="networks"))

    @st.composite
    def operating_points_on(draw: st.DrawFn) -> OperatingPoints:
        duty = draw(st.sampled_from(_DUTIES)) if redispatch else None
        network = without_limits(draw(networks))
        nodal = Nodal(_unlimited_study(draw, network, draw(st.integers(min_units, max_units)), duty))
        set_points = duty in ("pinned", "held")
        try:
            flows = [_flow(draw, nodal, duty, at_forecast=feasible_forecast)]
            flows += [_flow(draw, nodal, duty) for _ in range(draw(st.integers(0 if binding else 1, _MOST_POINTS - 1)))]
            if set_points:
                flows[1:] = filter(None, (_restored(nodal, flow, flows[0], duty) for flow in flows[1:]))
        except NoPowerFlow:
            hypothesis.reject()  # a user's network may be so near collapse that some draws have no solution
        kept = {"keep_first": feasible_forecast, "set_points": set_points}
        if stress := stressed and under_stress(draw, nodal, flows, second=binding, **kept):
            nodal, flows = Nodal(stress[0]), stress[1]
        return points_of(_limited(draw, nodal, flows, binding, duty), flows, bool(stress))

    return operating_points_on()


def _unlimited_study(draw: st.DrawFn, network: Network, count: int, duty: str | None) -> Study:
    """Each unit is sized by how far it moves the voltages, so that every point has a power flow."""
    places = [bus for place, bus in enumerate(network.buses) if place not in network.roots and not bus.auxiliary]
    if not (places := [bus for bus in places if not isinstance(bus, PhaseBus) or bus.pairs()]):
        raise InputError(Fault("has no bus for a unit", "Give it one beside its substations.", network.title))
    stress = draw(st.sampled_from(_STRESSES)) / (count + 2 * bool(duty))

    def site() -> tuple[Any, float, dict[str, Any]]:
        bus, phases = draw(st.sampled_from(places[::-1])), None
        if isinstance(bus, PhaseBus) and draw(st.booleans()):
            least = 1 if bus.earthed or bus.has_neutral else 2
            phases = sorted(draw(st.sets(st.sampled_from(bus.phases), min_size=least)))
        probe = Renewable(free_name("probe", network), bus.id, capacity_mw=1, forecast_mw=0, phases=phases)
        return (
            bus.id,
            float(f"{stress / Nodal(Study(network, renewables=[probe])).stress()[1]:.2g}"),
            {"phases": phases},
        )

    renewables: list[Renewable | RenewableGroup] = []
    loads: list[UncertainLoad | LoadGroup] = []
    group = group_of(draw, network) if (count > 1 or duty != "inverter") and draw(one_in(4)) else None
    for number in range(count - bool(group)):
        bus, most, own = site()
        own |= {"forecast_mw": most * draw(st.sampled_from((0.25, 0.0, 0.5)))}
        if duty == "inverter" and not number:
            own |= {"max_s_mva": 1.1 * most, "max_curtailment": draw(st.sampled_from((0.0, 0.3)))}
        elif draw(one_in(4)):
            loads.append(UncertainLoad(free_name(f"L{number}", network), bus, max_mw=most, power_factor=0.95, **own))
            continue
        else:
            own |= {"power_factor": draw(st.sampled_from((1.0, 0.9))), "absorbs": draw(one_in(3))}
        renewables.append(Renewable(free_name(f"W{number}", network), bus, capacity_mw=most, **own))
    if isinstance(group, RenewableGroup):
        renewables.append(group.replace(name=free_name(group.name, network)))
    elif group:
        loads.append(group.replace(name=free_name(group.name, network)))
    study = Study(network, renewables=renewables, loads=loads)
    return study if duty in (None, "inverter") else _with_source(draw, study, duty, *site())


def _with_source(draw: st.DrawFn, study: Study, duty: str, bus: BusId, most: float, own: dict[str, Any]) -> Study:
    if duty == "battery":
        own |= {"e_mwh": most / 2, "max_e_mwh": 2 * most, "interval_h": 1}
        return study.replace(
            batteries=[Battery(free_name("B", study.network), bus, max_p_mw=most, max_s_mva=most, **own)]
        )
    if duty == "flexible load":
        load = FlexibleLoad(free_name("F", study.network), bus, p_mw=most / 2, max_mw=most, power_factor=0.9, **own)
        return study.replace(flexible_loads=[load])
    reactive = most if duty == "held" else most * draw(st.sampled_from((0.0, 0.5)))
    own |= {"min_p_mw": -most * draw(st.booleans()), "min_q_mvar": -reactive, "max_q_mvar": reactive}
    return study.replace(generators=[Generator(free_name("G", study.network), bus, max_p_mw=most, **own)])


def _flow(draw: st.DrawFn, nodal: Nodal, duty: str | None, at_forecast: bool = False) -> ReferenceFlow:
    study, output = nodal.study, fixed_outputs(nodal.study)
    forecast = np.array([axis.forecast_mw for axis in study.axes])
    power = forecast
    if not at_forecast:
        power = np.array([np.interp(draw(_SHARES), (0, 1), (axis.min_mw, axis.max_mw)) for axis in study.axes])
    if duty:
        source, active, reactive = study.sources[-1], draw(_SHARES), 2 * draw(_SHARES) - 1
        if isinstance(source, Inverter):
            cut = active * source.max_curtailment * power[0]
            output[-1] = complex(-cut, reactive * math.sqrt((source.max_s_mva or 0) ** 2 - (power[0] - cut) ** 2))
        else:
            p = float(np.interp(active, (0, 1), (source.min_p_mw, source.max_p_mw)))
            most = math.sqrt(source.max_q_mvar**2 - p**2) if isinstance(source, Storage) else source.max_q_mvar
            ratio = getattr(source, "q_per_p", None)
            output[-1] = complex(p, reactive * most if ratio is None else ratio * p)
    return nodal.solve(power - forecast, output)


def _restored(nodal: Nodal, flow: ReferenceFlow, first: ReferenceFlow, duty: str | None) -> ReferenceFlow | None:
    """With the generator moved until the first flow's set point holds again; None if its range is too small."""
    source, output = nodal.study.sources[-1], flow.output.copy()
    low, high = (source.min_p_mw, source.max_p_mw) if duty == "pinned" else (source.min_q_mvar, source.max_q_mvar)

    def moved(value: float) -> ReferenceFlow:
        output[-1] = complex(value, output[-1].imag) if duty == "pinned" else complex(output[-1].real, value)
        return nodal.solve(flow.dw, output)

    def miss(value: float) -> float:
        if duty == "pinned":
            return float(moved(value).output[0].real - first.output[0].real)
        return held_voltage(nodal, moved(value), -1) - held_voltage(nodal, first, -1)

    return moved(brentq(miss, low, high, xtol=1e-14 * high)) if miss(low) * miss(high) < 0 else None


def _limited(draw: st.DrawFn, nodal: Nodal, flows: Sequence[ReferenceFlow], binding: bool, duty: str | None) -> Study:
    """Each kind of limit lies at one margin beyond the most that the flows reach, or is left out."""
    study, network, size = nodal.study, nodal.study.network, size_mva(nodal.study)
    kinds = ("max_vm_pu", "min_vm_pu", "max_i_ka", "max_s_mva", "supply")
    margins = {
        kind: draw(st.sampled_from((0.3, 1.0, 0.1, None) if "vm" in kind else (None, 0.3, 0.1))) for kind in kinds
    }
    margins[draw(st.sampled_from(kinds))] = 0.0 if binding else 0.05

    def beyond(kind: str, values: np.ndarray, scale: float, sign: int = 1) -> float | None:
        margin = margins[kind]
        return None if margin is None else sign * float((sign * values).max() + margin * scale + _ROUNDING * scale)

    vm, buses = np.array([abs(flow.voltage) for flow in flows]), list(network.buses)
    for place in sorted(set(nodal.voltage_bus.tolist()) - set(network.roots)):
        own = vm[:, nodal.voltage_bus == place]
        low, high = beyond("min_vm_pu", own, 0.05, -1), beyond("max_vm_pu", own, 0.05)
        buses[place] = buses[place].replace(min_vm_pu=low, max_vm_pu=high)
    readings = {
        "max_i_ka": np.max([abs(flow.current) for flow in flows], axis=0),
        "max_s_mva": np.max([branch_powers(nodal, flow) for flow in flows], axis=0),
    }
    owner, branches = np.array([branch for branch, _, _ in nodal.conductors]), []
    for number, branch in enumerate(network.branches):
        # A branch that carries next to nothing still gets a rating that is worth the name.
        kv = [network.buses[network.position[end]].vn_kv for end in branch.ends]
        floors = {"max_i_ka": 0.02 * size / (kv[1] or 1), "max_s_mva": 0.02 * size}
        most = {kind: np.maximum(values[owner == number], floors[kind]) for kind, values in readings.items()}
        ratings = {kind: beyond(kind, values, values.max()) for kind, values in most.items()}
        branches.append(branch.replace(**ratings | ({} if all(kv) else {"max_i_ka": None})))
    supplied, first = np.array([flow.output[0] for flow in flows]), flows[0]
    grid: dict[str, Any] = {"min_q_mvar": beyond("supply", supplied.imag, size, -1)}
    grid |= {"min_p_mw": beyond("supply", supplied.real, size, -1), "max_p_mw": beyond("supply", supplied.real, size)}
    if duty == "pinned":
        grid |= {"p_mw": float(first.output[0].real), "ramp_mw": 0.0}
    held = held_voltage(nodal, first, -1) if duty == "held" else None
    return study.replace(
        network=network.replace(buses=buses, branches=branches),
        grid=[Grid(bus=study.sources[0].bus, **grid)],
        generators=[generator.replace(vm_pu=held) for generator in study.generators],
    )
