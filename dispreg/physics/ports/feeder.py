"""A study as a circuit, with the few inputs that move it and the sizes of its powers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from dispreg.base.arrays import Complex, Indices, Matrix, Sparse, Vector
from dispreg.data.study import Study
from dispreg.physics.base import Equations, Feeder
from dispreg.physics.ports.build import circuit_of
from dispreg.physics.ports.jacobian import Jacobian, solution, solve_ports
from dispreg.physics.ports.law_rows import Factors

_WIDEST_DROP = 0.5  # p.u.; about the drop at which a line's voltage collapses
_AT_ONCE = 256  # ports for which one solve is made


class PortFeeder(Feeder):
    """The ports inject ``fixed + input_power @ inputs``, with ``inputs = to_inputs @ (dw, p, q)``.

    Deviations and outputs that act alike on the network, such as a unit and its curtailment, share one input.
    """

    def __init__(self, study: Study, equations: Equations) -> None:
        super().__init__(study, equations)
        self.circuit = circuit_of(self.study)
        ports = self.circuit.ports
        power = sparse.hstack([ports.unit_power, ports.source_share, 1j * ports.reactive_share]).toarray()
        self.input_power, self.to_inputs, first = _merged(power)
        names = [*self.units, *(f"{source.name}.{what}" for what in ("p_mw", "q_mvar") for source in self.sources)]
        self.inputs = tuple(names[column] for column in first)
        self.input_response = self.circuit.response(self._currents(self.input_power))
        own = self.input_power.conj() * (ports.across @ self.input_response) / self.unloaded[:, None]
        self.input_impedance: Vector = abs(own.sum(axis=0))  # p.u. of voltage for each MW
        self._set_sizes()

    @cached_property
    def unloaded(self) -> Complex:
        """The ports' voltages when none has a current."""
        return self.circuit.ports.across @ self.circuit.unloaded

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.circuit.ports)

    def _currents(self, power: Complex) -> Complex:
        return (power / self.unloaded[:, None]).conj()

    def _set_sizes(self) -> None:
        ports, units = self.circuit.ports, len(self.units)
        with np.errstate(divide="ignore"):
            most = _WIDEST_DROP / (abs(self.to_inputs).T @ self.input_impedance)
        self.carried_mw = np.minimum(self.dw_upper - self.dw_lower, 2 * most[:units])
        fixed = abs(ports.fixed - ports.unit_power @ self.forecast).sum()
        fixed += sum(abs(group.power).sum() for group in ports.devices)
        own = fixed + np.minimum(abs(self.forecast), most[:units]).sum() + self.carried_mw.sum() / 2
        ends = np.array([self.of_sources(f"{end}_p_mw")[self.substations :] for end in ("min", "max")])
        self.typical_mva = float(own + np.minimum(abs(ends).max(axis=0) / 2, own).sum()) / 2 or 1.0

    def flow_factors(self) -> tuple[Matrix, Vector]:
        """The principal axes of the impedance that the units share."""
        power = self.input_power @ self.to_inputs[:, : len(self.units)]
        response = self.input_response @ self.to_inputs[:, : len(self.units)]
        shared = power.conj().T @ (self.circuit.ports.across @ response / self.unloaded[:, None])
        signed = abs(shared) * np.sign(shared.real + shared.imag)
        impedance, axes = np.linalg.eigh((signed + signed.T) / 2)
        return axes.T, abs(impedance)

    def _for_each_port(self, count: int, sizes: Callable[[Complex], Matrix]) -> Matrix:
        """``count`` sizes for a unit current at each port, in batches that keep the memory small."""
        ports = len(self.circuit.ports)
        found = np.empty((count, ports))
        for first in range(0, ports, _AT_ONCE):
            found[:, first : first + _AT_ONCE] = sizes(np.eye(ports, min(_AT_ONCE, ports - first), -first, complex))
        return found

    def gains(self, rows: Sparse) -> Matrix:
        """The size of the change of ``rows @ x`` for a unit current at each port."""
        return self._for_each_port(rows.shape[0], lambda currents: abs(rows @ self.circuit.response(currents)))

    @cached_property
    def port_gains(self) -> Matrix:
        return self.gains(self.circuit.ports.across)

    def loaded_gains(self, slopes: Complex) -> Iterator[tuple[Complex, Matrix]]:
        """Slopes ``k``, and the port gains of the network that has ``dj = -k du`` built in.

        These are dear, so those at the middle of the units' ranges are kept and come first. Then come the given slopes.
        """
        yield from self._loaded_at_middle
        yield from self._loaded(slopes)

    @cached_property
    def _loaded_at_middle(self) -> list[tuple[Complex, Matrix]]:
        circuit, ports = self.circuit, self.circuit.ports
        middle = np.clip([self.dw_lower, self.dw_upper], -self.carried_mw, self.carried_mw).mean(axis=0)
        power = ports.fixed + ports.unit_power @ middle
        if (solved := solve_ports(circuit, power, 1e-7 * self.typical_mva)) is None:
            return []
        return list(self._loaded(power / (ports.across @ solution(circuit, solved[0])) ** 2))

    def _loaded(self, slopes: Complex) -> Iterator[tuple[Complex, Matrix]]:
        try:
            jacobian = Jacobian(self.circuit, slopes, 0 * slopes)
        except RuntimeError:
            return
        yield slopes, self._for_each_port(len(slopes), jacobian.largest_voltages)

    @cached_property
    def voltage_gains(self) -> Matrix:
        return self.gains(self.circuit.voltages.matrix)

    @cached_property
    def voltages_by_laws(self) -> Complex:
        """The change of each limited voltage for a unit current at each device with a general law."""
        ports = self.circuit.ports
        currents = np.arange(len(ports))[:, None] == ports.general_laws.port
        return self.circuit.voltages.matrix @ self.circuit.response(currents.astype(complex))

    @cached_property
    def current_gains(self) -> Matrix:
        return self.gains(self.circuit.conductors.current[self.rated])

    @cached_property
    def terminal_gains(self) -> Matrix:
        return self.gains(self.circuit.conductors.voltage[self.power_rated])

    @cached_property
    def supply_gains(self) -> Matrix:
        return np.abs(self.circuit.transfer(self.circuit.supply))

    @cached_property
    def rated(self) -> Indices:
        """The conductors with a limit of either kind."""
        conductors = self.circuit.conductors
        return np.flatnonzero(np.isfinite(conductors.max_current) | np.isfinite(conductors.max_mva))

    @cached_property
    def power_rated(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.circuit.conductors.max_mva))

    @cached_property
    def held(self) -> dict[int, list[int]]:
        """For each bus whose voltage generators hold, those generators."""
        found: dict[int, list[int]] = {}
        for number in np.flatnonzero(self.holds_voltage).tolist():
            found.setdefault(self.study.network.position[self.sources[number].bus], []).append(number)
        return found

    @cached_property
    def held_voltages(self) -> tuple[Matrix, Vector]:
        """For each such bus, weights that give the mean of its squared voltages, and the value that this must have."""
        weights = np.array(list(self.held), dtype=np.intp)[:, None] == self.circuit.voltages.bus
        targets = np.array([self.sources[members[0]].vm_pu for members in self.held.values()], dtype=float)
        return weights / weights.sum(axis=1, keepdims=True), targets**2

    @cached_property
    def relieves(self) -> Indices:
        """For each source, the substation whose power it changes most."""
        moved = abs(self.circuit.supply @ self.input_response) @ abs(self.to_inputs)
        found = moved[:, len(self.units) :][:, : len(self.sources)].argmax(axis=0)
        found[: self.substations] = np.arange(self.substations)
        return found


def _merged(power: Complex) -> tuple[Complex, Matrix, list[int]]:
    """The distinct columns, the factors that give all columns from them, and where each first stands."""
    first: dict[bytes, tuple[int, int, float]] = {}
    factors = np.zeros((power.shape[1], power.shape[1]))
    for column, parts in enumerate(np.r_[power.real, power.imag].T):
        if lead := parts[abs(parts).argmax()] if len(parts) else 0.0:
            number, _, size = first.setdefault((parts / lead + 0.0).tobytes(), (len(first), column, lead))
            factors[number, column] = lead / size
    columns = [column for _, column, _ in first.values()]
    return power[:, columns], factors[: len(first)], columns
