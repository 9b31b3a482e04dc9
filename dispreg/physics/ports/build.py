"""The circuit of any study."""

from __future__ import annotations

from dispreg.data.study import Study
from dispreg.physics.ports.balanced import balanced_circuit
from dispreg.physics.ports.circuit import Circuit
from dispreg.physics.ports.unbalanced import unbalanced_circuit


def circuit_of(study: Study) -> Circuit:
    return (balanced_circuit if study.network.is_balanced else unbalanced_circuit)(study.operated)
