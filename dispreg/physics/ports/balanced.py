"""A balanced network, meshed or not, as a circuit with one node for each bus and three-phase powers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from scipy import sparse

from dispreg.base.arrays import Complex, Indices, Sparse
from dispreg.base.errors import raise_faults
from dispreg.data.elements import FixedPower
from dispreg.data.network import Network
from dispreg.data.phases import phase_faults
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.optim.model.blocks import unique_labels
from dispreg.physics.network_limits import end_limits, voltage_limits
from dispreg.physics.ports.circuit import Circuit, Conductors, Voltages
from dispreg.physics.ports.held import held_voltages
from dispreg.physics.ports.injections import Injections, Key


@dataclass(frozen=True, eq=False)
class PiSections:
    """The branches as arrays: an ideal transformer of complex ``ratio`` at the ``start`` bus, then a pi section."""

    start: Indices
    end: Indices
    ratio: Complex
    impedance: Complex
    at_start: Complex
    at_end: Complex

    @classmethod
    def of(cls, study: Study) -> PiSections:
        network, branches = study.network, study.rated_branches

        keys = "r_pu", "x_pu", "g_pu", "b_pu", "g_asym_pu", "b_asym_pu", "tap", "shift_degree"
        values = np.array(list(map(attrgetter(*keys), branches)), dtype=float).reshape(-1, len(keys))
        r, x, g, b, more_g, more_b, tap, shift = values.T
        places = np.array([network.position[bus] for one in branches for bus in one.ends], dtype=np.intp)
        ratio = tap * np.exp(1j * np.radians(shift))
        half, more = (g + 1j * b) / 2 * network.sn_mva, (more_g + 1j * more_b) * network.sn_mva
        return cls(places[::2], places[1::2], ratio, (r + 1j * x) / network.sn_mva, half, half + more)


def balanced_circuit(study: Study) -> Circuit:
    """The unknowns ``x`` are the buses' voltages, the branches' series currents, and the substations' currents.

    This is modified nodal analysis: a branch with no impedance and an ideal source need no special case.
    """
    network, pi = study.network, PiSections.of(study)
    buses, count, grids = len(network.buses), len(pi.start), len(network.grids)
    size = buses + count + grids

    def pick(places: Indices, factors: Complex | float = 1.0) -> Sparse:
        entries = np.broadcast_to(factors, len(places)), (np.arange(len(places)), places)
        return sparse.csr_array(entries, shape=(len(places), size))

    start, end, ratio = pi.start, pi.end, pi.ratio
    series, supplied = buses + np.arange(count), buses + count + np.arange(grids)
    into_start = pick(series, 1 / ratio.conj()) + pick(start, pi.at_start / abs(ratio) ** 2)
    current, places = sparse.vstack([into_start, pick(end, pi.at_end) - pick(series)], format="csr"), np.r_[start, end]
    roots, nodes = np.array(network.roots, dtype=np.intp), np.arange(buses)
    shunts = np.array([complex(bus.shunt_mw, -bus.shunt_mvar) for bus in network.buses])
    injections = Injections(study, _Buses(network, size))
    leaving = pick(places).T @ current - pick(roots).T @ pick(supplied) + injections.admittance
    leaving = leaving.tocsr()[:buses] + pick(nodes, shunts)
    drops = pick(start, 1 / ratio) - pick(end) - pick(series, pi.impedance)
    held = held_voltages(study)
    ids = [bus.id for bus in network.buses]
    titles, max_ka, max_current, max_mva = end_limits(study)
    labels = unique_labels(f"{title} at {ids[place]}" for title, place in zip(titles, places, strict=True))
    return Circuit(
        unique_labels([*map(str, ids), *(f"current in {title}" for title in (*titles[:count], *network.grid_names))]),
        sparse.vstack([leaving, drops, pick(roots)], format="csr"),
        np.r_[np.zeros(buses + count), held],
        injections.ports(),
        Voltages(tuple(f"bus {name}" for name in ids), nodes, pick(nodes), *voltage_limits(study)),
        Conductors(titles, labels, current, pick(places), max_ka, max_current, max_mva),
        pick(supplied, held.conj()),
        injections.demand,
    )


class _Buses:
    """Tells `Injections` where each element connects. In a balanced network, each bus is one port."""

    def __init__(self, network: Network, size: int) -> None:
        self._network, self._size = network, size

    def keys(self, bus: BusId, phases: Sequence[int] | None, title: str) -> list[Key]:
        place = self._network.position[bus]
        raise_faults(phase_faults(self._network.buses[place], phases, title))
        return [(place,)]

    def keys_of(self, element: FixedPower) -> list[Key]:
        return [(self._network.position[element.bus],)]

    def per_rated(self, element: FixedPower, key: Key) -> float:
        return 1.0

    def across(self, keys: Sequence[Key]) -> Sparse:
        return sparse.eye_array(self._size, format="csr")[np.array([key[0] for key in keys], dtype=np.intp)]

    def label(self, key: Key) -> BusId:
        return self._network.buses[key[0]].id
