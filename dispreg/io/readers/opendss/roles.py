"""Which nodes of each bus are its phases and its neutral, found from their voltages and from how they are wired.

A script may number its nodes as it likes. The network numbers the phases 1 to 3 and the neutral 4, so some buses have
their nodes renumbered.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from dispreg.data.phases import EARTH, NEUTRAL, PHASES
from dispreg.data.topology import distances
from dispreg.io.readers.opendss.bases import LEAST_LIVE, has_high_leg, rated_kv
from dispreg.io.readers.opendss.wiring import Node, WiredPart

Voltages = Mapping[int, complex]


@dataclass(frozen=True)
class Roles:
    """The nodes of one bus, by the script's numbers. ``numbers`` maps those that the network numbers differently."""

    live: set[int]
    neutral: int | None
    earthed: bool
    numbers: dict[int, int] = field(default_factory=dict)


def node_roles(
    unloaded: Mapping[str, Voltages],
    wired: Mapping[str, set[int]],
    bases: Mapping[str, float | None],
    earthed: Collection[str],
    floating: Mapping[str, int],
    parts: Sequence[WiredPart],
    stars: Iterable[Node],
    customers: Iterable[tuple[Node, Node]],
) -> dict[str, Roles]:
    """``stars`` are the star points of sources and windings, and ``customers`` the ends of loads and generators.

    ``floating`` are the `floating_neutrals`.
    """
    live, is_earthed = {}, {}
    for bus, kv in unloaded.items():
        base = bases[bus] or 0
        is_dead = bool(rated_kv(kv, earthed=True) < base / 10)
        is_earthed[bus] = bus in earthed or is_dead or wired[bus].isdisjoint(PHASES)
        least = LEAST_LIVE * max(*map(abs, kv.values()), base / 4)
        if is_earthed[bus]:
            live[bus] = {node for node in wired[bus] if abs(kv[node]) > least}
        else:
            live[bus] = _unearthed_phases(wired[bus] - {EARTH}, floating.get(bus))
    customers = list(customers)
    idle = {(bus, node) for bus in unloaded for node in wired[bus] - live[bus] - {EARTH}}
    returns = {b for pair in customers for a, b in (pair, pair[::-1]) if a[1] in live[a[0]] and b in idle}
    neutrals = _neutrals(idle, parts, set(stars) & idle, returns, is_earthed)
    in_use = {node for pair in customers for node in pair}
    in_use.update(node for part in parts for pair in part.wires if pair[0][0] != pair[1][0] for node in pair)
    roles = {}
    for bus, kv in unloaded.items():
        if is_earthed[bus] and has_high_leg(kv):
            roles[bus] = Roles(live[bus], None, earthed=False)
            continue
        # Beside phases 1 to 3, a further live node may lie inside some equipment, such as a filter.
        extra = [n for n in sorted(live[bus] - set(PHASES)) if live[bus].isdisjoint(PHASES) or (bus, n) in in_use]
        # A bus with no phase, such as an earth rod, needs no renumbering.
        neutral = neutrals.get(bus) if live[bus] or neutrals.get(bus) == NEUTRAL else None
        roles[bus] = Roles(live[bus], neutral, is_earthed[bus], _numbers(kv, neutral, extra))
    return roles


def floating_neutrals(
    unloaded: Mapping[str, Voltages],
    wired: Mapping[str, set[int]],
    earthed: Collection[str],
    parts: Sequence[WiredPart],
) -> dict[str, int]:
    """The neutral of each unearthed bus that has one: a node amid the bus's others, or a node that is wired to one."""
    stars = {star for part in parts for star in part.stars}
    found = []
    for bus in (bus for bus in unloaded if bus not in earthed):
        nodes = wired[bus] - {EARTH}
        if (middle := _amid({node: unloaded[bus][node] for node in nodes})) is None:
            continue
        # Of three wires, the middle one may also be a dead phase that a delta feeds backwards.
        if len(nodes) == 4 or (bus, middle) in stars:
            found.append((bus, middle))
    wires = ((a, b) for part in parts for a, b in part.wires if a[0] != b[0])
    # The nearest of each bus comes last, and so stays.
    reached = reversed(distances(found, wires))
    return {bus: node for bus, node in reached if bus not in earthed and node in wired[bus] - {EARTH}}


def _amid(kv: Voltages) -> int | None:
    """Of three or four nodes, the one that lies amid the others, as a star point or a centre tap does."""
    if len(kv) not in (3, 4):
        return None
    middle = sum(kv.values()) / len(kv)
    nearest, second, *_ = sorted(kv, key=lambda node: abs(kv[node] - middle))
    return nearest if abs(kv[nearest] - middle) < LEAST_LIVE * abs(kv[second] - middle) else None


def _unearthed_phases(wired: set[int], neutral: int | None) -> set[int]:
    return wired - {neutral} if neutral and len(wired) <= 4 else wired & set(PHASES) - {neutral}


def _neutrals(
    idle: set[Node], parts: Sequence[WiredPart], stars: set[Node], returns: set[Node], is_earthed: Mapping[str, bool]
) -> dict[str, int]:
    """Of the ``idle`` nodes, which have no voltage at no load, the one at each bus that can carry a customer's return.

    The others are dead phases, shields, protective earths, or the floating star of a capacitor or a winding.
    """
    wires, earths = [], set()
    for part in parts:
        # A shunt reactor on the phases does not make a dead one a neutral.
        is_shunt = part.kind == "reactor" and not any(part.terminals[-1][1]) and len(part.wires) > 1
        for a, b in (pair for wire in part.wires for pair in (wire, wire[::-1]) if pair[0] in idle):
            if b in idle:
                wires.append((a, b))
            elif b[1] == EARTH and not (is_shunt and a[1] in PHASES):
                earths.add(a)
    to_earth, to_star, to_customer = (distances(starts, wires) for starts in (earths, stars, returns))
    on_a_wire = {node for node, _ in wires}

    def is_neutral(node: Node) -> bool:
        bus, number = node
        if node in to_earth or (node in to_customer and number not in PHASES):
            return True
        # On an earthed system, a star point that no wire leaves only floats.
        return node in to_star and (node in on_a_wire or node in to_customer or not is_earthed[bus])

    def rank(node: Node) -> tuple[int, bool, int, int]:
        return to_customer.get(node, len(idle)), node[1] != NEUTRAL, to_star.get(node, len(idle)), node[1]

    # The best of each bus comes last, and so stays.
    return dict(sorted(filter(is_neutral, idle), key=rank, reverse=True))


def _numbers(nodes: Collection[int], neutral: int | None, extra_phases: Sequence[int]) -> dict[int, int]:
    """The neutral becomes node 4, and further phases take whichever of the numbers 1 to 3 are free."""
    free = [phase for phase in PHASES if phase not in nodes or phase == neutral]
    numbers = dict(zip(extra_phases, free, strict=False))
    if neutral and neutral != NEUTRAL:
        numbers[neutral] = NEUTRAL
        if NEUTRAL in nodes and NEUTRAL not in numbers:
            numbers[NEUTRAL] = next(n for n in itertools.count(NEUTRAL) if n not in nodes)
    return numbers
