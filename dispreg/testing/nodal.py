"""A nodal power flow for loops and phases, from the elements alone. It shares no code with the formulation.

An unbalanced network is in kV, kA and siemens. A balanced one has a node for each bus, in p.u. and MVA.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from dispreg.base.arrays import Complex, Vector
from dispreg.base.errors import Fault, InputError
from dispreg.data.elements import Branch, FixedPower, Load
from dispreg.data.phases import CONSTANT_POWER, EARTH, PHASES, Connected, Pair, PhaseBranch, PhaseBus, PhaseGrid
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.testing.continuation import ZBus
from dispreg.testing.phasors import ReferenceFlow, ReferenceSolver

Node = tuple[BusId, int]
# A pair of nodes at a bus, and its shares of an element's active and reactive power.
Part = tuple[BusId, Pair, float, float]


class Nodal(ReferenceSolver):
    """In its `ReferenceFlow`, ``voltage`` is in p.u., with an entry for each phase of the buses ``voltage_bus``.

    ``current`` (kA) and ``power`` have one for each of the ``conductors``, which are a branch, an end and a node. The
    ``nodes`` are those of ``index``. The matrices are dense: it is meant for small networks.
    """

    def __init__(self, study: Study) -> None:
        self.study = study = study.operated
        network = self._network = study.network
        blocks = [(self._ends(branch), self._admittance(branch)) for branch in network.branches]
        self.conductors = [
            (number, int(bus != branch.from_bus), node)
            for number, (branch, (nodes, _)) in enumerate(zip(network.branches, blocks, strict=True))
            for bus, node in nodes
        ]
        every = [*blocks, *self._shunts()]
        live = dict.fromkeys(node for nodes, _ in every for node in nodes if node[1] != EARTH)
        self.index = {node: number for number, node in enumerate(live)}
        admittance = sum(self._pick(nodes).T @ block @ self._pick(nodes) for nodes, block in every)
        self._terminals = np.concatenate([self._pick(nodes) for nodes, _ in blocks])
        self._currents = np.concatenate([block @ self._pick(nodes) for nodes, block in blocks])
        kv = np.array([self._bus(bus).vn_kv or math.inf for nodes, _ in blocks for bus, _ in nodes])
        self._ka = 1 / (math.sqrt(3) * kv) if network.is_balanced else np.ones(len(kv))
        watched = [(place, bus.id, pair) for place, bus in enumerate(network.buses) for pair in self._pairs(bus.id)]
        self.voltage_bus = np.array([place for place, _, _ in watched])
        self._watched = np.array([self._across(bus, pair) / self._base(bus, pair) for _, bus, pair in watched])

        across, ohm, self._held, self._owner = self._sources()
        inverse = np.linalg.inv(np.block([[admittance, -across.T], [across, ohm]]))
        self._idle, self._response = inverse[:, len(live) :] @ self._held, inverse[:, : len(live)]
        terms = list(self._terms())
        self._ports = np.array([term[0] for term in terms]).reshape(-1, len(live))
        self._powers = np.array([term[1] for term in terms]).reshape(len(terms), 1 + self._count)
        impedance = self._ports @ self._response[: len(live)] @ self._ports.T
        self.z_bus = ZBus(self._ports @ self._idle[: len(live)], impedance, np.array([term[2] for term in terms]))

    @property
    def _count(self) -> int:
        return len(self.study.axes) + 2 * len(self.study.sources)

    def injected(self, dw: Vector, output: Complex) -> Complex:
        return np.asarray(self._powers @ np.r_[1, dw, np.real(output), np.imag(output)])

    def start(self, voltage: Complex) -> Complex:
        idle = self._idle[: len(self.index)]
        return np.asarray(
            self._ports @ (idle + np.linalg.lstsq(self._watched, voltage - self._watched @ idle, None)[0])
        )

    def flow_at(self, dw: Vector, output: Complex, u: Complex) -> ReferenceFlow:
        output, nodes = np.array(output, dtype=complex), len(self.index)
        state = self._idle + self._response @ (self._ports.T @ self.z_bus.currents(self.injected(dw, output), u))
        voltage, current = state[:nodes], self._currents @ state[:nodes]
        output[: len(self._network.grids)] = 0
        np.add.at(output, self._owner, self._held * state[nodes:].conj())
        carried = (self._terminals @ voltage) * current.conj()
        return ReferenceFlow(dw, output, self._watched @ voltage, current[:0], current * self._ka, carried, voltage)

    def stress(self) -> Vector:
        """First-order bounds on the relative change of a voltage: by the fixed powers, and for each MW of each unit,
        of each source, and each Mvar of each source."""
        u, impedance = abs(self.z_bus.unloaded), abs(self.z_bus.impedance)
        currents = abs(self._powers) * (u ** (self.z_bus.exponents - 1))[:, None]
        return np.asarray((impedance @ currents / u[:, None]).max(axis=0, initial=0))

    def _bus(self, bus: BusId) -> Any:
        return self._network.buses[self._network.position[bus]]

    def _pairs(self, bus: BusId, phases: Sequence[int] | None = None) -> tuple[Pair, ...]:
        found = self._bus(bus)
        return found.pairs(phases) if isinstance(found, PhaseBus) else ((1, EARTH),) * self._network.is_balanced

    def _base(self, bus: BusId, pair: Pair) -> float:
        if self._network.is_balanced:
            return 1.0
        return float(self._bus(bus).vn_kv / (1 if set(pair) <= set(PHASES) else math.sqrt(3)))

    def _pick(self, nodes: Sequence[Node]) -> Vector:
        rows = np.zeros((len(nodes), len(self.index)))
        for row, (bus, node) in zip(rows, nodes, strict=True):
            if node != EARTH:
                row[self.index[self._bus(bus).id, node]] = 1
        return rows

    def _across(self, bus: BusId, pair: Pair) -> Vector:
        return np.asarray([1, -1] @ self._pick([(bus, node) for node in pair]))

    def _ends(self, branch: Branch) -> list[Node]:
        nodes = (branch.from_nodes, branch.to_nodes) if isinstance(branch, PhaseBranch) else ((1,), (1,))
        return [(self._bus(bus).id, node) for bus, own in zip(branch.ends, nodes, strict=True) for node in own]

    def _admittance(self, branch: Branch) -> Complex:
        if not (branch.siemens if isinstance(branch, PhaseBranch) else branch.r_pu or branch.x_pu):
            raise InputError(Fault("has no impedance, which a nodal power flow needs", "Give it some.", branch.title))
        if isinstance(branch, PhaseBranch):
            return _square(branch.siemens)
        series, half = 1 / complex(branch.r_pu, branch.x_pu), complex(branch.g_pu, branch.b_pu) / 2
        ratio, extra = (
            branch.tap * np.exp(1j * np.radians(branch.shift_degree)),
            branch.g_asym_pu + 1j * branch.b_asym_pu,
        )
        rows = (
            [(series + half) / abs(ratio) ** 2, -series / ratio.conjugate()],
            [-series / ratio, series + half + extra],
        )
        return self._network.sn_mva * np.array(rows)

    def _shunts(self) -> Iterator[tuple[list[Node], Complex]]:
        for bus in self._network.buses:
            for shunt in getattr(bus, "shunts", ()):
                yield [(bus.id, node) for node in shunt.nodes], _square(shunt.siemens)
            for pair in (pairs := self._pairs(bus.id)):
                own = complex(bus.shunt_mw, -bus.shunt_mvar) / len(pairs) / self._base(bus.id, pair) ** 2
                yield [(bus.id, node) for node in pair], own * np.array([[1, -1], [-1, 1]])

    def _sources(self) -> tuple[Vector, Complex, Complex, list[int]]:
        """``across @ voltage + ohm @ current = held``, and the substation of each row."""
        across, blocks, held, owners = [], [], [], []
        for number, (grid, source) in enumerate(zip(self._network.grids, self.study.sources, strict=False)):
            angles = [one.va_degree for one in (grid, *self.study.grid) if one.bus in (None, grid.bus)]  # type: ignore[misc]
            degrees = [0.0, *(angle for angle in angles if angle is not None)][-1]
            ideal: list[Any] = [(((1, EARTH),), (1,), (0,))]
            own = [(one.pairs, one.kv, one.ohm) for one in grid.sources] if isinstance(grid, PhaseGrid) else ideal
            for pairs, kv, ohm in own:
                across += [self._across(source.bus, pair) for pair in pairs]
                held += [source.vm_pu * np.exp(1j * np.radians(degrees)) * each for each in kv]
                blocks.append(_square(ohm))
                owners += [number] * len(pairs)
        return np.array(across), block_diag(*blocks), np.array(held), owners

    def _parts(self, element: FixedPower | None, bus: BusId, phases: Sequence[int] | None = None) -> list[Part]:
        pairs = element.pairs if isinstance(element, Connected) else self._pairs(bus, phases)
        shares = getattr(element, "shares", ()) or [(1 / len(pairs), 1 / len(pairs))] * len(pairs)
        return [(bus, pair, p, q) for pair, (p, q) in zip(pairs, shares, strict=True)]

    def _terms(self) -> Iterator[tuple[Vector, Complex, float]]:
        """Each injects ``powers @ (1, dw, p, q) * |u| ** exponent`` at the voltage ``u = across @ voltage``."""
        study, network, column = self.study, self._network, np.eye(1 + self._count)
        grouped = {id(member) for axis in study.axes for member in axis.members}
        for element in (one for one in (*network.loads, *network.static_generators) if id(one) not in grouped):
            if element.has_law:
                raise InputError(Fault("has a law that the checker cannot follow", "Take the law away.", element.title))
            sign = -1 if isinstance(element, Load) else 1
            for bus, pair, p, q in self._parts(element, element.bus):
                rated = getattr(element, "rated_kv", None) or self._base(bus, pair)
                for power, key in ((p * element.p_mw, "p_terms"), (1j * q * element.q_mvar, "q_terms")):
                    for share, exponent in getattr(element, key, CONSTANT_POWER):
                        yield self._across(bus, pair), sign * power * share / rated**exponent * column[0], exponent
        for number, axis in enumerate(study.axes, 1):
            for share, member in zip(axis.shares, axis.members or [None] * len(axis.shares), strict=True):
                for bus, pair, p, q in self._parts(member, share.bus, share.phases):
                    per_mw = complex(p * share.p, (q if isinstance(member, Load) else p) * share.q)
                    moving = per_mw * (axis.forecast_mw * column[0] + column[number])
                    yield self._across(bus, pair), moving + 1j * q * share.fixed_q_mvar * column[0], 0.0
        active, reactive = column[1 + len(study.axes) :].reshape(2, len(study.sources), -1)
        for number, source in list(enumerate(study.sources))[len(network.grids) :]:
            for bus, pair, p, q in self._parts(member := getattr(source, "member", None), source.bus, source.phases):
                power = p * active[number] + 1j * (q if isinstance(member, Load) else p) * reactive[number]
                yield self._across(bus, pair), power, 0.0


def _square(entries: Sequence[complex]) -> Complex:
    return np.array(entries, dtype=complex).reshape(math.isqrt(len(entries)), -1)
