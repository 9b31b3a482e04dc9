"""Strategies for meshed and for unbalanced networks."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from dispreg.data.elements import Branch, Bus, Grid, StaticGenerator
from dispreg.data.network import Network
from dispreg.data.phases import (
    EARTH,
    NEUTRAL,
    PHASES,
    DependentLoad,
    Pair,
    PhaseBranch,
    PhaseBus,
    PhaseGenerator,
    PhaseGrid,
    PhaseLoad,
    Shunt,
    Source,
)
from dispreg.data.study import Study
from dispreg.testing.drawing import hundredths, one_in, st
from dispreg.testing.networks import SIZES_MW, check_counts
from dispreg.testing.nodal import Nodal

_LOAD_STRESSES = (0.04, 0.08, 0.005)  # the largest relative change of a voltage by the loads, to first order
_IMPEDANCES = (0.1 + 0.1j, 0.1 + 0.03j, 0.03 + 0.1j, 0.02 + 0.01j, 0.1j, 0.1 + 0j)  # p.u.
# Shares and exponents: constant power, constant current, constant impedance, a mix of those, and other powers.
_TERMS = (
    ((1.0, 0.0),),
    ((1.0, 1.0),),
    ((1.0, 2.0),),
    ((0.5, 0.0), (0.3, 1.0), (0.2, 2.0)),
    ((1.0, 0.8),),
    ((1.0, 3.0),),
)
_TAPS = hundredths(0.96, 1.04, 1) | st.sampled_from((0.9, 1.1))
_WYE, _DELTA = np.eye(3), (np.eye(3) - np.roll(np.eye(3), 1, axis=1)) / math.sqrt(3)


def meshed_feeders(*, max_buses: int = 5) -> st.SearchStrategy[Network]:
    """Balanced networks with no limits and at least one loop, which may run between two substations."""
    check_counts(max_buses=(max_buses, 3, 50))

    @st.composite
    def meshed_feeders(draw: st.DrawFn) -> Network:
        count, size = draw(st.integers(3, max_buses)), draw(st.sampled_from(SIZES_MW))
        grids = [Grid(bus=0, vm_pu=draw(hundredths(0.97, 1.05, 1)))]
        ends = [(bus - 1 - draw(st.integers(0, bus - 1)), bus) for bus in range(1, count)]
        if draw(one_in(3)):
            grids.append(Grid(bus=count - 1, vm_pu=draw(hundredths(0.98, 1.03, 1)), va_degree=draw(hundredths(-2, 2))))
        free = [(a, b) for b in range(count) for a in range(b) if (a, b) not in ends]
        ends += draw(st.lists(st.sampled_from(free), min_size=2 - len(grids), max_size=2, unique=True))
        base = draw(st.sampled_from((1.0, 100.0)))
        branches = [_branch(draw, pair[::-1] if draw(one_in(3)) else pair, base / size) for pair in ends]
        buses = [Bus(bus, vn_kv=10, shunt_mvar=-0.05 * size * draw(one_in(5))) for bus in range(count)]
        loads = [
            DependentLoad(f"load {bus}", bus, **_demand(draw, size)) for bus in range(1, count) if draw(st.booleans())
        ]
        roofs = [StaticGenerator(f"pv {bus}", bus, **_roof(size)) for bus in range(1, count) if draw(one_in(4))]
        return _lightened(draw, Network(buses, branches, grids, loads=loads, static_generators=roofs, sn_mva=base))

    return meshed_feeders()


def unbalanced_feeders(*, max_buses: int = 4) -> st.SearchStrategy[Network]:
    """Networks with no limits. They have one to three phases, neutrals, transformers, centre taps or a loop."""
    check_counts(max_buses=(max_buses, 2, 50))

    @st.composite
    def unbalanced_feeders(draw: st.DrawFn) -> Network:
        size, kv = draw(st.sampled_from(SIZES_MW)), draw(st.sampled_from((11.0, 0.4)))
        buses, branches = [PhaseBus(0, vn_kv=kv)], []
        for number in range(1, draw(st.integers(2, max_buses))):
            parent = buses[number - 1 - draw(st.integers(0, number - 1))]
            if parent.phases == PHASES and draw(one_in(3)):
                bus, branch = _transformer(draw, parent, number, size)
            elif parent.earthed and draw(one_in(4)):
                turns = draw(_TAPS)
                bus, branch = centre_tapped(parent, draw(st.sampled_from(parent.pairs())), number, size, turns)
            else:
                choices = [PHASES, PHASES, (1, 3), (2,), (1, 2), (3,)] if parent.earthed else [PHASES]
                phases = draw(
                    st.sampled_from([one for one in choices if set(one) <= set(parent.phases)] or [parent.phases])
                )
                neutral = parent.has_neutral or (parent.earthed and draw(one_in(3)))
                bus = PhaseBus(number, vn_kv=parent.vn_kv, phases=phases, has_neutral=neutral, earthed=parent.earthed)
                if neutral and draw(one_in(3)):
                    bus = bus.replace(shunts=(Shunt("earth", (NEUTRAL,), (complex(size / _kv(bus) ** 2),)),))
                branch = _line(draw, parent, bus, size)
            buses.append(bus)
            branches.append(branch)
        # Only buses on the substation's side of every transformer have the angles that a tie to it needs.
        ties = [bus for bus, own in zip(buses[1:], branches, strict=True) if bus.vn_kv == kv and own.from_bus != 0]
        if draw(one_in(3)) and ties:
            branches.append(_line(draw, buses[0], draw(st.sampled_from(ties)), size))
        grid = PhaseGrid(bus=0, vm_pu=draw(hundredths(0.97, 1.05, 1)), sources=(three_phase_source(kv, size),))
        loads = [_phase_load(draw, bus, count, size) for bus in buses[1:] for count in range(draw(st.integers(0, 2)))]
        roofs = [
            PhaseGenerator(f"pv {bus.id}", bus.id, pairs=_connection(draw, bus), **_roof(size))
            for bus in buses[1:]
            if draw(one_in(4))
        ]
        return _lightened(draw, Network(buses, branches, [grid], loads=loads, static_generators=roofs, sn_mva=size))

    return unbalanced_feeders()


def three_phase_source(kv: float, size: float) -> Source:
    held = kv / math.sqrt(3) * np.exp(-2j * np.pi / 3 * np.arange(3))
    ohm = (0.002 + 0.01j) * kv**2 / size * (np.eye(3) + 0.2)
    return Source("source", tuple((phase, EARTH) for phase in PHASES), _flat(held), _flat(ohm))


def centre_tapped(start: PhaseBus, pair: Pair, number: int, size: float, turns: float) -> tuple[PhaseBus, PhaseBranch]:
    """One winding across ``pair`` feeds two legs, which are in antiphase about their earthed middle."""
    bus = PhaseBus(number, vn_kv=_kv(start) / 2, phases=(1, 2))
    primary, leg = 1 / (_kv(start) * turns), 1 / _kv(bus)
    windings = np.array([[primary, -primary, -leg, 0], [primary, -primary, 0, leg]])
    # The two legs share the impedance of the first winding.
    siemens = _flat(windings.T @ np.linalg.inv((0.01 + 0.03j) / size * (np.eye(2) + 0.5)) @ windings)
    return bus, PhaseBranch(start.id, number, 0.01, 0.03, from_nodes=pair, to_nodes=(1, 2), siemens=siemens)


def _lightened(draw: st.DrawFn, network: Network) -> Network:
    """With its loads and static generators scaled to a stress at which a power flow exists."""
    factor = float(f"{draw(st.sampled_from(_LOAD_STRESSES)) / max(Nodal(Study(network)).stress()[0], 0.01):.2g}")
    loads = [one.replace(p_mw=one.p_mw * factor, q_mvar=one.q_mvar * factor) for one in network.loads]
    roofs = [one.replace(**_roof(one.installed_mw * factor)) for one in network.static_generators]
    return network.replace(loads=loads, static_generators=roofs)


def _roof(size: float) -> dict:
    return {"p_mw": 0.5 * size, "q_mvar": -0.1 * size, "capacity_mw": size}


def _demand(draw: st.DrawFn, size: float) -> dict:
    power = {"p_mw": size * draw(hundredths(0.1, 1, 0.5)), "q_mvar": size * draw(hundredths(-0.3, 0.6))}
    terms = st.sampled_from(_TERMS)
    return power | ({"p_terms": draw(terms), "q_terms": draw(terms)} if draw(st.booleans()) else {})


def _branch(draw: st.DrawFn, ends: tuple[int, int], unit: float) -> Branch:
    z = unit * draw(st.sampled_from(_IMPEDANCES))
    branch = Branch(*ends, z.real, z.imag, b_pu=0.05 / unit * draw(one_in(4)))
    if draw(one_in(3)):
        return branch.replace(tap=draw(_TAPS), shift_degree=draw(hundredths(-3, 3)) * (1 + 4 * draw(one_in(4))))
    return branch


def _line(draw: st.DrawFn, start: PhaseBus, end: PhaseBus, size: float) -> PhaseBranch:
    """Its conductors are coupled unevenly. A neutral begins at earth if the bus before has none."""
    to_nodes = (*end.phases, *[NEUTRAL] * end.has_neutral)
    from_nodes = (*end.phases, *[NEUTRAL if start.has_neutral else EARTH] * end.has_neutral)
    z, places = draw(st.sampled_from(_IMPEDANCES)), np.arange(len(to_nodes))
    coupling = draw(st.sampled_from((0.4, 0.0, 0.7))) ** abs(places[:, None] - places)
    series = np.linalg.inv((z.real * (0.8 * np.eye(len(places)) + 0.2) + 1j * z.imag * coupling) * _kv(end) ** 2 / size)
    own = series + 0.02j * size / _kv(end) ** 2 * draw(one_in(4)) * np.eye(len(places))
    siemens = _flat(np.block([[own, -series], [-series, own]]))
    return PhaseBranch(start.id, end.id, z.real, z.imag, from_nodes=from_nodes, to_nodes=to_nodes, siemens=siemens)


def _transformer(draw: st.DrawFn, start: PhaseBus, number: int, size: float) -> tuple[PhaseBus, PhaseBranch]:
    """Three windings on each side, in an earthed wye or in a delta."""
    first, second = _WYE if start.earthed and draw(st.booleans()) else _DELTA, _DELTA if draw(one_in(3)) else _WYE
    bus = PhaseBus(number, vn_kv=_kv(start) / 2, earthed=second is _WYE)
    if not bus.earthed:
        # Its capacitance to earth is all that fixes the voltages against earth.
        bus = bus.replace(shunts=(Shunt("capacitance", PHASES, _flat(0.01j * size / _kv(bus) ** 2 * np.eye(3))),))
    windings = np.c_[first / (_kv(start) * draw(_TAPS)), -second / _kv(bus)]
    siemens = _flat(windings.T @ windings * size / (0.01 + 0.05j))
    return bus, PhaseBranch(start.id, number, 0.01, 0.05, from_nodes=PHASES, to_nodes=PHASES, siemens=siemens)


def _connection(draw: st.DrawFn, bus: PhaseBus) -> tuple[Pair, ...]:
    delta = tuple((a, b) for a, b in ((1, 2), (2, 3), (3, 1)) if {a, b} <= set(bus.phases))
    pairs = delta if draw(one_in(3 if bus.phases == PHASES else 2)) and delta else bus.pairs()
    return (draw(st.sampled_from(pairs)),) if draw(st.booleans()) else pairs


def _phase_load(draw: st.DrawFn, bus: PhaseBus, count: int, size: float) -> PhaseLoad:
    return PhaseLoad(f"load {bus.id}.{count}", bus.id, pairs=_connection(draw, bus), **_demand(draw, size))


def _kv(bus: Bus) -> float:
    return bus.vn_kv or 1.0


def _flat(values: ArrayLike) -> tuple[complex, ...]:
    return tuple(map(complex, np.ravel(values)))
