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
from dispreg.io.writers.unit_powers import unit_powers
from dispreg.results.dispatch import Dispatch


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
        moving, kept = moved.get(id(element), (0j, complex(element.p_mw, element.q_mvar) * (-1 if is_load else 1)))
        pairs, shares = (element.pairs, element.shares) if isinstance(element, Connected) else (at.pairs(), ())
        parts = _shared(moving, pairs, _moving_shares(element))
        injected = {pair: power + parts[pair] for pair, power in _shared(kept, pairs, shares).items()}
        yield PhasePower(element.name, at, injected, is_load, id(element) in moved, element)
    for source in study.sources[len(network.grids) :]:
        power = complex(dispatch.p_mw[source.name], dispatch.q_mvar[source.name])
        if isinstance(member := getattr(source, "member", None), Connected):
            at = network.buses[network.position[source.bus]]
            yield PhasePower(source.name, at, _shared(power, member.pairs, _moving_shares(member)), False)
        else:
            yield new(source.name, source.bus, source.phases, power, False)


def _moving_shares(element: object) -> list[tuple[float, float]]:
    """Of a change of its power. A load is scaled as it is; a generator's phases share one power factor."""
    return [(p, q if isinstance(element, Load) else p) for p, q in getattr(element, "shares", ())]


def _shared(power: complex, pairs: Sequence[Pair], shares: Sequence[tuple[float, float]] = ()) -> dict[Pair, complex]:
    parts: dict[Pair, complex] = defaultdict(complex)
    for pair, (p, q) in zip(pairs, shares or [(1 / len(pairs),) * 2] * len(pairs), strict=True):
        parts[pair] += complex(p * power.real, q * power.imag)
    return dict(parts)
