"""A power flow in complex phasors, from the definitions of the elements. It shares no code with the formulation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Complex, Vector
from dispreg.data.elements import Load
from dispreg.data.study import Study
from dispreg.testing.continuation import NoPowerFlow, ZBus

# A limit's name, the reading, its lower and upper bound, and the size against which an excess counts.
Gauge = tuple[str, float, float | None, float | None, float]


@dataclass(frozen=True, eq=False)
class ReferenceFlow:
    """A solved power flow. Powers are in MVA, and currents in MVA at 1 p.u.

    ``output`` has an entry for each of the study's sources. ``current`` and ``power`` flow into each branch, at its
    from end (column 0) and its to end (column 1). ``series`` runs through its impedance, towards the to end.
    ``nodes`` has each node's voltage against earth.
    """

    dw: Vector
    output: Complex
    voltage: Complex
    series: Complex
    current: Complex
    power: Complex
    nodes: Complex


class ReferenceSolver(ABC):
    """An independent power flow, against which claims are judged. ``study`` is the given one after its switching."""

    study: Study
    z_bus: ZBus

    def solve(self, dw: Vector, output: Complex, near: Complex | None = None) -> ReferenceFlow:
        """The flow with these deviations and generator outputs. The substations' outputs are replaced by their own.

        It is the ordinary solution, or the one whose ``voltage`` is next to ``near``.
        """
        u = self.z_bus.solve(self.injected(dw, output), None if near is None else self.start(near))
        if u is None:
            raise NoPowerFlow(f"no power flow is found at the deviations {np.asarray(dw).tolist()}")
        return self.flow_at(dw, output, u)

    @abstractmethod
    def injected(self, dw: Vector, output: Complex) -> Complex:
        """The powers of ``z_bus``."""

    @abstractmethod
    def start(self, voltage: Complex) -> Complex:
        """The voltages of ``z_bus`` for a flow's ``voltage``."""

    @abstractmethod
    def flow_at(self, dw: Vector, output: Complex, u: Complex) -> ReferenceFlow:
        """The flow for a solution of ``z_bus``."""


class ReferenceCircuit(ReferenceSolver):
    """Kirchhoff's laws on the buses' voltages and the branches' series currents, so that an impedance may be zero.

    The matrices are dense: it is meant for small networks.
    """

    def __init__(self, study: Study) -> None:
        study = study.operated
        network, branches = study.network, study.network.branches
        self.study, self._count = study, len(network.buses)
        self.roots = list(network.roots)
        self.source_bus = np.array([network.position[source.bus] for source in study.sources])
        places = [[network.position[branch.from_bus], network.position[branch.to_bus]] for branch in branches]
        self.ends = np.array(places, dtype=np.intp).reshape(-1, 2)
        self.ratio = np.array([branch.tap * np.exp(1j * np.radians(branch.shift_degree)) for branch in branches])
        self._fixed, self._per_mw = injections(study)

        size = self._count + len(branches)
        self._terminals = np.zeros((len(branches), 2, size), dtype=complex)
        laws = np.zeros((size, size), dtype=complex)
        for number, (branch, (start, end), ratio) in enumerate(zip(branches, self.ends, self.ratio, strict=True)):
            series, half = self._count + number, complex(branch.g_pu, branch.b_pu) / 2
            extra = complex(branch.g_asym_pu, branch.b_asym_pu)
            self._terminals[number, 0, [start, series]] = half / abs(ratio) ** 2, 1 / ratio.conjugate()
            self._terminals[number, 1, [end, series]] = half + extra, -1
            self._terminals[number, :, : self._count] *= network.sn_mva
            laws[[start, end]] += self._terminals[number]
            laws[series, [start, end, series]] = 1 / ratio, -1, -complex(branch.r_pu, branch.x_pu) / network.sn_mva
        for number, bus in enumerate(network.buses):
            laws[number, number] += complex(bus.shunt_mw, -bus.shunt_mvar)
        _compare_parallels(laws[self._count :], self.ends, self._count)
        self._drawn = laws[: self._count].copy()
        laws[self.roots] = np.eye(size)[self.roots]
        self._response = np.asarray(np.linalg.inv(laws)[:, : self._count], dtype=complex)
        setpoints = [(one.vm_pu or 1) * np.exp(1j * np.radians(one.va_degree or 0)) for one in study.substations]
        self._idle: Complex = np.dot(self._response[:, self.roots], setpoints)
        self._response[:, self.roots] = 0
        self.z_bus = ZBus(self._idle[: self._count], self._response[: self._count], np.zeros(self._count))

    def injected(self, dw: Vector, output: Complex) -> Complex:
        injected, count = self._fixed + self._per_mw @ dw, len(self.roots)
        np.add.at(injected, self.source_bus[count:], np.asarray(output)[count:])
        return injected

    def start(self, voltage: Complex) -> Complex:
        return voltage

    def flow_at(self, dw: Vector, output: Complex, u: Complex) -> ReferenceFlow:
        output, injected = np.array(output, dtype=complex), self.injected(dw, output)
        state = self._idle + self._response @ self.z_bus.currents(injected, u)
        voltage, series = state[: self._count], state[self._count :]
        output[: len(self.roots)] = (voltage * (self._drawn @ state).conj() - injected)[self.roots]
        current = self._terminals @ state
        return ReferenceFlow(dw, output, voltage, series, current, voltage[self.ends] * current.conj(), voltage)

    def stress(self, added_mva: Vector) -> float:
        """A first-order bound on the relative change of any voltage, with up to ``added_mva`` more at each bus.

        Below 1/4, the iteration in `solve` is a contraction.
        """
        idle = abs(self._idle[: self._count])
        currents = (abs(self._fixed) + added_mva) / idle + abs(self._drawn.diagonal()) * idle
        return float((abs(self._response[: self._count]) @ currents / idle).max())


def _compare_parallels(drops: Complex, ends: NDArray[np.intp], buses: int) -> None:
    """Equates the drops of branches in parallel. A tiny drop is lost in the difference of two voltages."""
    first: dict[frozenset[int], Complex] = {}
    for row, pair in zip(drops, ends.tolist(), strict=True):
        other = first.setdefault(frozenset(pair), row)
        difference = row - other * (row[pair[0]] / other[pair[0]])
        if abs(difference[:buses]).max() < 1e-14 and difference[buses:].any() and other is not row:
            row[:buses], row[buses:] = 0, difference[buses:] / abs(difference[buses:]).max()


def injections(study: Study) -> tuple[Complex, Complex]:
    """What each bus injects at the forecast, and for each MW of each unit's deviation."""
    network = study.network
    fixed = np.zeros(len(network.buses), dtype=complex)
    per_mw = np.zeros((len(fixed), len(study.axes)), dtype=complex)
    grouped = [member for axis in study.axes for member in axis.members]
    for element in (*network.loads, *network.static_generators):
        if not any(element is member for member in grouped):
            power = complex(element.p_mw, element.q_mvar)
            fixed[network.position[element.bus]] += -power if isinstance(element, Load) else power
    for number, axis in enumerate(study.axes):
        for share in axis.shares:
            bus = network.position[share.bus]
            per_mw[bus, number] += complex(share.p, share.q)
            fixed[bus] += complex(share.p, share.q) * axis.forecast_mw + 1j * share.fixed_q_mvar
    return fixed, per_mw
