"""Strategies for studies and their feasible points: choose dispatches, run the power flow, then lay the limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import approx_fprime

from dispreg.base.arrays import Matrix, Vector
from dispreg.data.elements import Generator
from dispreg.data.network import Network
from dispreg.data.study import Study
from dispreg.data.units import LoadGroup, Renewable, RenewableGroup, UncertainLoad
from dispreg.testing.controls import with_controls
from dispreg.testing.drawing import hundredths, names, one_in, st
from dispreg.testing.networks import SIZES_MW, STRESSES, check_counts, draw_network, softened
from dispreg.testing.operating_limits import BINDING, ROOMY, OperatingLimits
from dispreg.testing.phasors import ReferenceCircuit, ReferenceFlow, injections
from dispreg.testing.points import OperatingPoints, flows_of, points_of
from dispreg.testing.readings import size_mva
from dispreg.testing.stress import under_stress

_MOST_POINTS = 5
_MOST_CORRECTIONS = 8
_HELD = 1e-14  # relative; how closely a further point must keep the first one's setpoints


def operating_points(
    *,
    max_buses: int = 8,
    min_units: int = 1,
    max_units: int = 3,
    binding: bool = True,
    feasible_forecast: bool = False,
    controls: bool = False,
    stressed: bool = True,
) -> st.SearchStrategy[OperatingPoints]:
    """A study with a few of its AC-feasible points. Without ``binding``, the network's limits leave them some room.

    With ``feasible_forecast``, the first point is the forecast. With ``controls``, the study may have tap changers,
    inverters, curtailment, flexible loads and batteries. With ``stressed``, up to half of the studies have points near
    voltage collapse, which with ``binding`` may be second solutions.
    """
    check_counts(max_buses=(max_buses, 2, 200), max_units=(max_units, 1, 8), min_units=(min_units, 1, max_units))

    @st.composite
    def operating_points(draw: st.DrawFn) -> OperatingPoints:
        size = draw(st.sampled_from(SIZES_MW))
        circuit = ReferenceCircuit(_unlimited_study(draw, max_buses, draw(st.integers(min_units, max_units)), size))
        substations, buses = len(circuit.roots), circuit.source_bus
        held = [k for k in range(substations, len(buses)) if buses[k] not in circuit.roots and draw(one_in(4))]
        pinned = [k for k in range(substations) if draw(one_in(5 if len(buses) > substations else 15))]
        flows = _flows(draw, circuit, held, pinned, size, feasible_forecast)
        kept = {"keep_first": feasible_forecast, "set_points": bool(held or pinned)}
        if stress := stressed and under_stress(draw, circuit, flows, second=binding, **kept):
            circuit, flows = ReferenceCircuit(stress[0]), stress[1]
            size = max(size, size_mva(circuit.study) / 2)
        margins = draw(st.sampled_from(BINDING + ROOMY if binding else ROOMY))
        study = OperatingLimits(draw, circuit, flows, size, margins).study(held, pinned)
        points = points_of(study, flows, bool(stress))
        if stress:
            # The substations' powers are stated as a solve from the stated voltages gives them, to the last digit.
            outputs = np.array([flow.output for flow in flows_of(points, circuit)])
            points = replace(points, p_mw=outputs.real, q_mvar=outputs.imag)
        return with_controls(draw, points, keep_deviations=feasible_forecast) if controls else points

    return operating_points()


def studies(
    *, max_buses: int = 8, max_units: int = 3, binding: bool = True, controls: bool = False, stressed: bool = True
) -> st.SearchStrategy[Study]:
    """Studies whose exact region is not empty. It need not hold the forecast."""
    points = operating_points(
        max_buses=max_buses, max_units=max_units, binding=binding, controls=controls, stressed=stressed
    )
    return points.map(lambda found: found.study)


def _unlimited_study(draw: st.DrawFn, max_buses: int, unit_count: int, size: float) -> Study:
    """A study with a power flow for every deviation and every output within the generators' capacities."""
    network = draw_network(draw, max_buses, size)
    buses = st.sampled_from([bus.id for bus in reversed(network.buses)])
    units: list[Renewable | RenewableGroup | UncertainLoad | LoadGroup] = []
    for number in range(unit_count):
        group = group_of(draw, network) if draw(one_in(4)) else None
        if group is None or any(unit.name == group.name for unit in units):
            units.append(_unit(draw, draw(names(f"W{number}", [unit.name for unit in units])), draw(buses), size))
        else:
            units.append(group)
    generators = []
    for number in range(draw(st.integers(0, 2))):
        most = size * draw(hundredths(0.1, 1, 0.5))
        least, reactive = -most * draw(one_in(4)), most * draw(st.sampled_from((0.5, 0.0, 1.0)))
        generator = Generator(f"G{number}", draw(buses), min_p_mw=least, max_p_mw=most)
        generators.append(generator.replace(min_q_mvar=-reactive, max_q_mvar=reactive))
    study = Study(
        network,
        renewables=[unit for unit in units if isinstance(unit, Renewable | RenewableGroup)],
        loads=[unit for unit in units if isinstance(unit, UncertainLoad | LoadGroup)],
        generators=generators,
    )
    added = abs(injections(study)[1]) @ [axis.max_mw for axis in study.axes]
    for generator in generators:
        added[network.position[generator.bus]] += np.hypot(generator.max_p_mw, generator.max_q_mvar)
    return study.replace(network=softened(network, added, draw(st.sampled_from(STRESSES))))


