"""What each load, unit and generator of an unbalanced study injects in a dispatch, between which nodes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dispreg.data.elements import FixedPower, Load
from dispreg.data.phases import Connected, Pair, PhaseBus
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.results.dispatch import Dispatch
from dispreg.writers.unit_powers import unit_powers


@dataclass(frozen=True)
class PhasePower:
    """``element`` is the network's own, if it has one. What ``is_unit`` has constant power, whatever its model."""

    name: str
    bus: PhaseBus
    injected: dict[Pair, complex]
    is_load: bool
    is_unit: bool = True
    element: FixedPower | None = None


def phase_powers(study: Study, dispatch: Dispatch) -> Iterator[PhasePower]:
    network = study.network
    new_units, moved = unit_powers(study, dispatch)

    def new(name: str, bus: BusId, phases: Sequence[int] | None, power: complex, is_load: bool) -> PhasePower:
        at: Any = network.buses[network.position[bus]]
        return PhasePower(name, at, _shared(power, at.pairs(phases)), is_load)

    for axis, power in new_units:
        [share] = axis.shares
        yield new(axis.name, share.bus, share.phases, power, share.p < 0)
    for element in (*network.loads, *network.static_generators):
        at: Any = network.buses[network.position[element.bus]]
        is_load = isinstance(element, Load)
        power = moved.get(id(element), complex(element.p_mw, element.q_mvar) * (-1 if is_load else 1))
        connection = (element.pairs, element.shares) if isinstance(element, Connected) else (at.pairs(), ())
        yield PhasePower(element.name, at, _shared(power, *connection), is_load, id(element) in moved, element)
    for source in study.sources[len(network.grids) :]:
        power = complex(dispatch.p_mw[source.name], dispatch.q_mvar[source.name])
        if isinstance(member := getattr(source, "member", None), Connected):
            at = network.buses[network.position[source.bus]]
            shares = [(share, share) for share, _ in member.shares]
            yield PhasePower(source.name, at, _shared(power, member.pairs, shares), False)
        else:
            yield new(source.name, source.bus, source.phases, power, False)


def _shared(power: complex, pairs: Sequence[Pair], shares: Sequence[tuple[float, float]] = ()) -> dict[Pair, complex]:
    parts: dict[Pair, complex] = defaultdict(complex)
    for pair, (p, q) in zip(pairs, shares or [(1 / len(pairs),) * 2] * len(pairs), strict=True):
        parts[pair] += complex(p * power.real, q * power.imag)
    return dict(parts)
