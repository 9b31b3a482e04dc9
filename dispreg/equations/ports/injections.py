"""A study's loads, units and generators at the ports of a circuit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from dispreg.data.elements import FixedPower, Load
from dispreg.data.laws import PowerLaw
from dispreg.data.phases import Connected, DependentLoad
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.equations.ports.circuit import Demand, Ports
from dispreg.equations.ports.devices import Devices, LawGroup
from dispreg.model.affine import Sparse

# A port's key: a bus's position, and any nodes.
Key = tuple[int, ...]
_IMPEDANCE = 2.0


class Wiring(Protocol):
    def keys(self, bus: BusId, phases: Sequence[int] | None, title: str) -> Sequence[Key]:
        """The ports among which a new unit shares its power."""

    def keys_of(self, element: FixedPower) -> Sequence[Key]: ...

    def per_rated(self, load: DependentLoad, key: Key) -> float:
        """The port's base over the load's rated voltage."""

    def across(self, keys: Sequence[Key]) -> Sparse: ...

    def label(self, key: Key) -> BusId: ...


class Injections:
    """Loads of constant impedance are linear, so they take no port. ``admittance`` is theirs, for the matrix."""

    def __init__(self, study: Study, wiring: Wiring) -> None:
        self._study, self._wiring = study, wiring
        self._fixed: dict[Key, complex] = defaultdict(complex)
        self._consumed: dict[tuple[Key, float], complex] = defaultdict(complex)
        self._per_mw: dict[tuple[Key, int], complex] = defaultdict(complex)
        self._shares: dict[tuple[Key, int], complex] = defaultdict(complex)  # of P, and of Q as the imaginary part
        self._add_elements()
        self._add_units()
        self._consumed = {term: power for term, power in self._consumed.items() if power}
        self.demand = Demand(
            wiring.across([key for key, _ in self._consumed]),
            np.array(list(self._consumed.values()), dtype=complex),
            np.array([exponent for _, exponent in self._consumed], dtype=float),
        )
        linear = np.flatnonzero(self.demand.exponent == _IMPEDANCE)
        across = self.demand.across[linear]
        self.admittance: Sparse = across.T @ across.multiply(self.demand.power[linear, None].conj())

    def _add_elements(self) -> None:
        network = self._study.network
        uncertain = {id(member) for axis in self._study.axes for member in axis.members}
        for generator in (one for one in network.static_generators if id(one) not in uncertain):
            for key, p, q in self._parts(generator):
                self._fixed[key] += complex(p * generator.p_mw, q * generator.q_mvar)
        for load in (one for one in network.loads if id(one) not in uncertain):
            for key, p, q in self._parts(load):
                for power, exponent in self._terms(load, key, p * load.p_mw, q * load.q_mvar):
                    self._consumed[key, exponent] += power
                    self._fixed[key] -= 0 if exponent else power

    def _terms(self, load: Load, key: Key, p_mw: float, q_mvar: float) -> list[tuple[complex, float]]:
        """Each power at 1 p.u. of the port, with its exponent."""
        if not isinstance(load, DependentLoad):
            return [(complex(p_mw, q_mvar), 0.0)]
        ratio, parts = self._wiring.per_rated(load, key), ((p_mw, load.p_terms), (1j * q_mvar, load.q_terms))
        return [(power * share * ratio**exponent, exponent) for power, terms in parts for share, exponent in terms]

    def _parts(self, element: FixedPower) -> list[tuple[Key, float, float]]:
        """Its ports, each with its share of the active and of the reactive power."""
        keys = self._wiring.keys_of(element)
        if isinstance(element, Connected) and element.shares:
            return [(key, p, q) for key, (p, q) in zip(keys, element.shares, strict=True)]
        return _equally(keys)

    def _moving_parts(
        self, member: FixedPower | None, bus: BusId, phases: Sequence[int] | None, title: str
    ) -> list[tuple[Key, float, float]]:
        """The same for a change of power. A load is scaled as it is; a generator's phases share one power factor."""
        if member is None:
            return _equally(self._wiring.keys(bus, phases, title))
        return [(key, p, q if isinstance(member, Load) else p) for key, p, q in self._parts(member)]

    def _add_units(self) -> None:
        study, grids = self._study, len(self._study.network.grids)
        for unit, axis in enumerate(study.axes):
            for share, member in zip(axis.shares, axis.members or [None] * len(axis.shares), strict=True):
                for key, p, q in self._moving_parts(member, share.bus, share.phases, f"unit {axis.name}"):
                    per_mw = complex(p * share.p, q * share.q)
                    self._per_mw[key, unit] += per_mw
                    self._fixed[key] += per_mw * axis.forecast_mw
                for key, _, q in self._parts(member) if member else ():
                    self._fixed[key] += 1j * q * share.fixed_q_mvar
        for number, source in enumerate(study.sources[grids:], grids):
            member = getattr(source, "member", None)
            for key, p, q in self._moving_parts(member, source.bus, source.phases, source.title):
                self._shares[key, number] += complex(p, q)

    def ports(self) -> Ports:
        dependent = {term: power for term, power in self._consumed.items() if term[1] not in (0, _IMPEDANCE)}
        used = {key for key, power in self._fixed.items() if power}
        used |= {
            key for entries in (dependent, self._per_mw, self._shares) for (key, _), value in entries.items() if value
        }
        keys = sorted(used)
        row = {key: number for number, key in enumerate(keys)}
        shares = _by_port(self._shares, row, len(self._study.sources))
        return Ports(
            tuple(map(self._wiring.label, keys)),
            self._wiring.across(keys),
            np.array([self._fixed[key] for key in keys], dtype=complex),
            _by_port(self._per_mw, row, len(self._study.axes)),
            shares.real.copy(),
            shares.imag.copy(),
            np.array([row[key] for key, _ in dependent], dtype=np.intp),
            -np.array(list(dependent.values()), dtype=complex),
            np.array([exponent for _, exponent in dependent], dtype=float),
            _devices(dependent, row),
        )


def _devices(consumed: Mapping[tuple[Key, float], complex], row: Mapping[Key, int]) -> Devices:
    by_law: dict[float, dict[int, complex]] = defaultdict(dict)
    for (key, exponent), power in consumed.items():
        by_law[exponent][row[key]] = -power
    return Devices(
        [
            LawGroup(PowerLaw(law), np.array(list(own)), np.array(list(own.values()), dtype=complex), np.ones(len(own)))
            for law, own in by_law.items()
        ]
    )


def _equally(keys: Sequence[Key]) -> list[tuple[Key, float, float]]:
    return [(key, 1 / len(keys), 1 / len(keys)) for key in keys]


def _by_port(entries: Mapping[tuple[Key, int], complex], row: Mapping[Key, int], columns: int) -> Sparse:
    kept = {(row[key], column): value for (key, column), value in entries.items() if value}
    places = np.array(list(kept), dtype=np.intp).reshape(-1, 2).T
    return sparse.csr_array((np.array(list(kept.values()), dtype=complex), tuple(places)), shape=(len(row), columns))
