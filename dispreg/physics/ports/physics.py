"""The variables, and the constraint families that make up a power flow."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Labels, unique_labels
from dispreg.optim.model.model import Model
from dispreg.physics.base import ConstraintFamily, controls
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.phasors import Phasors, with_power, with_square

AT_PORTS = ("i_re", "i_im", "port_p", "port_q", "port_v", "port_l")
STATES = ("input", "x_re", "x_im", *AT_PORTS, "factor", "v", "l", "P", "Q", "terminal_v")


def variables(feeder: PortFeeder) -> Model:
    """``v`` is a squared voltage in p.u., and ``l`` a squared current in MVA² at 1 p.u."""
    circuit, mva = feeder.circuit, feeder.typical_mva
    ports, conductors = circuit.ports, circuit.conductors
    model = controls(feeder).with_variables("input", feeder.inputs, dim="input", scale=mva)
    is_voltage = (abs(circuit.voltages.matrix).sum(axis=0) + abs(conductors.voltage).sum(axis=0)) > 0
    for name in ("x_re", "x_im"):
        model = model.with_variables(name, circuit.labels, dim="node", scale=np.where(is_voltage, 1, mva))
    for name, scale in zip(AT_PORTS, (mva, mva, mva, mva, 1, mva**2), strict=True):
        model = model.with_variables(name, ports.labels, dim="port", scale=scale)
    rated, power_rated = (conductor_labels(feeder, chosen) for chosen in (feeder.rated, feeder.power_rated))
    return (
        feeder.factors.with_variables(model)
        .with_variables("v", voltage_labels(feeder), lower=0, dim="bus")
        .with_variables("l", rated, lower=0, dim="terminal", scale=mva**2)
        .with_variables("P", power_rated, dim="rated_terminal", scale=mva)
        .with_variables("Q", power_rated, dim="rated_terminal", scale=mva)
        .with_variables("terminal_v", power_rated, dim="rated_terminal")
    )


def voltage_labels(feeder: PortFeeder) -> Labels:
    return unique_labels(title.removeprefix("bus ") for title in feeder.circuit.voltages.titles)


def conductor_labels(feeder: PortFeeder, chosen: np.ndarray) -> Labels:
    return tuple(feeder.circuit.conductors.labels[entry] for entry in chosen.tolist())


class Injection(ConstraintFamily):
    """A port's power is that of its loads, units and generators."""

    name = "injection"

    def add_to(self, model: Model, feeder: PortFeeder) -> Model:
        ports = feeder.circuit.ports
        inputs = Affine.join([model["dw_mw"], model["p_mw"], model["q_mvar"]]).combined(feeder.to_inputs)
        model = model.with_rows("input", model["input"].equals(inputs), feeder.inputs, dim="input")
        p, q = feeder.factors.injected(model)
        for name, part, of_devices in (("port_p", np.real, p), ("port_q", np.imag, q)):
            power = model["input"].combined(part(feeder.input_power)) + of_devices + part(ports.fixed)
            model = model.with_rows(name, model[name].equals(power), ports.labels, dim="port")
        return feeder.factors.with_equations(model)


class Kirchhoff(ConstraintFamily):
    """The network is linear in its voltages and the ports' currents."""

    name = "kirchhoff"

    def add_to(self, model: Model, feeder: PortFeeder) -> Model:
        circuit = feeder.circuit
        drawn = Phasors.named(model, "x").combined(circuit.matrix)
        fed = Phasors.named(model, "i").combined(circuit.ports.across.T)
        for name, net, constant in (
            ("kirchhoff_re", drawn.real - fed.real, circuit.constant.real),
            ("kirchhoff_im", drawn.imag - fed.imag, circuit.constant.imag),
        ):
            model = model.with_rows(name, net.equals(constant), circuit.labels, dim="node")
        return model


class PortPower(ConstraintFamily):
    """s = u conj(i), the equation that is not linear."""

    name = "port_power"

    def add_to(self, model: Model, feeder: PortFeeder) -> Model:
        labels, mva = feeder.circuit.ports.labels, feeder.typical_mva
        u, i = Phasors.named(model, "x").combined(feeder.circuit.ports.across), Phasors.named(model, "i")
        model = with_square(model, "port_voltage", u, model["port_v"], labels, "port")
        model = with_square(model, "port_current", i, model["port_l"], labels, "port", mva)
        squares, power = model["port_v"] + model["port_l"] / mva**2, (model["port_p"] / mva, model["port_q"] / mva)
        scaled = Phasors(i.real / mva, i.imag / mva)
        return with_power(model, self.name, u, scaled, squares, Phasors(*power), labels, "port")


class Supply(ConstraintFamily):
    """A substation gives what the network draws from it."""

    name = "supply"

    def add_to(self, model: Model, feeder: PortFeeder) -> Model:
        circuit, count = feeder.circuit, feeder.substations
        drawn = Phasors.named(model, "x").combined(circuit.supply)
        labels = model.variables["p_mw"].labels[:count]
        model = model.with_rows("supply_p", model["p_mw"][:count].equals(drawn.real), labels, dim="substation")
        return model.with_rows("supply_q", model["q_mvar"][:count].equals(-drawn.imag), labels, dim="substation")


class Magnitudes(ConstraintFamily):
    """The squared voltages, and the squared current and the power of each conductor that has a limit."""

    name = "magnitudes"

    def add_to(self, model: Model, feeder: PortFeeder) -> Model:
        conductors, mva, x = feeder.circuit.conductors, feeder.typical_mva, Phasors.named(model, "x")
        at_buses, at_ends = (model.variables[name].labels for name in ("v", "l"))
        model = with_square(
            model, "bus_voltage", x.combined(feeder.circuit.voltages.matrix), model["v"], at_buses, "bus"
        )
        currents = x.combined(conductors.current[feeder.rated])
        model = with_square(model, "terminal_current", currents, model["l"], at_ends, "terminal", mva)
        ends, labels, dim = feeder.power_rated, model.variables["P"].labels, "rated_terminal"
        u, i = x.combined(conductors.voltage[ends]), x.combined(conductors.current[ends] / mva)
        model = with_square(model, "terminal_voltage", u, model["terminal_v"], labels, dim)
        squares = model["terminal_v"] + model["l"][np.searchsorted(feeder.rated, ends)] / mva**2
        power = Phasors(model["P"] / mva, model["Q"] / mva)
        return with_power(model, "terminal_power", u, i, squares, power, labels, dim)


class Setpoint(ConstraintFamily):
    """Voltage-controlled generators hold their bus's voltage: with several phases, its root mean square."""

    name = "setpoint"

    def add_to(self, model: Model, feeder: PortFeeder) -> Model:
        weights, targets = feeder.held_voltages
        labels = [feeder.study.network.buses[bus].id for bus in feeder.held]
        return model.with_rows(self.name, model["v"].combined(weights).equals(targets), labels, dim="held_bus")


PHYSICS: tuple[ConstraintFamily, ...] = (Injection(), Kirchhoff(), PortPower(), Supply(), Magnitudes(), Setpoint())
_BUILT: WeakKeyDictionary[PortFeeder, Model] = WeakKeyDictionary()


def power_flow_equations(feeder: PortFeeder) -> Model:
    if feeder not in _BUILT:
        model = variables(feeder)
        for family in PHYSICS:
            model = family.add_to(model, feeder)
        _BUILT[feeder] = model
    return _BUILT[feeder]
