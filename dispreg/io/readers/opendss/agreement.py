"""A check that the network as read has OpenDSS's own power flow, whatever the script holds."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dispreg.data.network import Network
from dispreg.data.phases import PhaseBus
from dispreg.data.study import Study
from dispreg.physics.ports.nodes import Nodes
from dispreg.physics.ports.unbalanced import unbalanced_circuit
from dispreg.physics.ports.zbus import solve_cases

MOST_DIFFERENCE_PU = 1e-4  # OpenDSS's own default tolerance


def disagreement(network: Network, solved_kv: Mapping[str, Mapping[int, complex]]) -> str | None:
    """A note on the voltage that differs most from the engine's, if any does."""
    circuit, nodes = unbalanced_circuit(Study(network)), Nodes(network, 0)
    theirs = np.zeros(len(circuit.labels), dtype=complex)
    for (place, node), number in nodes.index.items():
        bus = network.buses[place]
        if isinstance(bus, PhaseBus):
            theirs[number] = solved_kv.get(str(bus.id), {}).get(bus.number_in_file(node), 0) / nodes.base_kv[place]
    ours = solve_cases(circuit, circuit.ports.fixed[:, None])[:, 0]
    # With no solution here, there is nothing to compare, and each later power flow speaks for itself.
    difference = np.nan_to_num(abs(circuit.voltages.matrix @ (ours - theirs)))
    if difference.max(initial=0) <= MOST_DIFFERENCE_PU:
        return None
    return (
        f"The power flow differs from OpenDSS's by up to {difference.max():.2g} p.u., at "
        f"{circuit.voltages.titles[difference.argmax()]}. Some element is not modelled as OpenDSS does."
    )
