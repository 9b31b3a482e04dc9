"""A balanced network, meshed or not, as a circuit with one node for each bus and three-phase powers."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from dispreg.data.elements import Load
from dispreg.data.study import Study
from dispreg.formulation.network_limits import end_limits, voltage_limits
from dispreg.formulation.ports.circuit import Circuit, Complex, Conductors, Ports, Voltages
from dispreg.model.affine import Indices, Sparse
from dispreg.model.blocks import unique_labels


def balanced_circuit(study: Study) -> Circuit:
    """``x`` has the buses' voltages, the branches' series currents, and the substations' currents.

    With the currents as unknowns, a branch with no impedance and an ideal source need no case of their own.
    """
    network, branches = study.network, study.rated_branches
    buses, count, grids = len(network.buses), len(branches), len(network.grids)
    size = buses + count + grids

    def pick(places: Indices, factors: Complex | float = 1.0) -> Sparse:
        entries = np.broadcast_to(factors, len(places)), (np.arange(len(places)), places)
        return sparse.csr_array(entries, shape=(len(places), size))

    def each(*keys: str) -> Complex:
        return np.array([complex(*(getattr(branch, key) for key in keys)) for branch in branches], dtype=complex)

    start = np.array([network.position[branch.from_bus] for branch in branches], dtype=np.intp)
    end = np.array([network.position[branch.to_bus] for branch in branches], dtype=np.intp)
    ratio = each("tap") * np.exp(1j * np.radians(each("shift_degree").real))
    at_start = each("g_pu", "b_pu") / 2 * network.sn_mva
    at_end = at_start + each("g_asym_pu", "b_asym_pu") * network.sn_mva
    series, supplied = buses + np.arange(count), buses + count + np.arange(grids)
    into_start = pick(series, 1 / ratio.conj()) + pick(start, at_start / abs(ratio) ** 2)
    current, places = sparse.vstack([into_start, pick(end, at_end) - pick(series)], format="csr"), np.r_[start, end]
    roots, nodes = np.array(network.roots, dtype=np.intp), np.arange(buses)
    shunts = np.array([complex(bus.shunt_mw, -bus.shunt_mvar) for bus in network.buses])
    leaving = (pick(places).T @ current - pick(roots).T @ pick(supplied))[:buses] + pick(nodes, shunts)
    drops = pick(start, 1 / ratio) - pick(end) - pick(series, each("r_pu", "x_pu") / network.sn_mva)
    held = np.array([source.vm_pu for source in study.sources[:grids]], dtype=complex)
    ids = [bus.id for bus in network.buses]
    titles, max_ka, max_current, max_mva = end_limits(study)
    labels = unique_labels(f"{title} at {ids[place]}" for title, place in zip(titles, places, strict=True))
    return Circuit(
        unique_labels([*map(str, ids), *(f"current in {title}" for title in (*titles[:count], *network.grid_names))]),
        sparse.vstack([leaving, drops, pick(roots)], format="csr"),
        np.r_[np.zeros(buses + count), held],
        _ports(study, size),
        Voltages(tuple(f"bus {name}" for name in ids), nodes, pick(nodes), *voltage_limits(study)),
        Conductors(titles, labels, current, pick(places), max_ka, max_current, max_mva),
        pick(supplied, held.conj()),
        np.zeros(grids, dtype=complex),
    )


def _ports(study: Study, size: int) -> Ports:
    network, grids = study.network, len(study.network.grids)
    position, count = network.position, len(network.buses)
    uncertain = {id(member) for axis in study.axes for member in axis.members}
    fixed, per_mw = np.zeros(count, dtype=complex), sparse.lil_array((count, len(study.axes)), dtype=complex)
    for element in (*network.loads, *network.static_generators):
        if id(element) not in uncertain:
            fixed[position[element.bus]] += complex(element.p_mw, element.q_mvar) * (
                -1 if isinstance(element, Load) else 1
            )
    for unit, axis in enumerate(study.axes):
        for share in axis.shares:
            per_mw[position[share.bus], unit] += complex(share.p, share.q)
            fixed[position[share.bus]] += complex(share.p, share.q) * axis.forecast_mw + 1j * share.fixed_q_mvar
    shares = sparse.lil_array((count, len(study.sources)))
    for number, source in enumerate(study.sources[grids:], grids):
        shares[position[source.bus], number] = 1
    unit_power, source_share = per_mw.tocsr(), shares.tocsr()
    used = np.flatnonzero((fixed != 0) | (np.diff(unit_power.indptr) + np.diff(source_share.indptr) > 0))
    return Ports(
        tuple(network.buses[bus].id for bus in used),
        sparse.eye_array(size, format="csr")[used],
        fixed[used],
        unit_power[used],
        source_share[used],
        np.empty(0, dtype=np.intp),
        np.empty(0, dtype=complex),
        np.empty(0),
    )
