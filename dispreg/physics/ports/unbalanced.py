"""An unbalanced network as a circuit with a node for each wire at each bus, and each phase's own power."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from scipy import sparse

from dispreg.base.arrays import Complex, Sparse
from dispreg.data.phases import NEUTRAL, PHASES, Matrix, PhaseBranch, PhaseBus, PhaseGrid
from dispreg.data.study import Study
from dispreg.optim.model.blocks import unique_labels
from dispreg.physics.network_limits import end_limits, voltage_limits
from dispreg.physics.ports.circuit import Circuit, Conductors, Voltages
from dispreg.physics.ports.held import held_voltages
from dispreg.physics.ports.injections import Injections
from dispreg.physics.ports.nodes import Nodes, dead_phase

# A branch with a greater admittance in MVA, such as a switch, is *stiff*. Its current is an unknown of its own, since
# rounding would spoil one computed from the voltages at its ends.
_STIFF = 1e3
_DEAD = 0.1  # p.u.; a port with less voltage at no load is taken to have no supply


def unbalanced_circuit(study: Study) -> Circuit:
    """The unknowns ``x`` are the nodes' voltages, the stiff branches' series currents, and the sources' currents."""
    network = study.network
    branches, grids = cast(Sequence[PhaseBranch], network.branches), cast(Sequence[PhaseGrid], network.grids)
    series = [_series(branch, network.buses[network.position[branch.from_bus]].vn_kv or 1.0) for branch in branches]
    carried = [
        f"current {count + 1} in {name}"
        for name, size in (
            *((branch.title, len(ohm)) for branch, ohm in zip(branches, series, strict=True) if ohm is not None),
            *((source.name, len(source.pairs)) for grid in grids for source in grid.sources),
        )
        for count in range(size)
    ]
    nodes = Nodes(network, len(carried))
    current, voltage, drops = _branches(nodes, branches, series)
    sources = _Sources(study, nodes, first=len(nodes.index) + drops.shape[0])
    injections = Injections(study, nodes)
    leaving = voltage.T @ current + _shunts(study, nodes) + injections.admittance - sources.across.T @ sources.current
    circuit = Circuit(
        unique_labels([*map(nodes.label, nodes.index), *carried]),
        sparse.vstack([sparse.csr_array(leaving)[: len(nodes.index)], drops, sources.equations], format="csr"),
        np.r_[np.zeros(nodes.size - len(sources.held)), sources.held],
        injections.ports(),
        _voltages(study, nodes),
        _conductors(study, nodes, current, voltage),
        sources.supply,
        injections.demand,
    )
    dead = np.flatnonzero(abs(circuit.ports.across @ circuit.unloaded) < _DEAD)
    if dead.size:
        raise dead_phase(circuit.ports.labels[dead[0]])
    return circuit


def _square(entries: Matrix) -> Complex:
    return np.array(entries, dtype=complex).reshape(2 * (math.isqrt(len(entries)),))


def _series(branch: PhaseBranch, vn_kv: float) -> Complex | None:
    """The series impedance in ohm of a stiff pi section. None for any other branch."""
    count = len(branch.from_nodes)
    if not branch.siemens:
        return np.zeros((count, count), dtype=complex)
    if count != len(branch.to_nodes) or abs(branch.siemens[0]) * vn_kv**2 / 3 < _STIFF:
        return None
    siemens = _square(branch.siemens)
    own, mutual = siemens[:count, :count], -siemens[:count, count:]
    is_pi = abs(own - mutual).max() < 1e-6 * abs(own).max() and np.array_equal(-mutual, siemens[count:, :count])
    return np.linalg.inv(mutual).astype(complex) if is_pi and np.linalg.cond(mutual) < 1e6 else None


def _block_diagonal(blocks: Sequence[Any]) -> Sparse:
    """As SciPy's block_diag, which is far slower for thousands of small blocks."""
    widths = np.array([block.shape[1] for block in blocks], dtype=np.intp)
    heights = np.array([len(block) for block in blocks], dtype=np.intp)
    lengths, firsts = np.repeat(widths, heights), np.repeat(np.cumsum(widths) - widths, heights)
    starts = np.r_[0, np.cumsum(lengths)]
    columns = np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], lengths)
    entries = np.concatenate([np.zeros(0, dtype=complex), *(block.ravel() for block in blocks)])
    return sparse.csr_array((entries, columns, starts), shape=(len(lengths), widths.sum()))


def _diagonal(factors: Any) -> Sparse:
    return sparse.diags_array(factors, shape=(len(factors), len(factors)), format="csr")


