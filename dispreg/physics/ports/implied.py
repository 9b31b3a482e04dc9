"""What the limits tell of the ports' voltages and currents before any solve. Nothing here is assumed."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Box, Matrix, Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.port_limits import port_limits


def with_port_bounds(model: Model, feeder: PortFeeder) -> Model:
    """The model knowing the ports' voltage limits, the inputs' ranges, and a bound on each substation's power."""
    low, high = _limits_across_ports(model, feeder)
    model = model.knowing("port_v", low**2, high**2)
    controls = Affine.join([model["dw_mw"], model["p_mw"], model["q_mvar"]])
    inputs = controls.combined(feeder.to_inputs).range(*model.known)
    model, currents = model.knowing("input", *inputs), largest_currents(feeder, inputs, port_voltages(model))
    if not np.isfinite(currents).all():
        return model
    most = (abs(feeder.circuit.supply @ feeder.circuit.unloaded) + feeder.supply_gains @ currents) * 1.001
    most = np.r_[most, np.full(len(feeder.sources) - feeder.substations, np.inf)]
    return model.knowing("p_mw", -most, most).knowing("q_mvar", -most, most)


def port_voltages(model: Model) -> Box:
    """The least and the greatest magnitude that the model knows of each port's voltage: 0 and inf if it knows none."""
    low, high = np.sqrt(np.clip(model["port_v"].range(*model.known), 0, None))
    return low, high


def largest_currents(feeder: PortFeeder, inputs: Box, voltages: Box) -> Vector:
    """A bound on each port's current |s| / |u|, over ranges of the inputs and of |u|. It is inf where there is none."""
    power = np.abs(feeder.circuit.ports.fixed) + weighted_sum(np.abs(feeder.input_power), np.maximum(*np.abs(inputs)))
    # A port with no voltage is a short circuit, which may carry any current even with no power.
    currents = np.divide(power, voltages[0], out=np.full(len(power), np.inf), where=voltages[0] > 0)
    return currents + largest_device_currents(feeder, voltages)


@np.errstate(divide="ignore", invalid="ignore")
def largest_device_currents(feeder: PortFeeder, voltages: Box) -> Vector:
    """The same for the devices that depend on the voltage alone."""
    currents = feeder.circuit.ports.devices.largest_current(voltages[0][:, None], voltages[1][:, None])[:, 0]
    return np.where(np.isnan(currents), np.inf, currents)


def weighted_sum(weights: Matrix, sizes: Vector) -> Vector:
    """``weights @ sizes`` for weights that are not negative, in which an infinite size with no weight adds nothing."""
    finite = np.isfinite(sizes)
    return np.where(weights[:, ~finite].any(axis=1), np.inf, weights @ np.where(finite, sizes, 0))


def _limits_across_ports(model: Model, feeder: PortFeeder) -> Box:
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
