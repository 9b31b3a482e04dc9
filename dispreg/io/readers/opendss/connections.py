"""Loads and generators that a script connects to nodes that no wire reaches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from dispreg.base.errors import Fault, listed
from dispreg.data.phases import PhaseBus
from dispreg.io.readers.builder import Builder

_DEAD = 0.1  # p.u.


def connected(
    elements: Iterable[Any],
    buses: Mapping[str, PhaseBus],
    wired: Mapping[str, set[int]],
    unloaded: Mapping[str, Mapping[int, complex]],
    solved: Mapping[str, Mapping[int, complex]],
    build: Builder,
) -> Iterator[Any]:
    """The loads or generators without their parts on dead phases, which in OpenDSS draw nothing either."""
    dead = []
    for element in elements:
        bus = buses[element.bus]
        if bus.vn_kv is None:
            yield element
            continue
        reached = wired[element.bus].union(*(shunt.nodes for shunt in bus.shunts))
        # Judge by the voltage at no load, since an overload can pull a live phase down. But a node that no wire
        # reaches, such as a load's own star point, has a voltage only in the solution with the loads.
        kv = {pair: (unloaded if reached.issuperset(pair) else solved)[element.bus] for pair in element.pairs}
        pairs = tuple((a, b) for a, b in element.pairs if abs(kv[a, b][a] - kv[a, b][b]) > _DEAD * bus.vn_kv)
        is_impedance = {exponent for key in ("p_terms", "q_terms") for _, exponent in getattr(element, key, ())} == {2}
        if (loose := sorted({node for pair in pairs for node in pair} - reached)) and not is_impedance:
            problem = f"is connected to node {listed(loose)} of {bus.title}, which no line or transformer reaches"
            build.add(Fault(problem, "Earth its star point, or make it a delta.", element.title))
        elif pairs == element.pairs:
            yield element
        else:
            dead.append(element.title)
            if share := len(pairs) / len(element.pairs):
                yield element.replace(pairs=pairs, p_mw=element.p_mw * share, q_mvar=element.q_mvar * share)
    if dead:
        build.warn(f"The part of {listed(dead)} that is on a phase with no voltage is left out.")