def _unit(draw: st.DrawFn, name: str, bus: int | str, size: float) -> Renewable | UncertainLoad:
    most, factor = size * draw(hundredths(0.1, 2, 1)), draw(st.sampled_from((1.0, 0.95, 0.8)))
    forecast = most * draw(st.sampled_from((0.5, 0.25, 0.0, 1.0)))
    if draw(one_in(4)):
        return UncertainLoad(name, bus, forecast_mw=forecast, max_mw=most, power_factor=factor)
    absorbs = draw(one_in(3))
    return Renewable(name, bus, capacity_mw=most, forecast_mw=forecast, power_factor=factor, absorbs=absorbs)


def group_of(draw: st.DrawFn, network: Network) -> RenewableGroup | LoadGroup | None:
    if any(one.installed_mw > 0 for one in network.static_generators) and draw(st.booleans()):
        return RenewableGroup("solar", names=["*"], power_factor=draw(st.sampled_from((None, 0.9))))
    demand = sum(load.p_mw for load in network.loads)
    return LoadGroup("demand", names=["*"], min_mw=0.5 * demand, max_mw=1.5 * demand) if demand > 0 else None


def _flows(
    draw: st.DrawFn, circuit: ReferenceCircuit, held: list[int], pinned: list[int], size: float, from_forecast: bool
) -> list[ReferenceFlow]:
    """The first flow fixes the setpoints. Each further one is moved until it keeps them, or left out if it cannot."""
    study, substations = circuit.study, len(circuit.roots)
    generators = study.sources[substations:]
    ranges = [(axis.min_mw - axis.forecast_mw, axis.max_mw - axis.forecast_mw) for axis in study.axes]
    ranges += [(generator.min_p_mw, generator.max_p_mw) for generator in generators]
    ranges += [(generator.min_q_mvar, generator.max_q_mvar) for generator in generators]
    low, high = np.array(ranges).T

    def flow_at(shares: Vector) -> ReferenceFlow:
        dw, outputs = np.split(np.minimum(low + shares * (high - low), high), [len(study.axes)])
        p, q = outputs.reshape(2, -1)
        return circuit.solve(dw, np.r_[np.zeros(substations), p + 1j * q])

    def setpoints(shares: Vector) -> Vector:
        flow = flow_at(shares)
        return np.r_[abs(flow.voltage[circuit.source_bus[held]]), flow.output.real[pinned] / size]

    share = st.one_of(hundredths(0, 1, 0.7), hundredths(0, 1, 0.3), st.sampled_from((1.0, 0.0)))
    chosen: Matrix = np.array([[draw(share) for _ in ranges] for _ in range(draw(st.integers(1, _MOST_POINTS)))])
    count = len(study.axes)
    if draw(one_in(3)):
        chosen[-1, :count] = 1  # bounds that follow from the units' capacities are tight only here
    if from_forecast:
        chosen = np.r_[chosen[:1], chosen[: _MOST_POINTS - 1]]
        chosen[0, :count] = -low[:count] / (high - low)[:count]
    if held or pinned:
        moved = (_restored(shares, setpoints, setpoints(chosen[0])) for shares in chosen[1:])
        chosen = np.array([chosen[0], *(shares for shares in moved if shares is not None)])
    return [flow_at(shares) for shares in chosen]


def _restored(shares: Vector, setpoints: Callable[[Vector], Vector], wanted: Vector) -> Vector | None:
    """Newton's method within the unit cube. A share that reaches one of its faces stays there."""
    free = np.ones(len(shares), dtype=bool)
    for _ in range(_MOST_CORRECTIONS):
        miss = setpoints(shares) - wanted
        if abs(miss).max() <= _HELD:
            return shares
        slopes = approx_fprime(shares, setpoints, np.where(shares > 0.5, -1e-6, 1e-6)).reshape(len(miss), -1)
        moved = shares - np.linalg.lstsq(slopes * free, miss, rcond=1e-6)[0]
        shares = moved.clip(0, 1)
        free &= shares == moved
    return None
