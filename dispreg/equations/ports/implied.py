"""What is known of the ports before any solve, and what must be assumed of them."""

from __future__ import annotations

import numpy as np

from dispreg.equations.ports.feeder import PortFeeder
from dispreg.equations.ports.port_limits import ASSUMED_BAND, port_limits
from dispreg.model.affine import Affine, Vector
from dispreg.model.model import Model

_NO_LIMIT = (
    "Some loads or units have no voltage limit across them. What is called infeasible has no dispatch at which their "
    "voltages are between half and twice those at no load."
)


def with_port_bounds(model: Model, feeder: PortFeeder) -> Model:
    """The model knowing each port's voltage and current, and each substation's power."""
    low, high = _port_voltages(model, feeder)
    lowest, highest = np.outer(ASSUMED_BAND, abs(feeder.unloaded))
    if not (low > 0).all() or not np.isfinite(high).all():
        model = model.noting(_NO_LIMIT)
    low, high = np.where(low > 0, low, lowest), np.where(np.isfinite(high), high, highest)
    model = model.knowing("port_v", low**2, high**2)
    controls = Affine.join([model["dw_mw"], model["p_mw"], model["q_mvar"]])
    ends = controls.combined(feeder.to_inputs).range(*model.known)
    model, sizes = model.knowing("input", *ends), np.maximum(*np.abs(ends))
    if not np.isfinite(sizes).all():
        return model
    circuit, ports = feeder.circuit, feeder.circuit.ports
    voltages = np.array([low, high])[:, ports.dependent_port] ** (ports.exponent - 1)
    currents = (abs(ports.fixed) + abs(feeder.input_power) @ sizes) / low
    currents += np.bincount(ports.dependent_port, abs(ports.dependent_power) * voltages.max(axis=0), len(ports))
    most = (abs(circuit.supply @ circuit.unloaded) + feeder.supply_gains @ currents) * 1.001
    most = np.r_[most, np.full(len(feeder.sources) - feeder.substations, np.inf)]
    return model.knowing("p_mw", -most, most).knowing("q_mvar", -most, most)


def _port_voltages(model: Model, feeder: PortFeeder) -> tuple[Vector, Vector]:
    """From the limits on voltages between the same two nodes, and from set points. It is 0 to inf without any."""
    circuit = feeder.circuit
    low, high = port_limits(circuit, *np.sqrt(np.clip(model["v"].range(*model.known), 0, None)))
    # No current moves the voltage of an ideal source.
    for port in np.flatnonzero((low == 0) & (abs(circuit.ports.across) @ _movable(feeder) == 0)).tolist():
        low[port], high[port] = abs(feeder.unloaded[port]) * np.array([1 - 1e-9, 1 + 1e-9])
    return low, high


def _movable(feeder: PortFeeder) -> Vector:
    """0 for the entries of x that an equation of their own fixes, and 1 for the others."""
    matrix, fed = feeder.circuit.matrix.tocsr(), abs(feeder.circuit.ports.across).sum(axis=0)
    free = np.ones(matrix.shape[1])
    free[matrix.indices[matrix.indptr[:-1][(np.diff(matrix.indptr) == 1) & (fed == 0)]]] = 0
    return free
