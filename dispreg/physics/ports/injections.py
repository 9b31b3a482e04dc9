"""A study's loads, units and generators at the ports of a circuit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from dispreg.base.arrays import Sparse
from dispreg.base.errors import Fault, InputError
from dispreg.data.elements import FixedPower, Load
from dispreg.data.laws import PowerLaw, VoltageLaw
from dispreg.data.own_laws import OwnLaw, identity
from dispreg.data.phases import CONSTANT_POWER, Connected
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.physics.ports.circuit import Demand, Ports
from dispreg.physics.ports.devices import Devices, LawGroup

# A port's key: a bus's position, and any nodes.
Key = tuple[int, ...]
# A law, and the port's base in p.u. of the rated voltage that the law reads.
RatedLaw = tuple[VoltageLaw, float]
# What is injected at a share of 1.
Powers = dict[RatedLaw, dict[Key, complex]]

_CONSTANT, _IMPEDANCE = (PowerLaw(0.0), 1.0), (PowerLaw(2.0), 1.0)


class Wiring(Protocol):
    def keys(self, bus: BusId, phases: Sequence[int] | None, title: str) -> Sequence[Key]:
        """The ports among which a new unit shares its power."""

    def keys_of(self, element: FixedPower) -> Sequence[Key]: ...

    def per_rated(self, element: FixedPower, key: Key) -> float:
        """The port's base over the element's rated voltage."""

    def across(self, keys: Sequence[Key]) -> Sparse: ...

    def label(self, key: Key) -> BusId: ...


class Injections:
    """Loads of constant impedance are linear, so they take no port. ``admittance`` is theirs, for the matrix."""

    def __init__(self, study: Study, wiring: Wiring) -> None:
        self._study, self._wiring = study, wiring
        self._own_laws: dict[Hashable, OwnLaw] = {}
        self._per_mw: dict[tuple[Key, int], complex] = defaultdict(complex)
        self._shares: dict[tuple[Key, int], complex] = defaultdict(complex)  # of P, and of Q as the imaginary part
        self._by_law: Powers = defaultdict(lambda: defaultdict(complex))
        uncertain = {id(member) for axis in study.axes for member in axis.members}
        self._add_elements([one for one in study.network.loads if id(one) not in uncertain], -1)
        loaded = sorted({key for own in self._by_law.values() for key in own})
        self.demand = Demand(wiring.across(loaded), _devices(self._by_law, _rows(loaded)))
        self._add_elements([one for one in study.network.static_generators if id(one) not in uncertain], 1)
        self._fixed, linear = self._by_law[_CONSTANT], self._by_law[_IMPEDANCE]
        del self._by_law[_CONSTANT], self._by_law[_IMPEDANCE]
        self._add_units()
        across, consumed = wiring.across(list(linear)), -np.array(list(linear.values()), dtype=complex)
        self.admittance: Sparse = across.T @ across.multiply(consumed[:, None].conj())

    def _add_elements(self, elements: Sequence[FixedPower], sign: int) -> None:
        for element in elements:
            for key, p, q in self._parts(element):
                for law, power in self._terms(element, key, p * element.p_mw, q * element.q_mvar):
                    if power:
                        self._by_law[law][key] += sign * power

    def _terms(self, element: FixedPower, key: Key, p_mw: float, q_mvar: float) -> Iterator[tuple[RatedLaw, complex]]:
        if not element.has_law and not hasattr(element, "p_terms"):
            yield _CONSTANT, complex(p_mw, q_mvar)
            return
        ratio = self._wiring.per_rated(element, key)
        for name, law, power in (("p", element.p_law, complex(p_mw)), ("q", element.q_law, 1j * q_mvar)):
            if law is None:
                # A power of the voltage takes its rating as a factor, so all with one exponent form one group.
                for share, exponent in getattr(element, f"{name}_terms", CONSTANT_POWER):
                    yield (PowerLaw(exponent), 1.0), power * share * ratio**exponent
                continue
            if (same := identity(law)) not in self._own_laws:
                self._own_laws[same] = OwnLaw.checked(law, element.title, f"{name}_law")
            yield (self._own_laws[same], ratio), power

    def _parts(self, element: FixedPower) -> list[tuple[Key, float, float]]:
        """An element's ports, each with its share of the active and of the reactive power."""
        keys = self._wiring.keys_of(element)
        if isinstance(element, Connected) and element.shares:
            return [(key, p, q) for key, (p, q) in zip(keys, element.shares, strict=True)]
        return _equally(keys)

    def _moving_parts(
        self, member: FixedPower | None, bus: BusId, phases: Sequence[int] | None, title: str
    ) -> list[tuple[Key, float, float]]:
        """`_parts` for a change of power. A load is scaled phase by phase; a generator keeps one power factor."""
        if member is None:
            return _equally(self._wiring.keys(bus, phases, title))
        if member.has_law:
            problem = f"takes over {member.title}, which has a voltage law of its own"
            raise InputError(Fault(problem, "Choose other elements, or take the law away.", title))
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
        used = {key for own in (self._fixed, *self._by_law.values()) for key, power in own.items() if power}
        used |= {key for entries in (self._per_mw, self._shares) for (key, _), value in entries.items() if value}
        keys = sorted(used)
        row = _rows(keys)
        shares = _by_port(self._shares, row, len(self._study.sources))
        return Ports(
            tuple(map(self._wiring.label, keys)),
            self._wiring.across(keys),
            np.array([self._fixed[key] for key in keys], dtype=complex),
            _by_port(self._per_mw, row, len(self._study.axes)),
            shares.real.copy(),
            shares.imag.copy(),
            _devices(self._by_law, row),
        )


def _rows(keys: Sequence[Key]) -> dict[Key, int]:
    return {key: number for number, key in enumerate(keys)}


def _devices(by_law: Powers, row: Mapping[Key, int]) -> Devices:
    groups = []
    for (law, ratio), powers in by_law.items():
        if own := {row[key]: power for key, power in powers.items() if power}:
            groups.append(LawGroup(law, np.array(list(own)), np.array(list(own.values())), np.full(len(own), ratio)))
    return Devices(groups)


def _equally(keys: Sequence[Key]) -> list[tuple[Key, float, float]]:
    return [(key, 1 / len(keys), 1 / len(keys)) for key in keys]


def _by_port(entries: Mapping[tuple[Key, int], complex], row: Mapping[Key, int], columns: int) -> Sparse:
    kept = {(row[key], column): value for (key, column), value in entries.items() if value}
    places = np.array(list(kept), dtype=np.intp).reshape(-1, 2).T
    return sparse.csr_array((np.array(list(kept.values()), dtype=complex), tuple(places)), shape=(len(row), columns))
