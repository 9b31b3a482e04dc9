"""A strategy for radial networks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.base.errors import Fault, InputError
from dispreg.data import rules
from dispreg.data.elements import Branch, Bus, Grid, Load, StaticGenerator
from dispreg.data.network import Network
from dispreg.data.study import Study
from dispreg.testing.drawing import hundredths, one_in, st
from dispreg.testing.phasors import ReferenceCircuit

SIZES_MW = (1.0, 0.1, 30.0, 0.002)
# The largest relative change of a voltage, to first order. Below 1/4 a power flow is sure to exist.
STRESSES = (0.2, 0.1, 0.05, 0.005)
_ANGLES = (1 + 1j, 1 + 0.3j, 0.3 + 1j, 1 + 0.01j, 0.01 + 1j, 1, 1j, 1 - 0.3j)
_COMPENSATED = (0.3 - 1j, 1 - 1j, 1 + 1j, 0.3 + 1j)  # with some resistance, so that no parallel pair resonates
_TAPS = (1.05, 0.85, 1.15, 0.95, 0.9, 1.1, 1.01, 1.0)
_WIDEST_RATIO = 1.4  # between a bus's voltage at no load and its substation's
_LENGTHS = (1, 0.5, 0.2, 0.7, 0.05, 1e-3, 1e-7, 0)


def feeders(*, max_buses: int = 8) -> st.SearchStrategy[Network]:
    """Networks with no limits, whose power flow has a solution. They shrink to two buses and one line."""
    check_counts(max_buses=(max_buses, 2, 200))

    @st.composite
    def feeders(draw: st.DrawFn) -> Network:
        network = draw_network(draw, max_buses, draw(st.sampled_from(SIZES_MW)))
        return softened(network, np.zeros(len(network.buses)), draw(st.sampled_from(STRESSES)))

    return feeders()


def check_counts(**counts: tuple[int, int, int]) -> None:
    """Each argument is a value with the least and the most that it may be."""
    for name, (value, least, most) in counts.items():
        try:
            rules.whole(least, most)(value)
        except ValueError as error:
            raise InputError(Fault(error.args[0], error.args[1], field=name, value=value)) from None


def draw_network(draw: st.DrawFn, max_buses: int, size: float) -> Network:
    """A network whose powers are about ``size`` MW. Its impedances may still be too large for them."""
    count = draw(st.integers(2, max_buses))
    # Drawn whatever the count, so that the later draws stay in place as the count shrinks.
    substations = 2 if draw(one_in(4)) and count > 3 else 1
    base = draw(st.sampled_from((1.0, 10.0, 100.0, 0.1)))
    # Some networks are full of taps or series capacitors, since a fault may need one behind another to show.
    tap_odds = 1 if draw(one_in(3)) else 4
    angles = _COMPENSATED if draw(one_in(4)) else _ANGLES
    buses, branches, loads, generators = [], [], [], []
    no_load = np.ones(count)
    for bus in range(count):
        shunt = _power(draw, 0.2 * size, least_p=0) if draw(one_in(5)) else 0j
        kv = draw(st.sampled_from((10.0, 0.4)))
        buses.append(Bus(bus, vn_kv=kv, shunt_mw=shunt.real, shunt_mvar=shunt.imag))
        if bus >= substations:
            parent = bus - 1 - draw(st.integers(0, bus - 1))
            tap = draw(st.sampled_from(_TAPS)) if draw(one_in(tap_odds)) else None
            ends, power_of_tap = ((bus, parent), 1) if draw(one_in(3)) else ((parent, bus), -1)
            if tap and not 1 / _WIDEST_RATIO < no_load[parent] * tap**power_of_tap < _WIDEST_RATIO:
                tap = round(1 / tap, 2)
            no_load[bus] = no_load[parent] * (tap or 1) ** power_of_tap
            branches += _link(draw, ends, tap, angles, base / size)
        if draw(st.booleans()):
            power = _power(draw, 0.5 * size, least_p=0.01)
            loads.append(Load(f"load {bus}", bus, power.real, power.imag))
        if draw(one_in(5)):
            power = _power(draw, 0.5 * size, least_p=0.01)
            generators.append(StaticGenerator(f"pv {bus}", bus, power.real, power.imag, capacity_mw=2 * power.real))
    grids = [Grid(bus=bus, vm_pu=draw(hundredths(0.95, 1.06, 1))) for bus in range(substations)]
    return Network(buses, branches, grids, loads=loads, static_generators=generators, sn_mva=base)


def softened(network: Network, added_mva: Vector, stress: float) -> Network:
    """The network with its impedances reduced, if need be, until it carries ``added_mva`` more at that stress."""
    # The stress is proportional to the impedances only while they are small.
    probe = 1e-3
    found = ReferenceCircuit(Study(_scaled(network, probe))).stress(added_mva) / probe
    return _scaled(network, float(f"{stress / found:.2g}")) if found > stress else network


def _scaled(network: Network, factor: float) -> Network:
    branches = [branch.replace(r_pu=branch.r_pu * factor, x_pu=branch.x_pu * factor) for branch in network.branches]
    return network.replace(branches=branches)


def _power(draw: st.DrawFn, size: float, least_p: float) -> complex:
    return size * complex(draw(hundredths(least_p, 1, 0.5)), draw(hundredths(-1, 1)))


def _link(
    draw: st.DrawFn, ends: tuple[int, int], tap: float | None, angles: Sequence[complex], unit: float
) -> list[Branch]:
    """One branch, or two in parallel. ``unit`` is the impedance in p.u. that matches the network's powers."""
    tap, shift = (tap, draw(st.sampled_from((0.0, 150.0)))) if tap else (1.0, 0.0)
    length, angle = draw(st.sampled_from(_LENGTHS)), st.sampled_from(angles)
    branches = [_branch(draw, ends, length * draw(angle), unit, tap=tap, shift_degree=shift)]
    if draw(one_in(5)):
        # Across a tiny impedance, the rounding of 1 / tap would drive a current round the pair.
        if (tap, shift) == (1, 0) or length > 0.01:
            ends, tap, shift = draw(st.sampled_from([(ends, tap, shift), (ends[::-1], 1 / tap, -shift)]))
        length = (length or 1) * draw(st.sampled_from((1, 3)))
        branches.append(_branch(draw, ends, length * draw(angle), unit, tap=tap, shift_degree=shift))
    return branches


def _branch(draw: st.DrawFn, ends: tuple[int, int], impedance: complex, unit: float, **values: Any) -> Branch:
    z = 0.2 * unit * complex(impedance)
    for names, odds in ((("g_pu", "b_pu"), 4), (("g_asym_pu", "b_asym_pu"), 8)):
        if draw(one_in(odds)):
            admittance = draw(hundredths(0, 0.05)), draw(hundredths(-0.1, 0.2, 0.1))
            values |= {name: part / unit for name, part in zip(names, admittance, strict=True)}
    return Branch(*ends, z.real, z.imag, **values)
