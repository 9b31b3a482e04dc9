"""The circuit of any study."""

from __future__ import annotations

from dispreg.data.study import Study
from dispreg.formulation.ports.balanced import balanced_circuit
from dispreg.formulation.ports.circuit import Circuit


def circuit_of(study: Study) -> Circuit:
    return balanced_circuit(study.operated)
