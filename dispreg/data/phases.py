"""The parts of an unbalanced network. At each bus, node 0 is earth, 1 to 3 are the phases, and 4 is the neutral."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from dispreg.base.errors import Fault, InputError, listed
from dispreg.data.elements import Branch, Bus, Grid, Load, StaticGenerator
from dispreg.data.rules import BusId, Validated

EARTH, PHASES, NEUTRAL = 0, (1, 2, 3), 4
CONSTANT_POWER = ((1.0, 0.0),)

_Kind = TypeVar("_Kind", bound=Validated)
Pair = tuple[int, int]
# A square matrix, row by row.
Matrix = tuple[complex, ...]


@dataclass(frozen=True)
class Shunt:
    """An admittance among the nodes of one bus, such as a capacitor or an earth."""

    name: str
    nodes: tuple[int, ...]
    siemens: Matrix


@dataclass(frozen=True)
class Source:
    """The voltages ``kv`` behind the impedance ``ohm``, one across each pair of nodes."""

    name: str
    pairs: tuple[Pair, ...]
    kv: tuple[complex, ...]
    ohm: Matrix


@dataclass(frozen=True, kw_only=True)
class PhaseBus(Bus):
    """``vn_kv`` is √3 times the base of each node, also at a bus with one phase or a centre tap.

    ``renumbered`` has each node that the network's file numbers differently, as (number here, number in the file).
    """

    phases: tuple[int, ...] = PHASES
    has_neutral: bool = False
    earthed: bool = True
    shunts: tuple[Shunt, ...] = ()
    renumbered: tuple[Pair, ...] = ()

    def number_in_file(self, node: int) -> int:
        return dict(self.renumbered).get(node, node)

    def pairs(self, phases: Sequence[int] | None = None) -> tuple[Pair, ...]:
        """The nodes across which limits hold and new units lie: each phase with the neutral, or else with earth.

        Where nothing is earthed, the phases are paired with each other.
        """
        chosen = self.phases if phases is None else tuple(sorted(phases))
        if self.has_neutral or self.earthed:
            return tuple((phase, NEUTRAL if self.has_neutral else EARTH) for phase in chosen)
        return tuple((a, b) for a, b in ((1, 2), (2, 3), (3, 1)) if a in chosen and b in chosen)


@dataclass(frozen=True, kw_only=True)
class PhaseBranch(Branch):
    """``siemens`` gives the currents into its conductors, those of ``from_nodes`` first, from their voltages.

    With no ``siemens``, each conductor is a plain connection. ``r_pu`` and ``x_pu`` only tell long paths from short.
    """

    from_nodes: tuple[int, ...]
    to_nodes: tuple[int, ...]
    siemens: Matrix = ()


@dataclass(frozen=True, kw_only=True)
class PhaseGrid(Grid):
    """A substation. Its ``sources`` have their voltages for ``vm_pu`` = 1 and ``va_degree`` = 0, which scale them."""

    sources: tuple[Source, ...]


@dataclass(frozen=True, kw_only=True)
class DependentLoad(Load):
    """``p_mw`` times the sum of ``share * v ** exponent`` over ``p_terms``, and likewise ``q_mvar``.

    ``v`` is the voltage in p.u. of the load's rating, which on a balanced network is that of its bus. A ``p_law``
    or ``q_law`` takes the place of the terms.
    """

    p_terms: tuple[tuple[float, float], ...] = CONSTANT_POWER
    q_terms: tuple[tuple[float, float], ...] = CONSTANT_POWER


@dataclass(frozen=True, kw_only=True)
class Connected:
    """A load or generator between ``pairs`` of nodes, which share its power equally or by ``shares`` of P and Q."""

    pairs: tuple[Pair, ...]
    shares: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, kw_only=True)
class PhaseLoad(DependentLoad, Connected):
    """``rated_kv`` is across each pair. With none, it is rated at its bus's voltage."""

    rated_kv: float | None = None


@dataclass(frozen=True, kw_only=True)
class PhaseGenerator(StaticGenerator, Connected):
    pass


class AnyCase(dict[Any, int]):
    """Finds the lower-case names of OpenDSS however they are typed, and 675 for "675"."""

    def _key(self, key: object) -> object:
        return key if super().__contains__(key) else str(key).lower()

    def __getitem__(self, key: BusId) -> int:
        return super().__getitem__(self._key(key))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._key(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(self._key(key), default)


def phase_faults(bus: Bus, phases: Sequence[int] | None, element: str) -> Iterator[Fault]:
    """Why a new unit cannot be connected to these phases of the bus."""
    if not isinstance(bus, PhaseBus):
        if phases is not None:
            remedy = "Leave phases out, or give the feeder as an OpenDSS script."
            yield Fault("cannot be chosen, since the network is balanced", remedy, element, "phases", list(phases))
    elif not bus.phases:
        yield Fault("has no live phase", "Choose another bus.", element, "bus", bus.id)
    elif missing := [phase for phase in phases or () if phase not in bus.phases]:
        remedy = f"Choose from {listed(bus.phases)}."
        yield Fault(f"{bus.title} has no phase {listed(missing)}", remedy, element, "phases", list(phases or ()))
    elif not bus.pairs(phases):
        problem = f"is one phase, but nothing at {bus.title} is earthed for its current to return"
        yield Fault(problem, "Give two phases, or all three.", element, "phases", list(phases or bus.phases))


def mixed_faults(buses: Iterable[Bus], others: Iterable[Branch | Grid]) -> Iterator[Fault]:
    """A fault for each balanced bus, branch or grid. A balanced load or generator just takes its bus's phases."""
    plain = [bus for bus in buses if not (isinstance(bus, PhaseBus) or bus.auxiliary)]
    for element in (*plain, *(one for one in others if not isinstance(one, PhaseBranch | PhaseGrid))):
        remedy = "Add it to the network's own file instead."
        yield Fault("is balanced, but the network is not", remedy, element.title)


def pairs_at(bus: PhaseBus, phases: Sequence[int] | None, element: str) -> tuple[Pair, ...]:
    if faults := list(phase_faults(bus, phases, element)):
        raise InputError(faults)
    return bus.pairs(phases)


def as_plain(element: Any) -> Any:
    """The element as a balanced one of constant power."""
    kind = next(kind for kind in (Bus, Branch, Grid, Load, StaticGenerator) if isinstance(element, kind))
    return element if type(element) is kind else recast(element, kind)


def recast(element: Any, kind: type[_Kind], **more: Any) -> _Kind:
    """The element as another class, with the fields that the two share."""
    names = {spec.name for spec in fields(element)} & {spec.name for spec in fields(kind)}
    return kind(**{name: getattr(element, name) for name in names} | more)