def _branches(
    nodes: Nodes, branches: Sequence[PhaseBranch], series: Sequence[Complex | None]
) -> tuple[Sparse, Sparse, Sparse]:
    """The conductors' currents and voltages, and the voltage drops along the stiff branches."""
    ends = [nodes.of_branch(branch) for branch in branches]
    shunts, directions, bases = [], [], []
    for branch, ohm, own in zip(branches, series, ends, strict=True):
        count = 0 if ohm is None else len(ohm)
        siemens = _square(branch.siemens) if branch.siemens else np.zeros((len(own), len(own)))
        direction = np.eye(len(own), count) - np.eye(len(own), count, -count)
        if count:
            siemens = siemens + direction @ siemens[:count, count:] @ direction.T
        shunts.append(siemens)
        directions.append(direction)
        bases += [nodes.base_kv[own[0][0]]] * count
    everywhere = [node for own in ends for node in own]
    voltage, kv, per_kv = nodes.voltages(everywhere), _diagonal(nodes.bases(everywhere)), _diagonal(1 / np.array(bases))
    series_ka = per_kv @ sparse.eye_array(len(bases), nodes.size, k=len(nodes.index))
    along, impedance = _block_diagonal(directions), _block_diagonal([ohm for ohm in series if ohm is not None])
    current = kv @ (_block_diagonal(shunts) @ kv @ voltage + along @ series_ka)
    return current, voltage, per_kv @ (along.T @ kv @ voltage - impedance @ series_ka)


def _shunts(study: Study, nodes: Nodes) -> Sparse:
    blocks, at = [], []
    for place, bus in enumerate(study.network.buses):
        if isinstance(bus, PhaseBus):
            for shunt in bus.shunts:
                blocks.append(_square(shunt.siemens) * nodes.base_kv[place] ** 2)
                at += [(place, node) for node in shunt.nodes]
            if bus.shunt_mw or bus.shunt_mvar:
                pairs = bus.pairs()
                for pair in pairs:
                    power = complex(bus.shunt_mw, -bus.shunt_mvar) / len(pairs) / (3 if pair[1] in PHASES else 1)
                    blocks.append(power * np.array([[1, -1], [-1, 1]]))
                    at += [(place, node) for node in pair]
    voltage = nodes.voltages(at)
    return voltage.T @ _block_diagonal(blocks) @ voltage


class _Sources:
    """The substations as Thévenin sources: ``across @ x + impedance @ current = held``.

    ``supply`` measures their power at the internal voltages ``held``, behind the impedance.
    """

    def __init__(self, study: Study, nodes: Nodes, first: int) -> None:
        network, blocks, pairs, held, owners = study.network, [], [], [], []
        grids = zip(cast(Sequence[PhaseGrid], network.grids), network.roots, held_voltages(study), strict=True)
        for number, (grid, place, voltage) in enumerate(grids):
            for source in grid.sources:
                blocks.append(_square(source.ohm) / nodes.base_kv[place] ** 2)
                pairs += [((place, a), (place, b)) for a, b in source.pairs]
                held += [voltage * kv / nodes.base_kv[place] for kv in source.kv]
                owners += [number] * len(source.pairs)
        self.held = np.array(held, dtype=complex)
        self.across = nodes.voltages([a for a, _ in pairs]) - nodes.voltages([b for _, b in pairs])
        self.current = sparse.eye_array(len(held), nodes.size, k=first, format="csr")
        self.equations = self.across + _block_diagonal(blocks) @ self.current
        self.supply = sparse.csr_array((self.held.conj(), (owners, np.arange(len(held))))) @ self.current


def _voltages(study: Study, nodes: Nodes) -> Voltages:
    buses = study.network.buses
    keys = [(place, *pair) for place, bus in enumerate(buses) if isinstance(bus, PhaseBus) for pair in bus.pairs()]
    titles = (f"bus {buses[place].id} " + (f"phases {a}-{b}" if b in PHASES else f"phase {a}") for place, a, b in keys)
    places = np.array([key[0] for key in keys], dtype=np.intp)
    return Voltages(tuple(titles), places, nodes.across(keys), *(side[places] for side in voltage_limits(study)))


def _conductors(study: Study, nodes: Nodes, current: Sparse, voltage: Sparse) -> Conductors:
    """Each wire at each branch end. Phases share a limit in MVA equally. If the ends differ in kA, titles say which."""
    network, count = study.network, len(study.network.branches)
    end_titles, max_ka, _, max_mva = end_limits(study)
    titles, labels, ends, parts, kv = [], [], [], [], []
    for number, branch in enumerate(cast(Sequence[PhaseBranch], network.branches)):
        apart = max_ka[number] != max_ka[number + count] and np.isfinite(max_ka[[number, number + count]]).all()
        for end, bus, own in (
            (number, branch.from_bus, branch.from_nodes),
            (number + count, branch.to_bus, branch.to_nodes),
        ):
            place, phases = network.position[bus], sum(node in PHASES for node in own) or len(own)
            # A transformer's internal bus gets no limit: its currents are already limited at the real terminals.
            scale = math.inf if network.buses[place].auxiliary else 1.0
            for node in own:
                wire = f"phase {node}" if node in PHASES else "neutral" if node in (0, NEUTRAL) else f"node {node}"
                titles.append(f"{end_titles[end]} {wire}" + (f" at bus {bus}" if apart else ""))
                labels.append(f"{end_titles[end]} {wire} at {bus}")
                ends.append(end)
                parts.append((scale, phases))
                kv.append(nodes.base_kv[place])
    scales, shares = np.array(parts, dtype=float).reshape(-1, 2).T
    ka, mva = max_ka[ends] * scales, max_mva[ends] * scales / shares
    return Conductors(tuple(titles), unique_labels(labels), sparse.csr_array(current), voltage, ka, ka * kv, mva)
